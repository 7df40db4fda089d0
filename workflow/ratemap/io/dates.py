"""Parsing of dates in the common formats. All the dates in a column must have the same format."""

import re
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from ratemap.errors import InputError
from ratemap.io.table import Table

_NUMERIC = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d", "%Y %m", "%m %Y", "%Y")
_WITH_MONTH_NAME = ("%d %b %Y", "%b %d %Y", "%d %b %y", "%Y %b %d", "%b %Y")
_FORMATS = (*_NUMERIC, *_WITH_MONTH_NAME, *(short.replace("%b", "%B") for short in _WITH_MONTH_NAME))
_TIME = re.compile(r"[ T]\d{1,2}:\d\d.*")
_QUARTER = re.compile(r"(\d{4})\W*q([1-4])|q([1-4])\W*(\d{4})", re.I)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*", re.I)


def _normalise(text: str) -> str:
    """Return a date's parts separated by spaces, without weekday or time. A quarter becomes its first month."""
    if quarter := _QUARTER.fullmatch(text):
        return f"{quarter[1] or quarter[4]} {3 * int(quarter[2] or quarter[3]) - 2}"
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)?$", r"\1 \2 \3", _WEEKDAY.sub("", _TIME.sub("", text)))
    text = re.sub(r"\bsept\b", "sep", text, flags=re.I)
    return " ".join(re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text.lower())))


def _parse(text: str, date_format: str) -> datetime | None:
    """Return the text parsed with a `strptime` format, or None if it does not match or the format is invalid."""
    try:
        return datetime.strptime(text, date_format)
    except (ValueError, re.error):
        return None


def _fiscal_years(texts: list[str], place: str) -> list[str] | None:
    """Return each text's first year if all are fiscal years such as 2009-10, and otherwise None.

    A column that runs from 2021-1 to 2021-4 could be months or quarters, and raises an InputError.
    """
    pairs = [match.groups() for text in texts if (match := re.fullmatch(r"(\d{4})\D(\d\d?|\d{4})", text))]
    if len(pairs) < max(len(texts), 2):
        return None
    if all(len(end) > 1 and int(end) % 100 == (int(year) + 1) % 100 for year, end in pairs):
        return [year for year, _ in pairs]
    if {end for _, end in pairs} == set("1234"):
        raise InputError(
            f"{place}: '{texts[0]}' could be a month or a quarter. Write a quarter as 2021-Q1, or for months give "
            "`date_format`, such as '%Y-%m'."
        )
    return None


def read_dates(table: Table, column: str, date_format: str | None) -> NDArray[np.datetime64]:
    """Return each row's date as a datetime64[D]. A year, quarter or month gives its first day.

    Without a `date_format` (in strptime's notation), every common format is tried. An InputError is raised if none
    reads the whole column, or if two read it differently.
    """
    codes, texts = table.distinct(column)
    if date_format and re.search("%[UVW]", date_format) and not re.search("%[aAuw]", date_format):
        # strptime ignores a week's number unless it is also given a weekday, so Monday is supplied.
        readings = [[_parse(f"{text} 1", f"{date_format} %u") for text in texts]]
    elif date_format:
        readings = [[_parse(text, date_format) for text in texts]]
    else:
        normalised = _fiscal_years(texts, f"{table.file}, column '{column}'") or list(map(_normalise, texts))
        readings = [[_parse(text, candidate) for text in normalised] for candidate in _FORMATS]
    complete = list({tuple(reading) for reading in readings if None not in reading})
    if not complete:
        best = min(readings, key=lambda reading: reading.count(None))
        unread = np.array([date is None for date in best])
        expected = f"of the form {date_format}" if date_format else "like the others"
        cure = "Write every date as 2024-01-31, or give their `date_format`."
        table.refuse(unread[codes], column, f"'{texts[unread.argmax()]}' is not a date {expected}. {cure}")
    if len(complete) > 1:
        differs = np.array(complete[0]) != np.array(complete[1])
        first, second = sorted(str(np.datetime64(reading[differs.argmax()], "D")) for reading in complete[:2])
        cure = "Give `date_format`, such as '%d/%m/%Y' or '%m/%d/%Y'."
        table.refuse(differs[codes], column, f"'{texts[differs.argmax()]}' could be {first} or {second}. {cure}")
    return np.array(complete[0], "datetime64[D]")[codes]
