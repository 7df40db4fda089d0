"""Counts by area, stratum and period. Nothing here has been added up yet."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from ratemap.arrays import Bools, Floats, Ints
from ratemap.errors import counted
from ratemap.io.results import whole_file

YEARLY = "a year"
_BY_CELL = ("low", "high", "exposure", "apportioned")


@dataclass(frozen=True)
class Cells:
    """One outcome, as arrays of units x strata x periods x splits.

    A unit is an area, or one of the parts that the table has for it. A split is a level of the columns that are summed
    over. A count lies from `low` to `high`: equal if it is shown, apart if it is hidden, and NaN if it is missing.
    """

    area: Ints
    """Each unit's area. They are in order, and every area has a unit."""
    low: Floats
    high: Floats
    exposure: Floats
    """People, or expected cases; NaN where unknown. Cells that share their people have a part of them each."""
    reference: Floats
    """Each stratum's cases per unit of exposure, or NaN to use the study's own rates."""
    apportioned: Bools
    """The cells that were blank, and have a share of what their total holds. Only their sum is known."""
    zeros_hidden: bool = False
    """Whether the numbers show that a hidden count may be 0, although its stated range starts above that."""
    of_trials: bool = False
    """Whether each count is a share of its exposure, and so binomial."""

    @classmethod
    def by_stratum(cls, low: Floats, high: Floats, exposure: Floats, reference: Floats) -> Self:
        """From arrays of areas x strata."""
        low, high, exposure = (values[:, :, None, None] for values in (low, high, exposure))
        return cls(np.arange(len(low)), low, high, exposure, reference, np.zeros(low.shape, bool))

    @property
    def counted(self) -> Bools:
        """The cells that say something of risk."""
        return ~np.isnan(self.low) & (self.exposure > 0)

    @property
    def hidden(self) -> Bools:
        return self.high > self.low

    def as_possible(self) -> Self:
        """With the ranges that estimates must allow for."""
        if not self.zeros_hidden:
            return self
        return replace(self, low=np.where(self.hidden, 0.0, self.low), zeros_hidden=False)

    def by_area(self, values: Floats) -> Floats:
        """Add up the units of each area."""
        if len(self.area) == self.area[-1] + 1:
            return values
        return np.add.reduceat(values, np.flatnonzero(np.diff(self.area, prepend=-1)))

    def pooled(self, values: Floats, chosen: Bools) -> Floats:
        """Areas x strata: the sums over the chosen cells."""
        return self.by_area(values.sum(axis=(2, 3), where=chosen))

    def by_strata_alone(self) -> Self:
        """Complete counts, with each area's parts, periods and splits added up."""
        counted = self.counted
        cases, exposure = self.pooled(self.low, counted), self.pooled(self.exposure, counted)
        # An area without a count keeps its people.
        exposure = np.where(
            exposure.any(axis=1, keepdims=True), exposure, self.pooled(self.exposure, self.exposure > 0)
        )
        cases = np.where(self.pooled(self.exposure, counted) > 0, cases, np.nan)
        return replace(self.by_stratum(cases, cases, exposure, self.reference), of_trials=self.of_trials)

    def periods_as_areas(self) -> Self:
        """One period's map after another, as if they were one."""
        periods = self.low.shape[2]
        area = (self.area + (self.area[-1] + 1) * np.arange(periods)[:, None]).ravel()
        moved: Any = {name: np.concatenate(np.split(getattr(self, name), periods, axis=2)) for name in _BY_CELL}
        return replace(self, area=area, **moved)

    def cells_as_areas(self) -> Self:
        flat: Any = {name: getattr(self, name).reshape(-1, 1, 1, 1) for name in _BY_CELL}
        return replace(self, area=np.arange(self.low.size), reference=np.full(1, np.nan), **flat)

    def only_strata(self, chosen: Bools) -> Self:
        kept: Any = {name: getattr(self, name)[:, chosen] for name in _BY_CELL}
        return replace(self, reference=self.reference[chosen], **kept)

    def any_in_area(self, chosen: Bools) -> Bools:
        return np.bincount(self.area, chosen.any(axis=(1, 2, 3))) > 0


