"""The normal case: a locally weighted mean of measurements, on the scale of their effects.

An area's variance is its own error's, plus one for all that the surface leaves out. With equal errors this is the
paper's sum of W Y over the sum of W.
"""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from ratemap.arrays import Floats
from ratemap.families.base import Z_95
from ratemap.geometry.moments import Moments
from ratemap.ingest.scale import Scale
from ratemap.smoothers.bandwidth import left_out_sums


class Measured(NamedTuple):
    """By area; 0 for an area without a value."""

    effects: Floats
    expected: Floats
    """The precisions."""
    scale: Scale
    scatter: float = 0.0
    """The variance of the true effects about the surface."""

    @classmethod
    def of(cls, areas: pd.DataFrame) -> Self:
        return cls(areas["low"].fillna(0).to_numpy(), areas["expected"].fillna(0).to_numpy(), Scale.of(areas))

    @property
    def precisions(self) -> Floats:
        return self.expected / (1 + self.scatter * self.expected)


def left_out_errors(data: Measured, moments: Moments, kind: str, bandwidth_km: float, kept: Floats) -> Floats:
    """Each area's effect, less its prediction from the others."""
    weights = kept * data.precisions
    sums = left_out_sums(moments, kind, np.array([weights * data.effects, weights]), bandwidth_km)
    return np.where(data.expected > 0, data.effects - sums[0] / sums[1], np.nan)


def with_scatter(data: Measured, errors: Floats, kept: Floats) -> Measured:
    """That at which the left-out errors are as large as expected. They hold the surface's own, so it errs high."""
    used = (data.expected > 0) & (kept > 0) & ~np.isnan(errors)

    def excess(scatter: float) -> float:
        return float(np.average(errors[used] ** 2 / (1 / data.expected[used] + scatter), weights=kept[used]) - 1)

    has_some = used.any() and excess(0) > 0
    return data._replace(scatter=brentq(excess, 0, np.max(errors[used] ** 2)) if has_some else 0.0)


def normal(weights: Floats, data: Measured) -> dict[str, np.ndarray]:
    total = weights @ data.precisions
    mean, se = weights @ (data.precisions * data.effects) / total, np.sqrt(weights**2 @ data.precisions) / total
    value, lower, upper = data.scale.values([mean, mean - Z_95 * se, mean + Z_95 * se])
    columns = {"rate": value, "rate_se": se * data.scale.slopes(value), "rate_lower": lower, "rate_upper": upper}
    return columns | {"converged": total > 0}
