"""Summarise a spatio-temporal posterior as each area's slope and the whole study's trend."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from ratemap.analyses.trends.methods.panel import Panel
from ratemap.arrays import Floats
from ratemap.families.dispatch import risks_at
from ratemap.inference.laplace.blocks.engine import BlockPosterior
from ratemap.inference.laplace.blocks.propagation import Measure, Moments
from ratemap.inference.parameter import LEVELS
from ratemap.inference.posterior import Posterior
from ratemap.streams import random_stream

_BISECTIONS = 40
# The variance of an excess slope is a difference. Below this fraction of the slope's variance, it is only rounding.
_ROUNDING = 1e-9


class Marginals(NamedTuple):
    """These are the medians and 95% limits of several quantities, and the probability that each is positive."""

    median: Floats
    lower: Floats
    upper: Floats
    p_positive: Floats

    @classmethod
    def of_draws(cls, draws: Floats) -> Self:
        """Return the summaries of draws x quantities."""
        return cls._make([*np.quantile(draws, LEVELS, axis=0), (draws > 0).mean(axis=0)])

    @classmethod
    def of_normals(cls, means: Floats, variances: Floats, weights: Floats) -> Self:
        """Return the summaries of a weighted mixture of normals, whose moments are components x quantities."""
        sds = np.sqrt(np.maximum(variances, 1e-300))
        under = np.tile((means - 2 * sds).min(axis=0), (len(LEVELS), 1))
        over = np.tile((means + 2 * sds).max(axis=0), (len(LEVELS), 1))
        for _ in range(_BISECTIONS):
            middle = (under + over) / 2
            is_low = weights @ ndtr((middle[:, None] - means) / sds) < np.array(LEVELS)[:, None]
            under, over = np.where(is_low, middle, under), np.where(is_low, over, middle)
        return cls._make([*(under + over) / 2, weights @ ndtr(means / sds)])


class TrendSummary(NamedTuple):
    """This is the posterior of the trends. A slope is the least-squares one of the linear predictor on years."""

    slopes: Marginals
    """Each area's slope; then the common slope, which is their mean weighted by cases; then the whole study's."""
    excess: Marginals
    """Each area's slope minus the common one."""
    overall: Floats
    """The whole study's mean risk and its 95% credible limits, as 3 x periods."""


def period_weights(panel: Panel, predictable: Floats) -> Floats:
    """Return the areas' weights in each period's overall risk, as areas x periods: their parts of its expected cases.

    `predictable` is 1 for each row of the panel that has its covariates. A period without any expected cases takes the
    weights of all periods together.
    """
    expected = panel.by_area(panel.design.size * predictable)
    expected = np.where(expected.any(axis=0), expected, expected.sum(axis=1, keepdims=True))
    return expected / expected.sum(axis=0)


def slope_measure(panel: Panel, weights: Floats) -> Measure:
    """Return the callbacks that give the slopes' posterior moments at each hyperparameter point of a Laplace fit.

    Its linear combinations of the effects are each period's overall log risk, to first order, and the common slope.
    """
    family = panel.design.family
    slope = panel.slope_weights
    periods = np.arange(len(panel.years))

    def combinations(means: Floats) -> Floats:
        """Return the effects' weights in each period's linearised overall log risk and in the common slope.

        The shape is areas x periods x (periods + 1), and the linearisation is about the effects' `means`.
        """
        risks = family.risks(panel.by_period(means))
        derivatives = panel.by_area(np.divide(family.information(risks), family.size, risks * 1, where=family.size > 0))
        matrix = np.zeros((*panel.shape, len(periods) + 1))
        matrix[:, periods, periods] = weights * derivatives / (weights * panel.by_area(risks)).sum(axis=0)
        matrix[:, :, -1] = np.outer(panel.area_weights, slope)
        return matrix

    def slope_moments(moments: Moments) -> tuple[Floats, ...]:
        """Return the slopes' means and variances, those of the excess slopes, and the log risks' covariance."""
        slopes = moments.means @ slope
        variances = moments.blocks @ slope @ slope
        common = panel.area_weights @ slopes
        covariance = np.tensordot(moments.sums, moments.with_sums, ((0, 1), (0, 1)))
        excess_variances = variances + covariance[-1, -1] - 2 * moments.with_sums[:, :, -1] @ slope
        varies = excess_variances > _ROUNDING * variances
        excess = (slopes - common) * varies, excess_variances * varies
        return np.append(slopes, common), np.append(variances, covariance[-1, -1]), *excess, covariance[:-1, :-1]

    return Measure(combinations, slope_moments)


def laplace_trends(posterior: BlockPosterior, panel: Panel, weights: Floats) -> TrendSummary:
    """Return the trends as normal mixtures over the hyperparameters, from a fit that was given `slope_measure`."""
    slopes, variances, excess, excess_variances, covariances = map(np.array, zip(*posterior.measured, strict=True))
    risks = (weights * posterior.point_risks.reshape(-1, *panel.shape)).sum(axis=1)
    log_variances = np.diagonal(covariances, 0, 1, 2)
    log_risks = np.log(risks) - log_variances / 2
    overall = Marginals.of_normals(log_risks, log_variances, posterior.weights)
    slopes = np.column_stack([slopes, log_risks @ panel.slope_weights])
    variances = np.column_stack([variances, covariances @ panel.slope_weights @ panel.slope_weights])
    return TrendSummary(
        Marginals.of_normals(slopes, variances, posterior.weights),
        Marginals.of_normals(excess, excess_variances, posterior.weights),
        np.array([posterior.weights @ risks, np.exp(overall.lower), np.exp(overall.upper)]),
    )


def sampled_trends(posterior: Posterior, panel: Panel, weights: Floats) -> TrendSummary:
    """Return the trends from all the joint draws of a sampled posterior."""
    slope_batches, risk_batches = [], []
    random = random_stream(panel.design.seed, "trends", "draws")
    for batch, _ in posterior.draws(len(posterior.hyperparameters[1]), random):
        effects = np.ascontiguousarray(np.moveaxis(batch, 2, 0), float)
        slope_batches.append(effects @ panel.slope_weights)
        cell_risks = risks_at(panel.likelihood, effects.reshape(len(effects), -1)).reshape(effects.shape)
        risk_batches.append((weights * cell_risks).sum(axis=1))
    slopes, risks = np.concatenate(slope_batches), np.concatenate(risk_batches)
    common = slopes @ panel.area_weights
    excess = slopes - common[:, None]
    return TrendSummary(
        Marginals.of_draws(np.column_stack([slopes, common, np.log(risks) @ panel.slope_weights])),
        Marginals.of_draws(excess * (excess.std(axis=0) > 1e-4 * slopes.std(axis=0))),
        np.array([risks.mean(axis=0), *np.quantile(risks, LEVELS[1:], axis=0)]),
    )