@dataclass(frozen=True)
class Counts:
    file: str
    ids: Sequence[str]
    """The study's areas: those of the map that the table set out to cover."""
    outcomes: Mapping[str, Cells]
    has_people: bool
    """Whether the exposures are people, and not expected cases."""
    strata: Sequence[str] = ()
    """Each stratum in words."""
    ages: Sequence[Sequence[float]] = ()
    """Each stratum's age group, as its start and end; NaN without one."""
    years: float | None = None
    """What turns the people of dated rows into person-years."""
    days: Sequence[float] = ()
    day_of_week: Sequence[int] = ()
    """For counts by day: how many days each period has, and which, from 0 for Monday."""
    ledger: Sequence[Mapping[str, str | float]] = ()
    """The rows of ledger.csv."""
    periods: Sequence[str] = ()
    """Each period in words; none if their order in time is not known."""
    times: Sequence[Sequence[float]] = ()
    """Each period's start and length, in years."""
    levels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For each column of strata but the ages, each stratum's value."""
    yearly: bool = False
    """Whether the rates of all periods together are to be per person-year."""

    @property
    def rate_unit(self) -> dict[str, Any]:
        """Columns for a table of all periods together: what multiplies cases over people, and the time in words."""
        if self.years is None or np.isnan(self.years):
            return {"rate_factor": 1.0, "rate_time": ""}
        if self.yearly or abs(self.years - 1) < 1e-6:
            return {"rate_factor": 1 / self.years, "rate_time": YEARLY}
        length = f"{self.years:.3g} years" if self.years > 1 else counted(round(365 * self.years), "day")
        return {"rate_factor": 1.0, "rate_time": f"in {length}"}

    @property
    def middles(self) -> Floats:
        """Of the periods, in years."""
        return np.array(self.times) @ [1, 0.5]

    def counted_span(self, outcome: str) -> slice:
        """From the first period in which any area has a count of it, to the last."""
        counted = np.flatnonzero(self.outcomes[outcome].counted.any(axis=(0, 1, 3)))
        return slice(counted[0], counted[-1] + 1) if len(counted) else slice(0, 0)

    def within_span(self, outcome: str) -> Self:
        """That outcome alone, without periods at either end that a model could only guess at."""
        span, cells = self.counted_span(outcome), self.outcomes[outcome]
        kept: Any = {name: getattr(cells, name)[:, :, span] for name in _BY_CELL}
        return replace(
            self, outcomes={outcome: replace(cells, **kept)}, periods=self.periods[span], times=self.times[span]
        )

    def ledger_table(self) -> pd.DataFrame:
        return pd.DataFrame(self.ledger)

    def save(self, path: str | Path) -> None:
        described = {one.name: getattr(self, one.name) for one in fields(self)}
        described["outcomes"] = list(self.outcomes)
        arrays = {
            f"{one.name}{number}": getattr(cells, one.name)
            for number, cells in enumerate(self.outcomes.values())
            for one in fields(Cells)
        }
        with whole_file(path) as partial, partial.open("wb") as file:
            np.savez(file, allow_pickle=False, described=json.dumps(described), **arrays)

    @classmethod
    def load(cls, path: str | Path) -> Self:
        with np.load(path) as stored:
            described = json.loads(str(stored["described"]))
            described["outcomes"] = {
                name: Cells(*(stored[f"{one.name}{number}"][()] for one in fields(Cells)))
                for number, name in enumerate(described["outcomes"])
            }
        return cls(**described)


def stored_list(path: str | Path, name: str) -> list[str]:
    """`Counts.ids` or `Counts.periods`, without loading the cells."""
    with np.load(path) as stored:
        return json.loads(str(stored["described"]))[name]
