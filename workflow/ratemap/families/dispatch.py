"""Evaluate the likelihood of any registered family, so that the engines need not know which they are fitting.

The compiled functions here are assembled from each family's `Kernels`. Every family's file is then among the sources
that key numba's cache, so adding, removing or editing a family recompiles the kernels that call them.
"""

import math
from typing import Any

import numpy as np
from scipy.special import gammaln

from ratemap._jit import jit, jit_inline
from ratemap.arrays import Floats
from ratemap.families import FAMILIES
from ratemap.families.likelihood import Likelihood
from ratemap.families.registry import family_class

_BY_CODE = [family_class(name) for name in sorted(FAMILIES)]
_POISSON = family_class("poisson").code()
for _family in _BY_CODE:
    if _family.kernels.log_likelihood.__module__ != _family.__module__:
        raise TypeError(f"{_family.__module__} must define its own log likelihood, or cached kernels would ignore it")

MAX_FALL = np.array([family.kernels.max_fall for family in _BY_CODE])
"""Each family's `Kernels.max_fall`, indexed by `Likelihood.family`."""
HAS_LOG_LINK = np.array([family.kernels.log_link for family in _BY_CODE])
"""Each family's `Kernels.log_link`, indexed by `Likelihood.family`."""
HAS_CLOSED_FORM = np.array([family.kernels.closed_form is not None for family in _BY_CODE])
"""Whether each family has a `Kernels.closed_form`, indexed by `Likelihood.family`."""


def _switch(kernels: dict[int, Any]) -> Any:
    """Return a kernel that takes a family's code, and passes its other arguments to that family's kernel."""
    (code, kernel), *others = kernels.items()
    otherwise = _switch(dict(others)) if others else None

    def last(family: int, low: float, high: float, terms: Floats, first: float, second: float) -> Any:
        """Call the only remaining family's kernel, whatever the code."""
        return kernel(low, high, terms, first, second)

    def choose(family: int, low: float, high: float, terms: Floats, first: float, second: float) -> Any:
        """Call this family's kernel if the code is its own, and otherwise try the other families."""
        if family == code:
            return kernel(low, high, terms, first, second)
        return otherwise(family, low, high, terms, first, second)  # type: ignore[misc]

    return jit_inline(choose if others else last)


def _for_any_family(field: str) -> Any:
    """Return a compiled function that takes a family's code and calls that family's kernel named `field`."""
    kernels = {family.code(): getattr(family.kernels, field) for family in map(family_class, FAMILIES)}
    return _switch({code: kernel for code, kernel in kernels.items() if kernel is not None})


evaluate = _for_any_family("log_likelihood")
"""Take (family, low, high, terms, t, exp(t)) and return an `Evaluation`, whose value lacks the `omitted_constant`."""
edge_curvature = _for_any_family("edge_curvature")
"""Take a family's code and the arguments of its `Kernels.edge_curvature`, and return what that returns."""
closed_form = _for_any_family("closed_form")
"""Take a family's code and the arguments of its `Kernels.closed_form`, and return what that returns."""


@jit_inline
def terms_of(likelihood: Likelihood, i: int) -> Floats:
    """Return area i's slice of the flat array of family-specific constants in the likelihood."""
    return likelihood.terms[likelihood.starts[i] : likelihood.starts[i + 1]]


@jit_inline
def is_poisson_count(family: int, low: float, high: float) -> bool:
    """Return whether a datum is a reported Poisson count. That is the commonest case, and has faster paths."""
    return family == _POISSON and low == high


@jit_inline
def omitted_constant(family: int, low: float, high: float) -> float:
    """Return what must be subtracted from the value of `evaluate` to give the full log likelihood.

    That is log(y!) for a reported Poisson count y, where it would take longer than all the rest, and otherwise 0.
    """
    return math.lgamma(low + 1) if is_poisson_count(family, low, high) else 0.0


