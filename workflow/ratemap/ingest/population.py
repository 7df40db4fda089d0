"""Each cell's people: from its own row, or another outcome's, or a second table, or the periods beside it."""

from collections.abc import Iterator, Mapping

import numpy as np

from ratemap.arrays import Bools, Floats, Ints, sums_by
from ratemap.errors import InputError, counted, listing
from ratemap.ingest.grid import Grid
from ratemap.ingest.options import CountsSource, for_outcome
from ratemap.ingest.table.keys import combine, total
from ratemap.ingest.table.periods import Periods
from ratemap.ingest.table.read import CountRows
from ratemap.ingest.table.side_tables import Populations
from ratemap.io.record import Record
from ratemap.io.table import heading_key

# Estimates for nearby years differ by less than this; people against person-years differ by more.
LARGEST_POPULATION_RATIO = 1.25


def _shared_among_outcomes(own: Mapping[str, Floats]) -> dict[str, Floats]:
    """Outcomes in one column may lack different rows. If they agree wherever they meet, they have the same people."""
    most, least = np.fmax.reduce(list(own.values())), np.fmin.reduce(list(own.values()))
    if (most > least).any():
        return dict(own)
    return {
        name: np.where(np.isnan(people).all(axis=(0, 2, 3), keepdims=True), np.nan, most)
        for name, people in own.items()
    }


def times_counted(second: Populations | None, periods: Periods, source: CountsSource) -> int:
    """Over dated rows people count once, unless they come from a second table by year: then once for each year."""
    if second is None or second.periods is None or periods.calendar is None or source.population:
        return 1
    years = second.periods.year[np.unique(second.periods.code)]
    return int(np.isin(years, periods.year).sum()) or len(years)


def _periods_in(
    second: Populations, grid: Grid, source: CountsSource, asked: tuple[int, ...], record: Record
) -> tuple[Ints, Ints, Floats]:
    """The slot of time of each of the second table's rows, or -1; and each period's slot, and its share of that."""
    ours, theirs, file = grid.layout.periods, second.periods, second.source.path
    one_slot = np.zeros(len(second.area), np.int64), np.zeros(len(ours), np.int64)
    if theirs is None and second.source.expected:
        return *one_slot, ours.shares
    if theirs is None:
        by_years = source.time and second.source.years is None and not np.isnan(ours.years).any()
        span = ours.years.sum() if by_years else 1.0
        if span != 1:
            record.note(file, f"The populations were multiplied by the {span:.4g} years of the counts.")
        elif len(ours) > 1 and not ours.calendar and second.source.years is None and not source.population:
            record.warn(
                file,
                f"The populations count once, so rates are for all {len(ours):,} periods together. For yearly rates, "
                "set `years`.",
            )
        return *one_slot, ours.shares * span
    listed = np.bincount(theirs.code, minlength=len(theirs)) > 0
    if ours.labels == [""] or (ours.calendar and (ours.year < 0).all()):
        chosen = np.isin(theirs.year, asked) if set(asked) <= set(theirs.year[listed]) and asked else listed
        added = f"The populations of {listing(np.array(theirs.labels)[chosen], 4)} were added up."
        settled = asked or source.where.keys() & {*source.summed_in_second_table} or second.source.where
        if chosen.sum() > 1 and not (settled or ours.calendar):
            record.warn(file, f"{added} The counts do not say that they cover all these: choose them with `where`.")
        elif chosen.sum() > 1:
            record.note(file, added)
        return np.where(chosen[theirs.code], 0, -1), one_slot[1], ours.shares / (chosen.sum() if ours.calendar else 1)
    by_year = not theirs.within_year and (theirs.year >= 0).all() and (ours.year >= 0).all()
    keys, wanted = (theirs.year.tolist(), ours.year.tolist()) if by_year else (theirs.labels, ours.labels)
    slots = {key: at for at, key in enumerate(keys) if listed[at]}
    if len(slots) == 1 and not set(wanted) <= set(slots):
        record.warn(
            file, f"The populations of {theirs.labels[0]} stand for every period, and count `years` times in all."
        )
        return *one_slot, ours.shares * (
            np.nansum(ours.years) or 1.0 if source.time and not second.source.years else 1.0
        )
    if (lacking := [key for key in dict.fromkeys(wanted) if key not in slots]) and not source.population:
        raise InputError(
            f"{file}: there are no populations for {listing(lacking)}, which {grid.file} covers; it has "
            f"{listing(slots)}. Add them, or choose periods with `where`."
        )
    slot = np.array([slots.get(key, len(theirs)) for key in wanted])
    if ours.calendar:
        return theirs.code, slot, ours.shares
    return theirs.code, slot, np.where(ours.within_year & ~np.isnan(ours.years), ours.years, 1.0)


def _groups_in(second: Populations, grid: Grid) -> tuple[Ints, Ints]:
    """A key for each of the second table's rows, and for each group, from the columns that both tables have."""
    groups, rows = grid.layout.groups, len(second.area)
    theirs = {heading_key(name): factor for name, factor in second.others.items()}
    columns = []
    for at, name in enumerate(groups.columns):
        if factor := theirs.get(heading_key(name)):
            position = {level: number for number, level in enumerate(factor.levels)}
            columns.append(np.append(factor.codes, [position.get(one[at], len(position)) for one in groups.members]))
    keys = combine(columns, rows + len(groups.members))
    return keys[:rows], keys[rows:]


