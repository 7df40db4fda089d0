"""Each count's likelihood against a Gaussian: the compiled, area-by-area part of the Laplace engine.

A site is the Gaussian stand-in exp(h e - w e^2 / 2) for one area's likelihood in its log risk e. The cavity is the
posterior of e without that site, and the tilted density is the cavity times the true likelihood.
"""

import math

import numpy as np

from ratemap.arrays import Floats
from ratemap.compiling import compiled, inlined, summing
from ratemap.counts.likelihood import Likelihood, calling_likelihood, partly_hidden

# Quadrature stops at this share of the peak density.
_FAINTEST = 3e-6
_MOST_NODES = 20_000
# A predicted risk can have an infinite mean, through a far tail of no practical weight. It is capped at this quantile.
PREDICTION_CAP = 0.999
# The rows of what `match_moments` says of each area.
CAVITY_MEAN, CAVITY_VARIANCE, LOG_MASS, MEAN, VARIANCE, RISK = range(6)


@inlined
def terms_of(counts: Likelihood, i: int) -> Floats:
    return counts.terms[counts.starts[i] : counts.starts[i + 1]]


@inlined
def log_likelihood(low: float, high: float, terms: Floats, log_mean: float, mean: float) -> tuple[float, float, float]:
    """The log likelihood, its slope in e, and minus its second derivative. A shown count leaves out log(y!)."""
    if low == high:
        return low * log_mean - mean, low - mean, mean
    return partly_hidden(terms, log_mean, mean)


@inlined
def _at_log_risk(counts: Likelihood, i: int, log_risk: float) -> tuple[float, float, float]:
    low, log_mean = counts.low[i], log_risk + counts.log_expected[i]
    mean = math.exp(log_mean)
    if low == counts.high[i]:
        return low * log_mean - mean, low - mean, mean
    return partly_hidden(terms_of(counts, i), log_mean, mean)


@calling_likelihood
def log_likelihoods(counts: Likelihood, log_risks: Floats) -> Floats:
    """For rows of log risks; 0 where an area has no count."""
    values = np.zeros(log_risks.shape)
    for i, low in enumerate(counts.low):
        if low >= 0:
            constant = math.lgamma(low + 1) if low == counts.high[i] else 0.0
            for row in range(len(values)):
                values[row, i] = _at_log_risk(counts, i, log_risks[row, i])[0] - constant
    return values


@calling_likelihood
def total_and_slopes(counts: Likelihood, log_risks: Floats) -> tuple[float, Floats]:
    """The log likelihood up to a constant, and its gradient."""
    total, slopes = 0.0, np.zeros(len(log_risks))
    for i, e in enumerate(log_risks):
        if counts.low[i] >= 0:
            value, slopes[i], _ = _at_log_risk(counts, i, e)
            total += value
    return total, slopes


@calling_likelihood
def expand(counts: Likelihood, log_risks: Floats) -> Floats:
    """The sites of a second-order expansion, with which one Gaussian solve is a Newton step."""
    sites = np.zeros((2, len(log_risks)))
    for i, e in enumerate(log_risks):
        if counts.low[i] >= 0:
            _, slope, bend = _at_log_risk(counts, i, e)
            sites[0, i], sites[1, i] = bend, slope + bend * e
    return sites


@compiled
def extrapolate(near: Floats, behind: Floats) -> Floats:
    """The sites one step further on, except where that would take away most of a site's precision."""
    ahead = near.copy()
    for i in range(near.shape[1]):
        if behind[0, i] < 1.5 * near[0, i]:
            ahead[0, i], ahead[1, i] = 2 * near[0, i] - behind[0, i], 2 * near[1, i] - behind[1, i]
    return ahead


@inlined
def _exp(x: float) -> float:
    """Good to 1e-9 from -8 to 8, and to 1e-5 down to where it stops falling. Unlike math.exp, it vectorises."""
    x = max(x, -24.0) / 32
    value = 1 / 24 + x * (1 / 120 + x * (1 / 720 + x * (1 / 5040 + x * (1 / 40320))))
    value = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * value)))
    value *= value
    value *= value
    value *= value
    value *= value
    return value * value


@summing
def _sum_near(cases: float, mean: float, pull: float, precision: float, step: float) -> tuple[float, ...]:
    """The density at the two ends, then the sums of `_sum_outward`, over the 16 nodes that suffice for most counts."""
    edges = total = first = second = means = slopes = bends = 0.0
    for node in range(16):
        offset = (np.int32(node) - 8.5) * step
        there = mean * _exp(offset)
        density, slope = _exp(offset * (cases - pull - 0.5 * precision * offset) - (there - mean)), cases - there
        total, first, second = total + density, first + density * offset, second + density * offset * offset
        means, slopes, bends = means + density * there, slopes + density * slope, bends + density * (there - slope**2)
        edges += density if abs(offset + step) > 7 * step else 0.0
    return edges, total, first, second, means, slopes, bends


