"""Reading text tables in any encoding, with any line ending and delimiter."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from operator import call

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ratemap.errors import InputError
from ratemap.io.files import check_row_limit, decode
from ratemap.io.record import Record
from ratemap.io.table import Table, heading_key
from ratemap.io.tables.dialects import rewrite_with_tabs
from ratemap.io.tables.layout import ROWS_SEARCHED, best_header, note_title_rows, numbered, table_body
from ratemap.limits import MAX_ROWS

# These are in order of preference, since a table with commas in its numbers or names splits evenly on commas too.
_DELIMITERS = "\t;|,"
_HEAD_BYTES = 1 << 18
_LARGE_TABLE_ROWS = 100_000


def _as_utf8(content: bytes, file: str, encoding: str | None, record: Record) -> bytes:
    """Return the content in UTF-8, with Unix line endings."""
    if encoding or not content.isascii() or b"\0" in content[:400]:
        text, encoding = decode(content, file, encoding)
        if not encoding.startswith("utf-8"):
            record.repair(file, f"Read the text as {encoding}.")
        content = text.encode(errors="replace")
    if b"\0" in content:
        raise InputError(f"{file}: this is not a table that can be read. Save it as CSV or xlsx.")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.rstrip(b"\x1a")


def _split(text: str, delimiter: str) -> list[str]:
    """Split one line into cells by the rules of CSV, or return it as a single cell if it cannot be parsed."""
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [text]


def _head(content: bytes) -> list[str]:
    """Return the first lines, among which the header is sought."""
    lines = content[:_HEAD_BYTES].decode(errors="ignore").split("\n")
    return lines[: min(ROWS_SEARCHED, max(len(lines) - (len(content) > _HEAD_BYTES), 1))]


def _without_unused_heading(
    header: list[str], below: list[str], delimiter: str, wanted: Collection[str], file: str, record: Record
) -> list[str]:
    """Drop the header's last column if it is not wanted and every row ends before it, as in some agencies' files."""
    try:
        rows = list(csv.reader((line + "\n" for line in below), delimiter=delimiter))
    except csv.Error:
        return header
    widths = {len(row) for row in rows[:-1] if len(row) > 1}
    if widths != {len(header) - 1} or not header[-1].strip() or heading_key(header[-1]) in map(heading_key, wanted):
        return header
    record.note(file, f"Every row ends before the last column, '{header[-1]}', which is taken as empty.")
    return header[:-1]


def _find_header(lines: list[str], wanted: Collection[str]) -> tuple[str, list[str], int, int]:
    """Return the delimiter, the header's cells, and the numbers (from 1) of its first and last lines.

    The delimiter is the one that finds the most `wanted` names, and among those splits the most lines evenly.
    """
    scores = {}
    starts = {}
    for delimiter in _DELIMITERS:
        rows = [_split(line, delimiter) for line in lines]
        hits, starts[delimiter] = best_header(rows, wanted)
        rows_by_width = Counter(len(row) for row in rows if len(row) > 1)
        scores[delimiter] = hits, max(rows_by_width.values(), default=0)
    delimiter = max(scores, key=scores.__getitem__)
    start = starts[delimiter]
    # A heading with a line break in it, as spreadsheets save, spans lines.
    if start and lines[start].count('"') % 2 and lines[start - 1].count('"') % 2:
        start -= 1
    reader = csv.reader((line + "\n" for line in lines[start:]), delimiter=delimiter, skipinitialspace=True)
    try:
        header = next(reader, [])
    except csv.Error:
        header = _split(lines[start], delimiter)
    return delimiter, header or [""], start + 1, start + max(reader.line_num, 1)


def _parse(body: pa.Buffer, width: int, delimiter: str, quoted: bool) -> tuple[pa.Table, dict[int, str]]:
    """Return the rows that have `width` cells as a table of text, and the other rows' text by their number from 1."""
    names = [str(number) for number in range(width)]
    uneven = {}

    def keep_uneven(row: pyarrow.csv.InvalidRow) -> str:
        """Keep the text of a row that has the wrong number of cells, and tell the parser to skip it."""
        uneven[row.number] = row.text
        return "skip"

    def parse(threads: bool) -> pa.Table:
        """Parse the body as columns of text. Uneven rows raise an error with `threads`, and else are set aside."""
        rules = {"delimiter": delimiter, "newlines_in_values": quoted, "ignore_empty_lines": False}
        return pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=threads),
            pyarrow.csv.ParseOptions(**rules, invalid_row_handler=None if threads else keep_uneven),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )

    try:
        return parse(threads=True), uneven
    except pa.ArrowInvalid:
        # Arrow numbers the rows only on one thread.
        return parse(threads=False), uneven


