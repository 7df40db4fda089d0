"""The nodes at which a surface is fitted."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from ratemap.errors import InputError


def region_of(shapes_km: Any) -> Any:
    """The shapes that make up the map: for areas that are points, their convex hull."""
    if shapely.area(shapes_km).any():
        return shapes_km
    return np.array([shapely.convex_hull(shapely.multipoints(shapely.centroid(shapes_km)))])


def grid_nodes(shapes_km: Any, side: int, file: str) -> pd.DataFrame:
    """The centres of side x side cells over the bounds: `column`, `row`, `x`, `y`, the cell's `dx` and `dy`.

    Those `inside` the map come with the others within a cell of it, so that contours can run up to the border.
    `area` is the position of the area that a node is in, or nearest to.
    """
    region = region_of(shapes_km)
    if not shapely.area(region).any():
        raise InputError(f"{file}: the areas lie on one line, so there is no map to lay a surface over.")
    west, south, east, north = shapely.total_bounds(region)
    dx, dy = (east - west) / side, (north - south) / side
    row, column = np.mgrid[-1 : side + 1, -1 : side + 1].reshape(2, -1)
    x, y = west + (column + 0.5) * dx, south + (row + 0.5) * dy
    points, area = shapely.points(x, y), np.full(len(x), len(shapes_km))
    holder, held = shapely.STRtree(points).query(region, "intersects")
    np.minimum.at(area, held, holder)
    inside = area < len(shapes_km)
    near, outside = inside.copy(), np.flatnonzero(~inside)
    cells = shapely.box(x[outside] - dx, y[outside] - dy, x[outside] + dx, y[outside] + dy)
    near[outside[shapely.STRtree(cells).query(region, "intersects")[1]]] = True
    unplaced = np.flatnonzero(near & ~inside if region is shapes_km else near)
    area[unplaced] = shapely.STRtree(shapes_km).query_nearest(points[unplaced], all_matches=False)[1]
    if not inside.any():
        raise InputError(f"{file}: no node of a {side} x {side} grid falls on the map. Raise `surface.grid`.")
    table = {"column": column, "row": row, "x": x, "y": y, "dx": dx, "dy": dy, "inside": inside, "area": area}
    return pd.DataFrame(table)[near].reset_index(drop=True)
