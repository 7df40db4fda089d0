"""A study's points, with their status or value."""

import geopandas as gpd
import numpy as np
import pandas as pd

from ratemap.errors import InputError, counted
from ratemap.io.individual_sources import PointsSource
from ratemap.io.individuals import (
    COVARIATE,
    read_design,
    read_flags,
    read_individuals,
    read_labels,
    read_private_numbers,
    refuse,
    warn_of_codes,
)
from ratemap.io.points import points_in
from ratemap.io.record import Record
from ratemap.io.table import Table

_FEWEST_POINTS = 10


def _ids(table: Table, source: PointsSource, record: Record) -> pd.Series:
    if source.id is None:
        return pd.Series(table.cells.index.astype("str"))
    column = table.find(source.id, "points.id", record)
    codes, texts = table.distinct(column)
    ids = pd.Series(np.array(texts, object)[codes], dtype="str")
    refuse(table, (ids == "").to_numpy(), column, "the id is empty. Fill it in, or remove the row.")
    refuse(table, ids.duplicated(keep=False).to_numpy(), column, "an id is repeated. Give each point one row.")
    return ids


def _response(table: Table, source: PointsSource, record: Record) -> np.ndarray:
    kind = "status" if source.status else "value"
    column = table.find(str(source.status or source.value), f"points.{kind}", record)
    values = read_flags(table, column, source) if source.status else read_private_numbers(table, column, source, record)
    known = values[~np.isnan(values)]
    if len(known) < _FEWEST_POINTS:
        raise InputError(f"{table.file}: {counted(len(known), 'point')} with a {kind} are too few to analyse.")
    if np.ptp(known) == 0:
        same = f"every point is {'positive' if known[0] else 'negative'}" if source.status else "the value is constant"
        raise InputError(
            f"{table.file}, column '{column}': {same}, so nothing varies from place to place. Check the column."
        )
    warn_of_codes(table, column, values, record)
    if lacking := len(values) - len(known):
        record.warn(
            table.file, f"Left out {counted(lacking, 'point')} with no {kind} ({table.lines(np.isnan(values))})."
        )
    return values


def _regions(table: Table, name: str, record: Record) -> pd.Series:
    column = table.find(name, "points.region", record)
    regions = read_labels(table, column)
    refuse(table, (regions == "").to_numpy(), column, "the region is empty. Fill it in.")
    refuse(table, (regions == "all").to_numpy(), column, "results use 'all' for the whole map. Rename the region.")
    if regions.nunique() > 100:
        raise InputError(f"{table.file}, column '{column}': {regions.nunique():,} regions are past the limit of 100.")
    return regions


def read_point_table(source: PointsSource, record: Record) -> gpd.GeoDataFrame:
    """`id`, `response` (NaN if it has none), `region` and the covariates, in an order of their own."""
    named = [source.id, source.x, source.y, source.status, source.value, source.region, *source.covariates]
    table, columns = read_individuals(source, named, record), {}
    with record.carrying_on():
        places = points_in(table, source, record)
    with record.carrying_on():
        columns["id"] = _ids(table, source, record)
    with record.carrying_on():
        columns["region"] = _regions(table, source.region, record) if source.region else "all"
    with record.carrying_on():
        columns["response"] = response = _response(table, source, record)
        design = read_design(table.only(~np.isnan(response)), source, "points", record)
    record.stop_on_problems()
    design = design.set_axis(np.flatnonzero(~np.isnan(response))).add_prefix(COVARIATE)
    points = gpd.GeoDataFrame(pd.DataFrame(columns).join(design), geometry=places.to_numpy(), crs=places.crs)
    keys = [*points[design.columns].to_numpy().T, response, *places.get_coordinates().to_numpy().T]
    return points.iloc[np.lexsort(keys)].reset_index(drop=True)
