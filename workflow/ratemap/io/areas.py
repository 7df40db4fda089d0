"""A study's areas: one checked row each, in the order of their ids."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from ratemap.errors import InputError, counted, listing
from ratemap.io.crs import settle_crs
from ratemap.io.files import require_few_areas
from ratemap.io.id_column import id_name, with_id_column
from ratemap.io.outlines import covering_areas, cut_at_antimeridian
from ratemap.io.points import read_points
from ratemap.io.record import Record
from ratemap.io.sources import AreasSource
from ratemap.io.table import Table, as_text
from ratemap.io.tables.choice import chosen_rows
from ratemap.io.tables.read import read_all_rows
from ratemap.io.tables.totals import without_totals

ALL_IDS = "all_ids"
"""In the `attrs` of areas that are only some of their file's: every id there, in order, for a neighbour file."""


@dataclass(frozen=True)
class Areas:
    """`frame` has id, name, first row and geometry. `table` has every row of the file, and `row_ids` their ids."""

    frame: gpd.GeoDataFrame
    table: Table
    row_ids: pd.Series
    source: AreasSource

    @property
    def left_out(self) -> list[str]:
        """The ids in the file that are not the study's."""
        return sorted(set(self.frame.attrs.get(ALL_IDS, ())) - set(self.frame["id"]))

    def only(self, ids: Sequence[str]) -> "Areas":
        if len(ids) == len(self.frame):
            return self
        rows, frame = self.row_ids.isin(ids), self.frame[self.frame["id"].isin(ids)].reset_index(drop=True)
        frame.attrs[ALL_IDS] = self.frame.attrs.get(ALL_IDS) or self.row_ids.unique().tolist()
        return Areas(frame, self.table.only(rows), self.row_ids[rows], self.source)

    def rows(self, columns: Sequence[str]) -> Table:
        """The file's first row for each area, in the order of `frame`. An area's parts must agree."""
        for column in columns if len(self.row_ids) > len(self.frame) else []:
            differs = self.table.cells[column].map(as_text).groupby(self.row_ids).transform("nunique") > 1
            if differs.any():
                raise InputError(
                    f"{self.table.where(differs, column)}: rows with a repeated id "
                    f"({listing(self.row_ids[differs].unique())}) have different values. "
                    "Give each area its own id, or every part of an area the whole area's value."
                )
        order = self.row_ids.drop_duplicates().sort_values().index
        return replace(self.table, cells=self.table.cells.loc[order])


def _valid_shapes(table: Table, ids: pd.Series, shapes: gpd.GeoSeries, record: Record) -> gpd.GeoSeries:
    shapes = cut_at_antimeridian(shapes.force_2d(), ids, table.file, record)
    broken = ~shapes.is_valid & ~shapes.isna()
    if broken.any():
        shapes[broken] = shapely.make_valid(shapes[broken].values, method="structure", keep_collapsed=False)
        record.repair(
            table.file, f"Repaired {counted(broken.sum(), 'invalid outline')}: {listing(sorted(ids[broken]))}."
        )
    empty = shapes.isna() | shapes.is_empty
    if empty.any():
        raise InputError(f"{table.file}: no outline for {listing(ids[empty])}. Add one or remove the row.")
    dimensions = set(shapely.get_dimensions(shapes.values))
    if dimensions not in ({0}, {2}):
        raise InputError(
            f"{table.file}: areas must be all polygons or all points, but the layer has "
            f"{listing(sorted(set(shapes.geom_type)))}."
        )
    return shapes


