"""Arrange one outcome's counts by area and period."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ratemap.arrays import Floats
from ratemap.geometry.geography import Geography
from ratemap.ingest.cells import Counts
from ratemap.ingest.expected import expected_by_period
from ratemap.ingest.observed import observed_in
from ratemap.smoothers.interface import Setting, design_for


def percent_change(slopes: ArrayLike) -> Floats:
    """Return 100 (exp(slope) - 1), which for log-linear slopes per year is the annual percent change (APC)."""
    return 100 * np.expm1(np.minimum(np.asarray(slopes, float), 300))


class Panel:
    """A panel has one outcome's counts. Its table has one period's areas after another's."""

    def __init__(self, counts: Counts, outcome: str, geography: Geography, seed: int = 0) -> None:
        """Build one outcome's expected counts by area and period, with their design, likelihood and slope weights."""
        table = expected_by_period(counts, outcome)
        self.table = table.assign(population=table["population"] * (counts.years or 1))
        """The expected counts. The population of dated rows is in person-years, so that rates are yearly."""
        self.years = counts.midpoints
        """The middle of each period."""
        self.geography = geography
        self.shape = len(geography), len(self.years)
        self.design = design_for(self.table, Setting(geography.repeated(len(self.years)), seed=seed))
        """A design that treats each row of the table as an area, with neighbours only within its period."""
        order = self.by_area(np.arange(len(table))).ravel()
        self.likelihood = self.design.family.likelihood(observed_in(self.table), order)
        """The likelihood of the cells in the engine's order, which is area by area."""
        centred = self.years - self.years.mean()
        self.slope_weights = centred / (centred @ centred)
        """The weight of each period's effect in a least-squares slope on years."""

    def by_area(self, values: np.ndarray) -> np.ndarray:
        """Reshape a vector that runs period by period into a matrix of areas x periods."""
        return values.reshape(self.shape[::-1]).T

    def by_period(self, values: Floats) -> Floats:
        """Reorder a vector that runs area by area so that it runs period by period."""
        return values.reshape(self.shape).T.ravel()

    @cached_property
    def area_weights(self) -> Floats:
        """Return the areas' weights in the common slope, which are roughly their proportions of the cases."""
        low, high = self.likelihood.low, self.likelihood.high
        # A sum of many suppressed cells tends to lie near the bottom of its range.
        cases = np.nansum((low + np.minimum(high - low, 9) / 2).reshape(self.shape), axis=1)
        return cases / cases.sum()
