"""Finding a table's header and body among titles, footnotes and empty rows."""

import re
import statistics
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ratemap.arrays import Bools
from ratemap.errors import pluralise
from ratemap.io.record import Record
from ratemap.io.table import Table, WonderFooter, as_text, heading_key

ROWS_SEARCHED = 200
_NOTE = re.compile(r"(data )?(sources?|notes?|footnotes?|caveats?|quelle|fuente)\b|[*#†‡©]|\[\w\]|\(\w\) ", re.I)


def best_header(rows: Sequence[Sequence[str]], wanted: Collection[str]) -> tuple[int, int]:
    """Return how many of the `wanted` names the likeliest header row has, and its position.

    If no row has any, the header is the first row that is as wide as most, and nearly as full.
    """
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


def _parse_wonder_footer(lines: Sequence[str]) -> WonderFooter:
    """Return the settings of the query that a CDC WONDER export lists in its footer."""
    text = "\n".join(lines)

    def switch(name: str) -> bool | None:
        """Return the value of a True or False setting in the footer, or None if it is not listed."""
        match = re.search(rf"^{name}: (True|False)", text, re.M | re.I)
        return match[1].lower() == "true" if match else None

    def parameter(name: str) -> str:
        """Return a parameter's value, which runs on until the next line that starts with a name and a colon."""
        match = re.search(rf"^(?:{name})[^:\n]*: (.*?)(?=^[\w/ -]+: |^---)", text, re.M | re.S)
        return match[1] if match else ""

    places = re.findall(r"\((\d{2}|\d{5})\)", parameter("States|Counties"))
    years = sorted(set(map(int, re.findall(r"\b(?:19|20)\d\d\b", parameter("Year")))))
    # Single months are not whole years.
    years = [] if re.search(r"[A-Z][a-z]{2,}\.?, \d{4}", parameter("Year")) else years
    span = None if parameter("Year") else re.search(r"(\d{4})-(\d{4})", parameter("Dataset"))
    dataset = range(int(span[1]), int(span[2]) + 1) if span else ()
    shows_suppressed, shows_zeros = map(switch, ("Show Suppressed", "Show Zero Values"))
    return WonderFooter(shows_suppressed, shows_zeros, tuple(places), tuple(years), tuple(dataset))


def _without_wonder_notes(table: Table, record: Record) -> Table:
    """Return a CDC WONDER export with its footer and total rows moved to `wonder`, and any other table unchanged."""
    names = list(table.cells.columns)
    if names[0] != "Notes":
        # A spreadsheet's user may have deleted the empty first column with the footer.
        is_wonder = {"County", "County Code"} <= set(names) and {"Crude Rate", "Age Adjusted Rate"} & set(names)
        return replace(table, wonder=WonderFooter()) if is_wonder else table
    notes = table.cells.iloc[:, 0]
    separators = np.flatnonzero(notes == "---")
    end = separators[0] if len(separators) else len(notes)
    if not len(separators) and not any(name.endswith(" Code") for name in names):
        return table
    body = table.cells.iloc[:end]
    totals = (notes.iloc[:end] == "Total").to_numpy()
    marked = f" and {pluralise(totals.sum(), 'Total row')}" if totals.any() else ""
    record.repair(table.file, f"Read as a CDC WONDER export, setting aside its footer{marked}.")
    wonder = replace(_parse_wonder_footer(notes.iloc[end:].tolist()), totals=body[totals])
    return replace(table, cells=body[~totals], wonder=wonder)


