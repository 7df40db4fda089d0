"""Where each row lies in the grid of units x strata x periods x splits."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ratemap.arrays import Floats, Ints
from ratemap.errors import listing
from ratemap.ingest.options import CountsSource, columns_in
from ratemap.ingest.table.calendar import read_calendar
from ratemap.ingest.table.keys import (
    AreaKeys,
    Factor,
    age_column,
    combine,
    is_function_of,
    is_of_people,
    read_factor,
    refuse_repeats,
)
from ratemap.ingest.table.periods import Periods, dated_periods, is_time, read_periods
from ratemap.ingest.table.rows import Rows
from ratemap.ingest.table.strata import Stratum, combinations
from ratemap.ingest.table.suppression import Absence
from ratemap.io.record import Record
from ratemap.io.table import heading_key

# A column with more levels than this, and rows for less than a tenth of the areas' levels, names parts of areas.
_MANY_LEVELS = 30


class Splits(NamedTuple):
    """Some of the columns that are summed over."""

    code: Ints
    """Each row's position among the members."""
    columns: list[str]
    members: list[Stratum]

    @classmethod
    def of(cls, factors: dict[str, Factor], rows: int) -> "Splits":
        code, members = combinations(list(factors.values()), rows)
        return cls(code, list(factors), members)


@dataclass(frozen=True)
class Layout:
    unit: Ints
    unit_area: Ints
    stratum: Ints
    members: list[Stratum]
    factors: list[Factor]
    """Those of the strata."""
    periods: Periods
    groups: Splits
    """The columns that split people."""
    causes: Splits
    """The columns that split cases but not people."""


def repeats_within(values: Floats, group: Ints) -> bool:
    """Whether the rows of a group all have the same value, in each group that has several."""
    known = ~np.isnan(values) & (values > 0)
    values, group = values[known], group[known]
    one = np.empty(group.max(initial=0) + 1)
    one[group] = values
    return bool(np.bincount(group, minlength=1).max() > 1 and (one[group] == values).all())


def _units(keys: AreaKeys, parts: Sequence[Ints], period: Ints, areas: int) -> tuple[Ints, Ints]:
    """Each row's unit, and each unit's area. Ids that take turns, as when a code changed, are one unit."""
    own = keys.unit
    if not is_function_of(own, keys.area):
        own = combine([keys.area, own], len(own))
        first, last, area = np.full(own.max() + 1, period.max()), *np.zeros((2, own.max() + 1), np.int64)
        np.minimum.at(first, own, period)
        np.maximum.at(last, own, period)
        area[own] = keys.area
        order = np.lexsort([first, area])
        overlaps = (np.diff(area[order]) == 0) & (first[order][1:] <= last[order][:-1])
        own = np.where(np.isin(keys.area, area[order][1:][overlaps]), own, 0)
    elif not parts:
        return keys.area, np.arange(areas)
    lacking = np.setdiff1d(np.arange(areas), keys.area)
    area = np.concatenate([keys.area, lacking])
    unit = combine([area, *(np.pad(codes, (0, len(lacking))) for codes in (own, *parts))], len(area))
    unit_area = np.empty(unit.max() + 1, np.int64)
    unit_area[unit] = area
    return unit[: len(own)], unit_area


def _splits_only_cases(column: str, rows: Rows, others: list[Ints], source: CountsSource, record: Record) -> bool:
    if source.same_people is not None:
        return column in source.same_people
    if source.gives_expected:
        return False
    people = [one for one in rows.outcomes.values() if not np.isnan(one.exposure[one.own]).all()]
    named = source.population_table.sum_over if source.population_table else []
    if not people:
        return heading_key(column) not in map(heading_key, named)
    group = combine(others, len(rows))
    exposure = people[0].exposure
    if source.outcome:
        exposure = np.fmax.reduce([np.where(one.own, one.exposure, np.nan) for one in people])
    if np.bincount(group[exposure > 0], minlength=1).max() < 2:
        # No two rows can be compared, so only the column's name is left to go by.
        return not is_of_people(column) and heading_key(column) not in map(heading_key, named)
    if not repeats_within(exposure, group):
        return False
    opening = f"The population is the same for every value of '{column}'"
    if is_of_people(column):
        record.warn(
            rows.table.file, f"{opening}, and was added up. If it is everyone's, set `same_people: [{column}]`."
        )
        return False
    record.warn(
        rows.table.file,
        f"{opening}, so it counts once. If that column holds periods, name it as `time`; if it holds groups of people, "
        "set `same_people: []`.",
    )
    return True


