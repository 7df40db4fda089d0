"""Counts by area, stratum and period, before anything has been added up."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from ratemap.arrays import Bools, Floats, Ints
from ratemap.errors import pluralise
from ratemap.io.results import atomic_file

YEARLY = "a year"
_BY_CELL = ("low", "high", "exposure", "apportioned")


@dataclass(frozen=True)
class Cells:
    """One outcome's counts, as arrays of units x strata x periods x splits.

    A unit is an area, or one of the parts that the table has for it. A split is a level of the columns that are summed
    over. A count lies from `low` to `high`: these are equal if it is reported, apart if it is suppressed, and NaN if
    it is missing. The fields' names are the keys under which `Counts.save` stores them.
    """

    area: Ints
    """The area of each unit. The units are in order of area, and every area has at least one."""
    low: Floats
    high: Floats
    exposure: Floats
    """The population, trials or expected count, or NaN if unknown. Cells with one population each have a part of it."""
    reference: Floats
    """Each stratum's cases per unit of exposure, or NaN to use the study's own rates."""
    apportioned: Bools
    """The cells that were blank or suppressed, and were filled in from their total. Only their sum is known."""
    zeros_hidden: bool = False
    """Whether the numbers show that a suppressed count may be 0, although its stated range starts above that."""
    of_trials: bool = False
    """Whether the exposures are denominators that the counts cannot exceed, so that the counts are binomial."""

    @classmethod
    def by_stratum(cls, low: Floats, high: Floats, exposure: Floats, reference: Floats) -> Self:
        """Return cells with one period and one split, from arrays of areas x strata."""
        low, high, exposure = (values[:, :, None, None] for values in (low, high, exposure))
        return cls(np.arange(len(low)), low, high, exposure, reference, np.zeros(low.shape, bool))

    @property
    def informative(self) -> Bools:
        """The cells that are informative about risk: those with a count, exact or not, and a positive exposure."""
        return ~np.isnan(self.low) & (self.exposure > 0)

    @property
    def suppressed(self) -> Bools:
        """The cells whose count is known only as a range."""
        return self.high > self.low

    @property
    def has_suppressed(self) -> bool:
        """Whether any informative cell is suppressed."""
        return bool((self.suppressed & self.informative).any())

    def with_effective_ranges(self) -> Self:
        """Return the cells with the ranges that estimates must allow for, which start at 0 if `zeros_hidden` is set."""
        if not self.zeros_hidden:
            return self
        return replace(self, low=np.where(self.suppressed, 0.0, self.low), zeros_hidden=False)

    def by_area(self, values: Floats) -> Floats:
        """Return the sums over each area's units, for an array whose first axis is the units."""
        if len(self.area) == self.area[-1] + 1:
            return values
        return np.add.reduceat(values, np.flatnonzero(np.diff(self.area, prepend=-1)))

    def pooled(self, values: Floats, selected: Bools) -> Floats:
        """Return the sums of the values over the selected cells, as areas x strata."""
        return self.by_area(values.sum(axis=(2, 3), where=selected))

    def area_totals(self, values: Floats) -> Floats:
        """Return each area's sum of the values over its informative cells, or NaN if it has none."""
        informative = self.informative
        return np.where(self.any_in_area(informative), self.pooled(values, informative).sum(axis=1), np.nan)

    def pooled_by_stratum(self) -> Self:
        """Return the cells with each area's units, periods and splits added up. No count may be suppressed."""
        exposure = self.pooled(self.exposure, self.informative)
        cases = np.where(exposure > 0, self.pooled(self.low, self.informative), np.nan)
        # An area without a count keeps its population.
        has_count = exposure.any(axis=1, keepdims=True)
        exposure = np.where(has_count, exposure, self.pooled(self.exposure, self.exposure > 0))
        return replace(self.by_stratum(cases, cases, exposure, self.reference), of_trials=self.of_trials)

    def periods_as_areas(self) -> Self:
        """Return cells with one period, in which area a of period t has become area t * areas + a."""
        periods = self.low.shape[2]
        area = (self.area + (self.area[-1] + 1) * np.arange(periods)[:, None]).ravel()
        moved: Any = {name: np.concatenate(np.split(getattr(self, name), periods, axis=2)) for name in _BY_CELL}
        return replace(self, area=area, **moved)

    def cells_as_areas(self) -> Self:
        """Return cells in which every cell has become an area of its own."""
        flat: Any = {name: getattr(self, name).reshape(-1, 1, 1, 1) for name in _BY_CELL}
        return replace(self, area=np.arange(self.low.size), reference=np.full(1, np.nan), **flat)

    def only_strata(self, selected: Bools) -> Self:
        """Return the cells of the selected strata."""
        kept: Any = {name: getattr(self, name)[:, selected] for name in _BY_CELL}
        return replace(self, reference=self.reference[selected], **kept)

    def any_in_area(self, selected: Bools) -> Bools:
        """Return the areas that have any of the selected cells."""
        return np.bincount(self.area, selected.any(axis=(1, 2, 3))) > 0


