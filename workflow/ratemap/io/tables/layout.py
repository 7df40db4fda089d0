"""Finding a table's header and body among titles, footnotes and empty rows."""

import re
import statistics
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ratemap.arrays import Bools
from ratemap.errors import InputError, counted
from ratemap.io.record import Record
from ratemap.io.table import Table, Wonder, as_text, heading_key

ROWS_SEARCHED = 200
_NOTE = re.compile(r"(data )?(sources?|notes?|footnotes?|caveats?|quelle|fuente)\b|[*#†‡©]|\[\w\]|\(\w\) ", re.I)


def best_header(rows: Sequence[Sequence[str]], wanted: Collection[str]) -> tuple[int, int]:
    """How many wanted names the likeliest header has, and its position."""
    keys = set(map(heading_key, wanted))
    hits = []
    for row in rows:
        hits.append(len(keys.intersection(map(heading_key, row))))
        if hits[-1] == len(keys) > 0:
            break
    if max(hits, default=0):
        return max(hits), hits.index(max(hits))
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    wide = [(len(row), count) for row, count in zip(rows, filled, strict=True) if count > 1]
    width, usual = (statistics.mode(sizes) for sizes in zip(*wide or [(1, 1)], strict=True))
    full = (number for number, row in enumerate(rows) if len(row) >= width and filled[number] >= 0.7 * usual)
    return 0, next(full, 0)


def _wonder_footer(lines: Sequence[str]) -> Wonder:
    text = "\n".join(lines)

    def switch(name: str) -> bool | None:
        found = re.search(rf"^{name}: (True|False)", text, re.M | re.I)
        return found[1].lower() == "true" if found else None

    def parameter(name: str) -> str:
        """It runs on until the next line that starts with a name and a colon."""
        found = re.search(rf"^(?:{name})[^:\n]*: (.*?)(?=^[\w/ -]+: |^---)", text, re.M | re.S)
        return found[1] if found else ""

    places = re.findall(r"\((\d{2}|\d{5})\)", parameter("States|Counties"))
    years = sorted(set(map(int, re.findall(r"\b(?:19|20)\d\d\b", parameter("Year")))))
    # Single months are not whole years.
    years = [] if re.search(r"[A-Z][a-z]{2,}\.?, \d{4}", parameter("Year")) else years
    span = None if parameter("Year") else re.search(r"(\d{4})-(\d{4})", parameter("Dataset"))
    dataset = range(int(span[1]), int(span[2]) + 1) if span else ()
    return Wonder(switch("Show Suppressed"), switch("Show Zero Values"), tuple(places), tuple(years), tuple(dataset))


def _without_wonder_notes(table: Table, record: Record) -> Table:
    names, notes = list(table.cells.columns), table.cells.iloc[:, 0]
    has_code = any(name.endswith(" Code") for name in names)
    if names[0] != "Notes":
        # A spreadsheet's user may have deleted the empty first column with the footer.
        is_wonder = {"County", "County Code"} <= set(names) and {"Crude Rate", "Age Adjusted Rate"} & set(names)
        return replace(table, wonder=Wonder()) if is_wonder else table
    rules = np.flatnonzero(notes == "---")
    end = rules[0] if len(rules) else len(notes)
    if not len(rules) and not has_code:
        return table
    body, totals = table.cells.iloc[:end], (notes.iloc[:end] == "Total").to_numpy()
    marked = f" and {counted(totals.sum(), 'Total row')}" if totals.any() else ""
    record.repair(table.file, f"Read as a CDC WONDER export, setting aside its footer{marked}.")
    wonder = replace(_wonder_footer(notes.iloc[end:].tolist()), totals=body[totals])
    return replace(table, cells=body[~totals], wonder=wonder)


