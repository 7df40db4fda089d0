"""Put the tables of `adjusted` into the units and words that the figures and the findings share."""

from collections.abc import Iterator, Mapping

import pandas as pd

from ratemap.figures.quantity import Quantity, rate_unit_text

FRACTION_BREAKS = (0.2, 0.4, 0.6, 0.8)
FRACTION_COLOURS = ("#f6e8c3", "#c7eae5", "#80cdc1", "#35978f", "#01665e")
"""The maps of `own_share` have these classes and colours."""
_IN_UNITS_OF_PER = r"^((rate|sii)(_lower|_upper)?|lower|upper|benchmark_rate|average|per)$"


def by_subject(tables: Mapping[str, pd.DataFrame]) -> Iterator[tuple[str, dict[str, pd.DataFrame]]]:
    """Yield the name of each outcome, or stratum that is kept apart, with its rows of each table in display units."""
    factor = Quantity.of(tables["estimates"]).factor
    scaled = {
        name: table.assign(**table.filter(regex=_IN_UNITS_OF_PER) * factor) if "per" in table else table
        for name, table in tables.items()
    }
    subjects = {name: table["outcome"] + (", " + table["stratum"]).fillna("") for name, table in tables.items()}
    for subject in subjects["estimates"].unique():
        yield subject, {name: table[subjects[name] == subject] for name, table in scaled.items()}


def latest(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the last period, or all the rows if they have no periods."""
    return rows if rows["period"].isna().all() else rows[rows["period"] == rows["period"].iloc[-1]]


def in_last_period(rows: pd.DataFrame) -> str:
    """Return a phrase such as ' in 2020', or an empty string if the rows have no periods."""
    return "" if rows["period"].isna().all() else f" in {rows['period'].iloc[-1]}"


def rate_label(rows: pd.DataFrame, adjective: str = "Age-adjusted") -> str:
    """Return a label such as 'Age-adjusted rate per 100,000' or 'Age-adjusted share (%)'."""
    quantity = Quantity.of(rows)
    return f"{adjective} {quantity.noun} {f'({quantity.unit})' if quantity.unit else rate_unit_text(rows)}"


def with_unit(number: str, rows: pd.DataFrame) -> str:
    """Return a formatted number with the rows' unit, such as '72%' or '310 per 100,000'."""
    quantity = Quantity.of(rows)
    return quantity.with_unit(number) if quantity.unit else f"{number} {rate_unit_text(rows)}"