def _warn_of_nested_causes(rows: Rows, causes: Splits, group: Ints, record: Record) -> None:
    """A cause that is never above another, and often equal to it in large counts, lies inside it."""
    if not 1 < len(causes.members) <= 150 or (group.max() + 1) * len(causes.members) > 2e7:
        return
    amounts, cases = next(iter(rows.outcomes.values())), np.full((len(causes.members), group.max() + 1), np.nan)
    shown = amounts.own & (amounts.low == amounts.high)
    cases[causes.code[shown], group[shown]] = amounts.low[shown]
    pairs, cases = [], cases[:, np.argsort(-np.nansum(cases, axis=0), kind="stable")[:2000]]
    for part, own in enumerate(cases):
        equal, both = ((cases == own) & (own >= 10)).sum(axis=1), (~np.isnan(cases) & (own >= 10)).sum(axis=1)
        inside = ~(own > cases).any(axis=1) & (equal >= np.maximum(5, 0.05 * both)) & (cases > own).any(axis=1)
        pairs += [
            f"'{' '.join(map(str, causes.members[part]))}' in '{' '.join(map(str, causes.members[at]))}'"
            for at in np.flatnonzero(inside)
        ]
    if pairs:
        record.warn(
            rows.table.file,
            f"CASES SEEM TO COUNT TWICE. Some values of {listing(causes.columns)} seem to lie inside others "
            f"({listing(pairs, 2)}). Choose ones that do not overlap with `where`, or name the column as `outcome`.",
        )


def _periods(
    rows: Rows, source: CountsSource, absence: Absence, asked: Sequence[str], record: Record
) -> tuple[Periods, list[str]]:
    """And the columns of `sum_over` that are not of time."""
    table = rows.table
    if calendar := read_calendar(table, source, record):
        periods = dated_periods(calendar)
    else:
        timed = [name for name in source.sum_over if is_time(table, name) and name not in (source.same_people or [])]
        periods = read_periods(table, [*columns_in(source.time), *timed], absence.high >= 0, asked, record)
    return periods, [
        name for name in source.sum_over if not is_function_of(read_factor(table, name).codes, periods.code)
    ]


def lay_out(
    rows: Rows, keys: AreaKeys, areas: int, source: CountsSource, absence: Absence, asked: Sequence[str], record: Record
) -> Layout:
    """`asked` has the periods that `where` chooses, if it chooses any."""
    table, length, age = rows.table, len(rows), age_column(source.strata, source.age)
    factors = [read_factor(table, name, name == age) for name in source.strata]
    stratum, members = combinations(factors, length)
    periods, others = _periods(rows, source, absence, asked, record)
    summed = {name: read_factor(table, name) for name in others}
    outcome = [read_factor(table, name).codes for name in columns_in(source.outcome)]
    main = [keys.unit, stratum, periods.code, *outcome]
    named = [*columns_in(source.id), *source.key_columns, *columns_in(source.outcome)]
    if not source.line_list:
        keyed = combine([*main, *(one.codes for one in summed.values())], length)
        refuse_repeats(table, keyed, named, source.number_columns)

    parts, groups, causes = [], {}, {}
    for name, factor in summed.items():
        rest = [
            one.codes for other, one in summed.items() if not is_function_of(factor.codes, one.codes) and other != name
        ]
        pairs = combine([keys.area, factor.codes], length).max() + 1
        sparse = len(factor.levels) > _MANY_LEVELS and pairs < 0.1 * len(factor.levels) * len(np.unique(keys.area))
        nested = pairs == len(factor.levels) and len(np.unique(keys.area)) > 1
        # A column such as the state, or the code of a stratum, splits nothing.
        if any(is_function_of(factor.codes, codes) for codes in (keys.unit, stratum)):
            continue
        if _splits_only_cases(name, rows, [*main, *rest], source, record) and not (nested and absence.high > 0):
            causes[name] = factor
        elif nested or (sparse and not absence.high > 0):
            parts.append(factor.codes)
        else:
            groups[name] = factor
    layout = Layout(
        *_units(keys, parts, periods.code, areas),
        stratum,
        members,
        factors,
        periods,
        Splits.of(groups, length),
        Splits.of(causes, length),
    )
    if causes:
        _warn_of_nested_causes(rows, layout.causes, combine([*main, layout.groups.code], length), record)
    return layout
