"""Find the lowest probability threshold that controls the false discovery rate (FDR) in every scenario."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.special import ndtri

from ratemap.analyses.hotspots.methods.scenarios import DIRECTIONS, Scenario
from ratemap.analyses.hotspots.methods.screening import Screened
from ratemap.arrays import Bools, Floats
from ratemap.progress import Progress

THRESHOLDS = np.r_[np.arange(501, 990) / 1e3, np.arange(9900, 9990) / 1e4, 1 - np.logspace(-3, -6, 31), np.inf]
"""The candidate thresholds. At the last one, nothing is listed."""
_BATCH_SIZE = 20
_MIN_MAPS = 40
# Dropping a scenario before its last map takes stronger evidence, since it is tested again after every batch.
_Z_EARLY = ndtri(0.99)
_Z_FINAL = ndtri(0.95)


class FdrTally:
    """This accumulates, at each of the thresholds, one list's false discovery proportion (FDP) over simulated maps."""

    def __init__(self) -> None:
        """Start an empty tally of false discovery proportions and true discoveries at each threshold."""
        self.maps = 0
        self._fdp, self._squared_fdp, self._true_discoveries = np.zeros((3, len(THRESHOLDS)))

    def add(self, probabilities: Floats, is_true: Bools) -> None:
        """Add one simulated map's false discovery proportion and true discoveries to the tally at each threshold.

        `probabilities` are by area, and `is_true` says whether listing each area would be a true discovery.
        """
        false, true = (
            len(subset) - np.searchsorted(np.sort(subset), THRESHOLDS)
            for subset in (probabilities[~is_true], probabilities[is_true])
        )
        fdp = false / np.maximum(false + true, 1)
        self.maps += 1
        self._fdp += fdp
        self._squared_fdp += fdp**2
        self._true_discoveries += true

    def estimates(self, index: int) -> dict[str, float]:
        """Return the FDR, its standard error and the mean true discoveries at a threshold, as columns of errors.csv."""
        fdr = self._fdp[index] / self.maps
        se = np.sqrt(max(self._squared_fdp[index] / self.maps - fdr**2, 0) / (self.maps - 1))
        return {"false_share": fdr, "se": se, "found": self._true_discoveries[index] / self.maps}

    def lowest_safe(self, target_fdr: float, z: float) -> int:
        """Return the index of the first threshold from which on the FDR plus `z` standard errors is within the target.

        One more map, whose average list has one false discovery added, stands for errors too rare to have been seen.
        """
        unseen = 1 / (1 + self._true_discoveries / max(self.maps, 1))
        fdr = (self._fdp + unseen) / (self.maps + 1)
        variance = np.maximum((self._squared_fdp + unseen**2) / (self.maps + 1) - fdr**2, 0)
        unsafe = fdr + z * np.sqrt(variance / (self.maps + 1)) > target_fdr
        return int(np.flatnonzero(np.append(True, unsafe[:-1]))[-1])


def find_thresholds(
    scenarios: Sequence[Scenario],
    replicate: Callable[[Scenario, int], dict[str, Screened]],
    target_fdr: float,
    replicates: int,
    threads: int,
    task: str,
) -> tuple[dict[str, int], dict[tuple[Scenario, str], FdrTally]]:
    """Return each direction's index in `THRESHOLDS`, and the tally of each scenario and direction.

    `replicate` simulates and screens a scenario's map of a given number. More maps go to whichever scenario requires
    the highest threshold, until it has had `replicates` of them. The simulation thus finds the hardest strengths
    itself, and spends little time on the others.
    """
    tallies = {(scenario, direction): FdrTally() for scenario in scenarios for direction in scenario.directions}
    indices: dict[str, int] = {}
    progress = Progress(f"{task}: simulated maps, at most", replicates * len(scenarios))

    def required_index(key: tuple[Scenario, str]) -> tuple[int, bool]:
        """Return the threshold that a scenario requires so far, and, to break ties, whether it is unfinished."""
        finished = tallies[key].maps >= replicates
        if tallies[key].maps < _MIN_MAPS and not finished:
            return len(THRESHOLDS), True
        return tallies[key].lowest_safe(target_fdr, _Z_FINAL if finished else _Z_EARLY), not finished

    with ThreadPoolExecutor(threads) as pool:
        while len(indices) < len(DIRECTIONS):
            for direction in DIRECTIONS:
                scenario, _ = hardest = max((key for key in tallies if key[1] == direction), key=required_index)
                if (maps := tallies[hardest].maps) >= replicates:
                    indices[direction] = required_index(hardest)[0]
                    continue
                indices.clear()
                numbers = range(maps, min(maps + _BATCH_SIZE, replicates))
                for screened in pool.map(replicate, [scenario] * len(numbers), numbers):
                    for tested in scenario.directions:
                        tallies[scenario, tested].add(*screened[tested])
                progress.advance(len(numbers))
    return indices, tallies