@jit
def _fitted_value(family: int, terms: Floats, t: float) -> float:
    """Return an area's fitted value, such as its mean count, at the linear predictor `t`."""
    return evaluate(family, 0.0, 0.0, terms, t, math.exp(t))[3]


@jit_inline
def risk_at(likelihood: Likelihood, i: int, effect: float) -> float:
    """Return the risk of area i at this effect, whether or not the area has data."""
    if HAS_LOG_LINK[likelihood.family]:
        return math.exp(min(effect, 700.0))
    t = min(effect + likelihood.offset[i], 300.0)
    return _fitted_value(likelihood.family, terms_of(likelihood, i), t) / likelihood.expected[i]


@jit_inline
def _at_effect(likelihood: Likelihood, i: int, effect: float) -> tuple[float, float, float]:
    """Return area i's log likelihood without its omitted constant, its score, and minus its second derivative."""
    low, high = likelihood.low[i], likelihood.high[i]
    t = effect + likelihood.offset[i]
    exp_t = math.exp(min(t, 600.0))
    # The commonest case takes no slice of the terms, which would double its cost.
    if is_poisson_count(likelihood.family, low, high):
        return low * t - exp_t, low - exp_t, exp_t
    return evaluate(likelihood.family, low, high, terms_of(likelihood, i), t, exp_t)[:3]


@jit
def log_likelihoods(likelihood: Likelihood, effects: Floats) -> Floats:
    """Return each area's full log likelihood for each row of effects. It is 0 for an area without data."""
    values = np.zeros(effects.shape)
    for i, low in enumerate(likelihood.low):
        if low >= 0:
            constant = omitted_constant(likelihood.family, low, likelihood.high[i])
            for row in range(len(values)):
                values[row, i] = _at_effect(likelihood, i, effects[row, i])[0] - constant
    return values


@jit
def total_and_gradient(likelihood: Likelihood, effects: Floats) -> tuple[float, Floats]:
    """Return the log likelihood of all areas, up to a constant, and its gradient in their effects."""
    total = 0.0
    gradient = np.zeros(len(effects))
    for i, effect in enumerate(effects):
        if likelihood.low[i] >= 0:
            value, gradient[i], _ = _at_effect(likelihood, i, effect)
            total += value
    return total, gradient


@jit
def quadratic_expansion(likelihood: Likelihood, effects: Floats) -> Floats:
    """Return the rows w and h of the second-order expansion h e - w e^2 / 2 of each log likelihood at these effects.

    With these Gaussian sites in place of the likelihood, one linear solve is a Newton step. Both are 0 without data.
    """
    sites = np.zeros((2, len(effects)))
    for i, effect in enumerate(effects):
        if likelihood.low[i] >= 0:
            _, score, neg_hessian = _at_effect(likelihood, i, effect)
            sites[0, i] = neg_hessian
            sites[1, i] = score + neg_hessian * effect
    return sites


def omitted_constants(likelihood: Likelihood) -> Floats:
    """Return the constant that each area's log likelihood omits: log(y!) for a reported Poisson count, else 0."""
    is_omitted = (likelihood.family == _POISSON) & (likelihood.low == likelihood.high)
    return np.where(is_omitted, gammaln(likelihood.low + 1), 0)


def risks_at(likelihood: Likelihood, effects: Floats) -> Floats:
    """Return the risks at these effects, whose last axis runs over the likelihood's areas."""
    return _BY_CODE[likelihood.family].risks_at(likelihood, effects)


def effects_at(likelihood: Likelihood, risks: Floats) -> Floats:
    """Return the effects that give these risks, whose last axis runs over the likelihood's areas."""
    return _BY_CODE[likelihood.family].effects_at(likelihood, risks)


def known_cases(likelihood: Likelihood) -> float:
    """Return how many cases surely inform the overall risk. It is infinite if the data are not counts."""
    return _BY_CODE[likelihood.family].known_cases(likelihood)
