"""One outcome's counts by period and area."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from ratemap.arrays import Floats, Ints
from ratemap.families.likelihood import Likelihood
from ratemap.geometry.geography import Geography
from ratemap.ingest.cells import Counts
from ratemap.ingest.expected import by_period
from ratemap.ingest.observed import observed_in
from ratemap.smoothers.interface import Design, Setting, design_for


@dataclass(frozen=True)
class Panel:
    """Its table and design have one period's areas after another's. The engine's cells go area by area."""

    table: pd.DataFrame
    years: Floats
    geography: Geography
    seed: int = 0

    @classmethod
    def of(cls, counts: Counts, outcome: str, geography: Geography, seed: int = 0) -> Self:
        """The people of dated rows become person-years, so that rates are yearly."""
        table = by_period(counts, outcome)
        return cls(table.assign(population=table["population"] * (counts.years or 1)), counts.middles, geography, seed)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.geography), len(self.years)

    @cached_property
    def design(self) -> Design:
        return design_for(self.table, Setting(self.geography.repeated(len(self.years)), seed=self.seed))

    @cached_property
    def _order(self) -> Ints:
        return np.arange(len(self.table)).reshape(self.shape[::-1]).T.ravel()

    @cached_property
    def likelihood(self) -> Likelihood:
        return self.design.family.likelihood(observed_in(self.table), self._order)

    def by_area(self, values: Floats) -> Floats:
        """From the table's order to areas x periods."""
        return values.reshape(self.shape[::-1]).T

    def by_period(self, values: Floats) -> Floats:
        """From the engine's order to the table's."""
        return values.reshape(self.shape).T.ravel()

    @cached_property
    def slope_weights(self) -> Floats:
        """Of an area's effects in their least-squares slope on years."""
        centred = self.years - self.years.mean()
        return centred / (centred @ centred)

    @cached_property
    def area_weights(self) -> Floats:
        """Of the areas in the overall trend: about their shares of the cases."""
        cases = np.nansum(self.likelihood.rough_cases.reshape(self.shape), axis=1)
        return cases / cases.sum()
