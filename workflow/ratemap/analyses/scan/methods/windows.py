"""The sets of areas that a scan looks at, as chains: each window is the one before it and one more area."""

from typing import NamedTuple

import numpy as np

from ratemap._jit import jit, jit_exact
from ratemap.analyses.scan.options import Scan
from ratemap.arrays import Bools, Floats, Ints
from ratemap.errors import InputError
from ratemap.geometry.geography import Geography
from ratemap.limits import MAX_WINDOWS

# Distances, or shares, that differ by less than this part of themselves are equal.
_TIE = 1e-9


class Windows(NamedTuple):
    starts: Ints
    """Where each chain starts, and the last one's end."""
    areas: np.ndarray
    counts: Bools
    """Whether the chain up to here is a window. It is not inside a tie, or if an earlier chain had it."""

    def scanned(self) -> Ints:
        """The areas that are in some window. A chain's last steps may be in none."""
        last = np.maximum.reduceat(
            np.where(self.counts, np.arange(len(self.counts), dtype=np.int32), -1), self.starts[:-1]
        )
        inside = np.arange(len(self.counts), dtype=np.int32) <= np.repeat(last, np.diff(self.starts))
        return np.flatnonzero(np.bincount(self.areas[inside]))

    def members(self, step: int) -> Ints:
        return self.areas[self.starts[np.searchsorted(self.starts, step, "right") - 1] : step + 1].astype(np.int64)


@jit_exact
def _squares(xy_km: Floats, centre: int) -> Floats:
    return (xy_km[:, 0] - xy_km[centre, 0]) ** 2 + (xy_km[:, 1] - xy_km[centre, 1]) ** 2


def _nearest_first(squares: Floats) -> Ints:
    """Equal distances keep the areas' order, so that no result depends on the sorting routine."""
    # With its position in the lowest bits, a distance sorts several times as fast as its order could be found.
    low_bits = 2 ** len(squares).bit_length() - 1
    return np.sort(squares.view(np.int64) & ~low_bits | np.arange(len(squares))) & low_bits


@jit_exact
def _circles(order: Ints, squares: Floats, expected: Floats, most: float) -> Bools:
    """For each area in turn until `most` is passed, whether it ends a circle: the next must lie further out."""
    ends, total = np.empty(len(order), np.bool_), 0.0
    for at in range(len(order) - 1):
        total += expected[order[at]]
        if total > most:
            return ends[:at]
        ends[at] = squares[order[at + 1]] - squares[order[at]] > _TIE * squares[order[at + 1]]
    return ends[:-1]


@jit
def _connected_sets(linked: Ints, expected: Floats, most: float, out: Ints) -> int:
    """Write the chains of every connected set that holds area 0, and return how many steps they take.

    `linked` has each area's neighbours as bits. A set grows by one of its neighbours; once all the sets that have this
    neighbour are done, it is barred. `out` gets the rows area, whether the window is new, and whether a chain starts.
    """
    size = len(expected)
    path, open_, barred = np.zeros(size, np.int64), np.zeros(size, np.int64), np.zeros(size, np.int64)
    totals, depth, known, steps = np.zeros(size), 0, 0, 0
    open_[0], barred[0], totals[0] = linked[0], 1, expected[0]
    while depth >= 0 and expected[0] <= most:
        choices = open_[depth] & ~barred[depth]
        if choices:
            area = 0
            while not choices >> area & 1:
                area += 1
            barred[depth] |= 1 << area
            if totals[depth] + expected[area] <= most:
                depth += 1
                path[depth], totals[depth] = area, totals[depth - 1] + expected[area]
                open_[depth], barred[depth] = open_[depth - 1] | linked[area], barred[depth - 1]
            continue
        for at in range(depth + 1 if known <= depth else 0):
            out[0, steps], out[1, steps], out[2, steps] = path[at], at >= known, at == 0
            steps += 1
        known, depth = depth, depth - 1
    return steps


def windows_for(options: Scan, geography: Geography, expected: Floats, place: str) -> Windows:
    """Among the areas that have an expected count. `place` names the counts, for messages."""
    used, most = np.flatnonzero(expected > 0), options.max_share * expected.sum() * (1 + _TIE)
    xy_km, expected = np.asfortranarray(geography.xy_km[used]), expected[used]
    flexible, adjacency = options.shape == "flexible", geography.adjacency[used][:, used]
    scratch = np.empty((3, options.nearest << options.nearest - 1 if flexible else 0), np.int64)
    starts, areas, counts, steps = [], [], [], 0
    for centre in range(len(used)):
        squares = _squares(xy_km, centre)
        order = _nearest_first(squares)
        if flexible:
            order = np.append(centre, order[order != centre])[: options.nearest]
            linked = (adjacency[order][:, order] @ 2.0 ** np.arange(len(order))).astype(np.int64)
            own, new, first = scratch[:, : _connected_sets(linked, expected[order], most, scratch)]
            chain, counted, opening = order[own], new > 0, np.flatnonzero(first)
        else:
            counted = _circles(order, squares, expected, most)
            chain, opening = order[: len(counted)], np.zeros(min(len(counted), 1), np.int64)
        starts.append(opening + steps)
        areas.append(used[chain].astype(np.int32))
        counts.append(counted)
        steps += len(chain)
        # The first centres show what all would come to.
        if steps * (len(used) / (centre + 1) / 2 if centre == 99 else 1) > MAX_WINDOWS:
            key = "nearest" if flexible else "max_share"
            raise InputError(f"{place}: the scan's windows are past the limit of {MAX_WINDOWS:,}. Lower `{key}`.")
    if not any(own.any() for own in counts):
        raise InputError(f"{place}: no window holds as little as `max_share` of the expected cases. Raise it.")
    return Windows(np.concatenate([*starts, [steps]]), np.concatenate(areas), np.concatenate(counts))
