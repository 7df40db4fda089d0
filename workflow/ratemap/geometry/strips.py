"""Points sorted into thin strips, so that those within a distance of one are a few runs of the sorted order."""

import math
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, Self, TypeVar

import numpy as np

from ratemap._jit import jit_inline
from ratemap.arrays import Floats, Ints
from ratemap.progress import Progress

STRIPS_IN_REACH = 4
_MOST_STRIPS = 1_000_000
Task = TypeVar("Task")


class Strips(NamedTuple):
    """Position k holds the point `order[k]`. Positions go by strip, and within it by x."""

    order: Ints
    x: Floats
    y: Floats
    strip: Ints
    first: Ints
    """The position where each strip starts, and the last one ends."""
    south: float
    height: float
    reach: float

    @classmethod
    def of(cls, xy_km: Floats, reach_km: float) -> Self:
        x, y = np.ascontiguousarray(xy_km.T)
        height = max(reach_km / STRIPS_IN_REACH * (1 + 1e-6), np.ptp(y) / _MOST_STRIPS)
        strip = ((y - y.min()) / height).astype(np.int64)
        order = np.argsort(x, kind="stable")
        order = order[np.argsort(strip[order].astype(np.min_scalar_type(strip.max())), kind="stable")]
        first = np.searchsorted(strip[order], np.arange(strip.max() + 2))
        return cls(order, x[order], y[order], strip[order], first, float(y.min()), float(height), float(reach_km))


@jit_inline
def run_near(strips: Strips, point: int, strip: int) -> tuple[int, int]:
    """The positions in a strip that may be within reach of the point."""
    if strip < 0 or strip >= len(strips.first) - 1:
        return 0, 0
    bottom = strips.south + strip * strips.height - strips.y[point]
    gap = max(bottom, -bottom - strips.height, 0.0) * (1 - 1e-6)
    half = math.sqrt(max(strips.reach**2 - gap * gap, 0.0)) + 1e-3 * strips.reach
    start = strips.first[strip]
    x = strips.x[start : strips.first[strip + 1]]
    return start + np.searchsorted(x, strips.x[point] - half), start + np.searchsorted(x, strips.x[point] + half)


def in_threads(work: Callable[[Task], None], tasks: Iterable[Task], threads: int, name: str) -> None:
    tasks = list(tasks)
    progress = Progress(name, len(tasks))
    with ThreadPoolExecutor(threads) as pool:
        for _ in pool.map(work, tasks) if threads > 1 else map(work, tasks):
            progress.advance()
