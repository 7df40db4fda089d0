"""The periods of a table of counts: those of its `time` or its dates, or of the columns of time that it sums over."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ratemap.arrays import Bools, Floats, Ints
from ratemap.errors import InputError, listing
from ratemap.ingest.table.calendar import Calendar, in_years, length_in_years, year_of
from ratemap.ingest.table.keys import combine, is_function_of, read_factor
from ratemap.ingest.table.spacing import slots, usual_period
from ratemap.io.dates import read_dates
from ratemap.io.record import Record
from ratemap.io.table import Table, fold

_TIME_NAME = re.compile(r"(year|yr|quarter|month|week|day|date|(time )?period|time|season|wave)s?([ _]?code)?", re.I)
_PART_OF_YEAR = re.compile(r"quarter|month|week|day|date", re.I)
_YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d(?!\d)")
# Periods without any row are taken as outside the query if those beside them suggest that they would have so many.
_MOST_ROWS_LACKING = 7
_LAST_YEAR = 2060


@dataclass(frozen=True)
class Periods:
    code: Ints
    """Each row's period."""
    labels: list[str]
    year: Ints
    """The calendar year that each period lies in, or -1."""
    years: Floats
    """Each period's length; NaN if it is not known."""
    within_year: bool = False
    """Whether they are shorter than a year."""
    calendar: Calendar | None = None
    """For dated rows, whose people count once over all the periods."""

    starts: Floats | None = None
    """When each begins, in years, if that is known. They then run from the earliest to the latest."""

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def in_order(self) -> bool:
        return self.starts is not None or len(self) == 1

    @property
    def shares(self) -> Floats:
        """Of the whole time."""
        lengths = self.calendar.days if self.calendar else np.nan_to_num(self.years, nan=1.0)
        return lengths / lengths.sum()

    def only(self, kept: Bools) -> "Periods":
        labels = [label for label, keep in zip(self.labels, kept, strict=True) if keep]
        starts = None if self.starts is None else self.starts[kept]
        own: Any = {"labels": labels, "year": self.year[kept], "years": self.years[kept], "starts": starts}
        return replace(self, code=(np.cumsum(kept) - 1)[self.code], **own)


def is_time(table: Table, column: str) -> bool:
    return bool(_TIME_NAME.fullmatch(column)) or all(map(_YEAR.search, table.distinct(column)[1]))


def _labels(table: Table, columns: Sequence[str]) -> tuple[Ints, list[str]]:
    """Of several columns, those that another settles are passed over, as the year is by 'Jan., 2019'."""
    factors = sorted((read_factor(table, column) for column in columns), key=lambda one: -len(one.levels))
    needed = [
        one
        for at, one in enumerate(factors)
        if not any(is_function_of(one.codes, other.codes) for other in factors[:at])
    ]
    if not any(_YEAR.search(str(level)) for one in needed for level in one.levels):
        needed += [one for one in factors if all(_YEAR.search(str(level)) for level in one.levels)][:1]
    code = combine([one.codes for one in needed], len(table.cells))
    example = np.empty(code.max() + 1, np.int64)
    example[code] = np.arange(len(code))
    return code, [" ".join(str(one.levels[one.codes[row]]) for one in needed) for row in example]


def _of_years(code: Ints, listed: Ints, more: Sequence[int]) -> Periods:
    year = np.union1d(listed, more).astype(np.int64)
    return Periods(
        np.searchsorted(year, listed)[code], list(map(str, year)), year, np.ones(len(year)), starts=year.astype(float)
    )


def _of_dates(code: Ints, labels: list[str], file: str, more: Sequence[int]) -> Periods | None:
    """With every slot from the first date to the last, and to the ends of the years in `more`."""
    try:
        dates = read_dates(Table(file, pd.DataFrame({"period": labels})), "period", None)
        distinct = np.unique(dates)
        if len(distinct) < max(len(dates), 2):
            return None
        period = usual_period(distinct, file)
        if period == ("month", 1) and len(more):
            ends = np.array([f"{min(more)}-01", f"{max(more)}-12"], "datetime64[M]")
            distinct = np.union1d(distinct.astype(ends.dtype), ends).astype(dates.dtype)
        starts, days, _ = slots(distinct, period, file)
    except InputError:
        return None
    year, years = year_of(starts), length_in_years(starts, days)
    names = np.datetime_as_string(starts, "M" if period.unit == "month" else "D").tolist()
    if period == ("month", 3) and all(int(name[5:]) % 3 == 1 for name in names):
        names = [f"{name[:4]}-Q{int(name[5:]) // 3 + 1}" for name in names]
    slot = np.searchsorted(starts, dates, "right") - 1
    return Periods(slot[code], names, year, years, bool(years.max() < 0.9), starts=in_years(starts))


def _span(label: str) -> tuple[int, int] | None:
    """The first and last year of a label such as 2001 or 2001-05. One such as 2009-10 is one year, of budgets."""
    if not (found := re.fullmatch(r"((?:19|20)\d\d)(?: ?(?:[-\u2013/]|to) ?(\d\d|\d{4}))?", label)):
        return None
    first, length = int(found[1]), (int(found[2] or found[1]) - int(found[1])) % 100
    return first, first + (length if length > 1 else 0)


