"""The fit at one value of the hyperparameters.

Newton steps find the Gaussian at the mode. With small counts that Gaussian is off-centre, and so is the marginal
likelihood that weighs the hyperparameters, so expectation propagation then moves it to the posterior's means and
variances. A point beside one already fitted starts from that one's sites, and needs about one round.
"""

import math
from typing import NamedTuple

import numpy as np

from ratemap._jit import jit_inline, jit_internal
from ratemap.arrays import Floats
from ratemap.families.dispatch import MAX_FALL, quadratic_expansion
from ratemap.families.likelihood import Likelihood
from ratemap.inference.laplace.convergence import MAX_NEWTON_STEPS, NEWTON_TOLERANCE, next_damping
from ratemap.inference.laplace.single.hyperparameters import CompiledEffects, ConditionalPrior, prior_at
from ratemap.inference.laplace.sites import extrapolate, match_moments
from ratemap.inference.linalg.ldl import CholeskyPattern, gaussian_posterior

# The sites have converged within this squared distance, in posterior standard deviations, at a point of full weight
# and at one of no weight.
_TIGHT_TOLERANCE = 5e-4
_LOOSE_TOLERANCE = 0.03
_MAX_ROUNDS = 300


class Problem(NamedTuple):
    """A model and its data as compiled code takes them, with the areas in elimination order."""

    pattern: CholeskyPattern
    effects: CompiledEffects
    fixed: tuple[Floats, Floats, Floats]
    """The design matrix, as coefficients x areas, and the coefficients' prior means and precisions."""
    likelihood: Likelihood


class Point(NamedTuple):
    """The fit at one value of the hyperparameters."""

    log_density: float
    """The log posterior density of the hyperparameters' coordinates, up to a constant."""
    converged: bool
    prior: ConditionalPrior
    sites: Floats
    moments: Floats
    """The rows that `match_moments` gives for each area."""
    beta: Floats
    beta_root: Floats
    """A matrix R for which R'R is the coefficients' covariance."""


@jit_inline
def gaussian_given(
    problem: Problem, prior: ConditionalPrior, sites: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats, float]:
    """Return the Gaussian posterior of the linear predictor, given the prior and a Gaussian site for each area.

    The tuple has its means, variances and loadings, the coefficients' mean and covariance root, and the log integral.
    """
    effects = problem.effects
    precision = effects.degree, prior.diagonal, prior.ridge, prior.coupling, effects.scale, effects.intrinsic
    return gaussian_posterior(problem.pattern, precision, problem.fixed, sites, prior.iid_variance)


@jit_inline
def _sites_at_mode(problem: Problem, prior: ConditionalPrior) -> Floats:
    """Return the sites of the likelihood's second-order expansion near the conditional mode."""
    likelihood = problem.likelihood
    mode = likelihood.guess.copy()
    for _ in range(MAX_NEWTON_STEPS):
        sites = quadratic_expansion(likelihood, mode)
        mean = gaussian_given(problem, prior, sites)[0]
        longest_step = 0.0
        for i in range(len(mode)):
            step = (mean[i] + prior.iid_variance * sites[1, i]) / (1 + prior.iid_variance * sites[0, i]) - mode[i]
            # Newton's method overshoots an exponential from below, and a logistic curve from above too.
            mode[i] += max(min(step, 1.0), -MAX_FALL[likelihood.family])
            longest_step = max(longest_step, abs(step))
        if longest_step < NEWTON_TOLERANCE:
            break
    return quadratic_expansion(likelihood, mode)


@jit_inline
def _propagate(problem: Problem, prior: ConditionalPrior, sites: Floats, tolerance: float) -> Point:
    """Run expectation propagation until the sites are within `tolerance` of a fixed point, and return the fit."""
    damping = 1.0
    previous_distance = math.inf
    rounds = 0
    while True:
        rounds += 1
        mean, variances, loadings, beta, beta_root, log_integral = gaussian_given(problem, prior, sites)
        matched, moments, correction, distance = match_moments(
            problem.likelihood, sites, prior.iid_variance, mean, variances, loadings
        )
        log_density = log_integral + correction + prior.log_weight
        if not math.isfinite(distance + log_density):
            return Point(-math.inf, False, prior, sites, moments, beta, beta_root)
        if distance < tolerance or rounds == _MAX_ROUNDS:
            sites = matched if damping == 1 else sites
            return Point(log_density, distance < tolerance, prior, sites, moments, beta, beta_root)
        damping = next_damping(damping, distance, previous_distance)
        if damping < 1:
            for row, i in np.ndindex(sites.shape):
                matched[row, i] = sites[row, i] + damping * (matched[row, i] - sites[row, i])
        sites = matched
        previous_distance = distance


@jit_inline
def unfitted_point() -> Point:
    """Return the point to pass to `fit_beside` when nothing has been fitted yet."""
    empty = np.empty((0, 0))
    return Point(-math.inf, False, ConditionalPrior(0.0, 0.0, 0.0, 0.0, 0.0), empty, empty, np.empty(0), empty)


@jit_internal
def fit_beside(problem: Problem, coordinates: tuple[float, float], near: Point, behind: Point, depth: float) -> Point:
    """Return the fit at the coordinates, starting from a nearby point's sites or, if that fails, from the mode.

    `behind` lies as far again beyond `near`, so that the sites can be extrapolated, or is `near` itself. `depth` is how
    far below the highest log density the new point probably lies. A deeper point has less weight, and may be rougher.
    """
    prior = prior_at(problem.effects, coordinates[0], coordinates[1])
    from_mode = not near.converged
    while True:
        if from_mode:
            sites = _sites_at_mode(problem, prior)
        else:
            sites = extrapolate(near.sites, behind.sites) if behind.converged else near.sites
        point = _propagate(problem, prior, sites, min(_TIGHT_TOLERANCE * math.exp(depth), _LOOSE_TOLERANCE))
        if point.converged or from_mode:
            return point
        from_mode = True