def _is_data(table: Table, row: int, cells: list[str]) -> bool:
    """Return whether a row has a number after its first filled cell, or its one cell also occurs higher up."""
    filled = [index for index, cell in enumerate(cells) if cell]
    if len(filled) > 1:
        return any(re.fullmatch(r"-?\d[\d.,]*", cells[index]) for index in filled[1:])
    column = table.cells.iloc[:, filled[0]]
    return bool((column.iloc[: max(row - ROWS_SEARCHED // 4, row // 2)] == column.iloc[row]).any())


def _footnotes(table: Table, filled: np.ndarray, ragged: Bools) -> Bools:
    """Return a mask of the notes at the bottom. `filled` is each row's number of cells that are not empty.

    A lone word straight under the data may be an id, so it is not taken for a note.
    """
    notes = np.zeros(len(filled), bool)
    for row in reversed(range(len(filled))[-ROWS_SEARCHED:]):
        cells = list(map(as_text, table.cells.iloc[row])) if filled[row] else []
        if not any(cells):
            continue
        first = next(filter(None, cells))
        is_sentence = len(first.split()) > 2
        after_gap = row > 0 and not filled[row - 1]
        lone = filled[row] == 1 and table.cells.shape[1] > 1
        labelled = _NOTE.match(first) and (lone or ragged[row] or is_sentence)
        # A note with a delimiter in it splits into fragments, which are far fewer than a row's cells.
        fragmented = ragged[row] and is_sentence and (after_gap or filled[row] < table.cells.shape[1] / 2)
        is_note = labelled or fragmented or (lone and (is_sentence or after_gap or ragged[row]))
        if not is_note or (not ragged[row] and _is_data(table, row, cells)):
            break
        notes[row] = True
    return notes


def _with_unique_headings(table: Table, above: Sequence[str]) -> Table:
    """Rename each repeated heading by the label above it, which spans up to the next label, or else by its number."""
    names = list(table.cells.columns)
    uses = Counter(names)
    labels = pd.Series(above, dtype="str").replace("", None).ffill().fillna("") if sum(map(bool, above)) > 1 else above
    full_names = [f"{label} {name}".strip() for label, name in zip(labels, names, strict=True)]
    headings = names.copy()
    other_names = {}
    for index, (name, full_name) in enumerate(zip(names, full_names, strict=True)):
        if uses[name] > 1:
            is_unique = full_names.count(full_name) == 1 and full_name not in uses
            headings[index] = full_name if is_unique else f"{name} ({names[: index + 1].count(name)})"
        if {name, full_name} != {headings[index]}:
            other_names[headings[index]] = [name, full_name]
    return replace(table, cells=table.cells.set_axis(headings, axis=1), other_names=other_names)


def table_body(table: Table, above: Sequence[object], record: Record, ragged_lines: Collection[int] = ()) -> Table:
    """Return the data rows under a header, without footnotes, repeated headers, or empty rows and columns.

    Empty cells must be empty strings. `above` is the row before the header, which may label groups of columns.
    `ragged_lines` are those whose number of cells does not fit the header; one among the data raises an InputError.
    """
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
        # The US Census Bureau's downloads have a second header, of labels.
        headers[0] |= cells.iloc[0, names.index("GEO_ID")] in ("Geography", "id")
    for rows, what in ((footnotes, "footnotes"), (headers, "further header rows"), (filled == 0, "empty rows")):
        if rows.any():
            record.repair(table.file, f"Left out {what} ({table.describe_rows(rows)}).")
    if len(names) == 1 and (blank := (filled == 0) & (np.cumsum(filled[::-1])[::-1] > 0)).any():
        lines = table.describe_rows(blank)
        record.warn(table.file, f"If the empty rows ({lines}) are cases without an id, they are not counted.")
    body = (filled > 0) & ~footnotes & ~headers
    cause = f"the number of cells differs from the header's {len(names)}, so values may be under the wrong names."
    cure = f"Look for a lost or stray {table.delimiter!r} or quote; a value that holds {table.delimiter!r} needs quotes"
    table.refuse(ragged & body, None, f"{cause} {cure}.")
    used = [column for column, name in enumerate(names) if name or (has_value[column] & body).any()]
    cells = cells.iloc[:, used].set_axis([names[column] or f"column {column + 1}" for column in used], axis=1)
    groups = [as_text(above[column]) if column < len(above) and (column or len(above) > 1) else "" for column in used]
    return _with_unique_headings(replace(table, cells=cells), groups).subset(body)


def note_title_rows(count: int, file: str, record: Record) -> None:
    """Record that so many rows above the header were left out, if any were."""
    if count:
        record.repair(file, f"Left out {pluralise(count, 'row')} above the header.")


def numbered(frame: pd.DataFrame, first: int = 1) -> pd.DataFrame:
    """Return the frame with an index of row numbers that starts at `first`."""
    return frame.set_axis(pd.RangeIndex(first, first + len(frame)))
