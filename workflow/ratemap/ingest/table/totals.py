"""Rows that add up other rows. They are told by arithmetic, with their labels as a hint."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import chdtr

from ratemap.arrays import Bools, Floats, Ints, sums_by
from ratemap.errors import InputError, counted, listing
from ratemap.ingest.options import CountsSource
from ratemap.ingest.table.keys import combine
from ratemap.ingest.table.rows import Amounts, Rows
from ratemap.io.ids import id_key
from ratemap.io.record import Record
from ratemap.io.table import Table
from ratemap.io.tables.totals import names_total, totals_of_areas

# A total may also hold cases of unknown sex or age, up to this share.
_MOST_UNKNOWN = 0.2
# Populations are rounded apart, so their parts miss their total a little.
_ROUNDING = 0.002
# Without a label or people to go by, the counts must agree more than chance would make them once in this many tables.
_LEAST_SURPRISE = np.log(1e4)
_MOST_FILLINGS = 12
# Subtotals are looked for among so many levels, in about so many rows.
_MOST_LEVELS, _ROWS_SEARCHED = 40, 20_000


class Sums(NamedTuple):
    """Of each group of rows in which the supposed total and all its parts have a number."""

    whole: Floats
    parts: Floats

    @property
    def agree(self) -> Bools:
        return np.abs(self.whole - self.parts) <= _ROUNDING * self.whole

    @property
    def surprise(self) -> float:
        """Minus the log of the chance that unrelated counts would agree this often."""
        equal = self.whole == self.parts
        return float(0.5 * np.log1p(4 * np.pi * self.whole[equal]).sum()) if equal.mean() > 0.5 else 0.0

    @property
    def alike(self) -> bool:
        """Whether they are far closer than unrelated counts would be, as when each was rounded."""
        misfit = ((self.whole - self.parts) ** 2 / (self.whole + self.parts)).sum()
        return bool(len(self.whole) >= 20 and chdtr(len(self.whole), 2 * misfit) < np.exp(-_LEAST_SURPRISE))

    @property
    def nearly(self) -> bool:
        """Whether the parts fall short only by what may be unknown."""
        over = self.parts > self.whole * (1 + _ROUNDING)
        return over.mean() < 0.02 and self.parts.sum() >= (1 - _MOST_UNKNOWN) * self.whole.sum()


def _sums(values: Sequence[Floats], group: Ints, whole: Bools, part: Bools) -> Sums | None:
    found, size = [], group.max() + 1
    both = (np.bincount(group[whole], minlength=size) == 1) & (np.bincount(group[part], minlength=size) > 0)
    for column in values:
        totals, parts = (sums_by(group[rows], column[rows], size) for rows in (whole, part))
        used = both & (totals + parts > 0)
        found.append([totals[used], parts[used]])
    sums = Sums(*np.concatenate(found, axis=1)) if found else None
    return sums if sums is not None and len(sums.whole) else None


def _is_total(label: str, cases: Sums | None, people: Sums | None, parts: int) -> tuple[bool, bool]:
    """Whether to take the level as a total, and whether the numbers bear that out."""
    if people is not None and people.agree.mean() > 0.9 and parts > 1:
        adds_up = cases is None or cases.nearly or (bool(names_total(label)) and (cases.whole >= cases.parts).all())
    else:
        # People that every level repeats say nothing either way.
        shared = people is None or ((people.whole > 0).all() and (people.parts % people.whole == 0).all())
        adds_up = shared and (cases is None or cases.nearly)
        if not names_total(label):
            adds_up = adds_up and cases is not None and parts > 1 and cases.surprise > _LEAST_SURPRISE
    rounded = cases is not None and parts > 1 and cases.alike and (people is None or people.agree.mean() > 0.9)
    return bool(adds_up or rounded) or names_total(label) == "surely", bool(adds_up)


def _levels(table: Table, column: str) -> tuple[Ints, list[str]]:
    """Spellings of one label are one level."""
    codes, texts = table.distinct(column)
    _, first, level = np.unique(list(map(id_key, texts)), return_index=True, return_inverse=True)
    return (codes, texts) if len(first) == len(texts) else (level[codes], [texts[at] for at in first])


def _candidates(codes: Ints, labels: list[str], amounts: Floats, taken: set[int]) -> Iterator[int]:
    """The levels that are named like totals, and then any that holds about half of what the others leave."""
    named = [level for level, label in enumerate(labels) if names_total(label) and level not in taken]
    yield from named if len(named) < len(labels) else named[1:]
    if len(labels) - len(named) > 2:
        sums = sums_by(codes, amounts, len(labels))
        sums[[*named, *taken]] = 0
        if sums.max() > 0.4 * sums.sum():
            yield int(sums.argmax())


def _subtotals(
    codes: Ints, others: Sequence[Ints], cases: Sequence[Floats], people: Sequence[Floats]
) -> Iterator[tuple[int, list[int]]]:
    """Each level that adds up some of the smaller ones, and those. A sum of all the others is left to `_is_total`."""
    levels, rows = codes.max() + 1, np.flatnonzero(others[0] % (len(codes) // _ROWS_SEARCHED + 1) == 0)
    if not 3 < levels <= _MOST_LEVELS or not len(rows):
        return
    own, group = codes[rows], combine([keys[rows] for keys in others], len(rows))
    cases, people = ([values[rows] for values in amounts] for amounts in (cases, people))
    grid = np.full((len(cases) + len(people), group.max() + 1, levels), np.nan)
    grid[:, group, own] = [*cases, *people]
    grid = grid[grid.sum(axis=2) > 0]
    plain: list[int] = []
    for level in np.argsort(grid.sum(axis=0), kind="stable").tolist() if len(grid) > 2 * levels else ():
        shares = grid / grid.sum(axis=1, keepdims=True)
        weights = nnls(shares[:, plain], shares[:, level], maxiter=1000)[0] if len(plain) > 1 else np.zeros(len(plain))
        parts = [part for part, weight in zip(plain, weights, strict=True) if abs(weight - 1) < 0.02]
        of_cases, of_people = (_sums(values, group, own == level, np.isin(own, parts)) for values in (cases, people))
        # Levels that are fixed shares of their areas, as simulated ones may be, can add up by chance.
        vary = len(parts) > 1 and np.linalg.matrix_rank(shares[:, plain], 1e-3) > 1
        if not (vary and _is_total("", of_cases, of_people, len(parts))[1]):
            plain.append(level)
        elif len(parts) < len(plain) or level != grid.sum(axis=0).argmax():
            yield level, parts


class Totals(NamedTuple):
    over: Ints
    """For each row, a bit for each column of which it is a total."""
    sound: Bools
    """The totals whose parts are all in the table, as far as the numbers can tell."""
    keys: list[Ints]
    """The codes of the columns that may have totals, and then of the others."""


def find_totals(
    table: Table,
    columns: Sequence[str],
    others: Sequence[str],
    cases: Sequence[Floats],
    people: Sequence[Floats],
    record: Record,
) -> Totals:
    """`others` also tell rows apart. The `cases` are NaN where they are not shown."""
    levels = [_levels(table, column) for column in [*columns, *others]]
    keys, length = [codes for codes, _ in levels], len(table.cells)
    amounts = np.fmax(cases[0] if cases else people[0], 0)
    over, sound = np.zeros(length, np.int64), np.ones(length, bool)
    for at, (column, (codes, labels)) in enumerate(zip(columns, levels, strict=False)):
        rest = [*keys[len(columns) :], *keys[:at], *keys[at + 1 : len(columns)]]
        for level, parts in _subtotals(codes, rest, cases, people):
            over[codes == level] |= 1 << at
            sound[codes == level] = False
            record.warn(
                table.file,
                f"'{labels[level]}' in column '{column}' is the sum of {listing(labels[part] for part in parts)}, so "
                "it was left out. If any of the other values overlap, choose the rows that you want with `where`.",
            )
        subtotals = set(np.unique(codes[~sound & (over >> at & 1 == 1)]).tolist())
        for level in _candidates(codes, labels, amounts, subtotals):
            named = np.array([names_total(label) == "surely" for label in labels])[codes]
            group, whole = combine([*keys[:at], *keys[at + 1 :]], length), codes == level
            part, label = ~whole & ~named & (over >> at & 1 == 0), labels[level]
            own_cases, own_people = _sums(cases, group, whole, part), _sums(people, group, whole, part)
            is_total, adds_up = _is_total(label, own_cases, own_people, len(np.unique(codes[part])))
            place = f"'{label}' in column '{column}'"
            if is_total:
                over[whole] |= 1 << at
                sound[whole] &= adds_up
                record.repair(table.file, f"Left out totals: {place} ({table.lines(whole)}).")
            if is_total and not adds_up:
                record.warn(
                    table.file,
                    f"The rows with {place} were left out as totals, but the other rows do not add up to them. To "
                    f"use those rows alone, set `where: {{{column}: {label}}}`.",
                )
            elif not is_total and names_total(label):
                record.warn(
                    table.file,
                    f"The rows with {place} are not the sum of the others, so they count beside them. If they are "
                    "totals, choose the rows that you want with `where`.",
                )
    return Totals(over, sound, keys)


def _share_out(amounts: Amounts, totals: Totals, pattern: int, whole_groups: bool) -> tuple[Amounts, Floats]:
    """Give what each total holds beyond its parts to its blank and hidden parts, or to all if it has none.

    Also returns the cases of the totals that could not be shared out, since some parts have no row.
    """
    keys, length = totals.keys, len(totals.over)
    group = combine([codes for at, codes in enumerate(keys) if not pattern >> at & 1], length)
    level = combine([codes for at, codes in enumerate(keys) if pattern >> at & 1], length)
    size, low, high, part = group.max() + 1, amounts.low, amounts.high, amounts.own & (totals.over == 0)
    whole = amounts.own & (totals.over == pattern) & totals.sound & (low == high)
    is_open, shown = part & ~(low == high) & (amounts.exposure != 0), part & (low == high)
    rest = np.full(size, np.nan)
    rest[group[whole]] = low[whole]
    rest = (rest - sums_by(group[part], np.nan_to_num(low[part]), size)).round(6)
    parts, has_open = (np.bincount(group[rows], minlength=size) for rows in (part, is_open))
    complete = (parts > 0) & (whole_groups | (parts == len(np.unique(level[part]))))
    # A part without people, such as an unknown age, takes nothing while others have some.
    people = np.where(np.isnan(amounts.exposure[part]).all(), 1.0, np.nan_to_num(amounts.exposure))
    cases, exposure = (sums_by(level[shown], values[shown], level.max() + 1) for values in (low, people))
    rates = (cases + 0.5) / (exposure + 0.5 * (exposure.sum() + 1) / (cases.sum() + 1))
    usable = part & (complete & (rest >= 0))[group]
    weights, filled, left = np.where(usable, people * rates[level], 0), np.nan_to_num(low), np.nan_to_num(rest)
    ceiling = np.where(is_open, np.where(np.isnan(high), np.inf, high), -np.inf)
    # The open parts fill up to their ranges. What is left then is of no known part, and goes to them all.
    for limit in [*[ceiling] * min(int(has_open.max()), _MOST_FILLINGS), np.full(length, np.inf)]:
        taking = np.where(filled < limit, weights, 0)
        shares = taking / np.maximum(sums_by(group, taking, size), 1e-300)[group]
        added = np.where(taking > 0, np.minimum(left[group] * shares, limit - filled), 0)
        filled, left = filled + added, np.maximum(left - sums_by(group, added, size), 0)
    filled = np.where(np.abs(filled - filled.round()) < 1e-9, filled.round(), filled)
    settled = usable & (sums_by(group, weights, size) > 0)[group]
    low, high = np.where(settled, filled, low), np.where(settled, filled, high)
    return amounts._replace(low=low, high=high, apportioned=amounts.apportioned | (settled & is_open)), left[
        left > 1e-6
    ]


def without_totals_in(rows: Rows, columns: Sequence[str], others: Sequence[str], absent: float, record: Record) -> Rows:
    """`absent` is the most that a row which is not there may hold; NaN if that is unknown."""
    outcomes, file = dict(rows.outcomes), rows.table.file
    cases = [np.where(one.own & (one.low == one.high), one.low, np.nan) for one in outcomes.values()] if columns else []
    people = [one.exposure for one in list(outcomes.values())[:1] if not np.isnan(one.exposure).all()]
    totals = find_totals(rows.table, columns, others, cases, people, record) if columns else None
    if totals is None or not totals.over.any():
        return rows
    for name, before in rows.outcomes.items():
        part, unplaced = totals.over == 0, 0.0
        for pattern in sorted(np.unique(totals.over[~part]).tolist(), key=int.bit_count):
            outcomes[name], rest = _share_out(outcomes[name], totals, pattern, absent == 0)
            unplaced = max(unplaced, rest.sum())
        after = outcomes[name]
        rows.ledgers[name].leave_out("totals of other rows", before.tally(part) - after.tally(part))
        gained = round(np.nansum(after.low[part & after.own]) - np.nansum(before.low[part & after.own]), 6)
        if gained or after.apportioned.any():
            empty = f", of which {counted(after.apportioned.sum(), 'cell is', 'cells are')} empty or hidden"
            record.warn(
                file,
                f"The total rows of {name} hold {counted(gained, 'case')} more than their parts"
                f"{empty if after.apportioned.any() else ''}. The totals were used, and those cases shared among the "
                "parts as the study's rates would have it.",
            )
        if unplaced and not absent > 0:
            record.warn(
                file,
                f"The total rows of {name} hold {counted(unplaced, 'case')} for parts that have no row, and these are "
                "left out. To use the totals alone, choose them with `where`.",
            )
    return replace(rows, outcomes=outcomes).without(totals.over > 0, "totals of other rows")


def refuse_totals_among_cases(rows: Rows, source: CountsSource) -> None:
    """The rows of a line list are added up whatever they are, so none may be a total."""
    of_areas = ~totals_of_areas(rows.table, str(source.id))
    table, cases = rows.table.only(of_areas), np.nan_to_num(next(iter(rows.outcomes.values())).low[of_areas])
    columns = table.cells.columns
    for column in columns[~columns.duplicated(keep=False)].difference([str(source.id), *source.number_columns]):
        codes, labels = table.distinct(column)
        for level, label in enumerate(labels if len(labels) <= _MOST_LEVELS else []):
            if names_total(label) and 0.45 < cases[codes == level].sum() / max(cases.sum(), 1) < 0.56:
                raise InputError(
                    f"{table.where(codes == level, column)}: '{label}' looks like a total, which a line list would "
                    "add to its parts. Remove `line_list`, and name the column under `strata` or `sum_over`."
                )