def _from_second_table(
    second: Populations, read: CountRows, grid: Grid, source: CountsSource, record: Record
) -> Iterator[Floats]:
    """For each outcome, on the grid of people; NaN where the table has no value."""
    file, strata, layout, wonder = second.source.path, grid.strata, grid.layout, read.rows.table.wonder
    positions = strata.positions(second.members)
    row_slot, slot, share = _periods_in(second, grid, source, wonder.years if wonder else (), record)
    share = share * times_counted(second, layout.periods, source)
    row_group, group = _groups_in(second, grid)
    unused = [strata.describe(member) for member, at in zip(second.members, positions, strict=True) if at < 0]
    if unused or not np.isin(row_group, group).all():
        record.warn(
            file,
            f"Left out the people of {counted(len(unused), 'stratum', 'strata') if unused else 'groups'} that the "
            f"cases never mention ({listing(unused or layout.groups.columns, 3)}). "
            "If they had no cases, set `absent: zero`.",
        )
    used = (positions[second.stratum] >= 0) & (row_slot >= 0)
    shape = (
        len(grid.ids),
        len(strata.members),
        max(row_slot.max(), slot.max()) + 1,
        max(row_group.max(), group.max()) + 1,
    )
    cell = np.ravel_multi_index(
        (second.area[used], positions[second.stratum][used], row_slot[used], row_group[used]), shape
    )
    listed, weights = total(cell, np.ones(len(cell)), shape) > 0, share[:, None] / np.bincount(group)[group]
    # The parts of one area divide its people as they do its cases.
    cases = np.ones(len(layout.unit_area)) + sum(
        sums_by(layout.unit[one.own], np.nan_to_num(one.low[one.own]), len(layout.unit_area))
        for one in read.rows.outcomes.values()
    )
    of_area = (cases / sums_by(layout.unit_area, cases)[layout.unit_area])[:, None, None, None]
    for outcome in read.rows.outcomes:
        values = second.people[for_outcome(outcome, second.source.population or second.source.expected, file)][used]
        people = np.where(listed, total(cell, values, shape), np.nan)[layout.unit_area][:, :, slot][..., group]
        yield people * weights * of_area * (second.source.years or 1.0)


def _require_same_scale(own: Floats, other: Floats, grid: Grid, file: str) -> None:
    both = (own > 0) & (other > 0)
    ratio = np.median(own[both] / other[both]) if both.any() else 1
    if not 1 / LARGEST_POPULATION_RATIO < ratio < LARGEST_POPULATION_RATIO:
        raise InputError(
            f"{file}: where both have a population, that of {grid.file} is typically {ratio:.3g} times this "
            "table's. They must count the same people over the same time: set `years` to make person-years."
        )


def _between_periods(people: Floats, weights: Floats) -> Floats:
    """A straight line between the nearest periods that have a population, and level beyond them."""
    count, known = people.shape[2], ~np.isnan(people)
    at, values = np.arange(count)[:, None], people / weights[:, None]
    before = np.maximum.accumulate(np.where(known, at, -1), axis=2)
    after = np.minimum.accumulate(np.where(known, at, count)[:, :, ::-1], axis=2)[:, :, ::-1]
    before, after = np.where(before < 0, after, before), np.where(after == count, before, after)
    first, last = (np.take_along_axis(values, np.clip(end, 0, count - 1), axis=2) for end in (before, after))
    line = first + (last - first) * (at - before) / np.maximum(after - before, 1)
    return np.where(known, people, line * weights[:, None])


def _listed(grid: Grid, own: Bools) -> Bools:
    return total(grid.place[own], np.ones(own.sum()), grid.people_shape) > 0


def people_of(
    read: CountRows, second: Populations | None, grid: Grid, inside: Bools, source: CountsSource, record: Record
) -> dict[str, Floats]:
    """Each outcome's exposures on the grid of people; NaN where nothing gives one."""
    outcomes, periods = read.rows.outcomes, grid.layout.periods
    if not source.has_denominators:
        return dict.fromkeys(
            outcomes, np.broadcast_to(periods.shares[:, None] / grid.people_shape[3], grid.people_shape)
        )
    found = {name: grid.people(amounts) for name, amounts in outcomes.items()}
    if source.outcome and isinstance(source.population, str):
        found = _shared_among_outcomes(found)
    others = list(_from_second_table(second, read, grid, source, record)) if second else []
    for at, (name, people) in enumerate(found.items()):
        weights = np.ones(len(periods)) if source.gives_expected else grid.time_weights(people, record)
        people = people * weights[:, None]
        if second:
            _require_same_scale(people, others[at], grid, second.source.path)
            taken = np.isnan(people) & (others[at] > 0) & grid.in_cells(inside)
            if taken.any() and (people > 0).any():
                record.warn(
                    second.source.path,
                    f"This table gives the people where {grid.file} has none ({grid.describe(taken)}). "
                    "If it is for other years or other people, their rates are off by as much.",
                )
            people = np.where(np.isnan(people), others[at], people)
        if (read.absence.high >= 0 or source.cumulative) and len(periods) > 1 and np.isnan(people).any():
            filled = _between_periods(people, weights if source.population or source.expected else periods.shares)
            taken = np.isnan(people) & ~np.isnan(filled) & ~_listed(grid, outcomes[name].own)
            if taken.any():
                record.warn(
                    grid.file,
                    f"The people of {counted(taken.sum(), 'absent row')} were taken from the same area's nearest "
                    "periods. A `population_table` with `time` would give them exactly.",
                )
            people = np.where(taken, filled, people)
        found[name] = people
    return found
