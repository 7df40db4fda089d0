"""The further layers of `interpolate`: zones or facilities, fine areas, and case locations."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from ratemap.errors import InputError, listing
from ratemap.io.areas import Areas, areas_in, read_areas
from ratemap.io.counts.options import columns_in
from ratemap.io.crs import settle_crs
from ratemap.io.layer_sources import FineSource, PlacesSource, ZonesSource
from ratemap.io.numbers import read_amounts
from ratemap.io.points import read_points, refuse_null_island
from ratemap.io.record import Record
from ratemap.io.sources import AreasSource, TableSource
from ratemap.io.table import Table, as_text
from ratemap.io.tables.read import read_table

_ROW = "(row)"


def _as_areas(source: TableSource, id: str | None, crs: str | None) -> AreasSource:
    shared = {key: getattr(source, key) for key in TableSource.model_fields}
    return AreasSource(**shared, id=id or _ROW, crs=crs, merge_parts=True)


def require_polygons(areas: gpd.GeoDataFrame, file: str) -> None:
    if areas.crs is None or (shapely.get_dimensions(areas.geometry.to_numpy()) != 2).any():
        raise InputError(f"{file}: `interpolate` needs a map of polygons here, not points or a bare table.")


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


def read_places(source: PlacesSource, record: Record) -> gpd.GeoDataFrame:
    """With the column `outcome`, if the source names one."""
    outcome = getattr(source, "outcome", None)
    table = read_table(source, record, list(filter(None, [source.x, source.y, outcome])))
    points = points_in(table, source, record)
    names = table.cells[table.find(outcome, "outcome", record)].map(as_text).to_numpy() if outcome else ""
    places = gpd.GeoDataFrame({"outcome": names}, range(len(points)), geometry=points.to_numpy(), crs=points.crs)
    return places.iloc[np.lexsort(shapely.get_coordinates(points.to_numpy()).T)].reset_index(drop=True)


def read_zones(source: ZonesSource, record: Record) -> gpd.GeoDataFrame:
    """The zones by `id`, or the facilities."""
    if source.around:
        return read_places(source.around, record)
    zones = read_areas(_as_areas(source, source.id, source.crs), record, "zones").frame
    require_polygons(zones, str(source.path))
    return zones


def _column(areas: Areas, name: str, key: str, source: FineSource, record: Record) -> np.ndarray:
    column = areas.table.find(name, f"fine.{key}", record)
    table = areas.rows([column])
    if key == "source":
        return table.cells[column].map(as_text).to_numpy()
    values = read_amounts(table, column, source, record, whole=key == "population").values
    if np.isnan(values).any():
        raise InputError(f"{table.where(np.isnan(values), column)}: the value is missing. Fill it in, or write 0.")
    return values


def read_fine(source: FineSource, record: Record) -> gpd.GeoDataFrame:
    """With `id`, `source`, and the columns `population:<name>` (as person-years) and `cases:<name>`."""
    table = read_table(source, record)
    if source.id is None:
        values = table.cells.select_dtypes(exclude="geometry")
        if len(values.select_dtypes(["object", "string"]).columns) and (copies := values.duplicated(keep=False)).any():
            record.warn(
                table.file,
                f"The {table.lines(copies)} repeat each other's values, and each row's people are counted. If they "
                "are parts of one area, name its `id`.",
            )
        table = replace(table, cells=table.cells.assign(**{_ROW: table.cells.index.map("row {}".format)}))
    areas = areas_in(table, _as_areas(source, source.id, source.crs), record, "fine")
    require_polygons(areas.frame, source.path)
    fine = areas.frame[["id", "geometry"]].assign(
        source=_column(areas, source.source, "source", source, record) if source.source else ""
    )
    for key, years in (("population", source.years), ("cases", 1)):
        for name in columns_in(getattr(source, key)):
            with record.carrying_on():
                fine[f"{key}:{name}"] = years * _column(areas, name, key, source, record)
    record.stop_on_problems()
    shapes = pd.Series(fine.geometry.to_wkb())
    if shapes.duplicated().any():
        copies = listing(fine["id"][shapes.duplicated(keep=False)])
        raise InputError(f"{source.path}: {copies} have the same outline, so their people would count twice.")
    # Sums then have the same bits in any order of the rows.
    return fine.iloc[shapes.argsort()].reset_index(drop=True)
