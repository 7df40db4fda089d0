"""The account of every case: those in the file are those used, and those left out for each reason."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ratemap.arrays import Bools, Floats

IN_THE_FILE, USED = "in the file", "used"
_AMOUNTS = ("rows", "cases_low", "cases_high", "population", "cases_shown", "hidden_cells")
_POPULATION = _AMOUNTS.index("population")


def _sum(values: Floats) -> float:
    """With the same bits in any order of the rows."""
    values = np.sort(values) if (np.floor(values) < values).any() else values
    return float(np.nansum(values) if np.isnan(whole := values.sum()) else whole)


def tally(rows: float, low: Floats, high: Floats, people: Floats, chosen: Bools) -> Floats:
    """The amounts of a ledger's row, for the chosen rows or cells."""
    low, high, people = (values.ravel() if chosen.all() else values[chosen] for values in (low, high, people))
    hidden, least = high > low, _sum(low)
    spread = (high[hidden] - low[hidden]).sum()
    return np.array([rows, least, least + spread, _sum(people), least - low[hidden].sum(), hidden.sum()])


def ledger_row(outcome: str, step: str, amounts: Iterable[float]) -> dict[str, str | float]:
    return {
        "outcome": outcome,
        "step": step,
        **{name: round(float(value), 6) + 0.0 for name, value in zip(_AMOUNTS, amounts, strict=True)},
    }


def in_words(ledger: pd.DataFrame) -> pd.DataFrame:
    """For a reader, without the columns that say nothing."""

    def written(column: str) -> pd.Series:
        return ledger[column].map(lambda value: "" if pd.isna(value) else f"{round(value, 2):,.15g}")

    low, high = written("cases_low"), written("cases_high")
    columns = {
        "Outcome": ledger["outcome"] if ledger["outcome"].nunique() > 1 else "",
        "Ledger": ledger["step"].where(ledger["step"].isin([IN_THE_FILE, USED]), "left out: " + ledger["step"]),
        "Rows": written("rows"),
        "Cases": low.where(low == high, low + " to " + high),
        "Shown": written("cases_shown") if (low != high).any() else "",
        "Hidden cells": written("hidden_cells") if (low != high).any() else "",
        "Population": ledger["population"].map(lambda value: f"{value:,.0f}" if value > 0 else ""),
    }
    table = pd.DataFrame(columns)
    return table.loc[:, (table != "").any()]


class Ledger:
    """One outcome's. A hidden count whose row the source left out is in the file, though it is not among its rows."""

    def __init__(self) -> None:
        self._entered = np.zeros(len(_AMOUNTS))
        self._left_out: dict[str, Floats] = {}

    def enter(self, amounts: Floats) -> None:
        self._entered = self._entered + amounts

    def withdraw_cases(self, amounts: Floats) -> None:
        """Those rows stay in the file, but their counts are not what they seemed."""
        self.enter(-amounts * (np.array(_AMOUNTS) != "rows"))

    def leave_out(self, reason: str, amounts: Floats) -> None:
        if amounts.round(6).any():
            self._left_out[reason] = self._left_out.get(reason, 0) + amounts

    def rows(self, outcome: str, used: Floats, has_people: bool) -> list[dict[str, str | float]]:
        steps = {IN_THE_FILE: self._entered.copy(), **self._left_out, USED: used}
        # People may come from a second table, and count once however many rows repeat them.
        steps[IN_THE_FILE][_POPULATION] = sum(amounts[_POPULATION] for amounts in [*self._left_out.values(), used])
        rows = [ledger_row(outcome, step, amounts) for step, amounts in steps.items()]
        return rows if has_people else [row | {"population": np.nan} for row in rows]
