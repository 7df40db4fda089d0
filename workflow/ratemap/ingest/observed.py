"""One outcome's data as a method sees them: each area's total, and the cells behind a partly suppressed total."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ratemap.arrays import Bools, Floats, Ints, sums_by

CELL_COLUMNS = ("cell_share", "cell_low", "cell_high", "cell_trials")
"""The columns of a table of expected counts that hold each area's `AreaCells`. They are None where none is needed."""


class AreaCells(NamedTuple):
    """The cells that make up the areas' counts, with one value for each cell, sorted by area."""

    area: Ints
    fraction: Floats
    """The cell's fraction of its area's expected count."""
    low: Floats
    high: Floats
    trials: Floats | None = None
    """The denominators of binomial counts, and None for Poisson counts."""

    def subset(self, chosen: Bools | Ints) -> "AreaCells":
        """Return the cells that a mask or an array of positions selects."""
        return AreaCells._make(None if values is None else values[chosen] for values in self)

    @property
    def column(self) -> Ints:
        """Each cell's position among the cells of its area."""
        return np.arange(len(self.area)) - np.searchsorted(self.area, self.area)

    def as_matrix(self, values: Floats, areas: int) -> Floats:
        """Return the cells' values with a row for each area, padded with zeros."""
        column = self.column
        matrix = np.zeros((areas, column.max() + 1))
        matrix[self.area, column] = values
        return matrix


class Observed(NamedTuple):
    """One map of counts or standardised measurements.

    Each area's datum lies from `low` to `high`. They are equal if it is reported, differ if it is wholly or partly
    suppressed, and are NaN if it is missing.
    """

    low: Floats
    high: Floats
    cells: AreaCells | None = None
    """None if each area is one cell without a denominator."""

    @classmethod
    def joined(cls, maps: "list[Observed]") -> Self:
        """Return maps of the same areas end to end, as one map with an area for each map and area."""
        areas = len(maps[0].low)
        cells = [observed.all_cells for observed in maps]
        cells = [part._replace(area=part.area + number * areas) for number, part in enumerate(cells)]
        columns = (np.concatenate(parts) for parts in zip(*cells, strict=True) if parts[0] is not None)
        low = np.concatenate([observed.low for observed in maps])
        high = np.concatenate([observed.high for observed in maps])
        return cls(low, high, AreaCells(*columns))

    @property
    def trials(self) -> Floats | None:
        """Each area's denominator, or None if the counts have none."""
        cells = self.cells
        return None if cells is None or cells.trials is None else sums_by(cells.area, cells.trials, len(self.low))

    @property
    def reported(self) -> Floats:
        """Each area's datum if it is known exactly, and otherwise NaN."""
        return np.where(self.low == self.high, self.low, np.nan)

    @property
    def suppressed(self) -> Bools:
        """Which areas have a suppressed cell."""
        return self.high > self.low

    @property
    def informative(self) -> Bools:
        """Which areas have data, whether reported or suppressed."""
        return ~np.isnan(self.low)

    @property
    def all_cells(self) -> AreaCells:
        """The cells or, if there are none, one cell for each area that has data."""
        if self.cells is not None:
            return self.cells
        area = np.flatnonzero(self.informative)
        return AreaCells(area, np.ones(len(area)), self.low[area], self.high[area])

    @property
    def suppressed_cells(self) -> AreaCells:
        """The suppressed cells."""
        cells = self.all_cells
        return cells.subset(cells.high > cells.low)

    @property
    def has_ratio(self) -> Bools:
        """Which areas have a count that is reported, or surely larger than any of their suppressed cells.

        An unsmoothed ratio for any other area would rest on a small count.
        """
        suppressed = self.suppressed_cells
        largest = np.full(len(self.low), -np.inf)
        np.maximum.at(largest, suppressed.area, suppressed.high)
        return self.low > largest

    def imputed_counts(self, means: Floats) -> Floats:
        """Return each area's count with every suppressed cell at its conditional mean within its range.

        `means` are the areas' mean counts before anything is observed.
        """
        if not self.suppressed.any():
            return self.low
        # This is imported here so that reading a config does not load numba.
        from ratemap.ingest.censoring import moments_in_range

        cells = self.suppressed_cells
        imputed = moments_in_range(cells.low, cells.high, means[cells.area] * cells.fraction, cells.trials)[0]
        return self.low + sums_by(cells.area, imputed - cells.low, len(means))


def observed_in(counts: pd.DataFrame) -> Observed:
    """Return the data in one outcome's rows of a table of expected counts or of standardised measurements.

    An area in which no case is expected is taken as missing, since its count says nothing of its risk.
    """
    possible = (counts["expected"] > 0).to_numpy()
    low, high = (counts[bound].where(possible).to_numpy() for bound in ("low", "high"))
    if CELL_COLUMNS[0] not in counts or counts[CELL_COLUMNS[0]].isna().any():
        return Observed(low, high)
    area = np.repeat(np.arange(len(counts)), [len(fractions) for fractions in counts[CELL_COLUMNS[0]]])
    columns = [name for name in CELL_COLUMNS if name in counts and counts[name].notna().all()]
    cells = AreaCells(area, *(np.concatenate(counts[name].tolist()) for name in columns))
    return Observed(low, high, cells.subset(possible[area]))
