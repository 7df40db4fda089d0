"""The fit at one value of the hyperparameters, by expectation propagation."""

import math
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ratemap._jit import interpreted
from ratemap.arrays import Floats
from ratemap.families.dispatch import MAX_FALL, quadratic_expansion
from ratemap.families.likelihood import Likelihood
from ratemap.inference.laplace.blocks.gaussian import Gaussian
from ratemap.inference.laplace.blocks.prior import BlockPrior, ConditionalPrior
from ratemap.inference.laplace.convergence import MAX_NEWTON_STEPS, NEWTON_TOLERANCE, next_damping
from ratemap.inference.laplace.sites import match_moments
from ratemap.progress import Progress

# The sites have converged within this squared distance, in posterior standard deviations, at a point of a design and
# at one that only steers the integration.
TIGHT_TOLERANCE = 5e-3
LOOSE_TOLERANCE = 0.3
_MAX_ROUNDS = 100
_DIFFERENCE_STEP = 1e-5

_next_damping = interpreted(next_damping)


class Moments(NamedTuple):
    """The Gaussian posterior of the linear predictor at one point. Each array starts with the axes areas x cells."""

    means: Floats
    blocks: Floats
    """Each area's covariance matrix."""
    information: Floats
    """The precision that each cell's own count adds."""
    sums: Floats
    """The weights of the sums that the `Measure` asked for."""
    with_sums: Floats
    """Each cell's covariance with each of those sums."""


class Measure(NamedTuple):
    """A further quantity that a caller wants computed from the Gaussian at each point of a design."""

    sums: Callable[[Floats], Floats]
    """A function from the predictor's means to the weights of some sums over the map, as areas x cells x sums."""
    take: Callable[[Moments], Any]
    """A function that computes the quantity."""


class Point(NamedTuple):
    """The fit at one value of the hyperparameters."""

    coordinates: Floats
    log_density: float
    """The log posterior density of the coordinates, up to a constant."""
    sites: Floats
    moments: Floats
    """The rows that `match_moments` gives for each cell."""
    beta: Floats
    beta_root: Floats
    gradient: Floats
    """The gradient of `log_density`, or zeros if it was not asked for."""
    measured: Any = None
    converged: bool = False


@dataclass(frozen=True)
class Fitter:
    """A model and its data, which can be fitted at any values of the hyperparameters.

    Each fit starts from sites that it is given, so the number of threads changes no result.
    """

    model: BlockPrior
    likelihood: Likelihood
    progress: Progress
    threads: int = 1
    measure: Measure | None = None

    def map(self, work: Callable[[Any], Any], tasks: Iterable[Any]) -> list[Any]:
        """Apply `work` to each task, in threads, and return the results in order."""
        if self.threads == 1:
            return list(map(work, tasks))
        with ThreadPoolExecutor(self.threads) as pool:
            return list(pool.map(work, tasks))

    def sites_at_mode(self, coordinates: Floats) -> Floats:
        """Return the sites of the likelihood's second-order expansion near the conditional mode."""
        likelihood = self.likelihood
        mode = likelihood.guess
        for _ in range(MAX_NEWTON_STEPS):
            step = Gaussian(self.model, coordinates, quadratic_expansion(likelihood, mode)).mean.ravel() - mode
            mode = mode + np.clip(step, -MAX_FALL[likelihood.family], 1.0)
            if abs(step[likelihood.low >= 0]).max() < NEWTON_TOLERANCE:
                break
        return quadratic_expansion(likelihood, mode)

    def _gradient(self, coordinates: Floats, in_prior: ConditionalPrior) -> Floats:
        """Return the log density's gradient in the hyperparameters' coordinates, by the chain rule.

        `in_prior` is its gradient in the prior's parts, whose own derivatives come from central differences.
        """
        steps = _DIFFERENCE_STEP * np.eye(len(coordinates))
        ahead = [in_prior.dot(self.model.at(coordinates + step)) for step in steps]
        behind = [in_prior.dot(self.model.at(coordinates - step)) for step in steps]
        return np.subtract(ahead, behind) / (2 * _DIFFERENCE_STEP)

    def _round(self, coordinates: Floats, sites: Floats, measuring: bool) -> tuple[Point, ConditionalPrior, float]:
        """Run one round of expectation propagation at the hyperparameters' coordinates.

        Return a point with updated sites, its gradient in the prior, and the squared distance still to go.
        """
        measure = self.measure if measuring else None
        gaussian = Gaussian(self.model, coordinates, sites)
        sums = measure.sums(gaussian.mean) if measure else np.empty(0)
        with_sums = gaussian.covariances(sums) if sums.size else sums
        blocks, in_prior = gaussian.blocks_and_gradient()
        loadings = np.ascontiguousarray(gaussian.loadings.reshape(sites.shape[1], -1).T)
        variances = np.diagonal(blocks, 0, 1, 2).ravel() - np.einsum("ci,ci->i", loadings, loadings)
        matched, moments, correction, distance = match_moments(
            self.likelihood, sites, 0.0, gaussian.mean.ravel(), np.maximum(variances, 0), loadings
        )
        information = sites[0].reshape(self.model.shape)
        measured = measure.take(Moments(gaussian.mean, blocks, information, sums, with_sums)) if measure else None
        log_density = gaussian.log_integral + correction
        gradient = np.zeros(len(coordinates))
        point = Point(coordinates, log_density, matched, moments, gaussian.beta, gaussian.beta_root, gradient, measured)
        return point, in_prior, distance

    def fit(
        self, coordinates: Floats, sites: Floats, tolerance: float, gradient: bool = True, measure: bool = False
    ) -> Point:
        """Return the fit at the coordinates, starting from these sites. An impossible point has a log density of -inf.

        The sites are updated until they are within `tolerance` of a fixed point. `gradient` and `measure` say whether
        to compute those too.
        """
        self.progress.advance()
        damping = 1.0
        previous_distance = math.inf
        for _ in range(_MAX_ROUNDS):
            try:
                with np.errstate(all="ignore"):
                    point, in_prior, distance = self._round(coordinates, sites, measure)
            except np.linalg.LinAlgError:
                distance = math.nan
            if not math.isfinite(distance) or not math.isfinite(point.log_density):
                empty = np.empty(0)
                return Point(coordinates, -math.inf, sites, empty, empty, empty, np.zeros(len(coordinates)))
            if distance < tolerance:
                break
            damping = _next_damping(damping, distance, previous_distance)
            sites = sites + damping * (point.sites - sites)
            previous_distance = distance
        point = point._replace(converged=distance < tolerance, sites=sites + damping * (point.sites - sites))
        return point._replace(gradient=self._gradient(coordinates, in_prior)) if gradient else point

    def fit_design(self, coordinates: Floats, sites: Floats) -> list[Point]:
        """Return the measured fits at rows of coordinates, each starting from the same sites."""
        return self.map(lambda row: self.fit(row, sites, TIGHT_TOLERANCE, gradient=False, measure=True), coordinates)
