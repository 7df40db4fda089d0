"""The fit at one value of the hyperparameters, by expectation propagation as in `laplace/conditional.py`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ratemap.arrays import Floats
from ratemap.families.likelihood import BINOMIAL, Likelihood
from ratemap.inference.laplace.blocks.gaussian import Gaussian
from ratemap.inference.laplace.blocks.model import BlockModel, Structure
from ratemap.inference.laplace.sites import expand, match_moments

_MOST_ROUNDS, _MOST_NEWTON_STEPS = 100, 50
_STEP = 1e-5


class Moments(NamedTuple):
    """Of the effects at one point, as areas x cells and then any further axis."""

    means: Floats
    blocks: Floats
    """Each area's covariance."""
    information: Floats
    """What each cell's own count adds to its precision."""
    sums: Floats
    with_sums: Floats
    """The covariances with the sums."""


class Measure(NamedTuple):
    """What else is wanted of the Gaussian at each point of a design."""

    sums: Callable[[Floats], Floats]
    """From the effects' means, the weights of some sums over the whole map: areas x cells x sums."""
    take: Callable[[Moments], Any]


class Point(NamedTuple):
    place: Floats
    log_density: float
    gradient: Floats
    converged: bool
    sites: Floats
    """Those from which to start a point nearby."""
    summary: Floats
    beta: Floats
    beta_root: Floats
    measured: Any = None


@dataclass(frozen=True)
class Problem:
    model: BlockModel
    counts: Likelihood
    """Area by area, each with all its cells."""
    measure: Measure | None = None

    def gaussian(self, place: Floats, sites: Floats) -> Gaussian:
        return Gaussian(self.model, self.model.structure(place), sites.reshape(2, *self.model.shape))

    def sites_at_mode(self, place: Floats) -> Floats:
        at, longest_fall = self.counts.guess, 2.0 if self.counts.family == BINOMIAL else math.inf
        for _ in range(_MOST_NEWTON_STEPS):
            move = self.gaussian(place, expand(self.counts, at)).mean.ravel() - at
            at = at + np.clip(move, -longest_fall, 1.0)
            if abs(move[self.counts.low >= 0]).max() < 0.3:
                break
        return expand(self.counts, at)

    def _gradient(self, place: Floats, slopes: Structure) -> Floats:
        """The structure is small and smooth, so differences take its slopes back to the hyperparameters."""
        steps, structure = _STEP * np.eye(len(place)), self.model.structure
        changes = [slopes.dot(structure(place + step)) - slopes.dot(structure(place - step)) for step in steps]
        return np.array(changes) / (2 * _STEP)

    def _round(self, place: Floats, sites: Floats, measure: Measure | None) -> tuple[Point, Structure, float]:
        gaussian = self.gaussian(place, sites)
        sums = measure.sums(gaussian.mean) if measure else np.empty(0)
        with_sums = gaussian.covariances(sums) if sums.size else sums
        blocks, slopes = gaussian.spread()
        loadings = np.ascontiguousarray(gaussian.loadings.reshape(sites.shape[1], -1).T)
        variances = np.diagonal(blocks, 0, 1, 2).ravel() - np.einsum("ci,ci->i", loadings, loadings)
        matched, summary, correction, distance = match_moments(
            self.counts, sites, 0.0, gaussian.mean.ravel(), np.maximum(variances, 0), loadings
        )
        information = sites[0].reshape(self.model.shape)
        measured = measure.take(Moments(gaussian.mean, blocks, information, sums, with_sums)) if measure else None
        found = gaussian.log_integral + correction, np.empty(0), False, matched, summary
        return Point(place, *found, gaussian.beta, gaussian.beta_root, measured), slopes, distance

    def fit(
        self, place: Floats, sites: Floats, tolerance: float, gradient: bool = True, measure: bool = False
    ) -> Point:
        """`tolerance` is the squared distance, in posterior sds, at which the sites have settled."""
        damping, before = 1.0, math.inf
        for _ in range(_MOST_ROUNDS):
            try:
                with np.errstate(all="ignore"):
                    point, slopes, distance = self._round(place, sites, self.measure if measure else None)
            except np.linalg.LinAlgError:
                distance = math.nan
            if not math.isfinite(distance) or not math.isfinite(point.log_density):
                nothing = np.empty(0)
                return Point(place, -math.inf, np.zeros(len(place)), False, sites, nothing, nothing, nothing)
            if distance < tolerance:
                break
            damping = max(damping / 2, 0.02) if distance > 0.9 * before else min(1.0, damping * 1.2)
            sites, before = sites + damping * (point.sites - sites), distance
        point = point._replace(converged=distance < tolerance, sites=sites + damping * (point.sites - sites))
        return point._replace(gradient=self._gradient(place, slopes)) if gradient else point
