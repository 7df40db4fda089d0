"""Matching rows to areas. A row that matches none is a total, or is left out with its reason."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from ratemap.arrays import Bools, Floats, Ints
from ratemap.errors import InputError, listing, pluralise
from ratemap.ingest.table.ledger import OUTSIDE_STUDY, REPEATED, TOTALS, UNMATCHED
from ratemap.ingest.table.rows import Rows, describe_cases
from ratemap.io.ids import explain_unmatched, known_recodes, positions_of
from ratemap.io.inputs.areas import Areas
from ratemap.io.record import Record
from ratemap.io.table import Table
from ratemap.io.tables.totals import area_total_rows

# A total may also hold cases of unknown residence, up to this proportion.
_MAX_UNPLACED = 0.1
# Without populations or a hint in the id, an exact sum of fewer cases could be a coincidence.
_MIN_CASES = 20
# An area of the study is taken as a total only if at least so many others have cases.
_MIN_PARTS = 5


class AreaKeys(NamedTuple):
    """The area of each row of a table."""

    area: Ints
    """Each row's position among the study's areas after recoding, or -1."""
    original_id: Ints
    """A number for each row's id before recoding. Different spellings of one area's id get the same number."""
    codes: Ints
    """Each row's position in `texts`."""
    texts: list[str]
    """The distinct ids, as the table spells them."""
    ids: Sequence[str]
    """The ids of the study's areas."""

    def subset(self, kept: Bools) -> "AreaKeys":
        """Return the keys of the rows that are `kept`."""
        if kept.all():
            return self
        return self._replace(area=self.area[kept], original_id=self.original_id[kept], codes=self.codes[kept])

    def ids_of(self, selected: Bools, empty_as: str = "") -> list[str]:
        """Return the distinct ids of the selected rows in sorted order, with `empty_as` for an empty one."""
        return sorted({self.texts[code] or empty_as for code in np.unique(self.codes[selected])})


class MatchingRules(NamedTuple):
    """How the rows of a table of counts are matched to areas."""

    recode: Mapping[str, str]
    drop_unmatched: bool
    find_sums: bool
    """Whether rows may be recognised as totals by their numbers. Those of a line list may not."""
    final_rows: Callable[[Rows], Bools] | None
    """For running totals, a function that marks the rows of the last period."""


def read_area_keys(
    table: Table, column: str, ids: Sequence[str], recode: Mapping[str, str], record: Record
) -> AreaKeys:
    """Match a column of ids to the study's `ids`, allowing for other spellings and applying `recode`."""
    codes, texts = table.distinct(column)
    matched = positions_of(texts, ids)
    matches = [(text, ids[position]) for text, position in zip(texts, matched.tolist(), strict=True) if position >= 0]
    if respelt := [(text, area_id) for text, area_id in matches if text != area_id]:
        example = "'{}' as '{}'".format(*min(respelt))
        record.repair(table.file, f"Matched {pluralise(len(respelt), 'id')} spelt another way, such as {example}.")
    targets = positions_of(recode.values(), ids)
    if (targets < 0).any():
        unknown = np.array(list(recode.values()))[targets < 0]
        raise InputError(f"{table.file}: `recode` leads to {listing(unknown)}, which no area has. Correct the config.")
    rule = positions_of(texts, list(recode))
    area = matched.copy()
    area[rule >= 0] = targets[rule[rule >= 0]]
    if moves := sorted(f"{texts[code]} to {ids[area[code]]}" for code in np.flatnonzero(rule >= 0)):
        record.repair(table.file, f"Recoded {listing(moves, 20)}.")
    original_id = np.where(matched >= 0, matched, len(ids) + np.arange(len(texts)))
    return AreaKeys(area[codes], original_id[codes], codes, texts, ids)


def _sums_by_id(rows: Rows, codes: Ints, id_count: int) -> Floats:
    """Return each id's least count, greatest count and exposure over all outcomes, as 3 x ids."""
    sums = np.zeros((3, id_count))
    for amounts in rows.outcomes.values():
        sums += [amounts.sums_by(codes, values, id_count) for values in (amounts.low, amounts.high, amounts.exposure)]
    return sums


