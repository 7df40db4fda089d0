"""Maps' likeliest windows, and their further clusters, in space or in space and time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ratemap.analyses.scan.methods.kernel import improve
from ratemap.analyses.scan.methods.windows import Windows
from ratemap.arrays import Floats, Ints

LANES = 128
"""Maps that are scanned side by side."""
_VECTOR = 32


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


@dataclass(frozen=True)
class Scanner:
    windows: Windows
    expected: Floats
    """Periods x areas. The maps have the same total."""
    spans: list[tuple[int, int]]
    direction: str

    def likeliest(self, maps: Floats, floor: float = 0.0) -> Found:
        """For maps x periods x areas. A map's result does not depend on the others."""
        lanes, total = -(-len(maps) // _VECTOR) * _VECTOR, float(self.expected.sum())
        cases = np.full((*maps.shape[1:], lanes), np.nan)
        cases[..., : len(maps)] = np.moveaxis(maps, 0, -1)
        cases, expected = (np.cumsum([0 * values[0], *values], axis=0) for values in (cases, self.expected))
        best, steps, spans = np.full(lanes, floor), np.full(lanes, -1), np.zeros(lanes, np.int64)
        high, low = self.direction != "low", self.direction != "high"
        for number, (first, last) in enumerate(self.spans):
            before, own = best.copy(), (cases[last + 1] - cases[first]).astype(np.float32)
            improve(self.windows, own, expected[last + 1] - expected[first], total, high, low, best, steps)
            spans[best > before] = number
        return Found(best[: len(maps)], steps[: len(maps)], spans[: len(maps)])

    def clusters(self, maps: Floats, most: int, floor: float = 0.0) -> Iterator[tuple[int, Cluster]]:
        """Each map's clusters, with its position: the likeliest of the windows that share no area with a likelier."""
        maps, left = maps.copy(), np.arange(len(maps))
        for _ in range(most):
            found = self.likeliest(maps[left], floor)
            for number, llr, step, span in zip(left, *found, strict=True):
                if step >= 0:
                    members = self.windows.members(step)
                    maps[number][:, members] = np.nan
                    yield int(number), Cluster(float(llr), members, *self.spans[span])
            if not len(left := left[found.step >= 0]):
                return
