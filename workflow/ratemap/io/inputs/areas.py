"""Reading a study's areas into one checked row each, sorted by id."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import geopandas as gpd
import pandas as pd
import shapely

from ratemap.errors import InputError, listing, pluralise
from ratemap.io.crs import layer_with_crs
from ratemap.io.files import check_area_limit
from ratemap.io.id_column import id_name, with_id_column
from ratemap.io.outlines import covering_areas, valid_shapes
from ratemap.io.points import read_points
from ratemap.io.record import Record
from ratemap.io.sources import AreasSource
from ratemap.io.table import Table, as_text
from ratemap.io.tables.read import read_all_rows
from ratemap.io.tables.selection import selected_rows
from ratemap.io.tables.totals import without_totals

ALL_IDS = "all_ids"
"""The key in `frame.attrs` of every id in the file, in the file's order, when the study uses only some of them.

A neighbour file may refer to areas by those positions."""


@dataclass(frozen=True)
class Areas:
    """A study's areas, and the rows of the file that they were read from."""

    frame: gpd.GeoDataFrame
    """One row for each area, sorted by id, with `id`, `name`, `row` (its first row in the file) and `geometry`."""
    table: Table
    """The file's rows for these areas. An area in several parts has several rows."""
    row_ids: pd.Series
    """The area id of each row of `table`."""
    source: AreasSource

    @property
    def excluded_ids(self) -> list[str]:
        """Return the ids that are in the file and not in the study, sorted."""
        return sorted(set(self.frame.attrs.get(ALL_IDS, ())) - set(self.frame["id"]))

    def subset(self, ids: Sequence[str]) -> "Areas":
        """Return the areas with these distinct ids. The others become excluded ids."""
        if len(ids) == len(self.frame):
            return self
        frame = self.frame[self.frame["id"].isin(ids)].reset_index(drop=True)
        frame.attrs[ALL_IDS] = self.frame.attrs.get(ALL_IDS) or self.row_ids.unique().tolist()
        rows = self.row_ids.isin(ids)
        return Areas(frame, self.table.subset(rows), self.row_ids[rows], self.source)

    def first_rows(self, columns: Sequence[str]) -> Table:
        """Return the file's first row for each area, in the order of `frame`.

        An InputError is raised if the parts of an area differ in any of the `columns`.
        """
        for column in columns if len(self.row_ids) > len(self.frame) else []:
            differs = self.table.cells[column].map(as_text).groupby(self.row_ids).transform("nunique") > 1
            cause = f"rows with a repeated id ({listing(self.row_ids[differs].unique())}) have different values."
            cure = "Give each area its own id, or every part of an area the whole area's value."
            self.table.refuse(differs, column, f"{cause} {cure}")
        order = self.row_ids.drop_duplicates().sort_values().index
        return replace(self.table, cells=self.table.cells.loc[order])


def _merge_parts(
    table: Table, ids: pd.Series, shapes: gpd.GeoSeries, source: AreasSource, record: Record
) -> gpd.GeoSeries:
    """Return one shape for each id, sorted by id. Rows that share an id must be separate parts of one area."""
    if ids.is_unique or (source.merge_parts and shapes.isna().all()):
        return shapes.set_axis(ids)[~ids.duplicated().to_numpy()].sort_index()
    repeated = ids.duplicated(keep=False)
    merged = dict(zip(ids[~repeated], shapes[~repeated], strict=True))
    texts = table.cells.select_dtypes(["object", "string", "category"])
    problems = []
    for id_, parts in shapes[repeated].groupby(ids[repeated]):
        # The parts are sorted so that their union does not depend on the order of the rows.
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
    multipart_ids = sorted(ids[repeated].unique())
    record.repair(table.file, f"Merged the parts of {pluralise(len(multipart_ids), 'area')}: {listing(multipart_ids)}.")
    return gpd.GeoSeries(merged).sort_index()


def _row_shapes(table: Table, source: AreasSource, record: Record) -> gpd.GeoSeries:
    """Return each row's outline or point, with its CRS. All are None for a table without coordinates."""
    if source.x and source.y:
        return read_points(table, source, "areas.", record)
    if isinstance(table.cells, gpd.GeoDataFrame):
        return layer_with_crs(table.cells, source.crs, table.file, record)
    return gpd.GeoSeries(None, table.cells.index)


def read_areas(source: AreasSource, record: Record, key: str = "areas") -> Areas:
    """Read and check the areas that the source's `where` selects. Messages name the config's block by `key`.

    Among the study's main areas, one that covers nearly all the others is taken to be their total, and is excluded.
    """
    id_columns = [source.id] if isinstance(source.id, str) else source.id
    table = read_all_rows(source, record, [name for name in (*id_columns, source.name, source.x, source.y) if name])
    if not isinstance(source.id, str):
        table = with_id_column(table, source.id, f"{key}.id", [], record)
    selected = selected_rows(table, source.where, record)
    areas = areas_from_table(table.subset(selected), source, record, key)
    if not selected.all():
        ids = table.texts(table.find(id_name(source.id), f"{key}.id", record))
        areas.frame.attrs[ALL_IDS] = [id_ for id_ in dict.fromkeys(ids) if id_]
    if key == "areas" and areas.frame.crs is not None:
        covering = covering_areas(areas.frame.set_index("id").geometry, source.path, record)
        areas = areas.subset([id_ for id_ in areas.frame["id"] if id_ not in covering])
    return areas


def areas_from_table(table: Table, source: AreasSource, record: Record, key: str) -> Areas:
    """Return the areas in a table that has already been read, with outlines repaired and parts merged."""
    check_area_limit(len(table.cells), source.path)
    with record.collect_problems():
        name_column = None if source.name is None else table.find(source.name, "areas.name", record)
    with record.collect_problems():
        id_column = table.find(id_name(source.id), f"{key}.id", record)
        if not isinstance(table.cells, gpd.GeoDataFrame):
            table = without_totals(table, id_column, [], record)
        ids = pd.Series(table.texts(id_column), table.cells.index, "str")
        table.refuse(ids == "", id_column, "the id is empty. Fill it in or remove the row.")
    with record.collect_problems():
        shapes = _row_shapes(table, source, record)
    record.stop_on_problems()
    crs = shapes.crs
    if crs is not None:
        shapes = valid_shapes(shapes, ids, table.file, record)
    shapes = _merge_parts(table, ids, shapes, source, record)
    first_rows = pd.Series(ids.index, ids)[~ids.duplicated().to_numpy()]
    columns = {"id": shapes.index.to_numpy(), "name": "", "row": first_rows[shapes.index].to_numpy()}
    areas = Areas(gpd.GeoDataFrame(columns, geometry=shapes.to_numpy(), crs=crs), table, ids, source)
    if name_column is not None:
        areas.frame["name"] = areas.first_rows([name_column]).cells[name_column].map(as_text).to_numpy()
    return areas
