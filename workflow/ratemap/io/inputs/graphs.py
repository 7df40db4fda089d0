"""Reading neighbour files: a table of pairs, GAL, GWT, and the graph files of GeoBUGS and INLA."""

import re
from collections.abc import Collection, Sequence
from itertools import islice

import numpy as np
import pandas as pd

from ratemap.arrays import Bools, Ints
from ratemap.errors import InputError, listing, pluralise
from ratemap.io.files import decode
from ratemap.io.id_column import id_name
from ratemap.io.ids import explain_unmatched, positions_of
from ratemap.io.inputs.areas import ALL_IDS
from ratemap.io.record import Record
from ratemap.io.sources import AreasSource, TableSource
from ratemap.io.table import Table, heading_key
from ratemap.io.tables.formats import unpack
from ratemap.io.tables.read import read_all_rows, read_table

# One reading of a graph's keys is preferred if its links are on average shorter than the other's by this factor.
_CLEARLY_SHORTER = 0.7
_WEIGHT_COLUMN = re.compile("w|wij|weights?|values?|adjacen(t|cy)|neighbou?rs?", re.I)

AdjacencyLists = list[tuple[str, list[str]]]
"""Each area's key, with the keys of its neighbours."""


def _parse_geobugs(text: str, file: str) -> AdjacencyLists:
    """Parse `num`, each area's number of neighbours, and `adj`, all those neighbours in turn."""
    vectors = [re.search(rf"\b{name}\s*=\s*c\(([\d\s,L]*)\)", text) for name in ("num", "adj")]
    degrees, neighbours = (re.findall(r"\d+", match[1]) if match else [] for match in vectors)
    if not degrees or sum(map(int, degrees)) != len(neighbours):
        raise InputError(
            f"{file}: `num` adds up to {sum(map(int, degrees)):,} neighbours, but `adj` has {len(neighbours):,}. "
            "Export the graph again."
        )
    stream = iter(neighbours)
    return [(str(number), list(islice(stream, int(degree)))) for number, degree in enumerate(degrees, 1)]


def _parse_gal(lines: Sequence[list[str]], area_count: int, file: str) -> AdjacencyLists:
    """Parse the body of a GAL or INLA file: an area, its number of neighbours, and then those neighbours."""
    stream = (word for line in lines for word in line)
    adjacency = []
    for area in stream:
        degree = next(stream, "")
        neighbours = list(islice(stream, int(degree))) if degree.isdecimal() else None
        if neighbours is None or len(neighbours) < int(degree):
            raise InputError(f"{file}: the list of neighbours at '{area}' is not as long as its count. Correct it.")
        adjacency.append((area, neighbours))
    if len(adjacency) != area_count:
        raise InputError(f"{file}: the first line promises {area_count:,} areas, but {len(adjacency):,} follow.")
    return adjacency


def _parse_gwt(lines: Sequence[list[str]]) -> AdjacencyLists | None:
    """Parse the body of a GWT file, whose lines have two areas and a distance or weight. Return None if it is not."""
    if not lines or not all(len(line) == 3 and re.fullmatch(r"[\d.e+-]+", line[2], re.I) for line in lines):
        return None
    return [(area, [neighbour] if float(weight) else []) for area, neighbour, weight in lines]


def _match_pairs(ends: Sequence[str], ids: Sequence[str], file: str, areas_file: str) -> Ints:
    """Return links x 2 positions among the `ids`, for keys that give the two ends of each link in turn."""
    codes, distinct = pd.factorize(np.array(ends, object))
    positions = positions_of(distinct, ids)
    if unmatched := sorted(distinct[positions < 0]):
        raise InputError(
            f"{file}: {pluralise(len(unmatched), 'id is', 'ids are')} not in {areas_file} ({listing(unmatched)})."
            f"{explain_unmatched(unmatched, ids)} Use a neighbour file made for these areas."
        )
    return positions[codes].reshape(-1, 2)


