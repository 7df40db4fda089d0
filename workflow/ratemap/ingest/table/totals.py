"""Finding and dropping the rows that add up other rows.

They are recognised by arithmetic, with their labels as a hint. Before they are dropped, the cases that only they report
are apportioned among their parts.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import chdtr

from ratemap.arrays import Bools, Floats, Ints, sums_by
from ratemap.errors import InputError, listing, pluralise
from ratemap.ingest.table.columns import columns_in
from ratemap.ingest.table.keys import combine
from ratemap.ingest.table.ledger import TOTALS
from ratemap.ingest.table.rows import Amounts, Rows
from ratemap.ingest.table.suppression import Absence
from ratemap.io.ids import id_key
from ratemap.io.record import Record
from ratemap.io.table import Table
from ratemap.io.tables.totals import area_total_rows, total_certainty

# A total may also hold cases of unknown sex or age, up to this proportion.
_MAX_UNKNOWN = 0.2
# Populations are rounded separately, so their parts may miss their total by this proportion.
_ROUNDING = 0.002
# Without a label or populations to go by, the chance that unrelated counts agree as well must be below 1 in 10,000.
_MIN_SURPRISAL = np.log(1e4)
# Subtotals are looked for in columns of up to so many levels, in a sample of about so many rows.
_MAX_LEVELS = 40
_ROWS_SEARCHED = 20_000
_MAX_PASSES = 12


class _Sums(NamedTuple):
    """A supposed total and the sum of its parts, for each group of rows in which they all have a number."""

    total: Floats
    parts: Floats

    @property
    def mostly_equal(self) -> bool:
        """Whether the supposed total equals the sum of its parts, up to rounding, in over 90% of the groups."""
        return (np.abs(self.total - self.parts) <= _ROUNDING * self.total).mean() > 0.9

    @property
    def surprisal(self) -> float:
        """Minus the log probability that total and parts would tie this often if they were independent Poisson counts.

        Two counts with mean m are equal with a chance of about 1 / sqrt(4 pi m). It is 0 unless most are equal.
        """
        equal = self.total == self.parts
        return float(0.5 * np.log1p(4 * np.pi * self.total[equal]).sum()) if equal.mean() > 0.5 else 0.0

    @property
    def underdispersed(self) -> bool:
        """Whether the total and the sum of its parts are far closer than independent Poisson counts would be."""
        chi_square = ((self.total - self.parts) ** 2 / (self.total + self.parts)).sum()
        return bool(len(self.total) >= 20 and chdtr(len(self.total), 2 * chi_square) < np.exp(-_MIN_SURPRISAL))

    @property
    def nearly_add_up(self) -> bool:
        """Whether the parts hardly ever exceed the total, and fall short only by what may be of unknown level."""
        over = self.parts > self.total * (1 + _ROUNDING)
        return over.mean() < 0.02 and self.parts.sum() >= (1 - _MAX_UNKNOWN) * self.total.sum()


def _compare(columns: Sequence[Floats], group: Ints, is_total: Bools, is_part: Bools) -> _Sums | None:
    """Return the supposed total and the sum of its parts in each group and column, or None if no group has both."""
    size = group.max() + 1
    has_both = (np.bincount(group[is_total], minlength=size) == 1) & (np.bincount(group[is_part], minlength=size) > 0)
    pairs = [np.empty((2, 0))]
    for values in columns:
        sums = np.array([sums_by(group[rows], values[rows], size) for rows in (is_total, is_part)])
        pairs.append(sums[:, has_both & (sums.sum(axis=0) > 0)])
    total, parts = np.concatenate(pairs, axis=1)
    return _Sums(total, parts) if len(total) else None


def _adds_up(label: str, cases: _Sums | None, population: _Sums | None, part_count: int) -> bool:
    """Return whether the numbers bear out that a level is the total of `part_count` others."""
    if population and population.mostly_equal and part_count > 1:
        return not cases or cases.nearly_add_up or bool(total_certainty(label) and (cases.total >= cases.parts).all())
    # A population that every level repeats says nothing either way. Any other that does not add up rules a total out.
    if population and not ((population.total > 0).all() and (population.parts % population.total == 0).all()):
        return False
    if total_certainty(label):
        return cases is None or cases.nearly_add_up
    return cases is not None and cases.nearly_add_up and part_count > 1 and cases.surprisal > _MIN_SURPRISAL


def _adds_up_if_rounded(cases: _Sums | None, population: _Sums | None, part_count: int) -> bool:
    """Return whether a level is the total of `part_count` others, if each count was rounded separately."""
    return bool(cases and part_count > 1 and cases.underdispersed and (population is None or population.mostly_equal))


def _levels(table: Table, column: str) -> tuple[Ints, list[str]]:
    """Return each row's level and each level's label, with the spellings of one label as one level."""
    codes, texts = table.distinct(column)
    _, first, level = np.unique(list(map(id_key, texts)), return_index=True, return_inverse=True)
    return (codes, texts) if len(first) == len(texts) else (level[codes], [texts[code] for code in first])


def _candidates(codes: Ints, labels: list[str], amounts: Floats, subtotals: set[int]) -> Iterator[int]:
    """Yield the levels that are named like totals, and then any that holds about half of what the rest hold."""
    named = [level for level, label in enumerate(labels) if total_certainty(label) and level not in subtotals]
    yield from named if len(named) < len(labels) else named[1:]
    if len(labels) - len(named) > 2:
        sums = sums_by(codes, amounts, len(labels))
        sums[[*named, *subtotals]] = 0
        if sums.max() > 0.4 * sums.sum():
            yield int(sums.argmax())


def _subtotals(
    codes: Ints, other_keys: Sequence[Ints], cases: Sequence[Floats], populations: Sequence[Floats]
) -> Iterator[tuple[int, list[int]]]:
    """Yield each level that adds up some of the smaller levels, with those. A sum of all the others is not yielded.

    From the smallest up, each level is regressed on the plain levels so far by non-negative least squares. Those with a
    coefficient near 1 are its supposed parts, which are then tested.
    """
    level_count = codes.max() + 1
    sample = np.flatnonzero(other_keys[0] % (len(codes) // _ROWS_SEARCHED + 1) == 0)
    if not 3 < level_count <= _MAX_LEVELS or not len(sample):
        return
    codes = codes[sample]
    group = combine([key[sample] for key in other_keys], len(sample))
    cases, populations = ([values[sample] for values in columns] for columns in (cases, populations))
    amounts = np.full((len(cases) + len(populations), group.max() + 1, level_count), np.nan)
    amounts[:, group, codes] = [*cases, *populations]
    amounts = amounts[amounts.sum(axis=2) > 0]
    if len(amounts) <= 2 * level_count:
        return
    proportions = amounts / amounts.sum(axis=1, keepdims=True)
    plain: list[int] = []
    for level in np.argsort(amounts.sum(axis=0), kind="stable").tolist():
        design = proportions[:, plain]
        weights = nnls(design, proportions[:, level], maxiter=1000)[0] if len(plain) > 1 else np.zeros(len(plain))
        parts = [part for part, weight in zip(plain, weights, strict=True) if abs(weight - 1) < 0.02]
        sums = [_compare(columns, group, codes == level, np.isin(codes, parts)) for columns in (cases, populations)]
        # Levels that are fixed proportions of their areas, as simulated ones may be, can add up by chance.
        parts_vary = len(parts) > 1 and np.linalg.matrix_rank(design, 1e-3) > 1
        if not (parts_vary and _adds_up("", sums[0], sums[1], len(parts))):
            plain.append(level)
        elif len(parts) < len(plain) or level != amounts.sum(axis=0).argmax():
            yield level, parts


class Totals(NamedTuple):
    """The rows of a table that are totals."""

    over: Ints
    """For each row, a bit mask with bit k set if the row is a total over column k. It is 0 for an ordinary row."""
    complete: Bools
    """False for the subtotals, and for the totals that their parts in the table do not add up to."""
    codes: list[Ints]
    """Each row's level in each of the columns that may have totals, and then in each of the other key columns."""


