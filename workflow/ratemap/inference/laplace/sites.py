"""Combine each area's likelihood with a Gaussian: the compiled, area-by-area part of the Laplace engines.

The terms are those of expectation propagation. A *site* is the Gaussian stand-in exp(h e - w e^2 / 2) for one area's
likelihood in its effect e, and an array of sites has the rows w and h. The *cavity* is the posterior of e without
that site, and the *tilted* density is the cavity times the true likelihood.

These kernels serve any family, through `families.dispatch`. They use NumPy's functions wherever an argument may be out
of range, so that without compilation they still give inf or NaN, and do not raise.
"""

import math

import numpy as np

from ratemap._jit import jit, jit_fastmath, jit_inline
from ratemap.arrays import Floats
from ratemap.families import dispatch
from ratemap.families.dispatch import closed_form, edge_curvature, evaluate, is_poisson_count, risk_at, terms_of
from ratemap.families.likelihood import Likelihood

# Quadrature stops at this fraction of the peak density.
_NEGLIGIBLE_DENSITY = 3e-6
_MAX_NODES = 20_000
# These are the rows of the summary that `match_moments` gives for each area. The last four are the tilted density's.
CAVITY_MEAN, CAVITY_VARIANCE, LOG_MASS, MEAN, VARIANCE, RISK = range(6)


@jit
def extrapolate(near: Floats, behind: Floats) -> Floats:
    """Return the sites one step beyond `near`, coming from `behind`, as a start at the next hyperparameters.

    A site stays as it is in `near` if the step would take away half of its precision or more.
    """
    ahead = near.copy()
    for i in range(near.shape[1]):
        if behind[0, i] < 1.5 * near[0, i]:
            ahead[0, i], ahead[1, i] = 2 * near[0, i] - behind[0, i], 2 * near[1, i] - behind[1, i]
    return ahead


@jit_inline
def quick_exp(x: float) -> float:
    """Return exp(x) by a polynomial, which vectorises as math.exp does not.

    It is good to 1e-9 from -8 to 8, and to 1e-5 down to -24, where it stops falling.
    """
    x = max(x, -24.0) / 32
    value = 1 / 24 + x * (1 / 120 + x * (1 / 720 + x * (1 / 5040 + x * (1 / 40320))))
    value = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * value)))
    value *= value
    value *= value
    value *= value
    value *= value
    return value * value


@jit_fastmath
def _sum_poisson(cases: float, mean: float, cavity_slope: float, precision: float, step: float) -> tuple[float, ...]:
    """Integrate a reported Poisson count's tilted density over 16 fixed nodes around its mode.

    Return the density at the two ends, and then the six weighted sums that `_sum_outward` also gives.
    They suffice for most reported Poisson counts, and the loop vectorises.
    """
    edges = total = first = second = fitted_sum = score_sum = curvature_sum = 0.0
    for node in range(16):
        offset = (np.int32(node) - 8.5) * step
        fitted = mean * quick_exp(offset)
        density = quick_exp(offset * (cases - cavity_slope - 0.5 * precision * offset) - (fitted - mean))
        score = cases - fitted
        total, first, second = total + density, first + density * offset, second + density * offset * offset
        fitted_sum += density * fitted
        score_sum += density * score
        curvature_sum += density * (fitted - score**2)
        edges += density if abs(offset + step) > 7 * step else 0.0
    return edges, total, first, second, fitted_sum, score_sum, curvature_sum


@jit
def _sum_outward(
    family: int,
    low: float,
    high: float,
    terms: Floats,
    mode: float,
    peak: float,
    cavity_slope: float,
    precision: float,
    step: float,
) -> tuple[float, ...]:
    """Return six sums over nodes that run outward from `mode` until the tilted density is negligible.

    They are of the density, relative to that at `mode`, times: 1, the distance from `mode`, its square, the fitted
    value, the score, and minus the second derivative less the squared score. `peak` is the log likelihood at `mode`,
    and `cavity_slope` is minus the slope there of the log cavity, which has the given `precision`.
    """
    total = first = second = fitted_sum = score_sum = curvature_sum = 0.0
    for direction in (step, -step):
        offset = min(direction, 0.0)
        exp_t = np.exp(mode + offset)
        growth = np.exp(direction)
        for _ in range(_MAX_NODES):
            value, score, neg_hessian, fitted = evaluate(family, low, high, terms, mode + offset, exp_t)
            density = np.exp(value - peak - offset * (cavity_slope + 0.5 * precision * offset))
            total, first, second = total + density, first + density * offset, second + density * offset * offset
            fitted_sum += density * fitted
            score_sum += density * score
            curvature_sum += density * (neg_hessian - score * score)
            if not density > _NEGLIGIBLE_DENSITY:
                break
            offset += direction
            exp_t *= growth
    return total, first, second, fitted_sum, score_sum, curvature_sum


