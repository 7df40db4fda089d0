"""The Poisson-gamma model of both empirical Bayes methods, in which suppressed counts are interval-censored."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincinv

from ratemap.arrays import Floats
from ratemap.families.likelihood import Likelihood
from ratemap.families.registry import count_family
from ratemap.ingest.observed import Observed

_MAX_ROUNDS = 1000
# A prior this much narrower than its mean is a point for all purposes, and the floor keeps its shape finite.
_MIN_SQUARED_CV = 1e-8


class GammaPrior(NamedTuple):
    """A gamma prior for the areas' relative risks."""

    mean: float
    variance: float

    @property
    def shape_and_rate(self) -> tuple[float, float]:
        """The usual parameters of the gamma distribution."""
        shape = 1 / max(self.variance / self.mean**2, _MIN_SQUARED_CV)
        return shape, shape / self.mean


class FittedPrior(NamedTuple):
    """A prior, and what it implies of each area's count."""

    prior: GammaPrior
    cases: Floats
    """The posterior mean of the count, which for a reported count is the count itself."""
    case_variance: Floats
    """Its posterior variance; 0 for a reported count."""


def _impute(prior: GammaPrior, observed: Observed, likelihood: Likelihood) -> FittedPrior:
    """Return the prior with each count's posterior mean and variance, which impute the suppressed counts."""
    # This is imported here so that reading a config does not load numba.
    from ratemap.smoothers.gamma_censored import count_moments

    cases, variance = observed.low.copy(), np.zeros(len(observed.low))
    suppressed = np.flatnonzero(observed.suppressed)
    cases[suppressed], variance[suppressed] = count_moments(likelihood, suppressed, *prior.shape_and_rate)
    return FittedPrior(prior, cases, variance)


def _next_squared_cv(cases: Floats, variance: Floats, means: Floats, squared_cv: float, suppressed: float) -> float:
    """Update the prior's squared coefficient of variation, when a fraction `suppressed` of non-zero counts are ranges.

    Ranges say little of the variance, and a wild one would inflate every suppressed count. So as that fraction grows,
    Marshall's equation, which a case in a tiny area can sway, gives way to the negative binomial's; and the coefficient
    takes the half-normal prior with sd 1 that the Bayesian models give to sigma.
    """
    shrinkage = 1 / (1 + squared_cv * means)
    weights = means ** (suppressed - 1) * shrinkage ** (2 * suppressed)
    excess = (cases - means) ** 2 + variance - suppressed * cases - (1 - suppressed) * means
    # The log prior's slope is -1/2, which moves the estimate by half its sampling variance.
    sampling_variance = 2 * ((weights * means / shrinkage) ** 2).sum() / (weights @ means**2) ** 2
    return float(weights @ excess / (weights @ means**2) - suppressed * sampling_variance / 2)


def fit_prior(observed: Observed, expected: Floats) -> FittedPrior:
    """Fit the prior by Marshall's (1991) method of moments.

    A suppressed count enters through its moments under the prior, so the two are found by turns.
    """
    used = observed.informative
    weights = expected[used]
    if not observed.suppressed.any():
        cases = observed.low[used]
        mean = cases.sum() / weights.sum()
        scatter = ((cases - mean * weights) ** 2 / weights).sum() / weights.sum()
        prior = GammaPrior(mean, max(scatter - mean / weights.mean(), 0.0))
        return FittedPrior(prior, observed.low, np.zeros(len(expected)))
    likelihood = count_family(expected, None).likelihood(observed)
    fraction = observed.suppressed.sum() / (observed.high > 0).sum()
    prior = GammaPrior((observed.low[used].sum() + 0.5) / weights.sum(), 0.0)
    for _ in range(_MAX_ROUNDS):
        previous, cases, variance = _impute(prior, observed, likelihood)
        mean = cases[used].sum() / weights.sum()
        squared_cv = prior.variance / prior.mean**2
        squared_cv = _next_squared_cv(cases[used], variance[used], mean * weights, squared_cv, fraction)
        prior = GammaPrior(mean, max(squared_cv, 0.0) * mean**2)
        if np.allclose(prior, previous, rtol=1e-7, atol=0):
            break
    return _impute(prior, observed, likelihood)


class ImputedCounts(NamedTuple):
    """Each area's imputed count, for a method that cannot take ranges. Both errors are 0 for a reported count."""

    cases: Floats
    """The mean of the count, given its cells and the fitted prior."""
    variance: Floats
    """Its variance."""
    shared_error: Floats
    """How far that mean moves for one standard error in the prior. All areas move together."""


def impute_counts(observed: Observed, expected: Floats) -> ImputedCounts:
    """Impute each suppressed Poisson count by its posterior mean under an empirical Bayes gamma prior."""
    if not observed.suppressed.any():
        return ImputedCounts(observed.low, np.zeros(len(expected)), np.zeros(len(expected)))
    prior, cases, variance = fit_prior(observed, expected)
    used = observed.informative
    means = prior.mean * expected[used]
    # The information is that of negative binomial counts, less what the ranges hide (Louis 1982).
    shrinkage = 1 / (1 + prior.variance / prior.mean**2 * means)
    se_of_log_mean = max(float((means * shrinkage - variance[used] * shrinkage**2).sum()), 1.0) ** -0.5
    scores = ((cases[used] - means) ** 2 + variance[used] - cases[used]) * shrinkage**2 / 2
    se_of_squared_cv = max(float(scores @ scores), 1.0) ** -0.5
    higher = GammaPrior(prior.mean * np.exp(se_of_log_mean), prior.variance * np.exp(2 * se_of_log_mean))
    wider = GammaPrior(prior.mean, prior.variance + se_of_squared_cv * prior.mean**2)
    likelihood = count_family(expected, None).likelihood(observed)
    moves = [np.nan_to_num(_impute(other, observed, likelihood).cases - cases) for other in (higher, wider)]
    return ImputedCounts(cases, variance, np.hypot(*moves))


def posterior_mean(prior: GammaPrior, cases: Floats, expected: Floats) -> Floats:
    """Return each area's posterior mean risk. An area whose count is NaN gets the prior's mean."""
    if prior.variance == 0:
        return np.full(len(cases), prior.mean)
    shape, rate = prior.mean**2 / prior.variance, prior.mean / prior.variance
    return np.where(np.isnan(cases), prior.mean, (shape + cases) / (rate + expected))


def posterior_tails(prior: GammaPrior, observed: Observed, expected: Floats, threshold: float) -> Floats:
    """Return three rows: each risk's 95% credible limits, and its probability of exceeding the threshold."""
    shape, rate = prior.shape_and_rate
    shapes, rates = shape + np.nan_to_num(observed.low), rate + np.where(observed.informative, expected, 0)
    limits = gammaincinv(shapes, np.array([[0.025], [0.975]])) / rates
    tails = np.vstack([limits, 1 - gammainc(shapes, rates * threshold)])
    if len(suppressed := np.flatnonzero(observed.suppressed)):
        from ratemap.smoothers.gamma_censored import risk_tails

        likelihood = count_family(expected, None).likelihood(observed)
        tails[:, suppressed] = risk_tails(likelihood, suppressed, shape, rate, threshold)
    return tails