@dataclass(frozen=True)
class Counts:
    """The cells of all of a study's outcomes, with descriptions of their areas, strata and periods."""

    file: str
    ids: Sequence[str]
    """The study's areas: those of the map that the table set out to cover."""
    outcomes: Mapping[str, Cells]
    has_people: bool
    """Whether the exposures are populations or trials, and not expected counts."""
    strata: Sequence[str] = ()
    """Each stratum in words."""
    ages: Sequence[Sequence[float]] = ()
    """The start and end of each stratum's age group, or NaN if it has none."""
    years: float | None = None
    """The factor that turns the populations of dated rows into person-years. It is NaN for a single date."""
    days: Sequence[float] = ()
    """For counts by day or by day of the week, the number of days in each period."""
    day_of_week: Sequence[int] = ()
    """For such counts, each period's day of the week, from 0 for Monday."""
    ledger: Sequence[Mapping[str, str | float]] = ()
    """The rows of ledger.csv."""
    periods: Sequence[str] = ()
    """Each period's label. It is empty if their order in time is not known."""
    times: Sequence[Sequence[float]] = ()
    """Each period's start and length, in years."""
    levels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Each stratum's label in each column of strata except that of ages."""
    yearly: bool = False
    """Whether the rates of all periods together are to be per person-year."""

    @property
    def rate_unit(self) -> dict[str, Any]:
        """The factor by which cases / population is multiplied for all periods together, and that time in words."""
        if self.years is None or np.isnan(self.years):
            return {"rate_factor": 1.0, "rate_time": ""}
        if self.yearly or abs(self.years - 1) < 1e-6:
            return {"rate_factor": 1 / self.years, "rate_time": YEARLY}
        length = f"{self.years:.3g} years" if self.years > 1 else pluralise(round(365 * self.years), "day")
        return {"rate_factor": 1.0, "rate_time": f"in {length}"}

    @property
    def midpoints(self) -> Floats:
        """The midpoint of each period, in decimal years."""
        return np.array(self.times) @ [1, 0.5]

    def informative_span(self, outcome: str) -> slice:
        """Return the periods from the first in which any area has a count of the outcome to the last."""
        periods = np.flatnonzero(self.outcomes[outcome].informative.any(axis=(0, 1, 3)))
        return slice(periods[0], periods[-1] + 1) if len(periods) else slice(0, 0)

    def within_span(self, outcome: str) -> Self:
        """Return one outcome alone, without the periods at either end in which no area has a count of it."""
        span = self.informative_span(outcome)
        cells = self.outcomes[outcome]
        kept: Any = {name: getattr(cells, name)[:, :, span] for name in _BY_CELL}
        outcomes = {outcome: replace(cells, **kept)}
        return replace(self, outcomes=outcomes, periods=self.periods[span], times=self.times[span])

    def ledger_table(self) -> pd.DataFrame:
        """Return the table of ledger.csv."""
        return pd.DataFrame(self.ledger)

    def save(self, path: str | Path) -> None:
        """Write the counts to an .npz file, with the cells as arrays and everything else as JSON."""
        described = vars(self) | {"outcomes": list(self.outcomes)}
        arrays: dict[str, Any] = {}
        for number, cells in enumerate(self.outcomes.values()):
            arrays |= {f"{name}{number}": values for name, values in vars(cells).items()}
        with atomic_file(path) as partial, partial.open("wb") as file:
            np.savez(file, allow_pickle=False, described=json.dumps(described), **arrays)

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Load counts, with their cells and descriptions, from an .npz file that `Counts.save` wrote."""
        with np.load(path) as stored:
            described = json.loads(str(stored["described"]))
            described["outcomes"] = {
                name: Cells(*(stored[f"{member.name}{number}"][()] for member in fields(Cells)))
                for number, name in enumerate(described["outcomes"])
            }
        return cls(**described)


def stored_list(path: str | Path, name: str) -> list[str]:
    """Return the list of area ids or of period labels from an .npz file of counts, without loading the cells."""
    with np.load(path) as stored:
        return json.loads(str(stored["described"]))[name]
