"""Findings on how groups of areas compare, on areas against a benchmark, and on a model's predictive checks."""

from collections.abc import Iterator, Mapping

import pandas as pd
from scipy.special import bdtrc

from ratemap.errors import pluralise
from ratemap.figures.quantity import Quantity, rate_unit_text
from ratemap.report.formatting import format_fixed, format_number, format_span
from ratemap.report.layers import Layers, class_layer
from ratemap.report.parts import Finding, Listing, Section, claims_made

GROUPS_CAPTION = "Each group of areas, and its ratio to one of them."
CHECKS_CAPTION = "A check of the model. A peak at either end means counts that it could not predict."
_NO_CAUSE = "It compares these areas as they are, and shows no cause, nor any person's risk."
_SIDES = {"above": ("Above", "#b2182b"), "below": ("Below", "#2166ac"), "unclear": ("Not clearly different", "#f0f0f0")}
_MAX_QUOTED = 6
# A model has several checks, so one fails only if its p-value is below this stricter level.
_CHECK_LEVEL = 0.01


def _interval(row: pd.Series, name: str) -> str:
    """Format the 95% interval of a row's column `name`, or say that there are too few cases for one."""
    if pd.isna(row[f"{name}_lower"]) or pd.isna(row[f"{name}_upper"]):
        return "with too few cases for an interval"
    sign = "%" if name == "rate" and _unit(row) == "%" else ""
    return f"95% interval {format_number(row[f'{name}_lower'])}{sign} to {format_number(row[f'{name}_upper'])}{sign}"


def _unit(row: pd.Series) -> str:
    """Return the unit of a row's rates, as it follows a number."""
    unit = rate_unit_text(row) if pd.notna(row["per"]) else "times the expected"
    return unit if unit == "%" else f" {unit}"


def _group_label(group: str, word: str) -> str:
    """Return a group's name, with a word before it if the name is only a number."""
    return group if any(map(str.isalpha, group)) else f"{word} {group}"


def _describe_group(row: pd.Series) -> str:
    """Return a sentence with a group's rate, any ratio to the reference group's, and a 95% interval."""
    text = f"{_group_label(row['group'], 'Group')}: {format_number(row['rate'])}{_unit(row)}"
    if row["group"] == row["reference"] or pd.isna(row["ratio"]):
        return f"{text} ({_interval(row, 'rate')})."
    reference = _group_label(row["reference"], "group")
    return f"{text}, or {format_number(row['ratio'])} times that of {reference} ({_interval(row, 'ratio')})."


def _describe_gradient(index: pd.Series, subject: str) -> str:
    """Return sentences on the slope and relative indices of inequality, ending in a space."""
    order = f"from {index['first']} to {index['last']}"
    trend = "rises" if index["sii_lower"] > 0 else "falls" if index["sii_upper"] < 0 else "has no clear slope"
    text = f"On a straight line through the groups {order}, the {subject} {trend}. The slope index of inequality is "
    unit = _unit(index).replace("%", " percentage points")
    text += f"{format_number(index['sii'])}{unit} ({_interval(index, 'sii')})"
    if pd.isna(index["rii"]):
        return f"{text}. "
    return f"{text}, and the relative index {format_number(index['rii'])} ({_interval(index, 'rii')}). "


def group_findings(
    outcome: str, groups: pd.DataFrame, indices: pd.DataFrame, subject: str, source: str
) -> Iterator[Finding]:
    """Yield a finding for each grouping, from the groups and indices of one method, range of ages and period.

    `subject` is what differs, such as 'rate', and `source` names the method.
    """
    for by, rows in groups.dropna(subset="rate").groupby("by", sort=False):
        differ = rows["p_differ"].iloc[0] <= 0.05
        gradients = indices[indices["by"] == by].dropna(subset="sii")
        verb = "differs" if differ else "does not clearly differ"
        text = "".join(_describe_gradient(index, subject) for _, index in gradients.iterrows())
        claims = claims_made(groups_differ=differ, gradient=(gradients["sii_lower"] * gradients["sii_upper"] > 0).any())
        text += f"This goes by {source}. {_NO_CAUSE}"
        if len(rows) > _MAX_QUOTED:
            ranked = rows.sort_values("rate", ascending=False)
            rows = ranked.iloc[[0, 1, -2, -1]] if gradients.empty else rows.iloc[[0, -1]]
            text += f" Of the {len(ranked):,} groups, those at the ends are:"
        lead = f"The {subject} {verb} between the groups of {by}."
        yield Finding(outcome, lead, text, [_describe_group(row) for _, row in rows.iterrows()], claims=claims)


