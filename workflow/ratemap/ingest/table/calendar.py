"""The time that dated rows cover: the spacing of their dates, the slots that those fill, and lengths in years."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ratemap.arrays import Bools, Floats, Ints
from ratemap.errors import InputError, listing, pluralise
from ratemap.ingest.table.columns import DAY_NAMES, Timing
from ratemap.io.dates import read_dates
from ratemap.io.numbers import read_amounts
from ratemap.io.record import Record
from ratemap.io.sources import TableSource
from ratemap.io.table import Table

Dates = NDArray[np.datetime64]
_UNITS = {"day": ("day", 1), "week": ("day", 7), "month": ("month", 1), "quarter": ("month", 3), "year": ("month", 12)}
# Working days, or days with a few gaps, are typically no further apart than this.
_MAX_DAILY_GAP = 4
_DAYS_IN_YEAR = 365.25
# So many dates miss a day of the week by chance in under 1% of tables.
_MANY_DATES = 45


class Duration(NamedTuple):
    """The length of a period, as a number of the unit "day" or "month"."""

    unit: str
    size: int

    @classmethod
    def parse(cls, words: str) -> Self:
        """Return the duration that words such as "week" or "5 years" name."""
        number, _, name = words.removesuffix("s").rpartition(" ")
        unit, size = _UNITS[name]
        return cls(unit, size * int(number or 1))

    def __str__(self) -> str:
        """Return the duration in words, such as "5 years"."""
        return pluralise(self.size, self.unit)


def year_of(dates: Dates) -> Ints:
    """Return the calendar year of each date."""
    return dates.astype("datetime64[Y]").astype(np.int64) + 1970


def decimal_years(dates: Dates) -> Floats:
    """Return each date as a year with a fraction, such as 2020.5."""
    new_year = dates.astype("datetime64[Y]").astype(dates.dtype)
    return year_of(dates) + length_in_years(new_year, (dates - new_year).astype(float))


def length_in_years(starts: Dates, days: Floats) -> Floats:
    """Return the length of each interval in years, where a day is 1/365 of a year, or 1/366 in a leap year."""
    ends = np.array([starts, starts + days.astype(np.int64)])
    year = ends.astype("datetime64[Y]")
    first, following = year.astype(ends.dtype), (year + 1).astype(ends.dtype)
    return np.diff(year.astype(np.int64), axis=0)[0] + np.diff((ends - first) / (following - first), axis=0)[0]


def infer_duration(dates: Dates, location: str) -> Duration:
    """Return how long each row covers, from two or more distinct dates in order.

    A spacing with more than one likely meaning raises an InputError, whose message starts with `location`.
    """
    months = dates.astype("datetime64[M]")
    gaps = np.diff(dates).astype(np.int64)
    median_gap = np.median(gaps)
    are_month_ends = ((dates + 1).astype(months.dtype) > months).all()
    if len(np.unique(dates - months)) == 1 or are_month_ends:
        if (step := int(np.gcd.reduce(np.diff(months).astype(np.int64)))) in (1, 3, 6, 12):
            return Duration("month", step)
    elif median_gap <= _MAX_DAILY_GAP:
        return Duration("day", 1)
    elif np.gcd.reduce(gaps) == 7 or (gaps == 7).mean() > 0.8:
        return Duration("day", 7)
    elif 29 < median_gap < 32 and len(gaps) > 2 and gaps.min() > 24:
        return Duration("month", 1)
    raise InputError(
        f"{location}: the dates are typically {median_gap:,.0f} days apart, which does not say how long a row covers. "
        "Give `period`, such as `day`, `4 weeks`, `year` or `5 years`."
    )


def time_slots(dates: Dates, duration: Duration, location: str) -> tuple[Dates, Floats, Dates]:
    """Divide the time from the first of some distinct, ordered dates to the last into slots of the given duration.

    Return each slot's start, each slot's length in days, and the start of each date's slot. A slot may contain no
    date, but two dates in one slot raise an InputError.
    """
    listed = dates.astype("datetime64[M]") if duration.unit == "month" else dates
    steps = np.rint(np.diff(listed).astype(np.int64) / duration.size).astype(np.int64)
    if (steps == 0).any():
        first = int(steps.argmin())
        raise InputError(
            f"{location}: rows cover {duration} each, but {dates[first]} and {dates[first + 1]} are closer than that. "
            "Add up the rows of one period, or give the right `period`."
        )
    runs = [start + duration.size * np.arange(count) for start, count in zip(listed, [*steps, 1], strict=True)]
    starts = np.concatenate(runs)
    days = (starts + duration.size).astype(dates.dtype) - starts.astype(dates.dtype)
    return starts.astype(dates.dtype), days.astype(float), listed.astype(dates.dtype)


class Calendar(NamedTuple):
    """The time slots of a table by date, or by day of the week."""

    slot: Ints
    """The slot of each row."""
    days: Floats
    """The length of each slot."""
    weekdays: list[int]
    """Each slot's day of the week, from 0 for Monday. It is empty unless the slots are known to be single days."""
    years: float
    """The length of all the slots together, or NaN if a single date is all that is known."""
    starts: Dates | None = None
    """The first day of each slot, unless the slots are days of the week."""