def find_totals(
    table: Table,
    columns: Sequence[str],
    other_keys: Sequence[str],
    cases: Sequence[Floats],
    populations: Sequence[Floats],
    record: Record,
) -> Totals:
    """Find the levels of `columns` that are totals or subtotals, and note them as left out.

    `other_keys` are the remaining columns that tell rows apart. `cases` and `populations` are lists of arrays by row,
    of which one list may be empty. A count that is not reported is NaN.
    """
    levels = [_levels(table, column) for column in [*columns, *other_keys]]
    keys = [codes for codes, _ in levels]
    amounts = np.fmax(cases[0] if cases else populations[0], 0)
    over = np.zeros(len(amounts), np.int64)
    complete = np.ones(len(amounts), bool)
    for position, column in enumerate(columns):
        codes, labels = levels[position]
        bit = 1 << position
        # The sample for subtotals is drawn by the first of these keys, which is the area.
        area_first = [*keys[len(columns) :], *keys[:position], *keys[position + 1 : len(columns)]]
        subtotals = dict(_subtotals(codes, area_first, cases, populations))
        for level, parts in subtotals.items():
            over[codes == level] |= bit
            complete[codes == level] = False
            record.warn(
                table.file,
                f"'{labels[level]}' in column '{column}' is the sum of {listing(labels[part] for part in parts)}, so "
                "it was left out. If any of the other values overlap, choose the rows that you want with `where`.",
            )
        for level in _candidates(codes, labels, amounts, set(subtotals)):
            label = labels[level]
            in_level = codes == level
            named_as_total = np.array([total_certainty(other) == "surely" for other in labels])[codes]
            is_part = ~in_level & ~named_as_total & (over & bit == 0)
            group = combine([*keys[:position], *keys[position + 1 :]], len(codes))
            case_sums, at_risk = (_compare(values, group, in_level, is_part) for values in (cases, populations))
            part_count = len(np.unique(codes[is_part]))
            adds_up = _adds_up(label, case_sums, at_risk, part_count)
            location = f"'{label}' in column '{column}'"
            if adds_up or total_certainty(label) == "surely" or _adds_up_if_rounded(case_sums, at_risk, part_count):
                over[in_level] |= bit
                complete[in_level] &= adds_up
                record.repair(table.file, f"Left out totals: {location} ({table.describe_rows(in_level)}).")
                if not adds_up:
                    record.warn(
                        table.file,
                        f"The rows with {location} were left out as totals, but the other rows do not add up to them. "
                        f"To use those rows alone, set `where: {{{column}: {label}}}`.",
                    )
            elif total_certainty(label):
                record.warn(
                    table.file,
                    f"The rows with {location} are not the sum of the others, so they count beside them. If they are "
                    "totals, choose the rows that you want with `where`.",
                )
    return Totals(over, complete, keys)


