"""A single-field model's `Effects` in the form that compiled code takes, and their prior at given hyperparameters.

The hyperparameters have the coordinates x and y of model/effects.py, with one exception. Two standard deviations are
taken as their root sum of squares and the first one's proportion of the variance, since the data fix their total far
better than either. Everything is computed from logs, so that a proportion within rounding of 0 or 1 loses no digits.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ratemap._jit import jit
from ratemap.arrays import Floats
from ratemap.inference.linalg.graph import LOGIT_REACH, NeighbourGraph
from ratemap.inference.model.effects import INTRINSIC, PROPER, Bounded, Effects, Scale, ScaledLoadings
from ratemap.inference.model.latent import LatentGaussianModel

# An effect with a smaller log standard deviation is negligible, and its precision would only cost digits.
_MIN_LOG_SD = -12.0


class CompiledEffects(NamedTuple):
    """One field with an optional independent term beside it, and their hyperpriors. Arrays are in elimination order."""

    has_y: bool
    """Whether there is a second hyperparameter."""
    intrinsic: bool
    leroux: bool
    scale_priors: Floats
    """A row for each standard deviation: the power of it that its prior is on, and that prior's `log_density_terms`."""
    rho_priors: Floats
    """A row for any rho: the two shapes of its beta prior, and the logs of the lengths below, within and above that
    prior's bounds."""
    degree: Floats
    scale: Floats
    """The factor on each area's row of the field's precision, which is 1 unless the field is a scaled ICAR."""
    constraints: int
    determinant_series: Floats


class ConditionalPrior(NamedTuple):
    """The prior of the area effects at one value of the hyperparameters.

    The field's precision is `scale` times (`diagonal` D - `coupling` W), plus `ridge` I.
    """

    diagonal: float
    ridge: float
    coupling: float
    iid_variance: float
    """The variance of the independent term beside the field."""
    log_weight: float
    """The log prior density of the coordinates, plus the log of the field's normalising constant."""


def is_single_field(model: LatentGaussianModel) -> bool:
    """Return whether the single-field Laplace engine can fit the model.

    That takes one cell in each area, no component means, and either one field or an intrinsic and an independent one.
    Two fields must have a standard deviation each, or divide one between them by a mixing proportion.
    """
    terms = model.effects.terms
    layout = [
        (term.loadings.sigma, term.loadings.mixing, term.loadings.complement)
        for term in terms
        if isinstance(term.loadings, ScaledLoadings) and np.array_equal(term.loadings.matrix, [[1]])
    ]
    if model.component_means or len(layout) < len(terms) or (terms[0].kind in PROPER and not terms[0].rhos):
        return False
    first, *others = (parameter.name for parameter in model.effects.hyperparameters)
    if len(terms) == 1:
        return terms[0].kind != "shared" and layout == [(first, "", False)] and others == list(terms[0].rhos)
    if terms[0].kind not in INTRINSIC or terms[1].kind != "independent" or len(others) != 1:
        return False
    mixed = [(first, others[0], False), (first, others[0], True)]
    return layout in (mixed, [(first, "", False), (others[0], "", False)])


def compile_effects(effects: Effects, graph: NeighbourGraph) -> CompiledEffects:
    """Return the compiled form of the effects of a model that `is_single_field` accepts, on the given graph."""
    kind = effects.terms[0].kind
    rhos = [parameter.prior for parameter in effects.hyperparameters if isinstance(parameter, Bounded)]
    with np.errstate(divide="ignore"):
        rho_priors = [(*prior.shapes, *np.log(np.diff([0, *prior.bounds, 1]))) for prior in rhos]
    return CompiledEffects(
        has_y=len(effects.hyperparameters) == 2,
        intrinsic=kind in INTRINSIC,
        leroux=kind == "leroux",
        scale_priors=np.array([(scale.power, *scale.prior.log_density_terms) for scale in effects.scales], float),
        rho_priors=np.array(rho_priors, float).reshape(-1, 5),
        degree=graph.degree,
        scale=graph.icar_scale if kind == "scaled_icar" else np.ones(len(graph)),
        constraints=graph.constraints,
        determinant_series=graph.log_determinant_series(kind == "leroux") if kind in PROPER else np.empty(0),
    )


