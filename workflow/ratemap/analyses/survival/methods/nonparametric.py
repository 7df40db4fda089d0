"""Estimate the survival curve without a model."""

import numpy as np
from scipy import stats

from ratemap.arrays import Floats, sums_by

_MAX_ITERATIONS = 5000


def _turnbull(left: Floats, right: Floats, times: Floats) -> Floats:
    """Return Turnbull's estimate of survival at `times`, by the self-consistency algorithm.

    The estimate is not defined within an interval that holds mass, where it is interpolated linearly.
    """
    intervals, repeats = np.unique(np.column_stack([left, right]), axis=0, return_counts=True)
    left, right = intervals.T
    left = np.where(left == right, np.nextafter(left, 0), left)
    # At equal times a right end comes first, since an interval holds its right end and not its left.
    ends = np.concatenate([right, left])
    opens = np.arange(2 * len(left)) >= len(left)
    order = np.lexsort([opens, ends])
    inner = np.flatnonzero(opens[order][:-1] & ~opens[order][1:])
    starts, stops = ends[order][inner], ends[order][inner + 1]
    first, after = np.searchsorted(starts, left), np.searchsorted(stops, right, "right")
    mass = np.full(len(starts), 1 / len(starts))
    for _ in range(_MAX_ITERATIONS):
        cumulative = np.append(0, mass.cumsum())
        weights = repeats / (cumulative[after] - cumulative[first]) / repeats.sum()
        gain = (sums_by(first, weights, len(cumulative)) - sums_by(after, weights, len(cumulative))).cumsum()[:-1]
        mass *= gain
        if gain.max() < 1 + 1e-5:
            break
    survival = 1 - np.append(0, mass.cumsum())
    corners = np.column_stack([starts, stops]).ravel()
    heights = np.column_stack([survival[:-1], survival[1:]]).ravel()
    return np.interp(times, corners[np.isfinite(corners)], heights[np.isfinite(corners)])


def nonparametric_survival(left: Floats, right: Floats, times: Floats) -> tuple[str, Floats]:
    """Return an estimator's name and its survival curve at `times`, for events that lie from `left` to `right`.

    It is Kaplan and Meier's if every event's time is exact, and otherwise Turnbull's.
    """
    if ((left == right) | np.isinf(right)).all():
        return "Kaplan-Meier", stats.ecdf(stats.CensoredData.right_censored(left, np.isinf(right))).sf.evaluate(times)
    return "Turnbull", _turnbull(left, right, times)
