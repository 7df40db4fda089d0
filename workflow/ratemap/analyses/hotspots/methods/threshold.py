"""The lowest probability at which areas can be listed while the false share holds under every truth."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

from ratemap.analyses.hotspots.methods.truths import DIRECTIONS, Truth
from ratemap.arrays import Bools, Floats
from ratemap.progress import Progress

_STEPS = np.arange(501, 990) / 1e3, np.arange(9900, 9990) / 1e4, 1 - np.logspace(-3, -6, 31)
THRESHOLDS = np.concatenate([*_STEPS, [np.inf]])
"""At the last, nothing is listed."""
_BATCH, _FEWEST_MAPS = 20, 40
# A truth is left before its last map only on stronger evidence, since it is looked at after every batch.
_Z_AT_THE_END, _Z_EARLY = ndtri(0.95), ndtri(0.99)

Trial = Callable[[Truth, int], dict[str, tuple[Floats, Bools]]]
"""Simulates a truth's map of some number. For each direction: the areas' probabilities, and which are truly so."""


@dataclass
class Errors:
    """One list's record under one truth, at each of the thresholds."""

    maps: int = 0
    sums: Floats = field(default_factory=lambda: np.zeros((3, len(THRESHOLDS))))
    """Of the false share, its square, and the true areas listed."""

    def add(self, chances: Floats, true: Bools) -> None:
        wrong, right = (len(own) - np.searchsorted(np.sort(own), THRESHOLDS) for own in (chances[~true], chances[true]))
        share = wrong / np.maximum(wrong + right, 1)
        self.maps += 1
        self.sums += [share, share**2, right]

    def measured(self, at: int) -> tuple[float, float, float]:
        """The false share, its standard error, and the true areas listed in a map."""
        share, square, found = self.sums[:, at] / self.maps
        return share, np.sqrt(max(square - share**2, 0) / (self.maps - 1)), found

    def lowest_safe(self, false_share: float, z: float) -> int:
        """The first threshold from which on the false share's upper limit holds.

        One more map, whose usual list has a wrong name added, stands for errors that are too rare to have been seen.
        """
        unseen = 1 / (1 + self.sums[2] / max(self.maps, 1))
        share, square = (self.sums[:2] + np.array([unseen, unseen**2])) / (self.maps + 1)
        unsafe = share + z * np.sqrt(np.maximum(square - share**2, 0) / (self.maps + 1)) > false_share
        return int(np.flatnonzero(np.append(True, unsafe[:-1]))[-1])


def find_thresholds(
    truths: Sequence[Truth], trial: Trial, false_share: float, replicates: int, threads: int, task: str
) -> tuple[dict[str, int], dict[tuple[Truth, str], Errors]]:
    """Each direction's position among the thresholds, and the errors behind it.

    More maps go to whichever truth asks for the highest threshold, until that truth has had them all. So the hardest
    strengths are found by the simulation itself, and little time goes to the others.
    """
    errors = {(truth, way): Errors() for truth in truths for way in truth.directions}
    chosen: dict[str, int] = {}
    progress = Progress(f"{task}: simulated maps, at most", replicates * len(truths))

    def demand(key: tuple[Truth, str]) -> tuple[int, bool]:
        done = errors[key].maps >= replicates
        if errors[key].maps < _FEWEST_MAPS and not done:
            return len(THRESHOLDS), True
        return errors[key].lowest_safe(false_share, _Z_AT_THE_END if done else _Z_EARLY), not done

    with ThreadPoolExecutor(threads) as pool:
        while len(chosen) < len(DIRECTIONS):
            for direction in DIRECTIONS:
                truth, _ = hardest = max((key for key in errors if key[1] == direction), key=demand)
                if (maps := errors[hardest].maps) >= replicates:
                    chosen[direction] = demand(hardest)[0]
                    continue
                chosen.clear()
                numbers = range(maps, min(maps + _BATCH, replicates))
                for found in pool.map(trial, [truth] * len(numbers), numbers):
                    for way in truth.directions:
                        errors[truth, way].add(*found[way])
                progress.advance(len(numbers))
    return chosen, errors
