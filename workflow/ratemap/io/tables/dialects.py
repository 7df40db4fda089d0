"""Text tables that are not split by one delimiter. Each is rewritten with tabs, and keeps its line numbers."""

import re
from collections import Counter

from ratemap.io.record import Record

_EUROSTAT_HEADER = re.compile(r"((?:\w+,)*\w+)\\(?:time_period|time|geo)\t", re.I)
_EUROSTAT_FLAGS = re.compile(r"(?<=\t)(:|-?[\d.]+) ?([a-z@]*) *(?=\t|$)", re.M)
_WORD = re.compile(r'"[^"\n]*"|\S+')
_COLUMN = re.compile(r"\S+(?: \S+)*")


def _rewrite_eurostat(text: str, file: str, record: Record) -> str:
    """Rewrite a Eurostat download, whose keys share the first cell and whose values may carry flags such as p."""
    header, _, body = text.partition("\n")
    flags = Counter(flag for match in _EUROSTAT_FLAGS.finditer(body) if match[1] != ":" for flag in match[2])
    dropped_flags = f", without the flags on its values ({', '.join(sorted(flags))})" if flags else ""
    record.repair(file, f"Read as a Eurostat download{dropped_flags}.")
    lines = [re.sub(r"\\\w+", "", header, count=1), *_EUROSTAT_FLAGS.sub(r"\1", body).split("\n")]
    rows = (line.partition("\t") for line in lines)
    return "\n".join(keys.replace(",", "\t") + tab + values for keys, tab, values in rows)


def _space_separated_cell(lines: list[str]) -> re.Pattern[str] | None:
    """Return the pattern of a cell, if spaces split most lines into equally many and half of them have a number."""
    lines = [line for line in lines if line.strip()]
    if sum(bool(re.search(r"[\t;|,]", re.sub(r'"[^"]*"', "", line))) for line in lines) > 0.5 * len(lines):
        return None
    for cell in (_WORD, _COLUMN):
        rows = [cell.findall(line) for line in lines]
        width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        has_numbers = sum(any(re.fullmatch(r"-?[\d.]+", word) for word in row) for row in rows) >= 0.5 * len(rows)
        middle_rows = rows[len(rows) // 4 : max(len(rows) - 5, len(rows) // 2 + 1)]
        # In aligned columns, a row with extra words has a name that holds a space.
        splits_names = cell is _WORD and any(len(row) > width for row in middle_rows) and "  " in lines[-1].strip()
        if width > 1 and count >= 0.6 * len(rows) and has_numbers and not splits_names:
            return cell
    return None


def rewrite_with_tabs(content: bytes, head: list[str], file: str, record: Record) -> bytes:
    """Return UTF-8 content with tabs between its cells if it is from Eurostat or split by spaces, or else unchanged.

    `head` has its first lines.
    """
    if _EUROSTAT_HEADER.match(head[0]):
        return _rewrite_eurostat(content.decode(), file, record).encode()
    if (cell := _space_separated_cell(head)) is None:
        return content
    rows = [cell.findall(line) for line in content.decode().split("\n")]
    # R leaves the column of row names without a heading.
    if len(rows) > 1 and len(rows[0]) == len(rows[1]) - 1 and rows[0][0].startswith('"'):
        rows[0].insert(0, "")
    record.repair(file, "Split the columns at spaces.")
    return "\n".join(map("\t".join, rows)).encode()
