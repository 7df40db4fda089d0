"""The rule by which a study's counts are suppressed, so that simulated counts can be suppressed in the same way."""

import hashlib
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ratemap.arrays import Floats, sums_by
from ratemap.families.registry import count_family
from ratemap.ingest.observed import AreaCells, Observed
from ratemap.streams import random_stream

# If more reported counts than this for each suppressed one lie in the commonest range, that range is not the rule.
_MAX_EXCEPTIONS = 0.1


@dataclass(frozen=True)
class SuppressionRule:
    """The range of counts in which each cell of a study is suppressed."""

    cells: AreaCells
    """A cell is suppressed when its count lies from its `low` to its `high`, which are NaN if it never is."""
    common_range: tuple[float, float]
    """The commonest range."""
    expected: Floats = field(default_factory=lambda: np.empty(0))
    """Each area's expected count, which only counts with denominators need."""

    @classmethod
    def of(cls, observed: Observed, expected: Floats | None = None) -> Self | None:
        """Infer the rule from a map, or return None if nothing in it is suppressed.

        A suppressed cell keeps its range. A reported one takes the commonest range, if the reported counts bear it out.
        """
        cells = observed.all_cells
        suppressed = cells.high > cells.low
        if not suppressed.any():
            return None
        ranges, uses = np.unique(cells.low[suppressed] + 1j * cells.high[suppressed], return_counts=True)
        low, high = float(ranges[uses.argmax()].real), float(ranges[uses.argmax()].imag)
        exempt = ~suppressed & (cells.low >= low) & (cells.low <= high)
        if exempt.sum() > _MAX_EXCEPTIONS * suppressed.sum():
            exempt = ~suppressed
        lows = np.select([suppressed, exempt], [cells.low, np.nan], low)
        highs = np.select([suppressed, exempt], [cells.high, np.nan], high)
        if cells.trials is not None:
            highs = np.minimum(highs, np.floor(cells.trials))
        return cls(cells._replace(low=lows, high=highs), (low, high), np.empty(0) if expected is None else expected)

    def _cell_counts(self, totals: Floats, seed: int) -> Floats:
        """Simulate each cell's count, given its area's total.

        The random stream is keyed by the totals, so that every method sees the same cells of one simulated map.
        """
        if np.diff(self.cells.area).all():
            return totals[self.cells.area]
        whole = np.nan_to_num(totals).astype(np.int64)
        random = random_stream(seed, hashlib.sha256(whole.tobytes()).hexdigest())
        return count_family(self.expected, self.cells).split_totals(whole, self.cells, random)

    def suppress(self, totals: Floats, seed: int = 0) -> Observed:
        """Return what would be observed of a map with these totals, which are NaN for an area without a count.

        Another seed divides the totals among their cells in another way.
        """
        rule = self.cells
        counts = self._cell_counts(totals, seed)
        suppressed = (counts >= rule.low) & (counts <= rule.high)
        cells = rule._replace(low=np.where(suppressed, rule.low, counts), high=np.where(suppressed, rule.high, counts))
        if (missing := np.isnan(totals)).any():
            cells = cells.subset(~missing[cells.area])
        low, high = (sums_by(cells.area, bound, len(totals)) for bound in (cells.low, cells.high))
        low[missing] = high[missing] = np.nan
        return Observed(low, high, cells)
