"""Finds the most likely cluster and the secondary clusters of many maps at once, in space or in space and time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ratemap._jit.vectors import WIDTH, interleave_maps
from ratemap.analyses.scan.methods.kernel import maximise_llr
from ratemap.analyses.scan.methods.windows import Windows
from ratemap.arrays import Floats, Ints


class Maxima(NamedTuple):
    """Each map's greatest log likelihood ratio (LLR), and the window and span of time that give it."""

    llr: Floats
    step: Ints
    """The window's position in `Windows`, or -1 if none passed the threshold."""
    span: Ints
    """The position in `Scanner.spans`."""


class Cluster(NamedTuple):
    """A window's LLR, the positions of its areas and of its first and last period, and whether its rate is high."""

    llr: float
    members: Ints
    first: int
    last: int
    high: bool


@dataclass(frozen=True)
class Scanner:
    """Kulldorff's scan over fixed windows and spans of time."""

    windows: Windows
    expected: Floats
    """The expected counts as periods x areas. Every map that is scanned must have the same total."""
    spans: list[tuple[int, int]]
    """The first and last period of each span."""
    direction: str
    denominators: Floats
    """The binomial denominators as periods x areas, or 0 for Poisson counts."""

    def maxima(self, maps: Floats, threshold: float = 0.0) -> Maxima:
        """Return the greatest LLR above the threshold for each of maps x periods x areas of counts.

        An area whose counts are NaN is in none of that map's windows. A map's result does not depend on the others.
        """
        totals = (float(self.expected.sum()), float(self.denominators.sum()))
        high, low = self.direction != "low", self.direction != "high"
        expected = np.where(np.isnan(maps[:, 0]).all(axis=0), np.nan, self.expected)
        llr, steps, spans = (np.full((-(-len(maps) // WIDTH), WIDTH), start) for start in (threshold, -1, 0))
        for span, (first, last) in enumerate(self.spans):
            previous = llr.copy()
            cases = interleave_maps(maps[:, first : last + 1].sum(axis=1))
            means, denominators = (array[first : last + 1].sum(axis=0) for array in (expected, self.denominators))
            maximise_llr(self.windows, cases, means, denominators, totals, high, low, llr, steps)
            spans[llr > previous] = span
        return Maxima(*(array.ravel()[: len(maps)] for array in (llr, steps, spans)))

    def clusters(self, maps: Floats, max_clusters: int, threshold: float = 0.0) -> Iterator[tuple[int, Cluster]]:
        """Yield each map's position with each of its clusters whose LLR is above the threshold, most likely first.

        A secondary cluster is the most likely of the windows that share no area with a more likely cluster.
        """
        maps = maps.copy()
        remaining = np.arange(len(maps))
        for _ in range(max_clusters):
            maxima = self.maxima(maps[remaining], threshold)
            for index, llr, step, span in zip(remaining, *maxima, strict=True):
                if step >= 0:
                    members = self.windows.members(step)
                    first, last = self.spans[span]
                    inside = np.s_[first : last + 1, members]
                    high = bool(maps[index][inside].sum() > self.expected[inside].sum())
                    maps[index][:, members] = np.nan
                    yield int(index), Cluster(float(llr), members, first, last, high)
            if not len(remaining := remaining[maxima.step >= 0]):
                return
