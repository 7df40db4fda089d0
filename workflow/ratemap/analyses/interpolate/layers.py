"""Reads the zones or facilities, the fine areas and the case locations into the study's projection."""

from dataclasses import replace
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from ratemap.analyses.interpolate.options import Interpolate
from ratemap.analyses.interpolate.sources import FineSource, ZonesSource
from ratemap.errors import InputError, listing, pluralise
from ratemap.geometry.overlap import edges_of, overlap_proportions
from ratemap.geometry.overlay import Overlay, build_overlay
from ratemap.geometry.projection import km_per_unit
from ratemap.geometry.zones import Zones, rings_around, to_plane
from ratemap.ingest.table.columns import columns_in
from ratemap.io.individual_sources import PlacesSource
from ratemap.io.inputs.areas import Areas, areas_from_table, read_areas
from ratemap.io.numbers import read_amounts
from ratemap.io.points import points_in
from ratemap.io.record import Record
from ratemap.io.sources import AreasSource, TableSource
from ratemap.io.table import as_text
from ratemap.io.tables.read import read_table

_ROW_ID = "(row)"
_MAX_OVERLAP = 0.001


def _areas_source(source: ZonesSource | FineSource) -> AreasSource:
    """Convert the config of zones or fine areas to an `AreasSource` that merges the rows that share an id."""
    shared = {key: getattr(source, key) for key in TableSource.model_fields}
    return AreasSource(**shared, id=source.id or _ROW_ID, crs=source.crs, merge_parts=True)


def _require_polygons(areas: gpd.GeoDataFrame, file: str) -> None:
    """Raise an InputError unless the map has a coordinate system and consists of polygons."""
    if areas.crs is None or (shapely.get_dimensions(areas.geometry.to_numpy()) != 2).any():
        raise InputError(f"{file}: `interpolate` needs a map of polygons here, not points or a bare table.")


def _read_points(source: PlacesSource, outlines: gpd.GeoDataFrame, record: Record) -> gpd.GeoDataFrame:
    """Return the points in the projection of `outlines`, in an order that does not depend on the file's.

    Their `outcome` is empty unless the source names its column.
    """
    outcome = getattr(source, "outcome", None)
    table = read_table(source, record, list(filter(None, [source.x, source.y, outcome])))
    points = points_in(table, source, record)
    names = table.cells[table.find(outcome, "outcome", record)].map(as_text).to_numpy() if outcome else ""
    places = gpd.GeoDataFrame({"outcome": names}, range(len(points)), geometry=points.to_numpy(), crs=points.crs)
    order = np.lexsort(shapely.get_coordinates(points.to_numpy()).T)
    return to_plane(places.iloc[order].reset_index(drop=True), outlines, source.path, record)


def _fine_column(areas: Areas, name: str, key: str, source: FineSource, record: Record) -> np.ndarray:
    """Read the fine areas' column `name`: as ids if `key` is `source`, and otherwise as amounts, none missing."""
    column = areas.table.find(name, f"fine.{key}", record)
    table = areas.first_rows([column])
    if key == "source":
        return table.cells[column].map(as_text).to_numpy()
    values = read_amounts(table, column, source, record, is_count=key == "population").values
    if (missing := np.isnan(values)).any():
        raise InputError(f"{table.describe_cells(missing, column)}: the value is missing. Fill it in, or write 0.")
    return values


def read_fine(source: FineSource, record: Record) -> gpd.GeoDataFrame:
    """Return one period's fine areas, in an order that does not depend on the file's.

    The columns are `id`, `source` (empty unless given), `population:<column>` in person-years, and `cases:<column>`.
    """
    table = read_table(source, record)
    if source.id is None:
        values = table.cells.select_dtypes(exclude="geometry")
        if len(values.select_dtypes(["object", "string"]).columns) and (copies := values.duplicated(keep=False)).any():
            record.warn(
                table.file,
                f"The {table.describe_rows(copies)} repeat each other's values, and each row's people are counted. If "
                "they are parts of one area, name its `id`.",
            )
        table = replace(table, cells=table.cells.assign(**{_ROW_ID: table.cells.index.map("row {}".format)}))
    areas = areas_from_table(table, _areas_source(source), record, "fine")
    _require_polygons(areas.frame, source.path)
    fine = areas.frame[["id", "geometry"]].copy()
    fine["source"] = _fine_column(areas, source.source, "source", source, record) if source.source else ""
    for key, years in (("population", source.years), ("cases", 1)):
        for name in columns_in(getattr(source, key)):
            with record.collect_problems():
                fine[f"{key}:{name}"] = years * _fine_column(areas, name, key, source, record)
    record.stop_on_problems()
    shapes = pd.Series(fine.geometry.to_wkb())
    if shapes.duplicated().any():
        copies = listing(fine["id"][shapes.duplicated(keep=False)])
        raise InputError(f"{source.path}: {copies} have the same outline, so their people would count twice.")
    # Sorting makes later sums identical, to the bit, for any order of the file's rows.
    return fine.iloc[shapes.argsort()].reset_index(drop=True)


