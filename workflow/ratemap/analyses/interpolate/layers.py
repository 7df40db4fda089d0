"""Reading zones or facilities, fine areas and case locations into the study's plane."""

from dataclasses import replace
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from ratemap.analyses.interpolate.options import Interpolate
from ratemap.analyses.interpolate.sources import FineSource, ZonesSource
from ratemap.errors import InputError, counted, listing
from ratemap.geometry.overlap import edges_of, overlap_shares
from ratemap.geometry.overlay import Overlay, build_overlay
from ratemap.geometry.projection import km_per_unit
from ratemap.geometry.zones import Zones, rings_around, to_plane
from ratemap.ingest.options import columns_in
from ratemap.io.areas import Areas, areas_in, read_areas
from ratemap.io.individual_sources import PlacesSource
from ratemap.io.numbers import read_amounts
from ratemap.io.points import points_in
from ratemap.io.record import Record
from ratemap.io.sources import AreasSource, TableSource
from ratemap.io.table import as_text
from ratemap.io.tables.read import read_table

_ROW = "(row)"
_LARGEST_OVERLAP = 0.001


def _as_areas(source: TableSource, id: str | None, crs: str | None) -> AreasSource:
    shared = {key: getattr(source, key) for key in TableSource.model_fields}
    return AreasSource(**shared, id=id or _ROW, crs=crs, merge_parts=True)


def require_polygons(areas: gpd.GeoDataFrame, file: str) -> None:
    if areas.crs is None or (shapely.get_dimensions(areas.geometry.to_numpy()) != 2).any():
        raise InputError(f"{file}: `interpolate` needs a map of polygons here, not points or a bare table.")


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


def build_zones(layer: gpd.GeoDataFrame, source: ZonesSource, outlines: gpd.GeoDataFrame, record: Record) -> Zones:
    """From what `read_zones` gives."""
    file = source.around.path if source.around else str(source.path)
    shapes, areas = to_plane(layer, outlines, file, record).geometry.to_numpy(), outlines.geometry.to_numpy()
    if source.around:
        reach = source.rings_km[-1] / km_per_unit(outlines.crs)
        near = np.unique(shapely.STRtree(areas).query(shapes, "dwithin", 1.2 * reach)[0])
        if not len(near):
            raise InputError(f"{file}: no facility is near the study's areas. Check `x`, `y` and `crs`.")
        if len(near) < len(shapes):
            record.note(file, f"{counted(len(shapes) - len(near), 'facility is', 'facilities are')} too far to matter.")
        xy = shapely.get_coordinates(shapes[near])
        return Zones(source.ring_names, rings_around(xy, source.rings_km, outlines.crs, outlines.total_bounds), True)
    ids, edges = layer["id"].tolist(), edges_of(shapes)
    shared = overlap_shares(edges, edges).tocoo()
    if pairs := sorted(
        {
            tuple(sorted(pair))
            for *pair, share in zip(*shared.coords, shared.data, strict=True)
            if pair[0] != pair[1] and share > _LARGEST_OVERLAP
        }
    ):
        raise InputError(
            f"{file}: zones overlap ({listing((f'{ids[i]} and {ids[j]}' for i, j in pairs), 5)}), so cases there would "
            "count twice. Remove the overlaps, or put overlapping zones in separate studies."
        )
    if not len(shapely.STRtree(areas).query(shapes, "intersects")[0]):
        raise InputError(f"{file}: no zone lies on the study's areas. Check the file and its coordinate system.")
    return Zones(ids, shapes, False)


class Layers(NamedTuple):
    overlay: Overlay
    fine: list[gpd.GeoDataFrame]
    facilities: gpd.GeoDataFrame
    """Those whose first ring reaches the map; none for zones from a file."""


def read_layers(
    options: Interpolate, with_cells: bool, outlines: gpd.GeoDataFrame, file: str, record: Record
) -> Layers:
    """`file` is that of the outlines."""
    require_polygons(outlines, file)
    fine, around = [], options.zones.around
    with record.apart() as own:
        layer = read_zones(options.zones, own)
        zones = build_zones(layer, options.zones, outlines, own)
        facilities = to_plane(layer, outlines, around.path, own) if around else outlines[:0]
    for period in options.fine:
        with record.apart() as own:
            fine.append((period.path, to_plane(read_fine(period, own), outlines, period.path, own)))
    record.stop_on_problems()
    overlay = build_overlay(outlines, zones, fine, with_cells, record)
    if around:
        reach = options.zones.rings_km[0] / km_per_unit(outlines.crs)
        facilities = facilities.iloc[
            np.unique(outlines.sindex.query(facilities.geometry, "dwithin", distance=reach)[0])
        ]
    return Layers(overlay, [table for _, table in fine], facilities[["geometry"]])


def read_locations(options: Interpolate, outlines: gpd.GeoDataFrame, record: Record) -> gpd.GeoDataFrame | None:
    source = options.locations
    return to_plane(read_places(source, record), outlines, source.path, record) if source else None
