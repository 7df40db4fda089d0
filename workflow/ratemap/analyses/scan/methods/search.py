"""Maps' likeliest windows, and their further clusters, in space or in space and time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ratemap._jit.vectors import WIDTH, side_by_side
from ratemap.analyses.scan.methods.kernel import improve
from ratemap.analyses.scan.methods.windows import Windows
from ratemap.arrays import Floats, Ints


class Found(NamedTuple):
    """For each map. The step is -1 where no window passed the floor."""

    llr: Floats
    step: Ints
    span: Ints


class Cluster(NamedTuple):
    llr: float
    members: Ints
    first: int
    last: int
    high: bool


@dataclass(frozen=True)
class Scanner:
    windows: Windows
    expected: Floats
    """Periods x areas. The maps have the same total."""
    spans: list[tuple[int, int]]
    direction: str
    trials: Floats
    """Like `expected`; 0 for Poisson counts."""

    def likeliest(self, maps: Floats, floor: float = 0.0) -> Found:
        """For maps x periods x areas. A map's result does not depend on the others."""
        sets, totals = -(-len(maps) // WIDTH), (float(self.expected.sum()), float(self.trials.sum()))
        high, low = self.direction != "low", self.direction != "high"
        expected = np.where(np.isnan(maps[:, 0]).all(axis=0), np.nan, self.expected)
        best, steps, spans = (np.full((sets, WIDTH), start) for start in (floor, -1, 0))
        for number, (first, last) in enumerate(self.spans):
            before, cases = best.copy(), side_by_side(maps[:, first : last + 1].sum(axis=1))
            means, trials = (own[first : last + 1].sum(axis=0) for own in (expected, self.trials))
            improve(self.windows, cases, means, trials, totals, high, low, best, steps)
            spans[best > before] = number
        return Found(*(values.ravel()[: len(maps)] for values in (best, steps, spans)))

    def clusters(self, maps: Floats, most: int, floor: float = 0.0) -> Iterator[tuple[int, Cluster]]:
        """Each map's clusters, with its position: the likeliest of the windows that share no area with a likelier."""
        maps, left = maps.copy(), np.arange(len(maps))
        for _ in range(most):
            found = self.likeliest(maps[left], floor)
            for number, llr, step, span in zip(left, *found, strict=True):
                if step >= 0:
                    members, (first, last) = self.windows.members(step), self.spans[span]
                    inside = np.s_[first : last + 1, members]
                    high = bool(maps[number][inside].sum() > self.expected[inside].sum())
                    maps[number][:, members] = np.nan
                    yield int(number), Cluster(float(llr), members, first, last, high)
            if not len(left := left[found.step >= 0]):
                return
