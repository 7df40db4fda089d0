"""Text tables that are not split by one delimiter. Each is rewritten with tabs, keeping its line numbers."""

import re
from collections import Counter

from ratemap.io.record import Record

_EUROSTAT_HEADER = re.compile(r"((?:\w+,)*\w+)\\(?:time_period|time|geo)\t", re.I)
_EUROSTAT_FLAGS = re.compile(r"(?<=\t)(:|-?[\d.]+) ?([a-z@]*) *(?=\t|$)", re.M)
_WORD = re.compile(r'"[^"\n]*"|\S+')
_COLUMN = re.compile(r"\S+(?: \S+)*")


def _eurostat(text: str, file: str, record: Record) -> str:
    """The keys share the first cell, and a value may carry flags, such as p for provisional."""
    header, _, body = text.partition("\n")
    flags = Counter(flag for found in _EUROSTAT_FLAGS.finditer(body) if found[1] != ":" for flag in found[2])
    without = f", without the flags on its values ({', '.join(sorted(flags))})" if flags else ""
    record.repair(file, f"Read as a Eurostat download{without}.")
    lines = [re.sub(r"\\\w+", "", header, count=1), *_EUROSTAT_FLAGS.sub(r"\1", body).split("\n")]
    return "\n".join(
        keys.replace(",", "\t") + tab + rest for keys, tab, rest in (line.partition("\t") for line in lines)
    )


def _split_by_spaces(lines: list[str]) -> re.Pattern[str] | None:
    """What a cell looks like, if nearly all lines have equally many and some of those are numbers."""
    lines = [line for line in lines if line.strip()]
    if sum(bool(re.search(r"[\t;|,]", re.sub(r'"[^"]*"', "", line))) for line in lines) > 0.5 * len(lines):
        return None
    for cell in (_WORD, _COLUMN):
        rows = [cell.findall(line) for line in lines]
        width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        has_numbers = sum(any(re.fullmatch(r"-?[\d.]+", word) for word in row) for row in rows) >= 0.5 * len(rows)
        longer = sum(len(row) > width for row in rows[len(rows) // 4 : max(len(rows) - 5, len(rows) // 2 + 1)])
        if (
            width > 1
            and count >= 0.6 * len(rows)
            and has_numbers
            and (cell is _COLUMN or not (longer and "  " in lines[-1].strip()))
        ):
            return cell
    return None


def with_tabs(content: bytes, head: list[str], file: str, record: Record) -> bytes:
    """`head` has the first lines."""
    if _EUROSTAT_HEADER.match(head[0]):
        return _eurostat(content.decode(), file, record).encode()
    if (cell := _split_by_spaces(head)) is None:
        return content
    rows = [cell.findall(line) for line in content.decode().split("\n")]
    # R leaves the column of row names without a heading.
    if len(rows) > 1 and len(rows[0]) == len(rows[1]) - 1 and rows[0][0].startswith('"'):
        rows[0].insert(0, "")
    record.repair(file, "Split the columns at spaces.")
    return "\n".join(map("\t".join, rows)).encode()
