"""Locations, given as two columns of a table or as a map of points."""

import re

import geopandas as gpd
import numpy as np

from ratemap.arrays import Floats
from ratemap.errors import InputError, counted
from ratemap.io.crs import settle_crs
from ratemap.io.individual_sources import PlacesSource
from ratemap.io.numbers import read_numbers
from ratemap.io.record import Record
from ratemap.io.sources import TableSource
from ratemap.io.table import Table


def refuse_null_island(table: Table, xy: Floats) -> None:
    """Geocoders give 0, 0 to what they cannot find. It is a real place only if other points lie near it."""
    nowhere, others = ~xy.any(axis=1), xy[xy.any(axis=1)]
    if not nowhere.any() or len(others) < 2:
        return
    distance, width = np.hypot(*others.T).min(), np.hypot(*np.ptp(others, axis=0))
    if distance > width * (0.2 if nowhere.sum() > 1 else 0.5 if len(others) > 10 else 2):
        raise InputError(f"{table.file}, {table.lines(nowhere)}: 0, 0 looks like a missing location. Correct it.")


def read_points(table: Table, x: str, y: str, crs: str | None, source: TableSource, record: Record) -> gpd.GeoSeries:
    if re.match("lat|north", x, re.I) or re.match("lon|lng|east", y, re.I):
        raise InputError(f"{table.file}: `x: {x}` and `y: {y}` look swapped. x is the longitude or easting.")
    xy = np.column_stack([read_numbers(table, column, source, record).values for column in (x, y)])
    empty = np.isnan(xy)
    if empty.any():
        raise InputError(
            f"{table.where(empty.any(axis=1), x if empty[:, 0].any() else y)}: the coordinates are empty. "
            "Fill them in or remove the rows."
        )
    settled = settle_crs(None, crs, np.concatenate([xy.min(axis=0), xy.max(axis=0)]), table.file, record)
    if settled.is_geographic:
        _, south, _, north = settled.area_of_use.bounds if settled.area_of_use else (0, -90, 0, 90)
        # Nobody maps health south of 60 S, which is where most of the Americas land when swapped.
        if np.median(xy[:, 1]) < max(south - 5, -60) or np.median(xy[:, 1]) > north + 5:
            raise InputError(
                f"{table.file}: latitudes near {np.median(xy[:, 1]):.0f} in column '{y}' suggest that longitude and "
                "latitude are swapped. x is the longitude."
            )
    refuse_null_island(table, xy)
    if shared := len(xy) - len(np.unique(xy, axis=0)):
        record.note(table.file, f"{counted(shared, 'row')} at the same location as another; all are kept.")
    return gpd.GeoSeries.from_xy(xy[:, 0], xy[:, 1], index=table.cells.index, crs=settled)


def points_in(table: Table, source: PlacesSource, record: Record) -> gpd.GeoSeries:
    if source.x and source.y:
        x, y = table.find(source.x, "x", record), table.find(source.y, "y", record)
        points = read_points(table, x, y, source.crs, source, record)
    elif isinstance(table.cells, gpd.GeoDataFrame):
        if (wrong := (table.cells.geom_type != "Point") | table.cells.is_empty).any():
            raise InputError(f"{table.file}, {table.lines(wrong)}: each row must be one point.")
        crs = settle_crs(table.cells.crs, source.crs, table.cells.total_bounds, table.file, record)
        points = table.cells.geometry.force_2d().set_crs(crs, allow_override=True)
        refuse_null_island(table, points.get_coordinates().to_numpy())
    else:
        raise InputError(f"{table.file}: name its coordinates with `x` and `y`.")
    return points
