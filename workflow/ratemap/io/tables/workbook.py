"""Spreadsheets."""

import io
from collections.abc import Collection, Iterable
from typing import Any

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from ratemap.errors import InputError, listing, suggestion
from ratemap.io.record import Record
from ratemap.io.table import Table, as_text, heading_key
from ratemap.io.tables.layout import ROWS_SEARCHED, best_header, note_title_rows, numbered, tidy
from ratemap.io.tables.xlsx import mended


def sheet_names(content: bytes, file: str) -> list[str]:
    try:
        return CalamineWorkbook.from_filelike(io.BytesIO(content)).sheet_names
    except CalamineError as error:
        raise _unreadable(file, error) from None


def _unreadable(file: str, error: CalamineError) -> InputError:
    return InputError(f"{file}: cannot be read as a spreadsheet ({error}). Save it again as xlsx or CSV.")


def _fill_down(rows: list[list[Any]], header: int, ranges: Iterable[Any]) -> list[str]:
    """Repeat each merged cell's value in the rows that it spans, and name the columns that have such cells."""
    columns = {}
    for (first, column), (last, end) in ranges:
        if header < first < min(last, len(rows) - 1) and column == end < len(rows[header]):
            for row in rows[first + 1 : last + 1]:
                row[column] = rows[first][column]
            columns[column] = as_text(rows[header][column])
    return list(columns.values())


def read_workbook(content: bytes, file: str, sheet: str | None, wanted: Collection[str], record: Record) -> Table:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(mended(content, file, sheet, record)))
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(f"{file}: no sheet '{sheet}'. {suggestion(sheet, book.sheet_names)}")
        names = [sheet] if sheet else book.sheet_names
        opened = {name: book.get_sheet_by_name(name) for name in names}
        sheets = {name: own.to_python(skip_empty_area=False) for name, own in opened.items()}
    except CalamineError as error:
        raise _unreadable(file, error) from None
    headers = {
        name: best_header([list(map(as_text, row)) for row in rows[:ROWS_SEARCHED]], wanted)
        for name, rows in sheets.items()
        if rows and rows[0]
    }
    if not headers:
        raise InputError(f"{file}: the spreadsheet is empty.")
    most = max(hits for hits, _ in headers.values())
    likely = [name for name, (hits, _) in headers.items() if hits == most]
    if len(likely) > 1:
        raise InputError(f"{file}: the table could be on several sheets ({listing(likely)}). Choose one with `sheet`.")
    if len(headers) > 1:
        record.note(file, f"Read sheet '{likely[0]}', which has the columns asked for.")
    rows, start = sheets[likely[0]], headers[likely[0]][1]
    note_title_rows(start, file, record)
    merged = _fill_down(rows, start, opened[likely[0]].merged_cell_ranges or [])
    if merged:
        record.repair(file, f"Gave each row the value of the cell that spans it, in {listing(merged)}.")
    body = [[cell.strip() if isinstance(cell, str) else cell for cell in row] for row in rows[start + 1 :]]
    cells = numbered(pd.DataFrame(body, columns=rows[start], dtype=object), start + 2)
    return tidy(Table(file, cells, merged=list(map(heading_key, merged))), rows[start - 1] if start else [], record)
