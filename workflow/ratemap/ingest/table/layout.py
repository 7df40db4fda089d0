"""Where each row lies in the grid of units x strata x periods x splits.

A unit is an area, or one of the parts that the table has for it. Every column that is summed over is classified here:
it names parts of areas, or groups of the population, or causes, which split the cases but not the population.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ratemap.arrays import Floats, Ints
from ratemap.errors import listing
from ratemap.ingest.table.columns import columns_in
from ratemap.ingest.table.keys import Crossing, combine, is_function_of, read_factor, refuse_repeats, value_by_group
from ratemap.ingest.table.matching import AreaKeys
from ratemap.ingest.table.periods import Periods
from ratemap.ingest.table.rows import Rows
from ratemap.ingest.table.strata import is_demographic
from ratemap.io.record import Record
from ratemap.io.table import heading_key

# A column names parts of areas if it has more levels than this, and an average area has under a tenth of them.
_MANY_LEVELS = 30


class Layout(NamedTuple):
    """The position of each row along each axis of the grid."""

    unit: Ints
    """The unit of each row."""
    unit_area: Ints
    """The area of each unit. The units are in order of area, and every area has at least one."""
    strata: Crossing
    periods: Periods
    groups: Crossing
    """The columns that are summed over and split the population."""
    causes: Crossing
    """The columns that are summed over and split the cases but not the population."""


class LayoutRules(NamedTuple):
    """What else decides how the rows are laid out."""

    rows_may_repeat: bool
    absent_are_suppressed: bool
    population_splits: Sequence[str]
    """The columns that the population table sums over."""


def _concurrent_ids(area_keys: AreaKeys, period: Ints) -> Ints:
    """Return codes that tell apart the ids within an area, or 0 where those ids follow each other in time."""
    original_id = combine([area_keys.area, area_keys.original_id], len(period))
    area = value_by_group(area_keys.area, original_id)
    first, last = np.full(len(area), period.max()), np.zeros(len(area), np.int64)
    np.minimum.at(first, original_id, period)
    np.maximum.at(last, original_id, period)
    order = np.lexsort([first, area])
    overlaps = (np.diff(area[order]) == 0) & (first[order][1:] <= last[order][:-1])
    return np.where(np.isin(area_keys.area, area[order][1:][overlaps]), original_id, 0)


def _units(area_keys: AreaKeys, parts: Sequence[Ints], period: Ints) -> tuple[Ints, Ints]:
    """Return each row's unit, and each unit's area. Successive ids, as when a code changed, are one unit."""
    if not is_function_of(area_keys.original_id, area_keys.area):
        parts = [_concurrent_ids(area_keys, period), *parts]
    if not parts:
        return area_keys.area, np.arange(len(area_keys.ids))
    without_rows = np.setdiff1d(np.arange(len(area_keys.ids)), area_keys.area)
    area = np.concatenate([area_keys.area, without_rows])
    unit = combine([area, *(np.pad(codes, (0, len(without_rows))) for codes in parts)], len(area))
    return unit[: len(period)], value_by_group(area, unit)


def repeats_within(values: Floats, group: Ints) -> bool:
    """Return whether some group has several positive values, and those of each group are all equal."""
    positive = values > 0
    group = group[positive]
    return bool(np.bincount(group, minlength=1).max() > 1) and is_function_of(values[positive], group)


def _splits_only_cases(column: str, rows: Rows, other_codes: list[Ints], rules: LayoutRules, record: Record) -> bool:
    """Return whether rows that differ only in this column share one population, as causes of death do."""
    if rows.keys.same_population is not None:
        return column in rows.keys.same_population
    in_population_table = heading_key(column) in map(heading_key, rules.population_splits)
    exposures = [np.where(amounts.in_outcome, amounts.exposure, np.nan) for amounts in rows.outcomes.values()]
    exposures = [exposure for exposure in exposures if not np.isnan(exposure).all()]
    if not exposures:
        return not in_population_table
    exposure = np.fmax.reduce(exposures) if rows.keys.outcome else exposures[0]
    group = combine(other_codes, len(rows))
    if np.bincount(group[exposure > 0], minlength=1).max() < 2:
        # No two rows can be compared, so only the column's name is left to go by.
        return not is_demographic(column) and not in_population_table
    if not repeats_within(exposure, group):
        return False
    if is_demographic(column):
        reading = f"and was added up. If it is everyone's, set `same_people: [{column}]`."
    else:
        reading = (
            "so it counts once. If that column holds periods, name it as `time`; if it holds groups of people, "
            "set `same_people: []`."
        )
    record.warn(rows.table.file, f"The population is the same for every value of '{column}', {reading}")
    return not is_demographic(column)


def _warn_of_nested_causes(rows: Rows, causes: Crossing, group: Ints, record: Record) -> None:
    """Warn if one cause lies inside another: it is never above it, and often equal to it in large counts."""
    if not 1 < len(causes.members) <= 150 or (group.max() + 1) * len(causes.members) > 2e7:
        return
    amounts = next(iter(rows.outcomes.values()))
    cases = np.full((len(causes.members), group.max() + 1), np.nan)
    cases[causes.code[amounts.reported], group[amounts.reported]] = amounts.low[amounts.reported]
    cases = cases[:, np.argsort(-np.nansum(cases, axis=0), kind="stable")[:2000]]
    names = [" ".join(map(str, levels)) for levels in causes.members]
    pairs = []
    for name, inner in zip(names, cases, strict=True):
        equal = ((cases == inner) & (inner >= 10)).sum(axis=1)
        compared = (~np.isnan(cases) & (inner >= 10)).sum(axis=1)
        is_above = (cases > inner).any(axis=1) & ~(inner > cases).any(axis=1)
        contains = is_above & (equal >= np.maximum(5, 0.05 * compared))
        pairs += [f"'{name}' in '{names[outer]}'" for outer in np.flatnonzero(contains)]
    if pairs:
        record.warn(
            rows.table.file,
            f"CASES SEEM TO COUNT TWICE. Some values of {listing(causes.factors)} seem to lie inside others "
            f"({listing(pairs, 2)}). Choose ones that do not overlap with `where`, or name the column as `outcome`.",
        )


def lay_out(
    rows: Rows, area_keys: AreaKeys, strata: Crossing, periods: Periods, rules: LayoutRules, record: Record
) -> Layout:
    """Refuse repeated rows, classify the columns that are summed over, and return each row's place in the grid."""
    keys = rows.keys
    summed = {name: read_factor(rows.table, name) for name in keys.sum_over}
    summed = {name: factor for name, factor in summed.items() if not is_function_of(factor.codes, periods.code)}
    outcome = [read_factor(rows.table, name).codes for name in columns_in(keys.outcome)]
    main_codes = [area_keys.original_id, strata.code, periods.code, *outcome]
    if not rules.rows_may_repeat:
        key = combine([*main_codes, *(factor.codes for factor in summed.values())], len(rows))
        refuse_repeats(rows.table, key, [keys.id, *keys.within_area, *columns_in(keys.outcome)], rows.columns.names)

    parts, groups, causes = [], {}, {}
    for name, factor in summed.items():
        # A column such as the state, or the code of a stratum, splits nothing.
        if is_function_of(factor.codes, area_keys.original_id) or is_function_of(factor.codes, strata.code):
            continue
        other_codes = [other.codes for other in summed.values() if not is_function_of(factor.codes, other.codes)]
        listed_areas = len(np.unique(area_keys.area))
        area_level_pairs = combine([area_keys.area, factor.codes], len(rows)).max() + 1
        sparse = len(factor.levels) > _MANY_LEVELS and area_level_pairs < 0.1 * len(factor.levels) * listed_areas
        nested = area_level_pairs == len(factor.levels) and listed_areas > 1
        is_cause = _splits_only_cases(name, rows, main_codes + other_codes, rules, record)
        if is_cause and not (nested and rules.absent_are_suppressed):
            causes[name] = factor
        elif nested or (sparse and not rules.absent_are_suppressed):
            parts.append(factor.codes)
        else:
            groups[name] = factor
    unit, unit_area = _units(area_keys, parts, periods.code)
    layout = Layout(unit, unit_area, strata, periods, Crossing.of(groups, len(rows)), Crossing.of(causes, len(rows)))
    if causes:
        _warn_of_nested_causes(rows, layout.causes, combine([*main_codes, layout.groups.code], len(rows)), record)
    return layout
