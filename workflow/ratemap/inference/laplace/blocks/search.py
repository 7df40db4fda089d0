"""The mode of the hyperparameters' posterior, and its shape there."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ratemap.arrays import Floats
from ratemap.inference.laplace.blocks.propagation import Point, Problem
from ratemap.progress import Progress

# The squared distance, in posterior sds, at which the sites have settled: at a point of a design, and on the way there.
CLOSE, ROUGH = 5e-3, 0.3
# The squared distance from the mode, in the hyperparameters' sds, at which the search ends.
_AT_THE_MODE = 0.02
_MOST_STEPS, _LONGEST_STEP, _NUDGE = 100, 0.7, 0.02
# The priors are about standard normal in these coordinates, so no posterior is much wider.
_LEAST_BEND = 0.4
# Another mode counts if its log density is within this of the highest, and its squared distance in sds beyond that.
_DEPTH, _APART = 8.0, 4.0


@dataclass(frozen=True)
class Fitter:
    """Fits points side by side. Each starts from sites that it is given, so the threads change nothing."""

    problem: Problem
    threads: int
    progress: Progress

    def each(self, work: Callable[[Any], Any], tasks: Iterable[Any]) -> list[Any]:
        if self.threads == 1:
            return list(map(work, tasks))
        with ThreadPoolExecutor(self.threads) as pool:
            return list(pool.map(work, tasks))

    def fit(self, place: Floats, sites: Floats, tolerance: float = CLOSE, **wanted: bool) -> Point:
        point = self.problem.fit(place, sites, tolerance, **wanted)
        self.progress.advance()
        return point


class Mode(NamedTuple):
    point: Point
    bends: Floats
    """Roughly the curvature."""
    reached: bool


def positive(bends: Floats) -> Floats:
    """The nearest curvature that a peak could have."""
    values, vectors = np.linalg.eigh((bends + bends.T) / 2)
    return vectors * np.maximum(abs(values), _LEAST_BEND) @ vectors.T


def _first_point(fitter: Fitter, start: Floats) -> tuple[Point, Floats]:
    """With the curvature there, for the sites as they are."""
    sites, places = fitter.problem.sites_at_mode(start), [start, *(start + _NUDGE * np.eye(len(start)))]
    point, *beside = fitter.each(lambda place: fitter.fit(place, sites, np.inf), places)
    return point, positive(np.array([point.gradient - other.gradient for other in beside]) / _NUDGE)


def _climb(fitter: Fitter, start: Floats) -> Mode:
    """By BFGS, with the sites settled only as far as each step needs."""
    point, bends = _first_point(fitter, start)
    reach = _LONGEST_STEP
    for _ in range(_MOST_STEPS):
        step = np.linalg.solve(bends, point.gradient)
        if (distance := float(step @ point.gradient)) < _AT_THE_MODE or reach < 1e-4:
            return Mode(point, bends, distance < 1)
        step *= min(1.0, reach / abs(step).max())
        tolerance = max(CLOSE, distance / 1000)
        trial = fitter.fit(point.place + step, point.sites, tolerance)
        change, bent = point.gradient - trial.gradient, bends @ step
        if trial.converged:
            # Powell's damping keeps the curvature positive where the posterior is not concave.
            share = min(1.0, 0.8 * (step @ bent) / max(step @ (bent - change), 1e-300))
            change = share * change + (1 - share) * bent
            bends = positive(bends + np.outer(change, change) / (step @ change) - np.outer(bent, bent) / (step @ bent))
        # The heights are only as exact as the sites, so a step along which the slope stays upward is taken too.
        rises = trial.log_density > point.log_density or (trial.gradient @ step > 0 and distance < 1)
        if trial.converged and rises:
            point, reach = trial, min(2 * reach, _LONGEST_STEP)
        else:
            reach = abs(step).max() / 3
            point = fitter.fit(point.place, point.sites, tolerance)
    return Mode(point, bends, False)


def find_modes(fitter: Fitter, starts: Floats) -> list[Mode]:
    """The distinct ones that may matter, the highest first."""
    found: list[Mode] = []
    for mode in sorted((_climb(fitter, start) for start in starts), key=lambda one: -one.point.log_density):
        gaps = [(gap := mode.point.place - other.point.place) @ other.bends @ gap for other in found]
        if not found or (mode.point.log_density > found[0].point.log_density - _DEPTH and min(gaps) > _APART):
            found.append(mode)
    return found
