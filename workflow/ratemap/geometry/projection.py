"""Choosing the projection in which a study's distances are measured."""

from functools import lru_cache

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS, Geod, Transformer
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import LambertAzimuthalEqualAreaConversion

from ratemap.arrays import Floats
from ratemap.errors import InputError
from ratemap.geometry.neighbours import Shapes
from ratemap.io.outlines import make_valid
from ratemap.io.record import Record

# State planes, UTM zones and national grids stay far below this; Web Mercator passes it beyond 11 degrees.
TOLERATED_DISTORTION = 0.02
_WARNING_DISTORTION = 0.10
_SAMPLED_POINTS = 5000


def km_per_unit(crs: CRS) -> float:
    """Return the length in km of one unit of a projected or planar CRS."""
    return crs.axis_info[0].unit_conversion_factor / 1000


def in_km(layer: gpd.GeoDataFrame) -> Shapes:
    """Return the shapes of a projected layer, with their coordinates in km."""
    return shapely.transform(layer.geometry.to_numpy(), lambda xy: xy * km_per_unit(layer.crs))


@lru_cache
def from_degrees(crs: CRS) -> Transformer:
    """Return the transformer from longitude and latitude to the CRS. It is cached, since making one can take 0.1 s."""
    return Transformer.from_crs(4326, crs, always_xy=True)


def distortion(crs: CRS, lon: Floats, lat: Floats) -> float:
    """Return the CRS's largest relative error in the length of a 1 km step, from any point in any of 4 directions."""
    forward = from_degrees(crs)
    x, y = forward.transform(lon, lat)
    errors = []
    for azimuth in (0.0, 45.0, 90.0, 135.0):
        ends = Geod(ellps="WGS84").fwd(lon, lat, np.full_like(lon, azimuth), np.full_like(lon, 1000.0))
        end_x, end_y = forward.transform(ends[0], ends[1])
        errors.append(np.abs(np.hypot(end_x - x, end_y - y) * km_per_unit(crs) - 1))
    return float(np.max(errors))


def _equal_area(lon: Floats, lat: Floats) -> CRS:
    """Return a Lambert azimuthal equal-area projection that is centred on the points."""
    # Averaging unit vectors keeps the centre right across the antimeridian.
    east, north = np.radians(lon), np.radians(lat)
    x, y, z = np.mean([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=1)
    centre_lon, centre_lat = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).round(1)
    return ProjectedCRS(
        LambertAzimuthalEqualAreaConversion(float(centre_lat), float(centre_lon)),
        name=f"Lambert azimuthal equal-area at longitude {centre_lon}, latitude {centre_lat}",
    )


def project(shapes: gpd.GeoSeries, file: str, record: Record) -> gpd.GeoSeries:
    """Return the shapes in a projection that preserves distances well.

    That is their own if it distorts by at most 2%, or by no more than an equal-area projection centred on them would.
    Otherwise it is that equal-area one. Plain planar coordinates are left as they are.
    """
    if shapes.crs.is_engineering:
        return shapes
    points = shapes.representative_point().to_crs(4326)
    lon, lat = points.x.to_numpy(), points.y.to_numpy()
    if not np.isfinite([lon, lat]).all():
        raise InputError(f"{file}: the coordinates lie outside {shapes.crs.name}. Check the file's CRS.")
    equal_area = _equal_area(lon, lat)
    error = distortion(equal_area, lon, lat)
    file_error = distortion(shapes.crs, lon, lat) if shapes.crs.is_projected else np.inf
    if file_error <= max(TOLERATED_DISTORTION, error):
        error = file_error
    else:
        if shapes.crs.is_projected:
            record.repair(file, f"Replaced {shapes.crs.name}, which distorts distances by {file_error:.0%}.")
        shapes = shapes.to_crs(equal_area)
        # Moving the vertices to another projection can make straight edges cross.
        invalid = ~shapes.is_valid
        shapes[invalid] = make_valid(shapes[invalid].values)
    record.note(file, f"Distances are measured in {shapes.crs.name}.")
    if error > _WARNING_DISTORTION:
        record.warn(file, f"The map is so wide that distances at its edge are off by up to {error:.0%}.")
    return shapes


def points_in_km(points: gpd.GeoSeries, file: str, record: Record) -> Floats:
    """Return the coordinates in km (points x 2), in the projection that `project` chooses for a sample of them."""
    plane = project(points.iloc[:: -(-len(points) // _SAMPLED_POINTS)], file, record).crs
    xy_km = (points if plane == points.crs else points.to_crs(plane)).get_coordinates().to_numpy() * km_per_unit(plane)
    if not np.isfinite(xy_km).all():
        raise InputError(f"{file}: some points cannot be projected. Check their coordinates.")
    return xy_km
