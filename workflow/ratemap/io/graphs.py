"""Neighbour files: pairs in a table, GAL, and the graphs of GeoBUGS and INLA."""

import re
from collections.abc import Collection, Sequence
from itertools import islice

import numpy as np
import pandas as pd

from ratemap.arrays import Bools, Ints
from ratemap.errors import InputError, counted, listing
from ratemap.io.areas import ALL_IDS
from ratemap.io.files import decode
from ratemap.io.id_column import id_name
from ratemap.io.ids import explain_unmatched, positions_of
from ratemap.io.record import Record
from ratemap.io.sources import AreasSource, TableSource
from ratemap.io.table import Table, as_text, heading_key
from ratemap.io.tables.formats import unpack
from ratemap.io.tables.read import read_all_rows, read_table

_CLEARLY_NEARER = 0.7

Lists = list[tuple[str, list[str]]]


def _geobugs(text: str, file: str) -> Lists:
    vectors = {name: re.search(rf"\b{name}\s*=\s*c\(([\d\s,L]*)\)", text) for name in ("num", "adj")}
    counts, linked = (re.findall(r"\d+", found[1]) if found else [] for found in vectors.values())
    if not counts or sum(map(int, counts)) != len(linked):
        raise InputError(
            f"{file}: `num` adds up to {sum(map(int, counts)):,} neighbours, but `adj` has {len(linked):,}. "
            "Export the graph again."
        )
    stream = iter(linked)
    return [(str(number), list(islice(stream, int(count)))) for number, count in enumerate(counts, 1)]


def _records(lines: Sequence[list[str]], areas: int, file: str) -> Lists:
    """GAL and INLA files both run: an area, its number of neighbours, then those neighbours."""
    stream, lists = (word for line in lines for word in line), []
    for area in stream:
        count = next(stream, "")
        linked = list(islice(stream, int(count))) if count.isdecimal() else None
        if linked is None or len(linked) < int(count):
            raise InputError(f"{file}: the list of neighbours at '{area}' is not as long as its count. Correct it.")
        lists.append((area, linked))
    if len(lists) != areas:
        raise InputError(f"{file}: the first line promises {areas:,} areas, but {len(lists):,} follow.")
    return lists


def _match(texts: Sequence[str], ids: Sequence[str], file: str, areas_file: str) -> Ints:
    codes, distinct = pd.factorize(np.array(texts, object))
    positions = positions_of(distinct, ids)
    if unmatched := sorted(distinct[positions < 0]):
        raise InputError(
            f"{file}: {counted(len(unmatched), 'id is', 'ids are')} not in {areas_file} ({listing(unmatched)})."
            f"{explain_unmatched(unmatched, ids)} Use a neighbour file made for these areas."
        )
    return positions[codes].reshape(-1, 2)


def _by_column(pairs: list[str], column: str, areas: pd.DataFrame, source: AreasSource, record: Record) -> Ints | None:
    """For a file whose header names the map's column that it is keyed by; None if the map has no such column."""
    table, file = read_all_rows(source, Record()), str(source.neighbours.path)
    if not isinstance(source.id, str) or not table.has(column) or heading_key(column) == heading_key(source.id):
        return None
    own, keys = (table.cells[table.find(name, "neighbours", Record())].map(as_text) for name in (source.id, column))
    record.note(file, f"The graph is keyed by column '{column}' of {source.path}.")
    return _match(
        own.to_numpy()[_match(pairs, keys.tolist(), file, f"column '{column}' of {source.path}")].ravel().tolist(),
        areas["id"].tolist(),
        file,
        source.path,
    )


def _nearer(by_id: Ints, by_position: Ints, areas: pd.DataFrame, source: AreasSource, record: Record) -> Ints:
    """The keys could be ids or the numbers of rows. Neighbours lie near each other, which tells the two apart."""
    file = str(source.neighbours.path)
    if {*map(tuple, by_id.tolist())} == {*map(tuple, by_position.tolist())}:
        return by_id
    if getattr(areas, "crs", None) is not None:
        xy = areas.geometry.representative_point().get_coordinates().to_numpy()
        as_ids, as_rows = (np.hypot(*(xy[pairs[:, 0]] - xy[pairs[:, 1]]).T).mean() for pairs in (by_id, by_position))
        if as_rows < _CLEARLY_NEARER * as_ids:
            record.warn(file, f"The graph's keys were taken as rows of {source.path}: as ids they join distant areas.")
            return by_position
        if as_ids < _CLEARLY_NEARER * as_rows:
            return by_id
    record.warn(file, f"The graph's keys were taken as ids, but could also number the rows of {source.path}.")
    return by_id


def _from_lists(
    lists: Lists, key: str | None, by_position: bool, areas: pd.DataFrame, source: AreasSource, record: Record
) -> Ints:
    """`key` is the column that the file's header names."""
    file, ids = str(source.neighbours.path), areas["id"].tolist()
    heads = list(dict.fromkeys(area for area, _ in lists))
    pairs = [text for area, linked in lists for other in linked for text in (area, other)]
    if key and (found := _by_column(pairs, key, areas, source, record)) is not None:
        return found
    first = 0 if "0" in heads else 1
    numbers = [str(number) for number in range(first, first + len(heads))]
    names_id = key is not None and heading_key(key) == heading_key(id_name(source.id))
    if not by_position and (set(heads) != set(numbers) or (names_id and (positions_of(heads, ids) >= 0).all())):
        return _match(pairs, ids, file, source.path)
    are_ids = not by_position and (positions_of(heads, ids) >= 0).all()
    if len(heads) != len(ids) and not are_ids:
        raise InputError(f"{file}: the graph has {len(heads):,} areas, but {source.path} has {len(ids):,}.")
    rows = np.argsort(areas["row"].to_numpy())[_match(pairs, numbers, file, f"1 to {len(ids):,}")]
    if are_ids:
        return _nearer(_match(pairs, ids, file, source.path), rows, areas, source, record)
    record.note(file, f"The graph has positions, not ids; they were taken in the order of the rows of {source.path}.")
    return rows


