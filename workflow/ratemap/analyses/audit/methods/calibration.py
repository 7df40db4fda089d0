"""Fit a ranking under which every area is highlighted equally often when none is special.

Each estimate is taken relative to its own map's mean, standardised by the area's mean and sd over simulated maps, and
given an offset for the area. Taking the map's mean out first keeps a study's overall level from moving the areas
that a method shrinks most. Replicates are read several times over and never held, so memory does not grow with them.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ratemap.arrays import Bools, Floats

Batches = Callable[[], Iterable[Floats]]
"""A function that gives the same batches of replicates x areas on each call. NaN means no estimate."""

# These limit how far an offset may move in each pass, in the area's sds.
_MAX_STEPS = (4, 2, 1, 0.5, 0.3, 0.2, 0.15, 0.1)
_BINS = 64
# An area that seldom has a case could reach the fair rate only by being highlighted without one. So an estimate that is
# not this many sds above the area's usual one ranks below all that are, unless much of the map is highlighted.
_MIN_Z = 0.1
_SMALL_TOP = 0.25
_DEMOTION = 1e6


class Moments:
    """This holds each column's running count, mean and sum of squared deviations, ignoring NaN.

    They are accumulated one row at a time, so that they do not depend on the batching.
    """

    def __init__(self, columns: int) -> None:
        """Start each column's running count, mean and sum of squared deviations at 0."""
        self.count, self.mean, self.sum_of_squares = np.zeros((3, columns))

    def add(self, rows: Floats) -> None:
        """Update each column's running count, mean and sum of squares by Welford's method, skipping NaN."""
        for row in rows:
            known = ~np.isnan(row)
            self.count += known
            deviation = np.where(known, row - self.mean, 0)
            self.mean += deviation / np.maximum(self.count, 1)
            self.sum_of_squares += deviation * deviation * (1 - 1 / np.maximum(self.count, 1))

    @property
    def sd(self) -> Floats:
        """Return each column's sample standard deviation, or NaN if it has fewer than two values."""
        return np.sqrt(self.sum_of_squares / np.where(self.count > 1, self.count - 1, np.nan))


def _relative_to_mean(maps: Floats, weights: Floats, is_ratio: bool) -> Floats:
    """Return each map's ratios to, or differences from, its weighted mean. A flat map is uninformative, so NaN."""
    known = ~np.isnan(maps)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = (np.where(known, maps * weights, 0).sum(axis=1) / (known * weights).sum(axis=1))[:, None]
        spread = np.fmax.reduce(maps, axis=1) - np.fmin.reduce(maps, axis=1)
        return np.where(spread[:, None] > 1e-12 * np.abs(mean), maps / mean if is_ratio else maps - mean, np.nan)


@dataclass(frozen=True)
class Calibration:
    """This holds each area's weight in a map's mean, and the mean, sd and offset of its relative estimate."""

    weights: Floats
    is_ratio: bool
    mean: Floats
    sd: Floats
    offset: Floats
    min_z: float

    def scores(self, maps: Floats) -> Floats:
        """Return the calibrated scores to rank on, for estimates as maps x areas. The areas of a flat map stay tied."""
        z = (_relative_to_mean(maps, self.weights, self.is_ratio) - self.mean) / self.sd
        scores = np.where(z > self.min_z, z + self.offset, z - _DEMOTION)
        return np.where(np.isnan(scores) & ~np.isnan(maps), 0.0, scores)


def is_demoted(scores: Floats) -> Bools:
    """Return which calibrated scores belong to estimates that are hardly above the area's simulated mean."""
    return scores < -_DEMOTION / 2


def _margins(scores: Floats, places: int) -> Floats:
    """Return how far each score is above the one that it must beat to be highlighted."""
    ranked = np.partition(np.where(np.isnan(scores), -3 * _DEMOTION, scores), [-places - 1, -places], axis=1)
    last_in = ranked[:, -places, None]
    first_out = ranked[:, -places - 1, None]
    return scores - np.where(scores >= last_in, first_out, last_in)


def _fair_count(ceilings: Floats, total: float) -> float:
    """Return the quota that divides a total equally among areas, when none may take more than its ceiling."""
    ceilings = np.sort(ceilings)
    quotas = (total - np.r_[0, np.cumsum(ceilings)[:-1]]) / np.arange(len(ceilings), 0, -1)
    return float(quotas[np.argmax(quotas <= ceilings)] if (quotas <= ceilings).any() else ceilings[-1])


def _offset_steps(calibration: Calibration, batches: Batches, places: int, max_step: float) -> Floats:
    """Return the change in each offset that would highlight the area at the fair rate, if the others stayed."""
    areas = len(calibration.offset)
    width = 2 * max_step / _BINS
    histogram = np.zeros(areas * (_BINS + 2), np.int64)
    eligible = np.zeros(areas)
    for maps in batches():
        scores = calibration.scores(maps)
        margins = _margins(scores[np.fmax.reduce(scores, axis=1) > np.fmin.reduce(scores, axis=1)], places)
        bins = np.clip(np.ceil((np.nan_to_num(margins, nan=-np.inf, neginf=-1e9) + max_step) / width), 0, _BINS + 1)
        histogram += np.bincount((bins.astype(np.int64) + np.arange(areas) * (_BINS + 2)).ravel(), None, len(histogram))
        eligible += (margins > -_DEMOTION / 2).sum(axis=0)
    above = np.cumsum(histogram.reshape(areas, -1)[:, :0:-1], axis=1)[:, ::-1]
    target = _fair_count(eligible, above[:, _BINS // 2].sum())
    # Interpolate the margin at which the count above it falls to the target. If that is a flat stretch, take the point
    # of it that is nearest to no change.
    ends = []
    for passed in ((above > target).sum(axis=1), (above >= target).sum(axis=1)):
        edge = np.clip(passed - 1, 0, _BINS - 1)
        high, low = above[np.arange(areas), edge], above[np.arange(areas), edge + 1]
        fraction = np.divide(high - target, high - low, (passed > _BINS) * 1.0, where=high > low)
        ends.append(max_step - width * (edge + np.clip(fraction, 0, 1)))
    return np.clip(0, ends[1], ends[0])


def fit_calibration(batches: Batches, weights: Floats, is_ratio: bool, places: int) -> Calibration:
    """Return the calibration that makes all areas equally likely to be among the `places` highest of a null map.

    `weights` are the areas' weights in a map's mean. `is_ratio` says whether estimates are divided by that mean, as
    relative risks are, or have it subtracted.
    """
    moments = Moments(len(weights))
    for maps in batches():
        moments.add(_relative_to_mean(maps, weights, is_ratio))
    # An area that was hardly ever estimated, or never moved, is treated as a typical one.
    varies = (moments.count >= 2) & (moments.sum_of_squares > 0)
    sd = np.where(varies, moments.sd, np.median(moments.sd[varies]) if varies.any() else 1.0)
    mean = np.where(moments.count > 0, moments.mean, float(is_ratio))
    min_z = _MIN_Z if places <= _SMALL_TOP * len(weights) else -np.inf
    calibration = Calibration(weights, is_ratio, mean, sd, np.zeros(len(weights)), min_z)
    for max_step in _MAX_STEPS:
        offset = calibration.offset + 0.85 * _offset_steps(calibration, batches, places, max_step)
        calibration = replace(calibration, offset=offset - np.median(offset))
    return calibration