def refuse_totals_in_line_list(rows: Rows) -> None:
    """Raise an InputError if a level is named like a total and holds about half of the cases.

    The rows of a line list are added up whatever they are, so such a level would count its cases twice.
    """
    of_areas = ~area_total_rows(rows.table, rows.keys.id)
    table = rows.table.subset(of_areas)
    cases = np.nan_to_num(next(iter(rows.outcomes.values())).low[of_areas])
    columns = table.cells.columns
    for column in columns[~columns.duplicated(keep=False)].difference([rows.keys.id, *rows.columns.names]):
        codes, labels = table.distinct(column)
        for level, label in enumerate(labels if len(labels) <= _MAX_LEVELS else []):
            if total_certainty(label) and 0.45 < cases[codes == level].sum() / max(cases.sum(), 1) < 0.56:
                raise InputError(
                    f"{table.describe_cells(codes == level, column)}: '{label}' looks like a total, which a line list "
                    "would add to its parts. Remove `line_list`, and name the column under `strata` or `sum_over`."
                )


def _apportion(amounts: Amounts, totals: Totals, bit_mask: int, absent_are_zero: bool) -> tuple[Amounts, float]:
    """Give the cases that each total holds beyond its parts to its blank and suppressed parts, or else to them all.

    `bit_mask` chooses the totals, as in `Totals.over`. A part takes cases in proportion to its exposure times its
    level's overall rate. Also return the number of cases that could not be apportioned, as when a part has no row.
    """
    low, high = amounts.low, amounts.high
    group = combine([codes for bit, codes in enumerate(totals.codes) if not bit_mask >> bit & 1], len(low))
    level = combine([codes for bit, codes in enumerate(totals.codes) if bit_mask >> bit & 1], len(low))
    size = group.max() + 1
    is_part = amounts.in_outcome & (totals.over == 0)
    is_total = amounts.reported & (totals.over == bit_mask) & totals.complete
    reported = is_part & amounts.reported
    unreported = is_part & ~reported & (amounts.exposure != 0)
    excess = np.full(size, np.nan)
    excess[group[is_total]] = low[is_total]
    excess = (excess - sums_by(group[is_part], np.nan_to_num(low[is_part]), size)).round(6)
    has_all_parts = absent_are_zero | (np.bincount(group[is_part], minlength=size) == len(np.unique(level[is_part])))
    usable = is_part & (has_all_parts & (excess >= 0))[group]

    # A part without a population, such as an unknown age, takes nothing while others have one.
    exposure = np.where(np.isnan(amounts.exposure[is_part]).all(), 1.0, np.nan_to_num(amounts.exposure))
    cases, at_risk = (sums_by(level[reported], values[reported], level.max() + 1) for values in (low, exposure))
    rates = (cases + 0.5) / (at_risk + 0.5 * (at_risk.sum() + 1) / (cases.sum() + 1))
    weights = np.where(usable, exposure * rates[level], 0)

    # The unreported parts fill up to the tops of their ranges. What then remains goes to all the parts.
    filled = np.nan_to_num(low)
    remaining = np.nan_to_num(excess)
    ceiling = np.where(unreported, np.where(np.isnan(high), np.inf, high), -np.inf)
    passes = min(int(np.bincount(group[unreported], minlength=size).max()), _MAX_PASSES)
    for limit in [*[ceiling] * passes, np.full(len(low), np.inf)]:
        active = np.where(filled < limit, weights, 0)
        proportions = active / np.maximum(sums_by(group, active, size), 1e-300)[group]
        added = np.where(active > 0, np.minimum(remaining[group] * proportions, limit - filled), 0)
        filled = filled + added
        remaining = np.maximum(remaining - sums_by(group, added, size), 0)
    filled = np.where(np.abs(filled - filled.round()) < 1e-9, filled.round(), filled)
    settled = usable & (sums_by(group, weights, size) > 0)[group]
    low, high = np.where(settled, filled, low), np.where(settled, filled, high)
    apportioned = amounts.apportioned | (settled & unreported)
    return amounts._replace(low=low, high=high, apportioned=apportioned), remaining[remaining > 1e-6].sum()


