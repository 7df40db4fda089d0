"""Each area's likelihood against a Gaussian: the compiled, area-by-area part of the Laplace engine.

A site is the Gaussian stand-in exp(h e - w e^2 / 2) for one area's likelihood in its effect e. The cavity is the
posterior of e without that site, and the tilted density is the cavity times the true likelihood.
"""

import math

import numpy as np

from ratemap._jit import jit, jit_fastmath, jit_inline
from ratemap.arrays import Floats
from ratemap.families.binomial_likelihood import TRIALS
from ratemap.families.dispatch import calling_evaluate, evaluate, left_out, risk_at, terms_of
from ratemap.families.likelihood import BINOMIAL, GAUSSIAN, POISSON, Likelihood

# Quadrature stops at this share of the peak density.
_FAINTEST = 3e-6
_MOST_NODES = 20_000
# The rows of what `match_moments` says of each area.
CAVITY_MEAN, CAVITY_VARIANCE, LOG_MASS, MEAN, VARIANCE, RISK = range(6)


@jit_inline
def _at_log_risk(counts: Likelihood, i: int, log_risk: float) -> tuple[float, float, float]:
    low, t = counts.low[i], log_risk + counts.offset[i]
    exp_t = math.exp(min(t, 600.0))
    # The commonest case takes no slice of the terms, which would double its cost.
    if counts.family == POISSON and low == counts.high[i]:
        return low * t - exp_t, low - exp_t, exp_t
    return evaluate(counts.family, low, counts.high[i], terms_of(counts, i), t, exp_t)[:3]


@calling_evaluate
def log_likelihoods(counts: Likelihood, log_risks: Floats) -> Floats:
    """For rows of log risks; 0 where an area has no count."""
    values = np.zeros(log_risks.shape)
    for i, low in enumerate(counts.low):
        if low >= 0:
            constant = left_out(counts.family, low, counts.high[i])
            for row in range(len(values)):
                values[row, i] = _at_log_risk(counts, i, log_risks[row, i])[0] - constant
    return values


@calling_evaluate
def total_and_slopes(counts: Likelihood, log_risks: Floats) -> tuple[float, Floats]:
    """The log likelihood up to a constant, and its gradient."""
    total, slopes = 0.0, np.zeros(len(log_risks))
    for i, e in enumerate(log_risks):
        if counts.low[i] >= 0:
            value, slopes[i], _ = _at_log_risk(counts, i, e)
            total += value
    return total, slopes


@calling_evaluate
def expand(counts: Likelihood, log_risks: Floats) -> Floats:
    """The sites of a second-order expansion, with which one Gaussian solve is a Newton step."""
    sites = np.zeros((2, len(log_risks)))
    for i, e in enumerate(log_risks):
        if counts.low[i] >= 0:
            _, slope, bend = _at_log_risk(counts, i, e)
            sites[0, i], sites[1, i] = bend, slope + bend * e
    return sites


@jit
def extrapolate(near: Floats, behind: Floats) -> Floats:
    """The sites one step further on, except where that would take away most of a site's precision."""
    ahead = near.copy()
    for i in range(near.shape[1]):
        if behind[0, i] < 1.5 * near[0, i]:
            ahead[0, i], ahead[1, i] = 2 * near[0, i] - behind[0, i], 2 * near[1, i] - behind[1, i]
    return ahead


@jit_inline
def quick_exp(x: float) -> float:
    """Good to 1e-9 from -8 to 8, and to 1e-5 down to where it stops falling. Unlike math.exp, it vectorises."""
    x = max(x, -24.0) / 32
    value = 1 / 24 + x * (1 / 120 + x * (1 / 720 + x * (1 / 5040 + x * (1 / 40320))))
    value = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * value)))
    value *= value
    value *= value
    value *= value
    value *= value
    return value * value


@jit_fastmath
def _sum_near(cases: float, mean: float, pull: float, precision: float, step: float) -> tuple[float, ...]:
    """The density at the two ends, then the sums of `_sum_outward`, over the 16 nodes that suffice for most counts."""
    edges = total = first = second = means = slopes = bends = 0.0
    for node in range(16):
        offset = (np.int32(node) - 8.5) * step
        there = mean * quick_exp(offset)
        density, slope = quick_exp(offset * (cases - pull - 0.5 * precision * offset) - (there - mean)), cases - there
        total, first, second = total + density, first + density * offset, second + density * offset * offset
        means, slopes, bends = means + density * there, slopes + density * slope, bends + density * (there - slope**2)
        edges += density if abs(offset + step) > 7 * step else 0.0
    return edges, total, first, second, means, slopes, bends


