"""The empirical variogram, from sums over the pairs of points within a cutoff. No pair is ever stored."""

import math
from typing import NamedTuple

import numpy as np

from ratemap._jit import jit
from ratemap.arrays import Floats, Ints
from ratemap.geometry.strips import STRIPS_PER_RADIUS, Strips, run_near
from ratemap.progress import map_in_threads

ESTIMATORS = ("robust", "classical")
_MIN_BLOCKS, _MAX_BLOCKS = 16, 400
_BATCH = 256


class EmpiricalVariogram(NamedTuple):
    """Each distance bin's mean distance, number of pairs, and semivariance by each estimator.

    The bins run along the last axis. An empty bin has 0 pairs and NaN for the rest.
    """

    distance_km: Floats
    pairs: Floats
    robust: Floats
    classical: Floats


@jit
def _block_sums(strips: Strips, values: Floats, points: Ints, bin_km: float, bins: int) -> Floats:
    """Return the bins x 4 sums over the pairs that each of `points` makes with a later point in the strips' order."""
    # The extra row collects the pairs beyond the cutoff, which spares the inner loops a branch.
    sums = np.zeros((bins + 1, 4))
    distances, roots, rows = np.empty(_BATCH), np.empty(_BATCH), np.empty(_BATCH, np.uint32)
    for point in points:
        x, y, value = strips.x[point], strips.y[point], values[point]
        for strip in range(strips.strip[point], strips.strip[point] + STRIPS_PER_RADIUS + 1):
            low, high = run_near(strips, point, strip)
            for start in range(max(low, point + 1), high, _BATCH):
                end = min(start + _BATCH, high)
                xs, ys, others = strips.x[start:end], strips.y[start:end], values[start:end]
                # This loop is kept apart from the additions so that it can be vectorised.
                for pair in range(end - start):
                    distances[pair] = distance = math.sqrt((xs[pair] - x) ** 2 + (ys[pair] - y) ** 2)
                    roots[pair] = math.sqrt(abs(others[pair] - value))
                    bin_index = min(max(np.ceil(distance / bin_km) - 1, 0.0), bins - 1.0)
                    rows[pair] = np.int32(bin_index if distance <= strips.reach else bins)
                for pair in range(end - start):
                    row = rows[pair]
                    sums[row, 0] += 1
                    sums[row, 1] += distances[pair]
                    sums[row, 2] += roots[pair]
                    sums[row, 3] += (others[pair] - value) ** 2
    return sums[:bins]


def _spatial_blocks(strips: Strips) -> list[Ints]:
    """Return the points in each square block: as wide as the cutoff, half that on a small map, wider on a large one."""
    xy = np.array([strips.x - strips.x.min(), strips.y - strips.y.min()])

    def squares(side: float) -> tuple[Ints, Ints]:
        """Return the index of each point's square on a grid with this side, and the number of points in each square."""
        column, row = xy // side
        return np.unique(row * (column.max() + 1) + column, return_inverse=True, return_counts=True)[1:]

    side = strips.reach
    block, sizes = squares(side)
    if len(sizes) < _MIN_BLOCKS:
        block, sizes = squares(side / 2)
    while len(sizes) > _MAX_BLOCKS:
        side *= max(1.2, math.sqrt(len(sizes) / _MAX_BLOCKS))
        block, sizes = squares(side)
    return np.split(np.argsort(block, kind="stable"), np.cumsum(sizes)[:-1])


def pair_sums(xy_km: Floats, values: Floats, cutoff_km: float, bins: int, threads: int = 1) -> Floats:
    """Return sums over the pairs of points within the cutoff, as spatial blocks x equal distance bins x 4.

    The four are the number of pairs, and the sums of their distances, of |z_i - z_j|^(1/2) and of (z_i - z_j)^2. A bin
    includes its upper end. A pair counts once, in the block of its first point, and blocks without pairs are dropped.
    """
    strips = Strips.of(xy_km, cutoff_km)
    ordered = values[strips.order]

    def sum_block(points: Ints) -> Floats:
        """Return the bins x 4 sums over the pairs whose first point is in this spatial block."""
        return _block_sums(strips, ordered, points, cutoff_km / bins, bins)

    sums = np.array(map_in_threads(sum_block, _spatial_blocks(strips), threads, "variogram, blocks of points"))
    return sums[sums[:, :, 0].any(axis=1)]


def empirical_variogram(sums: Floats) -> EmpiricalVariogram:
    """Return the semivariances from any array whose last two axes are those of `pair_sums`.

    With N pairs whose values differ by d, Matheron's classical estimator is mean(d^2) / 2. The robust one of Cressie
    and Hawkins (1980) is mean(|d|^(1/2))^4 / (2 (0.457 + 0.494 / N)).
    """
    pairs, distances, roots, squares = np.moveaxis(sums, -1, 0)
    n = np.where(pairs > 0, pairs, np.nan)
    return EmpiricalVariogram(distances / n, pairs, (roots / n) ** 4 / (2 * (0.457 + 0.494 / n)), squares / (2 * n))
