"""Finding neighbours from outlines or from distances. Links are pairs of positions i < j, as links x 2."""

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ratemap.arrays import Floats, Ints
from ratemap.errors import InputError
from ratemap.geometry.geography import unique_links
from ratemap.limits import MAX_LINKS

Shapes = NDArray[np.object_]
# Two outlines that meet at a corner run within the snapping distance of each other for a few times it.
_MIN_BORDER_IN_SNAPS = 10


def contiguity_links(shapes: Shapes, rook: bool) -> Ints:
    """Return the pairs of shapes that share a point (queen contiguity), or with `rook` a length of border."""
    links = unique_links(shapely.STRtree(shapes).query(shapes, predicate="intersects").T)
    if rook:
        contact = shapely.intersection(shapes[links[:, 0]], shapes[links[:, 1]])
        links = links[shapely.length(contact) > 0]
    return links


def bridged_links(shapes: Shapes, links: Ints, snap: float, rook: bool) -> Ints:
    """Return the pairs outside `links` that would touch but for a gap of at most `snap`, in the shapes' units."""
    boxes = shapely.box(*(shapely.bounds(shapes) + np.array([-snap, -snap, snap, snap])).T)
    near = unique_links(shapely.STRtree(shapes).query(boxes).T)
    pair_code = np.array([len(shapes), 1])
    near = near[~np.isin(near @ pair_code, links @ pair_code)]
    shapely.prepare(shapes)
    near = near[shapely.dwithin(shapes[near[:, 0]], shapes[near[:, 1]], snap)]
    if rook:
        border = shapely.intersection(shapely.boundary(shapes[near[:, 0]]), shapely.buffer(shapes[near[:, 1]], snap))
        near = near[shapely.length(border) > _MIN_BORDER_IN_SNAPS * snap]
    return near


def distance_links(xy_km: Floats, distance_km: float, file: str) -> Ints:
    """Return the pairs of points that are at most `distance_km` apart, and refuse if they are too many."""
    tree = KDTree(xy_km)
    # The allowance keeps a lattice's spacing from being decided by rounding.
    radius = distance_km * (1 + 1e-9)
    count = (tree.count_neighbors(tree, radius) - len(xy_km)) // 2
    if count > MAX_LINKS:
        raise InputError(
            f"{file}: `within_km: {distance_km:g}` makes {count:,} pairs of neighbours, past the limit of "
            f"{MAX_LINKS:,}. Choose a shorter distance."
        )
    return unique_links(tree.query_pairs(radius, output_type="ndarray"))


def spacing_km(xy_km: Floats) -> float:
    """Return the median nearest-neighbour distance among the distinct points, or 1 if there is only one."""
    distinct = np.unique(xy_km, axis=0)
    return float(np.median(KDTree(distinct).query(distinct, 2)[0][:, 1])) if len(distinct) > 1 else 1.0