def _as_categories(column: pa.ChunkedArray) -> pd.Categorical:
    """Return trimmed cells as a categorical, so that later work is done once for each value and not for each row."""
    encoded = pc.dictionary_encode(column).combine_chunks()
    # Arrow takes a quote after a space as part of the text.
    trimmed = pc.replace_substring_regex(encoded.dictionary, r'^\s+"(.*)"\s*$', r"\1")
    values = pc.dictionary_encode(pc.utf8_trim_whitespace(trimmed))
    codes = encoded.indices.to_numpy()
    if len(values.dictionary) < len(values):
        codes = values.indices.to_numpy()[codes]
    return pd.Categorical.from_codes(codes, pd.Index(values.dictionary.to_pandas()), validate=False)


def _refuse_open_quotes(cells: pd.DataFrame, delimiter: str, file: str) -> None:
    """Raise an InputError for a quote that never closes, which would silently swallow the following rows."""
    swallowed = rf"\n(?:[^\n]*?{re.escape(delimiter)}){{{min(cells.shape[1] - 1, 3)}}}"
    for _, column in cells.items():
        values = column.cat.categories
        if len(lines := cells.index[column.isin(values[values.str.contains(swallowed)])]):
            raise InputError(f"{file}, line {lines[0]}: a quote opens and does not close in this row. Remove it.")


def _as_placeholders(column: pa.ChunkedArray) -> pd.Categorical:
    """Return an ellipsis for each filled cell, except in the last rows, which may be footnotes and are kept."""
    end = _as_categories(column[-ROWS_SEARCHED:])
    labels = pd.Index(["", "\u2026"], dtype="str").union(end.categories, sort=False)
    codes = pc.not_equal(column, "").to_numpy().astype(np.int16)
    codes[-len(end) :] = labels.get_indexer(end.categories)[end.codes]
    return pd.Categorical.from_codes(codes, labels, validate=False)


def _insert_rows(body: pa.Table, rows: dict[int, list[str]]) -> pa.Table:
    """Return the table with further rows, which are keyed by their final number from 1, and padded or cut to fit."""
    width = body.num_columns
    columns = zip(*((row + [""] * width)[:width] for row in rows.values()), strict=True)
    inserted = np.array(list(rows)) - 1
    positions = np.concatenate([np.delete(np.arange(len(body) + len(rows)), inserted), inserted])
    both = pa.concat_tables([body, pa.table(list(map(list, columns)), schema=body.schema)])
    return both.take(np.argsort(positions, kind="stable"))


def read_delimited(
    content: bytes, file: str, encoding: str | None, wanted: Collection[str], record: Record, only_wanted: bool = False
) -> Table:
    """Return a text table whose columns are categoricals of text. The `wanted` names help to find the header.

    With `only_wanted`, the other columns of a long table keep only whether each cell is filled. That saves time and
    memory, since they may differ in every row.
    """
    content = _as_utf8(content, file, encoding, record)
    # Counting the lines of a large file takes a while, so it is done only if its start suggests too many.
    if content.count(b"\n", 0, _HEAD_BYTES) * len(content) / _HEAD_BYTES > MAX_ROWS / 2:
        check_row_limit(content.count(b"\n"), file)
    content = rewrite_with_tabs(content, _head(content), file, record)
    lines = _head(content)
    delimiter, header, first_line, last_line = _find_header(lines, wanted)
    header = _without_unused_heading(header, lines[last_line:], delimiter, wanted, file, record)
    note_title_rows(first_line - 1, file, record)
    has_quotes = b'"' in content
    start = sum(map(len, islice(io.BytesIO(content), last_line)))
    body_bytes = pa.py_buffer(content)[start:] if start < len(content) else b"\n"
    try:
        body, uneven = _parse(body_bytes, len(header), delimiter, has_quotes)
    except pa.ArrowInvalid:
        raise InputError(f"{file}: cannot be split into rows. Look for a quote that does not close.") from None

    # An uneven row is ragged only if it lacks a named column, or has a value beyond the header.
    rows = {number: [cell.strip() for cell in _split(text, delimiter)] for number, text in uneven.items()}
    named = max((number for number, name in enumerate(header, 1) if name.strip()), default=1)
    ragged = [last_line + number for number, row in rows.items() if len(row) < named or any(row[len(header) :])]
    body = _insert_rows(body, rows) if rows else body
    keys = set(map(heading_key, wanted if only_wanted and len(body) > _LARGE_TABLE_ROWS else header))
    converters = [_as_categories if heading_key(name) in keys else _as_placeholders for name in header]
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        cells = pd.DataFrame(dict(enumerate(pool.map(call, converters, body.columns))), copy=False)
    cells = numbered(cells, last_line + 1)
    if has_quotes:
        _refuse_open_quotes(cells, delimiter, file)
    above = _split(lines[first_line - 2], delimiter) if first_line > 1 else []
    table = Table(file, cells.set_axis(header, axis=1), "line", delimiter)
    return table_body(table, above if len(above) >= len(header) else [], record, ragged)
