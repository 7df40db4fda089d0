"""Each model's hyperparameters, in coordinates where their posterior is easy to integrate.

A standard deviation is -log Phi(-x) and a share is Phi(y). Where the data cannot rule out 0 or 1, the posterior then
has a Gaussian tail, not the long one of a log or logit. BYM's two sds are taken as a total and a share, since the
data fix their total far better than either.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from ratemap._jit import jit
from ratemap.arrays import Floats
from ratemap.inference.linalg.graph import LOGIT_REACH, Field
from ratemap.inference.model.priors import HYPERPARAMETERS, Priors

# An effect with a smaller log sd is nothing, and its precision would only cost digits.
_LEAST_LOG_SD = -12.0
_USUAL_SD = 0.35


class Form(NamedTuple):
    """A model and its hyperpriors, as compiled code takes them."""

    two: bool
    """Whether there is a second hyperparameter."""
    intrinsic: bool
    leroux: bool
    scale_priors: Floats
    """A row for each sd. The log of sd^p has log density a log(v) - b v - c v^2 at v = sd^p; a row is p, a, b, c."""
    share_prior: tuple[float, float, float, float]
    """A beta distribution's shapes and bounds."""
    degree: Floats
    scale: Floats
    constraints: int
    series: Floats
    """`Field.determinant_series`, for a proper field."""


class Setting(NamedTuple):
    """What one value of the hyperparameters makes of the area effects."""

    prior: tuple[Floats, float, float, float, Floats, bool]
    """The structured effect's precision, as `ldl.posterior` takes it."""
    noise: float
    """The variance of the unstructured effect."""
    log_weight: float
    """The log prior density of the coordinates, plus the log of the structured effect's normalising constant."""


def form_of(model: str, priors: Priors, field: Field) -> Form:
    scales = [priors.scale(name) for name in HYPERPARAMETERS[model] if name != "rho"]
    rows = [
        (power, 1, 0, 0.5 / prior.half_normal**2) if prior.half_normal else (power, *prior.shape_and_rate, 0)
        for prior, power in scales
    ]
    (a, b), (low, high) = priors.share.shapes, priors.share.bounds
    return Form(
        len(HYPERPARAMETERS[model]) == 2,
        model in ("icar", "bym", "dean", "bym2"),
        model == "leroux",
        np.array(rows, float),
        (float(a), float(b), float(low), float(high)),
        field.degree,
        field.icar_scale if model == "bym2" else np.ones(len(field)),
        field.constraints,
        field.determinant_series(model == "leroux") if model in ("car", "leroux") else np.empty(0),
    )


def starting_points(form: Form, usual_sd: float = _USUAL_SD) -> Floats:
    """Rows of x and y from which to seek modes.

    A gamma prior on a precision can have a spike near an sd of 0, apart from where the data put it. With one, each sd
    starts from the spike and from above the data's mode too.
    """
    choices = [
        [usual_sd, 1.0, float(np.clip(np.sqrt(rate / shape), 1e-4, 5))] if power < 0 and rate else [usual_sd]
        for power, shape, rate, _ in form.scale_priors
    ]
    sds = np.array(list(product(*choices)))
    total = np.linalg.norm(sds, axis=1)
    share = (sds[:, 0] / total) ** 2 if len(choices) == 2 else np.full(len(sds), 0.5)
    return np.column_stack([-ndtri(np.exp(-total)), ndtri(share)])


def values_at(model: str, priors: Priors, x: Floats, y: Floats) -> dict[str, Floats]:
    sigma, share = -log_ndtr(-x), ndtr(y)
    if model == "bym":
        return {"sigma": sigma * np.sqrt(share), "sigma_iid": sigma * np.sqrt(ndtr(-y))}
    low, high = priors.share.bounds
    return dict(zip(HYPERPARAMETERS[model], (sigma, low + (high - low) * share), strict=False))


@jit
def _log_phi(x: float) -> float:
    if x < -30:
        return -0.5 * x * x - math.log(-x * math.sqrt(2 * math.pi)) - 1 / (x * x)
    tail = 0.5 * math.erfc(abs(x) / math.sqrt(2))
    return math.log(tail) if x < 0 else math.log1p(-tail)


@jit
def _log_scale_prior(row: Floats, log_sd: float) -> float:
    value = math.exp(min(row[0] * log_sd, 300.0))
    return row[1] * row[0] * log_sd - row[2] * value - row[3] * value * value


@jit
def _chebyshev(series: Floats, x: float) -> float:
    later = latest = 0.0
    for term in range(len(series) - 1, 0, -1):
        later, latest = series[term] + 2 * x * later - latest, later
    return series[0] + x * later - latest


@jit
def setting_at(form: Form, x: float, y: float) -> Setting:
    sigma = -_log_phi(-x)
    log_sigma = math.log(sigma) if x > -8 else _log_phi(x)
    log_weight, log_rho, log_rest = sigma - 0.5 * x * x - log_sigma, 0.0, -math.inf
    if form.two:
        log_rho, log_rest = _log_phi(y), _log_phi(-y)
        log_weight -= 0.5 * y * y + log_rho + log_rest
    if len(form.scale_priors) == 2:
        log_weight += _log_scale_prior(form.scale_priors[0], log_sigma + 0.5 * log_rho)
        log_weight += _log_scale_prior(form.scale_priors[1], log_sigma + 0.5 * log_rest)
    else:
        log_weight += _log_scale_prior(form.scale_priors[0], log_sigma)
        if form.two:
            a, b, low, high = form.share_prior
            log_weight += a * log_rho + b * log_rest
            log_rho = np.logaddexp(math.log(low), math.log(high - low) + log_rho)
            log_rest = np.logaddexp(math.log(1 - high), math.log(high - low) + log_rest)

    if form.intrinsic:
        log_tau = -2 * max(log_sigma + 0.5 * log_rho, _LEAST_LOG_SD)
        log_weight += 0.5 * (len(form.degree) - form.constraints) * log_tau
        tau, noise = math.exp(log_tau), sigma * sigma * math.exp(log_rest)
        return Setting((form.degree, tau, 0.0, tau, form.scale, True), noise, log_weight)
    log_tau = -2 * max(log_sigma, _LEAST_LOG_SD)
    log_weight += 0.5 * len(form.degree) * log_tau
    if form.two:
        remainder = _chebyshev(form.series, min(1.0, max(-1.0, (log_rho - log_rest) / LOGIT_REACH)))
        log_weight += 0.5 * (remainder + form.constraints * log_rest)
    tau, pull = math.exp(log_tau), math.exp(log_tau + log_rho)
    own, ridge = (pull, math.exp(log_tau + log_rest)) if form.leroux else (tau, 0.0)
    return Setting((form.degree, own, ridge, pull, form.scale, False), 0.0, log_weight)
