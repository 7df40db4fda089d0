"""Matching the rows of counts to the areas. A row that matches none is a total, or is left out with its reason."""

from dataclasses import replace
from itertools import takewhile

import numpy as np

from ratemap.arrays import Bools, Floats, Ints, sums_by
from ratemap.errors import InputError, counted, listing
from ratemap.ingest.options import CountsSource
from ratemap.ingest.table.keys import AreaKeys, read_area_keys
from ratemap.ingest.table.rows import Rows, cases_in
from ratemap.ingest.table.running import REPEATED, latest_rows
from ratemap.io.areas import Areas
from ratemap.io.ids import explain_unmatched, known_recodes, positions_of
from ratemap.io.record import Record
from ratemap.io.tables.totals import totals_of_areas

# A total may also hold cases of unknown residence, up to this share.
_MOST_UNPLACED = 0.1
_FEWEST_IN_A_SUM, _FEWEST_PARTS = 20, 5


def _sums_by_id(rows: Rows, codes: Ints, ids: int) -> Floats:
    """Low, high and people x ids, over all outcomes."""
    sums = np.zeros((3, ids))
    for one in rows.outcomes.values():
        for row, values in zip(sums, (one.low, one.high, one.exposure), strict=True):
            row += sums_by(codes[one.own], np.nan_to_num(values[one.own]), ids)
    return sums


def _is_sum(whole: Floats, parts: Floats, hinted: bool) -> bool:
    """Each is low, high and people. Without people or a hint in the id, the cases must agree exactly."""
    if parts[0] > whole[1] or whole[0] * (1 - _MOST_UNPLACED) > parts[1]:
        return False
    if whole[2] > 0 and parts[2] > 0:
        return bool(abs(whole[2] - parts[2]) <= 0.005 * whole[2])
    return bool(whole[0] > 0 and (hinted or (parts[0] == whole[0] >= _FEWEST_IN_A_SUM)))


def _sums_of_areas(rows: Rows, keys: AreaKeys, labelled: Bools, ids: list[str], record: Record) -> Bools:
    """The rows of an unmatched id that add up those of all other ids, or of the areas whose codes start as it does."""
    count, area = len(keys.texts), np.full(len(keys.texts), -1)
    area[keys.codes] = keys.area
    sums = _sums_by_id(rows, keys.codes, count)
    is_total = np.bincount(keys.codes, labelled, count) > 0
    spelt = np.array([ids[at] if at >= 0 else "" for at in area])
    for code in np.flatnonzero((area < 0) & ~is_total)[:500]:
        stem = keys.texts[code].zfill(len(ids[0]) if keys.texts[code].endswith("000") else 0)
        stem = stem[:-3] if stem.endswith("000") and len(stem) == 5 else stem.rstrip("0")
        inside = np.char.startswith(spelt, stem) & (area >= 0)
        is_total[code] = bool(stem) and inside.sum() > 1 and _is_sum(sums[:, code], sums[:, inside].sum(axis=1), True)
    for code in takewhile(lambda code: area[code] < 0, np.argsort(-sums[0])[:3]):
        others = ~is_total & (np.arange(count) != code)
        wholes = (others, others & (area >= 0))
        is_total[code] |= any(
            own.sum() > 1 and _is_sum(sums[:, code], sums[:, own].sum(axis=1), False) for own in wholes
        )
        if (
            is_total[code]
            and (beyond := round(sums[0, code] - sums[1, others].sum(), 6)) > 0
            and code == sums[0].argmax()
        ):
            record.warn(
                rows.table.file,
                f"The total '{keys.texts[code]}' holds {counted(beyond, 'case')} more than the other rows. They have "
                "no area, or lie in cells that are empty or absent, and are left out.",
            )
    return labelled | (is_total & (area < 0) & ~(np.bincount(keys.codes, labelled, count) > 0))[keys.codes]


