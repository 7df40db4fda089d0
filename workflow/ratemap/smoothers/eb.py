"""Global empirical Bayes (Clayton and Kaldor 1987; Marshall 1991)."""

import numpy as np

from ratemap.arrays import Floats
from ratemap.counts.observed import Observed
from ratemap.inference.parameter import Parameter
from ratemap.smoothers.interface import Fit, Method, Smoother
from ratemap.smoothers.poisson_gamma import fit_prior, posterior_mean, posterior_tails


class EmpiricalBayes(Smoother[Method]):
    """Shrinks each ratio toward the study's mean, under a gamma prior fitted by moments."""

    title = "Empirical Bayes"
    data = ("poisson",)
    censors = True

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
            warning = "The counts vary no more than chance would, so every area gets the mean and no interval."
            return Fit(risk, parameters=parameters, warning=warning)
        return Fit(risk, *posterior_tails(prior, observed, expected, threshold), parameters=parameters)
