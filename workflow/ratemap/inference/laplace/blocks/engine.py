"""The joint posterior of any latent Gaussian model, by the block engine."""

from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax
from threadpoolctl import threadpool_limits

from ratemap.arrays import Floats
from ratemap.families.dispatch import omitted_constants
from ratemap.families.likelihood import Likelihood
from ratemap.inference.laplace.blocks.design import integrate
from ratemap.inference.laplace.blocks.gaussian import Gaussian
from ratemap.inference.laplace.blocks.memory import threads_that_fit
from ratemap.inference.laplace.blocks.prior import BlockPrior
from ratemap.inference.laplace.blocks.propagation import Fitter, Measure
from ratemap.inference.laplace.convergence import SITES_UNSETTLED, impossible_counts
from ratemap.inference.laplace.marginals import LaplacePosterior, skew_weights
from ratemap.inference.laplace.sites import CAVITY_MEAN, CAVITY_VARIANCE, LOG_MASS, RISK
from ratemap.inference.model.latent import LatentGaussianModel
from ratemap.progress import Progress

_MIN_WEIGHT = 1e-4
# Below this many operations for a fit, threads would only wait for the interpreter's lock.
_WORTH_THREADS = 2e8
_VALUES_IN_BATCH = 2_000_000


class LeaveOneOut(NamedTuple):
    """What is predicted of each cell without its own count: a mixture of normals for its linear predictor."""

    elpd: Floats
    """The log predictive density of each cell's count, or NaN if it has none."""
    weights: Floats
    """The mixture's weights, as points x cells. The means and variances have the same shape."""
    means: Floats
    variances: Floats


class BlockPosterior(LaplacePosterior):
    """A posterior from the block engine, which gives joint draws and leave-one-out predictions. `fit` returns one."""

    def __init__(
        self,
        model: LatentGaussianModel,
        likelihood: Likelihood,
        task: str,
        threads: int = 1,
        measure: Measure | None = None,
        memory_gb: float | None = None,
    ) -> None:
        """Fit the model by expectation propagation, and integrate over its hyperparameters."""
        self._prior = prior = BlockPrior(model)
        threads = min(threads if prior.operations > _WORTH_THREADS else 1, threads_that_fit(prior, memory_gb))
        with threadpool_limits(1):
            design = integrate(Fitter(prior, likelihood, Progress(f"{task}: fits", None), threads, measure))
        if not np.isfinite(design.centre.log_density):
            raise impossible_counts(task)
        matters = design.weights > _MIN_WEIGHT
        self._design = design
        self._points = list(compress(design.points, matters))
        self.weights = design.weights[matters] / design.weights[matters].sum()
        self.failure = design.failure or ("" if all(point.converged for point in self._points) else SITES_UNSETTLED)
        self.measured = [point.measured for point in self._points]
        """What the `Measure` computed at each point of the mixture."""
        self.point_risks = np.array([point.moments[RISK] for point in self._points])
        """The mean risks at each point of the mixture, as points x cells."""
        self._risks = self.weights @ self.point_risks
        self._likelihood = likelihood
        self._coefficients = model.coefficients
        self._diagnostics = {"grid_points": len(self._points), "ess": design.ess}

    def draws(self, count: int, random: np.random.Generator) -> Iterator[tuple[Floats, Floats]]:
        """Yield independent draws in batches, from each point's Gaussian in proportion to its weight."""
        ends = np.rint(np.cumsum([0, *self.weights]) * count).astype(np.int64)
        batch_size = max(1, _VALUES_IN_BATCH // len(self._risks))
        for point, wanted in zip(self._points, np.diff(ends), strict=True):
            if wanted:
                gaussian = Gaussian(self._prior, point.coordinates, point.sites)
                for first in range(0, wanted, batch_size):
                    effects, beta = gaussian.draw(min(batch_size, wanted - first), random)
                    yield effects, beta[: len(self._coefficients.priors)]

    def leave_one_out(self) -> LeaveOneOut:
        """Return the leave-one-out predictions. Leaving a count out changes the points' weights, but no cavity."""
        moments = np.array([point.moments for point in self._points])
        log_weights = np.log(self.weights)[:, None] - moments[:, LOG_MASS]
        elpd = -logsumexp(log_weights, axis=0) - omitted_constants(self._likelihood)
        elpd = np.where(self._likelihood.low >= 0, elpd, np.nan)
        return LeaveOneOut(elpd, softmax(log_weights, axis=0), moments[:, CAVITY_MEAN], moments[:, CAVITY_VARIANCE])

    @property
    def hyperparameters(self) -> tuple[dict[str, Floats], Floats]:
        """The design's fine sample of the hyperparameters, and its weights."""
        effects = self._prior.effects
        return effects.with_precisions(effects.values(self._design.sample)), self._design.sample_weights

    def _skews(self) -> tuple[Floats, Floats]:
        """Return the skew that each cell takes from other cells, and the coefficients' third cumulants.

        Both are computed once, at the mode. A cell takes skew only from the other cells of its own area.
        """
        centre = self._design.centre
        areas, cells = self._prior.shape
        rescale = self._coefficients.to_users_scale
        gaussian = Gaussian(self._prior, centre.coordinates, centre.sites)
        signed = skew_weights(self._likelihood, centre.moments).reshape(areas, cells, 1)
        with_beta = gaussian.loadings @ (rescale @ gaussian.beta_root[: rescale.shape[1]]).T
        blocks, _ = gaussian.blocks_and_gradient()
        slopes = blocks / np.sqrt(np.diagonal(blocks, 0, 1, 2))[:, :, None] * (1 - np.eye(cells))
        cubes = slopes * slopes * slopes
        typical_slope = (cubes * slopes) @ abs(signed) / np.maximum(abs(cubes) @ abs(signed), 1e-300)
        skews = np.array([(cubes @ signed).ravel(), typical_slope.ravel()])
        return np.broadcast_to(skews, (len(self._points), *skews.shape)), (signed * with_beta**3).sum(axis=(0, 1))