def _gwt(lines: Sequence[list[str]]) -> Lists | None:
    """Each line of a GWT file is two areas and their distance or weight."""
    if not lines or not all(len(line) == 3 and re.fullmatch(r"[\d.e+-]+", line[2], re.I) for line in lines):
        return None
    return [(area, [other] if float(weight) else []) for area, other, weight in lines]


def _with_weight(table: Table, id_columns: Collection[str], record: Record) -> Bools:
    """A matrix in long form also has rows for the pairs that are not neighbours."""
    kept = np.ones(len(table.cells), bool)
    for column in table.cells.columns.difference(list(id_columns)):
        codes, texts = table.distinct(column)
        values = pd.to_numeric(
            pd.Series([{"true": 1, "false": 0}.get(text.lower(), text) for text in texts]), errors="coerce"
        )
        is_weight = re.fullmatch("w|wij|weights?|values?|adjacen(t|cy)|neighbou?rs?", column, re.I) or set(values) == {
            0,
            1,
        }
        if is_weight and (zero := (values == 0).to_numpy()[codes]).any():
            record.repair(table.file, f"Left out {counted(zero.sum(), 'pair')} with 0 in column '{column}'.")
            kept &= ~zero
    return kept


def _from_table(areas: pd.DataFrame, source: AreasSource, record: Record) -> Ints:
    file, ids, wanted = str(source.neighbours.path), areas["id"].tolist(), source.neighbours.columns or ()
    table = read_table(TableSource(path=file), record, wanted)
    texts = {}
    for column in [table.find(name, "neighbours.columns", record) for name in wanted] or table.cells.columns.unique():
        codes, distinct = table.distinct(table.find(column, "neighbours", record))
        if wanted or table.cells.shape[1] == 2 or (positions_of(distinct, ids)[codes] >= 0).mean() > 0.5:
            texts[column] = np.array(distinct, object)[codes]
    if len(texts) != 2:
        raise InputError(
            f"{file}: cannot tell which two of the columns {listing(table.cells.columns)} hold pairs of ids of "
            f"{source.path}. Name them with `columns: [a, b]`."
        )
    pairs = np.column_stack(list(texts.values()))[_with_weight(table, texts, record)]
    if not wanted and (positions_of(texts, ids) >= 0).all():
        record.repair(file, "The table has no header; its first row is a pair.")
        pairs = np.vstack([list(texts), pairs])
    # A row with one id names an island.
    return _match(pairs[(pairs != "").all(axis=1)].ravel().tolist(), ids, file, source.path)


def _read_pairs(areas: pd.DataFrame, source: AreasSource, record: Record) -> Ints:
    file = str(source.neighbours.path)
    kind, content = unpack(file)
    text = decode(content, file)[0] if kind == "text" else ""
    if re.search(r"\bnum\s*=\s*c\(", text):
        return _from_lists(_geobugs(text, file), None, True, areas, source, record)
    lines = [line.split() for line in text.splitlines() if line.strip() and not line.startswith("#")]
    if not lines or re.search("[,;]", "".join(lines[0])):
        return _from_table(areas, source, record)
    head, *body = lines
    if len(head) == 1 and head[0].isdecimal():
        # INLA has an area's neighbours on its line; GAL has them on the next.
        is_inla = all(len(line) > 1 and line[1] == str(len(line) - 2) for line in body)
        lists = (None if is_inla else _gwt(body)) or _records(body, int(head[0]), file)
        return _from_lists(lists, None, is_inla, areas, source, record)
    if len(head) > 2 and head[0] == "0" and head[1].isdecimal():
        lists = _gwt(body) or _records(body, int(head[1]), file)
        return _from_lists(lists, head[-1] if len(head) > 3 else None, False, areas, source, record)
    return _from_table(areas, source, record)


def read_links(areas: pd.DataFrame, source: AreasSource, record: Record) -> Ints | None:
    """Pairs of positions in `areas` from the neighbour file, if the study has one."""
    file = source.neighbours.path
    if file is None:
        return None
    if every := areas.attrs.get(ALL_IDS):
        whole = pd.DataFrame({"id": every, "row": range(len(every))})
        pairs = pd.Index(areas["id"]).get_indexer(every)[_read_pairs(whole, source, record)]
        pairs = np.unique(pairs[(pairs >= 0).all(axis=1)], axis=0)
    else:
        pairs = np.unique(_read_pairs(areas, source, record), axis=0)
    loops = pairs[:, 0] == pairs[:, 1]
    if loops.any():
        record.repair(file, f"Dropped {counted(loops.sum(), 'link')} from an area to itself.")
    pairs = pairs[~loops]
    if not len(pairs):
        record.warn(file, "The file has no pair of areas, so no area has neighbours.")
    one_way = ~np.isin(pairs @ [len(areas), 1], pairs @ [1, len(areas)])
    if one_way.any():
        examples = listing((" to ".join(pair) for pair in areas["id"].to_numpy()[pairs[one_way]]), 3)
        record.repair(file, f"Mirrored {counted(one_way.sum(), 'link')} given one way only ({examples}).")
    return pairs
