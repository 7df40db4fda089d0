"""The exact mean and covariance of a uniformly random point in each area, allowing for holes and parts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import shapely

from ratemap.arrays import Floats, Ints, sums_by

_COLUMNS = ["x", "y", "var_x", "cov_xy", "var_y", "area_km2"]


@dataclass(frozen=True)
class Moments:
    """Each area's moments and edges, in km. An area that is a point has zero covariance and size, and no edges."""

    mean: Floats
    """The centroids, as areas x (x, y)."""
    covariance: Floats
    """The covariances, as areas x (xx, xy, yy)."""
    area_km2: Floats
    edges: Floats
    """The outlines' edges, as rows of (x0, y0, x1, y1) with the area on their left."""
    first_edge: Ints
    """Area i has the edges from first_edge[i] up to first_edge[i + 1]."""

    def __len__(self) -> int:
        """Return the number of areas."""
        return len(self.mean)

    @cached_property
    def bounds(self) -> Floats:
        """Return the bounding boxes, as areas x (west, south, east, north)."""
        area_of_edge = np.repeat(range(len(self)), np.diff(self.first_edge))
        low, high = self.mean.copy(), self.mean.copy()
        np.minimum.at(low, area_of_edge, self.edges[:, :2])
        np.maximum.at(high, area_of_edge, self.edges[:, :2])
        return np.hstack([low, high])

    @property
    def determinant(self) -> Floats:
        """Return the determinant of each area's covariance matrix."""
        xx, xy, yy = self.covariance.T
        return np.maximum(xx * yy - xy**2, 0)

    def to_table(self) -> pd.DataFrame:
        """Return a table with a row for each area, for storing."""
        table = pd.DataFrame(np.column_stack([self.mean, self.covariance, self.area_km2]), columns=_COLUMNS)
        return table.assign(edges=np.split(self.edges.ravel(), 4 * self.first_edge[1:-1]))

    @classmethod
    def from_table(cls, table: pd.DataFrame) -> Self:
        """Rebuild the areas' spatial means and covariances from their stored table."""
        mean, covariance, area = (part.copy() for part in np.split(table[_COLUMNS].to_numpy(), [2, 5], axis=1))
        first = np.cumsum([0, *table["edges"].map(len)]) // 4
        return cls(mean, covariance, area[:, 0], np.concatenate(table["edges"].tolist()).reshape(-1, 4), first)

    @classmethod
    def of_points(cls, xy_km: Floats) -> Self:
        """Return the moments of areas that are points."""
        count = len(xy_km)
        return cls(xy_km.copy(), np.zeros((count, 3)), np.zeros(count), np.empty((0, 4)), np.zeros(count + 1, np.int64))


def polygon_moments(shapes_km: Any) -> Moments:
    """Return each shape's centroid, spatial covariance, area and edges, from coordinates in km.

    They are sums over the edges by Green's theorem, taken about each centroid so that a distant origin costs no
    precision.
    """
    count = len(shapes_km)
    mean = shapely.get_coordinates(shapely.centroid(shapes_km))
    if not shapely.area(shapes_km).any():
        return Moments.of_points(mean)
    parts, area_of_part = shapely.get_parts(shapely.orient_polygons(shapes_km), return_index=True)
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    is_edge = (ring[1:] == ring[:-1]) & (xy[1:] != xy[:-1]).any(axis=1)
    edges = np.hstack([xy[:-1], xy[1:]])[is_edge]
    area = area_of_part[part_of_ring[ring[:-1][is_edge]]]
    x0, y0, x1, y1 = (edges - np.tile(mean[area], 2)).T
    cross = x0 * y1 - x1 * y0
    size = sums_by(area, cross, count) / 2
    products = x0**2 + x0 * x1 + x1**2, x0 * y0 + (x0 * y1 + x1 * y0) / 2 + x1 * y1, y0**2 + y0 * y1 + y1**2
    sums = np.column_stack([sums_by(area, cross * product, count) / 12 for product in products])
    covariance = np.divide(sums, size[:, None], np.zeros((count, 3)), where=size[:, None] > 0)
    return Moments(mean, covariance, size, edges, np.searchsorted(area, np.arange(count + 1)))
