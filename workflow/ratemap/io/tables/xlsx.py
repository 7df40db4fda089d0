"""Repairs to an xlsx file's XML, in memory, of what the spreadsheet reader would lose or fail on."""

import io
import re
import zipfile
from html import unescape

import numpy as np

from ratemap.errors import InputError, listing
from ratemap.io.record import Record

_CELL = re.compile(rb'<(?:\w+:)?c\b(?=[^>]*\br="([A-Z]+)(\d+)")[^>]*(?<!/)>.*?</(?:\w+:)?c>', re.S)
_FORMULA_WITHOUT_VALUE = re.compile(
    rb'<c\b(?=[^>]*\b(r="\w+"))[^>]*(?<!/)><f\b[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
_DISTANT_CELL = re.compile(rb'<(?:\w+:)?c\b[^>]*\br="(?:[A-Z]{3}\d+|[A-Z]+\d{5,})"')
# Cells beyond a gap of this many (rows, columns) are strays. A few are dropped.
_STRAY_GAPS = (5_000, 300)
_MAX_STRAYS = 10
_MAX_EMPTY_CELLS = 20_000_000


def _sheet_files(archive: zipfile.ZipFile) -> dict[str, str]:
    """Return the name of each sheet, by the path of its XML file in the archive."""

    def tags(file: str, name: str) -> list[dict[str, str]]:
        """Return the attributes of each XML tag with this name in one file of the archive."""
        matches = re.findall(rf"<(?:\w+:)?{name}\b[^>]*>", archive.read(file).decode(errors="replace"))
        return [dict(re.findall(r'(\w+)="([^"]*)"', tag)) for tag in matches]

    files = {tag.get("Id"): tag.get("Target", "") for tag in tags("xl/_rels/workbook.xml.rels", "Relationship")}
    return {
        "xl/" + files.get(tag.get("id"), "").removeprefix("/").removeprefix("xl/"): unescape(tag.get("name", ""))
        for tag in tags("xl/workbook.xml", "sheet")
    }


def _column_number(letters: bytes) -> int:
    """Return the number of a spreadsheet column from its letters, so that A is 1 and AA is 27."""
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters)))


def _without_strays(sheet: bytes, name: str, file: str, record: Record) -> bytes:
    """Drop a few cells that lie far from the table, since the reader would allocate every empty cell between."""
    cells = list(_CELL.finditer(sheet)) if _DISTANT_CELL.search(sheet) else []
    if not cells:
        return sheet
    coordinates = np.array([(int(cell[2]), _column_number(cell[1])) for cell in cells])
    far = np.zeros(len(cells), bool)
    for numbers, gap in zip(coordinates.T, _STRAY_GAPS, strict=True):
        used = np.unique(numbers)
        far |= numbers > np.append(used[:-1][np.diff(used) > gap], used[-1])[0]
    strays = [cells[index] for index in np.flatnonzero(far)]
    named = f"sheet '{name}', {listing((cell[1] + cell[2]).decode() for cell in strays)}"
    if len(strays) > _MAX_STRAYS and coordinates.max(axis=0).prod() > len(cells) + _MAX_EMPTY_CELLS:
        cure = "Delete them, or move them to another sheet."
        raise InputError(f"{file}, {named}: these cells lie far from the table. {cure}")
    if not 0 < len(strays) <= _MAX_STRAYS:
        return sheet
    record.repair(file, f"Left out what lies far from the table ({named}).")
    for cell in reversed(strays):
        sheet = sheet[: cell.start()] + sheet[cell.end() :]
    return sheet


def _with_errors_as_text(sheet: bytes) -> bytes:
    """Turn errors, and formulas saved without their values, into text. The reader would take them as empty."""

    def as_text_cell(cell: re.Match[bytes]) -> bytes:
        """Return the XML of a text cell that says a formula has no saved value, unless its value is an empty string."""
        is_empty_text = b't="str"' in cell[0].partition(b">")[0]
        return cell[0] if is_empty_text else b'<c %b t="str"><v>a formula saved without its value</v></c>' % cell[1]

    sheet = re.sub(rb'(<(?:\w+:)?c\b[^>]*\bt=")e"', rb'\1str"', sheet) if b't="e"' in sheet else sheet
    return _FORMULA_WITHOUT_VALUE.sub(as_text_cell, sheet) if b"<f" in sheet else sheet


def repair_xlsx(content: bytes, file: str, wanted: str | None, record: Record) -> bytes:
    """Return the file with the `wanted` sheet repaired, or every sheet if none is named.

    A file that is not xlsx is returned unchanged.
    """
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            changed = {}
            for member, name in _sheet_files(archive).items():
                sheet = archive.read(member) if wanted in (None, name) else b""
                if (repaired := _with_errors_as_text(_without_strays(sheet, name, file, record))) != sheet:
                    changed[member] = repaired
            if not changed:
                return content
            with zipfile.ZipFile(copy := io.BytesIO(), "w") as out:
                for member in archive.namelist():
                    out.writestr(member, changed.get(member) or archive.read(member))
    except (zipfile.BadZipFile, KeyError):
        return content
    return copy.getvalue()
