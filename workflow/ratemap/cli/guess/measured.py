"""The lines for a table of values with their errors, and no counts to work from."""

import re
from typing import NamedTuple

import numpy as np

from ratemap.cli.guess.columns import ID, Amounts, is_named, named
from ratemap.cli.guess.lines import ask, choices, line

_ERROR = r"se|sem|stderr|std err\w*|standard error|error"
_MARGIN = r"margin|moe"
# Such a column is in other units, or says how values spread and not how sure their mean is.
_NO_ERROR = r"relative|rse|cv|log\w*|ln|quartile|quintile|percentile|iqr|range"
_LOWER, _UPPER = r"lower|low|lcl|lci|ci ?l", r"upper|high|ucl|uci|ci ?u"
_SIZE = r"n|size|sample\w*|respondents"
_PER_CENT = r"percent\w*|pct|%|prevalence|prop\w*|share"


class Candidate(NamedTuple):
    value: str
    errors: dict[str, str]


def candidates_in(amounts: Amounts) -> list[Candidate]:
    """A value is the column before its error, or before two limits that hold it."""
    names = [name for name in amounts.values if not is_named(rf"{ID}|rank", name)]
    found = []
    for value, second, third in zip(names, names[1:], [*names[2:], ""], strict=False):
        if is_named(_NO_ERROR, second):
            continue
        if is_named(_MARGIN, second):
            found.append(Candidate(value, {"margin": second}))
        elif is_named(_ERROR, second):
            found.append(Candidate(value, {"se": second}))
        elif is_named(_LOWER, second) and third and is_named(_UPPER, third):
            own, lower, upper = (amounts.values[name] for name in (value, second, third))
            if not ((own < lower) | (own > upper)).any():
                found.append(Candidate(value, {"lower": second, "upper": third}))
    means, sizes = named(r"mean|average|avg", names), named(_SIZE, names)
    sds = named(r"sd|stdev|std|standard deviation", names)
    spread = {"sd": sds[0]} if sds else {}
    return found or [
        Candidate(mean, {"size": sizes[0]} | spread) for mean in means if len(sizes) == 1 and mean not in sizes
    ]


def _confidence_lines(errors: dict[str, str]) -> list[str]:
    column = errors.get("lower") or errors.get("margin")
    if level := re.search(r"(?<![\d.])(80|83\.4|90|95|99(\.\d)?)(?!\d)", column or ""):
        return [line("confidence", round(float(level[1]) / 100, 3), "from the column's name")]
    if "margin" in errors:
        return [ask("confidence", "the level of the margins: 0.9 for the American Community Survey, and often 0.95")]
    return [line("confidence", 0.95, "the column's name does not say")] if column else []


def _scale_lines(value: str, amounts: Amounts) -> list[str]:
    values = amounts.values[value][amounts.of_areas]
    values = values[~np.isnan(values)]
    if (values > 0).all() and (values < 100).all() and is_named(_PER_CENT, value):
        return [line("scale", "logit", "the values look like shares")]
    if (values > 0).all() and is_named(r"rates?|incidence|ratio|smr|sir", value):
        return [line("scale", "log", "the values look like rates"), "# unit: per 100,000"]
    return [line("scale", "plain", "or log for skewed values above 0, or logit for shares"), "# unit: mg/L"]


def measured_lines(candidates: list[Candidate], amounts: Amounts) -> list[str]:
    # A table of rates may also give their trends, which are not what it is about.
    likely = [one for one in candidates if not is_named("trend|change", one.value)] or candidates
    value, errors = likely[0]
    if len(likely) > 1:
        offers = "; ".join(f"{choices([one.value])} with {choices(list(one.errors.values()))}" for one in likely[:20])
        questions = [ask(key, "that value's column") for key in errors]
        return [
            ask("value", f"which column has the values: {offers}?"),
            *questions,
            *_confidence_lines(errors),
            *_scale_lines(value, amounts),
        ]
    lines = [line("value", value, "the table has no counts with their people, and this has an error")]
    reasons = {"se": "its standard error, in the same units", "size": "its sample size", "lower": "its limits"}
    lines += [line(key, name, reasons.get(key, "")) for key, name in errors.items()]
    return [*lines, *_confidence_lines(errors), *_scale_lines(value, amounts)]
