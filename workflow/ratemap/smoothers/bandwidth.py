"""Choose a bandwidth by leave-one-out cross-validation."""

import numpy as np
from scipy.special import xlogy

from ratemap._jit import jit_fastmath
from ratemap.arrays import Floats
from ratemap.geometry.moments import Moments
from ratemap.geometry.neighbours import spacing_km
from ratemap.geometry.weights import log_weights, place_blocks, relative_weights

# On a larger map, this many areas are left out in turn.
_MAX_LEFT_OUT = 2000
# Without this many cases at the pooled rate, one area predicted from zeros would rule a bandwidth out.
_PRIOR_CASES = 0.5


@jit_fastmath
def weighted_sums(weights: Floats, values: Floats) -> Floats:
    """Return `values @ weights.T`, for rows x areas of values and points x areas of weights.

    Unlike BLAS, it rounds a row the same way whatever rows come with it.
    """
    sums = np.empty((len(values), len(weights)))
    for point in range(len(weights)):
        for row in range(len(values)):
            total = 0.0
            for area in range(weights.shape[1]):
                total += weights[point, area] * values[row, area]
            sums[row, point] = total
    return sums


def candidate_bandwidths(moments: Moments) -> Floats:
    """Return bandwidths in km, in ratios of sqrt(2), from an eighth of the areas' spacing to twice the map's extent."""
    smallest = spacing_km(moments.mean) / 8
    largest = max(2 * float(np.hypot(*np.ptp(moments.mean, axis=0))), smallest)
    return smallest * np.sqrt(2) ** np.arange(int(2 * np.log2(largest / smallest)) + 2)


def leave_one_out_deviance(
    moments: Moments, kind: str, cases: Floats, expected: Floats, bandwidths_km: Floats
) -> Floats:
    """Return the Poisson deviance of the counts, each predicted at its area's centroid from the other areas.

    `cases` is maps x areas, and the result is maps x bandwidths. `kind` is the kind of weights, as in `log_weights`.
    An area whose `expected` is 0 takes no part.
    """
    used = np.flatnonzero(expected > 0)
    left_out = used[:: -(-len(used) // _MAX_LEFT_OUT)]
    values = np.vstack([np.where(expected > 0, cases, 0), expected])
    prior_expected = _PRIOR_CASES * expected.sum() / np.maximum(values[:-1].sum(axis=1, keepdims=True), 1e-9)
    deviance = np.zeros((len(cases), len(bandwidths_km)))
    for block in place_blocks(len(left_out), len(moments)):
        areas = left_out[block]
        skip = (expected == 0) | (np.arange(len(moments)) == areas[:, None])
        counts = values[:-1, areas]
        for number, bandwidth in enumerate(bandwidths_km):
            weights = relative_weights(log_weights(moments, kind, moments.mean[areas], bandwidth, skip))
            sums = weighted_sums(weights, values)
            mean = expected[areas] * (sums[:-1] + _PRIOR_CASES) / (sums[-1] + prior_expected)
            terms = np.ascontiguousarray(xlogy(counts, counts / mean) - counts + mean)
            deviance[:, number] += 2 * terms.sum(axis=1)
    return deviance


def leave_one_out_sums(moments: Moments, kind: str, values: Floats, bandwidth_km: float) -> Floats:
    """Return the weighted sums of the other areas' values at each area's centroid, as rows x areas like `values`.

    An area takes no part if its value in the last row is 0.
    """
    sums = np.empty(values.shape)
    for block in place_blocks(len(moments), len(moments)):
        skip = (values[-1] == 0) | (np.arange(len(moments)) == np.arange(len(moments))[block, None])
        weights = relative_weights(log_weights(moments, kind, moments.mean[block], bandwidth_km, skip))
        sums[:, block] = weighted_sums(weights, values)
    return sums
