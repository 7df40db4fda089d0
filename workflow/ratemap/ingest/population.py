"""Each cell's exposure: from its row, another outcome's row, a population table, or the periods beside it.

Exposures here are arrays of units x strata x periods x groups, with NaN where nothing gives one.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ratemap.arrays import Bools, Floats, Ints, sums_by
from ratemap.errors import InputError, listing, pluralise
from ratemap.ingest.grid import Grid
from ratemap.ingest.table.columns import for_outcome
from ratemap.ingest.table.keys import Crossing, combine, sum_by_cell
from ratemap.ingest.table.layout import repeats_within
from ratemap.ingest.table.periods import Periods
from ratemap.ingest.table.rows import Amounts
from ratemap.ingest.table.side_tables import Populations
from ratemap.io.record import Record
from ratemap.io.table import heading_key

# Estimates for nearby years differ by less than this factor. A population and its person-years differ by more.
LARGEST_POPULATION_RATIO = 1.25


def exposures_from_rows(outcomes: Mapping[str, Amounts], grid: Grid) -> dict[str, Floats]:
    """Return each outcome's exposures on the grid, NaN where it has no row. Of several causes', the largest counts."""
    exposures = {}
    for name, amounts in outcomes.items():
        exposure = np.full(math.prod(grid.population_shape), np.nan)
        if len(grid.layout.causes.members) > 1:
            np.fmax.at(exposure, grid.position[amounts.in_outcome], amounts.exposure[amounts.in_outcome])
        else:
            exposure[grid.position[amounts.in_outcome]] = amounts.exposure[amounts.in_outcome]
        exposures[name] = exposure.reshape(grid.population_shape)
    return exposures


def pool_outcomes(populations: dict[str, Floats]) -> dict[str, Floats]:
    """Fill each outcome's gaps from the other outcomes, if their populations agree wherever they meet.

    A stratum that an outcome never has stays unknown for it.
    """
    most, least = np.fmax.reduce(list(populations.values())), np.fmin.reduce(list(populations.values()))
    if (most > least).any():
        return populations
    return {
        name: np.where(np.isnan(population).all(axis=(0, 2, 3), keepdims=True), np.nan, most)
        for name, population in populations.items()
    }


def period_weights(population: Floats, grid: Grid) -> Floats:
    """Return what each period's population counts for. A year's counts once, however many months repeat it."""
    periods = grid.layout.periods
    if periods.calendar:
        return periods.proportions
    if np.isnan(population).all():
        return np.ones(len(periods))
    if (periods.lengths > 1.5).any():
        grid.warn(
            f"A period such as {periods.labels[periods.lengths.argmax()]} has several years, and its population is "
            "taken as their person-years. If it is one year's, rates are for a whole period."
        )
    if not periods.within_year:
        return np.ones(len(periods))
    unit, stratum, period, group = (codes.ravel() for codes in np.indices(population.shape))
    if repeats_within(population.ravel(), combine([unit, stratum, periods.year[period] + 1, group], population.size)):
        has_lengths = not np.isnan(periods.lengths).any()
        once = "once a year, to make person-years" if has_lengths else "once"
        grid.warn(f"The periods are shorter than a year and repeat one population, which counts {once}.")
        return periods.lengths if has_lengths else periods.proportions
    grid.warn(
        "The periods are shorter than a year, and their populations were added up. Unless those are person-years, "
        "rates are for one period."
    )
    return np.ones(len(periods))


class PopulationUse(NamedTuple):
    """How the time that a population table covers relates to that of the counts."""

    years: float | None
    """The number that the user multiplies its values by, to make person-years."""
    are_expected: bool
    """Whether its values are expected counts."""
    is_supplement: bool
    """Whether the counts have a population of their own, so that the table only fills their gaps."""
    counts_have_time: bool
    """Whether the counts have a column that is named as `time`, or periods as columns."""
    query_years: tuple[int, ...]
    """The years that the footer of a CDC WONDER export names."""
    is_restricted: bool
    """Whether a `where` chooses among its rows."""


class PeriodMatch(NamedTuple):
    """Which rows of a population table serve each period of the counts. The rows of one slot are added up."""

    row_slot: Ints
    """The slot of each row of the table, or -1 if it is not used."""
    period_slot: Ints
    """The slot of each period of the counts."""
    weights: Floats
    """What each period multiplies its slot's population by."""


def times_counted(populations: Populations, periods: Periods) -> int:
    """Return how often a population counts over dated rows: once, or once for each year of a table by year."""
    if populations.periods is None or periods.calendar is None:
        return 1
    years = populations.periods.year[np.unique(populations.periods.code)]
    return int(np.isin(years, periods.year).sum()) or len(years)


