"""Global empirical Bayes (Clayton and Kaldor 1987; Marshall 1991)."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import gammaincc

from ratemap.arrays import Floats
from ratemap.inference.parameter import Parameter
from ratemap.ingest.observed import Observed
from ratemap.smoothers.interface import Design, Fit, Method, Probabilistic, Smoother
from ratemap.smoothers.poisson_gamma import Prior, fit_prior, posterior_mean, posterior_tails

NO_VARIATION = "The counts vary no more than chance would, so every area gets the mean and no interval."


def _of_the_level(mean: float | Floats, expected: float, thresholds: Floats) -> Floats:
    """A prior with no variance gives every area the study's level, and so that level's chance of being above."""
    return gammaincc(mean * expected + 0.5, expected * thresholds)


class EmpiricalBayes(Probabilistic[Method]):
    """Shrinks each ratio toward the study's mean, under a gamma prior fitted by moments; for shares, a beta prior."""

    title = "Empirical Bayes"
    data = ("poisson", "binomial")
    censors = True

    @classmethod
    def suited_to(cls, design: Design) -> type[Smoother[Any]]:
        if design.trials is None:
            return cls
        # Imported here so that reading a config does not load numba.
        from ratemap.smoothers.eb_shares import BetaBayes

        return BetaBayes

    def _smooth(self, data: Floats, out: Floats) -> None:
        for counts, risks in zip(data, out, strict=True):
            prior, cases, _ = fit_prior(self.design.observe(counts), self.design.size)
            risks[:] = posterior_mean(prior, cases, self.design.size)

    def fit(self, observed: Observed, threshold: float, threads: int = 1) -> Fit:
        expected = self.design.size
        prior, cases, _ = fit_prior(observed, expected)
        risk = posterior_mean(prior, cases, expected)
        parameters = [Parameter("prior_mean", prior.mean), Parameter("prior_sd", np.sqrt(prior.variance))]
        if prior.variance == 0:
            # The model's intervals would have no width, and claim a certainty that the data do not give.
            return Fit(risk, parameters=parameters, warning=NO_VARIATION)
        return Fit(risk, *posterior_tails(prior, observed, expected, threshold), parameters=parameters)

    def exceedance(self, observed: Observed, thresholds: Sequence[float]) -> Floats:
        prior = fit_prior(observed, self.design.size)[0]
        if prior.variance == 0:
            total = self.design.size[observed.informative].sum()
            return np.outer(_of_the_level(prior.mean, total, np.array(thresholds)), np.ones(len(observed.low)))
        return np.array([posterior_tails(prior, observed, self.design.size, one)[2] for one in thresholds])

    def exceedance_if(self, observed: Observed) -> Callable[[Observed, Floats], Floats]:
        """Each area has its own prior, moved as Marshall's moments would be by the change in its count."""
        from ratemap.smoothers.gamma_hidden import risk_tails

        used, (prior, cases, _) = observed.informative, fit_prior(observed, self.design.size)
        expected = np.where(used, self.design.size, np.nan)
        total, usual = np.nansum(expected), np.nanmean(expected)
        # A variance that was raised to 0 has that far to go before it grows.
        moment = np.nansum(cases**2 / expected) / total - prior.mean**2 - prior.mean / usual
        start = prior.variance or min(moment, 0.0)

        def chances(others: Observed, thresholds: Floats) -> Floats:
            new = others.given_means(prior.mean * self.design.size)
            mean = np.maximum(prior.mean + (new - cases) / total, 1e-9)
            squares = (new**2 - cases**2) / expected / total
            variance = start + squares - (mean - prior.mean) * (mean + prior.mean + 1 / usual)
            shapes = mean**2 / np.where(variance > 0, variance, np.nan)
            found = gammaincc(shapes + new, (shapes / mean + expected) * thresholds)
            counts = others.likelihood(expected)
            for area in np.flatnonzero(others.suppressed & (variance > 0)):
                shape, rate = Prior(mean[area], variance[area]).shape_and_rate
                found[area] = risk_tails(counts, np.array([area]), shape, rate, thresholds[area])[2, 0]
            return np.where(variance > 0, found, _of_the_level(mean, total, thresholds))

        return chances
