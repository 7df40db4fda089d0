"""Each area's posterior, averaged over the lattice of hyperparameters."""

import math

import numpy as np

from ratemap.arrays import Floats
from ratemap.compiling import compiled_with
from ratemap.counts.evaluating import KERNELS, evaluate, left_out, risk_at, terms_of
from ratemap.counts.likelihood import POISSON, Likelihood
from ratemap.inference.model import PREDICTION_CAP
from ratemap.inference.sites import CAVITY_MEAN, CAVITY_VARIANCE, LOG_MASS, MEAN, VARIANCE, tilt


@compiled_with(*KERNELS, tilt)
def mix(counts: Likelihood, summaries: Floats, skews: Floats, weights: Floats, thresholds: Floats) -> Floats:
    """Average each area's tilted densities over the hyperparameters.

    The skew from other areas enters as a Poisson log likelihood, less the part that a Gaussian already holds.

    The rows are the effect's 2.5% and 97.5% points, its chance of passing its threshold, the risk's sd, the log of
    the likelihood's mean, and the log likelihood's mean and variance; and last the risk's mean, for predictions.
    """
    found = np.full((8, len(counts.low)), np.nan)
    for i in range(len(counts.low)):
        low, high, offset = counts.low[i], counts.high[i], counts.offset[i]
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
                values[node] = evaluate(counts.family, low, high, terms, log_mean, math.exp(log_mean))[0]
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
        found[2, i] = min(1.0, max(0.0, 1 - np.interp(thresholds[i], places, below)))
        highest = (
            min(300.0, np.interp(PREDICTION_CAP, below, places)) if counts.family == POISSON and not low >= 0 else 300.0
        )
        risks = np.empty(nodes)
        for node in range(nodes):
            risks[node] = risk_at(counts, i, min(places[node], highest))
        found[7, i] = (density * risks).sum()
        found[3, i] = math.sqrt((density * (risks - found[7, i]) ** 2).sum())
        if low >= 0:
            constant, top = left_out(counts.family, low, high), values.max()
            values = np.maximum(values, top - 1e100)
            average = (density * values).sum()
            found[4, i] = top + math.log((density * np.exp(values - top)).sum()) - constant
            found[5, i], found[6, i] = average - constant, (density * (values - average) ** 2).sum()
    return found
