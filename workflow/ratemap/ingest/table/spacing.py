"""Arithmetic on dates: lengths in years, the spacing of a series, and the time slots that cover it."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ratemap.arrays import Floats, Ints
from ratemap.errors import InputError, pluralise

Dates = NDArray[np.datetime64]
_UNITS = {"day": ("day", 1), "week": ("day", 7), "month": ("month", 1), "quarter": ("month", 3), "year": ("month", 12)}
# Working days, or days with a few gaps, are typically no further apart than this.
_MOST_DAILY_GAP = 4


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
        return pluralise(self.size, self.unit)


class Slots(NamedTuple):
    """Consecutive intervals of time that cover some dates, including the intervals that contain none of them."""

    starts: Dates
    days: Floats
    """The length of each slot."""
    start_of_date: Dates
    """The start of each date's slot."""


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
    elif median_gap <= _MOST_DAILY_GAP:
        return Duration("day", 1)
    elif np.gcd.reduce(gaps) == 7 or (gaps == 7).mean() > 0.8:
        return Duration("day", 7)
    elif 29 < median_gap < 32 and len(gaps) > 2 and gaps.min() > 24:
        return Duration("month", 1)
    raise InputError(
        f"{location}: the dates are typically {median_gap:,.0f} days apart, which does not say how long a row covers. "
        "Give `period`, such as `day`, `4 weeks`, `year` or `5 years`."
    )


def time_slots(dates: Dates, duration: Duration, location: str) -> Slots:
    """Return the slots from the first of some distinct, ordered dates to the last. No two dates may share a slot."""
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
    return Slots(starts.astype(dates.dtype), days.astype(float), listed.astype(dates.dtype))
