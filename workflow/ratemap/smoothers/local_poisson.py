"""Brillinger's locally weighted rate, read off at each area."""

import numpy as np

from ratemap.arrays import Floats
from ratemap.geometry.moments import Moments
from ratemap.geometry.weights import blocks, log_weights, rescaled
from ratemap.inference.parameter import Parameter
from ratemap.ingest.observed import Observed
from ratemap.smoothers.bandwidth import candidate_bandwidths, left_out_deviance, weighted_sums
from ratemap.smoothers.interface import Design, Fit, Smoother
from ratemap.smoothers.local_options import LocalPoissonOptions
from ratemap.smoothers.poisson_gamma import fit_prior


class LocalPoisson(Smoother[LocalPoissonOptions]):
    """The [`poisson` surface](surface.md) at each area's centroid."""

    Options = LocalPoissonOptions
    title = "Local Poisson"
    data = ("poisson",)
    needs_locations = threaded = censors = True

    def __init__(self, options: LocalPoissonOptions, design: Design) -> None:
        super().__init__(options, design)
        self._moments = design.moments or Moments.of_points(design.geography.xy_km)

    def _risks(self, maps: list[Observed]) -> tuple[Floats, Floats]:
        """Also each map's bandwidth. The maps lack counts in the same areas."""
        moments, kind, used = self._moments, self.options.weights, maps[0].informative
        filled = [fit_prior(one, self.design.size)[1] if one.suppressed.any() else one.low for one in maps]
        cases, expected = np.where(used, filled, 0), np.where(used, self.design.size, 0)
        if self.options.bandwidth_km == "auto":
            tried = candidate_bandwidths(moments)
            chosen = tried[left_out_deviance(moments, kind, cases, expected, tried).argmin(axis=1)]
        else:
            chosen = np.full(len(maps), self.options.bandwidth_km)
        risks = np.empty(cases.shape)
        for bandwidth in np.unique(chosen):
            values = np.vstack([cases[chosen == bandwidth], expected])
            for block in blocks(len(moments), len(moments)):
                sums = weighted_sums(
                    rescaled(log_weights(moments, kind, moments.mean[block], bandwidth, ~used)), values
                )
                risks[chosen == bandwidth, block] = sums[:-1] / sums[-1]
        return risks, chosen

    def _smooth(self, data: Floats, out: Floats) -> None:
        if len(data):
            out[:] = self._risks([self.design.observe(counts) for counts in data])[0]

    def fit(self, observed: Observed, threshold: float, threads: int = 1) -> Fit:
        risks, chosen = self._risks([observed])
        return Fit(risks[0], parameters=[Parameter("bandwidth_km", chosen[0])])
