"""The ledger, which accounts for every case: those in the file are those used plus those left out for each reason.

A tally is the numbers of one row of the ledger, as a vector in the order of `TALLY_COLUMNS`, so that tallies add up.
"""

from collections import defaultdict

import numpy as np
import pandas as pd

from ratemap.arrays import Bools, Floats

IN_THE_FILE = "in the file"
USED = "used"
NOT_CHOSEN = "not chosen by where"
TOTALS = "totals of other rows"
REPEATED = "repeated in running totals"
OUTSIDE_STUDY = "in areas outside the study"
UNMATCHED = "in no area of the map"
TALLY_COLUMNS = ("rows", "cases_low", "cases_high", "population", "cases_shown", "hidden_cells")
_POPULATION = TALLY_COLUMNS.index("population")

LedgerRow = dict[str, str | float]


def _reproducible_sum(values: Floats) -> float:
    """Return the sum of the values, ignoring NaN, in a way that does not depend on their order even by rounding."""
    values = np.sort(values) if (np.floor(values) < values).any() else values
    total = values.sum()
    return float(np.nansum(values) if np.isnan(total) else total)


def tally(row_count: float, low: Floats, high: Floats, population: Floats, selected: Bools) -> Floats:
    """Return the tally of the selected rows or cells, whose counts lie from `low` to `high`."""
    low, high, population = (array.ravel() if selected.all() else array[selected] for array in (low, high, population))
    suppressed = high > low
    least = _reproducible_sum(low)
    most = least + (high[suppressed] - low[suppressed]).sum()
    reported = least - low[suppressed].sum()
    return np.array([row_count, least, most, _reproducible_sum(population), reported, suppressed.sum()])


def ledger_row(outcome: str, step: str, **amounts: float) -> LedgerRow:
    """Return a row of ledger.csv. The amounts are named as in `TALLY_COLUMNS`, and any that is not given is NaN."""
    # Adding 0.0 turns a negative zero into a plain one.
    rounded = {name: round(float(amounts.get(name, np.nan)), 6) + 0.0 for name in TALLY_COLUMNS}
    return {"outcome": outcome, "step": step, **rounded}


def ledger_as_text(ledger: pd.DataFrame) -> pd.DataFrame:
    """Return the ledger as text for a reader, without the columns that would be empty."""

    def as_text(column: str) -> pd.Series:
        """Return a column of the ledger as text, rounded to two decimals and empty where it is missing."""
        return ledger[column].map(lambda value: "" if pd.isna(value) else f"{round(value, 2):,.15g}")

    low, high = as_text("cases_low"), as_text("cases_high")
    columns = {
        "Outcome": ledger["outcome"] if ledger["outcome"].nunique() > 1 else "",
        "Ledger": ledger["step"].where(ledger["step"].isin([IN_THE_FILE, USED]), "left out: " + ledger["step"]),
        "Rows": as_text("rows"),
        "Cases": low.where(low == high, low + " to " + high),
        "Shown": as_text("cases_shown") if (low != high).any() else "",
        "Hidden cells": as_text("hidden_cells") if (low != high).any() else "",
        "Population": ledger["population"].map(lambda value: f"{value:,.0f}" if value > 0 else ""),
    }
    table = pd.DataFrame(columns)
    return table.loc[:, (table != "").any()]


class Ledger:
    """The running account of one outcome.

    A suppressed count whose row the source omitted is entered as in the file, although it is not among the rows.
    """

    def __init__(self, in_file: Floats) -> None:
        """Open a ledger with the tally of what is in the file, and with nothing yet left out."""
        self._in_file = in_file
        self._left_out: dict[str, Floats] = defaultdict(lambda: np.zeros(len(TALLY_COLUMNS)))

    def enter(self, amounts: Floats) -> None:
        """Add a tally to what is in the file."""
        self._in_file = self._in_file + amounts

    def withdraw_cases(self, amounts: Floats) -> None:
        """Subtract a tally's amounts, other than its number of rows, from the ledger's totals for the file."""
        self.enter(-amounts * (np.array(TALLY_COLUMNS) != "rows"))

    def leave_out(self, reason: str, amounts: Floats) -> None:
        """Record a tally as left out for the given reason, unless it is all zero."""
        if amounts.round(6).any():
            self._left_out[reason] += amounts

    def rows(self, outcome: str, used: Floats, has_population: bool) -> list[LedgerRow]:
        """Return the outcome's rows of ledger.csv, given the tally of the cells that are used."""
        steps = {IN_THE_FILE: self._in_file.copy(), **self._left_out, USED: used}
        # The population may come from a second table, and it counts once however many rows repeat it.
        steps[IN_THE_FILE][_POPULATION] = sum(amounts[_POPULATION] for amounts in [*self._left_out.values(), used])
        rows = [ledger_row(outcome, step, **dict(zip(TALLY_COLUMNS, steps[step], strict=True))) for step in steps]
        return rows if has_population else [row | {"population": np.nan} for row in rows]
