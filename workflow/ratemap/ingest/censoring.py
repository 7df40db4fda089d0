"""The moments of a count that is known only to lie in a range, as a suppressed count is."""

import math

import numpy as np

from ratemap._jit import jit
from ratemap.arrays import Floats

MAX_PROPORTION = 1 - 1e-9
"""A fitted proportion is held below this, so that its odds are finite."""


@jit
def poisson_in_range(low: float, high: float, log_mean: float, mean: float) -> tuple[float, float, float]:
    """Return log P(low <= Y <= high) + mean for a Poisson count Y, and Y's mean and variance within that range.

    The last two are also the derivatives of the first in `log_mean`. The sums run outward from the most probable
    count in the range, so that no term overflows.
    """
    mode = low + min(high - low, max(0.0, np.floor(mean - low)))
    total, first, second = 1.0, 0.0, 0.0
    for direction in (-1.0, 1.0):
        term = 1.0
        count = mode + direction
        while low <= count <= high and term > 1e-14:
            term *= mean / count if direction > 0 else (count + 1) / mean
            offset = count - mode
            total, first, second = total + term, first + term * offset, second + term * offset * offset
            count += direction
    shift = first / total
    value = mode * log_mean - math.lgamma(mode + 1) + math.log(total)
    return value, mode + shift, second / total - shift * shift


@jit
def _binomial_in_range(low: float, high: float, trials: float, proportion: float) -> tuple[float, float]:
    """Return a binomial count's mean and variance within the range."""
    mode = low + min(high - low, max(0.0, np.floor((trials + 1) * proportion - low)))
    odds = proportion / (1 - proportion)
    total, first, second = 1.0, 0.0, 0.0
    for direction in (-1.0, 1.0):
        term = 1.0
        count = mode + direction
        while low <= count <= high and term > 1e-14:
            term *= odds * (trials - count + 1) / count if direction > 0 else (count + 1) / (odds * (trials - count))
            offset = count - mode
            total, first, second = total + term, first + term * offset, second + term * offset * offset
            count += direction
    return mode + first / total, second / total - (first / total) ** 2


@jit
def moments_in_range(low: Floats, high: Floats, mean: Floats, trials: Floats | None = None) -> Floats:
    """Return two rows: each count's mean and variance, given that it lies from `low` to `high`.

    Before that is known, a count has the mean `mean`, and is Poisson or, with `trials`, binomial.
    """
    moments = np.empty((2, len(mean)))
    for i in range(len(mean)):
        if trials is None:
            _, moments[0, i], moments[1, i] = poisson_in_range(low[i], high[i], 0.0, mean[i])
        else:
            proportion = min(mean[i] / trials[i], MAX_PROPORTION)
            moments[0, i], moments[1, i] = _binomial_in_range(low[i], high[i], trials[i], proportion)
    return moments
