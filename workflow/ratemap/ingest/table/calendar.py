"""The time that dated rows cover."""

import re
from typing import NamedTuple

import numpy as np

from ratemap.arrays import Bools, Floats, Ints
from ratemap.errors import InputError, counted, listing
from ratemap.ingest.options import DAY_NAMES, CountsSource
from ratemap.ingest.table.spacing import Dates, Period, slots, usual_period
from ratemap.io.dates import read_dates
from ratemap.io.numbers import read_amounts
from ratemap.io.record import Record
from ratemap.io.table import Table

_DAYS_IN_YEAR = 365.25
# So many dates miss a day of the week by chance in under 1% of tables.
_MANY_DATES = 45


class Calendar(NamedTuple):
    """Slots of time: dates, or days of the week."""

    slot: Ints
    """Each row's."""
    days: Floats
    """Each slot's length."""
    day_of_week: Ints | None
    """Each slot's, from 0 for Monday; None if a slot is longer than a day."""
    years: float
    """The length of them all; NaN if one date is all there is."""
    starts: Dates | None = None

    @property
    def weekdays(self) -> list[int]:
        return [] if self.day_of_week is None else self.day_of_week.tolist()

    @property
    def labels(self) -> list[str]:
        if self.starts is None:
            return [DAY_NAMES[day].capitalize() for day in self.weekdays]
        return list(map(str, self.starts))

    @property
    def year(self) -> Ints:
        """The calendar year in which each slot starts, or -1."""
        return np.full(len(self.days), -1) if self.starts is None else year_of(self.starts)

    @property
    def lengths(self) -> Floats:
        """Each slot's, in years."""
        if self.starts is None or np.isnan(self.years):
            return self.years * self.days / self.days.sum()
        return length_in_years(self.starts, self.days)


def _day_of_week(dates: Dates) -> Ints:
    return (dates.astype(np.int64) + 3) % 7


def year_of(dates: Dates) -> Ints:
    return dates.astype("datetime64[Y]").astype(np.int64) + 1970


def in_years(dates: Dates) -> Floats:
    """Such as 2020.5."""
    new_year = dates.astype("datetime64[Y]").astype(dates.dtype)
    return year_of(dates) + length_in_years(new_year, (dates - new_year).astype(float))


def length_in_years(starts: Dates, days: Floats) -> Floats:
    """A day is 1/365 of a year, or 1/366 in a leap year."""
    ends = np.array([starts, starts + days.astype(np.int64)])
    year = ends.astype("datetime64[Y]")
    first, following = year.astype(ends.dtype), (year + 1).astype(ends.dtype)
    return np.diff(year.astype(np.int64), axis=0)[0] + np.diff((ends - first) / (following - first), axis=0)[0]


def _closed_days(starts: Dates, dates: Dates) -> Bools:
    """A day of the week that never occurs, where chance cannot explain it, as in a clinic that closes at weekends."""
    never = ~np.isin(_day_of_week(starts), _day_of_week(dates))
    return never & (len(dates) >= _MANY_DATES or len(dates) >= max(0.8 * (~never).sum(), 8))


def _warn_of_gaps(starts: Dates, unlisted: Bools, closed: Bools, filled: bool, file: str, record: Record) -> None:
    if (gaps := unlisted & ~closed).any() and not filled:
        record.warn(
            file,
            f"No area has a row for {counted(gaps.sum(), 'date')} ({listing(starts[gaps], 3)}), so that time is left "
            "out. If it had no cases, set `absent: zero`.",
        )
    if closed.any() and filled:
        names = [DAY_NAMES[day].capitalize() for day in np.unique(_day_of_week(starts[closed]))]
        record.warn(file, f"No row falls on {listing(names)}, so those days are left out of the person-time.")
    listed = np.flatnonzero(~unlisted)
    if filled and len(listed) > 10 and (runs := np.diff(listed)).max() > max(10 * np.sort(runs)[-2], 31):
        first, last = starts[listed[runs.argmax() :][:2]]
        record.warn(file, f"No row lies between {first} and {last}, and that time counts. Is a date mistyped?")


def _from_dates(table: Table, column: str, source: CountsSource, record: Record) -> Calendar:
    dates, codes = np.unique(read_dates(table, column, source.date_format), return_inverse=True)
    if len(dates) == 1 and not source.period:
        record.note(table.file, f"Every row has the date {dates[0]}.")
        return Calendar(codes, np.ones(1), None, np.nan, dates)
    where, filled = f"{table.file}, column '{column}'", source.absent in ("zero", "suppressed") or source.cumulative
    period = Period.named(source.period) if source.period else usual_period(dates, where)
    starts, days, own = slots(dates, period, where)
    daily, unlisted = period == ("day", 1), ~np.isin(starts, own)
    closed = _closed_days(starts, dates) & daily
    _warn_of_gaps(starts, unlisted, closed, filled, table.file, record)
    kept = ~(closed if filled else unlisted)
    starts, days = starts[kept], days[kept]
    record.note(
        table.file,
        f"Cases are added over {counted(len(starts), 'date')} from {dates[0]} to {dates[-1]}, each taken as {period}. "
        "A population counts once, as its mean over them. Areas' rates are for that whole time, and contours' by year.",
    )
    years = round(float(length_in_years(starts, days).sum()), 12)
    return Calendar(np.searchsorted(starts, own)[codes], days, _day_of_week(starts) if daily else None, years, starts)


def _from_days_of_week(table: Table, column: str, days_column: str, source: CountsSource, record: Record) -> Calendar:
    codes, texts = table.distinct(column)
    words = [re.sub(r"\.$", "", text.lower()) for text in texts]
    found = [[at for at, name in enumerate(DAY_NAMES) if len(word) > 1 and name.startswith(word)] for word in words]
    if (unread := np.array([not places for places in found])).any():
        raise InputError(
            f"{table.where(unread[codes], column)}: '{texts[unread.argmax()]}' is not a day of the week. Write Monday "
            "or Mon, since numberings differ; leave out rows whose day is unknown."
        )
    day_of_week, slot = np.unique(np.array(found)[codes, 0], return_inverse=True)
    given, days = read_amounts(table, days_column, source, record).values, np.zeros(len(day_of_week))
    np.fmax.at(days, slot, given)
    if (odd := ~(given == days[slot]) | (given == 0)).any():
        raise InputError(
            f"{table.where(odd, days_column)}: each day of the week needs one number of days, above 0 and the same in "
            "every row. For areas with different days, give a row for each `date`."
        )
    # 365 and 366 days are both one year.
    years = days.sum() / _DAYS_IN_YEAR
    years = round(years) if years > 0.5 and abs(years - round(years)) * _DAYS_IN_YEAR < 1 else years
    record.note(table.file, f"Cases are added over {days.sum():,g} days. A population counts once.")
    return Calendar(slot, days, day_of_week, float(years))


def read_calendar(table: Table, source: CountsSource, record: Record) -> Calendar | None:
    if source.day_of_week and source.days:
        return _from_days_of_week(table, source.day_of_week, source.days, source, record)
    return _from_dates(table, source.date, source, record) if source.date else None
