"""Reading locations, given as two columns of a table or as a layer of points."""

import re

import geopandas as gpd
import numpy as np

from ratemap.arrays import Floats
from ratemap.errors import InputError, pluralise
from ratemap.io.crs import layer_with_crs, resolve_crs
from ratemap.io.individual_sources import PlacesSource
from ratemap.io.numbers import read_numbers
from ratemap.io.record import Record
from ratemap.io.sources import AreasSource
from ratemap.io.table import Table


def _refuse_null_island(table: Table, xy: Floats) -> None:
    """Raise an InputError for points at 0, 0 with no other near. Geocoders put what they cannot find there."""
    at_origin = ~xy.any(axis=1)
    others = xy[~at_origin]
    if not at_origin.any() or len(others) < 2:
        return
    # The allowed gap, relative to the other points' extent, shrinks as the evidence of a mistake grows.
    allowed_gap = 0.2 if at_origin.sum() > 1 else 0.5 if len(others) > 10 else 2
    if np.hypot(*others.T).min() > allowed_gap * np.hypot(*np.ptp(others, axis=0)):
        table.refuse(at_origin, None, "0, 0 looks like a missing location. Correct it.")


def read_points(table: Table, source: AreasSource | PlacesSource, key_prefix: str, record: Record) -> gpd.GeoSeries:
    """Return the point in the source's columns `x` and `y` of each row, with the table's index and the source's CRS.

    Swapped, empty and 0, 0 coordinates are refused. Messages put `key_prefix` before the config's keys.
    """
    x = table.find(str(source.x), f"{key_prefix}x", record)
    y = table.find(str(source.y), f"{key_prefix}y", record)
    if re.match("lat|north", x, re.I) or re.match("lon|lng|east", y, re.I):
        raise InputError(f"{table.file}: `x: {x}` and `y: {y}` look swapped. x is the longitude or easting.")
    xy = np.column_stack([read_numbers(table, column, source, record).values for column in (x, y)])
    empty_column = x if np.isnan(xy[:, 0]).any() else y
    table.refuse(np.isnan(xy).any(axis=1), empty_column, "the coordinates are empty. Fill them in or remove the rows.")
    crs = resolve_crs(None, source.crs, np.concatenate([xy.min(axis=0), xy.max(axis=0)]), table.file, record)
    if crs.is_geographic:
        _, south, _, north = crs.area_of_use.bounds if crs.area_of_use else (0, -90, 0, 90)
        # Nobody maps health south of 60 S, which is where most of the Americas land when swapped.
        if not max(south - 5, -60) <= (latitude := np.median(xy[:, 1])) <= north + 5:
            raise InputError(
                f"{table.file}: latitudes near {latitude:.0f} in column '{y}' suggest that longitude and "
                "latitude are swapped. x is the longitude."
            )
    _refuse_null_island(table, xy)
    if duplicates := len(xy) - len(np.unique(xy, axis=0)):
        record.note(table.file, f"{pluralise(duplicates, 'row')} at the same location as another; all are kept.")
    return gpd.GeoSeries.from_xy(xy[:, 0], xy[:, 1], index=table.cells.index, crs=crs)


def points_in(table: Table, source: PlacesSource, record: Record) -> gpd.GeoSeries:
    """Return each row's point, from the source's columns `x` and `y` or else from the layer's geometry."""
    if source.x and source.y:
        return read_points(table, source, "", record)
    if not isinstance(table.cells, gpd.GeoDataFrame):
        raise InputError(f"{table.file}: name its coordinates with `x` and `y`.")
    table.refuse((table.cells.geom_type != "Point") | table.cells.is_empty, None, "each row must be one point.")
    points = layer_with_crs(table.cells, source.crs, table.file, record).force_2d()
    _refuse_null_island(table, points.get_coordinates().to_numpy())
    return points
