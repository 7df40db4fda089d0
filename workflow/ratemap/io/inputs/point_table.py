"""Reading a study's points, each with its binary status or its value."""

import geopandas as gpd
import numpy as np
import pandas as pd

from ratemap.arrays import Floats
from ratemap.errors import InputError, pluralise
from ratemap.io.individual_sources import PointsSource
from ratemap.io.inputs import individuals
from ratemap.io.points import points_in
from ratemap.io.record import Record
from ratemap.io.table import Table

_MIN_POINTS = 10


def _read_ids(table: Table, source: PointsSource, record: Record) -> pd.Series:
    """Return each point's unique id, which by default is its row number."""
    if source.id is None:
        return pd.Series(table.cells.index.astype("str"))
    column = table.find(source.id, "points.id", record)
    ids = pd.Series(table.texts(column), dtype="str")
    table.refuse(ids == "", column, "the id is empty. Fill it in, or remove the row.")
    table.refuse(ids.duplicated(keep=False), column, "an id is repeated. Give each point one row.")
    return ids


def _read_response(table: Table, source: PointsSource, record: Record) -> Floats:
    """Return each point's status (0 or 1) or value, with NaN where it is missing."""
    kind = "status" if source.status else "value"
    column = table.find(str(source.status or source.value), f"points.{kind}", record)
    if source.status:
        values = individuals.read_binary(table, column, source)
    else:
        values = individuals.read_private_numbers(table, column, source, record)
    missing = np.isnan(values)
    known = values[~missing]
    if len(known) < _MIN_POINTS:
        raise InputError(f"{table.file}: {pluralise(len(known), 'point')} with a {kind} are too few to analyse.")
    if np.ptp(known) == 0:
        cause = f"every point is {'positive' if known[0] else 'negative'}" if source.status else "the value is constant"
        place = f"{table.file}, column '{column}'"
        raise InputError(f"{place}: {cause}, so nothing varies from place to place. Check the column.")
    individuals.warn_of_outliers(table, column, values, record)
    if missing.any():
        rows = table.describe_rows(missing)
        record.warn(table.file, f"Left out {pluralise(missing.sum(), 'point')} with no {kind} ({rows}).")
    return values


def _read_regions(table: Table, name: str, record: Record) -> pd.Series:
    """Return each point's region, and raise an InputError if one is empty or named "all", or there are over 100."""
    column = table.find(name, "points.region", record)
    regions = individuals.read_labels(table, column)
    table.refuse(regions == "", column, "the region is empty. Fill it in.")
    table.refuse(regions == "all", column, "results use 'all' for the whole map. Rename the region.")
    if regions.nunique() > 100:
        raise InputError(f"{table.file}, column '{column}': {regions.nunique():,} regions are past the limit of 100.")
    return regions


def read_point_table(source: PointsSource, record: Record) -> gpd.GeoDataFrame:
    """Return a row for each point, with `id`, `region`, `response`, the prefixed covariates and `geometry`.

    A point without a response has NaN there and in its covariates. The rows are sorted by location, response and
    covariates, so that results do not depend on the order of the file.
    """
    named = [source.id, source.x, source.y, source.status, source.value, source.region, *source.covariates]
    table = individuals.read_individuals(source, named, record)
    with record.collect_problems():
        locations = points_in(table, source, record)
    with record.collect_problems():
        ids = _read_ids(table, source, record)
    with record.collect_problems():
        regions = _read_regions(table, source.region, record) if source.region else "all"
    with record.collect_problems():
        response = _read_response(table, source, record)
        design = individuals.read_design(table.subset(~np.isnan(response)), source, "points", record)
    record.stop_on_problems()
    design = design.set_axis(np.flatnonzero(~np.isnan(response))).add_prefix(individuals.COVARIATE)
    columns = pd.DataFrame({"id": ids, "region": regions, "response": response}).join(design)
    points = gpd.GeoDataFrame(columns, geometry=locations.to_numpy(), crs=locations.crs)
    keys = [*points[design.columns].to_numpy().T, response, *locations.get_coordinates().to_numpy().T]
    return points.iloc[np.lexsort(keys)].reset_index(drop=True)
