"""Arrange one outcome's counts by area and period."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratemap.arrays import Floats
from ratemap.families.likelihood import Likelihood
from ratemap.geometry.geography import Geography
from ratemap.ingest.cells import Counts
from ratemap.ingest.expected import expected_by_period
from ratemap.ingest.observed import observed_in
from ratemap.smoothers.interface import Design, Setting, design_for


def percent_change(slopes: ArrayLike) -> Floats:
    """Return 100 (exp(slope) - 1), which for log-linear slopes per year is the annual percent change (APC)."""
    return 100 * np.expm1(np.minimum(np.asarray(slopes, float), 300))


@dataclass(frozen=True)
class Panel:
    """A panel's table and design have one period's areas after another's. Its likelihood runs area by area."""

    table: pd.DataFrame
    years: Floats
    """The middle of each period."""
    geography: Geography
    seed: int = 0

    @classmethod
    def of(cls, counts: Counts, outcome: str, geography: Geography, seed: int = 0) -> Self:
        """Return one outcome's panel. The population of dated rows becomes person-years, so that rates are yearly."""
        table = expected_by_period(counts, outcome)
        return cls(
            table.assign(population=table["population"] * (counts.years or 1)), counts.midpoints, geography, seed
        )

    @property
    def shape(self) -> tuple[int, int]:
        """Return the numbers of areas and of periods."""
        return len(self.geography), len(self.years)

    @cached_property
    def design(self) -> Design:
        """Return a design that treats each row of the table as an area, with neighbours only within its period."""
        return design_for(self.table, Setting(self.geography.repeated(len(self.years)), seed=self.seed))

    @cached_property
    def likelihood(self) -> Likelihood:
        """Return the likelihood of the cells in the engine's order, which is area by area."""
        return self.design.family.likelihood(observed_in(self.table), self.by_area(np.arange(len(self.table))).ravel())

    def by_area(self, values: np.ndarray) -> np.ndarray:
        """Return values in the table's order as areas x periods."""
        return values.reshape(self.shape[::-1]).T

    def by_period(self, values: Floats) -> Floats:
        """Return values in the engine's order in the table's order."""
        return values.reshape(self.shape).T.ravel()

    @cached_property
    def slope_weights(self) -> Floats:
        """Return the weight of each period's effect in a least-squares slope on years."""
        centred = self.years - self.years.mean()
        return centred / (centred @ centred)

    @cached_property
    def area_weights(self) -> Floats:
        """Return the areas' weights in the common slope, which are roughly their proportions of the cases."""
        low, high = self.likelihood.low, self.likelihood.high
        # A sum of many suppressed cells tends to lie near the bottom of its range.
        cases = np.nansum((low + np.minimum(high - low, 9) / 2).reshape(self.shape), axis=1)
        return cases / cases.sum()
