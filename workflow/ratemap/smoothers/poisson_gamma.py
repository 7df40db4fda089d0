"""The Poisson-gamma model that both empirical Bayes methods use, with suppressed counts as censored."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincinv

from ratemap.arrays import Floats
from ratemap.ingest.observed import Observed

if TYPE_CHECKING:
    from ratemap.families.likelihood import Likelihood

_MOST_ROUNDS = 1000
# A prior this much narrower than its mean is a point, for all purposes; the floor keeps its shape finite.
_LEAST_SQUARED_CV = 1e-8


class Prior(NamedTuple):
    mean: float
    variance: float

    @property
    def shape_and_rate(self) -> tuple[float, float]:
        shape = 1 / max(self.variance / self.mean**2, _LEAST_SQUARED_CV)
        return shape, shape / self.mean


def _filled(prior: Prior, observed: Observed, counts: "Likelihood") -> tuple[Floats, Floats]:
    # Imported here so that reading a config does not load numba.
    from ratemap.smoothers.gamma_hidden import count_moments

    cases, spread, hidden = observed.low.copy(), np.zeros(len(observed.low)), np.flatnonzero(observed.suppressed)
    cases[hidden], spread[hidden] = count_moments(counts, hidden, *prior.shape_and_rate)
    return cases, spread


def _variance_when_hidden(cases: Floats, spread: Floats, means: Floats, squared_cv: float, hidden: float) -> float:
    """The squared coefficient of variation, where the share `hidden` of the counts above 0 are ranges.

    Ranges say little of the variance, and a wild one would inflate every hidden count. So as that share grows,
    Marshall's equation, which a case in a tiny area can sway, gives way to the negative binomial's; and the coefficient
    takes the half-normal prior with sd 1 that the Bayesian models give to sigma.
    """
    trust = 1 / (1 + squared_cv * means)
    weights = means ** (hidden - 1) * trust ** (2 * hidden)
    excess = (cases - means) ** 2 + spread - hidden * cases - (1 - hidden) * means
    # The log prior's slope is -1/2, which moves the estimate by half its variance.
    variance = 2 * ((weights * means / trust) ** 2).sum() / (weights @ means**2) ** 2
    return float(weights @ excess / (weights @ means**2) - hidden * variance / 2)


def fit_prior(observed: Observed, expected: Floats) -> tuple[Prior, Floats, Floats]:
    """Marshall's (1991) moment estimates, and the mean and variance of each area's count (0 for a shown one).

    A suppressed count enters through its moments under the prior, so the two are found by turns.
    """
    used, weights = observed.informative, expected[observed.informative]
    if not observed.suppressed.any():
        cases = observed.low[used]
        mean = cases.sum() / weights.sum()
        scatter = ((cases - mean * weights) ** 2 / weights).sum() / weights.sum()
        return Prior(mean, max(scatter - mean / weights.mean(), 0.0)), observed.low, np.zeros(len(expected))
    counts, hidden = observed.likelihood(expected), observed.suppressed.sum() / (observed.high > 0).sum()
    prior = Prior((observed.low[used].sum() + 0.5) / weights.sum(), 0.0)
    for _ in range(_MOST_ROUNDS):
        cases, spread = _filled(prior, observed, counts)
        mean = cases[used].sum() / weights.sum()
        found = _variance_when_hidden(cases[used], spread[used], mean * weights, prior.variance / prior.mean**2, hidden)
        last, prior = prior, Prior(mean, max(found, 0.0) * mean**2)
        if np.allclose(prior, last, rtol=1e-7, atol=0):
            break
    return prior, *_filled(prior, observed, counts)


class FilledIn(NamedTuple):
    """Numbers for a method that cannot take ranges. All are by area, and the errors are 0 for a shown count."""

    cases: Floats
    """The mean of the count, given its cells and the fitted prior."""
    doubt: Floats
    """Its variance."""
    shared: Floats
    """How far it moves for one standard error in the prior. All areas move together."""


def fill_in(observed: Observed, expected: Floats) -> FilledIn:
    if not observed.suppressed.any():
        return FilledIn(observed.low, np.zeros(len(expected)), np.zeros(len(expected)))
    (prior, cases, doubt), used = fit_prior(observed, expected), observed.informative
    means, squared_cv = prior.mean * expected[used], prior.variance / prior.mean**2
    # The information is that of negative binomial counts, less what the ranges hide (Louis 1982).
    trust = 1 / (1 + squared_cv * means)
    se_of_level = max(float((means * trust - doubt[used] * trust**2).sum()), 1.0) ** -0.5
    scores = ((cases[used] - means) ** 2 + doubt[used] - cases[used]) * trust**2 / 2
    se_of_spread = max(float(scores @ scores), 1.0) ** -0.5
    higher = Prior(prior.mean * np.exp(se_of_level), prior.variance * np.exp(2 * se_of_level))
    wider = Prior(prior.mean, prior.variance + se_of_spread * prior.mean**2)
    counts = observed.likelihood(expected)
    moves = [np.nan_to_num(_filled(other, observed, counts)[0] - cases) for other in (higher, wider)]
    return FilledIn(cases, doubt, np.hypot(*moves))


def posterior_mean(prior: Prior, cases: Floats, expected: Floats) -> Floats:
    """An area without a count gets the prior's mean."""
    if prior.variance == 0:
        return np.full(len(cases), prior.mean)
    shape, rate = prior.mean**2 / prior.variance, prior.mean / prior.variance
    return np.where(np.isnan(cases), prior.mean, (shape + cases) / (rate + expected))


def posterior_tails(
    prior: Prior, observed: Observed, expected: Floats, threshold: float
) -> tuple[Floats, Floats, Floats]:
    """The 95% limits of each risk, and its probability of exceeding the threshold."""
    shape, rate = prior.shape_and_rate
    shapes, rates = shape + np.nan_to_num(observed.low), rate + np.where(observed.informative, expected, 0)
    levels = np.array([[0.025], [0.975]])
    limits, p_exceed = gammaincinv(shapes, levels) / rates, 1 - gammainc(shapes, rates * threshold)
    if len(hidden := np.flatnonzero(observed.suppressed)):
        from ratemap.smoothers.gamma_hidden import risk_tails

        found = risk_tails(observed.likelihood(expected), hidden, shape, rate, threshold)
        limits[:, hidden], p_exceed[hidden] = found[:2], found[2]
    return limits[0], limits[1], p_exceed
