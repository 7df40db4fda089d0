"""The inverse-distance weighted median of Ersbøll and Ersbøll (2010)."""

import math

import numpy as np

from ratemap._jit import jit
from ratemap.arrays import Floats
from ratemap.geometry.neighbours import spacing_km
from ratemap.geometry.strips import STRIPS_PER_RADIUS, Strips, run_near
from ratemap.ingest.observed import Observed
from ratemap.progress import map_in_threads
from ratemap.smoothers.interface import Design, Fit, Smoother
from ratemap.smoothers.local_options import LocalMedianOptions

_POINTS_PER_TASK = 4096
_SPACINGS_IN_RADIUS = 2.5


@jit
def _select(values: Floats, weights: Floats, count: int, wanted: float) -> float:
    """Return the least value whose cumulative weight reaches `wanted`, by a quickselect that overwrites both arrays."""
    while True:
        a, b, c = values[0], values[count // 2], values[count - 1]
        pivot = max(min(a, b), min(max(a, b), c))
        below = equal = 0.0
        for at in range(count):
            below += weights[at] * (values[at] < pivot)
            equal += weights[at] * (values[at] == pivot)
        lower = below >= wanted
        if not lower:
            wanted -= below + equal
            if wanted <= 0:
                return pivot
        kept = 0
        for at in range(count):
            value = values[at]
            values[kept], weights[kept] = value, weights[at]
            kept += (value < pivot) if lower else (value > pivot)
        if kept == 0:
            return pivot
        count = kept


@jit
def _medians(strips: Strips, values: Floats, power: float, unit_km: float, start: int, end: int, out: Floats) -> None:
    """Fill `out` from `start` to `end` with the weighted medians, for points in the order of the strips."""
    nearby, weights = np.empty(len(values) + 1), np.empty(len(values) + 1)
    for point in range(start, end):
        count, total = 0, 0.0
        for strip in range(strips.strip[point] - STRIPS_PER_RADIUS, strips.strip[point] + STRIPS_PER_RADIUS + 1):
            low, high = run_near(strips, point, strip)
            for other in range(low, high):
                dx, dy = strips.x[other] - strips.x[point], strips.y[other] - strips.y[point]
                distance = math.sqrt(dx**2 + dy**2)
                nearby[count], weights[count] = values[other], unit_km / (unit_km + distance)
                count += (distance <= strips.reach) & (values[other] == values[other])
        for at in range(count):
            if power != 1:
                weights[at] = weights[at] * weights[at] if power == 2 else weights[at] ** power
            total += weights[at]
        # A weight that reaches exactly half must count as doing so, however the sums were rounded.
        out[point] = _select(nearby, weights, count, total * (0.5 - 1e-12)) if count else np.nan


def weighted_medians(strips: Strips, values: Floats, power: float = 1, unit_km: float = 1, threads: int = 1) -> Floats:
    """Return at each point the weighted median of the values within the strips' reach, its own among them.

    The weights are 1 / (1 + distance / unit_km)^power. Values of NaN are ignored, and give NaN if there is no other.
    """
    ordered = values[strips.order]
    medians, restored = np.empty(len(values)), np.empty(len(values))

    def work(start: int) -> None:
        """Fill in the weighted medians of one batch of points, from the position `start`."""
        end = min(start + _POINTS_PER_TASK, len(values))
        _medians(strips, ordered, float(power), float(unit_km), start, end, medians)

    map_in_threads(work, range(0, len(values), _POINTS_PER_TASK), threads, f"medians within {strips.reach:g} km")
    restored[strips.order] = medians
    return restored


class LocalMedian(Smoother[LocalMedianOptions]):
    """The [trend of regional polish](variogram.md#the-local_median-smoother), over the areas' centroids."""

    Options = LocalMedianOptions
    title = "Local median"
    needs_locations = True

    def __init__(self, options: LocalMedianOptions, design: Design) -> None:
        """Choose the radius and the unit of distance, and index the centroids for finding those nearby."""
        super().__init__(options, design)
        radius = options.radius_km or _SPACINGS_IN_RADIUS * spacing_km(design.geography.xy_km)
        self._unit_km = options.unit_km or (1.0 if options.radius_km else radius / 10)
        self._strips = Strips.of(design.geography.xy_km, radius)

    def _smooth(self, data: Floats, out: Floats) -> None:
        """Fill `out` with the distance-weighted median of the unsmoothed values around each area, for each map."""
        for values, medians in zip(self.design.values(data), out, strict=True):
            medians[:] = weighted_medians(self._strips, values, self.options.power, self._unit_km)

    def fit(self, observed: Observed, threshold: float, threads: int = 1) -> Fit:
        """Return the estimates, with a warning if the options leave nearly all of them unsmoothed."""
        counts = self.design.family.max_likelihood_counts(observed)[0]
        risk = self.smooth(counts[None])[0]
        raw = self.design.values(counts)
        unchanged = (risk == raw)[raw > 0]
        if len(unchanged) > 0 and unchanged.mean() > 0.9:
            return Fit(risk, warning="Nearly every area keeps its raw value. Raise `radius_km` or `unit_km`.")
        return Fit(risk)
