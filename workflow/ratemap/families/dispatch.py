"""Any family's likelihood, for compiled code. With it, the engines know no family but for where to search."""

import math

import numpy as np

from ratemap._jit import jit_calling, jit_inline
from ratemap.arrays import Floats
from ratemap.families.binomial_likelihood import CELLS, TRIALS, fitted_cases, of_trials
from ratemap.families.likelihood import BINOMIAL, GAUSSIAN, POISSON, Likelihood, partly_hidden
from ratemap.ingest.censoring import within

FARTHEST_LOG_ODDS = 40.0
_BISECTIONS = 50


@jit_inline
def terms_of(counts: Likelihood, i: int) -> Floats:
    return counts.terms[counts.starts[i] : counts.starts[i + 1]]


@jit_inline
def evaluate(
    family: int, low: float, high: float, terms: Floats, t: float, exp_t: float
) -> tuple[float, float, float, float]:
    """The log likelihood plus `left_out`, its slope in t, minus its second derivative, and the fitted count."""
    if family == BINOMIAL:
        return of_trials(terms, t, exp_t)
    if family == GAUSSIAN:
        return terms[2] - 0.5 * terms[1] * (terms[0] - t) ** 2, terms[1] * (terms[0] - t), terms[1], t
    if low == high:
        return low * t - exp_t, low - exp_t, exp_t, exp_t
    value, slope, bend = partly_hidden(terms, t, exp_t)
    return value, slope, bend, exp_t


@jit_inline
def left_out(family: int, low: float, high: float) -> float:
    """The constant that would cost a shown Poisson count its speed."""
    return math.lgamma(low + 1) if family == POISSON and low == high else 0.0


@jit_inline
def risk_at(counts: Likelihood, i: int, effect: float) -> float:
    if counts.family == GAUSSIAN:
        return effect
    if counts.family == POISSON:
        return math.exp(min(effect, 700.0))
    return fitted_cases(terms_of(counts, i), math.exp(min(effect + counts.offset[i], 300.0))) / counts.expected[i]


KERNELS = (within, partly_hidden, of_trials, evaluate)
calling_evaluate = jit_calling(*KERNELS)
"""The decorator for a kernel that calls those above."""


@calling_evaluate
def risks_at(counts: Likelihood, effects: Floats) -> Floats:
    """For rows of effects."""
    risks = np.empty(effects.shape)
    for row, i in np.ndindex(effects.shape):
        risks[row, i] = risk_at(counts, i, effects[row, i])
    return risks


@calling_evaluate
def effects_at(counts: Likelihood, risks: Floats) -> Floats:
    """The inverse of `risks_at`. A share that cannot be is given odds that never are."""
    effects = risks.copy()
    for row, i in np.ndindex(risks.shape):
        if counts.family == POISSON:
            effects[row, i] = math.log(risks[row, i])
        elif counts.family == BINOMIAL and risks[row, i] >= 0:
            terms, cases = terms_of(counts, i), risks[row, i] * counts.expected[i]
            under, over = -FARTHEST_LOG_ODDS, FARTHEST_LOG_ODDS
            if terms[CELLS] == 1 and 0 < cases < terms[TRIALS]:
                under = over = math.log(cases / (terms[TRIALS] - cases))
            for _ in range(_BISECTIONS if under < over else 0):
                middle = 0.5 * (under + over)
                under, over = (middle, over) if fitted_cases(terms, math.exp(middle)) < cases else (under, middle)
            effects[row, i] = under - counts.offset[i]
    return effects
