"""How long each dated row covers, and the slots of time from the first date to the last."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ratemap.arrays import Floats
from ratemap.errors import InputError, counted

Dates = NDArray[np.datetime64]
_UNITS = {"day": ("day", 1), "week": ("day", 7), "month": ("month", 1), "quarter": ("month", 3), "year": ("month", 12)}
# Working days, or days with a few gaps, are typically no further apart than this.
_MOST_DAILY_GAP = 4


class Period(NamedTuple):
    unit: str
    """`day` or `month`."""
    size: int

    @classmethod
    def named(cls, words: str) -> Self:
        """From `counts.period`."""
        number, _, name = words.removesuffix("s").rpartition(" ")
        unit, size = _UNITS[name]
        return cls(unit, size * int(number or 1))

    def __str__(self) -> str:
        return counted(self.size, self.unit)


def usual_period(dates: Dates, where: str) -> Period:
    """From two or more distinct dates in order. Only a spacing with one likely meaning is taken as the period."""
    months, gaps = dates.astype("datetime64[M]"), np.diff(dates).astype(np.int64)
    usual = np.median(gaps)
    if len(np.unique(dates - months)) == 1 or ((dates + 1).astype(months.dtype) > months).all():
        if (step := int(np.gcd.reduce(np.diff(months).astype(np.int64)))) in (1, 3, 6, 12):
            return Period("month", step)
    elif usual <= _MOST_DAILY_GAP:
        return Period("day", 1)
    elif np.gcd.reduce(gaps) == 7 or (gaps == 7).mean() > 0.8:
        return Period("day", 7)
    elif 29 < usual < 32 and len(gaps) > 2 and gaps.min() > 24:
        return Period("month", 1)
    raise InputError(
        f"{where}: the dates are typically {usual:,.0f} days apart, which does not say how long a row covers. Give "
        "`period`, such as `day`, `4 weeks`, `year` or `5 years`."
    )


def slots(dates: Dates, period: Period, where: str) -> tuple[Dates, Floats, Dates]:
    """The start and the days of every slot, those between the dates included; and each date's own start."""
    own = dates.astype("datetime64[M]") if period.unit == "month" else dates
    steps = np.rint(np.diff(own).astype(np.int64) / period.size).astype(np.int64)
    if (steps == 0).any():
        at = int(steps.argmin())
        raise InputError(
            f"{where}: rows cover {period} each, but {dates[at]} and {dates[at + 1]} are closer than that. Add up "
            "the rows of one period, or give the right `period`."
        )
    starts = np.concatenate(
        [start + period.size * np.arange(count) for start, count in zip(own, [*steps, 1], strict=True)]
    )
    days = (starts + period.size).astype(dates.dtype) - starts.astype(dates.dtype)
    return starts.astype(dates.dtype), days.astype(float), own.astype(dates.dtype)
