"""The posterior of a model with several cells in each area.

As in `laplace/engine.py`, a cell's marginal is its cavity times its exact likelihood, times a term for the skew of
other counts. Here those are the counts of its own area.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np
from scipy.special import gammaln, logsumexp, softmax
from threadpoolctl import threadpool_limits

from ratemap.arrays import Floats
from ratemap.errors import InputError
from ratemap.families.likelihood import POISSON, Likelihood
from ratemap.inference import posterior
from ratemap.inference.laplace.blocks.design import integrate
from ratemap.inference.laplace.blocks.memory import threads_that_fit
from ratemap.inference.laplace.blocks.model import BlockModel
from ratemap.inference.laplace.blocks.propagation import Measure, Problem
from ratemap.inference.laplace.blocks.search import Fitter
from ratemap.inference.laplace.marginals import coefficient_rows, summarise_cells, weighted_row
from ratemap.inference.laplace.sites import CAVITY_MEAN, CAVITY_VARIANCE, LOG_MASS, RISK
from ratemap.inference.laplace.skew import third_order
from ratemap.inference.model.latent import LatentGaussianModel
from ratemap.inference.model.single_field import Summary
from ratemap.progress import Progress

_LEAST_WEIGHT = 1e-4
# Below this many operations for a fit, threads would only wait for the interpreter's lock.
_WORTH_THREADS = 2e8
_VALUES_IN_BATCH = 2_000_000
_UNSETTLED = "the approximation did not settle (try `engine: nuts`)"


class BlockPosterior(posterior.Posterior):
    def __init__(
        self,
        model: LatentGaussianModel | BlockModel,
        counts: Likelihood,
        task: str,
        threads: int = 1,
        measure: Measure | None = None,
        memory_gb: float | None = None,
    ) -> None:
        """`task` names the fit in messages."""
        model = BlockModel.of(model)
        self._problem = Problem(model, counts, measure)
        threads = min(threads if model.operations > _WORTH_THREADS else 1, threads_that_fit(model, memory_gb))
        with threadpool_limits(1):
            self._design = design = integrate(Fitter(self._problem, threads, Progress(f"{task}: fits", None)))
        if not np.isfinite(design.centre.log_density):
            raise InputError(
                f"{task} cannot be fitted: the counts are impossible under its priors. "
                "Check the expected counts, the covariates and `priors`."
            )
        matters = design.weights > _LEAST_WEIGHT
        self.points = list(compress(design.points, matters))
        self.weights = design.weights[matters] / design.weights[matters].sum()
        self.failure = design.failure or ("" if all(point.converged for point in self.points) else _UNSETTLED)

        self.measured = [point.measured for point in self.points]
        self.point_risks = np.array([point.summary[RISK] for point in self.points])

    def draws(self, count: int, random: np.random.Generator) -> Iterator[tuple[Floats, Floats]]:
        """Batches of joint draws of the effects and of the coefficients, which run along the last axis."""
        model, ends = self._problem.model, np.rint(np.cumsum([0, *self.weights]) * count).astype(np.int64)
        size = max(1, _VALUES_IN_BATCH // len(self._problem.counts.low))
        for point, wanted in zip(self.points, np.diff(ends), strict=True):
            gaussian = self._problem.gaussian(point.place, point.sites) if wanted else None
            for first in range(0, wanted, size):
                assert gaussian
                effects, beta = gaussian.draw(min(size, wanted - first), random)
                yield effects, beta[: len(model.coefficients.priors)]

    def left_out(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Each cell's log predictive density without its own count; and the mixture behind it, as points x cells of
        weights, means and variances. Leaving a count out changes its cavity's weight, but not its cavity."""
        counts, summaries = self._problem.counts, np.array([point.summary for point in self.points])
        logs = np.log(self.weights)[:, None] - summaries[:, LOG_MASS]
        constants = np.where((counts.low == counts.high) & (counts.family == POISSON), gammaln(counts.low + 1), 0)
        scores = np.where(counts.low >= 0, -logsumexp(logs, axis=0) - constants, np.nan)
        return scores, softmax(logs, axis=0), summaries[:, CAVITY_MEAN], summaries[:, CAVITY_VARIANCE]

    @property
    def hyperparameters(self) -> tuple[dict[str, Floats], Floats]:
        """Many values of each, and their weights."""
        effects = self._problem.model.effects
        return effects.with_precisions(effects.values(self._design.places)), self._design.place_weights

    def _skews(self) -> tuple[Floats, Floats]:
        """The cells' two rows, as `borrowed_skew` has them, and the coefficients' third cumulants."""
        centre, model = self._design.centre, self._problem.model
        gaussian, own = self._problem.gaussian(centre.place, centre.sites), len(model.coefficients.priors)
        signed = third_order(centre.summary, self._problem.counts).reshape(*model.shape, 1)
        with_beta = gaussian.loadings @ (model.coefficients.to_users_scale @ gaussian.beta_root[:own]).T
        blocks = gaussian.spread().blocks
        slopes = blocks / np.sqrt(np.diagonal(blocks, 0, 1, 2))[:, :, None] * (1 - np.eye(model.shape[1]))
        cubes = slopes * slopes * slopes
        typical = (cubes * slopes) @ abs(signed) / np.maximum(abs(cubes) @ abs(signed), 1e-300)
        return np.array([(cubes @ signed).ravel(), typical.ravel()]), (signed * with_beta**3).sum(axis=(0, 1))

    def summarise(self, threshold: float) -> Summary:
        """Of the cells, area by area."""
        names, _, priors, to_users_scale = self._problem.model.coefficients
        summaries, (skews, thirds) = np.array([point.summary for point in self.points]), self._skews()
        means = to_users_scale @ np.array([point.beta[: len(priors)] for point in self.points]).T
        sds = np.array([np.linalg.norm(to_users_scale @ one.beta_root[: len(priors)], axis=1) for one in self.points]).T
        coefficients, caution = coefficient_rows(names, means, sds, thirds, self.weights)
        values, weights = self.hyperparameters
        skews, risks = np.broadcast_to(skews, (len(summaries), *skews.shape)), self.weights @ summaries[:, RISK]
        return replace(
            summarise_cells(self._problem.counts, risks, summaries, skews, self.weights, threshold, 1.0),
            parameters=[*coefficients, *(weighted_row(name, own, weights) for name, own in values.items())],
            failure=self.failure,
            diagnostics={"engine": "laplace", "grid_points": len(self.points), "ess": self._design.size},
            caution=caution,
        )


Posterior = BlockPosterior