def _timeless_weights(periods: Periods, use: PopulationUse, file: str, record: Record) -> Floats:
    """Return each period's weight for a population table that has no periods."""
    if use.are_expected or use.years:
        return periods.proportions
    span = periods.lengths.sum() if use.counts_have_time and not np.isnan(periods.lengths).any() else 1.0
    if span != 1:
        record.note(file, f"The populations were multiplied by the {span:.4g} years of the counts.")
    elif len(periods) > 1 and not periods.calendar and not use.is_supplement:
        record.warn(
            file,
            f"The populations count once, so rates are for all {len(periods):,} periods together. For yearly rates, "
            "set `years`.",
        )
    return periods.proportions * span


def match_periods(populations: Populations, grid: Grid, use: PopulationUse) -> PeriodMatch:
    """Match the periods of a population table to those of the counts, by year if possible and otherwise by label."""
    file = populations.file
    periods, table_periods = grid.layout.periods, populations.periods
    one_slot = PeriodMatch(np.zeros(len(populations.area), int), np.zeros(len(periods), int), periods.proportions)
    if table_periods is None:
        return one_slot._replace(weights=_timeless_weights(periods, use, file, grid.record))
    listed = np.bincount(table_periods.code, minlength=len(table_periods)) > 0
    if periods.labels == [""] or (periods.calendar and (periods.year < 0).all()):
        # The counts do not say which years they are for.
        has_query_years = use.query_years and set(use.query_years) <= set(table_periods.year[listed])
        used = np.isin(table_periods.year, use.query_years) if has_query_years else listed
        added = f"The populations of {listing(np.array(table_periods.labels)[used], 4)} were added up."
        if used.sum() > 1 and not (use.query_years or use.is_restricted or periods.calendar):
            doubt = "The counts do not say that they cover all these: choose them with `where`."
            grid.record.warn(file, f"{added} {doubt}")
        elif used.sum() > 1:
            grid.record.note(file, added)
        weights = periods.proportions / (used.sum() if periods.calendar else 1)
        return one_slot._replace(row_slot=np.where(used[table_periods.code], 0, -1), weights=weights)
    by_year = not table_periods.within_year and (table_periods.year >= 0).all() and (periods.year >= 0).all()
    offered, wanted = (side.year.tolist() if by_year else side.labels for side in (table_periods, periods))
    slots = {key: slot for slot, key in enumerate(offered) if listed[slot]}
    lacking = [key for key in dict.fromkeys(wanted) if key not in slots]
    if lacking and len(slots) == 1:
        label = table_periods.labels[0]
        grid.record.warn(file, f"The populations of {label} stand for every period, and count `years` times in all.")
        span = np.nansum(periods.lengths) if use.counts_have_time and not use.years else 1.0
        return one_slot._replace(weights=periods.proportions * (span or 1.0))
    if lacking and not use.is_supplement:
        raise InputError(
            f"{file}: there are no populations for {listing(lacking)}, which {grid.file} covers; it has "
            f"{listing(slots)}. Add them, or choose periods with `where`."
        )
    period_slot = np.array([slots.get(key, len(table_periods)) for key in wanted])
    weights = np.where(periods.within_year & ~np.isnan(periods.lengths), periods.lengths, 1.0)
    return PeriodMatch(table_periods.code, period_slot, periods.proportions if periods.calendar else weights)


def _match_groups(populations: Populations, groups: Crossing) -> tuple[Ints, Ints]:
    """Return a code for each row of a population table, and for each group, from the columns that both tables have."""
    row_count = len(populations.area)
    splits = {heading_key(name): factor for name, factor in populations.splits.items()}
    columns = []
    for index, name in enumerate(groups.factors):
        if factor := splits.get(heading_key(name)):
            position = {level: number for number, level in enumerate(factor.levels)}
            group_codes = [position.get(member[index], len(position)) for member in groups.members]
            columns.append(np.append(factor.codes, group_codes))
    codes = combine(columns, row_count + len(groups.members))
    return codes[:row_count], codes[row_count:]


