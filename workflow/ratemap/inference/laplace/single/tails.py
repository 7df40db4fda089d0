"""Each area's exceedance probabilities, at a small part of the cost of its whole marginal.

An area's posterior at one value of the hyperparameters is its cavity times its likelihood. That density is log-concave,
so Barndorff-Nielsen's r* gives its tail from the mode and the threshold alone. Unlike `mix_marginals`, this leaves out
the skew that an area takes from the other counts. Locations here are the linear predictor plus its offset.
"""

import math
from typing import NamedTuple

import numpy as np

from ratemap._jit import jit, jit_inline
from ratemap.arrays import Floats
from ratemap.families.dispatch import evaluate, terms_of
from ratemap.families.likelihood import Likelihood
from ratemap.inference.laplace.sites import CAVITY_MEAN, CAVITY_VARIANCE, LOG_MASS, MEAN, tilt

# Nearer the mode than this many standard deviations, r* loses its digits, and is continued as a straight line.
_MIN_Z = 0.03


class _Tilted(NamedTuple):
    """An area's cavity, and the mode of the cavity times the likelihood."""

    cavity_mean: float
    cavity_precision: float
    mode: float
    log_density: float
    neg_hessian: float


@jit_inline
def _log_likelihood(likelihood: Likelihood, i: int, t: float) -> tuple[float, float, float, float]:
    """Return area i's log likelihood, score, negative second derivative and fitted value at the predictor `t`."""
    terms = terms_of(likelihood, i)
    return evaluate(likelihood.family, likelihood.low[i], likelihood.high[i], terms, t, math.exp(min(t, 600.0)))


@jit_inline
def _find_mode(likelihood: Likelihood, i: int, cavity_mean: float, precision: float, t: float) -> _Tilted:
    """Find the mode of area `i`'s tilted density by Newton's method, starting at `t`."""
    for _ in range(50):
        value, score, information, _ = _log_likelihood(likelihood, i, t)
        log_density = value - 0.5 * precision * (t - cavity_mean) ** 2
        gradient = score - precision * (t - cavity_mean)
        neg_hessian = information + precision
        step = gradient / neg_hessian
        if step * gradient < 1e-8:
            break
        t += max(min(step, 1.0), -2.0)
    return _Tilted(cavity_mean, precision, t + step, log_density + 0.5 * step * gradient, neg_hessian)


@jit_inline
def _upper_tail(likelihood: Likelihood, i: int, tilted: _Tilted, threshold: float) -> float:
    """Return the mass of the tilted density above the threshold: 1 - Phi(r*), where r* = r + log(q / r) / r."""
    root = math.sqrt(tilted.neg_hessian)
    z = (threshold - tilted.mode) * root
    safe_z = math.copysign(max(abs(z), _MIN_Z), z)
    t = tilted.mode + safe_z / root
    value, score, _, _ = _log_likelihood(likelihood, i, t)
    drop = tilted.log_density - value + 0.5 * tilted.cavity_precision * (t - tilted.cavity_mean) ** 2
    if drop > 25:
        return 0.0 if z > 0 else 1.0
    r = math.copysign(math.sqrt(2 * max(drop, 1e-12)), z)
    q = (tilted.cavity_precision * (t - tilted.cavity_mean) - score) / root
    return 0.5 * math.erfc((r + math.log(max(q / r, 1e-3)) / r + z - safe_z) * math.sqrt(0.5))


@jit
def add_tails(likelihood: Likelihood, moments: Floats, weight: float, thresholds: Floats, tails: Floats) -> None:
    """Add one point's exceedance probabilities, times its weight, to `tails`, for the areas that have data.

    Both `tails` and `thresholds` are thresholds x areas. The thresholds are on the scale of the linear predictor.
    """
    for i, offset in enumerate(likelihood.offset):
        if likelihood.low[i] >= 0:
            precision = 1 / moments[CAVITY_VARIANCE, i]
            tilted = _find_mode(likelihood, i, moments[CAVITY_MEAN, i] + offset, precision, moments[MEAN, i] + offset)
            for row in range(len(thresholds)):
                tails[row, i] += weight * _upper_tail(likelihood, i, tilted, thresholds[row, i] + offset)


@jit
def tails_if_replaced(likelihood: Likelihood, moments: Floats, log_densities: Floats, thresholds: Floats) -> Floats:
    """Return each area's exceedance probability if its data alone were replaced by those in `likelihood`.

    `moments` (points x rows x areas) and `log_densities` come from the fit to the original data. An area's cavities do
    not depend on its own count, but the points' weights do, through the count's probability at each point.
    """
    exceedance = np.full(len(likelihood.low), np.nan)
    log_weights, tails = np.empty(len(moments)), np.empty(len(moments))
    for i, offset in enumerate(likelihood.offset):
        low, high = likelihood.low[i], likelihood.high[i]
        if not low >= 0:
            continue
        information = likelihood.information[i]
        for k, point in enumerate(moments):
            centre, variance = point[CAVITY_MEAN, i] + offset, point[CAVITY_VARIANCE, i]
            guess = (centre / variance + information * (likelihood.guess[i] + offset)) / (1 / variance + information)
            log_mass, mean = tilt(likelihood.family, low, high, terms_of(likelihood, i), centre, variance, guess)[:2]
            log_weights[k] = log_densities[k] + log_mass - point[LOG_MASS, i]
            tilted = _find_mode(likelihood, i, centre, 1 / variance, mean)
            tails[k] = _upper_tail(likelihood, i, tilted, thresholds[i] + offset)
        highest = log_weights.max()
        total = above = 0.0
        for k, tail in enumerate(tails):
            weight = math.exp(log_weights[k] - highest)
            total += weight
            above += weight * tail
        exceedance[i] = above / total
    return exceedance
