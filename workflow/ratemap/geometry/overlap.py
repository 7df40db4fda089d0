"""The areas that shapes share with zones, without building the intersections.

A polygon is a signed sum of the trapezoids under its edges, so the area of an intersection is a signed sum over pairs
of edges of what their trapezoids share. That sum is continuous in the coordinates, so shared borders need no special
case, and it is many times faster than clipping against a zone with a long outline.
"""

from typing import NamedTuple

import numpy as np
import shapely
from scipy import sparse

from ratemap._jit import jit_exact
from ratemap.arrays import Floats, Ints

# Rounding leaves about 1e-13 of a shape's area.
_NOISE = 1e-10


class Edges(NamedTuple):
    """Polygons taken apart, once for any number of overlays."""

    edges: Floats
    """Rows of left x, right x, left y, slope and sign, by part and then by left x."""
    reach: Floats
    """The furthest right that an edge of the part has gone so far."""
    starts: Ints
    """Each part's first edge."""
    bounds: Floats
    owner: Ints
    """Each part's shape."""
    areas: Floats


def edges_of(shapes: np.ndarray) -> Edges:
    parts, owner = shapely.get_parts(shapes, return_index=True)
    polygons = (shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)
    parts, owner = parts[polygons], owner[polygons]
    xy, offsets = np.empty((0, 2)), (np.zeros(1, int), np.zeros(1, int))
    if len(parts):
        _, xy, offsets = shapely.to_ragged_array(parts, include_z=False)
    edges, starts = _take_apart(xy, *(part.astype(np.int64) for part in offsets))
    edges = edges[np.lexsort([edges[:, 0], np.repeat(np.arange(len(parts)), np.diff(starts))])]
    return Edges(edges, _reach(edges, starts), starts, shapely.bounds(parts), owner, shapely.area(shapes))


@jit_exact
def _take_apart(xy: Floats, ring_starts: Ints, part_starts: Ints) -> tuple[Floats, Ints]:
    edges, starts, count = np.empty((len(xy), 5)), np.zeros(len(part_starts), np.int64), 0
    for part in range(len(part_starts) - 1):
        for ring in range(part_starts[part], part_starts[part + 1]):
            first, area, level = count, 0.0, xy[ring_starts[ring], 1]
            for at in range(ring_starts[ring], ring_starts[ring + 1] - 1):
                run = xy[at + 1, 0] - xy[at, 0]
                if run != 0:
                    left, right = (at, at + 1) if run > 0 else (at + 1, at)
                    edges[count, 0], edges[count, 1], edges[count, 2] = xy[left, 0], xy[right, 0], xy[left, 1]
                    edges[count, 3], edges[count, 4] = (xy[at + 1, 1] - xy[at, 1]) / run, 1.0 if run > 0 else -1.0
                    area, count = area + run * (xy[at, 1] + xy[at + 1, 1] - 2 * level), count + 1
            # The first ring adds and the holes take away, whichever way they were drawn.
            if (area > 0) != (ring == part_starts[part]):
                for edge in range(first, count):
                    edges[edge, 4] = -edges[edge, 4]
        starts[part + 1] = count
    return edges[:count], starts


@jit_exact
def _reach(edges: Floats, starts: Ints) -> Floats:
    reach = edges[:, 1].copy()
    for part in range(len(starts) - 1):
        for at in range(starts[part] + 1, starts[part + 1]):
            reach[at] = max(reach[at], reach[at - 1])
    return reach


@jit_exact
def _shared(ours: Floats, our_reach: Floats, theirs: Floats, their_reach: Floats, box: Floats) -> float:
    """Between two parts, of which ours has the bounds `box`."""
    total, first = 0.0, 0
    for j in range(np.searchsorted(their_reach, box[0]), len(theirs)):
        x0, x1, y0, slope, sign = theirs[j, 0], theirs[j, 1], theirs[j, 2] - box[1], theirs[j, 3], theirs[j, 4]
        if x0 >= box[2]:
            break
        # An edge that lies wholly below meets our upper and lower edges alike, and they cancel.
        if x1 <= box[0] or max(y0, y0 + slope * (x1 - x0)) <= 0:
            continue
        while first < len(ours) and our_reach[first] <= x0:
            first += 1
        for i in range(first, len(ours)):
            if ours[i, 0] >= x1:
                break
            left, right = max(x0, ours[i, 0]), min(x1, ours[i, 1])
            if left < right:
                level = ours[i, 2] - box[1]
                at_left, at_right = level + ours[i, 3] * (left - ours[i, 0]), level + ours[i, 3] * (right - ours[i, 0])
                over_left, over_right = at_left - y0 - slope * (left - x0), at_right - y0 - slope * (right - x0)
                excess = max(over_left, 0.0) + max(over_right, 0.0)
                if over_left * over_right < 0:
                    excess *= excess / abs(over_left - over_right)
                total += sign * ours[i, 4] * (right - left) * (at_left + at_right - excess)
    return total / 2


@jit_exact
def _all_shared(ours: Edges, theirs: Edges, pairs: Ints) -> Floats:
    areas = np.empty(pairs.shape[1])
    for at in range(len(areas)):
        i, j = pairs[0, at], pairs[1, at]
        a, b = slice(ours.starts[i], ours.starts[i + 1]), slice(theirs.starts[j], theirs.starts[j + 1])
        areas[at] = _shared(ours.edges[a], ours.reach[a], theirs.edges[b], theirs.reach[b], ours.bounds[i])
    return areas


def overlap_shares(shapes: Edges, zones: Edges) -> sparse.csr_array:
    """Shapes x zones: the share of each shape's area that lies in each zone."""
    pairs = shapely.STRtree(shapely.box(*zones.bounds.T)).query(shapely.box(*shapes.bounds.T))
    places, shape = (shapes.owner[pairs[0]], zones.owner[pairs[1]]), (len(shapes.areas), len(zones.areas))
    shares = sparse.csr_array((_all_shared(shapes, zones, pairs) / shapes.areas[places[0]], places), shape)
    shares.data = np.where(shares.data > 1 - _NOISE, 1.0, shares.data * (shares.data > _NOISE))
    shares.eliminate_zeros()
    return shares


def at_most_whole(shares: sparse.csr_array) -> sparse.csr_array:
    """Slivers where zones overlap must not count twice."""
    return sparse.csr_array(sparse.diags_array(1 / np.maximum(shares.sum(axis=1), 1)) @ shares)
