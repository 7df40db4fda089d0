"""One outcome's counts as a method sees them: each area's total, and the cells behind one that is partly hidden."""

from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
import pandas as pd

from ratemap.arrays import Bools, Floats, Ints, sums_by

if TYPE_CHECKING:
    from ratemap.families.likelihood import Likelihood

CELL_COLUMNS = ("cell_share", "cell_low", "cell_high", "cell_trials")
"""In a table of expected counts, each area's arrays of `AreaCells`. They are None for an outcome that needs none."""


class AreaCells(NamedTuple):
    """Cells in the order of their areas."""

    area: Ints
    share: Floats
    """Of the area's expected count."""
    low: Floats
    high: Floats
    trials: Floats | None = None
    """For a share of a whole."""

    def only(self, chosen: Bools | Ints) -> "AreaCells":
        return AreaCells._make(None if values is None else values[chosen] for values in self)

    def in_order(self, order: Ints) -> "AreaCells":
        """With the area `order[k]` numbered k."""
        area = np.argsort(order)[self.area]
        return self._replace(area=area).only(np.argsort(area, kind="stable"))


class Observed(NamedTuple):
    """One map of counts. Each lies from `low` to `high`: equal if shown, apart if suppressed, NaN if missing."""

    low: Floats
    high: Floats
    cells: AreaCells | None = None
    """None if each area is one cell, and it is no share."""

    @classmethod
    def joined(cls, maps: "list[Observed]") -> Self:
        """One map after another, as if they were one."""
        low, high = np.concatenate([one.low for one in maps]), np.concatenate([one.high for one in maps])
        parts = [one.all_cells for one in maps]
        parts = [own._replace(area=own.area + number * len(maps[0].low)) for number, own in enumerate(parts)]
        columns = (np.concatenate(own) for own in zip(*parts, strict=True) if own[0] is not None)
        return cls(low, high, AreaCells(*columns))

    @property
    def trials(self) -> Floats | None:
        """Each area's, for a share of a whole."""
        cells = self.cells
        return None if cells is None or cells.trials is None else sums_by(cells.area, cells.trials, len(self.low))

    @property
    def shown(self) -> Floats:
        return np.where(self.low == self.high, self.low, np.nan)

    @property
    def suppressed(self) -> Bools:
        return self.high > self.low

    @property
    def informative(self) -> Bools:
        return ~np.isnan(self.low)

    @property
    def all_cells(self) -> AreaCells:
        if self.cells is not None:
            return self.cells
        area = np.flatnonzero(self.informative)
        return AreaCells(area, np.ones(len(area)), self.low[area], self.high[area])

    @property
    def hidden_cells(self) -> AreaCells:
        cells = self.all_cells
        return cells.only(cells.high > cells.low)

    @property
    def has_ratio(self) -> Bools:
        """The areas whose count is shown, or is known to be above the range that hides a cell.

        A ratio for any other would rest on a small count.
        """
        hidden, highest = self.hidden_cells, np.full(len(self.low), -np.inf)
        np.maximum.at(highest, hidden.area, hidden.high)
        return self.low > highest

    def likelihood(self, expected: Floats, order: Ints | None = None) -> "Likelihood":
        """With the areas in the given order."""
        # Imported here so that reading a config does not load numba.
        from ratemap.families.binomial_likelihood import binomial_likelihood
        from ratemap.families.likelihood import likelihood_of

        if self.cells is not None and self.cells.trials is not None:
            order = np.arange(len(expected)) if order is None else order
            return binomial_likelihood(self.low[order], self.high[order], expected[order], self.cells.in_order(order))
        if order is None:
            return likelihood_of(self.low, self.high, expected, self.hidden_cells)
        return likelihood_of(self.low[order], self.high[order], expected[order], self.hidden_cells.in_order(order))

    def likeliest(self, expected: Floats, with_limits: bool = False) -> Floats:
        """Rows of counts: the maximum of the likelihood and, for partly hidden areas, its 95% limits.

        A shown count is its own maximum. They are NaN for an area without a ratio.
        """
        found = np.full((3, len(self.low)), np.nan)
        found[0] = self.shown
        if (partly := self.suppressed & self.has_ratio).any():
            from ratemap.families.maximum import maxima

            found[:, partly] = maxima(self.likelihood(expected), np.flatnonzero(partly), with_limits)
        return found

    def given_means(self, means: Floats) -> Floats:
        """Each area's mean count given what is shown of it, if that is its mean beforehand."""
        if not self.suppressed.any():
            return self.low
        from ratemap.ingest.censoring import moments_between

        hidden = self.hidden_cells
        inside = moments_between(hidden.low, hidden.high, means[hidden.area] * hidden.share, hidden.trials)[0]
        return self.low + sums_by(hidden.area, inside - hidden.low, len(means))


def observed_in(counts: pd.DataFrame) -> Observed:
    """For one outcome's rows of expected counts. Where no case could be expected, a count says nothing of risk."""
    possible = (counts["expected"] > 0).to_numpy()
    low, high = (counts[bound].where(possible).to_numpy() for bound in ("low", "high"))
    if CELL_COLUMNS[0] not in counts or counts[CELL_COLUMNS[0]].isna().any():
        return Observed(low, high)
    area = np.repeat(np.arange(len(counts)), [len(shares) for shares in counts[CELL_COLUMNS[0]]])
    columns = [name for name in CELL_COLUMNS if name in counts and counts[name].notna().all()]
    cells = AreaCells(area, *(np.concatenate(counts[name].tolist()) for name in columns))
    return Observed(low, high, cells.only(possible[area]))