def _merge_parts(
    table: Table, ids: pd.Series, shapes: gpd.GeoSeries, source: AreasSource, record: Record
) -> gpd.GeoSeries:
    """One shape for each id. Rows that share an id must look like parts of one area, not like a slip."""
    if ids.is_unique:
        return shapes.set_axis(ids).sort_index()
    if source.merge_parts and shapes.isna().all():
        return shapes.set_axis(ids)[~ids.duplicated().to_numpy()].sort_index()
    repeated = ids.duplicated(keep=False)
    merged = dict(zip(ids[~repeated], shapes[~repeated], strict=True))
    texts = table.cells.select_dtypes(["object", "string", "category"])
    problems = []
    for id_, parts in shapes[repeated].groupby(ids[repeated]):
        # Sorted, so that the union does not depend on the order of the rows.
        merged[id_] = shapely.union_all(sorted(parts.dropna(), key=shapely.to_wkb))
        place = f"{id_} in {table.row_word}s {listing(parts.index, 5)}"
        differing = [name for name in texts if texts.loc[parts.index, name].map(as_text).nunique() > 1]
        if not 0 < shapely.area(parts.values).sum() < 1.01 * merged[id_].area:
            problems.append(f"{place}, which are not separate parts of one area")
        elif differing and not source.merge_parts:
            problems.append(f"{place}, which differ in '{differing[0]}'")
    if problems:
        raise InputError(
            f"{table.file}, column '{id_name(source.id)}': repeated id {listing(problems, 3)}. Give each area its "
            "own id and remove copies. If the rows are parts of one area, set `merge_parts: true`."
        )
    if repeated.any():
        parted = sorted(ids[repeated].unique())
        record.repair(table.file, f"Merged the parts of {counted(len(parted), 'area')}: {listing(parted)}.")
    return gpd.GeoSeries(merged).sort_index()


def _read_ids(table: Table, column: str) -> pd.Series:
    codes, texts = table.distinct(column)
    ids = pd.Series(np.array(texts, object)[codes], table.cells.index, "str")
    if (ids == "").any():
        raise InputError(f"{table.where(ids == '', column)}: the id is empty. Fill it in or remove the row.")
    return ids


def _locations(table: Table, source: AreasSource, record: Record) -> gpd.GeoSeries:
    """Each row's outline or point, with its CRS; all None for a table without coordinates."""
    if source.x and source.y:
        x, y = table.find(source.x, "areas.x", record), table.find(source.y, "areas.y", record)
        return read_points(table, x, y, source.crs, source, record)
    if not isinstance(table.cells, gpd.GeoDataFrame):
        return gpd.GeoSeries(None, table.cells.index)
    crs = settle_crs(table.cells.crs, source.crs, table.cells.total_bounds, table.file, record)
    return table.cells.geometry.set_crs(crs, allow_override=True)


def read_areas(source: AreasSource, record: Record, key: str = "areas") -> Areas:
    """`key` is the config's, for messages."""
    parts = [source.id] if isinstance(source.id, str) else source.id
    table = read_all_rows(source, record, [name for name in (*parts, source.name, source.x, source.y) if name])
    if not isinstance(source.id, str):
        table = with_id_column(table, source.id, f"{key}.id", [], record)
    chosen = chosen_rows(table, source.where, record)
    areas = areas_in(table.only(chosen), source, record, key)
    if not chosen.all():
        ids = table.cells[table.find(id_name(source.id), f"{key}.id", record)].map(as_text)
        areas.frame.attrs[ALL_IDS] = [id_ for id_ in ids.unique().tolist() if id_]
    if key == "areas" and areas.frame.crs is not None:
        covering = covering_areas(areas.frame.set_index("id").geometry, source.path, record)
        areas = areas.only([id_ for id_ in areas.frame["id"] if id_ not in covering])
    return areas


def areas_in(table: Table, source: AreasSource, record: Record, key: str) -> Areas:
    require_few_areas(len(table.cells), source.path)
    name_column = None
    with record.carrying_on():
        if source.name is not None:
            name_column = table.find(source.name, "areas.name", record)
    with record.carrying_on():
        id_column = table.find(id_name(source.id), f"{key}.id", record)
        if not isinstance(table.cells, gpd.GeoDataFrame):
            table = without_totals(table, id_column, [], record)
        ids = _read_ids(table, id_column)
    with record.carrying_on():
        shapes = _locations(table, source, record)
    record.stop_on_problems()
    crs = shapes.crs
    if crs is not None:
        shapes = _valid_shapes(table, ids, shapes, record)
    shapes = _merge_parts(table, ids, shapes, source, record)
    first_rows = pd.Series(ids.index, ids)[~ids.duplicated().to_numpy()]
    frame = gpd.GeoDataFrame(
        {"id": shapes.index.to_numpy(), "name": "", "row": first_rows[shapes.index].to_numpy()},
        geometry=shapes.to_numpy(),
        crs=crs,
    )
    areas = Areas(frame, table, ids, source)
    if name_column is not None:
        frame["name"] = areas.rows([name_column]).cells[name_column].map(as_text).to_numpy()
    return areas
