"""The summaries of a Laplace posterior, which is a weighted mixture over values of the hyperparameters.

A cell's marginal is its cavity times its exact likelihood, which keeps the skew of a small count, times a term for the
skew that it takes from other counts. To first order, cell j adds c_j Cov(i, j)³ to the third cumulant of cell i.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from ratemap.arrays import Floats
from ratemap.errors import listing
from ratemap.families.dispatch import effects_at, risks_at
from ratemap.families.likelihood import Likelihood
from ratemap.inference.laplace.mixture import mix_marginals
from ratemap.inference.laplace.sites import CAVITY_VARIANCE, MEAN, VARIANCE, third_derivatives
from ratemap.inference.model.latent import Coefficients
from ratemap.inference.parameter import LEVELS, Parameter
from ratemap.inference.posterior import Pointwise, Posterior, Summary

# This is about the skewness of the log of a rate from 8 cases.
_MAX_SKEWNESS = 0.35


def skew_weights(likelihood: Likelihood, moments: Floats) -> Floats:
    """Return each cell's c: the third cumulant of its tilted density over its variance cubed."""
    return third_derivatives(likelihood, moments) * (moments[CAVITY_VARIANCE] / moments[VARIANCE]) ** 3


def _normal_mixture_row(name: str, means: Floats, sds: Floats, third_cumulant: float, weights: Floats) -> Parameter:
    """Summarise a mixture of normals, with its quantiles moved by the Cornish-Fisher expansion."""
    mean = float(weights @ means)
    sd = math.sqrt(weights @ (sds**2 + (means - mean) ** 2))

    def excess(z: float, level: float) -> float:
        """Return the mixture's distribution function at `z` standard deviations, less `level`."""
        return weights @ ndtr((mean + z * sd - means) / sds) - level

    z_scores = [brentq(excess, -10, 10, (level,)) for level in LEVELS]
    shifts = np.clip(third_cumulant / sd**3, -1.5, 1.5) * (ndtri(LEVELS) ** 2 - 1) / 6
    return Parameter(name, mean, sd, *(mean + sd * (z_scores + shifts)))


class LaplacePosterior(Posterior):
    """A mixture of the fits at several values of the hyperparameters, from either Laplace engine."""

    weights: Floats
    """The posterior probability of each point of the mixture."""
    _points: Sequence[Any]
    """Each has the cells' `moments` from `match_moments`, and the coefficients' mean `beta` and `beta_root`, whose
    product with its own transpose is their covariance."""
    _likelihood: Likelihood
    _coefficients: Coefficients
    _risks: Floats
    """The posterior mean risks."""
    _diagnostics: dict[str, float]
    _stride = 1.0
    """How many times as coarse as usual the grid of each marginal may be."""

    @abstractmethod
    def _skews(self) -> tuple[Floats, Floats]:
        """Return the skew that each cell takes from other cells, and the coefficients' third cumulants.

        The first is points x 2 x cells, with the two values that `mix_marginals` takes as `skews`.
        """

    def parameter(self, name: str, values: Floats, weights: Floats) -> Parameter:
        """Return a quantity's mean, standard deviation and quantiles, from a sample whose weights sum to 1."""
        order = np.argsort(values)
        mean = float(weights @ values)
        quantiles = np.interp(LEVELS, np.cumsum(weights[order]) - weights[order] / 2, values[order])
        return Parameter(name, mean, math.sqrt(weights @ (values - mean) ** 2), *quantiles)

    def _coefficient_rows(self, third_cumulants: Floats) -> list[Parameter]:
        """Return the posterior summary of each named coefficient, in its covariate's own units."""
        rescale = self._coefficients.to_users_scale
        count = rescale.shape[1]
        means = rescale @ np.array([point.beta[:count] for point in self._points]).T
        sds = np.array([np.linalg.norm(rescale @ point.beta_root[:count], axis=1) for point in self._points]).T
        by_coefficient = zip(self._coefficients.names, means, sds, third_cumulants, strict=False)
        return [_normal_mixture_row(*coefficient, self.weights) for coefficient in by_coefficient]

    def summarise(self, threshold: float) -> Summary:
        """Return the marginal summaries, with a caution if a coefficient is too skewed for the approximation."""
        likelihood = self._likelihood
        moments = np.array([point.moments for point in self._points])
        skews, cumulants = self._skews()
        thresholds = effects_at(likelihood, np.full((1, len(self._risks)), float(threshold)))[0]
        by_cell = (np.ascontiguousarray(by_point.transpose(2, 0, 1)) for by_point in (moments, skews))
        marginals = mix_marginals(likelihood, *by_cell, self.weights, thresholds, self._stride)
        lower, upper = risks_at(likelihood, np.array([marginals.lower, marginals.upper]))

        rows = self._coefficient_rows(cumulants)
        skewed = [row.parameter for at, row in enumerate(rows) if abs(cumulants[at]) > _MAX_SKEWNESS * row.sd**3]
        caution = f"Few cases bear on {listing(skewed)}, so intervals may be off; check with `engine: nuts`."
        values, weights = self.hyperparameters
        return Summary(
            risk=np.where(likelihood.low >= 0, self._risks, marginals.mean),
            sd=marginals.sd,
            lower=lower,
            upper=upper,
            p_exceed=marginals.p_exceed,
            mean_log_risk=self.weights @ moments[:, MEAN],
            pointwise=Pointwise(*marginals.pointwise),
            parameters=rows + [self.parameter(name, sample, weights) for name, sample in values.items()],
            failure=self.failure,
            diagnostics={"engine": "laplace", **self._diagnostics},
            caution=caution if skewed else "",
        )
