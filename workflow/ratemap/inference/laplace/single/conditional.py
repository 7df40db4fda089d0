"""The fit at one value of the hyperparameters.

Newton steps find the Gaussian at the mode. With small counts that Gaussian is off-centre, and so is the marginal
likelihood that weighs the hyperparameters, so expectation propagation (Minka 2001) then moves it to the posterior's
means and variances. A point beside one already fitted starts from that one's sites, and needs about one round.
"""

import math
from typing import NamedTuple

import numpy as np

from ratemap._jit import jit_inline, jit_internal
from ratemap.arrays import Floats
from ratemap.families.likelihood import BINOMIAL, Likelihood
from ratemap.inference.laplace.single.hyperparameters import Form, Setting, setting_at
from ratemap.inference.laplace.sites import expand, extrapolate, match_moments
from ratemap.inference.linalg.ldl import Pattern, posterior

# The squared distance, in posterior sds, at which a point of full weight has converged, and one of no weight.
_CLOSE, _ROUGH = 5e-4, 0.03
_MOST_ROUNDS = 300


class Problem(NamedTuple):
    pattern: Pattern
    form: Form
    fixed: tuple[Floats, Floats, Floats]
    counts: Likelihood
    depth: float
    """How far below the highest log density the lattice reaches."""
    stride: float
    """How many times as long as usual its steps are."""


class Point(NamedTuple):
    log_density: float
    converged: bool
    setting: Setting
    sites: Floats
    summary: Floats
    beta: Floats
    beta_root: Floats


@jit_inline
def _sites_at_mode(problem: Problem, setting: Setting) -> Floats:
    counts, noise = problem.counts, setting.noise
    at, longest_fall = counts.guess.copy(), 2.0 if counts.family == BINOMIAL else math.inf
    for _ in range(50):
        sites, longest = expand(counts, at), 0.0
        mean = posterior(problem.pattern, setting.prior, problem.fixed, sites, noise)[0]
        for i in range(len(at)):
            move = (mean[i] + noise * sites[1, i]) / (1 + noise * sites[0, i]) - at[i]
            # Newton's method overshoots an exponential from below, and a share from above too.
            at[i], longest = at[i] + max(min(move, 1.0), -longest_fall), max(longest, abs(move))
        if longest < 0.3:
            break
    return expand(counts, at)


@jit_inline
def _propagate(problem: Problem, setting: Setting, sites: Floats, tolerance: float) -> Point:
    damping, before, rounds = 1.0, math.inf, 0
    while True:
        mean, variances, loadings, beta, beta_root, log_integral = posterior(
            problem.pattern, setting.prior, problem.fixed, sites, setting.noise
        )
        matched, summary, correction, distance = match_moments(
            problem.counts, sites, setting.noise, mean, variances, loadings
        )
        log_density, rounds = log_integral + correction + setting.log_weight, rounds + 1
        if not math.isfinite(distance + log_density):
            return Point(-math.inf, False, setting, sites, summary, beta, beta_root)
        if distance < tolerance or rounds == _MOST_ROUNDS:
            sites = matched if damping == 1 else sites
            return Point(log_density, distance < tolerance, setting, sites, summary, beta, beta_root)
        # Updating all sites at once overshoots when they say much the same thing, as a map of zeros does.
        damping = max(damping / 2, 0.02) if distance > 0.9 * before else min(1.0, damping * 1.2)
        if damping < 1:
            for row, i in np.ndindex(sites.shape):
                matched[row, i] = sites[row, i] + damping * (matched[row, i] - sites[row, i])
        sites, before = matched, distance


@jit_inline
def no_point(problem: Problem) -> Point:
    """What to start beside when nothing has been fitted."""
    nothing = np.empty((0, 0))
    return Point(-math.inf, False, setting_at(problem.form, 0.0, 0.0), nothing, nothing, np.empty(0), nothing)


@jit_internal
def fit_beside(problem: Problem, place: tuple[float, float], near: Point, behind: Point, depth: float) -> Point:
    """`behind` lies as far again beyond `near`, or is `near` itself.

    `depth` is how far below the highest log density the point probably lies, which says how rough it may be.
    """
    setting, afresh = setting_at(problem.form, place[0], place[1]), not near.converged
    while True:
        if afresh:
            sites = _sites_at_mode(problem, setting)
        else:
            sites = extrapolate(near.sites, behind.sites) if behind.converged else near.sites
        point = _propagate(problem, setting, sites, min(_CLOSE * math.exp(depth), _ROUGH))
        if point.converged or afresh:
            return point
        afresh = True
