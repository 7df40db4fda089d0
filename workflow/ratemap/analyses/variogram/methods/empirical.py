"""Sums over the pairs of points within a cutoff, by spatial block and bin of distance. No pair is ever stored."""

import math
from typing import NamedTuple

import numpy as np

from ratemap._jit import jit_calling
from ratemap.arrays import Floats, Ints
from ratemap.geometry.strips import STRIPS_IN_REACH, Strips, in_threads, run_near

ESTIMATORS = ("robust", "classical")
_FEWEST_BLOCKS, _MOST_BLOCKS = 16, 400
_BATCH = 256


class Empirical(NamedTuple):
    """Along the last axis by bin; NaN in an empty one."""

    distance_km: Floats
    pairs: Floats
    robust: Floats
    classical: Floats


@jit_calling(run_near)
def _add_pairs(strips: Strips, values: Floats, points: Ints, width: float, sums: Floats) -> None:
    """Each point's pairs with those after it. A bin holds its upper end, and the last row takes those out of reach."""
    beyond, distances, roots, bins = len(sums) - 1, np.empty(_BATCH), np.empty(_BATCH), np.empty(_BATCH, np.uint32)
    for point in points:
        x, y, value = strips.x[point], strips.y[point], values[point]
        for strip in range(strips.strip[point], strips.strip[point] + STRIPS_IN_REACH + 1):
            low, high = run_near(strips, point, strip)
            for start in range(max(low, point + 1), high, _BATCH):
                end = min(start + _BATCH, high)
                xs, ys, others = strips.x[start:end], strips.y[start:end], values[start:end]
                # Apart from the additions, this loop takes several pairs at once.
                for at in range(end - start):
                    distance = math.sqrt((xs[at] - x) ** 2 + (ys[at] - y) ** 2)
                    distances[at], roots[at] = distance, math.sqrt(abs(others[at] - value))
                    found = min(max(np.ceil(distance / width) - 1, 0.0), beyond - 1.0)
                    bins[at] = np.int32(found if distance <= strips.reach else beyond)
                for at in range(end - start):
                    row = bins[at]
                    sums[row, 0] += 1
                    sums[row, 1] += distances[at]
                    sums[row, 2] += roots[at]
                    sums[row, 3] += (others[at] - value) ** 2


def _blocks(strips: Strips) -> list[Ints]:
    """Squares as wide as the cutoff, or down to half of it on a small map, or wider on a large one."""
    xy = np.array([strips.x - strips.x.min(), strips.y - strips.y.min()])

    def squares(side: float) -> tuple[Ints, Ints]:
        column, row = xy // side
        return np.unique(row * (column.max() + 1) + column, return_inverse=True, return_counts=True)[1:]

    side = strips.reach
    block, sizes = squares(side)
    if len(sizes) < _FEWEST_BLOCKS:
        block, sizes = squares(side / 2)
    while len(sizes) > _MOST_BLOCKS:
        side *= max(1.2, math.sqrt(len(sizes) / _MOST_BLOCKS))
        block, sizes = squares(side)
    return np.split(np.argsort(block, kind="stable"), np.cumsum(sizes)[:-1])


def pair_sums(xy_km: Floats, values: Floats, cutoff_km: float, bins: int, threads: int = 1) -> Floats:
    """Blocks x bins x (pairs, distances, root differences, squared differences). A pair counts where it starts."""
    strips = Strips.of(xy_km, cutoff_km)
    blocks, ordered = _blocks(strips), values[strips.order]
    sums = np.zeros((len(blocks), bins + 1, 4))

    def work(block: int) -> None:
        own = np.zeros(sums.shape[1:])
        _add_pairs(strips, ordered, blocks[block], cutoff_km / bins, own)
        sums[block] = own

    in_threads(work, range(len(blocks)), threads, "variogram, blocks of points")
    return sums[sums[:, :-1, 0].any(axis=1), :-1]


def estimate(sums: Floats) -> Empirical:
    """The estimators of Cressie and Hawkins (1980) and of Matheron, from sums whose last two axes are `pair_sums`'s."""
    pairs, distances, roots, squares = np.moveaxis(sums, -1, 0)
    some = np.where(pairs > 0, pairs, np.nan)
    return Empirical(distances / some, pairs, (roots / some) ** 4 / (2 * (0.457 + 0.494 / some)), squares / (2 * some))