@calling_likelihood
def _sum_outward(
    low: float, high: float, terms: Floats, at: float, peak: float, pull: float, precision: float, step: float
) -> tuple[float, ...]:
    """Sums of the density times: 1, the offset from `at`, its square, the Poisson mean, and two derivatives."""
    total = first = second = means = slopes = bends = 0.0
    for direction in (step, -step):
        offset = min(direction, 0.0)
        there, growth = math.exp(at + offset), math.exp(direction)
        for _ in range(_MOST_NODES):
            value, slope, bend = log_likelihood(low, high, terms, at + offset, there)
            density = math.exp(value - peak - offset * (pull + 0.5 * precision * offset))
            total, first, second = total + density, first + density * offset, second + density * offset * offset
            means, slopes = means + density * there, slopes + density * slope
            bends += density * (bend - slope * slope)
            if not density > _FAINTEST:
                break
            offset, there = offset + direction, there * growth
    return total, first, second, means, slopes, bends


@calling_likelihood
def tilt(
    low: float, high: float, terms: Floats, centre: float, variance: float, at: float
) -> tuple[float, float, float, float, float, float]:
    """Integrate over the log of the Poisson mean, for a cavity N(centre, variance) and a guess `at` the mode.

    Returns the log mass; the mean and variance; the mean of the Poisson mean; and the slope and minus the second
    derivative of the log mass in the centre. The trapezoid rule converges geometrically on such an integrand.
    """
    precision = 1 / variance
    mean = math.exp(at)
    peak, slope, bend = log_likelihood(low, high, terms, at, mean)
    for _ in range(200):
        move = (slope - (at - centre) * precision) / (bend + precision)
        if move * move * (bend + precision) < 0.3 and move < 0.7:
            break
        # Newton's step overshoots on the flat side of an exponential, and crawls on the steep side.
        at += math.log1p(move) if move > 0 else move
        mean = math.exp(at)
        peak, slope, bend = log_likelihood(low, high, terms, at, mean)
    if low < high:
        # A range of counts has a flat top, and edges as sharp as those of a single count.
        bend = max(bend, min(high + 1, mean * math.exp(min(50.0, 3 / math.sqrt(bend + precision)))))
    step = 1 / math.sqrt((bend + precision) / 1.3 + 3.0)
    pull = (at - centre) * precision
    total = edges = first = second = means = slopes = bends = 0.0
    if low == high:
        edges, total, first, second, means, slopes, bends = _sum_near(low, mean, pull, precision, step)
    if low < high or not edges < 10 * _FAINTEST:
        total, first, second, means, slopes, bends = _sum_outward(low, high, terms, at, peak, pull, precision, step)
    peak -= 0.5 * pull * (at - centre)
    share = 1 / total
    shift, slope = first * share, slopes * share
    spread, bend = second * share - shift * shift, bends * share + slope * slope
    # The moments lose their digits when the count says little, and the derivatives when it says much.
    if spread < 0.7 * variance:
        slope, bend = (at + shift - centre) * precision, (variance - spread) * precision * precision
    log_mass = peak + math.log(total * step * math.sqrt(precision / (2 * math.pi)))
    return log_mass, at + shift, spread, means * share, slope, max(bend, 0.0)


@calling_likelihood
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
            summary[RISK, i] = math.exp(min(700.0, centre + 0.5 * min(width + noise, 9.0)))
            continue
        offset, old_slope = counts.log_expected[i], h - w * mean[i]
        guess = min(mean[i] + noise * old_slope + offset, max(math.log(counts.high[i] + 1) + 3, 0.0))
        log_mass, at, spread, cases, slope, bend = tilt(
            counts.low[i], counts.high[i], terms_of(counts, i), centre + offset, width + noise, guess
        )
        summary[LOG_MASS, i], summary[MEAN, i], summary[VARIANCE, i] = log_mass, at - offset, spread
        summary[RISK, i] = cases * math.exp(-offset)
        matched[0, i] = bend * (width + noise) / spread
        matched[1, i] = slope + matched[0, i] * (centre + slope * (width + noise))
        correction += log_mass + 0.5 * (math.log(widening) - h * mean[i] - centre * old_slope)
        push, stiffening = (slope - old_slope) * widening, (bend * widening - w) * widening
        alone += push * push * field_variance[i] + 0.5 * (stiffening * variance) ** 2
        swelling += stiffening * shared
        for t in range(terms):
            together[t] += push * loadings[t, i]
    # Errors that lie in many directions at once leave each area's estimate nearly untouched.
    distance = alone / min(max(count / 50, 1.0), 50.0) + 0.5 * swelling**2 + (together**2).sum()
    return matched, summary, correction, distance


@calling_likelihood
def third_derivatives(counts: Likelihood, summary: Floats) -> Floats:
    """Of each area's log mass in its cavity's mean. Times the cavity's variance cubed, it is the third cumulant."""
    found = np.zeros(len(counts.low))
    for i in np.flatnonzero(counts.low >= 0):
        centre, variance = summary[CAVITY_MEAN, i] + counts.log_expected[i], summary[CAVITY_VARIANCE, i]
        step = max(0.02, 0.2 * math.sqrt(variance))
        for side in (-1.0, 1.0):
            bend = tilt(
                counts.low[i],
                counts.high[i],
                terms_of(counts, i),
                centre + side * step,
                variance,
                summary[MEAN, i] + counts.log_expected[i],
            )[5]
            found[i] -= side * bend / (2 * step)
    return found