def starting_points(effects: Effects, usual_sd: float = 0.35) -> Floats:
    """Return rows of x and y from which to seek the modes of the hyperparameters' posterior.

    A gamma prior on a precision can have a spike near a standard deviation of 0, apart from where the data put it.
    Under such a prior, the search also starts from the spike, and from above the data's mode.
    """
    choices = [[usual_sd, 1.0, scale.spike] if scale.spike else [usual_sd] for scale in effects.scales]
    sds = np.array(list(product(*choices)))
    total = np.linalg.norm(sds, axis=1)
    proportion = (sds[:, 0] / total) ** 2 if len(choices) == 2 else np.full(len(sds), 0.5)
    return np.column_stack([Scale.coordinate(total), ndtri(proportion)])


def values_at(effects: Effects, x: Floats, y: Floats) -> dict[str, Floats]:
    """Return the hyperparameters' values by name, at the coordinates x and y."""
    if len(effects.scales) == 1:
        return effects.values(np.stack([x, y], axis=-1))
    first, second = effects.scales
    total = first.value(x)
    return {first.name: total * np.sqrt(ndtr(y)), second.name: total * np.sqrt(ndtr(-y))}


@jit
def _log_ndtr(x: float) -> float:
    """Return the log of the standard normal distribution function, as SciPy does outside compiled code."""
    if x < -30:
        return -0.5 * x * x - math.log(-x * math.sqrt(2 * math.pi)) - 1 / (x * x)
    tail = 0.5 * math.erfc(abs(x) / math.sqrt(2))
    return math.log(tail) if x < 0 else math.log1p(-tail)


@jit
def _log_scale_prior(row: Floats, log_sd: float) -> float:
    """Return the log prior density of a log standard deviation, for its row of `scale_priors`."""
    power, shape, rate, quadratic = row
    raised = math.exp(min(power * log_sd, 300.0))
    return shape * power * log_sd - rate * raised - quadratic * raised * raised


@jit
def _chebyshev(series: Floats, x: float) -> float:
    """Sum a Chebyshev series by Clenshaw's recurrence."""
    current = previous = 0.0
    for term in range(len(series) - 1, 0, -1):
        current, previous = series[term] + 2 * x * current - previous, current
    return series[0] + x * current - previous


@jit
def prior_at(effects: CompiledEffects, x: float, y: float) -> ConditionalPrior:
    """Return the prior of the area effects at the coordinates x and y. Without a second hyperparameter, rho is 1."""
    sigma = -_log_ndtr(-x)
    log_sigma = math.log(sigma) if x > -8 else _log_ndtr(x)
    # The weight starts as the log Jacobian from the coordinates to log(sigma) and logit(rho).
    log_weight = sigma - 0.5 * x * x - log_sigma
    log_rho, log_complement = 0.0, -math.inf
    if effects.has_y:
        log_rho, log_complement = _log_ndtr(y), _log_ndtr(-y)
        log_weight -= 0.5 * y * y + log_rho + log_complement
    if len(effects.scale_priors) == 2:
        log_weight += _log_scale_prior(effects.scale_priors[0], log_sigma + 0.5 * log_rho)
        log_weight += _log_scale_prior(effects.scale_priors[1], log_sigma + 0.5 * log_complement)
    else:
        log_weight += _log_scale_prior(effects.scale_priors[0], log_sigma)
    if len(effects.rho_priors):
        a, b, log_below, log_within, log_above = effects.rho_priors[0]
        log_weight += a * log_rho + b * log_complement
        log_rho = np.logaddexp(log_below, log_within + log_rho)
        log_complement = np.logaddexp(log_above, log_within + log_complement)

    if effects.intrinsic:
        log_tau = -2 * max(log_sigma + 0.5 * log_rho, _MIN_LOG_SD)
        log_weight += 0.5 * (len(effects.degree) - effects.constraints) * log_tau
        tau = math.exp(log_tau)
        return ConditionalPrior(tau, 0.0, tau, sigma * sigma * math.exp(log_complement), log_weight)
    log_tau = -2 * max(log_sigma, _MIN_LOG_SD)
    log_weight += 0.5 * len(effects.degree) * log_tau
    if effects.has_y:
        position = min(1.0, max(-1.0, (log_rho - log_complement) / LOGIT_REACH))
        log_weight += 0.5 * (_chebyshev(effects.determinant_series, position) + effects.constraints * log_complement)
    coupling = math.exp(log_tau + log_rho)
    if effects.leroux:
        return ConditionalPrior(coupling, math.exp(log_tau + log_complement), coupling, 0.0, log_weight)
    return ConditionalPrior(math.exp(log_tau), 0.0, coupling, 0.0, log_weight)
