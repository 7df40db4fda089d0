"""The survival curve without a model."""

import numpy as np
from scipy import stats

from ratemap.arrays import Floats, sums_by

_MOST_ROUNDS = 5000


def _turnbull(left: Floats, right: Floats, times: Floats) -> Floats:
    """By self-consistency. Within a stretch that holds mass the estimate is not defined; it is drawn straight."""
    (left, right), repeats = (part.T for part in np.unique(np.column_stack([left, right]), axis=0, return_counts=True))
    left = np.where(left == right, np.nextafter(left, 0), left)
    # At equal times a right end comes first, since an interval holds its right end and not its left.
    ends, opens = np.concatenate([right, left]), np.arange(2 * len(left)) >= len(left)
    order = np.lexsort([opens, ends])
    inner = np.flatnonzero(opens[order][:-1] & ~opens[order][1:])
    starts, stops = ends[order][inner], ends[order][inner + 1]
    first, after = np.searchsorted(starts, left), np.searchsorted(stops, right, "right")
    mass = np.full(len(starts), 1 / len(starts))
    for _ in range(_MOST_ROUNDS):
        before = np.append(0, mass.cumsum())
        shares = repeats / (before[after] - before[first]) / repeats.sum()
        gain = (sums_by(first, shares, len(before)) - sums_by(after, shares, len(before))).cumsum()[:-1]
        mass *= gain
        if gain.max() < 1 + 1e-5:
            break
    left_over = 1 - np.append(0, mass.cumsum())
    corners = np.column_stack([starts, stops]).ravel()
    heights = np.column_stack([left_over[:-1], left_over[1:]]).ravel()
    return np.interp(times, corners[np.isfinite(corners)], heights[np.isfinite(corners)])


def nonparametric_survival(left: Floats, right: Floats, times: Floats) -> tuple[str, Floats]:
    """Kaplan and Meier's estimate if every event's time is exact, or else Turnbull's; with its name."""
    if ((left == right) | np.isinf(right)).all():
        found = stats.ecdf(stats.CensoredData.right_censored(left, np.isinf(right)))
        return "Kaplan-Meier", found.sf.evaluate(times)
    return "Turnbull", _turnbull(left, right, times)
