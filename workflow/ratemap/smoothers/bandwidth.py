"""Choosing a bandwidth by leaving out one area at a time."""

import numpy as np
from scipy.special import xlogy

from ratemap._jit import jit_fastmath
from ratemap.arrays import Floats
from ratemap.geometry.moments import Moments
from ratemap.geometry.neighbours import spacing_km
from ratemap.geometry.weights import blocks, log_weights, rescaled

# On a larger map, this many areas are left out in turn.
_MOST_LEFT_OUT = 2000
# Without this many cases at the pooled rate, one area predicted from zeros would rule a bandwidth out.
_PRIOR_CASES = 0.5


@jit_fastmath
def weighted_sums(weights: Floats, values: Floats) -> Floats:
    """Rows of values x places. Unlike BLAS, it rounds a row the same way whatever rows come with it."""
    sums = np.empty((len(values), len(weights)))
    for place in range(len(weights)):
        for row in range(len(values)):
            total = 0.0
            for area in range(weights.shape[1]):
                total += weights[place, area] * values[row, area]
            sums[row, place] = total
    return sums


def candidate_bandwidths(moments: Moments) -> Floats:
    """From an eighth of the usual spacing to twice the map's width, each sqrt(2) times the last."""
    least = spacing_km(moments.mean) / 8
    most = max(2 * float(np.hypot(*np.ptp(moments.mean, axis=0))), least)
    return least * np.sqrt(2) ** np.arange(int(2 * np.log2(most / least)) + 2)


def left_out_deviance(moments: Moments, kind: str, cases: Floats, expected: Floats, bandwidths_km: Floats) -> Floats:
    """Maps x bandwidths: the Poisson deviance of each count, predicted at its area's mean from the others.

    An area whose `expected` is 0 takes no part.
    """
    used = np.flatnonzero(expected > 0)
    left_out = used[:: -(-len(used) // _MOST_LEFT_OUT)]
    values = np.vstack([np.where(expected > 0, cases, 0), expected])
    prior_expected = _PRIOR_CASES * expected.sum() / np.maximum(values[:-1].sum(axis=1, keepdims=True), 1e-9)
    deviance = np.zeros((len(cases), len(bandwidths_km)))
    for block in blocks(len(left_out), len(moments)):
        own = left_out[block]
        skip, seen = (expected == 0) | (np.arange(len(moments)) == own[:, None]), values[:-1, own]
        for number, bandwidth in enumerate(bandwidths_km):
            sums = weighted_sums(rescaled(log_weights(moments, kind, moments.mean[own], bandwidth, skip)), values)
            mean = expected[own] * (sums[:-1] + _PRIOR_CASES) / (sums[-1] + prior_expected)
            parts = np.ascontiguousarray(xlogy(seen, seen / mean) - seen + mean)
            deviance[:, number] += 2 * parts.sum(axis=1)
    return deviance


def left_out_sums(moments: Moments, kind: str, values: Floats, bandwidth_km: float) -> Floats:
    """Rows x areas: the weighted sums of the other areas' values, at each one's mean. The last row is 0 for an area
    that takes no part."""
    sums = np.empty(values.shape)
    for block in blocks(len(moments), len(moments)):
        skip = (values[-1] == 0) | (np.arange(len(moments)) == np.arange(len(moments))[block, None])
        sums[:, block] = weighted_sums(
            rescaled(log_weights(moments, kind, moments.mean[block], bandwidth_km, skip)), values
        )
    return sums
