"""The grid of nodes at which a surface is fitted."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from ratemap.errors import InputError


def region_of(shapes_km: Any) -> Any:
    """Return the shapes that make up the map: the areas themselves or, if they are points, their convex hull."""
    if shapely.area(shapes_km).any():
        return shapes_km
    return np.array([shapely.convex_hull(shapely.multipoints(shapely.centroid(shapes_km)))])


def grid_nodes(shapes_km: Any, side: int, file: str) -> pd.DataFrame:
    """Return a row for each node: the centres of `side` x `side` cells over the bounds of the map read from `file`.

    The columns are `column` and `row`, the centre `x` and `y` and the cell's size `dx` and `dy` in km, whether the node
    is `inside` the map, and the position of the `area` that it is in or nearest to. Nodes outside the map are kept only
    within a cell of it, so that contours can run up to the border.
    """
    region = region_of(shapes_km)
    if not shapely.area(region).any():
        raise InputError(f"{file}: the areas lie on one line, so there is no map to lay a surface over.")
    west, south, east, north = shapely.total_bounds(region)
    dx, dy = (east - west) / side, (north - south) / side
    row, column = np.mgrid[-1 : side + 1, -1 : side + 1].reshape(2, -1)
    x, y = west + (column + 0.5) * dx, south + (row + 0.5) * dy
    points = shapely.points(x, y)
    area = np.full(len(x), len(shapes_km))
    shape_index, point_index = shapely.STRtree(points).query(region, "intersects")
    np.minimum.at(area, point_index, shape_index)
    inside = area < len(shapes_km)
    near = inside.copy()
    outside = np.flatnonzero(~inside)
    cells = shapely.box(x[outside] - dx, y[outside] - dy, x[outside] + dx, y[outside] + dy)
    near[outside[shapely.STRtree(cells).query(region, "intersects")[1]]] = True
    unplaced = np.flatnonzero(near & ~inside if region is shapes_km else near)
    area[unplaced] = shapely.STRtree(shapes_km).query_nearest(points[unplaced], all_matches=False)[1]
    if not inside.any():
        raise InputError(f"{file}: no node of a {side} x {side} grid falls on the map. Raise `surface.grid`.")
    table = {"column": column, "row": row, "x": x, "y": y, "dx": dx, "dy": dy, "inside": inside, "area": area}
    return pd.DataFrame(table)[near].reset_index(drop=True)
