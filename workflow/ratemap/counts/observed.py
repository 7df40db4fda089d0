"""One outcome's counts as a method sees them: each area's total, and the cells behind one that is partly hidden."""

from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
import pandas as pd

from ratemap.arrays import Bools, Floats, Ints, sums_by

if TYPE_CHECKING:
    from ratemap.counts.likelihood import Likelihood

CELL_COLUMNS = ("cell_share", "cell_low", "cell_high")
"""In a table of expected counts, each area's arrays of `AreaCells`. They are None for an outcome that needs none."""


class AreaCells(NamedTuple):
    """Cells in the order of their areas."""

    area: Ints
    share: Floats
    """Of the area's expected count."""
    low: Floats
    high: Floats

    def only(self, chosen: Bools | Ints) -> "AreaCells":
        return AreaCells._make(values[chosen] for values in self)


class Observed(NamedTuple):
    """One map of counts. Each lies from `low` to `high`: equal if shown, apart if suppressed, NaN if missing."""

    low: Floats
    high: Floats
    cells: AreaCells | None = None
    """None if each area is one cell."""

    @classmethod
    def joined(cls, maps: "list[Observed]") -> Self:
        """One map after another, as if they were one."""
        low, high = np.concatenate([one.low for one in maps]), np.concatenate([one.high for one in maps])
        parts = [one.all_cells for one in maps]
        parts = [own._replace(area=own.area + number * len(maps[0].low)) for number, own in enumerate(parts)]
        return cls(low, high, AreaCells(*map(np.concatenate, zip(*parts, strict=True))))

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
        hidden, highest = self.hidden_cells, np.full(len(self.low), -1.0)
        np.maximum.at(highest, hidden.area, hidden.high)
        return self.low > highest

    def likelihood(self, expected: Floats, order: Ints | None = None) -> "Likelihood":
        """With the areas in the given order."""
        # Imported here so that reading a config does not load numba.
        from ratemap.counts.likelihood import likelihood_of

        if order is None:
            return likelihood_of(self.low, self.high, expected, self.hidden_cells)
        hidden = self.hidden_cells
        hidden = hidden._replace(area=np.argsort(order)[hidden.area])
        hidden = hidden.only(np.argsort(hidden.area, kind="stable"))
        return likelihood_of(self.low[order], self.high[order], expected[order], hidden)

    def likeliest(self, expected: Floats, with_limits: bool = False) -> Floats:
        """Rows of counts: the maximum of the likelihood and, for partly hidden areas, its 95% limits.

        A shown count is its own maximum. They are NaN for an area without a ratio.
        """
        found = np.full((3, len(self.low)), np.nan)
        found[0] = self.shown
        if (partly := self.suppressed & self.has_ratio).any():
            from ratemap.counts.maximum import maxima

            found[:, partly] = maxima(self.likelihood(expected), np.flatnonzero(partly), with_limits)
        return found

    def given_means(self, means: Floats) -> Floats:
        """Each area's mean count given what is shown of it, if it is Poisson with that mean."""
        if not self.suppressed.any():
            return self.low
        from ratemap.counts.ranges import moments_between

        hidden = self.hidden_cells
        inside = moments_between(hidden.low, hidden.high, means[hidden.area] * hidden.share)[0]
        return self.low + sums_by(hidden.area, inside - hidden.low, len(means))


def observed_in(counts: pd.DataFrame) -> Observed:
    """For one outcome's rows of expected counts. Where no case could be expected, a count says nothing of risk."""
    possible = (counts["expected"] > 0).to_numpy()
    low, high = (counts[bound].where(possible).to_numpy() for bound in ("low", "high"))
    if CELL_COLUMNS[0] not in counts or counts[CELL_COLUMNS[0]].isna().any():
        return Observed(low, high)
    area = np.repeat(np.arange(len(counts)), [len(shares) for shares in counts[CELL_COLUMNS[0]]])
    cells = AreaCells(area, *(np.concatenate(counts[name].tolist()) for name in CELL_COLUMNS))
    return Observed(low, high, cells.only(possible[area]))
