"""A count that is known only to lie in a range."""

import math

import numpy as np

from ratemap._jit import jit
from ratemap.arrays import Floats

MOST_SHARE = 1 - 1e-9
"""A fitted share stops here, so that its odds are finite."""


@jit
def within(low: float, high: float, log_mean: float, mean: float) -> tuple[float, float, float]:
    """The log of the range's probability plus the Poisson mean; and the count's mean and variance within the range.

    The last two are also the first one's derivatives in the log of the mean.
    """
    likeliest = low + min(high - low, max(0.0, np.floor(mean - low)))
    total, first, second = 1.0, 0.0, 0.0
    for direction in (-1.0, 1.0):
        term, count = 1.0, likeliest + direction
        while low <= count <= high and term > 1e-14:
            term *= mean / count if direction > 0 else (count + 1) / mean
            offset = count - likeliest
            total, first, second = total + term, first + term * offset, second + term * offset * offset
            count += direction
    shift = first / total
    value = likeliest * log_mean - math.lgamma(likeliest + 1) + math.log(total)
    return value, likeliest + shift, second / total - shift * shift


@jit
def _of_trials(low: float, high: float, trials: float, share: float) -> tuple[float, float]:
    """A binomial count's mean and variance within the range."""
    likeliest, odds = low + min(high - low, max(0.0, np.floor((trials + 1) * share - low))), share / (1 - share)
    total, first, second = 1.0, 0.0, 0.0
    for direction in (-1.0, 1.0):
        term, count = 1.0, likeliest + direction
        while low <= count <= high and term > 1e-14:
            term *= odds * (trials - count + 1) / count if direction > 0 else (count + 1) / (odds * (trials - count))
            offset = count - likeliest
            total, first, second = total + term, first + term * offset, second + term * offset * offset
            count += direction
    return likeliest + first / total, second / total - (first / total) ** 2


@jit
def moments_between(low: Floats, high: Floats, mean: Floats, trials: Floats | None = None) -> Floats:
    """Two rows: each count's mean and variance within its range. It is Poisson, or with `trials` binomial."""
    found = np.empty((2, len(mean)))
    for at in range(len(mean)):
        if trials is None:
            _, found[0, at], found[1, at] = within(low[at], high[at], 0.0, mean[at])
        else:
            found[0, at], found[1, at] = _of_trials(
                low[at], high[at], trials[at], min(mean[at] / trials[at], MOST_SHARE)
            )
    return found
