"""Scans of simulated maps: under the null hypothesis, under overdispersion, and by the bootstrap."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ratemap._jit.vectors import WIDTH
from ratemap.analyses.scan.methods.null_model import NullModel
from ratemap.analyses.scan.methods.search import Scanner
from ratemap.arrays import Floats
from ratemap.progress import map_in_threads
from ratemap.streams import random_stream

# A larger block shares the work on the windows among more maps, but takes more memory.
_MAX_BATCHES_IN_BLOCK, _MAX_CELLS_IN_BLOCK = 8, 4_000_000
_DrawMeans = Callable[[np.random.Generator], Floats]


@dataclass(frozen=True)
class Simulation:
    """Simulates and scans maps of one outcome. Each map has its own random stream, so the threads change nothing."""

    model: NullModel
    scanner: Scanner
    seed: int
    outcome: str
    threads: int

    def _run(self, name: str, count: int, means: _DrawMeans, summarise: Callable[[Floats], Floats]) -> list[Floats]:
        """Draw `count` maps, each about its `means`, and return the summary of each block of maps."""
        size = WIDTH * int(np.clip(_MAX_CELLS_IN_BLOCK // (WIDTH * self.model.cases.size), 1, _MAX_BATCHES_IN_BLOCK))

        def run_block(numbers: range) -> Floats:
            """Draw the maps with these numbers, each from its own random stream, and return their summary."""
            streams = (random_stream(self.seed, "scan", self.outcome, name, number) for number in numbers)
            return summarise(np.array([self.model.draw(means(random), random) for random in streams]))

        blocks = [range(first, min(first + size, count)) for first in range(0, count, size)]
        return map_in_threads(run_block, blocks, self.threads, f"{self.outcome}: scanning {name} maps")

    def null(self, count: int) -> Floats:
        """Return 2 x `count`: the greatest LLR, and the dispersion, of each map simulated under the null."""

        def summarise(maps: Floats) -> Floats:
            """Return 2 x maps: the greatest LLR and the dispersion of each simulated map."""
            return np.array([self.scanner.maxima(maps).llr, list(map(self.model.dispersion, maps))])

        return np.hstack(self._run("null", count, lambda _: self.model.expected, summarise))

    def overdispersed(self, count: int, tau: float) -> Floats:
        """Return the greatest LLR of maps with independent normal effects for areas (sd `tau`) and area-periods."""
        expected = self.model.expected
        interaction_sd = self.model.interaction_sd()

        def means(random: np.random.Generator) -> Floats:
            """Draw normal effects for areas and area-periods, and return the expected counts tilted by them."""
            effects = random.normal(0, tau, expected.shape[1]) + random.normal(0, interaction_sd, expected.shape)
            return self.model.distribution.tilt(expected, np.exp(effects))

        return np.hstack(self._run("overdispersed", count, means, lambda maps: self.scanner.maxima(maps).llr))

    def membership(self, count: int, max_clusters: int, critical_llr: float) -> Floats:
        """Return the proportion of bootstrap maps in which each area is in a significant cluster.

        This is the method of Oliveira et al. (2018). The result is 2 x areas, for low clusters and then for high ones.
        """

        def summarise(maps: Floats) -> Floats:
            """Return 2 x areas: how often each area is in a significant low, and high, cluster of these maps."""
            tallies = np.zeros((2, maps.shape[2]))
            for _, cluster in self.scanner.clusters(maps, max_clusters, critical_llr):
                tallies[int(cluster.high), cluster.members] += 1
            return tallies

        return np.sum(self._run("bootstrap", count, lambda _: self.model.cases, summarise), axis=0) / count