@jit
def tilt(
    family: int, low: float, high: float, terms: Floats, cavity_mean: float, cavity_variance: float, mode: float
) -> tuple[float, ...]:
    """Integrate one area's tilted density over its linear predictor, given a normal cavity and a guess at the mode.

    Returns the log of its mass; its mean and variance; the mean of the fitted value; and the slope and minus the second
    derivative of the log mass in the cavity's mean. The trapezoid rule converges geometrically on such an integrand.
    """
    if dispatch.HAS_CLOSED_FORM[family]:
        return closed_form(family, low, high, terms, cavity_mean, cavity_variance)
    precision = 1 / np.float64(cavity_variance)
    max_step = dispatch.MAX_FALL[family]
    exp_mode = np.exp(mode)
    peak, score, neg_hessian, _ = evaluate(family, low, high, terms, mode, exp_mode)
    for _ in range(200):
        move = (score - (mode - cavity_mean) * precision) / (neg_hessian + precision)
        if move * move * (neg_hessian + precision) < 0.3 and move < 0.7 and (max_step == math.inf or move > -0.7):
            break
        # Newton's step overshoots on the flat side of an exponential, and crawls on the steep side.
        if max_step == math.inf:
            mode += math.log1p(move) if move > 0 else move
        else:
            mode += min(max_step, max(-max_step, move))
        exp_mode = np.exp(mode)
        peak, score, neg_hessian, _ = evaluate(family, low, high, terms, mode, exp_mode)
    # A range of counts has a flat top, and edges as sharp as those of a single count.
    if low < high:
        neg_hessian = max(neg_hessian, edge_curvature(family, low, high, terms, exp_mode, neg_hessian + precision))
    step = 1 / np.sqrt((neg_hessian + precision) / 1.3 + 3.0)
    cavity_slope = (mode - cavity_mean) * precision
    sums = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    edges = 1.0
    if is_poisson_count(family, low, high):
        near = _sum_poisson(low, exp_mode, cavity_slope, precision, step)
        edges, sums = near[0], near[1:]
    if not edges < 10 * _NEGLIGIBLE_DENSITY:
        sums = _sum_outward(family, low, high, terms, mode, peak, cavity_slope, precision, step)
    total, first, second, fitted_sum, score_sum, curvature_sum = sums
    peak -= 0.5 * cavity_slope * (mode - cavity_mean)
    normaliser = 1 / total
    shift = first * normaliser
    variance = second * normaliser - shift * shift
    slope = score_sum * normaliser
    curvature = curvature_sum * normaliser + slope * slope
    # The moments lose their digits when the datum says little, and the derivatives when it says much.
    if variance < 0.7 * cavity_variance:
        slope = (mode + shift - cavity_mean) * precision
        curvature = (cavity_variance - variance) * precision * precision
    log_mass = peak + np.log(total * step * np.sqrt(precision / (2 * math.pi)))
    return log_mass, mode + shift, variance, fitted_sum * normaliser, slope, max(curvature, 0.0)


@jit
def _predicted_risk(likelihood: Likelihood, i: int, mean: float, variance: float) -> float:
    """Return area i's mean risk if its effect is normal: exactly for a log link, else by three Gauss-Hermite nodes."""
    if dispatch.HAS_LOG_LINK[likelihood.family]:
        return risk_at(likelihood, i, mean + 0.5 * variance)
    reach = np.sqrt(3 * variance)
    centre = risk_at(likelihood, i, mean)
    return (4 * centre + risk_at(likelihood, i, mean - reach) + risk_at(likelihood, i, mean + reach)) / 6


