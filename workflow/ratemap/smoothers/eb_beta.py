"""Empirical Bayes for proportions, with a beta prior that is fitted by moments (Kleinman 1973).

Each area's prior is centred on its expected proportion. Given its total, its posterior is a beta distribution. Where
cells are suppressed, it is a mixture of those over the totals that are possible.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaincinv, betaln

from ratemap.arrays import Floats, Ints, sums_by
from ratemap.families.binomial import PossibleTotals, denominators, possible_totals
from ratemap.inference.parameter import Parameter
from ratemap.ingest.censoring import MAX_PROPORTION
from ratemap.ingest.observed import Observed
from ratemap.smoothers.eb import NO_VARIATION, EmpiricalBayes
from ratemap.smoothers.interface import Design, Fit, Method, Probabilistic

_MAX_ROUNDS = 500
_BISECTIONS = 45
# A prior with no variance gives every area the study's proportion, which is no evidence about any of them.
_NO_EVIDENCE = 0.5
_MIN_CORRELATION, _MAX_CORRELATION = 1e-9, 0.95


class BetaPrior(NamedTuple):
    """A beta prior for each area's proportion. Its fields are common to all areas, or have a value for each."""

    mean: float | Floats
    """The mean as a risk: a multiple of the area's expected proportion."""
    correlation: float | Floats
    """The correlation of two trials in one area. A proportion with mean p has this times p (1 - p) as its variance."""


def _first_rows(area: Ints) -> Ints:
    """Return the position of each area's first row, in a sorted array of area numbers."""
    return np.flatnonzero(np.diff(area, prepend=-1))


class BetaMixture(NamedTuple):
    """The areas' posteriors, with one beta(a, b) component for each area and possible total."""

    area: Ints
    cases: Floats
    probability: Floats
    a: Floats
    b: Floats

    def mean_of(self, values: Floats) -> Floats:
        """Return each area's posterior mean of values that are given for each component."""
        return sums_by(self.area, self.probability * values)

    def cdf(self, proportions: Floats) -> Floats:
        """Return the probability that each area's proportion is below the one given for it."""
        return self.mean_of(betainc(self.a, self.b, np.clip(proportions, 0, 1)[self.area]))

    def quantile(self, level: float) -> Floats:
        """Return a quantile of each area's proportion, by bisection between those of its components."""
        quantiles = betaincinv(self.a, self.b, level)
        firsts = _first_rows(self.area)
        under, over = np.minimum.reduceat(quantiles, firsts), np.maximum.reduceat(quantiles, firsts)
        for _ in range(_BISECTIONS if (under < over).any() else 0):
            middle = (under + over) / 2
            is_under = self.cdf(middle) < level
            under, over = np.where(is_under, middle, under), np.where(is_under, over, middle)
        return under


