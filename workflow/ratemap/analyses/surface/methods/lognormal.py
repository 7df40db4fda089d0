"""The Poisson-lognormal distribution, and its locally weighted fit.

The parameters are alpha, beta and the variance v = sigma^2, in which the likelihood is smooth at 0. For a given v it
has one maximum, so each node climbs a ladder of variances, and refines every peak that it passes.
"""

import math

import numpy as np
from scipy.special import gammaln, xlogy

from ratemap._jit import jit
from ratemap.arrays import Floats

MOST_SIGMA = 3.0
_MOST_STEPS = 60
# The wider the effect's posterior, the less like a normal it is. Up to each sd, so many nodes give 1e-7.
_WIDTHS = np.array([0.02, 0.06, 0.1, 0.2, 0.35, 0.5, 0.7, 1.0, 1.4, np.inf])
_ORDERS = np.array([4, 6, 8, 12, 18, 26, 40, 64, 100, 160])
_ROUGH = 1
_NODES, _WEIGHTS = np.zeros((2, len(_ORDERS), _ORDERS[-1] // 2))
for _rule, _order in enumerate(_ORDERS):
    _found = np.array(np.polynomial.hermite_e.hermegauss(_order))[:, _order // 2 :]
    _NODES[_rule, : _order // 2], _WEIGHTS[_rule, : _order // 2] = _found[0], _found[1] / (2 * _found[1].sum())


@jit
def _terms(count: float, log_mean: float, v: float, finest: int) -> tuple[float, float, float, float, float]:
    """The log probability, less that of a Poisson count at its own mean, and four derivatives in the log mean."""
    log_count, shift = math.log(count) if count > 0 else 0.0, 0.0
    if v > 0:
        # The mode has v x mean = W(exp(target)), for Lambert's W. Newton's steps are in its logarithm.
        target = log_mean + v * count + math.log(v)
        root = math.log(target - math.log(target)) if target > 1 else target - math.log1p(math.exp(target))
        for _ in range(20):
            grown = math.exp(root)
            step = (root + grown - target) / (1 + grown)
            root -= step
            if abs(step) < 1e-8:
                break
        shift = root - math.log(v) - log_mean
    mean = math.exp(log_mean + shift)
    value = count * (log_mean + shift - log_count) + count - mean
    if v == 0:
        return value, count - mean, -mean, -mean, -mean
    sd, noisy, rule = math.sqrt(v / (1 + v * mean)), v * mean < 1, 0
    while sd > _WIDTHS[rule] and rule < finest:
        rule += 1
    # The derivatives follow from the cumulants of the mean count or of the effect, whichever cancels less.
    total = m1 = m2 = m3 = m4 = 0.0
    for node in range(_ORDERS[rule] // 2):
        x = sd * _NODES[rule, node]
        grown = math.expm1(x)
        for _ in range(2):
            weight = _WEIGHTS[rule, node] * math.exp(-mean * (grown - x - x * x / 2))
            u = mean * grown if noisy else x / v
            total, m1, m2 = total + weight, m1 + weight * u, m2 + weight * u * u
            m3, m4 = m3 + weight * u**3, m4 + weight * u**4
            x, grown = -x, -grown / (1 + grown)
    m1, m2, m3, m4 = m1 / total, m2 / total, m3 / total, m4 / total
    k2, k3 = m2 - m1 * m1, m3 - 3 * m1 * m2 + 2 * m1**3
    k4 = m4 - 4 * m1 * m3 + 6 * m1 * m1 * m2 - 3 * m1**4 - 3 * k2 * k2
    value += math.log(total / math.sqrt(1 + v * mean)) - shift * shift / (2 * v)
    if noisy:
        k1 = mean + m1
        return value, count - k1, k2 - k1, 3 * k2 - k1 - k3, 7 * k2 - k1 - 6 * k3 + k4
    return value, shift / v + m1, k2 - 1 / v, k3, k4


@jit
def _log_ratios(counts: Floats, log_means: Floats, variances: Floats) -> Floats:
    return np.array([_terms(counts[i], log_means[i], variances[i], len(_ORDERS))[0] for i in range(len(counts))])


def log_probability(counts: Floats, means: Floats, sigma: Floats | float) -> Floats:
    """Of counts that are Poisson with mean `means` x exp(sigma z), by adaptive Gauss-Hermite quadrature."""
    counts, means, sigma = (np.array(part, float).ravel() for part in np.broadcast_arrays(counts, means, sigma))
    return _log_ratios(counts, np.log(means), sigma**2) + xlogy(counts, counts) - counts - gammaln(counts + 1)


@jit
def _evaluate(areas: Floats, at: Floats, finest: int, power: int, gradient: Floats, curvature: Floats) -> float:
    """The log likelihood at (alpha, beta, v), with weights to the power. Fills in its gradient and negated Hessian.

    A row of `areas` is the weight, cases, weekend cases, log expected cases and weekend share of the time. An area's
    total is Poisson-lognormal, and its split between the kinds of day is binomial.
    """
    value = ga = gb = gv = aa = ab = av = bb = bv = vv = 0.0
    up, share, log_total, lean = math.exp(at[1]), np.nan, 0.0, 0.0
    for area in range(len(areas)):
        weight, count, weekend = areas[area, 0] ** power, areas[area, 1], areas[area, 2]
        if areas[area, 4] != share:
            share = areas[area, 4]
            total = (1 - share) * up + share / up
            log_total, lean = math.log(total), ((1 - share) * up - share / up) / total
        f0, f1, f2, f3, f4 = _terms(count, at[0] + areas[area, 3] + log_total, at[2], finest)
        # The probability obeys the heat equation, which turns these into derivatives in v.
        across = f3 / 2 + f1 * f2
        value += weight * (f0 + (count - 2 * weekend) * at[1] - count * log_total)
        ga, gv = ga + weight * f1, gv + weight * (f2 + f1 * f1) / 2
        gb += weight * ((f1 - count) * lean + count - 2 * weekend)
        aa, ab, av = aa - weight * f2, ab - weight * f2 * lean, av - weight * across
        bb += weight * ((count - f1) * (1 - lean * lean) - f2 * lean * lean)
        bv -= weight * across * lean
        vv -= weight * (f4 / 4 + (f2 * f2 + f1 * f3) / 2 + f1 * across)
    gradient[0], gradient[1], gradient[2] = ga, gb, gv
    curvature[0, 0], curvature[0, 1], curvature[0, 2] = aa, ab, av
    curvature[1, 0], curvature[1, 1], curvature[1, 2] = ab, bb, bv
    curvature[2, 0], curvature[2, 1], curvature[2, 2] = av, bv, vv
    return value


@jit
def _solve(curvature: Floats, a: float, b: float, dated: bool) -> tuple[float, float]:
    """With the block of alpha and beta, or of alpha alone."""
    aa, ab, bb = curvature[0, 0], curvature[0, 1], curvature[1, 1]
    if not dated:
        return a / aa, 0.0
    return (bb * a - ab * b) / (aa * bb - ab * ab), (aa * b - ab * a) / (aa * bb - ab * ab)


@jit
def _refine(areas: Floats, at: Floats, floor: float, dated: bool, gradient: Floats, curvature: Floats) -> float:
    """Newton's steps from `at`, in log(v + floor). Returns the maximum, or NaN if it was not reached."""
    value, trial = _evaluate(areas, at, len(_ORDERS), 1, gradient, curvature), at.copy()
    for _ in range(_MOST_STEPS):
        da, db = _solve(curvature, gradient[0], gradient[1], dated)
        ra, rb = _solve(curvature, curvature[0, 2], curvature[1, 2], dated)
        slope, scale = gradient[2] - curvature[0, 2] * da - curvature[1, 2] * db, at[2] + floor
        bend = (curvature[2, 2] - curvature[0, 2] * ra - curvature[1, 2] * rb) * scale - slope
        stride = slope / max(bend, abs(slope), 1e-300)
        dv = min(max(at[2] + scale * math.expm1(stride), 0.0), MOST_SIGMA**2) - at[2]
        da, db = da - ra * dv, db - rb * dv
        size = max(abs(da), abs(db), abs(dv) / scale / 100)
        fraction = 1 / max(1.0, size)
        while True:
            trial[0], trial[1] = at[0] + fraction * da, at[1] + fraction * db
            trial[2] = max(at[2] + fraction * dv, 0.0)
            if size < 1e-6:
                at[:] = trial
                return value
            found = _evaluate(areas, trial, len(_ORDERS), 1, gradient, curvature)
            # The slack is the quadrature's own error.
            if found >= value - 1e-6 * (1 + abs(value) * 1e-3):
                break
            fraction /= 2
            if not fraction * size > 1e-9:
                return np.nan
        at[:], value = trial, found
    return np.nan


@jit
def _fit_node(areas: Floats, best: Floats, dated: bool, gradient: Floats, curvature: Floats) -> bool:
    """From the Poisson fit in `best` to the highest maximum. False if any peak could not be refined."""
    floor, at, last = 1 / (1 + areas[:, 1].max()), best.copy(), best.copy()
    highest, rising, height = -np.inf, True, -np.inf
    while True:
        last_height = height
        for _ in range(_MOST_STEPS):
            height = _evaluate(areas, at, _ROUGH, 1, gradient, curvature)
            da, db = _solve(curvature, gradient[0], gradient[1], dated)
            size, gain = max(1.0, abs(da), abs(db)), gradient[0] * da + gradient[1] * db
            at[0], at[1] = at[0] + da / size, at[1] + db / size
            if not (gain > 0.1 or max(abs(da), abs(db)) > 0.2):
                break
        slope, height = gradient[2] - curvature[0, 2] * da - curvature[1, 2] * db, height + gain / 2
        ra, rb = _solve(curvature, curvature[0, 2], curvature[1, 2], dated)
        top = at[2] == MOST_SIGMA**2
        if (rising and (slope <= 0 or height < last_height)) or (top and slope > 0):
            peak = at.copy() if height > last_height else last.copy()
            value = _refine(areas, peak, floor, dated, gradient, curvature)
            if np.isnan(value):
                return False
            if value > highest:
                highest, best[:] = value, peak
        if top:
            return highest > -np.inf and best[2] < MOST_SIGMA**2 * 0.999
        rising, last[:] = slope > 0 or height > last_height > -np.inf, at
        dv = min(4 * at[2] + 3 * floor, MOST_SIGMA**2) - at[2]
        # Alpha levels off as v grows, so the tangent is followed only part of the way.
        reach = min(dv, at[2] + floor, 1 / max(abs(ra), 1e-9))
        at[0], at[1], at[2] = at[0] - ra * reach, at[1] - rb * reach, min(4 * at[2] + 3 * floor, MOST_SIGMA**2)


@jit
def fit_nodes(weights: Floats, table: Floats, estimates: Floats, dated: bool, bread: Floats, meat: Floats) -> None:
    """Move each row of `estimates` from the Poisson fit to (alpha, beta, v), or to NaN, and fill in its sandwich.

    A row of `table` is one of `_evaluate`'s, without the weight.
    """
    areas, gradient = np.empty((len(table), 5)), np.empty(3)
    for node in range(len(weights)):
        used = 0
        for area in range(len(table)):
            if weights[node, area] > 0:
                areas[used, 0] = weights[node, area]
                for column in range(4):
                    areas[used, column + 1] = table[area, column]
                used += 1
        at = estimates[node]
        if np.isfinite(at.sum()) and _fit_node(areas[:used], at, dated, gradient, bread[node]):
            _evaluate(areas[:used], at, len(_ORDERS), 1, gradient, bread[node])
            _evaluate(areas[:used], at, len(_ORDERS), 2, gradient, meat[node])
        else:
            at[:] = np.nan
