"""Detecting a file's format from its content, since exports often carry wrong extensions."""

import gzip
import io
import struct
import zipfile
import zlib
from pathlib import Path
from typing import Literal

from ratemap.errors import InputError, listing
from ratemap.io.files import check_byte_limit, require_file

Format = Literal["map", "workbook", "parquet", "stata", "dbase", "text"]
_MAP_SIGNATURES = (b"SQLite format 3", b"\x00\x00\x27\x0a", b"fgb\x03")
_UNPACKING_ERRORS = (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, NotImplementedError)


def _gunzip(content: bytes, file: str) -> bytes:
    """Return the decompressed content, and raise an InputError as soon as it passes the limit on size."""
    check_byte_limit(int.from_bytes(content[-4:], "little"), file)
    # The size in the last four bytes wraps at 4 GB, so the limit is also applied while unpacking.
    unpacked = io.BytesIO()
    with gzip.open(io.BytesIO(content)) as packed:
        while chunk := packed.read(1 << 24):
            unpacked.write(chunk)
            check_byte_limit(unpacked.tell(), file)
    return unpacked.getvalue()


def _is_dbase(content: bytes) -> bool:
    """Return whether the content starts with a dBase version byte, a possible date and a possible header length."""
    if len(content) < 65 or content[0] not in (0x03, 0x04, 0x30, 0x31, 0x83, 0x8B, 0xF5):
        return False
    return content[2] <= 12 and content[3] <= 31 and 65 <= struct.unpack_from("<H", content, 8)[0] <= len(content)


def _format_of(content: bytes) -> Format:
    """Return the format that the first bytes of unpacked content indicate, and `text` by default."""
    opening = content[:200].lstrip(b"\xef\xbb\xbf \t\r\n")
    if content.startswith(_MAP_SIGNATURES) or opening.startswith((b"{", b"<?xml", b"<kml")):
        return "map"
    if content.startswith(b"PAR1"):
        return "parquet"
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return "workbook"
    if content.startswith(b"<stata_dta>") or content[1:3] in (b"\x01\x01", b"\x02\x01"):
        return "stata"
    return "dbase" if _is_dbase(content) else "text"


def unpack(file: str) -> tuple[Format, bytes]:
    """Return a file's format and its content, taken out of any gzip wrapping or zip archive of one file."""
    content = require_file(file).read_bytes()
    try:
        if content.startswith(b"\x1f\x8b"):
            content = _gunzip(content, file)
        if content.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                check_byte_limit(sum(member.file_size for member in archive.infolist()), file)
                names = [name for name in archive.namelist() if not (name.endswith("/") or name.startswith("__MACOSX"))]
                if {"[Content_Types].xml", "content.xml"} & set(names):
                    return "workbook", content
                if any(Path(name).suffix.lower() in (".shp", ".gdbtable") for name in names):
                    return "map", content
                if len(names) != 1:
                    members = listing(names) or "nothing"
                    raise InputError(f"{file}: the archive holds {members}. Unpack it and name one.")
                content = archive.read(names[0])
    except _UNPACKING_ERRORS as error:
        raise InputError(f"{file}: cannot be unpacked ({error}). Copy or download it again.") from None
    return _format_of(content), content
