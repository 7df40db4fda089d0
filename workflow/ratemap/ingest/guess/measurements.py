"""Guessing the columns of a table that has values with their errors, and no counts to work from."""

import re

import numpy as np

from ratemap.ingest.guess.columns import ID, NumericColumns, is_named, named
from ratemap.ingest.guess.lines import ask, choices, line, quoted

_ERROR = r"se|sem|stderr|std err\w*|standard error|error"
_MARGIN = r"margin|moe"
# Such a column is in other units, or says how values spread and not how sure their mean is.
_NO_ERROR = r"relative|rse|cv|log\w*|ln|quartile|quintile|percentile|iqr|range"
_LOWER = r"lower|low|lcl|lci|ci ?l"
_UPPER = r"upper|high|ucl|uci|ci ?u"
_SIZE = r"n|size|sample\w*|respondents"
_PER_CENT = r"percent\w*|pct|%|prevalence|prop\w*|share"


def find_value_columns(amounts: NumericColumns) -> dict[str, dict[str, str]]:
    """Return each possible column of values, with the columns that give its error by their keys in the config.

    Such a column comes just before an error, or before two limits that contain it. If there is none, they are the
    columns of means, provided that the table has exactly one column of sample sizes.
    """
    names = [name for name in amounts.values if not is_named(rf"{ID}|rank", name)]
    candidates = {}
    for value, second, third in zip(names, names[1:], [*names[2:], ""], strict=False):
        if is_named(_NO_ERROR, second):
            continue
        if is_named(_MARGIN, second):
            candidates[value] = {"margin": second}
        elif is_named(_ERROR, second):
            candidates[value] = {"se": second}
        elif is_named(_LOWER, second) and third and is_named(_UPPER, third):
            values, lower, upper = (amounts.values[name] for name in (value, second, third))
            if not ((values < lower) | (values > upper)).any():
                candidates[value] = {"lower": second, "upper": third}
    sizes = named(_SIZE, names)
    means = [name for name in named(r"mean|average|avg", names) if len(sizes) == 1 and name not in sizes]
    sds = named(r"sd|stdev|std|standard deviation", names)
    spread = {"sd": sds[0]} if sds else {}
    return candidates or {mean: {"size": sizes[0]} | spread for mean in means}


def _confidence_lines(errors: dict[str, str]) -> list[str]:
    """Return the config line for the confidence level of limits or margins, or no line if there are neither.

    The level comes from the column's name. Failing that, it is asked for with margins, and is 0.95 with limits.
    """
    column = errors.get("lower") or errors.get("margin")
    if level := re.search(r"(?<![\d.])(80|83\.4|90|95|99(\.\d)?)(?!\d)", column or ""):
        return [line("confidence", round(float(level[1]) / 100, 3), "from the column's name")]
    if "margin" in errors:
        return [ask("confidence", "the level of the margins: 0.9 for the American Community Survey, and often 0.95")]
    return [line("confidence", 0.95, "the column's name does not say")] if column else []


def _scale_lines(value: str, amounts: NumericColumns) -> list[str]:
    """Return the config lines that guess a measurement's scale (logit, log or plain) from its name and range."""
    values = amounts.values[value][amounts.of_areas]
    values = values[~np.isnan(values)]
    if (values > 0).all() and (values < 100).all() and is_named(_PER_CENT, value):
        return [line("scale", "logit", "the values look like shares")]
    if (values > 0).all() and is_named(r"rates?|incidence|ratio|smr|sir", value):
        return [line("scale", "log", "the values look like rates"), "# unit: per 100,000"]
    return [line("scale", "plain", "or log for skewed values above 0, or logit for shares"), "# unit: mg/L"]


def value_lines(candidates: dict[str, dict[str, str]], amounts: NumericColumns) -> list[str]:
    """Return the config lines for measured values, their errors and their scale, asking if several columns could do."""
    # A table of rates may also give their trends, which are not what it is about.
    likely = [name for name in candidates if not is_named("trend|change", name)] or list(candidates)
    value = likely[0]
    errors = candidates[value]
    if len(likely) > 1:
        offers = "; ".join(f"{quoted(name)} with {choices(list(candidates[name].values()))}" for name in likely[:20])
        lines = [ask("value", f"which column has the values: {offers}?")]
        lines += [ask(key, "that value's column") for key in errors]
    else:
        lines = [line("value", value, "the table has no counts with their people, and this has an error")]
        reasons = {"se": "its standard error, in the same units", "size": "its sample size", "lower": "its limits"}
        lines += [line(key, name, reasons.get(key, "")) for key, name in errors.items()]
    return [*lines, *_confidence_lines(errors), *_scale_lines(value, amounts)]