def _near_map(points: gpd.GeoDataFrame, outlines: gpd.GeoDataFrame, km: float) -> gpd.GeoDataFrame:
    """Return the points that lie within `km` of some outline."""
    near, _ = outlines.sindex.query(points.geometry, "dwithin", distance=km / km_per_unit(outlines.crs))
    return points.iloc[np.unique(near)]


def _rings(facilities: gpd.GeoDataFrame, source: ZonesSource, outlines: gpd.GeoDataFrame, record: Record) -> Zones:
    """Return the rings around the facilities that are near the map, or raise an InputError if none is."""
    near = _near_map(facilities, outlines, 1.2 * source.rings_km[-1])
    if near.empty:
        raise InputError(f"{source.file}: no facility is near the study's areas. Check `x`, `y` and `crs`.")
    if far := len(facilities) - len(near):
        record.note(source.file, f"{pluralise(far, 'facility is', 'facilities are')} too far to matter.")
    xy = near.get_coordinates().to_numpy()
    return Zones(source.ring_names, rings_around(xy, source.rings_km, outlines.crs, outlines.total_bounds), True)


def _read_zones(source: ZonesSource, outlines: gpd.GeoDataFrame, record: Record) -> Zones:
    """Read a map of zones. Zones that overlap each other, or that all miss the `outlines`, raise an InputError."""
    file = source.file
    layer = read_areas(_areas_source(source), record, "zones").frame
    _require_polygons(layer, file)
    shapes = to_plane(layer, outlines, file, record).geometry.to_numpy()
    ids = layer["id"].tolist()
    edges = edges_of(shapes)
    overlapping = np.transpose((overlap_proportions(edges, edges) > _MAX_OVERLAP).nonzero())
    if pairs := sorted({(min(i, j), max(i, j)) for i, j in overlapping if i != j}):
        raise InputError(
            f"{file}: zones overlap ({listing((f'{ids[i]} and {ids[j]}' for i, j in pairs), 5)}), so cases there would "
            "count twice. Remove the overlaps, or put overlapping zones in separate studies."
        )
    if not len(outlines.sindex.query(shapes, "intersects")[0]):
        raise InputError(f"{file}: no zone lies on the study's areas. Check the file and its coordinate system.")
    return Zones(ids, shapes, False)


class Layers(NamedTuple):
    """The layers of one study, in its projection."""

    overlay: Overlay
    fine: list[gpd.GeoDataFrame]
    """The table from `read_fine` for each entry of the option `fine`."""
    facilities: gpd.GeoDataFrame
    """The facilities whose first ring reaches the map. There are none for zones from a file."""


def read_layers(
    options: Interpolate, with_cells: bool, outlines: gpd.GeoDataFrame, file: str, record: Record
) -> Layers:
    """Read the zones and fine areas, and overlay them with the sources' `outlines`, which were read from `file`.

    `with_cells` also cuts each source into the grid cells that kriging may need.
    """
    _require_polygons(outlines, file)
    facilities = outlines[:0]
    with record.isolate_problems() as layer_record:
        if options.zones.around:
            facilities = _read_points(options.zones.around, outlines, layer_record)
            zones = _rings(facilities, options.zones, outlines, layer_record)
            facilities = _near_map(facilities, outlines, options.zones.rings_km[0])
        else:
            zones = _read_zones(options.zones, outlines, layer_record)
    fine = []
    for period in options.fine:
        with record.isolate_problems() as layer_record:
            fine.append((period.path, to_plane(read_fine(period, layer_record), outlines, period.path, layer_record)))
    record.stop_on_problems()
    overlay = build_overlay(outlines, zones, fine, with_cells, record)
    return Layers(overlay, [table for _, table in fine], facilities[["geometry"]])


def read_locations(options: Interpolate, outlines: gpd.GeoDataFrame, record: Record) -> gpd.GeoDataFrame | None:
    """Return the true locations of the cases in the projection of `outlines`, or None if the study has none."""
    return _read_points(options.locations, outlines, record) if options.locations else None
