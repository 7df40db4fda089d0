"""Formatting numbers and lists for the report's sentences and tables. A missing number becomes an empty string."""

import math
from collections.abc import Callable, Iterable

import pandas as pd

Formatter = Callable[[float], str]


def format_number(value: float, digits: int = 3) -> str:
    """Format a number to significant digits, without powers of ten between a millionth and a trillion.

    Digits before the decimal point are never rounded away.
    """
    if pd.isna(value):
        return ""
    if value == 0 or not 1e-6 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(float(f"{value:.{digits}g}")))))
    return f"{value:,.{decimals}f}".replace("-", "\u2212")


def format_fixed(value: float, decimals: int = 0) -> str:
    """Format a number to a fixed number of decimals."""
    return "" if pd.isna(value) else f"{value:,.{decimals}f}".replace("-", "\u2212")


def format_percent(proportion: float) -> str:
    """Format a proportion as a percentage, with one decimal if it is below 9.5% and not 0."""
    return "" if pd.isna(proportion) else f"{proportion:.{1 if 0 < proportion < 0.095 else 0}%}"


def format_span(lower: float, upper: float, write: Formatter = format_number) -> str:
    """Format two limits as 'a to b', each by the function `write`. The text is empty if both are missing."""
    return "" if pd.isna(lower) and pd.isna(upper) else f"{write(lower)} to {write(upper)}"


def with_interval(value: float, lower: float, upper: float, write: Formatter = format_number, after: str = "") -> str:
    """Format an estimate as '1.2 (95% interval 1.1 to 1.3)'. `after` follows the estimate alone, as a unit does."""
    return f"{write(value)}{after} (95% interval {format_span(lower, upper, write)})"


def prose_list(items: Iterable[str], most: int = 8) -> str:
    """Join the items as 'a, b and c', or as 'a, b and 5 more' if there are more than `most`."""
    texts = list(items)
    if len(texts) > most:
        texts = [*texts[:most], f"{len(texts) - most:,} more"]
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def area_names(areas: pd.DataFrame) -> pd.Series:
    """Return each area's name, with its id added where the name is not unique, or alone where it is missing."""
    names = areas["name"].fillna("")
    return names.where(~names.duplicated(keep=False), names + " (" + areas["id"] + ")").where(names != "", areas["id"])
