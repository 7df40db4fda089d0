"""Empirical Bayes for shares: a beta prior, fitted by moments (Kleinman 1973).

Each area's prior is centred on its expected share. Given its total, its posterior is a beta; where cells are hidden, it
is a mixture of those over the totals that are possible.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaincinv, betaln

from ratemap.arrays import Floats, sums_by
from ratemap.families.binomial_likelihood import TRIALS, Ragged, possible_totals
from ratemap.inference.parameter import Parameter
from ratemap.ingest.censoring import MOST_SHARE
from ratemap.ingest.observed import Observed
from ratemap.smoothers.eb import NO_VARIATION, EmpiricalBayes
from ratemap.smoothers.interface import Fit, Method, Probabilistic

_MOST_ROUNDS, _BISECTIONS = 500, 45
# A prior with no variance gives every area the study's share, which says nothing of any.
_NO_EVIDENCE = 0.5
_LEAST_CORRELATION, _MOST_CORRELATION = 1e-9, 0.95


class BetaPrior(NamedTuple):
    mean: float | Floats
    """As a risk."""
    correlation: float | Floats
    """Between two trials of one area. The share's variance is this times mean share x (1 - mean share)."""


class Mixture(NamedTuple):
    """A row for each area and total."""

    totals: Ragged
    """With their probabilities as weights."""
    a: Floats
    b: Floats

    def mean_of(self, values: Floats) -> Floats:
        return sums_by(self.totals.area, self.totals.weight * values)

    def below(self, shares: Floats) -> Floats:
        return self.mean_of(betainc(self.a, self.b, np.clip(shares, 0, 1)[self.totals.area]))

    def quantile(self, level: float) -> Floats:
        own, firsts = betaincinv(self.a, self.b, level), np.flatnonzero(np.diff(self.totals.area, prepend=-1))
        under, over = np.minimum.reduceat(own, firsts), np.maximum.reduceat(own, firsts)
        for _ in range(_BISECTIONS if (under < over).any() else 0):
            middle = (under + over) / 2
            is_under = self.below(middle) < level
            under, over = np.where(is_under, middle, under), np.where(is_under, over, middle)
        return under


