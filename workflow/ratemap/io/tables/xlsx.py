"""What the spreadsheet reader would lose in an xlsx file, or choke on. It gets a mended copy, in memory."""

import io
import re
import zipfile
from html import unescape

import numpy as np

from ratemap.errors import InputError, listing
from ratemap.io.record import Record

_CELL = re.compile(rb'<(?:\w+:)?c\b(?=[^>]*\br="([A-Z]+)(\d+)")[^>]*(?<!/)>.*?</(?:\w+:)?c>', re.S)
_UNSAVED = re.compile(rb'<c\b(?=[^>]*\b(r="\w+"))[^>]*(?<!/)><f\b[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>')
_FAR = re.compile(rb'<(?:\w+:)?c\b[^>]*\br="(?:[A-Z]{3}\d+|[A-Z]+\d{5,})"')
# Cells beyond a gap of this many empty rows or columns are strays, if they are so few.
_GAPS, _MOST_STRAYS = (5_000, 300), 10
_MOST_EMPTY = 20_000_000


def _sheet_files(archive: zipfile.ZipFile) -> dict[str, str]:
    """The name of the sheet in each of the archive's files."""

    def tags(file: str, name: str) -> list[dict[str, str]]:
        found = re.findall(rf"<(?:\w+:)?{name}\b[^>]*>", archive.read(file).decode(errors="replace"))
        return [dict(re.findall(r'(\w+)="([^"]*)"', tag)) for tag in found]

    files = {tag.get("Id"): tag.get("Target", "") for tag in tags("xl/_rels/workbook.xml.rels", "Relationship")}
    return {
        "xl/" + files.get(tag.get("id"), "").removeprefix("/").removeprefix("xl/"): unescape(tag.get("name", ""))
        for tag in tags("xl/workbook.xml", "sheet")
    }


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters)))


def _without_strays(sheet: bytes, name: str, file: str, record: Record) -> bytes:
    """The reader would make every empty cell between the table and a stray one."""
    cells = list(_CELL.finditer(sheet)) if _FAR.search(sheet) else []
    if not cells:
        return sheet
    places = np.array([(int(cell[2]), _column_number(cell[1])) for cell in cells])
    far = np.zeros(len(cells), bool)
    for numbers, gap in zip(places.T, _GAPS, strict=True):
        used = np.unique(numbers)
        far |= numbers > np.append(used[:-1][np.diff(used) > gap], used[-1])[0]
    strays = [cells[at] for at in np.flatnonzero(far)]
    named = f"sheet '{name}', {listing((cell[1] + cell[2]).decode() for cell in strays)}"
    if len(strays) > _MOST_STRAYS and places.max(axis=0).prod() > len(cells) + _MOST_EMPTY:
        raise InputError(
            f"{file}, {named}: these cells lie far from the table. Delete them, or move them to another sheet."
        )
    if not 0 < len(strays) <= _MOST_STRAYS:
        return sheet
    record.repair(file, f"Left out what lies far from the table ({named}).")
    for cell in reversed(strays):
        sheet = sheet[: cell.start()] + sheet[cell.end() :]
    return sheet


def _with_errors_as_text(sheet: bytes) -> bytes:
    """The reader takes an error, or a formula that was saved without its value, for an empty cell."""

    def as_words(cell: re.Match[bytes]) -> bytes:
        is_empty_text = b't="str"' in cell[0].partition(b">")[0]
        return cell[0] if is_empty_text else b'<c %b t="str"><v>a formula saved without its value</v></c>' % cell[1]

    sheet = re.sub(rb'(<(?:\w+:)?c\b[^>]*\bt=")e"', rb'\1str"', sheet) if b't="e"' in sheet else sheet
    return _UNSAVED.sub(as_words, sheet) if b"<f" in sheet else sheet


def mended(content: bytes, file: str, wanted: str | None, record: Record) -> bytes:
    """Only the `wanted` sheet is looked at, if one is named. Any other kind of file is left as it is."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            changed = {}
            for member, name in _sheet_files(archive).items():
                sheet = archive.read(member) if wanted in (None, name) else b""
                if (better := _with_errors_as_text(_without_strays(sheet, name, file, record))) != sheet:
                    changed[member] = better
            if not changed:
                return content
            with zipfile.ZipFile(copy := io.BytesIO(), "w") as out:
                for member in archive.namelist():
                    out.writestr(member, changed.get(member) or archive.read(member))
    except (zipfile.BadZipFile, KeyError):
        return content
    return copy.getvalue()
