"""The local model of measurements: a precision-weighted mean, on the standardised scale of their `Scale`.

An area's variance is that of its measurement error, plus a residual variance for all that the surface leaves out. With
equal errors this is Brillinger's (1989) sum of W Y over the sum of W.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtri

from ratemap.analyses.surface.methods.weighting import Weighting
from ratemap.arrays import Bools, Floats
from ratemap.families.base import Z_95
from ratemap.ingest.scale import Scale


@dataclass(frozen=True)
class MeasuredData:
    """One outcome's measurements, with the interface of `CountData`. The arrays are by area, and 0 without a value."""

    effects: Floats
    error_precision: Floats
    scale: Scale
    residual_variance: float | None = None
    """The variance of the true effects about the surface. Until it is estimated, it is None and counts as 0."""
    has_weekday_term = False
    overall_rate = np.nan

    @classmethod
    def of(cls, areas: pd.DataFrame) -> Self:
        """Build the data from one outcome's rows of `measured_areas`."""
        return cls(areas["low"].fillna(0).to_numpy(), areas["expected"].fillna(0).to_numpy(), Scale.of(areas))

    @property
    def has_data(self) -> Bools:
        """Return whether each area has a value."""
        return self.error_precision > 0

    @property
    def precision(self) -> Floats:
        """Return 1 / (error variance + residual variance) for each area."""
        return self.error_precision / (1 + (self.residual_variance or 0) * self.error_precision)

    def pilot(self) -> Self:
        """Return the data that tune the weights. The residual variance starts at half the variance between areas."""
        return replace(self, residual_variance=self.scale.between / 2) if self.residual_variance is None else self

    def _left_out_errors(self, weighting: Weighting) -> Floats:
        """Return each area's value less the other areas' surface at its centroid, or NaN if it has no value."""
        sums, totals = weighting.leave_one_out_sums(self.precision * self.effects, self.precision)
        return np.where(self.has_data, self.effects - sums / totals, np.nan)

    def with_residual_variance(self, weighting: Weighting) -> Self:
        """Return the data with the residual variance at which the standardised leave-one-out errors have variance 1.

        Those errors include the surface's, so the estimate is on the high side.
        """
        squares = self.pilot()._left_out_errors(weighting) ** 2
        used = (weighting.robustness > 0) & ~np.isnan(squares)

        def excess(variance: float) -> float:
            """Return the weighted mean squared standardised leave-one-out error at this residual variance, less 1."""
            standardised = squares[used] / (1 / self.error_precision[used] + variance)
            return float(np.average(standardised, weights=weighting.robustness[used]) - 1)

        is_positive = used.any() and excess(0) > 0
        return replace(self, residual_variance=brentq(excess, 0, squares[used].max()) if is_positive else 0.0)

    def left_out_deviances(self, weighting: Weighting, bandwidths_km: Floats) -> Floats:
        """Return the weighted sum of the squared leave-one-out errors at each bandwidth."""
        squares = [self._left_out_errors(weighting._replace(bandwidth_km=km)) ** 2 for km in bandwidths_km]
        return np.nan_to_num(squares) @ (weighting.robustness * self.precision)

    def left_out_residuals(self, weighting: Weighting) -> Floats:
        """Return each area's standardised residual from the other areas' surface, or NaN if it has no value."""
        return self._left_out_errors(weighting) * np.sqrt(self.precision)

    def dispersion(self, weighting: Weighting) -> float:
        """Return NaN, since the residual variance already allows for overdispersion."""
        return np.nan

    def unsmoothed_limits(self, area: pd.Series, tail: float) -> Floats:
        """Return limits for the value in a row of `measured_areas`, with probability `tail` beyond each."""
        return self.scale.values(area["low"] + ndtri([tail, 1 - tail]) / np.sqrt(area["expected"]))


def normal(weights: Floats, data: MeasuredData) -> dict[str, np.ndarray]:
    """Fit the normal model for nodes x areas weights, and return columns of grid.csv in the measurements' units."""
    total = weights @ data.precision
    mean = weights @ (data.precision * data.effects) / total
    se = np.sqrt(weights**2 @ data.precision) / total
    value, lower, upper = data.scale.values([mean, mean - Z_95 * se, mean + Z_95 * se])
    columns = {"rate": value, "rate_se": se * data.scale.derivatives(value), "rate_lower": lower, "rate_upper": upper}
    return columns | {"converged": total > 0}
