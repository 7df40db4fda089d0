"""Limits for weighted sums of Poisson counts, which several analyses use."""

import numpy as np
from scipy.special import gammaincinv

from ratemap.arrays import Floats


def gamma_limits(value: Floats, variance: Floats, heaviest: Floats) -> tuple[Floats, Floats]:
    """95% limits for a weighted sum of counts, whose greatest weight is `heaviest` (Fay and Feuer 1997)."""
    with np.errstate(invalid="ignore", divide="ignore"):
        lower = np.where(value == 0, 0, gammaincinv(value**2 / variance, 0.025) * variance / value)
        top, top_variance = value + heaviest, variance + heaviest**2
        return lower, gammaincinv(top**2 / top_variance, 0.975) * top_variance / top