def drop_totals(rows: Rows, absence: Absence, record: Record) -> Rows:
    """Return the rows that are not totals over strata, periods or other columns within an area."""
    keys = rows.keys
    if not keys.within_area:
        return rows
    outcomes = dict(rows.outcomes)
    cases = [np.where(amounts.reported, amounts.low, np.nan) for amounts in outcomes.values()]
    exposure = next(iter(outcomes.values())).exposure
    populations = [] if np.isnan(exposure).all() else [exposure]
    totals = find_totals(rows.table, keys.within_area, [keys.id, *columns_in(keys.outcome)], cases, populations, record)
    is_part = totals.over == 0
    if is_part.all():
        return rows
    for name, before in rows.outcomes.items():
        after = before
        most_unplaced = 0.0
        # Totals over one column come before those over several.
        for bit_mask in sorted(np.unique(totals.over[~is_part]).tolist(), key=int.bit_count):
            after, unplaced = _apportion(after, totals, bit_mask, absence.high == 0)
            most_unplaced = max(most_unplaced, unplaced)
        outcomes[name] = after
        rows.ledgers[name].leave_out(TOTALS, before.tally(is_part) - after.tally(is_part))
        parts = is_part & after.in_outcome
        gained = round(np.nansum(after.low[parts]) - np.nansum(before.low[parts]), 6)
        if gained or after.apportioned.any():
            empty = f", of which {pluralise(after.apportioned.sum(), 'cell is', 'cells are')} empty or hidden"
            record.warn(
                rows.table.file,
                f"The total rows of {name} hold {pluralise(gained, 'case')} more than their parts"
                f"{empty if after.apportioned.any() else ''}. The totals were used, and those cases shared among the "
                "parts as the study's rates would have it.",
            )
        if most_unplaced and not absence.is_suppressed:
            record.warn(
                rows.table.file,
                f"The total rows of {name} hold {pluralise(most_unplaced, 'case')} for parts that have no row, and "
                "these are left out. To use the totals alone, choose them with `where`.",
            )
    return replace(rows, outcomes=outcomes).without(~is_part, TOTALS)
