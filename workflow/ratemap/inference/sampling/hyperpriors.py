"""Kernels that take a sampler's unconstrained numbers to standard deviations and shares, under their priors."""

import math

import numpy as np

from ratemap._jit import jit
from ratemap.arrays import Floats
from ratemap.inference.linalg.graph import LOGIT_REACH
from ratemap.inference.model.priors import ScalePrior, SharePrior

# The rows of what `shares` gives.
SHARE, REST, SLOPE = range(3)


def scale_terms(prior: ScalePrior, power: int) -> Floats:
    """Any of the priors, for sigma to the power, is a log sigma - b sigma^c in log sigma."""
    if prior.half_normal:
        return np.array([power, 0.5 / prior.half_normal**2, 2.0 * power])
    shape, rate = prior.shape_and_rate
    return np.array([shape * power, rate, power], float)


def share_terms(prior: SharePrior) -> Floats:
    return np.array([*prior.bounds, *prior.shapes], float)


@jit
def scales(logs: Floats, terms: Floats, gradient: Floats) -> float:
    """The log prior of some log sigmas. Adds its gradient."""
    total = 0.0
    for at in range(len(logs)):
        pull = terms[1] * math.exp(terms[2] * logs[at])
        total += terms[0] * logs[at] - pull
        gradient[at] += terms[0] - terms[2] * pull
    return total


@jit
def shares(logits: Floats, terms: Floats, gradient: Floats) -> tuple[float, Floats]:
    """The log prior; and each share, 1 less it, and its slope in the logit. Adds the prior's gradient."""
    low, high, a, b = terms[0], terms[1], terms[2], terms[3]
    total, found = 0.0, np.empty((3, len(logits)))
    for at in range(len(logits)):
        up, down = 1 / (1 + math.exp(-logits[at])), 1 / (1 + math.exp(logits[at]))
        total += a * math.log(up) + b * math.log(down)
        gradient[at] += a * down - b * up
        found[SHARE, at], found[REST, at] = low + (high - low) * up, 1 - high + (high - low) * down
        found[SLOPE, at] = (high - low) * up * down
    return total, found


@jit
def log_determinant(series: Floats, constraints: int, rho: float, rest: float) -> tuple[float, float]:
    """log det(D - rho W) and its slope in rho, from `Field.determinant_series`, by Clenshaw's recurrence."""
    x = min(max(math.log(rho / rest) / LOGIT_REACH, -1.0), 1.0)
    value = before = slope = slope_before = 0.0
    for term in range(len(series) - 1, 0, -1):
        slope, slope_before = 2 * value + 2 * x * slope - slope_before, slope
        value, before = series[term] + 2 * x * value - before, value
    inner = (value + x * slope - slope_before) / (LOGIT_REACH * rho * rest) if abs(x) < 1 else 0.0
    return series[0] + x * value - before + constraints * math.log(rest), inner - constraints / rest