@jit
def match_moments(
    likelihood: Likelihood, sites: Floats, noise: float, mean: Floats, field_variance: Floats, loadings: Floats
) -> tuple[Floats, Floats, float, float]:
    """Run one round of expectation propagation, given the Gaussian posterior of x, where e = x + N(0, noise).

    Area i's x has the mean `mean[i]`. Its variance is `field_variance[i]` plus the squares of `loadings[:, i]`, which
    are its loadings on independent standard normals that all areas share.

    Returns the sites that give each area its tilted mean and variance; a summary of each area, with the rows
    `CAVITY_MEAN` to `RISK`; what to add to the Gaussian's log integral for the log marginal likelihood; and about the
    squared distance, in standard deviations, that the posterior has still to move.
    """
    factors, areas = loadings.shape
    matched = np.zeros((2, areas))
    summary = np.empty((6, areas))
    correction = local_distance = shared_precision_change = 0.0
    shared_moves = np.zeros(factors)
    for i in range(areas):
        shared_variance = 0.0
        for factor in range(factors):
            shared_variance += loadings[factor, i] ** 2
        variance = field_variance[i] + shared_variance
        # With the noise integrated out, the site acts on x, and dividing by it leaves the cavity of x.
        attenuation = 1 / (1 + sites[0, i] * noise)
        w, h = sites[0, i] * attenuation, sites[1, i] * attenuation
        widening = 1 / (1 - w * variance)
        cavity_mean = (mean[i] - h * variance) * widening
        cavity_variance = variance * widening + noise
        summary[CAVITY_MEAN, i], summary[CAVITY_VARIANCE, i] = cavity_mean, cavity_variance
        if not likelihood.low[i] >= 0:
            summary[LOG_MASS, i], summary[MEAN, i], summary[VARIANCE, i] = 0.0, cavity_mean, cavity_variance
            summary[RISK, i] = _predicted_risk(likelihood, i, cavity_mean, min(cavity_variance, 9.0))
            continue
        low, high, offset = likelihood.low[i], likelihood.high[i], likelihood.offset[i]
        old_slope = h - w * mean[i]
        # From far above the count, the search would crawl down an exponential.
        guess = min(mean[i] + noise * old_slope, max(likelihood.guess[i] + 4, -offset)) + offset
        log_mass, tilted_mean, tilted_variance, fitted, slope, curvature = tilt(
            likelihood.family, low, high, terms_of(likelihood, i), cavity_mean + offset, cavity_variance, guess
        )
        summary[LOG_MASS, i], summary[MEAN, i], summary[VARIANCE, i] = log_mass, tilted_mean - offset, tilted_variance
        summary[RISK, i] = fitted / likelihood.expected[i]
        matched[0, i] = curvature * cavity_variance / tilted_variance
        matched[1, i] = slope + matched[0, i] * (cavity_mean + slope * cavity_variance)
        correction += log_mass + 0.5 * (np.log(widening) - h * mean[i] - cavity_mean * old_slope)
        slope_change = (slope - old_slope) * widening
        precision_change = (curvature * widening - w) * widening
        local_distance += slope_change * slope_change * field_variance[i] + 0.5 * (precision_change * variance) ** 2
        shared_precision_change += precision_change * shared_variance
        for factor in range(factors):
            shared_moves[factor] += slope_change * loadings[factor, i]
    # Errors that lie in many directions at once leave each area's estimate nearly untouched.
    distance = local_distance / min(max(areas / 50, 1.0), 50.0) + 0.5 * shared_precision_change**2
    for move in shared_moves:
        distance += move * move
    return matched, summary, correction, distance


@jit
def third_derivatives(likelihood: Likelihood, summary: Floats) -> Floats:
    """Return the third derivative of each area's log mass in its cavity's mean, from a summary of `match_moments`.

    Times the cube of the cavity's variance, it is the tilted density's third cumulant. It is 0 without data.
    """
    derivatives = np.zeros(len(likelihood.low))
    for i, low in enumerate(likelihood.low):
        if not low >= 0:
            continue
        high, offset, terms = likelihood.high[i], likelihood.offset[i], terms_of(likelihood, i)
        mean, variance = summary[CAVITY_MEAN, i] + offset, summary[CAVITY_VARIANCE, i]
        step = max(0.02, 0.2 * np.sqrt(variance))
        for side in (-1.0, 1.0):
            tilted = tilt(likelihood.family, low, high, terms, mean + side * step, variance, summary[MEAN, i] + offset)
            derivatives[i] -= side * tilted[5] / (2 * step)
    return derivatives
