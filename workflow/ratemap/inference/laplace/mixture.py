"""Each area's posterior, averaged over the lattice of hyperparameters."""

import math

import numpy as np

from ratemap._jit import jit_calling, jit_fastmath, jit_inline
from ratemap.arrays import Floats
from ratemap.families.dispatch import KERNELS, evaluate, left_out, risk_at, terms_of
from ratemap.families.likelihood import POISSON, Likelihood
from ratemap.inference.laplace.sites import CAVITY_MEAN, CAVITY_VARIANCE, LOG_MASS, MEAN, VARIANCE, quick_exp, tilt
from ratemap.inference.model.single_field import PREDICTION_CAP

_compiled = jit_calling(*KERNELS, tilt)
_MOST_NODES = 3000
# The rows of the space that each area uses in turn.
_VALUES, _RISKS, _DENSITY, _OWN, _BELOW = range(5)


@jit_calling(tilt, kind=jit_fastmath)
def _tilted(
    values: Floats, places: tuple[float, float], cavity: tuple[float, float], skew: tuple[float, ...], out: Floats
) -> float:
    """Fill `out` with the density at evenly spaced places, given the log likelihood there. Return the sum.

    The skew from other areas enters as a Poisson log likelihood, less the part that a Gaussian already holds.
    """
    (origin, step), (centre, precision), (level, size, rate, middle, per_unit), total = places, cavity, skew, 0.0
    for node in range(len(values)):
        place = origin + np.int32(node) * step
        z = (place - middle) * per_unit
        borrowed = size * (quick_exp(z - 0.5 * rate * rate) - 1 - z - 0.5 * (z * z - rate * rate))
        out[node] = quick_exp(level + values[node] - 0.5 * precision * (place - centre) ** 2 - borrowed)
        total += out[node]
    return total


@jit_inline
def _grid(summaries: Floats, weights: Floats, has_data: bool, stride: float) -> tuple[float, float, float]:
    """The least and greatest effect that matter, and a step between places. `summaries` is one area's."""
    least, most, narrowest, usual, log_sd = math.inf, -math.inf, math.inf, 0.0, 0.0
    for k, weight in enumerate(weights):
        mean, sd = summaries[k, MEAN], math.sqrt(summaries[k, VARIANCE])
        # A count of zero leaves a long tail below.
        least, most, narrowest = min(least, mean - 7.5 * sd), max(most, mean + 5.5 * sd), min(narrowest, sd)
        usual, log_sd = usual + weight * mean, log_sd + weight * math.log(sd)
    if not has_data:
        # With nothing to hold it, a prediction's variance has no bound over the hyperparameters.
        least, most = max(least, usual - 100 * math.exp(log_sd)), min(most, usual + 100 * math.exp(log_sd))
    return least, most, max(min(narrowest, math.exp(log_sd) / 3, 1.0) * stride / 3, (most - least) / _MOST_NODES)


@jit_inline
def _add_point(
    summary: Floats, skews: Floats, weight: float, grid: tuple[float, float, float], space: Floats, nodes: int
) -> None:
    (origin, most, step), mean, sd, density = grid, summary[MEAN], math.sqrt(summary[VARIANCE]), space[_DENSITY]
    if sd < step:
        density[min(max(round((mean - origin) / step), 0), nodes - 1)] += weight
        return
    precision, start, end = 1 / summary[CAVITY_VARIANCE], max(mean - 7.5 * sd, origin), min(mean + 5.5 * sd, most)
    # The second bound keeps the long tail falling.
    rate = math.copysign(max(skews[1], abs(skews[0]) / (0.9 * precision * sd**2), 0.01), -skews[0])
    size, level, rate = -skews[0] / rate**3, 0.5 * math.log(precision) - summary[LOG_MASS], min(3.0, max(-3.0, rate))
    first, last = int((start - origin) / step), int((end - origin) / step) + 1
    own, places, cavity = space[_OWN, first:last], (origin + first * step, step), (summary[CAVITY_MEAN], precision)
    total = _tilted(space[_VALUES, first:last], places, cavity, (level, size, rate, mean, rate / sd), own)
    share = weight / total
    if end - start < 12 * sd:
        share = weight * step / math.sqrt(2 * math.pi)
        under = 0.5 * math.erfc((mean - origin) / (sd * math.sqrt(2)))
        density[0] += weight * under
        density[nodes - 1] += max(0.0, weight * (1 - under) - share * total)
    part = density[first:last]
    for node in range(len(own)):
        part[node] += own[node] * share