def describe_groups(noun: str, indices: pd.DataFrame) -> Iterator[str]:
    """Yield the methods' sentences on the groups' `noun`, such as 'rate', and on any indices of inequality."""
    yield (
        f"A group's {noun} is that of all its people. For a model, it was computed on joint posterior draws from a "
        "refit with an effect for each group."
    )
    if len(indices):
        yield (
            "The slope and relative indices of inequality come from the population-weighted regression of the groups' "
            "rates on the middles of their ranks (Mackenbach and Kunst 1997)."
        )


def _sides(areas: pd.DataFrame) -> pd.Series:
    """Return whether each area's 95% interval is `above`, `below` or `unclear` against its benchmark, or NaN."""
    sides = pd.Series("unclear", areas.index).where(areas["ratio"].notna())
    return sides.mask(areas["ratio_lower"] > 1, "above").mask(areas["ratio_upper"] < 1, "below")


def _describe_benchmark(areas: pd.DataFrame, column: str | None) -> str:
    """Return a phrase for the areas' benchmark: their own group's rate, the whole study's, or a fixed rate."""
    first = areas.iloc[0]
    if column:
        return f"the {Quantity.of(areas).noun} of its own group of {column}"
    rate = f"{format_number(first['benchmark_rate'])}{_unit(first)}"
    return f"the whole study's {rate}" if first["benchmark"] == "study" else rate


def benchmark_finding(outcome: str, areas: pd.DataFrame, column: str | None, subject: str, source: str) -> Finding:
    """Return a finding on the number of areas above their benchmark, which a binomial test compares with chance.

    `column` names the grouping if each area's benchmark is its group's rate. `subject` is what is compared, such as
    'rate', and `source` names the method.
    """
    sides = _sides(areas)
    benchmark = _describe_benchmark(areas, column)
    above, below = ((sides == side).sum() for side in ("above", "below"))
    # Each comparison errs 1 time in 40 in each direction, so among many areas a few intervals mean nothing.
    beyond_chance = above > 0 and bdtrc(above - 1, sides.count(), 0.025) <= 0.05
    all_areas = pluralise(sides.count(), "area")
    lead = f"The {subject} is above {benchmark} in {above:,} of {all_areas}."
    text = f"This goes by the 95% intervals of {source}, which put {below:,} below it."
    if not beyond_chance:
        lead = f"No more areas have their {subject} above {benchmark} than chance could put there."
        text = f"The 95% intervals of {source} lie above it in {above:,} of {all_areas}, and below in {below:,}."
    if above or below:
        text += " Of the areas that do not differ from it, about 1 in 40 would fall on each side by chance."
    return Finding(outcome, lead, text, claims=claims_made(above_benchmark=beyond_chance))


def benchmark_layers(areas: pd.DataFrame, column: str | None) -> Layers:
    """Return the map's layer of whether each area is above or below its benchmark."""
    is_study = not column and areas["benchmark"].iloc[0] == "study"
    benchmark = "the whole study's" if is_study else _describe_benchmark(areas, column)
    help = f"Whether the area's 95% interval lies wholly above or below {benchmark}."
    return {"benchmark": class_layer("Against the benchmark", help, _SIDES, _sides(areas))}


def add_checks(section: Section, checks: pd.DataFrame, names: Mapping[str, str]) -> None:
    """Add the table of posterior predictive checks to a section, with a warning for each p-value below 0.01.

    `names` gives each method's heading. The checks of a refit that did not converge say nothing, and are left out.
    """
    rows = []
    for row in checks[checks["converged"]].itertuples():
        model = names.get(row.method, row.method)
        observed = format_number(row.observed, 5 if row.check == "elpd_loo" else 3)
        p_value = format_fixed(row.p_value, 3)
        cells = {"Outcome": row.outcome, "Model": model, "Check": row.check, "Data": observed}
        cells |= {"Its standard error": format_number(row.se), "Replicates": format_span(row.lower, row.upper)}
        rows.append(cells | {"p": p_value})
        if row.p_value < _CHECK_LEVEL:
            section.warnings.append(
                f"{row.outcome}, {model}: the check \u201c{row.check}\u201d fails (p = {p_value}), so the model does "
                "not describe these counts well. See the diagnostics."
            )
    note = "A small p means that the data have more of it than the model can produce. A higher elpd_loo is better."
    if rows:
        section.diagnostics.append(Listing("Predictive checks", note, rows))
