"""Global and local empirical Bayes for Poisson counts (Clayton and Kaldor 1987; Marshall 1991)."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse
from scipy.special import gammaincc

from ratemap.arrays import Floats
from ratemap.inference.parameter import Parameter
from ratemap.ingest.observed import Observed
from ratemap.smoothers.interface import Design, Fit, Method, Probabilistic, Smoother
from ratemap.smoothers.poisson_gamma import GammaPrior, fit_prior, posterior_mean, posterior_tails

NO_VARIATION = "The counts vary no more than chance would, so every area gets the mean and no interval."


def _overall_exceedance(mean: float | Floats, expected: float, thresholds: Floats) -> Floats:
    """Return the probability that the study's overall risk is above each threshold.

    A prior with no variance gives every area that risk, and therefore that probability.
    """
    return gammaincc(mean * expected + 0.5, expected * thresholds)


class EmpiricalBayes(Probabilistic[Method]):
    """Shrinks each ratio toward the study's mean, under a gamma prior fitted by moments; for shares, a beta prior."""

    title = "Empirical Bayes"
    families = ("poisson", "binomial")
    variants = {"binomial": "eb_beta:BetaBayes"}
    takes_ranges = True

    def _smooth(self, data: Floats, out: Floats) -> None:
        """Fit a gamma prior to each row of `data`, and fill `out` with the posterior mean risks."""
        for counts, risks in zip(data, out, strict=True):
            prior, cases, _ = fit_prior(self.design.observe(counts), self.design.size)
            risks[:] = posterior_mean(prior, cases, self.design.size)

    def fit(self, observed: Observed, threshold: float, threads: int = 1) -> Fit:
        """Return the posterior means and credible intervals under the fitted gamma prior."""
        expected = self.design.size
        prior, cases, _ = fit_prior(observed, expected)
        risk = posterior_mean(prior, cases, expected)
        parameters = [Parameter("prior_mean", prior.mean), Parameter("prior_sd", np.sqrt(prior.variance))]
        if prior.variance == 0:
            # The model's intervals would have no width, and claim a certainty that the data do not give.
            return Fit(risk, parameters=parameters, warning=NO_VARIATION)
        lower, upper, p_exceed = posterior_tails(prior, observed, expected, threshold)
        return Fit(risk, lower, upper, p_exceed, parameters)

    def exceedance(self, observed: Observed, thresholds: Sequence[float]) -> Floats:
        """Return the posterior probabilities of risks above the thresholds, as thresholds x areas."""
        expected = self.design.size
        prior = fit_prior(observed, expected).prior
        if prior.variance == 0:
            overall = _overall_exceedance(prior.mean, expected[observed.informative].sum(), np.array(thresholds))
            return np.outer(overall, np.ones(len(expected)))
        return np.array([posterior_tails(prior, observed, expected, threshold)[2] for threshold in thresholds])

    def exceedance_if(self, observed: Observed) -> Callable[[Observed, Floats], Floats]:
        """Fit one map, and return a function for each area's exceedance probability if its count changed.

        The function takes other data and a threshold for each area. It gives each area's posterior probability of a
        risk above its threshold if only that area's count were replaced, with Marshall's moment estimates of the gamma
        prior updated for that count.
        """
        # This is imported here so that reading a config does not load numba.
        from ratemap.smoothers.gamma_censored import risk_tails

        prior, cases, _ = fit_prior(observed, self.design.size)
        expected = np.where(observed.informative, self.design.size, np.nan)
        total, typical = np.nansum(expected), np.nanmean(expected)
        # A moment estimate that was negative, and so raised to 0, has that far to go before the variance grows.
        moment = np.nansum(cases**2 / expected) / total - prior.mean**2 - prior.mean / typical
        start = prior.variance or min(moment, 0.0)

        def probabilities(others: Observed, thresholds: Floats) -> Floats:
            """Return each area's exceedance probability if its count alone were that in `others`."""
            new_cases = others.imputed_counts(prior.mean * self.design.size)
            mean = np.maximum(prior.mean + (new_cases - cases) / total, 1e-9)
            squares = (new_cases**2 - cases**2) / expected / total
            variance = start + squares - (mean - prior.mean) * (mean + prior.mean + 1 / typical)
            shapes = mean**2 / np.where(variance > 0, variance, np.nan)
            tails = gammaincc(shapes + new_cases, (shapes / mean + expected) * thresholds)
            likelihood = self.design.family.likelihood(others)
            for area in np.flatnonzero(others.suppressed & (variance > 0)):
                shape, rate = GammaPrior(mean[area], variance[area]).shape_and_rate
                tails[area] = risk_tails(likelihood, np.array([area]), shape, rate, thresholds[area])[2, 0]
            return np.where(variance > 0, tails, _overall_exceedance(mean, total, thresholds))

        return probabilities


class LocalEmpiricalBayes(Smoother[Method]):
    """Shrinks each ratio toward the mean of the area and its neighbours."""

    title = "Local empirical Bayes"
    families = ("poisson",)
    takes_ranges = True

    def __init__(self, options: Method, design: Design) -> None:
        """Build the matrix of windows, each of which holds an area and its neighbours."""
        super().__init__(options, design)
        self._window = design.geography.adjacency + sparse.eye_array(len(design.size), format="csr")

    def _risks(self, observed: Observed) -> Floats:
        """Return each area's ratio shrunk toward the mean of itself and its neighbours (Marshall 1991)."""
        prior, cases, case_variance = fit_prior(observed, self.design.size)
        used = observed.informative
        risks = posterior_mean(prior, cases, self.design.size)
        cases, expected = np.where(used, cases, 0), np.where(used, self.design.size, 0)
        ratio = np.divide(cases, expected, np.zeros(len(cases)), where=used)
        squares = np.divide(cases**2 + case_variance, expected, np.zeros(len(cases)), where=used)
        # With no count to go on, or only its own suppressed one, an area keeps the global estimate.
        members = self._window @ used.astype(float)
        local = members > observed.suppressed
        exposure = (self._window @ expected)[local]
        mean = (self._window @ cases)[local] / exposure
        variance = (self._window @ squares)[local] / exposure - mean**2 - mean * members[local] / exposure
        signal = np.maximum(variance, 0) * expected[local]
        weight = np.divide(signal, signal + mean, np.zeros(len(mean)), where=signal > 0)
        risks[local] = mean + weight * (ratio[local] - mean)
        return risks

    def _smooth(self, data: Floats, out: Floats) -> None:
        """Fill `out` with the local empirical Bayes risks for each row of `data`."""
        for counts, risks in zip(data, out, strict=True):
            risks[:] = self._risks(self.design.observe(counts))

    def fit(self, observed: Observed, threshold: float, threads: int = 1) -> Fit:
        """Return the estimates, which have no intervals, with a warning if the map has no neighbours."""
        warning = "" if len(self.design.geography.links) else "No area has a neighbour, so nothing is smoothed."
        return Fit(self._risks(observed), warning=warning)
