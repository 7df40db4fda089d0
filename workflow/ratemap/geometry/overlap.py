"""The areas that shapes share with zones, found without building the intersections.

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
_ROUNDING = 1e-10


class Edges(NamedTuple):
    """The edges of some shapes' polygons (parts), prepared once for any number of overlays."""

    edges: Floats
    """Rows of (left x, right x, left y, slope, sign), sorted by part and then by left x. None is vertical."""
    right_end: Floats
    """The greatest right x among each edge and those before it in its part."""
    starts: Ints
    """Part i has the edges from starts[i] up to starts[i + 1]."""
    bounds: Floats
    """The bounding boxes, as parts x (west, south, east, north)."""
    shape_of_part: Ints
    areas: Floats
    """The area of each whole shape."""


def edges_of(shapes: np.ndarray) -> Edges:
    """Return the edges of an array of shapes. Parts that are not polygons are ignored."""
    parts, shape_of_part = shapely.get_parts(shapes, return_index=True)
    is_polygon = (shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)
    parts = parts[is_polygon]
    xy = np.empty((0, 2))
    offsets = np.zeros((2, 1))
    if len(parts):
        _, xy, offsets = shapely.to_ragged_array(parts, include_z=False)
    edges, starts = _polygon_edges(xy, *(offset.astype(np.int64) for offset in offsets))
    edges = edges[np.lexsort([edges[:, 0], np.repeat(np.arange(len(parts)), np.diff(starts))])]
    right_end = _running_right_end(edges, starts)
    return Edges(edges, right_end, starts, shapely.bounds(parts), shape_of_part[is_polygon], shapely.area(shapes))


@jit_exact
def _polygon_edges(xy: Floats, ring_starts: Ints, part_starts: Ints) -> tuple[Floats, Ints]:
    """Return the non-vertical edges of polygons given as shapely's ragged arrays, and each polygon's first row.

    An edge's row holds its left x, right x, left y, slope, and the sign with which the area under it counts.
    """
    edges = np.empty((len(xy), 5))
    starts = np.zeros(len(part_starts), np.int64)
    count = 0
    for part in range(len(part_starts) - 1):
        for ring in range(part_starts[part], part_starts[part + 1]):
            first = count
            signed_area = 0.0
            for i in range(ring_starts[ring], ring_starts[ring + 1] - 1):
                run = xy[i + 1, 0] - xy[i, 0]
                if run != 0:
                    left, right = (i, i + 1) if run > 0 else (i + 1, i)
                    edges[count, 0], edges[count, 1], edges[count, 2] = xy[left, 0], xy[right, 0], xy[left, 1]
                    edges[count, 3] = (xy[i + 1, 1] - xy[i, 1]) / run
                    edges[count, 4] = 1.0 if run > 0 else -1.0
                    signed_area += run * (xy[i, 1] + xy[i + 1, 1] - 2 * xy[ring_starts[ring], 1])
                    count += 1
            # The first ring adds and the holes subtract, whichever way they were drawn.
            if (signed_area > 0) != (ring == part_starts[part]):
                for edge in range(first, count):
                    edges[edge, 4] = -edges[edge, 4]
        starts[part + 1] = count
    return edges[:count], starts


@jit_exact
def _running_right_end(edges: Floats, starts: Ints) -> Floats:
    """Return the running maximum of the edges' right-hand x coordinates, restarting at each polygon."""
    right_end = edges[:, 1].copy()
    for part in range(len(starts) - 1):
        for edge in range(starts[part] + 1, starts[part + 1]):
            right_end[edge] = max(right_end[edge], right_end[edge - 1])
    return right_end


@jit_exact
def _intersection_area(edges: Floats, right_end: Floats, zone: Floats, zone_right_end: Floats, box: Floats) -> float:
    """Return the area that a part with these `edges` and the bounds `box` shares with a part whose edges are `zone`.

    Heights are measured from the bottom of the box. Each pair of edges adds the signed area under the lower one.
    """
    total = 0.0
    first = 0
    for j in range(np.searchsorted(zone_right_end, box[0]), len(zone)):
        x0, x1, y0, slope, sign = zone[j, 0], zone[j, 1], zone[j, 2] - box[1], zone[j, 3], zone[j, 4]
        if x0 >= box[2]:
            break
        # An edge that lies wholly below the box meets the part's upper and lower edges alike, and they cancel.
        if x1 <= box[0] or max(y0, y0 + slope * (x1 - x0)) <= 0:
            continue
        while first < len(edges) and right_end[first] <= x0:
            first += 1
        for i in range(first, len(edges)):
            if edges[i, 0] >= x1:
                break
            left, right = max(x0, edges[i, 0]), min(x1, edges[i, 1])
            if left < right:
                y_left = edges[i, 2] - box[1] + edges[i, 3] * (left - edges[i, 0])
                y_right = edges[i, 2] - box[1] + edges[i, 3] * (right - edges[i, 0])
                above_left, above_right = y_left - y0 - slope * (left - x0), y_right - y0 - slope * (right - x0)
                excess = max(above_left, 0.0) + max(above_right, 0.0)
                if above_left * above_right < 0:
                    # The edges cross, so the excess is a triangle.
                    excess *= excess / abs(above_left - above_right)
                total += sign * edges[i, 4] * (right - left) * (y_left + y_right - excess)
    return total / 2


@jit_exact
def _intersection_areas(shapes: Edges, zones: Edges, pairs: Ints) -> Floats:
    """Return the area of intersection for each column of `pairs`, which holds a shape's part and a zone's part."""
    areas = np.empty(pairs.shape[1])
    for pair in range(len(areas)):
        i, j = pairs[0, pair], pairs[1, pair]
        part, zone = slice(shapes.starts[i], shapes.starts[i + 1]), slice(zones.starts[j], zones.starts[j + 1])
        edges, right_end = shapes.edges[part], shapes.right_end[part]
        areas[pair] = _intersection_area(edges, right_end, zones.edges[zone], zones.right_end[zone], shapes.bounds[i])
    return areas


def overlap_proportions(shapes: Edges, zones: Edges) -> sparse.csr_array:
    """Return the proportion of each shape's area that lies in each zone, as a sparse matrix of shapes x zones."""
    pairs = shapely.STRtree(shapely.box(*zones.bounds.T)).query(shapely.box(*shapes.bounds.T))
    rows, columns = shapes.shape_of_part[pairs[0]], zones.shape_of_part[pairs[1]]
    values = _intersection_areas(shapes, zones, pairs) / shapes.areas[rows]
    overlap = sparse.csr_array((values, (rows, columns)), (len(shapes.areas), len(zones.areas)))
    overlap.data = np.where(overlap.data > 1 - _ROUNDING, 1.0, overlap.data * (overlap.data > _ROUNDING))
    overlap.eliminate_zeros()
    return overlap


def cap_row_sums(proportions: sparse.csr_array) -> sparse.csr_array:
    """Scale down each row that sums to over 1, so that the slivers where zones overlap do not count twice."""
    return sparse.csr_array(sparse.diags_array(1 / np.maximum(proportions.sum(axis=1), 1)) @ proportions)