@calling_likelihood
def mix(counts: Likelihood, summaries: Floats, skews: Floats, weights: Floats, log_threshold: float) -> Floats:
    """Average each area's tilted densities over the hyperparameters.

    The skew from other areas enters as a Poisson log likelihood, less the part that a Gaussian already holds.

    The rows are the log risk's 2.5% and 97.5% points, its chance of passing the threshold, the risk's sd, the log of
    the likelihood's mean, and the log likelihood's mean and variance; and last the risk's mean, for predictions.
    """
    found = np.full((8, len(counts.low)), np.nan)
    for i in range(len(counts.low)):
        low, high, offset = counts.low[i], counts.high[i], counts.log_expected[i]
        terms = terms_of(counts, i)
        means, sds = summaries[:, MEAN, i], np.sqrt(summaries[:, VARIANCE, i])
        # A count of zero leaves a long tail below.
        starts, ends = means - 7.5 * sds, means + 5.5 * sds
        if not low >= 0:
            # With nothing to hold it, a prediction's variance has no bound over the hyperparameters.
            usual, reach = (weights * means).sum(), 100 * math.exp((weights * np.log(sds)).sum())
            starts, ends = np.maximum(starts, usual - reach), np.minimum(ends, usual + reach)
        origin, span = starts.min(), ends.max() - starts.min()
        step = max(min(sds.min(), math.exp((weights * np.log(sds)).sum()) / 3, 1.0) / 3, span / 3000)
        nodes = int(span / step) + 2
        values, density, own = np.zeros(nodes), np.zeros(nodes), np.empty(nodes)
        if low >= 0:
            for node in range(nodes):
                log_mean = min(origin + node * step + offset, 600.0)
                values[node] = log_likelihood(low, high, terms, log_mean, math.exp(log_mean))[0]
        for k, weight in enumerate(weights):
            centre, precision = summaries[k, CAVITY_MEAN, i], 1 / summaries[k, CAVITY_VARIANCE, i]
            if sds[k] < step:
                density[round((means[k] - origin) / step)] += weight
                continue
            skew = skews[k, 0, i]
            # The second bound keeps the long tail falling.
            rate = math.copysign(max(skews[k, 1, i], abs(skew) / (0.9 * precision * sds[k] ** 2), 0.01), -skew)
            first, last = int((starts[k] - origin) / step), int((ends[k] - origin) / step) + 1
            size, level, total = -skew / rate**3, 0.5 * math.log(precision) - summaries[k, LOG_MASS, i], 0.0
            rate = min(3.0, max(-3.0, rate))
            power = math.exp(rate * (origin + first * step - means[k]) / sds[k] - 0.5 * rate * rate)
            middle, per_unit = means[k], rate / sds[k]
            growth = math.exp(step * per_unit)
            for node in range(first, last):
                place = origin + node * step
                z = (place - middle) * per_unit
                borrowed = size * (power - 1 - z - 0.5 * (z * z - rate * rate))
                own[node] = math.exp(level + values[node] - 0.5 * precision * (place - centre) ** 2 - borrowed)
                total, power = total + own[node], power * growth
            share = weight / total
            if ends[k] - starts[k] < 12 * sds[k]:
                share = weight * step / math.sqrt(2 * math.pi)
                under = 0.5 * math.erfc((middle - origin) / (sds[k] * math.sqrt(2)))
                density[0] += weight * under
                density[-1] += max(0.0, weight * (1 - under) - share * total)
            for node in range(first, last):
                density[node] += own[node] * share
        density /= density.sum()
        places = origin + step * np.arange(nodes)
        # The trapezoid rule with its end correction, which needs the density's slope.
        below = np.cumsum(density) - 0.5 * density
        below[1:-1] -= (density[2:] - density[:-2]) / 24
        found[0, i], found[1, i] = np.interp(np.array([0.025, 0.975]), below, places)
        found[2, i] = min(1.0, max(0.0, 1 - np.interp(log_threshold, places, below)))
        risks = np.exp(np.minimum(places, 300.0))
        if not low >= 0:
            risks = np.minimum(risks, math.exp(min(300.0, np.interp(PREDICTION_CAP, below, places))))
        found[7, i] = (density * risks).sum()
        found[3, i] = math.sqrt((density * (risks - found[7, i]) ** 2).sum())
        if low >= 0:
            constant, top = (math.lgamma(low + 1) if low == high else 0.0), values.max()
            values = np.maximum(values, top - 1e100)
            average = (density * values).sum()
            found[4, i] = top + math.log((density * np.exp(values - top)).sum()) - constant
            found[5, i], found[6, i] = average - constant, (density * (values - average) ** 2).sum()
    return found