def _is_sum(sums: Floats, total: int, parts: Bools, hinted: bool = False) -> bool:
    """Return whether one id of `_sums_by_id` is the sum of several others.

    Without exposures, and unless the id itself hints that it is a total, the cases must agree exactly.
    """
    total_low, total_high, total_exposure = sums[:, total]
    parts_low, parts_high, parts_exposure = sums[:, parts].sum(axis=1)
    if parts.sum() < 2 or parts_low > total_high or total_low * (1 - _MAX_UNPLACED) > parts_high:
        return False
    if total_exposure > 0 and parts_exposure > 0:
        return bool(abs(total_exposure - parts_exposure) <= 0.005 * total_exposure)
    return bool(total_low > 0 and (hinted or (parts_low == total_low >= _MIN_CASES)))


def _sums_of_areas(rows: Rows, keys: AreaKeys, labelled: Bools, record: Record) -> Bools:
    """Return the rows of unmatched ids that add up all other ids, or the areas whose codes start as theirs do.

    `labelled` marks the rows that are already known to be totals, by their labels.
    """
    id_count = len(keys.texts)
    area = np.full(id_count, -1)
    area[keys.codes] = keys.area
    sums = _sums_by_id(rows, keys.codes, id_count)
    is_labelled = np.bincount(keys.codes, labelled, id_count) > 0
    is_total = is_labelled.copy()
    area_ids = np.array([keys.ids[position] if position >= 0 else "" for position in area])
    for code in np.flatnonzero((area < 0) & ~is_total)[:500]:
        # A US state's total has a code such as 01000, which may have lost its first zero.
        prefix = keys.texts[code].zfill(len(keys.ids[0]) if keys.texts[code].endswith("000") else 0)
        prefix = prefix[:-3] if prefix.endswith("000") and len(prefix) == 5 else prefix.rstrip("0")
        is_total[code] = bool(prefix) and _is_sum(sums, code, np.char.startswith(area_ids, prefix), hinted=True)
    low, high, _ = sums
    for code in takewhile(lambda code: area[code] < 0, np.argsort(-low)[:3]):
        others = ~is_total & (np.arange(id_count) != code)
        is_total[code] |= _is_sum(sums, code, others) or _is_sum(sums, code, others & (area >= 0))
        excess = round(low[code] - high[others].sum(), 6)
        if is_total[code] and excess > 0 and code == low.argmax():
            record.warn(
                rows.table.file,
                f"The total '{keys.texts[code]}' holds {pluralise(excess, 'case')} more than the other rows. They have "
                "no area, or lie in cells that are empty or absent, and are left out.",
            )
    return (is_total & ~is_labelled)[keys.codes]


def _report_unmatched(
    rows: Rows, keys: AreaKeys, unmatched: Bools, areas: Areas, rules: MatchingRules, record: Record
) -> None:
    """Note the rows that match no area, or raise an InputError if they have cases that may not be dropped."""
    file = rows.table.file
    texts = keys.ids_of(unmatched)
    names = [text or "an empty id" for text in texts]
    opening = f"{pluralise(len(texts), 'id is', 'ids are')} not in {areas.table.file} ({listing(names, 20)})"
    if (keys.area < 0).all():
        raise InputError(f"{file}: no id matches: {opening}, whose ids are {listing(keys.ids, 3)}. Check `id`.")
    if not rules.drop_unmatched:
        cause = "the id is empty. Fill it in, or leave such rows out with `drop_unmatched: true`."
        rows.table.refuse(rows.table.is_empty(rows.keys.id) & unmatched, None, cause)
    reasons = explain_unmatched(texts, keys.ids)
    cases = []
    for name, amounts in rows.outcomes.items():
        low, high = (bound[unmatched & amounts.in_outcome] for bound in (amounts.low, amounts.high))
        if (high > 0).any():
            cases.append(describe_cases(low, high) + (f" of {name}" if len(rows.outcomes) > 1 else ""))
    if not cases:
        record.note(file, f"{opening}, and left out; they have no cases.{reasons}")
    elif rules.drop_unmatched:
        record.warn(file, f"Left out {listing(cases)}: {opening}.{reasons}")
    else:
        recodes = known_recodes(texts, keys.ids)
        without_rows = np.delete(np.array(keys.ids), keys.area[keys.area >= 0])
        raise InputError(
            f"{file}: {opening}, with {listing(cases)}.{reasons}"
            + (f" Areas with no row: {listing(without_rows)}." if len(without_rows) else "")
            + (f" Move cases with `recode: {recodes}`" if recodes else " Correct the ids or `recode` them")
            + ", or leave unmatched cases out with `drop_unmatched: true`."
        )


