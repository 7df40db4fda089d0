"""The rule by which a study's counts are hidden, for hiding simulated counts in the same way."""

import hashlib
from dataclasses import dataclass
from typing import Self

import numpy as np

from ratemap.arrays import Floats, Ints, sums_by
from ratemap.ingest.observed import AreaCells, Observed
from ratemap.streams import stream

# With more shown counts inside the usual range than this, for each hidden one, the range is not the rule.
_MOST_EXCEPTIONS = 0.1


def _within_trials(totals: Ints, means: Floats, trials: Ints, random: np.random.Generator) -> Floats:
    """Areas x cells of binomial counts with these totals.

    Each cell, and all later ones together, are drawn at their usual shares. The cases that are then too many or too
    few are taken or added as a change of the odds would do it.
    """
    counts, left = np.zeros(means.shape), np.minimum(totals, trials.sum(axis=1))
    means_on, trials_on = (np.cumsum(values[:, ::-1], axis=1)[:, ::-1] for values in (means, trials))
    for at in range(means.shape[1]):
        room = np.array([trials[:, at], trials_on[:, at] - trials[:, at]])
        shares = np.clip(np.array([means[:, at], means_on[:, at] - means[:, at]]) / np.maximum(room, 1), 1e-9, 1 - 1e-9)
        drawn = random.binomial(room, shares)
        gap = left - drawn.sum(axis=0)
        weights = np.where(gap > 0, (room - drawn) * shares, drawn * (1 - shares))
        moved = random.binomial(abs(gap), weights[0] / np.maximum(weights.sum(axis=0), 1e-300))
        counts[:, at] = own = np.clip(
            drawn[0] + np.sign(gap) * moved, np.maximum(left - room[1], 0), np.minimum(left, room[0])
        )
        left = left - own
    return counts


@dataclass(frozen=True)
class Hiding:
    cells: AreaCells
    """A cell is hidden when its count lies from its `low` to its `high`, which are NaN if it never is."""
    usual: tuple[float, float]
    """The commonest range."""
    expected: Floats | None = None
    """Each area's; shares need it."""

    @classmethod
    def of(cls, observed: Observed, expected: Floats | None = None) -> Self | None:
        """A hidden cell keeps its own range. A shown one takes the usual range, if the shown counts bear that out."""
        cells = observed.all_cells
        hidden = cells.high > cells.low
        if not hidden.any():
            return None
        ranges, uses = np.unique(cells.low[hidden] + 1j * cells.high[hidden], return_counts=True)
        low, high = float(ranges[uses.argmax()].real), float(ranges[uses.argmax()].imag)
        never = ~hidden & (cells.low >= low) & (cells.low <= high)
        if never.sum() > _MOST_EXCEPTIONS * hidden.sum():
            never = ~hidden
        lows, highs = (
            np.select([hidden, never], [own, np.nan], end) for own, end in ((cells.low, low), (cells.high, high))
        )
        if cells.trials is not None:
            highs = np.minimum(highs, np.floor(cells.trials))
        return cls(cells._replace(low=lows, high=highs), (low, high), expected)

    def _share_out(self, totals: Floats, seed: int) -> Floats:
        """Given their total, Poisson cells are multinomial.

        The stream comes from the totals, so that every method sees the same cells of one simulated map.
        """
        area = self.cells.area
        place = np.arange(len(area)) - np.searchsorted(area, area)
        if not place.any():
            return totals[area]
        shares = np.zeros((len(totals), place.max() + 1))
        shares[area, place] = self.cells.share
        whole = np.nan_to_num(totals).astype(np.int64)
        random = stream(seed, hashlib.sha256(whole.tobytes()).hexdigest())
        if self.cells.trials is not None and self.expected is not None:
            room = np.zeros(shares.shape, np.int64)
            room[area, place] = np.floor(self.cells.trials)
            return _within_trials(whole, shares * self.expected[:, None], room, random)[area, place]
        return random.multinomial(whole, shares * (1 - 1e-13))[area, place].astype(float)

    def hide(self, totals: Floats, seed: int = 0) -> Observed:
        """What would be seen of a map with these totals. An area without a count has NaN.

        Another seed shares the totals out among their cells in another way.
        """
        rule, counts = self.cells, self._share_out(totals, seed)
        hidden = (counts >= rule.low) & (counts <= rule.high)
        cells = rule._replace(low=np.where(hidden, rule.low, counts), high=np.where(hidden, rule.high, counts))
        if (unknown := np.isnan(totals)).any():
            cells = cells.only(~unknown[cells.area])
        low, high = (np.where(unknown, np.nan, sums_by(cells.area, end, len(totals))) for end in cells[2:4])
        return Observed(low, high, cells)