def _report_unmatched(rows: Rows, keys: AreaKeys, lost: Bools, areas: Areas, drop: bool, record: Record) -> None:
    file, ids = rows.table.file, areas.frame["id"].tolist()
    unmatched = sorted({keys.texts[code] for code in np.unique(keys.codes[lost])})
    named = [text or "an empty id" for text in unmatched]
    opening = f"{counted(len(unmatched), 'id is', 'ids are')} not in {areas.table.file} ({listing(named, 20)})"
    if (keys.area < 0).all():
        raise InputError(f"{file}: no id matches: {opening}, whose ids are {listing(ids, 3)}. Check `id`.")
    reasons = explain_unmatched(unmatched, ids)
    cases = [
        cases_in(one.low[lost & one.own], one.high[lost & one.own]) + (f" of {name}" if len(rows.outcomes) > 1 else "")
        for name, one in rows.outcomes.items()
        if (one.high[lost & one.own] > 0).any()
    ]
    if not drop and (empty := np.array([not text for text in keys.texts])[keys.codes] & lost).any():
        raise InputError(
            f"{file}, {rows.table.lines(empty)}: the id is empty. Fill it in, or leave such rows out with "
            "`drop_unmatched: true`."
        )
    if not cases:
        record.note(file, f"{opening}, and left out; they have no cases.{reasons}")
    elif drop:
        record.warn(file, f"Left out {listing(cases)}: {opening}.{reasons}")
    else:
        recodes = known_recodes(unmatched, ids)
        without_rows = np.array(ids)[np.bincount(keys.area[keys.area >= 0], minlength=len(ids)) == 0]
        raise InputError(
            f"{file}: {opening}, with {listing(cases)}.{reasons}"
            + (f" Areas with no row: {listing(without_rows)}." if len(without_rows) else "")
            + (f" Move cases with `recode: {recodes}`" if recodes else " Correct the ids or `recode` them")
            + ", or leave unmatched cases out with `drop_unmatched: true`."
        )


def _without_the_whole(rows: Rows, keys: AreaKeys, areas: Areas, record: Record) -> tuple[Rows, AreaKeys]:
    """A plain table of areas may list the country beside its districts. On a map, its outline would show that."""
    sums = _sums_by_id(rows, keys.area, len(areas.frame))
    whole = int(sums[0].argmax())
    others = np.delete(sums, whole, axis=1)
    if (others[0] > 0).sum() < _FEWEST_PARTS or not _is_sum(sums[:, whole], others.sum(axis=1), False):
        return rows, keys
    record.warn(
        rows.table.file, f"The counts of {areas.frame['id'][whole]} are the sum of the other areas', so it is left out."
    )
    rows = rows.without(keys.area == whole, "totals of other rows")
    return replace(rows, whole_areas=[whole]), keys.only(keys.area != whole)


def _without_unmatched(rows: Rows, keys: AreaKeys, source: CountsSource, areas: Areas, record: Record) -> Rows:
    table, ids, column = rows.table, areas.frame["id"].tolist(), str(source.id)
    labelled = totals_of_areas(table, column) & (keys.area < 0)
    if labelled.all():
        raise InputError(f"{table.file}: the table has nothing but totals.")
    totals = labelled if source.line_list else _sums_of_areas(rows, keys, labelled, ids, record)
    if totals.any():
        record.repair(table.file, f"Left out totals ({table.lines(totals)}).")
    targets = [source.recode.get(text, text) for text in keys.texts]
    elsewhere = (positions_of(targets, areas.left_out) >= 0)[keys.codes] & (keys.area < 0) & ~totals
    lost = (keys.area < 0) & ~totals & ~elsewhere
    if elsewhere.any() and (keys.area < 0).all():
        raise InputError(f"{table.file}: no row is for an area that `where` chooses in {areas.table.file}.")
    earlier = (lost | elsewhere) & ~latest_rows(table, source) if source.cumulative else np.zeros(len(rows), bool)
    if (keys.area < 0).all():
        _report_unmatched(rows, keys, lost, areas, source.drop_unmatched, record)
    if (lost & ~earlier).any():
        with record.carrying_on():
            _report_unmatched(rows, keys, lost & ~earlier, areas, source.drop_unmatched, record)
    kept = np.ones(len(rows), bool)
    for reason, chosen in (
        ("totals of other rows", totals),
        (REPEATED, earlier),
        ("in areas outside the study", elsewhere),
        ("in no area of the map", lost),
    ):
        rows, kept = rows.without(chosen[kept], reason), kept & ~chosen
    return replace(rows, unmatched=sorted(keys.texts[code] for code in np.unique(keys.codes[lost])))


def match_areas(rows: Rows, source: CountsSource, areas: Areas, record: Record) -> tuple[Rows, AreaKeys]:
    keys = read_area_keys(rows.table, str(source.id), areas.frame["id"].tolist(), source.recode, record)
    if (keys.area < 0).any():
        rows, keys = _without_unmatched(rows, keys, source, areas, record), keys.only(keys.area >= 0)
    if areas.frame.crs is None and not source.line_list:
        return _without_the_whole(rows, keys, areas, record)
    return rows, keys