@calling_evaluate
def _sum_outward(
    family: int,
    low: float,
    high: float,
    terms: Floats,
    at: float,
    peak: float,
    pull: float,
    precision: float,
    step: float,
) -> tuple[float, ...]:
    """Sums of the density times: 1, the offset from `at`, its square, the fitted count, and two derivatives."""
    total = first = second = means = slopes = bends = 0.0
    for direction in (step, -step):
        offset = min(direction, 0.0)
        there, growth = math.exp(at + offset), math.exp(direction)
        for _ in range(_MOST_NODES):
            value, slope, bend, fitted = evaluate(family, low, high, terms, at + offset, there)
            density = math.exp(value - peak - offset * (pull + 0.5 * precision * offset))
            total, first, second = total + density, first + density * offset, second + density * offset * offset
            means, slopes = means + density * fitted, slopes + density * slope
            bends += density * (bend - slope * slope)
            if not density > _FAINTEST:
                break
            offset, there = offset + direction, there * growth
    return total, first, second, means, slopes, bends


@calling_evaluate
def tilt(
    family: int, low: float, high: float, terms: Floats, centre: float, variance: float, at: float
) -> tuple[float, float, float, float, float, float]:
    """Integrate over the effect plus its offset, for a cavity N(centre, variance) and a guess `at` the mode.

    Returns the log mass; the mean and variance; the mean of the fitted count; and the slope and minus the second
    derivative of the log mass in the centre. The trapezoid rule converges geometrically on such an integrand.
    """
    if family == GAUSSIAN:
        bend = terms[1] / (1 + terms[1] * variance)
        slope = (terms[0] - centre) * bend
        log_mass = terms[2] + 0.5 * (math.log(bend / terms[1]) - slope * (terms[0] - centre))
        return log_mass, centre + slope * variance, variance * bend / terms[1], centre + slope * variance, slope, bend
    precision = 1 / variance
    mean = math.exp(at)
    peak, slope, bend, _ = evaluate(family, low, high, terms, at, mean)
    for _ in range(200):
        move = (slope - (at - centre) * precision) / (bend + precision)
        if move * move * (bend + precision) < 0.3 and move < 0.7 and (family == POISSON or move > -0.7):
            break
        # Newton's step overshoots on the flat side of an exponential, and crawls on the steep side.
        if family == BINOMIAL:
            at += min(2.0, max(-2.0, move))
        else:
            at += math.log1p(move) if move > 0 else move
        mean = math.exp(at)
        peak, slope, bend, _ = evaluate(family, low, high, terms, at, mean)
    # A range of counts has a flat top, and edges as sharp as those of a single count.
    if low < high and family == BINOMIAL:
        bend = max(bend, min(high, terms[TRIALS] - low) + 1)
    elif low < high:
        bend = max(bend, min(high + 1, mean * math.exp(min(50.0, 3 / math.sqrt(bend + precision)))))
    step = 1 / math.sqrt((bend + precision) / 1.3 + 3.0)
    pull = (at - centre) * precision
    total = first = second = means = slopes = bends = 0.0
    edges = 1.0
    if family == POISSON and low == high:
        edges, total, first, second, means, slopes, bends = _sum_near(low, mean, pull, precision, step)
    if not edges < 10 * _FAINTEST:
        sums = _sum_outward(family, low, high, terms, at, peak, pull, precision, step)
        total, first, second, means, slopes, bends = sums
    peak -= 0.5 * pull * (at - centre)
    share = 1 / total
    shift, slope = first * share, slopes * share
    spread, bend = second * share - shift * shift, bends * share + slope * slope
    # The moments lose their digits when the count says little, and the derivatives when it says much.
    if spread < 0.7 * variance:
        slope, bend = (at + shift - centre) * precision, (variance - spread) * precision * precision
    log_mass = peak + math.log(total * step * math.sqrt(precision / (2 * math.pi)))
    return log_mass, at + shift, spread, means * share, slope, max(bend, 0.0)