class BetaBayes(Probabilistic[Method]):
    """The variant of `eb` for binomial counts."""

    title = EmpiricalBayes.title
    takes_ranges = True

    def __init__(self, options: Method, design: Design) -> None:
        """Store each area's denominator and expected proportion."""
        super().__init__(options, design)
        self._trials = denominators(design.family.blank_likelihood)
        self._expected_proportions = design.family.blank_likelihood.expected / self._trials

    def _prior_proportions(self, prior: BetaPrior) -> Floats:
        """Return each area's prior mean proportion, clipped to lie strictly between 0 and 1."""
        return np.clip(prior.mean * self._expected_proportions, 1e-12, MAX_PROPORTION)

    def _posterior(self, prior: BetaPrior, totals: PossibleTotals, observed: Observed) -> BetaMixture:
        """Return each area's posterior for its proportion: a mixture of betas over its possible totals."""
        area, cases, log_weights = totals
        means = self._prior_proportions(prior)
        trials = self._trials * observed.informative
        prior_trials = 1 / np.clip(prior.correlation, _MIN_CORRELATION, _MAX_CORRELATION) - 1
        a = (prior_trials * means)[area] + cases
        b = (prior_trials * (1 - means))[area] + np.maximum(trials[area] - cases, 0)
        log_weights = log_weights + betaln(a, b)
        weights = np.exp(log_weights - np.maximum.reduceat(log_weights, _first_rows(area))[area])
        return BetaMixture(area, cases, weights / sums_by(area, weights)[area], a, b)

    def _pearson_excess(self, prior: BetaPrior, posterior: BetaMixture) -> Floats:
        """Return each area's term of Pearson's statistic, less its mean of 1 under binomial variation."""
        means = self._prior_proportions(prior)
        squares = posterior.mean_of((posterior.cases - (self._trials * means)[posterior.area]) ** 2)
        return squares / (self._trials * means * (1 - means)) - 1

    def _excess_per_correlation(self, observed: Observed) -> float:
        """Return the expected excess of Pearson's statistic at a correlation of 1: the sum of n - 1, at least 1."""
        return max(float((self._trials - 1)[observed.informative].sum()), 1.0)

    def _fit_prior(self, observed: Observed) -> tuple[BetaPrior, BetaMixture]:
        """Fit the beta prior by moments, and return it with the posterior, iterating if counts are suppressed."""
        used = observed.informative
        totals = possible_totals(self.design.family.likelihood(observed))
        expected = self.design.size[used].sum()
        prior = BetaPrior(observed.low[used].sum() / expected, 0.0)
        for _ in range(_MAX_ROUNDS):
            previous = prior
            posterior = self._posterior(prior, totals, observed)
            prior = prior._replace(mean=posterior.mean_of(totals.cases)[used].sum() / expected)
            correlation = self._pearson_excess(prior, posterior)[used].sum() / self._excess_per_correlation(observed)
            prior = prior._replace(correlation=min(max(correlation, 0.0), _MAX_CORRELATION))
            if not observed.suppressed.any() or np.allclose(np.array(prior), np.array(previous), rtol=1e-6, atol=0):
                break
        return prior, self._posterior(prior, totals, observed)

    def _risks(self, posterior: BetaMixture) -> Floats:
        """Return each area's posterior mean proportion divided by its expected proportion."""
        return posterior.mean_of(posterior.a / (posterior.a + posterior.b)) / self._expected_proportions

    def _tails(self, posterior: BetaMixture, thresholds: float | Floats) -> Floats:
        """Return each area's posterior probability of a risk above its threshold."""
        return 1 - posterior.cdf(thresholds * self._expected_proportions)

    def _smooth(self, data: Floats, out: Floats) -> None:
        """Fit a beta prior to each row of `data`, and fill `out` with the posterior mean risks."""
        for counts, risks in zip(data, out, strict=True):
            prior, posterior = self._fit_prior(self.design.observe(counts))
            risks[:] = self._risks(posterior) if prior.correlation else prior.mean

    def fit(self, observed: Observed, threshold: float, threads: int = 1) -> Fit:
        """Return the posterior means and credible intervals under the fitted beta prior, as risks."""
        prior, posterior = self._fit_prior(observed)
        overall = prior.mean * np.average(self._expected_proportions, weights=self._trials * observed.informative)
        sd = prior.mean * np.sqrt(prior.correlation * (1 - overall) / overall)
        parameters = [Parameter("prior_mean", float(prior.mean)), Parameter("prior_sd", float(sd))]
        if not prior.correlation:
            return Fit(np.full(len(self._trials), prior.mean), parameters=parameters, warning=NO_VARIATION)
        lower, upper = (posterior.quantile(level) / self._expected_proportions for level in (0.025, 0.975))
        return Fit(self._risks(posterior), lower, upper, self._tails(posterior, threshold), parameters)

    def exceedance(self, observed: Observed, thresholds: Sequence[float]) -> Floats:
        """Return the posterior probabilities of risks above the thresholds, as thresholds x areas."""
        prior, posterior = self._fit_prior(observed)
        tails = np.array([self._tails(posterior, threshold) for threshold in thresholds])
        return np.where(prior.correlation, tails, _NO_EVIDENCE)

    def exceedance_if(self, observed: Observed) -> Callable[[Observed, Floats], Floats]:
        """Fit one map, and return a function for each area's exceedance probability if its count changed.

        The function takes other data and a threshold for each area. It gives each area's posterior probability of a
        risk above its threshold if only that area's count were replaced, with the moment estimates of the beta prior
        updated for that count.
        """
        prior, posterior = self._fit_prior(observed)
        used = observed.informative
        cases = posterior.mean_of(posterior.cases)
        pearson = self._pearson_excess(prior, posterior) + 1
        pearson_elsewhere = pearson[used].sum() - pearson

        def probabilities(others: Observed, thresholds: Floats) -> Floats:
            """Return each area's exceedance probability if its count alone were that in `others`."""
            totals = possible_totals(self.design.family.likelihood(others))
            updated = self._posterior(prior, totals, others)
            extra_cases = updated.mean_of(totals.cases) - cases
            moved = prior._replace(mean=prior.mean + extra_cases / self.design.size[used].sum())
            before, after = self._prior_proportions(prior), self._prior_proportions(moved)
            statistic = pearson_elsewhere * before * (1 - before) / (after * (1 - after))
            statistic += self._pearson_excess(moved, updated) + 1
            moved = moved._replace(correlation=(statistic - used.sum()) / self._excess_per_correlation(observed))
            tails = self._tails(self._posterior(moved, totals, others), thresholds)
            return np.where(moved.correlation > 0, tails, _NO_EVIDENCE)

        return probabilities
