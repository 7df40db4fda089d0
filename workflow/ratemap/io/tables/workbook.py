"""Reading spreadsheets."""

import io
from collections.abc import Collection, Iterable
from typing import Any

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from ratemap.errors import InputError, listing, suggestion
from ratemap.io.record import Record
from ratemap.io.table import Table, as_text, heading_key
from ratemap.io.tables.layout import ROWS_SEARCHED, best_header, note_title_rows, numbered, table_body
from ratemap.io.tables.xlsx import repair_xlsx


def sheet_names(content: bytes, file: str) -> list[str]:
    """Return the names of a spreadsheet's sheets. `content` is the unpacked file."""
    try:
        return CalamineWorkbook.from_filelike(io.BytesIO(content)).sheet_names
    except CalamineError as error:
        raise _unreadable(file, error) from None


def _unreadable(file: str, error: CalamineError) -> InputError:
    """Return the InputError for a file that cannot be read as a spreadsheet."""
    return InputError(f"{file}: cannot be read as a spreadsheet ({error}). Save it again as xlsx or CSV.")


def _fill_down(rows: list[list[Any]], header: int, ranges: Iterable[Any]) -> list[str]:
    """Copy each merged cell's value, in place, into the rows that it spans, and return those columns' headings."""
    columns = {}
    for (first, column), (last, end) in ranges:
        if header < first < min(last, len(rows) - 1) and column == end < len(rows[header]):
            for row in rows[first + 1 : last + 1]:
                row[column] = rows[first][column]
            columns[column] = as_text(rows[header][column])
    return list(columns.values())


def read_workbook(content: bytes, file: str, sheet: str | None, wanted: Collection[str], record: Record) -> Table:
    """Return the table on the named `sheet`, or else on the one whose header has the most `wanted` names."""
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(repair_xlsx(content, file, sheet, record)))
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(f"{file}: no sheet '{sheet}'. {suggestion(sheet, book.sheet_names)}")
        names = [sheet] if sheet else book.sheet_names
        worksheets = {name: book.get_sheet_by_name(name) for name in names}
        sheets = {name: worksheet.to_python(skip_empty_area=False) for name, worksheet in worksheets.items()}
    except CalamineError as error:
        raise _unreadable(file, error) from None
    headers = {
        name: best_header([list(map(as_text, row)) for row in rows[:ROWS_SEARCHED]], wanted)
        for name, rows in sheets.items()
        if rows and rows[0]
    }
    if not headers:
        raise InputError(f"{file}: the spreadsheet is empty.")
    most_hits = max(hits for hits, _ in headers.values())
    sheet, *others = [name for name, (hits, _) in headers.items() if hits == most_hits]
    if others:
        choices = listing([sheet, *others])
        raise InputError(f"{file}: the table could be on several sheets ({choices}). Choose one with `sheet`.")
    if len(headers) > 1:
        record.note(file, f"Read sheet '{sheet}', which has the columns asked for.")
    rows = sheets[sheet]
    _, start = headers[sheet]
    note_title_rows(start, file, record)
    merged = _fill_down(rows, start, worksheets[sheet].merged_cell_ranges or [])
    if merged:
        record.repair(file, f"Gave each row the value of the cell that spans it, in {listing(merged)}.")
    body = [[cell.strip() if isinstance(cell, str) else cell for cell in row] for row in rows[start + 1 :]]
    cells = numbered(pd.DataFrame(body, columns=rows[start], dtype=object), start + 2)
    table = Table(file, cells, merged=list(map(heading_key, merged)))
    return table_body(table, rows[start - 1] if start else [], record)
