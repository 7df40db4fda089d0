"""Running totals, as outbreak dashboards publish them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ratemap.arrays import Bools, Floats, Ints
from ratemap.errors import InputError
from ratemap.ingest.table.keys import combine
from ratemap.ingest.table.layout import Layout
from ratemap.ingest.table.ledger import REPEATED
from ratemap.ingest.table.periods import is_time, labelled_periods
from ratemap.ingest.table.rows import Amounts, Rows
from ratemap.io.dates import read_dates
from ratemap.io.record import Record

# Counts look like running totals if they rise at least so often, with at most so many falls for each rise.
_MIN_RISES = 6
_MAX_FALLS = 0.05
_MANY_PERIODS = 30


class _Series(NamedTuple):
    """The rows that have a count, sorted by series and then by time. A series is one cell followed through time."""

    rows: Ints
    number: Ints
    """The series of each of those rows."""
    restarts: bool
    """Whether the totals are for the year to date. Each year is then a separate series."""


def _sort_into_series(amounts: Amounts, layout: Layout) -> _Series:
    """Sort one outcome's rows of running totals by cell and period, and number the series that they form.

    Each year is a separate series if the totals appear to restart at the new year.
    """
    periods = layout.periods
    cell = combine([layout.unit, layout.strata.code, layout.groups.code, layout.causes.code], len(layout.unit))
    rows = np.flatnonzero(amounts.in_outcome & ~np.isnan(amounts.low))
    rows = rows[np.argsort(cell[rows] * len(periods) + periods.code[rows])]
    changes = np.diff(amounts.low[rows])
    new_cell = np.diff(cell[rows]) != 0
    new_year = np.diff(periods.year[periods.code[rows]]) != 0
    at_new_year = changes[new_year & ~new_cell & (changes != 0)]
    restarts = periods.within_year and (at_new_year < 0).sum() > 0.8 * len(at_new_year)
    number = np.cumsum(np.append(0, new_cell | (new_year & restarts)))[: len(rows)]
    return _Series(rows, number, bool(restarts))


def _new_cases(name: str, amounts: Amounts, layout: Layout, file: str, record: Record) -> Amounts:
    """Return one outcome's amounts with each running total replaced by its increase.

    A total that falls was corrected, so the earlier ones are cut down to it. Only a series' last can stay a range.
    """
    periods = layout.periods
    rows, series, restarts = _sort_into_series(amounts, layout)
    is_last = np.diff(series, append=-1) != 0
    totals = amounts.low[rows]
    # The offset lifts each series above all earlier ones, so that one backward running minimum serves them all.
    offset = series * (np.nanmax(amounts.high) + 1)
    corrected = (np.minimum.accumulate((totals + offset)[::-1])[::-1] - offset).round(6)
    low, high = amounts.low.copy(), amounts.high.copy()
    low[rows] = np.where(np.diff(series, prepend=-1) != 0, corrected, np.diff(corrected, prepend=0))
    high[rows] = low[rows] + (amounts.high[rows] - totals) * is_last
    # A day without a number has its cases in the next total.
    blank = amounts.in_outcome & np.isnan(low) & np.isin(layout.unit, layout.unit[rows])
    low[blank] = high[blank] = 0

    if restarts:
        record.repair(file, f"The running totals of {name} start again each year, so the years were added up.")
    if falling := len(np.unique(series[corrected < totals - 1e-5])):
        record.warn(file, f"The running total of {name} falls in {falling:,} series; the last value stands.")
    ends = periods.code[rows[is_last]]
    if (early := (ends < periods.code.max()) & ~(restarts & (periods.year[ends] < periods.year.max()))).any():
        record.warn(
            file,
            f"The running total of {name} ends before {periods.labels[-1]} in {early.sum():,} series, "
            "and is taken to have stayed there.",
        )
    return amounts._replace(low=low, high=high)


def final_rows(rows: Rows) -> Bools:
    """Return the rows of the last date or period, for running totals that cannot be sorted into series."""
    timing = rows.keys.timing
    if timing.date:
        times = read_dates(rows.table, timing.date, timing.date_format).astype(np.int64)
    else:
        columns = [name for name in rows.keys.within_area if name == timing.periods or is_time(rows.table, name)]
        times = labelled_periods(rows.table, columns).code
    return times == times.max()


def difference_running_totals(rows: Rows, layout: Layout, used: Bools, record: Record) -> Rows:
    """Return the rows with their new cases in place of running totals. `used` marks those that will be kept."""
    file = rows.table.file
    first_label = layout.periods.labels[0]
    if not layout.periods.in_order:
        raise InputError(
            f"{file}: running totals need their order, and '{first_label}' is neither a year nor a date of a "
            "regular series. Name the column as `date`, with its `date_format` if need be."
        )
    outcomes = {name: _new_cases(name, totals, layout, file, record) for name, totals in rows.outcomes.items()}
    for name, totals in rows.outcomes.items():
        repeated = totals.tally(totals.in_outcome) - outcomes[name].tally(totals.in_outcome)
        rows.ledgers[name].leave_out(REPEATED, repeated)
    if used[layout.periods.code == 0].any():
        record.note(file, f"The counts are running totals, so any cases from before {first_label} are included.")
    return replace(rows, outcomes=outcomes)


def look_like_running_totals(changes: Floats, period_count: int) -> bool:
    """Return whether the changes from each period to the next suggest running totals.

    Over many periods, counts of new cases come down about as far as they go up. Corrected totals do not.
    """
    rises, falls = changes[changes > 0], -changes[changes < 0]
    seem_corrected = period_count >= _MANY_PERIODS and falls.sum() <= rises.sum() / 3
    return bool(len(rises) >= _MIN_RISES and (len(falls) <= _MAX_FALLS * len(rises) or seem_corrected))


def warn_if_running(rows: Rows, layout: Layout, record: Record) -> None:
    """Warn of each outcome whose counts look like running totals, although they are read as new cases."""
    if not layout.periods.in_order or len(layout.periods) <= 2:
        return
    for name, amounts in rows.outcomes.items():
        series = _sort_into_series(amounts, layout)
        reported = amounts.reported[series.rows]
        changes = np.diff(amounts.low[series.rows])[(np.diff(series.number) == 0) & reported[1:] & reported[:-1]]
        if look_like_running_totals(changes, len(layout.periods)):
            record.warn(
                rows.table.file,
                f"The counts of {name} {'seldom' if (changes < 0).any() else 'never'} fall from one period to the next,"
                " and were added up. If they are running totals, cases count many times over: set `cumulative: true`.",
            )
