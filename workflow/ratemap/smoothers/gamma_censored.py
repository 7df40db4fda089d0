"""A partly suppressed Poisson count's posterior under a gamma prior on its risk, by quadrature over its log mean."""

import math

import numpy as np

from ratemap._jit import jit
from ratemap.arrays import Floats, Ints
from ratemap.families.likelihood import Likelihood
from ratemap.families.poisson import censored_log_likelihood

_NEGLIGIBLE_LOG_DENSITY = -20.0
_MAX_NODES = 20_000
# These are the rows of an array of nodes. The last two are the count's moments, given its range and that log mean.
_LOG_MEAN, _DENSITY, _COUNT_MEAN, _COUNT_VARIANCE = range(4)


@jit
def _fill_nodes(
    likelihood: Likelihood, i: int, shape: float, rate: float, spacing: float, out: Floats
) -> tuple[int, int]:
    """Fill columns of `out` with the nodes of area i's posterior, and return the first and the end of those columns.

    The nodes run outward from the mode. `spacing` is about their distance in units of the narrowest feature's sd.
    """
    terms = likelihood.terms[likelihood.starts[i] : likelihood.starts[i + 1]]
    low, high = likelihood.low[i], likelihood.high[i]
    # The prior of the mean count, which is the risk times the expected count, has this rate.
    mean_rate = rate * math.exp(-likelihood.offset[i])
    under, over = np.log((shape + low) / (1 + mean_rate)), np.log((shape + high) / (1 + mean_rate))
    while (over - under) ** 2 * (shape + high) > 0.1:
        middle = 0.5 * (under + over)
        rising = censored_log_likelihood(terms, middle, math.exp(middle))[1] + shape > mean_rate * math.exp(middle)
        under, over = (middle, over) if rising else (under, middle)
    mode = np.exp(under)
    peak = censored_log_likelihood(terms, under, mode)[0]
    # A range has a flat top, and edges as sharp as those of a single count.
    step = spacing / np.sqrt(min(high, 4 * mode + 9) + mean_rate * mode + 3)
    first = end = _MAX_NODES
    for direction in (1, -1):
        for node in range(int(direction < 0), _MAX_NODES):
            offset = direction * node * step
            column = _MAX_NODES + direction * node
            growth = np.expm1(offset)
            mean = mode + mode * growth
            value, score, neg_hessian = censored_log_likelihood(terms, under + offset, mean)
            log_density = value - peak + shape * offset - mean_rate * mode * growth
            out[_LOG_MEAN, column], out[_DENSITY, column] = under + offset, np.exp(log_density)
            out[_COUNT_MEAN, column], out[_COUNT_VARIANCE, column] = mean + score, mean - neg_hessian
            first, end = min(first, column), max(end, column + 1)
            if log_density < _NEGLIGIBLE_LOG_DENSITY:
                break
    return first, end


@jit
def count_moments(likelihood: Likelihood, areas: Ints, shape: float, rate: float) -> Floats:
    """Return two rows: the posterior mean and variance of the count in each of these partly suppressed areas."""
    moments = np.empty((2, len(areas)))
    nodes = np.empty((4, 2 * _MAX_NODES))
    for column, i in enumerate(areas):
        first, end = _fill_nodes(likelihood, i, shape, rate, 0.8, nodes)
        total = excess_sum = square_sum = 0.0
        for node in range(first, end):
            density = nodes[_DENSITY, node]
            excess = nodes[_COUNT_MEAN, node] - likelihood.low[i]
            total += density
            excess_sum += density * excess
            square_sum += density * (excess * excess + nodes[_COUNT_VARIANCE, node])
        moments[0, column] = likelihood.low[i] + excess_sum / total
        moments[1, column] = max(0.0, square_sum / total - (excess_sum / total) ** 2)
    return moments


@jit
def risk_tails(likelihood: Likelihood, areas: Ints, shape: float, rate: float, threshold: float) -> Floats:
    """Return three rows for these areas: the risk's 95% credible limits, and its probability above `threshold`."""
    tails = np.empty((3, len(areas)))
    nodes = np.empty((4, 2 * _MAX_NODES))
    for column, i in enumerate(areas):
        first, end = _fill_nodes(likelihood, i, shape, rate, 0.03, nodes)
        log_risks = nodes[_LOG_MEAN, first:end] - likelihood.offset[i]
        density = nodes[_DENSITY, first:end]
        cdf = (np.cumsum(density) - 0.5 * density) / density.sum()
        tails[0, column] = math.exp(np.interp(0.025, cdf, log_risks))
        tails[1, column] = math.exp(np.interp(0.975, cdf, log_risks))
        tails[2, column] = 1 - np.interp(np.log(threshold), log_risks, cdf)
    return tails