@calling_evaluate
def _predicted(counts: Likelihood, i: int, mean: float, variance: float) -> float:
    """The mean risk for a normal effect. Three Gauss-Hermite nodes are enough for a share."""
    if counts.family == POISSON:
        return risk_at(counts, i, mean + 0.5 * variance)
    reach = math.sqrt(3 * variance)
    return (4 * risk_at(counts, i, mean) + risk_at(counts, i, mean - reach) + risk_at(counts, i, mean + reach)) / 6


@calling_evaluate
def match_moments(
    counts: Likelihood, sites: Floats, noise: float, mean: Floats, field_variance: Floats, loadings: Floats
) -> tuple[Floats, Floats, float, float]:
    """One round of expectation propagation, given the Gaussian posterior of x, where e = x + N(0, noise).

    Returns sites that give each area its tilted mean and variance; a summary of each area; what to add to the
    Gaussian's log integral for the log marginal likelihood; and about the squared distance, in sds, still to go.
    """
    terms, count = loadings.shape
    matched, summary = np.zeros((2, count)), np.empty((6, count))
    correction, alone, swelling, together = 0.0, 0.0, 0.0, np.zeros(terms)
    for i in range(count):
        shared = 0.0
        for t in range(terms):
            shared += loadings[t, i] ** 2
        variance, kept = field_variance[i] + shared, 1 / (1 + sites[0, i] * noise)
        w, h = sites[0, i] * kept, sites[1, i] * kept
        widening = 1 / (1 - w * variance)
        centre, width = (mean[i] - h * variance) * widening, variance * widening
        summary[CAVITY_MEAN, i], summary[CAVITY_VARIANCE, i] = centre, width + noise
        if not counts.low[i] >= 0:
            summary[LOG_MASS, i], summary[MEAN, i], summary[VARIANCE, i] = 0.0, centre, width + noise
            summary[RISK, i] = _predicted(counts, i, centre, min(width + noise, 9.0))
            continue
        offset, old_slope = counts.offset[i], h - w * mean[i]
        # Far above the count, the search would crawl down an exponential.
        guess = min(mean[i] + noise * old_slope, max(counts.guess[i] + 4, -offset)) + offset
        log_mass, at, spread, cases, slope, bend = tilt(
            counts.family, counts.low[i], counts.high[i], terms_of(counts, i), centre + offset, width + noise, guess
        )
        summary[LOG_MASS, i], summary[MEAN, i], summary[VARIANCE, i] = log_mass, at - offset, spread
        summary[RISK, i] = cases / counts.expected[i]
        matched[0, i] = bend * (width + noise) / spread
        matched[1, i] = slope + matched[0, i] * (centre + slope * (width + noise))
        correction += log_mass + 0.5 * (math.log(widening) - h * mean[i] - centre * old_slope)
        push, stiffening = (slope - old_slope) * widening, (bend * widening - w) * widening
        alone += push * push * field_variance[i] + 0.5 * (stiffening * variance) ** 2
        swelling += stiffening * shared
        for t in range(terms):
            together[t] += push * loadings[t, i]
    # Errors that lie in many directions at once leave each area's estimate nearly untouched.
    distance = alone / min(max(count / 50, 1.0), 50.0) + 0.5 * swelling**2
    for pull in together:
        distance += pull * pull
    return matched, summary, correction, distance


@calling_evaluate
def third_derivatives(counts: Likelihood, summary: Floats) -> Floats:
    """Of each area's log mass in its cavity's mean. Times the cavity's variance cubed, it is the third cumulant."""
    found = np.zeros(len(counts.low))
    for i, low in enumerate(counts.low):
        if not low >= 0:
            continue
        centre, variance = summary[CAVITY_MEAN, i] + counts.offset[i], summary[CAVITY_VARIANCE, i]
        step = max(0.02, 0.2 * math.sqrt(variance))
        for side in (-1.0, 1.0):
            bend = tilt(
                counts.family,
                counts.low[i],
                counts.high[i],
                terms_of(counts, i),
                centre + side * step,
                variance,
                summary[MEAN, i] + counts.offset[i],
            )[5]
            found[i] -= side * bend / (2 * step)
    return found