def _of_ranges(code: Ints, labels: list[str]) -> Periods | None:
    spans = sorted((span, at) for at, span in enumerate(map(_span, labels)) if span)
    if len(spans) < max(len(labels), 2):
        return None
    (first, last), order = np.array([span for span, _ in spans]).T, [at for _, at in spans]
    # Months such as 2001-06 would pass for ranges, but not for ranges that follow each other.
    named = [list(map(int, _YEAR.findall(labels[at]))) for at in order]
    last = np.maximum(last, [years[-1] for years in named])
    if (first == last).all() or (first[1:] <= np.maximum(last - 1, first)[:-1]).any() or (last > _LAST_YEAR).any():
        return None
    year = np.array([years[0] if len(years) == 1 else -1 for years in named])
    return Periods(np.argsort(order)[code], [labels[at] for at in order], year, last - first + 1.0, starts=first * 1.0)


def _of_labels(code: Ints, labels: list[str], named_short: bool) -> Periods:
    found = [list(map(int, _YEAR.findall(label))) for label in labels]
    year = np.array([years[0] if len(years) == 1 else -1 for years in found])
    if (year >= 0).all() and (most := np.bincount(year).max()) > 1:
        return Periods(code, labels, year, np.full(len(year), 1 / most), True)
    spans = [max(years) - min(years) + 1.0 if len(years) == 2 else np.nan for years in found]
    return Periods(code, labels, year, np.array(spans), named_short and bool(np.isnan(spans).all()))


def listed_periods(table: Table, columns: Sequence[str], more: Sequence[int] = ()) -> Periods:
    """Also with the periods between those of the table, and those of the years in `more`, where they can be told."""
    if not columns:
        return Periods(np.zeros(len(table.cells), np.int64), [""], np.full(1, -1), np.full(1, np.nan))
    code, labels = _labels(table, columns)
    if ranges := _of_ranges(code, labels):
        return ranges
    found = [_YEAR.findall(label) for label in labels]
    plain = all(re.fullmatch(r"[a-z_ ]{0,6}\d{4}( ?\(.*\))?|\d{4}[-/]\d\d", fold(label)) for label in labels)
    listed = np.array([int(years[0]) for years in found if len(years) == 1])
    if plain and len(set(listed)) == len(labels):
        step = max(int(np.gcd.reduce(np.diff(np.sort(listed)))), 1) if len(listed) > 1 else 1
        periods = _of_years(code, listed, [*more, *range(listed.min(), listed.max(), step)])
        # A year of budgets, such as 2009-10, keeps its name.
        own = {str(year): label for year, label in zip(listed, labels, strict=True) if _span(label) == (year, year)}
        return replace(periods, labels=[own.get(label, label) for label in periods.labels])
    named_short = any(map(_PART_OF_YEAR.search, columns))
    return _of_dates(code, labels, table.file, more) or _of_labels(code, labels, named_short)


def _could_be_empty(rows: Ints) -> Bools:
    """For each period without a row: whether its whole run of them might lack rows by chance."""
    listed, every = np.flatnonzero(rows), np.arange(len(rows))
    after = np.searchsorted(listed, every)
    nearest = np.minimum(rows[listed[np.maximum(after - 1, 0)]], rows[listed[np.minimum(after, len(listed) - 1)]])
    return nearest * np.bincount(after, rows == 0)[after] <= _MOST_ROWS_LACKING


def _refuse_overlaps(periods: Periods, file: str) -> None:
    spans = [(*span, label) for label in periods.labels if (span := _span(label)) and not periods.within_year]
    for (_, last, one), (first, _, other) in pairwise(sorted(spans)):
        if first <= last:
            raise InputError(
                f"{file}: the periods {one} and {other} overlap, so cases would count twice. Choose some with `where`."
            )


def read_periods(table: Table, columns: Sequence[str], fills: bool, asked: Sequence[str], record: Record) -> Periods:
    """If absent rows stand for counts, as `fills` says, then a period may be in the query and yet have no row."""
    named, possible = [int(value) for value in asked if _YEAR.fullmatch(value)], tuple[int, ...]()
    if table.wonder and not asked:
        named, possible = list(table.wonder.years), table.wonder.dataset_years
    periods = listed_periods(table, columns, (named or possible) if fills else ())
    rows = np.bincount(periods.code, minlength=len(periods))
    kept = rows > 0
    if fills and not kept.all():
        kept |= np.isin(periods.year, named) if named or asked else _could_be_empty(rows)
    _refuse_overlaps(periods.only(kept), table.file)
    if (added := kept & (rows == 0)).any():
        record.warn(
            table.file,
            f"No area has a row for {listing(np.array(periods.labels)[added], 4)}. That time counts, with its rows "
            "taken as absent ones. If it was not in the query, risks are right and rates are too low.",
        )
    return periods.only(kept)


def dated_periods(calendar: Calendar) -> Periods:
    starts = None if calendar.starts is None else in_years(calendar.starts)
    return Periods(calendar.slot, calendar.labels, calendar.year, calendar.lengths, True, calendar, starts)