def _drop_unmatched(rows: Rows, keys: AreaKeys, areas: Areas, rules: MatchingRules, record: Record) -> Rows:
    """Return the rows that match an area, and enter each of the others in the ledgers with its reason."""
    table = rows.table
    no_area = keys.area < 0
    totals = area_total_rows(table, rows.keys.id) & no_area
    if totals.all():
        raise InputError(f"{table.file}: the table has nothing but totals.")
    if rules.find_sums:
        totals |= _sums_of_areas(rows, keys, totals, record)
    if totals.any():
        record.repair(table.file, f"Left out totals ({table.describe_rows(totals)}).")
    recoded = [rules.recode.get(text, text) for text in keys.texts]
    outside = (positions_of(recoded, areas.excluded_ids) >= 0)[keys.codes] & no_area & ~totals
    unmatched = no_area & ~totals & ~outside
    if outside.any() and no_area.all():
        raise InputError(f"{table.file}: no row is for an area that `where` chooses in {areas.table.file}.")
    # Of running totals that are left out, only the last holds cases that no other row repeats.
    repeated = (unmatched | outside) & ~rules.final_rows(rows) if rules.final_rows else np.zeros(len(rows), bool)
    if no_area.all():
        _report_unmatched(rows, keys, unmatched, areas, rules, record)
    if (unmatched & ~repeated).any():
        with record.collect_problems():
            _report_unmatched(rows, keys, unmatched & ~repeated, areas, rules, record)
    kept = np.ones(len(rows), bool)
    for reason, dropped in {TOTALS: totals, REPEATED: repeated, OUTSIDE_STUDY: outside, UNMATCHED: unmatched}.items():
        rows = rows.without(dropped[kept], reason)
        kept &= ~dropped
    return replace(rows, unmatched_ids=keys.ids_of(unmatched))


def match_areas(rows: Rows, areas: Areas, rules: MatchingRules, record: Record) -> tuple[Rows, AreaKeys]:
    """Return the rows that belong to the study's areas, and the area of each.

    An area whose counts are the sum of all the others', such as a country among its districts, is left out.
    """
    ids = areas.frame["id"].tolist()
    keys = read_area_keys(rows.table, rows.keys.id, ids, rules.recode, record)
    if (keys.area < 0).any():
        rows = _drop_unmatched(rows, keys, areas, rules, record)
        keys = keys.subset(keys.area >= 0)
    # On a map, an area that covers the others has already been recognised by its outline.
    if areas.frame.crs is not None or not rules.find_sums:
        return rows, keys
    sums = _sums_by_id(rows, keys.area, len(ids))
    largest = int(sums[0].argmax())
    others = np.arange(len(ids)) != largest
    if (sums[0, others] > 0).sum() < _MIN_PARTS or not _is_sum(sums, largest, others):
        return rows, keys
    record.warn(rows.table.file, f"The counts of {ids[largest]} are the sum of the other areas', so it is left out.")
    rows = rows.without(keys.area == largest, TOTALS)
    return replace(rows, total_areas=[largest]), keys.subset(keys.area != largest)