def exposures_from_table(
    populations: Populations, outcomes: Mapping[str, Amounts], grid: Grid, use: PopulationUse
) -> dict[str, Floats]:
    """Return the exposures that a population table gives each outcome, matched by area, stratum, period and group."""
    layout = grid.layout
    row_slot, period_slot, weights = match_periods(populations, grid, use)
    row_group, group = _match_groups(populations, layout.groups)
    members = populations.strata.members
    positions = grid.strata.positions(members)
    unused = [grid.strata.describe(members[index]) for index in np.flatnonzero(positions < 0)]
    if unused or not np.isin(row_group, group).all():
        grid.record.warn(
            populations.file,
            f"Left out the people of {pluralise(len(unused), 'stratum', 'strata') if unused else 'groups'} that the "
            f"cases never mention ({listing(unused or layout.groups.factors, 3)}). "
            "If they had no cases, set `absent: zero`.",
        )
    stratum = positions[populations.strata.code]
    used = (stratum >= 0) & (row_slot >= 0)
    slot_count = max(row_slot.max(), period_slot.max()) + 1
    shape = len(grid.ids), len(grid.strata.members), slot_count, max(row_group.max(), group.max()) + 1
    cell = np.ravel_multi_index((populations.area[used], stratum[used], row_slot[used], row_group[used]), shape)
    listed = sum_by_cell(cell, np.ones(len(cell)), shape) > 0
    # Groups that the table does not tell apart divide their population equally.
    weights = weights * (1 if use.is_supplement else times_counted(populations, layout.periods))
    weights = weights[:, None] / np.bincount(group)[group]
    # The parts of one area divide its population as they do its cases.
    cases = 1 + sum(amounts.sums_by(layout.unit, amounts.low, len(layout.unit_area)) for amounts in outcomes.values())
    of_area = (cases / sums_by(layout.unit_area, np.asarray(cases))[layout.unit_area])[:, None, None, None]
    exposures = {}
    for name in outcomes:
        values = populations.exposures[for_outcome(name, populations.exposure_columns, populations.file)]
        sums = np.where(listed, sum_by_cell(cell, values[used], shape), np.nan)
        exposures[name] = sums[layout.unit_area][:, :, period_slot][..., group] * weights * of_area * (use.years or 1.0)
    return exposures


def fill_from_table(from_rows: Floats, from_table: Floats, grid: Grid, table_file: str) -> Floats:
    """Return the rows' exposures, with the population table's in their gaps. The two must be on the same scale."""
    both = (from_rows > 0) & (from_table > 0)
    ratio = np.median(from_rows[both] / from_table[both]) if both.any() else 1
    if not 1 / LARGEST_POPULATION_RATIO < ratio < LARGEST_POPULATION_RATIO:
        raise InputError(
            f"{table_file}: where both have a population, that of {grid.file} is typically {ratio:.3g} times this "
            "table's. They must count the same people over the same time: set `years` to make person-years."
        )
    filled = np.isnan(from_rows) & (from_table > 0) & grid.in_cells(grid.in_study)
    if filled.any() and (from_rows > 0).any():
        grid.record.warn(
            table_file,
            f"This table gives the people where {grid.file} has none ({grid.describe(filled)}). "
            "If it is for other years or other people, their rates are off by as much.",
        )
    return np.where(np.isnan(from_rows), from_table, from_rows)


def fill_between_periods(exposure: Floats, weights: Floats, in_outcome: Bools, grid: Grid) -> Floats:
    """Return the exposures with those of absent rows interpolated from the same cell in other periods.

    The interpolation is linear between the nearest periods that have a value, and constant beyond them. It is made
    after dividing each period by its weight. `in_outcome` marks the outcome's rows, whose cells are left as they are.
    """
    period_count = exposure.shape[2]
    known = ~np.isnan(exposure)
    if period_count == 1 or known.all():
        return exposure
    period = np.arange(period_count)[:, None]
    before = np.maximum.accumulate(np.where(known, period, -1), axis=2)
    after = np.minimum.accumulate(np.where(known, period, period_count)[:, :, ::-1], axis=2)[:, :, ::-1]
    before, after = np.where(before < 0, after, before), np.where(after == period_count, before, after)
    unweighted = exposure / weights[:, None]
    first, last = (np.take_along_axis(unweighted, end.clip(0, period_count - 1), axis=2) for end in (before, after))
    interpolated = (first + (last - first) * (period - before) / np.maximum(after - before, 1)) * weights[:, None]
    listed = np.bincount(grid.position[in_outcome], minlength=exposure.size).reshape(exposure.shape) > 0
    filled = ~known & ~np.isnan(interpolated) & ~listed
    if filled.any():
        grid.warn(
            f"The people of {pluralise(filled.sum(), 'absent row')} were taken from the same area's nearest "
            "periods. A `population_table` with `time` would give them exactly."
        )
    return np.where(filled, interpolated, exposure)
