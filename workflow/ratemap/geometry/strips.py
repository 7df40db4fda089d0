"""A spatial index of points in thin horizontal strips. Those within a radius of a point are a few runs of it."""

import math
from typing import NamedTuple, Self

import numpy as np

from ratemap._jit import jit_inline
from ratemap.arrays import Floats, Ints

STRIPS_PER_RADIUS = 4
_MAX_STRIPS = 1_000_000


class Strips(NamedTuple):
    """Points sorted by strip, and within a strip by x. Position k holds the original point `order[k]`."""

    order: Ints
    x: Floats
    y: Floats
    strip: Ints
    first: Ints
    """The position where each strip starts, and the last one ends."""
    south: float
    """The y at which the first strip starts."""
    height: float
    reach: float
    """The search radius. Like all lengths here, it is in km."""

    @classmethod
    def of(cls, xy_km: Floats, reach_km: float) -> Self:
        """Return the index of the points (points x 2) for searches within `reach_km`."""
        x, y = np.ascontiguousarray(xy_km.T)
        height = max(reach_km / STRIPS_PER_RADIUS * (1 + 1e-6), np.ptp(y) / _MAX_STRIPS)
        strip = ((y - y.min()) / height).astype(np.int64)
        order = np.argsort(x, kind="stable")
        order = order[np.argsort(strip[order].astype(np.min_scalar_type(strip.max())), kind="stable")]
        first = np.searchsorted(strip[order], np.arange(strip.max() + 2))
        return cls(order, x[order], y[order], strip[order], first, float(y.min()), float(height), float(reach_km))


@jit_inline
def run_near(strips: Strips, point: int, strip: int) -> tuple[int, int]:
    """Return the start and stop of the positions in a strip that may be within the radius of the position `point`."""
    if strip < 0 or strip >= len(strips.first) - 1:
        return 0, 0
    bottom = strips.south + strip * strips.height - strips.y[point]
    gap = max(bottom, -bottom - strips.height, 0.0) * (1 - 1e-6)
    half_chord = math.sqrt(max(strips.reach**2 - gap * gap, 0.0)) + 1e-3 * strips.reach
    start = strips.first[strip]
    x = strips.x[start : strips.first[strip + 1]]
    west = np.searchsorted(x, strips.x[point] - half_chord)
    east = np.searchsorted(x, strips.x[point] + half_chord)
    return start + west, start + east
