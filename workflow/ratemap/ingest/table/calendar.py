"""The time that dated rows cover."""

from typing import NamedTuple

import numpy as np

from ratemap.arrays import Bools, Floats, Ints
from ratemap.errors import InputError, listing, pluralise
from ratemap.ingest.table.columns import DAY_NAMES, Timing
from ratemap.ingest.table.spacing import Dates, Duration, infer_duration, length_in_years, time_slots
from ratemap.io.dates import read_dates
from ratemap.io.numbers import read_amounts
from ratemap.io.record import Record
from ratemap.io.sources import TableSource
from ratemap.io.table import Table

_DAYS_IN_YEAR = 365.25
# So many dates miss a day of the week by chance in under 1% of tables.
_MANY_DATES = 45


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
    return (dates.astype(np.int64) + 3) % 7


def day_names(weekdays: list[int]) -> list[str]:
    """Return the names of some days of the week, which are numbered from 0 for Monday."""
    return [DAY_NAMES[day].capitalize() for day in weekdays]


def _closed_days(starts: Dates, dates: Dates) -> Bools:
    """Return the slots on days of the week that never occur, beyond chance, as when a clinic closes at weekends."""
    never = ~np.isin(_day_of_week(starts), _day_of_week(dates))
    return never & (len(dates) >= _MANY_DATES or len(dates) >= max(0.8 * (~never).sum(), 8))


def _warn_of_gaps(starts: Dates, empty: Bools, closed: Bools, keep_empty: bool, file: str, record: Record) -> None:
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


def calendar_of_dates(table: Table, column: str, timing: Timing, record: Record) -> Calendar:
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


def calendar_of_weekdays(
    table: Table, column: str, days_column: str, file_options: TableSource, record: Record
) -> Calendar:
    """Return the calendar of totals by day of the week. `days_column` says how many days each total covers."""
    codes, texts = table.distinct(column)
    words = [text.lower().removesuffix(".") for text in texts]
    matches = [[day for day, name in enumerate(DAY_NAMES) if len(word) > 1 and name.startswith(word)] for word in words]
    if (unread := np.array([not days for days in matches])).any():
        raise InputError(
            f"{table.describe_cells(unread[codes], column)}: '{texts[unread.argmax()]}' is not a day of the week. "
            "Write Monday or Mon, since numberings differ; leave out rows whose day is unknown."
        )
    weekdays, slot = np.unique(np.array(matches)[codes, 0], return_inverse=True)
    row_days = read_amounts(table, days_column, file_options, record).values
    days = np.zeros(len(weekdays))
    np.fmax.at(days, slot, row_days)
    if (inconsistent := (row_days != days[slot]) | (row_days == 0)).any():
        raise InputError(
            f"{table.describe_cells(inconsistent, days_column)}: each day of the week needs one number of days, above "
            "0 and the same in every row. For areas with different days, give a row for each `date`."
        )
    # Both 365 and 366 days are one year.
    years = days.sum() / _DAYS_IN_YEAR
    years = round(years) if years > 0.5 and abs(years - round(years)) * _DAYS_IN_YEAR < 1 else years
    record.note(table.file, f"Cases are added over {days.sum():,g} days. A population counts once.")
    return Calendar(slot, days, weekdays.tolist(), float(years))
