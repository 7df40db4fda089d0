"""Each cell's marginal posterior, mixed over values of the hyperparameters on a fine grid of its linear predictor."""

import math
from typing import NamedTuple

import numpy as np

from ratemap._jit import jit, jit_fastmath, jit_inline
from ratemap.arrays import Floats
from ratemap.families.dispatch import HAS_LOG_LINK, evaluate, omitted_constant, risk_at, terms_of
from ratemap.families.likelihood import Likelihood
from ratemap.inference.laplace.sites import CAVITY_MEAN, CAVITY_VARIANCE, LOG_MASS, MEAN, VARIANCE, quick_exp
from ratemap.inference.posterior import PREDICTION_CAP

_MAX_NODES = 3000
# These are the rows of the workspace, which has a column for each node of a grid and which the cells use in turn.
_LOG_LIKELIHOOD, _RISKS, _DENSITY, _TILTED, _CDF = range(5)


class Marginals(NamedTuple):
    """Summaries with one value for each cell."""

    lower: Floats
    """The 2.5% point of the linear predictor."""
    upper: Floats
    p_exceed: Floats
    mean: Floats
    """The mean of the risk, which is capped for a prediction."""
    sd: Floats
    pointwise: Floats
    """The three rows of `Pointwise`, with NaN for a cell without data."""


class _Grid(NamedTuple):
    """Evenly spaced values of a cell's linear predictor."""

    origin: float
    end: float
    step: float


class _Skew(NamedTuple):
    """The skew from other cells, as a Poisson log likelihood in z = (x - mean) * slope, less its Gaussian part."""

    size: float
    rate: float
    mean: float
    slope: float


@jit_fastmath
def _fill_tilted(
    log_likelihood: Floats, grid: _Grid, cavity_mean: float, precision: float, constant: float, skew: _Skew, out: Floats
) -> float:
    """Fill `out` with the cavity times the likelihood times the skew term at each node, and return its sum."""
    total = 0.0
    for node in range(len(log_likelihood)):
        x = grid.origin + np.int32(node) * grid.step
        z = (x - skew.mean) * skew.slope
        non_gaussian = quick_exp(z - 0.5 * skew.rate * skew.rate) - 1 - z - 0.5 * (z * z - skew.rate * skew.rate)
        borrowed = skew.size * non_gaussian
        out[node] = quick_exp(constant + log_likelihood[node] - 0.5 * precision * (x - cavity_mean) ** 2 - borrowed)
        total += out[node]
    return total


@jit_inline
def _choose_grid(moments: Floats, weights: Floats, has_data: bool, stride: float) -> _Grid:
    """Return a grid that covers and resolves one cell's marginal, from its moments as points x rows."""
    origin, end = math.inf, -math.inf
    least_sd = math.inf
    centre = mean_log_sd = 0.0
    for k, weight in enumerate(weights):
        sd = math.sqrt(moments[k, VARIANCE])
        # A count of zero leaves a long lower tail.
        origin = min(origin, moments[k, MEAN] - 7.5 * sd)
        end = max(end, moments[k, MEAN] + 5.5 * sd)
        least_sd = min(least_sd, sd)
        centre += weight * moments[k, MEAN]
        mean_log_sd += weight * math.log(sd)
    typical_sd = math.exp(mean_log_sd)
    if not has_data:
        # A prediction's variance has no bound over the hyperparameters.
        origin = max(origin, centre - 100 * typical_sd)
        end = min(end, centre + 100 * typical_sd)
    return _Grid(origin, end, max(min(least_sd, typical_sd / 3, 1.0) * stride / 3, (end - origin) / _MAX_NODES))


@jit_inline
def _add_point(moments: Floats, skews: Floats, weight: float, grid: _Grid, workspace: Floats, nodes: int) -> None:
    """Add one point's marginal for one cell, times the point's weight, to the density in the workspace."""
    origin, _, step = grid
    mean, sd = moments[MEAN], math.sqrt(moments[VARIANCE])
    density = workspace[_DENSITY]
    if sd < step:
        density[min(max(round((mean - origin) / step), 0), nodes - 1)] += weight
        return
    precision = 1 / moments[CAVITY_VARIANCE]
    start, end = max(mean - 7.5 * sd, origin), min(mean + 5.5 * sd, grid.end)
    first, last = int((start - origin) / step), int((end - origin) / step) + 1
    # The second bound keeps the long tail falling.
    rate = math.copysign(max(skews[1], abs(skews[0]) / (0.9 * precision * sd**2), 0.01), -skews[0])
    bounded_rate = min(3.0, max(-3.0, rate))
    skew = _Skew(-skews[0] / rate**3, bounded_rate, mean, bounded_rate / sd)
    constant = 0.5 * math.log(precision) - moments[LOG_MASS]
    tilted = workspace[_TILTED, first:last]
    span = _Grid(origin + first * step, end, step)
    log_likelihood = workspace[_LOG_LIKELIHOOD, first:last]
    total = _fill_tilted(log_likelihood, span, moments[CAVITY_MEAN], precision, constant, skew, tilted)
    scale = weight / total
    if end - start < 12 * sd:
        # The grid cuts this marginal short, so the mass that lies beyond it goes to its ends.
        scale = weight * step / math.sqrt(2 * math.pi)
        below = 0.5 * math.erfc((mean - origin) / (sd * math.sqrt(2)))
        density[0] += weight * below
        density[nodes - 1] += max(0.0, weight * (1 - below) - scale * total)
    covered = density[first:last]
    for node in range(len(tilted)):
        covered[node] += tilted[node] * scale


