"""Local empirical Bayes (Marshall 1991)."""

import numpy as np
from scipy import sparse

from ratemap.arrays import Floats
from ratemap.ingest.observed import Observed
from ratemap.smoothers.interface import Design, Fit, Method, Smoother
from ratemap.smoothers.poisson_gamma import fit_prior, posterior_mean


class LocalEmpiricalBayes(Smoother[Method]):
    """Shrinks each ratio toward the mean of the area and its neighbours."""

    title = "Local empirical Bayes"
    families = ("poisson",)
    takes_ranges = True

    def __init__(self, options: Method, design: Design) -> None:
        super().__init__(options, design)
        self._window = design.geography.adjacency + sparse.eye_array(len(design.size), format="csr")

    def _risks(self, observed: Observed) -> Floats:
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
        for counts, risks in zip(data, out, strict=True):
            risks[:] = self._risks(self.design.observe(counts))

    def fit(self, observed: Observed, threshold: float, threads: int = 1) -> Fit:
        """Return the estimates, which have no intervals, with a warning if the map has no neighbours."""
        if len(self.design.geography.links):
            return Fit(self._risks(observed))
        return Fit(self._risks(observed), warning="No area has a neighbour, so nothing is smoothed.")