class BetaBayes(Probabilistic[Method]):
    title, data, censors = EmpiricalBayes.title, ("binomial",), True

    @cached_property
    def _trials_and_shares(self) -> tuple[Floats, Floats]:
        counts = self.design.family.observed(np.zeros(len(self.design.size))).likelihood(self.design.size)
        trials = counts.terms[counts.starts[:-1] + TRIALS]
        return trials, counts.expected / trials

    def _totals(self, observed: Observed) -> Ragged:
        """An area without a count has one row, with no cases."""
        totals, blank = possible_totals(observed.likelihood(self.design.size)), np.flatnonzero(~observed.informative)
        order = np.argsort(np.concatenate([totals.area, blank]), kind="stable")
        more = blank, np.zeros(len(blank)), np.zeros(len(blank))
        return Ragged._make(np.concatenate(parts)[order] for parts in zip(totals, more, strict=True))

    def _means(self, prior: BetaPrior) -> Floats:
        return np.clip(prior.mean * self._trials_and_shares[1], 1e-12, MOST_SHARE)

    def _posterior(self, prior: BetaPrior, totals: Ragged, observed: Observed) -> Mixture:
        means, trials = self._means(prior), self._trials_and_shares[0] * observed.informative
        weight = 1 / np.clip(prior.correlation, _LEAST_CORRELATION, _MOST_CORRELATION) - 1
        a = (weight * means)[totals.area] + totals.amount
        b = (weight * (1 - means))[totals.area] + np.maximum(trials[totals.area] - totals.amount, 0)
        logs, firsts = totals.weight + betaln(a, b), np.flatnonzero(np.diff(totals.area, prepend=-1))
        chances = np.exp(logs - np.maximum.reduceat(logs, firsts)[totals.area])
        return Mixture(totals._replace(weight=chances / sums_by(totals.area, chances)[totals.area]), a, b)

    def _excesses(self, prior: BetaPrior, mixture: Mixture) -> Floats:
        """Each area's part of Pearson's statistic, less what chance would give."""
        means, trials = self._means(prior), self._trials_and_shares[0]
        squares = mixture.mean_of((mixture.totals.amount - (trials * means)[mixture.totals.area]) ** 2)
        return squares / (trials * means * (1 - means)) - 1

    def _room(self, observed: Observed) -> float:
        return max(float((self._trials_and_shares[0] - 1)[observed.informative].sum()), 1.0)

    def _fit_prior(self, observed: Observed) -> tuple[BetaPrior, Mixture]:
        """A hidden count enters through its moments under the prior, so the two are found by turns."""
        used, totals = observed.informative, self._totals(observed)
        expected = self.design.size[used].sum()
        prior = BetaPrior(observed.low[used].sum() / expected, 0.0)
        for _ in range(_MOST_ROUNDS):
            last, mixture = prior, self._posterior(prior, totals, observed)
            prior = prior._replace(mean=mixture.mean_of(totals.amount)[used].sum() / expected)
            correlation = self._excesses(prior, mixture)[used].sum() / self._room(observed)
            prior = prior._replace(correlation=min(max(correlation, 0.0), _MOST_CORRELATION))
            if not observed.suppressed.any() or np.allclose(np.array(prior), np.array(last), rtol=1e-6, atol=0):
                break
        return prior, self._posterior(prior, totals, observed)

    def _risks(self, mixture: Mixture) -> Floats:
        return mixture.mean_of(mixture.a / (mixture.a + mixture.b)) / self._trials_and_shares[1]

    def _smooth(self, data: Floats, out: Floats) -> None:
        for counts, risks in zip(data, out, strict=True):
            prior, mixture = self._fit_prior(self.design.observe(counts))
            risks[:] = self._risks(mixture) if prior.correlation else prior.mean

    def fit(self, observed: Observed, threshold: float, threads: int = 1) -> Fit:
        (prior, mixture), (trials, shares) = self._fit_prior(observed), self._trials_and_shares
        usual = prior.mean * np.average(shares, weights=trials * observed.informative)
        sd = prior.mean * np.sqrt(prior.correlation * (1 - usual) / usual)
        parameters = [Parameter("prior_mean", float(prior.mean)), Parameter("prior_sd", float(sd))]
        if not prior.correlation:
            return Fit(np.full(len(shares), prior.mean), parameters=parameters, warning=NO_VARIATION)
        lower, upper = (mixture.quantile(level) / shares for level in (0.025, 0.975))
        return Fit(self._risks(mixture), lower, upper, 1 - mixture.below(threshold * shares), parameters)

    def exceedance(self, observed: Observed, thresholds: Sequence[float]) -> Floats:
        prior, mixture = self._fit_prior(observed)
        chances = np.array([1 - mixture.below(one * self._trials_and_shares[1]) for one in thresholds])
        return np.where(prior.correlation, chances, _NO_EVIDENCE)

    def exceedance_if(self, observed: Observed) -> Callable[[Observed, Floats], Floats]:
        """Each area has its own prior, moved as the moments would be by the change in its count."""
        (prior, mixture), used, shares = self._fit_prior(observed), observed.informative, self._trials_and_shares[1]
        cases, excesses = mixture.mean_of(mixture.totals.amount), self._excesses(prior, mixture)
        others_squares, areas = (excesses + 1)[used].sum() - excesses - 1, used.sum()

        def chances(others: Observed, thresholds: Floats) -> Floats:
            totals = self._totals(others)
            new = self._posterior(prior, totals, others)
            moved = prior._replace(
                mean=prior.mean + (new.mean_of(totals.amount) - cases) / self.design.size[used].sum()
            )
            before, after = self._means(prior), self._means(moved)
            squares = others_squares * before * (1 - before) / (after * (1 - after)) + self._excesses(moved, new) + 1
            moved = moved._replace(correlation=(squares - areas) / self._room(observed))
            found = 1 - self._posterior(moved, totals, others).below(thresholds * shares)
            return np.where(moved.correlation > 0, found, _NO_EVIDENCE)

        return chances