@jit_inline
def _normalise(density: Floats, cdf: Floats) -> None:
    """Scale the density to a sum of 1, and fill in its distribution function by the corrected trapezoid rule."""
    total = running = 0.0
    for mass in density:
        total += mass
    for node in range(len(density)):
        mass = density[node] = density[node] / total
        cdf[node] = running + 0.5 * mass
        running += mass
    for node in range(1, len(density) - 1):
        cdf[node] -= (density[node + 1] - density[node - 1]) / 24


@jit_inline
def _quantile(grid: _Grid, cdf: Floats, level: float) -> float:
    """Return the quantile at `level`, by linear interpolation of a distribution function on the grid."""
    after = 1
    while after < len(cdf) - 1 and cdf[after] < level:
        after += 1
    position = after - min(1.0, max(0.0, (cdf[after] - level) / (cdf[after] - cdf[after - 1])))
    return grid.origin + grid.step * position


@jit_inline
def _upper_tail(grid: _Grid, cdf: Floats, threshold: float) -> float:
    """Return the probability above `threshold`, by interpolating a distribution function on the grid."""
    if math.isnan(threshold):
        return math.nan
    position = min(max((threshold - grid.origin) / grid.step, 0.0), len(cdf) - 1.000001)
    node = int(position)
    return min(1.0, max(0.0, 1 - (cdf[node] + (position - node) * (cdf[node + 1] - cdf[node]))))


@jit_inline
def _clipped_moments(density: Floats, values: Floats, lowest: float, highest: float) -> tuple[float, float]:
    """Return the mean and variance of the values, after clipping them to the bounds."""
    mean = variance = 0.0
    for node, mass in enumerate(density):
        mean += mass * min(max(values[node], lowest), highest)
    for node, mass in enumerate(density):
        variance += mass * (min(max(values[node], lowest), highest) - mean) ** 2
    return mean, variance


@jit_inline
def _tabulate(likelihood: Likelihood, i: int, grid: _Grid, log_likelihood: Floats, risks: Floats) -> None:
    """Fill in the log likelihood and the risk of cell `i` at each node. Without data, the log likelihood is 0."""
    low, high = likelihood.low[i], likelihood.high[i]
    if not low >= 0:
        for node in range(len(risks)):
            log_likelihood[node] = 0.0
            risks[node] = risk_at(likelihood, i, min(grid.origin + node * grid.step, 300.0))
        return
    offset = likelihood.offset[i]
    terms = terms_of(likelihood, i)
    risk_per_case = 1 / likelihood.expected[i]
    exp_t = math.exp(min(grid.origin + offset, 300.0))
    growth = math.exp(grid.step)
    for node in range(len(risks)):
        t = grid.origin + node * grid.step + offset
        log_likelihood[node], _, _, fitted = evaluate(likelihood.family, low, high, terms, t, exp_t)
        risks[node] = fitted * risk_per_case
        exp_t = min(exp_t * growth, 1e130)


@jit_inline
def _pointwise(density: Floats, log_likelihood: Floats, constant: float) -> tuple[float, float, float]:
    """Return the log of one cell's posterior mean likelihood, and its log likelihood's mean and variance.

    The tabulated log likelihood is too high by `constant`.
    """
    highest = -math.inf
    for value in log_likelihood:
        highest = max(highest, value)
    relative_mean = 0.0
    for node, mass in enumerate(density):
        relative_mean += mass * math.exp(log_likelihood[node] - highest)
    mean, variance = _clipped_moments(density, log_likelihood, highest - 1e100, highest)
    return highest + np.log(relative_mean) - constant, mean - constant, variance


@jit
def mix_marginals(
    likelihood: Likelihood, moments: Floats, skews: Floats, weights: Floats, thresholds: Floats, stride: float
) -> Marginals:
    """Average each cell's tilted densities over the points of a mixture, and summarise the result.

    `moments` is cells x points x the rows of `match_moments`. `skews` is cells x points x 2: the skewness that a cell
    takes from other cells, and their typical change in linear predictor for one standard deviation of its own.
    `thresholds` are on the scale of the linear predictor. A larger `stride` makes the grids coarser.
    """
    rows = np.full((8, len(likelihood.low)), np.nan)
    out = Marginals(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5:])
    workspace = np.empty((_CDF + 1, _MAX_NODES + 3))
    for i, low in enumerate(likelihood.low):
        grid = _choose_grid(moments[i], weights, low >= 0, stride)
        nodes = int((grid.end - grid.origin) / grid.step) + 2
        log_likelihood = workspace[_LOG_LIKELIHOOD, :nodes]
        risks = workspace[_RISKS, :nodes]
        density = workspace[_DENSITY, :nodes]
        cdf = workspace[_CDF, :nodes]
        _tabulate(likelihood, i, grid, log_likelihood, risks)
        density[:] = 0.0
        for k, weight in enumerate(weights):
            _add_point(moments[i, k], skews[i, k], weight, grid, workspace, nodes)
        _normalise(density, cdf)
        out.lower[i] = _quantile(grid, cdf, 0.025)
        out.upper[i] = _quantile(grid, cdf, 0.975)
        out.p_exceed[i] = _upper_tail(grid, cdf, thresholds[i])
        cap = math.inf
        if low >= 0:
            constant = omitted_constant(likelihood.family, low, likelihood.high[i])
            rows[5, i], rows[6, i], rows[7, i] = _pointwise(density, log_likelihood, constant)
        elif HAS_LOG_LINK[likelihood.family]:
            cap = math.exp(min(300.0, _quantile(grid, cdf, PREDICTION_CAP)))
        out.mean[i], variance = _clipped_moments(density, risks, -math.inf, cap)
        out.sd[i] = math.sqrt(variance)
    return out
