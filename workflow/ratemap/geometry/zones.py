"""Target zones in the study's projection, and rings around facilities."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS, Geod

from ratemap.arrays import Floats, Ints
from ratemap.errors import InputError
from ratemap.geometry.projection import TOLERATED_DISTORTION, distortion, from_degrees, km_per_unit
from ratemap.io.outlines import make_valid
from ratemap.io.record import Record

# A polygon with so many sides has all but 0.01% of its circle's area.
_CIRCLE_SIDES = 256
_KM_PER_DEGREE = 111.0


@dataclass(frozen=True)
class Zones:
    """The zones that counts are interpolated to, with their shapes in the study's projection."""

    ids: list[str]
    shapes: np.ndarray
    within_map: bool
    """Whether a zone is only its part on the map, as a ring is. Such shapes are not clipped."""

    def locate(self, points: np.ndarray) -> Ints:
        """Return the position of each shapely point's zone, or -1. A point on a border goes to the first zone."""
        zones, inside = shapely.STRtree(points).query(self.shapes, "intersects")
        first_zone = np.full(len(points), len(self.ids))
        np.minimum.at(first_zone, inside, zones)
        return np.where(first_zone < len(self.ids), first_zone, -1)


def to_plane(layer: gpd.GeoDataFrame, outlines: gpd.GeoDataFrame, file: str, record: Record) -> gpd.GeoDataFrame:
    """Return the layer reprojected to the CRS of the study's outlines."""
    plane = outlines.crs
    if layer.crs.is_engineering != plane.is_engineering:
        raise InputError(
            f"{file}: it is in {layer.crs.name} and the study's areas are in {plane.name}, so one cannot be laid "
            "over the other. Give both a coordinate system on the Earth, or both `km` or `m`."
        )
    if layer.crs.is_engineering:
        scale = km_per_unit(layer.crs) / km_per_unit(plane)
        shapes = shapely.transform(layer.geometry.to_numpy(), lambda xy: xy * scale)
        return layer.set_geometry(shapes).set_crs(plane, allow_override=True)
    if layer.crs.equals(plane):
        return layer
    # A long straight edge becomes a curve when reprojected, so it is subdivided. Edges as short as the areas' own are
    # not, so that shared borders stay shared.
    west, south, east, north = outlines.bounds.to_numpy().T
    longest_km = 3 * np.hypot(east - west, north - south).max() * km_per_unit(plane)
    step = longest_km / (_KM_PER_DEGREE if layer.crs.is_geographic else km_per_unit(layer.crs))
    shapes = layer.geometry.segmentize(step).to_crs(plane).to_numpy()
    if not np.isfinite(shapely.bounds(shapes)).all():
        raise InputError(f"{file}: it cannot be put into {plane.name}. Check its coordinate system.")
    invalid = ~shapely.is_valid(shapes)
    shapes[invalid] = make_valid(shapes[invalid])
    record.note(file, f"Converted from {layer.crs.name} to the study's {plane.name}.")
    return layer.set_geometry(gpd.GeoSeries(shapes, layer.index, plane))


def _discs(xy: Floats, radius_km: float, plane: CRS) -> np.ndarray:
    """Return a disc around each point, whose radius is right on the ground."""
    angles = np.linspace(0, 2 * np.pi, _CIRCLE_SIDES, endpoint=False)
    if not plane.is_engineering:
        lon, lat = from_degrees(plane).transform(xy[:, 0], xy[:, 1], direction="INVERSE")
        if distortion(plane, lon, lat) > TOLERATED_DISTORTION:
            # On a map as wide as a continent, a circle in the plane is not one on the ground.
            lon, lat, bearing, radius = np.broadcast_arrays(lon[:, None], lat[:, None], np.degrees(angles), radius_km)
            rim = Geod(ellps="WGS84").fwd(lon, lat, bearing, 1000 * radius)[:2]
            return shapely.polygons(np.stack(from_degrees(plane).transform(*rim), -1))
    circle = np.column_stack([np.cos(angles), np.sin(angles)]) * radius_km / km_per_unit(plane)
    return shapely.polygons(xy[:, None] + circle)


def padded_box(bounds: Floats) -> shapely.Polygon:
    """Return a box that extends beyond the bounds (west, south, east, north) by their longer side."""
    west, south, east, north = bounds
    margin = max(east - west, north - south)
    return shapely.box(west - margin, south - margin, east + margin, north + margin)


def rings_around(xy: Floats, rings_km: Sequence[float], plane: CRS, bounds: Floats) -> np.ndarray:
    """Return a shape for each band of distance from the nearest point, and a last one for the rest of the map.

    `rings_km` has the outer radii in increasing order. The points `xy` and the map's `bounds` are in the CRS `plane`.
    """
    within = [shapely.union_all(_discs(xy, radius, plane)) for radius in rings_km]
    return np.array([within[0], *(outer - inner for inner, outer in pairwise([*within, padded_box(bounds)]))], object)
