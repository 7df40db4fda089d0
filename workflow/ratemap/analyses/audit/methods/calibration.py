"""A ranking under which every area is highlighted equally often when none is special.

Each estimate is taken relative to its own map's mean, standardised by the area's mean and sd over simulated maps, and
given an offset of the area's own. Taking the map's mean out first keeps a study's overall level from moving the areas
that a method shrinks most. Replicates are read several times over and never held, so memory does not grow with them.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ratemap.analyses.audit.methods.moments import Moments
from ratemap.arrays import Bools, Floats

Batches = Callable[[], Iterable[Floats]]
"""Gives the same replicates x areas batches on each call. NaN is no estimate."""

# How far an offset may move in each pass, in the area's sds.
_REACHES = (4, 2, 1, 0.5, 0.3, 0.2, 0.15, 0.1)
_BINS = 64
# An area that seldom has a case could reach its share only by being highlighted without one. So an estimate that is
# not this many sds above the area's usual one ranks below all that are, unless much of the map is highlighted.
_LEAST_RISE, _SMALL_TOP, _DEMOTION = 0.1, 0.25, 1e6


def relative(maps: Floats, weights: Floats, is_ratio: bool) -> Floats:
    """Against each map's weighted mean. A flat map says nothing about any area, and becomes NaN."""
    known = ~np.isnan(maps)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = (np.where(known, maps * weights, 0).sum(axis=1) / (known * weights).sum(axis=1))[:, None]
        spread = np.fmax.reduce(maps, axis=1) - np.fmin.reduce(maps, axis=1)
        return np.where(spread[:, None] > 1e-12 * np.abs(mean), maps / mean if is_ratio else maps - mean, np.nan)


@dataclass(frozen=True)
class Calibration:
    weights: Floats
    is_ratio: bool
    mean: Floats
    sd: Floats
    offset: Floats
    least_rise: float

    def scores(self, maps: Floats) -> Floats:
        """What to rank on. A flat map stays tied."""
        rise = (relative(maps, self.weights, self.is_ratio) - self.mean) / self.sd
        scores = np.where(rise > self.least_rise, rise + self.offset, rise - _DEMOTION)
        return np.where(np.isnan(scores) & ~np.isnan(maps), 0.0, scores)


def is_demoted(scores: Floats) -> Bools:
    return scores < -_DEMOTION / 2


def _margins(scores: Floats, places: int) -> Floats:
    """How far each score is above the one that it must beat to be highlighted."""
    ranked = np.partition(np.where(np.isnan(scores), -3 * _DEMOTION, scores), [-places - 1, -places], axis=1)
    last_in, first_out = ranked[:, -places, None], ranked[:, -places - 1, None]
    return scores - np.where(scores >= last_in, first_out, last_in)


def _fair_count(most: Floats, total: float) -> float:
    """The count at which the total is shared equally, except that no area gets more than its `most`."""
    most = np.sort(most)
    shares = (total - np.r_[0, np.cumsum(most)[:-1]]) / np.arange(len(most), 0, -1)
    return float(shares[np.argmax(shares <= most)] if (shares <= most).any() else most[-1])


def _moves(calibration: Calibration, batches: Batches, places: int, reach: float) -> Floats:
    """The change of each offset that would give the area its share, if the others stayed."""
    areas, width = len(calibration.offset), 2 * reach / _BINS
    histogram, eligible = np.zeros(areas * (_BINS + 2), np.int64), np.zeros(areas)
    for maps in batches():
        scores = calibration.scores(maps)
        margins = _margins(scores[np.fmax.reduce(scores, axis=1) > np.fmin.reduce(scores, axis=1)], places)
        bins = np.clip(np.ceil((np.nan_to_num(margins, nan=-np.inf, neginf=-1e9) + reach) / width), 0, _BINS + 1)
        histogram += np.bincount((bins.astype(np.int64) + np.arange(areas) * (_BINS + 2)).ravel(), None, len(histogram))
        eligible += (margins > -_DEMOTION / 2).sum(axis=0)
    above = np.cumsum(histogram.reshape(areas, -1)[:, :0:-1], axis=1)[:, ::-1]
    wanted = _fair_count(eligible, above[:, _BINS // 2].sum())
    # The edge where the count above it falls to the one wanted. Along a level stretch, the point nearest no change.
    ends = []
    for passed in ((above > wanted).sum(axis=1), (above >= wanted).sum(axis=1)):
        edge = np.clip(passed - 1, 0, _BINS - 1)
        high, low = above[np.arange(areas), edge], above[np.arange(areas), edge + 1]
        within = np.divide(high - wanted, high - low, (passed > _BINS) * 1.0, where=high > low)
        ends.append(reach - width * (edge + np.clip(within, 0, 1)))
    return np.clip(0, ends[1], ends[0])


def fit_calibration(batches: Batches, weights: Floats, is_ratio: bool, places: int) -> Calibration:
    moments = Moments(len(weights))
    for maps in batches():
        moments.add(relative(maps, weights, is_ratio))
    # An area that was hardly ever estimated, or never moved, is treated as a typical one.
    seen = (moments.count >= 2) & (moments.spread > 0)
    sd = np.where(seen, moments.sd, np.median(moments.sd[seen]) if seen.any() else 1.0)
    mean = np.where(moments.count > 0, moments.mean, float(is_ratio))
    least_rise = _LEAST_RISE if places <= _SMALL_TOP * len(weights) else -np.inf
    calibration = Calibration(weights, is_ratio, mean, sd, np.zeros(len(weights)), least_rise)
    for reach in _REACHES:
        offset = calibration.offset + 0.85 * _moves(calibration, batches, places, reach)
        calibration = replace(calibration, offset=offset - np.median(offset))
    return calibration
