"""Running totals, as outbreak dashboards publish them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ratemap.arrays import Bools, Floats, Ints
from ratemap.errors import InputError
from ratemap.ingest.options import CountsSource
from ratemap.ingest.table.keys import combine
from ratemap.ingest.table.layout import Layout
from ratemap.ingest.table.periods import is_time, listed_periods
from ratemap.ingest.table.rows import Amounts, Rows
from ratemap.io.dates import read_dates
from ratemap.io.record import Record
from ratemap.io.table import Table

# Counts look like running totals if they rise so often, and fall at most in this share of their changes.
_FEWEST_RISES, _MOST_FALLS = 6, 0.05
_MANY_PERIODS = 30
REPEATED = "repeated in running totals"


class _Series(NamedTuple):
    """The rows that have a count, by series and then by time."""

    rows: Ints
    series: Ints
    yearly: bool

    @classmethod
    def of(cls, amounts: Amounts, layout: Layout) -> "_Series":
        series = combine([layout.unit, layout.stratum, layout.groups.code, layout.causes.code], len(layout.unit))
        rows = np.flatnonzero(amounts.own & ~np.isnan(amounts.low))
        rows = rows[np.argsort(series[rows] * len(layout.periods) + layout.periods.code[rows])]
        # Totals for the year to date start again, so each year is a series of its own.
        year, changes = layout.periods.year[layout.periods.code[rows]], np.diff(amounts.low[rows])
        starts, new_year = np.diff(series[rows]) != 0, np.diff(year) != 0
        at_new_year = changes[new_year & ~starts & (changes != 0)]
        restarts = layout.periods.within_year and (at_new_year < 0).sum() > 0.8 * len(at_new_year)
        return cls(rows, np.cumsum(np.append(0, starts | (new_year & restarts)))[: len(rows)], bool(restarts))


def _increases(amounts: Amounts, layout: Layout) -> tuple[Floats, Floats, int, int]:
    """Each row's new cases, as low and high; and how many series fall, and how many end early.

    A total that falls was corrected, so the earlier ones are cut down to it. Only the last can stay a range.
    """
    rows, series, yearly = _Series.of(amounts, layout)
    low, high, is_last = amounts.low.copy(), amounts.high.copy(), np.diff(series, append=-1) != 0
    totals, lift = amounts.low[rows], series * (np.nanmax(amounts.high) + 1)
    cut = (np.minimum.accumulate((totals + lift)[::-1])[::-1] - lift).round(6)
    low[rows] = np.where(np.diff(series, prepend=-1) != 0, cut, np.diff(cut, prepend=0))
    high[rows] = low[rows] + (amounts.high[rows] - totals) * is_last
    # A day without a number has its cases in the next total.
    blank = amounts.own & np.isnan(low) & np.isin(layout.unit, layout.unit[rows])
    low[blank] = high[blank] = 0
    ends = layout.periods.code[rows[is_last]]
    early = (ends < layout.periods.code.max()) & ~(yearly & (layout.periods.year[ends] < layout.periods.year.max()))
    return low, high, len(np.unique(series[cut < totals - 1e-5])), int(early.sum())


def latest_rows(table: Table, source: CountsSource) -> Bools:
    """Those that hold the final totals, for rows that cannot be told into series."""
    if source.date:
        times = read_dates(table, source.date, source.date_format).astype(np.int64)
    else:
        times = listed_periods(
            table, [name for name in source.key_columns if name == source.time or is_time(table, name)]
        ).code
    return times == times.max()


def from_running_totals(rows: Rows, layout: Layout, chosen: Bools, record: Record) -> Rows:
    """`chosen` has the rows of the periods that will be used."""
    file, periods, outcomes = rows.table.file, layout.periods, {}
    if not periods.in_order:
        raise InputError(
            f"{file}: running totals need their order, and '{periods.labels[0]}' is neither a year nor a date of a "
            "regular series. Name the column as `date`, with its `date_format` if need be."
        )
    for name, before in rows.outcomes.items():
        low, high, falling, early = _increases(before, layout)
        outcomes[name] = before._replace(low=low, high=high)
        rows.ledgers[name].leave_out(REPEATED, before.tally(before.own) - outcomes[name].tally(before.own))
        if _Series.of(before, layout).yearly:
            record.repair(file, f"The running totals of {name} start again each year, so the years were added up.")
        if falling:
            record.warn(file, f"The running total of {name} falls in {falling:,} series; the last value stands.")
        if early:
            record.warn(
                file,
                f"The running total of {name} ends before {periods.labels[-1]} in {early:,} series, "
                "and is taken to have stayed there.",
            )
    if chosen[periods.code == 0].any():
        record.note(file, f"The counts are running totals, so any cases from before {periods.labels[0]} are included.")
    return replace(rows, outcomes=outcomes)


def look_like_running_totals(changes: Floats, periods: int) -> bool:
    """Over many periods, true counts come down about as far as they go up. Corrected totals do not."""
    rises, falls = changes[changes > 0], -changes[changes < 0]
    corrected = periods >= _MANY_PERIODS and falls.sum() <= rises.sum() / 3
    return bool(len(rises) >= _FEWEST_RISES and (len(falls) <= _MOST_FALLS * len(rises) or corrected))


def warn_if_running(rows: Rows, layout: Layout, record: Record) -> None:
    for name, amounts in rows.outcomes.items() if layout.periods.in_order and len(layout.periods) > 2 else ():
        own, series, _ = _Series.of(amounts, layout)
        shown = (amounts.low == amounts.high)[own]
        changes = np.diff(amounts.low[own])[(np.diff(series) == 0) & shown[1:] & shown[:-1]]
        if look_like_running_totals(changes, len(layout.periods)):
            never = "seldom" if (changes < 0).any() else "never"
            record.warn(
                rows.table.file,
                f"The counts of {name} {never} fall from one period to the next, and "
                "were added up. If they are running totals, cases count many times over: set `cumulative: true`.",
            )
