"""Facts about Poisson counts that several methods use."""

import numpy as np
from scipy.special import gammaincinv

from ratemap.arrays import Floats


def exact_limits(cases: Floats) -> tuple[Floats, Floats]:
    """Garwood's 95% limits for the mean of a count."""
    lower = np.where(cases == 0, 0.0, gammaincinv(np.where(cases == 0, 1, cases), 0.025))
    return lower, gammaincinv(cases + 1, 0.975)


def gamma_limits(value: Floats, variance: Floats, heaviest: Floats) -> tuple[Floats, Floats]:
    """95% limits for a weighted sum of counts, whose greatest weight is `heaviest` (Fay and Feuer 1997)."""
    with np.errstate(invalid="ignore", divide="ignore"):
        lower = np.where(value == 0, 0, gammaincinv(value**2 / variance, 0.025) * variance / value)
        top, top_variance = value + heaviest, variance + heaviest**2
        return lower, gammaincinv(top**2 / top_variance, 0.975) * top_variance / top
