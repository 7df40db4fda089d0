"""The weight that each area has in the local likelihood at a place."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ratemap.arrays import Bools, Floats
from ratemap.geometry.moments import Moments
from ratemap.geometry.weights import log_weights, relative_weights
from ratemap.smoothers.bandwidth import leave_one_out_sums


class Weighting(NamedTuple):
    """The areas' shapes, with the kind of weight function and its bandwidth."""

    moments: Moments
    kind: str
    """One of `ellipse`, `kernel` and `indicator`."""
    bandwidth_km: float
    robustness: Floats
    """Each area's robustness weight, from 0 for an outlier to 1. It is 1 unless the surface is resistant."""

    def kernel_weights(self, xy_km: Floats, excluded: Bools) -> Floats:
        """Return places x areas weights by distance alone, with a maximum of 1 at each place and 0 where `excluded`."""
        return relative_weights(log_weights(self.moments, self.kind, xy_km, self.bandwidth_km, excluded))

    def at_nodes(self, nodes: pd.DataFrame, has_data: Bools) -> Floats:
        """Return nodes x areas weights, including the robustness weights, for rows of `grid_nodes`."""
        used = has_data & (self.robustness > 0)
        if self.kind == "indicator":
            return ((np.arange(len(used)) == nodes["area"].to_numpy()[:, None]) & used).astype(float)
        return self.kernel_weights(nodes[["x", "y"]].to_numpy(), ~used) * self.robustness

    def leave_one_out_sums(self, *values: Floats) -> Floats:
        """Return, for each array by area, the weighted sum of the other areas' values at each area's centroid.

        An area takes no part if its value in the last array is 0.
        """
        return leave_one_out_sums(self.moments, self.kind, self.robustness * np.array(values), self.bandwidth_km)


def effective_areas(weights: Floats) -> Floats:
    """Return the effective number of areas for each row of weights, (sum w)^2 / sum w^2."""
    return weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1)