def _is_data(table: Table, row: int, cells: list[str]) -> bool:
    """Whether a full row has a number, or its one cell is a value that its column has elsewhere."""
    filled = [at for at, cell in enumerate(cells) if cell]
    if len(filled) > 1:
        return any(re.fullmatch(r"-?\d[\d.,]*", cells[at]) for at in filled[1:])
    column = table.cells.iloc[:, filled[0]]
    return bool((column.iloc[: max(row - ROWS_SEARCHED // 4, row // 2)] == column.iloc[row]).any())


def _footnotes(table: Table, filled: np.ndarray, ragged: Bools) -> Bools:
    """The notes at the bottom. A lone word straight under the data may be an id, so it is not one."""
    notes, last = np.zeros(len(filled), bool), len(filled) - 1
    for row in range(last, max(last - ROWS_SEARCHED, -1), -1):
        cells = list(map(as_text, table.cells.iloc[row])) if filled[row] else []
        if not any(cells):
            continue
        first = next(filter(None, cells))
        sentence, apart = len(first.split()) > 2, row > 0 and not filled[row - 1]
        lone = filled[row] == 1 and table.cells.shape[1] > 1
        # A note with a delimiter in it falls into pieces, which are far fewer than a row's cells.
        pieces = ragged[row] and sentence and (apart or filled[row] < table.cells.shape[1] / 2)
        is_note = (
            (_NOTE.match(first) and (lone or ragged[row] or sentence))
            or (lone and (sentence or apart or ragged[row]))
            or pieces
        )
        if not is_note or (not ragged[row] and _is_data(table, row, cells)):
            break
        notes[row] = True
    return notes


def _told_apart(table: Table, above: Sequence[str]) -> Table:
    """A repeated heading takes the name above it, which spans to the next one, or else its number."""
    names, uses = list(table.cells.columns), Counter(table.cells.columns)
    spans = pd.Series(above, dtype="str").replace("", None).ffill().fillna("") if sum(map(bool, above)) > 1 else above
    full = [f"{group} {name}".strip() for group, name in zip(spans, names, strict=True)]
    unique = [
        name
        if uses[name] == 1
        else long
        if full.count(long) == 1 and long not in uses
        else f"{name} ({names[: at + 1].count(name)})"
        for at, (name, long) in enumerate(zip(names, full, strict=True))
    ]
    others = {own: [name, long] for own, name, long in zip(unique, names, full, strict=True) if {name, long} != {own}}
    return replace(table, cells=table.cells.set_axis(unique, axis=1), other_names=others)


def tidy(table: Table, above: Sequence[object], record: Record, ragged_lines: Collection[int] = ()) -> Table:
    """The rows under a header, without what is not data. Empty cells are "" here. `above` is the row before."""
    names = [as_text(name) for name in table.cells.columns]
    table = replace(table, cells=table.cells.set_axis(names, axis=1))
    table = _without_wonder_notes(table, record)
    cells = table.cells
    has_value = [(cells.iloc[:, column] != "").to_numpy(bool) for column in range(len(names))]
    filled = sum(has_value, np.zeros(len(cells), np.int16))
    ragged = cells.index.isin(ragged_lines) if ragged_lines else np.zeros(len(cells), bool)
    footnotes = _footnotes(table, filled, ragged)
    headers = np.ones(len(cells), bool)
    for column in [column for column, name in enumerate(names) if name][:2]:
        headers &= (cells.iloc[:, column] == names[column]).to_numpy(bool)
    if "GEO_ID" in names[:2] and len(cells):
        headers[0] |= cells.iloc[0, names.index("GEO_ID")] in ("Geography", "id")
    for rows, what in ((footnotes, "footnotes"), (headers, "further header rows"), (filled == 0, "empty rows")):
        if rows.any():
            record.repair(table.file, f"Left out {what} ({table.lines(rows)}).")
    if len(names) == 1 and (blank := (filled == 0) & (np.cumsum(filled[::-1])[::-1] > 0)).any():
        record.warn(
            table.file, f"If the empty rows ({table.lines(blank)}) are cases without an id, they are not counted."
        )
    body = (filled > 0) & ~footnotes & ~headers
    if (ragged & body).any():
        raise InputError(
            f"{table.file}, {table.lines(ragged & body)}: the number of cells differs from the header's "
            f"{len(names)}, so values may be under the wrong names. Look for a lost or stray "
            f"{table.delimiter!r} or quote; a value that holds {table.delimiter!r} needs quotes."
        )
    used = [column for column, name in enumerate(names) if name or (has_value[column] & body).any()]
    cells = cells.iloc[:, used].set_axis([names[column] or f"column {column + 1}" for column in used], axis=1)
    groups = [as_text(above[column]) if column < len(above) and (column or len(above) > 1) else "" for column in used]
    return _told_apart(replace(table, cells=cells), groups).only(body)


def note_title_rows(count: int, file: str, record: Record) -> None:
    if count:
        record.repair(file, f"Left out {counted(count, 'row')} above the header.")


def numbered(frame: pd.DataFrame, first: int = 1) -> pd.DataFrame:
    return frame.set_axis(pd.RangeIndex(first, first + len(frame)))
