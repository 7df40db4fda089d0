"""The Poisson-lognormal distribution, by adaptive Gauss-Hermite quadrature, and its locally weighted fit.

The parameters `theta` are the log risk alpha, the weekday effect beta, and the variance v = sigma^2 of the areas'
effects, in which the likelihood is smooth at 0. For a given v it has one maximum, but its profile in v may have
several. So each node scans a geometric grid of variances, and refines every local maximum that it passes.
"""

import math

import numpy as np

from ratemap._jit import jit
from ratemap.arrays import Floats

MAX_SIGMA = 3.0
_MAX_VARIANCE = MAX_SIGMA**2
_MAX_STEPS = 60
# The wider an effect's posterior, the less it is like a normal. Up to each sd, that order gives an error of 1e-7.
_RULE_SDS = np.array([0.02, 0.06, 0.1, 0.2, 0.35, 0.5, 0.7, 1.0, 1.4, np.inf])
_RULE_ORDERS = np.array([4, 6, 8, 12, 18, 26, 40, 64, 100, 160])
_COARSE_RULE, FINEST_RULE = 1, len(_RULE_ORDERS) - 1
# The rules are symmetric, so only their positive nodes are stored.
_NODES, _WEIGHTS = np.zeros((2, len(_RULE_ORDERS), _RULE_ORDERS[-1] // 2))
for _rule, _order in enumerate(_RULE_ORDERS):
    _nodes, _weights = np.array(np.polynomial.hermite_e.hermegauss(_order))[:, _order // 2 :]
    _NODES[_rule, : _order // 2], _WEIGHTS[_rule, : _order // 2] = _nodes, _weights / (2 * _weights.sum())


@jit
def _effect_mode(count: float, log_mean: float, v: float) -> float:
    """Return the posterior mode of an area's effect, for v > 0."""
    # At the mode, v x mean = W(exp(target)) for Lambert's W. Newton's method solves for the logarithm of that.
    target = log_mean + v * count + math.log(v)
    root = math.log(target - math.log(target)) if target > 1 else target - math.log1p(math.exp(target))
    for _ in range(20):
        w = math.exp(root)
        step = (root + w - target) / (1 + w)
        root -= step
        if abs(step) < 1e-8:
            break
    return root - math.log(v) - log_mean


@jit
def log_pmf_terms(count: float, log_mean: float, v: float, max_rule: int) -> tuple[float, float, float, float, float]:
    """Return the log probability of a count that is Poisson with mean exp(log_mean + N(0, v)), and four derivatives.

    The derivatives are in `log_mean`. The log probability is less that of the saturated Poisson model. `max_rule`
    limits the order of the quadrature.
    """
    mode = _effect_mode(count, log_mean, v) if v > 0 else 0.0
    mean = math.exp(log_mean + mode)
    value = count * (log_mean + mode - (math.log(count) if count > 0 else 0.0)) + count - mean
    if v == 0:
        return value, count - mean, -mean, -mean, -mean
    sd = math.sqrt(v / (1 + v * mean))
    rule = 0
    while sd > _RULE_SDS[rule] and rule < max_rule:
        rule += 1
    # The derivatives follow from the posterior cumulants of the mean count or of the effect, whichever cancels less.
    by_mean_count = v * mean < 1
    total = m1 = m2 = m3 = m4 = 0.0
    for node in range(_RULE_ORDERS[rule] // 2):
        x = sd * _NODES[rule, node]
        expm1_x = math.expm1(x)
        for _ in range(2):
            weight = _WEIGHTS[rule, node] * math.exp(-mean * (expm1_x - x - x * x / 2))
            u = mean * expm1_x if by_mean_count else x / v
            total += weight
            m1, m2, m3, m4 = m1 + weight * u, m2 + weight * u * u, m3 + weight * u**3, m4 + weight * u**4
            x, expm1_x = -x, -expm1_x / (1 + expm1_x)
    m1, m2, m3, m4 = m1 / total, m2 / total, m3 / total, m4 / total
    k2 = m2 - m1 * m1
    k3 = m3 - 3 * m1 * m2 + 2 * m1**3
    k4 = m4 - 4 * m1 * m3 + 6 * m1 * m1 * m2 - 3 * m1**4 - 3 * k2 * k2
    value += math.log(total / math.sqrt(1 + v * mean)) - mode * mode / (2 * v)
    if by_mean_count:
        k1 = mean + m1
        return value, count - k1, k2 - k1, 3 * k2 - k1 - k3, 7 * k2 - k1 - 6 * k3 + k4
    return value, mode / v + m1, k2 - 1 / v, k3, k4


@jit
def _log_likelihood(
    areas: Floats, theta: Floats, rule: int, power: int, gradient: Floats, neg_hessian: Floats
) -> float:
    """Return the log likelihood at theta with each weight raised to `power`, and fill in its two derivatives.

    A row of `areas` holds the weight, cases, weekend cases, log expected cases and weekend proportion of the time. An
    area's total is Poisson-lognormal, and its split between weekdays and weekends is binomial.
    """
    # These sum the gradient (g) and the negative Hessian in alpha (a), beta (b) and v.
    value = ga = gb = gv = aa = ab = av = bb = bv = vv = 0.0
    exp_beta = math.exp(theta[1])
    weekend_time = log_factor = slope = np.nan
    for area in range(len(areas)):
        weight, count, weekend = areas[area, 0] ** power, areas[area, 1], areas[area, 2]
        if areas[area, 4] != weekend_time:
            # Beta multiplies the mean of the total by `factor`, and `slope` is the derivative of its log in beta.
            weekend_time = areas[area, 4]
            factor = (1 - weekend_time) * exp_beta + weekend_time / exp_beta
            log_factor = math.log(factor)
            slope = ((1 - weekend_time) * exp_beta - weekend_time / exp_beta) / factor
        f0, f1, f2, f3, f4 = log_pmf_terms(count, theta[0] + areas[area, 3] + log_factor, theta[2], rule)
        # The probability obeys the heat equation, which turns derivatives in the log mean into derivatives in v.
        mixed = f3 / 2 + f1 * f2
        value += weight * (f0 + (count - 2 * weekend) * theta[1] - count * log_factor)
        ga, gv = ga + weight * f1, gv + weight * (f2 + f1 * f1) / 2
        gb += weight * ((f1 - count) * slope + count - 2 * weekend)
        aa, ab, av = aa - weight * f2, ab - weight * f2 * slope, av - weight * mixed
        bb += weight * ((count - f1) * (1 - slope * slope) - f2 * slope * slope)
        bv -= weight * mixed * slope
        vv -= weight * (f4 / 4 + (f2 * f2 + f1 * f3) / 2 + f1 * mixed)
    gradient[0], gradient[1], gradient[2] = ga, gb, gv
    neg_hessian[0, 0], neg_hessian[0, 1], neg_hessian[0, 2] = aa, ab, av
    neg_hessian[1, 0], neg_hessian[1, 1], neg_hessian[1, 2] = ab, bb, bv
    neg_hessian[2, 0], neg_hessian[2, 1], neg_hessian[2, 2] = av, bv, vv
    return value


@jit
def _solve(neg_hessian: Floats, a: float, b: float, by_day: bool) -> tuple[float, float]:
    """Solve the 2 x 2 Newton system in alpha and beta, whose matrix is in `neg_hessian`, for the right side (a, b).

    Unless `by_day`, only alpha is solved for, and beta's step is 0.
    """
    aa, ab, bb = neg_hessian[0, 0], neg_hessian[0, 1], neg_hessian[1, 1]
    if not by_day:
        return a / aa, 0.0
    return (bb * a - ab * b) / (aa * bb - ab * ab), (aa * b - ab * a) / (aa * bb - ab * ab)


@jit
def _refine(areas: Floats, theta: Floats, offset: float, by_day: bool, gradient: Floats, neg_hessian: Floats) -> float:
    """Move theta to a local maximum by damped Newton steps in log(v + offset), and return the maximum or else NaN."""
    value = _log_likelihood(areas, theta, FINEST_RULE, 1, gradient, neg_hessian)
    trial = theta.copy()
    for _ in range(_MAX_STEPS):
        # (da, db) is the Newton step at a fixed v, and (ra, rb) is how fast the best alpha and beta fall as v rises.
        da, db = _solve(neg_hessian, gradient[0], gradient[1], by_day)
        ra, rb = _solve(neg_hessian, neg_hessian[0, 2], neg_hessian[1, 2], by_day)
        profile_gradient = gradient[2] - neg_hessian[0, 2] * da - neg_hessian[1, 2] * db
        scale = theta[2] + offset
        curvature = (neg_hessian[2, 2] - neg_hessian[0, 2] * ra - neg_hessian[1, 2] * rb) * scale - profile_gradient
        log_step = profile_gradient / max(curvature, abs(profile_gradient), 1e-300)
        dv = min(max(theta[2] + scale * math.expm1(log_step), 0.0), _MAX_VARIANCE) - theta[2]
        da, db = da - ra * dv, db - rb * dv
        size = max(abs(da), abs(db), abs(dv) / scale / 100)
        fraction = 1 / max(1.0, size)
        while True:
            trial[0], trial[1] = theta[0] + fraction * da, theta[1] + fraction * db
            trial[2] = max(theta[2] + fraction * dv, 0.0)
            if size < 1e-6:
                theta[:] = trial
                return value
            trial_value = _log_likelihood(areas, trial, FINEST_RULE, 1, gradient, neg_hessian)
            # The tolerance is the error of the quadrature.
            if trial_value >= value - 1e-6 * (1 + abs(value) * 1e-3):
                break
            fraction /= 2
            if not fraction * size > 1e-9:
                return np.nan
        theta[:], value = trial, trial_value
    return np.nan


@jit
def _fit_node(areas: Floats, best: Floats, by_day: bool, gradient: Floats, neg_hessian: Floats) -> bool:
    """Maximise one node's weighted Poisson-lognormal likelihood, updating `best` in place from the Poisson fit.

    Returns False if a local maximum could not be refined, or if the best variance is at its upper bound.
    """
    # A variance well below this cannot be told from 0, even in the largest count.
    offset = 1 / (1 + areas[:, 1].max())
    theta, previous = best.copy(), best.copy()
    best_value = profile = -np.inf
    rising = True
    while True:
        previous_profile = profile
        for _ in range(_MAX_STEPS):
            profile = _log_likelihood(areas, theta, _COARSE_RULE, 1, gradient, neg_hessian)
            da, db = _solve(neg_hessian, gradient[0], gradient[1], by_day)
            size = max(1.0, abs(da), abs(db))
            theta[0], theta[1] = theta[0] + da / size, theta[1] + db / size
            decrement = gradient[0] * da + gradient[1] * db
            if not (decrement > 0.1 or max(abs(da), abs(db)) > 0.2):
                break
        profile += decrement / 2
        profile_gradient = gradient[2] - neg_hessian[0, 2] * da - neg_hessian[1, 2] * db
        ra, rb = _solve(neg_hessian, neg_hessian[0, 2], neg_hessian[1, 2], by_day)
        at_bound = theta[2] == _MAX_VARIANCE
        if (rising and (profile_gradient <= 0 or profile < previous_profile)) or (at_bound and profile_gradient > 0):
            peak = theta.copy() if profile > previous_profile else previous.copy()
            value = _refine(areas, peak, offset, by_day, gradient, neg_hessian)
            if np.isnan(value):
                return False
            if value > best_value:
                best[:], best_value = peak, value
        if at_bound:
            return best_value > -np.inf and best[2] < _MAX_VARIANCE * 0.999
        rising = profile_gradient > 0 or profile > previous_profile > -np.inf
        previous[:] = theta
        next_variance = min(4 * theta[2] + 3 * offset, _MAX_VARIANCE)
        # Alpha levels off as v grows, so the tangent is followed only part of the way.
        dv = min(next_variance - theta[2], theta[2] + offset, 1 / max(abs(ra), 1e-9))
        theta[0], theta[1], theta[2] = theta[0] - ra * dv, theta[1] - rb * dv, next_variance


@jit
def fit_nodes(weights: Floats, table: Floats, estimates: Floats, by_day: bool) -> tuple[Floats, Floats]:
    """Move each node's row of `estimates` from the Poisson fit to the maximum (alpha, beta, v), or to NaN on failure.

    `weights` is nodes x areas. A row of `table` holds an area's cases, weekend cases, log expected cases and weekend
    proportion of the time. Beta is fitted only if `by_day`. Returns the bread and the meat of the sandwich estimator,
    each nodes x 3 x 3: the negative Hessians with the weights, and with their squares.
    """
    bread, meat = np.zeros((len(weights), 3, 3)), np.zeros((len(weights), 3, 3))
    areas = np.empty((len(table), 5))
    gradient = np.empty(3)
    for node, theta in enumerate(estimates):
        used = 0
        for area in range(len(table)):
            if weights[node, area] > 0:
                areas[used, 0] = weights[node, area]
                for column in range(4):
                    areas[used, column + 1] = table[area, column]
                used += 1
        if np.isfinite(theta.sum()) and _fit_node(areas[:used], theta, by_day, gradient, bread[node]):
            _log_likelihood(areas[:used], theta, FINEST_RULE, 1, gradient, bread[node])
            _log_likelihood(areas[:used], theta, FINEST_RULE, 2, gradient, meat[node])
        else:
            theta[:] = np.nan
    return bread, meat
