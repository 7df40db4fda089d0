"""Brillinger's locally weighted rate, evaluated at each area's centroid."""

import numpy as np

from ratemap.arrays import Floats
from ratemap.geometry.moments import Moments
from ratemap.geometry.weights import log_weights, place_blocks, relative_weights
from ratemap.inference.parameter import Parameter
from ratemap.ingest.observed import Observed
from ratemap.smoothers.bandwidth import candidate_bandwidths, leave_one_out_deviance, weighted_sums
from ratemap.smoothers.interface import Design, Fit, Smoother
from ratemap.smoothers.local_options import LocalPoissonOptions
from ratemap.smoothers.poisson_gamma import fit_prior


class LocalPoisson(Smoother[LocalPoissonOptions]):
    """The [`poisson` surface](surface.md) at each area's centroid."""

    Options = LocalPoissonOptions
    title = "Local Poisson"
    families = ("poisson",)
    needs_locations = threaded = takes_ranges = True

    def __init__(self, options: LocalPoissonOptions, design: Design) -> None:
        """Keep the moments of the areas' outlines, or treat the areas as points if there are none."""
        super().__init__(options, design)
        self._moments = design.moments or Moments.of_points(design.geography.xy_km)

    def _risks(self, maps: list[Observed]) -> tuple[Floats, Floats]:
        """Return the locally weighted ratios of cases to expected as maps x areas, and each map's bandwidth.

        The maps must lack counts in the same areas.
        """
        moments, kind, size = self._moments, self.options.weights, self.design.size
        used = maps[0].informative
        imputed = [fit_prior(observed, size).cases if observed.suppressed.any() else observed.low for observed in maps]
        cases, expected = np.where(used, imputed, 0), np.where(used, size, 0)
        if self.options.bandwidth_km == "auto":
            candidates = candidate_bandwidths(moments)
            chosen = candidates[leave_one_out_deviance(moments, kind, cases, expected, candidates).argmin(axis=1)]
        else:
            chosen = np.full(len(maps), self.options.bandwidth_km)
        risks = np.empty(cases.shape)
        for bandwidth in np.unique(chosen):
            values = np.vstack([cases[chosen == bandwidth], expected])
            for block in place_blocks(len(moments), len(moments)):
                weights = relative_weights(log_weights(moments, kind, moments.mean[block], bandwidth, ~used))
                sums = weighted_sums(weights, values)
                risks[chosen == bandwidth, block] = sums[:-1] / sums[-1]
        return risks, chosen

    def _smooth(self, data: Floats, out: Floats) -> None:
        """Fill `out` with the locally weighted ratios of cases to expected counts for each row of `data`."""
        if len(data):
            out[:] = self._risks([self.design.observe(counts) for counts in data])[0]

    def fit(self, observed: Observed, threshold: float, threads: int = 1) -> Fit:
        """Return the estimates, which have no intervals, with the bandwidth as a parameter."""
        risks, chosen = self._risks([observed])
        return Fit(risks[0], parameters=[Parameter("bandwidth_km", chosen[0])])
