"""The windows of a scan: circles (Kulldorff 1997) or flexible shapes (Tango and Takahashi 2005).

They are stored as chains of nested windows. Each step adds one area, so that a window's count is a running sum.
"""

from typing import NamedTuple

import numpy as np

from ratemap._jit import jit, jit_exact
from ratemap.analyses.scan.options import Scan
from ratemap.arrays import Bools, Floats, Ints
from ratemap.errors import InputError
from ratemap.geometry.geography import Geography
from ratemap.limits import MAX_WINDOWS

# Squared distances, or expected counts, that differ by less than this proportion are equal.
_TIE_TOLERANCE = 1e-9


class Windows(NamedTuple):
    """Chains of nested windows, laid end to end as steps."""

    starts: Ints
    """The step at which each chain starts, and then the total number of steps."""
    areas: np.ndarray
    """The area that each step adds."""
    is_window: Bools
    """Whether the chain up to each step is a window. It is not within a tie in distance, or if it repeats the start of
    an earlier flexible chain."""

    def scanned(self) -> Ints:
        """Return the areas that are in some window. A chain's last steps may be in none."""
        steps = np.arange(len(self.areas), dtype=np.int32)
        last_windows = np.maximum.reduceat(np.where(self.is_window, steps, -1), self.starts[:-1])
        return np.flatnonzero(np.bincount(self.areas[steps <= np.repeat(last_windows, np.diff(self.starts))]))

    def members(self, step: int) -> Ints:
        """Return the areas of the window that ends at this step."""
        return self.areas[self.starts[np.searchsorted(self.starts, step, "right") - 1] : step + 1].astype(np.int64)


@jit_exact
def _squared_distances(xy_km: Floats, centre: int) -> Floats:
    """Return the squared distance, in square km, from the area `centre` to every area."""
    return (xy_km[:, 0] - xy_km[centre, 0]) ** 2 + (xy_km[:, 1] - xy_km[centre, 1]) ** 2


def _nearest_first(squared: Floats) -> Ints:
    """Return the order of the squared distances. Ties keep the areas' order, so no result depends on the sorter."""
    # Sorting distances that carry their position in their lowest bits is several times as fast as argsort.
    low_bits = 2 ** len(squared).bit_length() - 1
    return np.sort(squared.view(np.int64) & ~low_bits | np.arange(len(squared))) & low_bits


@jit_exact
def _circle_ends(order: Ints, squared: Floats, expected: Floats, max_expected: float) -> Bools:
    """Return, for each area in `order` until `max_expected` is passed, whether the next one lies further out."""
    ends = np.empty(len(order) - 1, np.bool_)
    total = 0.0
    for i in range(len(ends)):
        total += expected[order[i]]
        if total > max_expected:
            return ends[:i]
        ends[i] = squared[order[i + 1]] - squared[order[i]] > _TIE_TOLERANCE * squared[order[i + 1]]
    return ends


@jit
def _connected_sets(neighbours: Ints, expected: Floats, max_expected: float, out: Ints) -> int:
    """Write the chains of every connected set that holds area 0 into `out`, and return their number of steps.

    `neighbours` has each area's neighbours as a bit mask. The search is depth first: a set grows by one neighbour, and
    once all sets with that neighbour are done, it is excluded. The rows of `out` are each step's area, whether its
    window is new, and whether it starts a chain.
    """
    size = len(expected)
    path, frontier, excluded = np.zeros(size, np.int64), np.zeros(size, np.int64), np.zeros(size, np.int64)
    totals = np.zeros(size)
    frontier[0], excluded[0], totals[0] = neighbours[0], 1, expected[0]
    # The first `written` steps of the path are windows of an earlier chain.
    depth = written = steps = 0
    while depth >= 0 and expected[0] <= max_expected:
        candidates = frontier[depth] & ~excluded[depth]
        if candidates:
            area = 0
            while not candidates >> area & 1:
                area += 1
            excluded[depth] |= 1 << area
            if totals[depth] + expected[area] <= max_expected:
                depth += 1
                path[depth], totals[depth] = area, totals[depth - 1] + expected[area]
                frontier[depth], excluded[depth] = frontier[depth - 1] | neighbours[area], excluded[depth - 1]
            continue
        for i in range(depth + 1 if written <= depth else 0):
            out[0, steps], out[1, steps], out[2, steps] = path[i], i >= written, i == 0
            steps += 1
        written = depth
        depth -= 1
    return steps


def build_windows(options: Scan, geography: Geography, expected: Floats, where: str) -> Windows:
    """Return the windows around each area with an expected count, each holding up to `max_share` of the expected.

    Raises an InputError that starts with `where` if there are none, or too many.
    """
    max_expected = options.max_share * expected.sum() * (1 + _TIE_TOLERANCE)
    used = np.flatnonzero(expected > 0)
    expected = expected[used]
    xy_km = np.asfortranarray(geography.xy_km[used])
    adjacency = geography.adjacency[used][:, used]
    flexible = options.shape == "flexible"
    buffer = np.empty((3, options.nearest * 2 ** (options.nearest - 1) if flexible else 0), np.int64)
    starts, areas, window_flags = [], [], []
    steps = 0
    for centre in range(len(used)):
        squared = _squared_distances(xy_km, centre)
        order = _nearest_first(squared)
        if flexible:
            order = np.append(centre, order[order != centre])[: options.nearest]
            neighbours = (adjacency[order][:, order] @ 2.0 ** np.arange(len(order))).astype(np.int64)
            added, is_new, is_start = buffer[:, : _connected_sets(neighbours, expected[order], max_expected, buffer)]
            chain, is_window, chain_starts = order[added], is_new > 0, np.flatnonzero(is_start)
        else:
            is_window = _circle_ends(order, squared, expected, max_expected)
            chain, chain_starts = order[: len(is_window)], np.zeros(min(len(is_window), 1), np.int64)
        starts.append(chain_starts + steps)
        areas.append(used[chain].astype(np.int32))
        window_flags.append(is_window)
        steps += len(chain)
        # The first 100 centres predict the total, so a run that would need twice the limit stops early.
        if steps * (len(used) / 200 if centre == 99 else 1) > MAX_WINDOWS:
            key = "nearest" if flexible else "max_share"
            raise InputError(f"{where}: the scan's windows are past the limit of {MAX_WINDOWS:,}. Lower `{key}`.")
    if not any(flags.any() for flags in window_flags):
        raise InputError(f"{where}: no window holds as little as `max_share` of the expected cases. Raise it.")
    return Windows(np.concatenate([*starts, [steps]]), np.concatenate(areas), np.concatenate(window_flags))