def _pairs_by_column(ends: list[str], column: str, ids: list[str], source: AreasSource, record: Record) -> Ints | None:
    """Return the links of a graph that is keyed by a column of the map. Return None if that is absent, or is the id."""
    table = read_all_rows(source, Record())
    if not isinstance(source.id, str) or not table.has(column) or heading_key(column) == heading_key(source.id):
        return None
    file = str(source.neighbours.path)
    row_ids, row_keys = (table.texts(table.find(name, "neighbours", Record())) for name in (source.id, column))
    record.note(file, f"The graph is keyed by column '{column}' of {source.path}.")
    rows = _match_pairs(ends, row_keys.tolist(), file, f"column '{column}' of {source.path}")
    return _match_pairs(row_ids[rows].ravel().tolist(), ids, file, source.path)


def _shorter_links(by_id: Ints, by_row: Ints, areas: pd.DataFrame, source: AreasSource, record: Record) -> Ints:
    """Choose between reading a graph's keys as ids and as row numbers, given that neighbours lie near each other."""
    file = str(source.neighbours.path)
    if {*map(tuple, by_id.tolist())} == {*map(tuple, by_row.tolist())}:
        return by_id
    if getattr(areas, "crs", None) is not None:
        xy = areas.geometry.representative_point().get_coordinates().to_numpy()
        id_length, row_length = (np.hypot(*(xy[pairs[:, 0]] - xy[pairs[:, 1]]).T).mean() for pairs in (by_id, by_row))
        if row_length < _CLEARLY_SHORTER * id_length:
            record.warn(file, f"The graph's keys were taken as rows of {source.path}: as ids they join distant areas.")
            return by_row
        if id_length < _CLEARLY_SHORTER * row_length:
            return by_id
    record.warn(file, f"The graph's keys were taken as ids, but could also number the rows of {source.path}.")
    return by_id


def _pairs_from_lists(
    lists: AdjacencyLists, column: str | None, by_row: bool, areas: pd.DataFrame, source: AreasSource, record: Record
) -> Ints:
    """Return the links of adjacency lists, whose keys may be ids, another column of the map, or row numbers.

    `column` is the one that the file's header names, and `by_row` says that the format always numbers rows.
    """
    file = str(source.neighbours.path)
    ids = areas["id"].tolist()
    keys = list(dict.fromkeys(area for area, _ in lists))
    ends = [end for area, neighbours in lists for neighbour in neighbours for end in (area, neighbour)]
    if column and (pairs := _pairs_by_column(ends, column, ids, source, record)) is not None:
        return pairs
    first = 0 if "0" in keys else 1
    row_numbers = [str(number) for number in range(first, first + len(keys))]
    could_be_ids = not by_row and (positions_of(keys, ids) >= 0).all()
    header_names_id = column is not None and heading_key(column) == heading_key(id_name(source.id))
    if (not by_row and set(keys) != set(row_numbers)) or (could_be_ids and header_names_id):
        return _match_pairs(ends, ids, file, source.path)
    if len(keys) != len(ids) and not could_be_ids:
        raise InputError(f"{file}: the graph has {len(keys):,} areas, but {source.path} has {len(ids):,}.")
    pairs = np.argsort(areas["row"].to_numpy())[_match_pairs(ends, row_numbers, file, f"1 to {len(ids):,}")]
    if could_be_ids:
        return _shorter_links(_match_pairs(ends, ids, file, source.path), pairs, areas, source, record)
    record.note(file, f"The graph has positions, not ids; they were taken in the order of the rows of {source.path}.")
    return pairs


def _rows_with_weight(table: Table, id_columns: Collection[str], record: Record) -> Bools:
    """Return the rows whose weight is not 0, since a matrix in long form also lists pairs that are not neighbours."""
    kept = np.ones(len(table.cells), bool)
    for column in table.cells.columns.difference(list(id_columns)):
        codes, texts = table.distinct(column)
        cells = pd.Series([{"true": 1, "false": 0}.get(text.lower(), text) for text in texts])
        weights = pd.to_numeric(cells, errors="coerce")
        zero = (weights == 0).to_numpy()[codes]
        if zero.any() and (_WEIGHT_COLUMN.fullmatch(column) or set(weights) == {0, 1}):
            record.repair(table.file, f"Left out {pluralise(zero.sum(), 'pair')} with 0 in column '{column}'.")
            kept &= ~zero
    return kept