def _day_of_week(dates: Dates) -> Ints:
    """Return each date's day of the week, numbered from 0 for Monday."""
    return (dates.astype(np.int64) + 3) % 7


def day_names(weekdays: list[int]) -> list[str]:
    """Return the names of some days of the week, which are numbered from 0 for Monday."""
    return [DAY_NAMES[day].capitalize() for day in weekdays]


def _closed_days(starts: Dates, dates: Dates) -> Bools:
    """Return the slots on days of the week that never occur, beyond chance, as when a clinic closes at weekends."""
    never = ~np.isin(_day_of_week(starts), _day_of_week(dates))
    return never & (len(dates) >= _MANY_DATES or len(dates) >= max(0.8 * (~never).sum(), 8))


def _warn_of_gaps(starts: Dates, empty: Bools, closed: Bools, keep_empty: bool, file: str, record: Record) -> None:
    """Warn of dates that have no row: those left out, weekdays that never occur, and a suspiciously long gap."""
    if (gaps := empty & ~closed).any() and not keep_empty:
        record.warn(
            file,
            f"No area has a row for {pluralise(gaps.sum(), 'date')} ({listing(starts[gaps], 3)}), so that time is left "
            "out. If it had no cases, set `absent: zero`.",
        )
    if closed.any() and keep_empty:
        names = day_names(np.unique(_day_of_week(starts[closed])).tolist())
        record.warn(file, f"No row falls on {listing(names)}, so those days are left out of the person-time.")
    listed = np.flatnonzero(~empty)
    steps = np.diff(listed)
    if keep_empty and len(listed) > 10 and steps.max() > max(10 * np.sort(steps)[-2], 31):
        first, last = starts[listed[steps.argmax() :][:2]]
        record.warn(file, f"No row lies between {first} and {last}, and that time counts. Is a date mistyped?")


def of_dates(table: Table, column: str, timing: Timing, record: Record) -> Calendar:
    """Return the calendar of a column of dates, and warn of gaps in it."""
    dates, codes = np.unique(read_dates(table, column, timing.date_format), return_inverse=True)
    if len(dates) == 1 and not timing.period_length:
        record.note(table.file, f"Every row has the date {dates[0]}.")
        return Calendar(codes, days=np.ones(1), weekdays=[], years=np.nan, starts=dates)
    location = f"{table.file}, column '{column}'"
    duration = Duration.parse(timing.period_length) if timing.period_length else infer_duration(dates, location)
    starts, days, start_of_date = time_slots(dates, duration, location)
    daily = duration == Duration("day", 1)
    empty = ~np.isin(starts, start_of_date)
    closed = _closed_days(starts, dates) & daily
    _warn_of_gaps(starts, empty, closed, timing.keep_empty_dates, table.file, record)
    kept = ~(closed if timing.keep_empty_dates else empty)
    starts, days = starts[kept], days[kept]
    record.note(
        table.file,
        f"Cases are added over {pluralise(len(starts), 'date')} from {dates[0]} to {dates[-1]}, each taken as "
        f"{duration}. A population counts once, as its mean over them. Areas' rates are for that whole time, and "
        "contours' by year.",
    )
    weekdays = _day_of_week(starts).tolist() if daily else []
    years = round(float(length_in_years(starts, days).sum()), 12)
    return Calendar(np.searchsorted(starts, start_of_date)[codes], days, weekdays, years, starts)


def of_weekdays(table: Table, column: str, days_column: str, file_options: TableSource, record: Record) -> Calendar:
    """Return the calendar of totals by day of the week. `days_column` says how many days each total covers."""
    codes, texts = table.distinct(column)
    words = [text.lower().removesuffix(".") for text in texts]
    matches = [[day for day, name in enumerate(DAY_NAMES) if len(word) > 1 and name.startswith(word)] for word in words]
    if (unread := np.array([not days for days in matches])).any():
        cure = "Write Monday or Mon, since numberings differ; leave out rows whose day is unknown."
        table.refuse(unread[codes], column, f"'{texts[unread.argmax()]}' is not a day of the week. {cure}")
    weekdays, slot = np.unique(np.array(matches)[codes, 0], return_inverse=True)
    row_days = read_amounts(table, days_column, file_options, record).values
    days = np.zeros(len(weekdays))
    np.fmax.at(days, slot, row_days)
    cause = "each day of the week needs one number of days, above 0 and the same in every row."
    cure = "For areas with different days, give a row for each `date`."
    table.refuse((row_days != days[slot]) | (row_days == 0), days_column, f"{cause} {cure}")
    # Both 365 and 366 days are one year.
    years = days.sum() / _DAYS_IN_YEAR
    years = round(years) if years > 0.5 and abs(years - round(years)) * _DAYS_IN_YEAR < 1 else years
    record.note(table.file, f"Cases are added over {days.sum():,g} days. A population counts once.")
    return Calendar(slot, days, weekdays.tolist(), float(years))