@jit_inline
def _cumulate(density: Floats, below: Floats) -> None:
    """Scale the density to a sum of 1, and fill in the trapezoid rule with its end correction."""
    total = running = 0.0
    for own in density:
        total += own
    for node in range(len(density)):
        own = density[node] = density[node] / total
        below[node], running = running + 0.5 * own, running + own
    for node in range(1, len(density) - 1):
        below[node] -= (density[node + 1] - density[node - 1]) / 24


@jit_inline
def _node_at(below: Floats, level: float) -> float:
    after = 1
    while after < len(below) - 1 and below[after] < level:
        after += 1
    return after - min(1.0, max(0.0, (below[after] - level) / (below[after] - below[after - 1])))


@jit_inline
def _moments(density: Floats, values: Floats, least: float, most: float) -> tuple[float, float]:
    """The mean and variance of the values, held within bounds."""
    mean = variance = 0.0
    for node, own in enumerate(density):
        mean += own * min(max(values[node], least), most)
    for node, own in enumerate(density):
        variance += own * (min(max(values[node], least), most) - mean) ** 2
    return mean, variance


@_compiled
def mix(
    counts: Likelihood, summaries: Floats, skews: Floats, weights: Floats, thresholds: Floats, stride: float
) -> Floats:
    """Average each area's tilted densities over the hyperparameters. The first two are areas x points x rows.

    The rows are the effect's 2.5% and 97.5% points, its chance of passing its threshold, the risk's sd, the log of
    the likelihood's mean, and the log likelihood's mean and variance; and last the risk's mean, for predictions.
    """
    found, space = np.full((8, len(counts.low)), np.nan), np.empty((_BELOW + 1, _MOST_NODES + 3))
    for i, low in enumerate(counts.low):
        high, offset, terms = counts.high[i], counts.offset[i], terms_of(counts, i)
        origin, most, step = grid = _grid(summaries[i], weights, low >= 0, stride)
        nodes = int((most - origin) / step) + 2
        values, risks, density, below = (
            space[_VALUES, :nodes],
            space[_RISKS, :nodes],
            space[_DENSITY, :nodes],
            space[_BELOW, :nodes],
        )
        density[:] = values[:] = 0.0
        if low >= 0:
            power, growth, per_case = math.exp(min(origin + offset, 300.0)), math.exp(step), 1 / counts.expected[i]
            for node in range(nodes):
                values[node], _, _, fitted = evaluate(
                    counts.family, low, high, terms, origin + node * step + offset, power
                )
                risks[node], power = fitted * per_case, min(power * growth, 1e130)
        else:
            for node in range(nodes):
                risks[node] = risk_at(counts, i, min(origin + node * step, 300.0))
        for k, weight in enumerate(weights):
            _add_point(summaries[i, k], skews[i, k], weight, grid, space, nodes)
        _cumulate(density, below)
        found[0, i], found[1, i] = origin + step * _node_at(below, 0.025), origin + step * _node_at(below, 0.975)
        place = min(max((thresholds[i] - origin) / step, 0.0), nodes - 1.000001)
        under = below[int(place)] + (place - int(place)) * (below[int(place) + 1] - below[int(place)])
        found[2, i], cap = min(1.0, max(0.0, 1 - under)), math.inf
        if counts.family == POISSON and not low >= 0:
            cap = math.exp(min(300.0, origin + step * _node_at(below, PREDICTION_CAP)))
        found[7, i], variance = _moments(density, risks, -math.inf, cap)
        found[3, i] = math.sqrt(variance)
        if low >= 0:
            constant, top, likelihood = left_out(counts.family, low, high), -math.inf, 0.0
            for value in values:
                top = max(top, value)
            for node in range(nodes):
                likelihood += density[node] * math.exp(values[node] - top)
            average, found[6, i] = _moments(density, values, top - 1e100, top)
            found[4, i], found[5, i] = top + math.log(likelihood) - constant, average - constant
    return found