def _pairs_from_table(ids: list[str], source: AreasSource, record: Record) -> Ints:
    """Return the links in a table of pairs. Unless the config names its two columns, they are those of mostly ids."""
    file = str(source.neighbours.path)
    wanted = source.neighbours.columns or ()
    table = read_table(TableSource(path=file), record, wanted)
    id_columns = {}
    for column in [table.find(name, "neighbours.columns", record) for name in wanted] or table.cells.columns.unique():
        codes, distinct = table.distinct(table.find(column, "neighbours", record))
        if wanted or table.cells.shape[1] == 2 or (positions_of(distinct, ids)[codes] >= 0).mean() > 0.5:
            id_columns[column] = np.array(distinct, object)[codes]
    if len(id_columns) != 2:
        raise InputError(
            f"{file}: cannot tell which two of the columns {listing(table.cells.columns)} hold pairs of ids of "
            f"{source.path}. Name them with `columns: [a, b]`."
        )
    pairs = np.column_stack(list(id_columns.values()))[_rows_with_weight(table, id_columns, record)]
    if not wanted and (positions_of(id_columns, ids) >= 0).all():
        record.repair(file, "The table has no header; its first row is a pair.")
        pairs = np.vstack([list(id_columns), pairs])
    # A row with one id names an island.
    return _match_pairs(pairs[(pairs != "").all(axis=1)].ravel().tolist(), ids, file, source.path)


def _read_pairs(areas: pd.DataFrame, source: AreasSource, record: Record) -> Ints:
    """Return the links in the neighbour file as positions in `areas`, telling its format from its content."""
    file = str(source.neighbours.path)
    kind, content = unpack(file)
    text = decode(content, file)[0] if kind == "text" else ""
    if re.search(r"\bnum\s*=\s*c\(", text):
        return _pairs_from_lists(_parse_geobugs(text, file), None, True, areas, source, record)
    lines = [line.split() for line in text.splitlines() if line.strip() and not line.startswith("#")]
    header, *body = lines or [[]]
    if len(header) == 1 and header[0].isdecimal():
        # INLA has an area's neighbours on its line; GAL has them on the next.
        is_inla = all(len(line) > 1 and line[1] == str(len(line) - 2) for line in body)
        adjacency = (None if is_inla else _parse_gwt(body)) or _parse_gal(body, int(header[0]), file)
        return _pairs_from_lists(adjacency, None, is_inla, areas, source, record)
    if len(header) > 2 and header[0] == "0" and header[1].isdecimal() and not re.search("[,;]", "".join(header)):
        adjacency = _parse_gwt(body) or _parse_gal(body, int(header[1]), file)
        return _pairs_from_lists(adjacency, header[-1] if len(header) > 3 else None, False, areas, source, record)
    return _pairs_from_table(areas["id"].tolist(), source, record)


def read_links(areas: pd.DataFrame, source: AreasSource, record: Record) -> Ints | None:
    """Return the neighbour file's links as pairs of positions in `areas` (links x 2), or None if there is no file.

    Self-links and links to areas outside the study are dropped. A link may appear in one direction or in both, and
    `build_geography` makes them symmetric.
    """
    file = source.neighbours.path
    if file is None:
        return None
    if all_ids := areas.attrs.get(ALL_IDS):
        whole_map = pd.DataFrame({"id": all_ids, "row": range(len(all_ids))})
        pairs = pd.Index(areas["id"]).get_indexer(all_ids)[_read_pairs(whole_map, source, record)]
    else:
        pairs = _read_pairs(areas, source, record)
    pairs = np.unique(pairs[(pairs >= 0).all(axis=1)], axis=0)
    loops = pairs[:, 0] == pairs[:, 1]
    if loops.any():
        record.repair(file, f"Dropped {pluralise(loops.sum(), 'link')} from an area to itself.")
    pairs = pairs[~loops]
    if not len(pairs):
        record.warn(file, "The file has no pair of areas, so no area has neighbours.")
    one_way = ~np.isin(pairs @ [len(areas), 1], pairs @ [1, len(areas)])
    if one_way.any():
        examples = listing((" to ".join(pair) for pair in areas["id"].to_numpy()[pairs[one_way]]), 3)
        record.repair(file, f"Mirrored {pluralise(one_way.sum(), 'link')} given one way only ({examples}).")
    return pairs
