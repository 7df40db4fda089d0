"""Finding a user's file, checking its size, and decoding its text."""

import hashlib
import re
from codecs import BOM_UTF8, BOM_UTF16_BE, BOM_UTF16_LE, BOM_UTF32_BE, BOM_UTF32_LE
from pathlib import Path

from ratemap.errors import InputError, closest_match
from ratemap.limits import MAX_AREAS, MAX_BYTES, MAX_ROWS

# These are each encoding's byte order marks. UTF-32 comes first, since one of its marks starts with one of UTF-16's.
_BOMS = {"utf-32": (BOM_UTF32_LE, BOM_UTF32_BE), "utf-8-sig": (BOM_UTF8,), "utf-16": (BOM_UTF16_LE, BOM_UTF16_BE)}
# Western text has its accents among plain letters. Runs of high bytes are another script, or UTF-8 with a flaw.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]|\xe2\x80[\x80-\xbf]")


def check_byte_limit(size: int, file: str) -> None:
    """Raise an InputError if a file's unpacked size in bytes is past the limit."""
    if size > MAX_BYTES:
        raise InputError(f"{file}: its unpacked size is past the limit of {MAX_BYTES / 1e9:g} GB. Split the file.")


def check_row_limit(count: int, file: str) -> None:
    """Raise an InputError if a table's number of rows is past the limit."""
    if count > MAX_ROWS:
        raise InputError(f"{file}: {count:,} rows are past the limit of {MAX_ROWS:,}. Split or sum the table.")


def check_area_limit(count: int, file: str) -> None:
    """Raise an InputError if a map's number of areas is past the limit."""
    if count > MAX_AREAS:
        raise InputError(f"{file}: {count:,} rows are past the limit of {MAX_AREAS:,} areas. Split the map.")


def require_file(path: str) -> Path:
    """Return the path of a local file, after checking that it is readable, not empty and not too large."""
    file = Path(path)
    try:
        if file.is_dir():
            raise InputError(f"{path}: this is a folder. Name a file inside it.")
        with file.open("rb") as opened:
            if not opened.read(1):
                raise InputError(f"{path}: the file is empty.")
    except FileNotFoundError:
        siblings = [other.name for other in file.parent.iterdir()] if file.parent.is_dir() else []
        match = closest_match(file.name, siblings)
        cure = f"Did you mean {file.parent / match}?" if match else f"Relative paths start at {Path.cwd()}."
        raise InputError(f"{path}: no such file. {cure}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be opened ({getattr(error, 'strerror', error)}).") from None
    check_byte_limit(file.stat().st_size, path)
    return file


def checksum(path: str) -> str:
    """Return the SHA-256 digest of a file, in hexadecimal."""
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _detect_encoding(content: bytes) -> str:
    """Return the encoding that a byte order mark or the pattern of bytes suggests, and UTF-8 by default."""
    for encoding, marks in _BOMS.items():
        if content.startswith(marks):
            return encoding
    head = content[:400]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if not content.isascii():
        try:
            content.decode("utf-8")
        except UnicodeDecodeError:
            if not _NOT_WESTERN.search(content):
                return "cp1252"
    return "utf-8"


def decode(content: bytes, file: str, encoding: str | None = None) -> tuple[str, str]:
    """Return the decoded text and the encoding that was used.

    Unless an `encoding` is given, it is a form of Unicode, or Windows-1252 if the bytes read as a Western language.
    """
    encoding = encoding or _detect_encoding(content)
    try:
        return content.decode(encoding).removeprefix("\ufeff"), encoding
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{file}, line {line}: the text's encoding is not {encoding} and cannot be guessed. Save it as UTF-8, "
            "or for a table give its `encoding`."
        ) from None
