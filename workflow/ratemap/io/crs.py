"""Resolving a layer's coordinate reference system (CRS) from its file and the config."""

from contextlib import suppress
from typing import Any

import numpy as np
from pyproj import CRS
from pyproj.exceptions import CRSError

from ratemap.arrays import Floats
from ratemap.errors import InputError
from ratemap.io.record import Record

_PLANE = 'LOCAL_CS["Plane",UNIT[{unit}],AXIS["Easting",EAST],AXIS["Northing",NORTH]]'
PLANES = {"km": _PLANE.format(unit='"kilometre",1000'), "m": _PLANE.format(unit='"metre",1')}
"""The WKT of the plain planar systems, by the word that names each in the config."""


def could_be_degrees(bounds: Floats) -> bool:
    """Return whether the bounds (west, south, east, north) are possible longitudes and latitudes."""
    west, south, east, north = bounds
    return bool(west >= -360 and east <= 360 and south >= -90 and north <= 90)


def _parse_crs(given: str, file: str) -> CRS:
    """Return the geographic, projected or planar CRS that the config's `crs` names."""
    with suppress(CRSError):
        crs = CRS.from_user_input(PLANES.get(given, given))
        if crs.is_geographic or crs.is_projected or crs.is_engineering:
            return crs
    raise InputError(
        f"{file}: `crs: {given}` is not a map's coordinate system. "
        "Give a code such as EPSG:4326, or km or m for plain planar coordinates."
    )


def is_undefined(crs: CRS | None) -> bool:
    """Return whether a file has no CRS. GeoPackage stores that as a CRS whose name starts with "Undefined"."""
    return crs is None or crs.name.startswith("Undefined")


def resolve_crs(stored: CRS | None, given: str | None, bounds: Floats, file: str, record: Record) -> CRS:
    """Return a layer's CRS: the one `given` in the config, or else the one `stored` in its file.

    An InputError is raised if there is none, if the two conflict, or if the layer's `bounds` (west, south, east,
    north) do not fit it.
    """
    degrees = could_be_degrees(bounds)
    extent = "x from {0:.6g} to {2:.6g}, y from {1:.6g} to {3:.6g}".format(*bounds)
    if is_undefined(stored):
        stored = None
    crs = stored if given is None else _parse_crs(given, file)
    if crs is None:
        cure = "Add `crs:` beside the file's path in the config: the EPSG code, or km or m if planar."
        if degrees:
            cure = "They look like degrees: if so, add `crs: EPSG:4326` beside the file's path in the config."
        raise InputError(f"{file}: no coordinate system (CRS) is given. Coordinates: {extent}. {cure}")
    if given is not None and stored is not None and not crs.equals(stored, ignore_axis_order=True):
        if not stored.is_geographic or (degrees and not crs.is_geographic):
            raise InputError(
                f"{file}: the file is in {stored.name}, but the config says `crs: {given}`. "
                "Remove `crs`, or correct the file."
            )
        # GeoJSON claims to be in longitude and latitude, whatever it holds.
        record.repair(file, f"Used `crs: {given}` in place of the file's {stored.name}.")
    if crs.is_geographic and not degrees:
        cure = "Give the true coordinate system as `crs:` beside the file's path in the config."
        if could_be_degrees(np.asarray(bounds)[[1, 0, 3, 2]]):
            cure = "Longitude and latitude look swapped: x must be the longitude."
        raise InputError(f"{file}: {crs.name} is in degrees, but the coordinates are not ({extent}). {cure}")
    if crs.is_projected and degrees and crs.axis_info[0].unit_conversion_factor <= 1:
        raise InputError(
            f"{file}: {crs.name} is in units of a {crs.axis_info[0].unit_name}, but the coordinates look "
            f"like degrees ({extent}). Correct the coordinate system; longitude and latitude are EPSG:4326."
        )
    if crs.is_engineering and degrees and given is not None:
        record.note(file, f"Coordinates were taken as planar {given}, not as degrees ({extent}).")
    return crs


def layer_with_crs(layer: Any, given: str | None, file: str, record: Record) -> Any:
    """Return a GeoDataFrame's geometry as a GeoSeries, labelled with the CRS that `resolve_crs` finds for it."""
    crs = resolve_crs(layer.crs, given, layer.total_bounds, file, record)
    return layer.geometry.set_crs(crs, allow_override=True)
