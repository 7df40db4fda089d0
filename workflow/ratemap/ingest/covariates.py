"""Reading the covariates of areas, and of their periods, from the table of counts or from the file of areas."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ratemap.arrays import Floats, Ints
from ratemap.errors import InputError, listing, suggestion
from ratemap.ingest.opening import file_options_of
from ratemap.ingest.options import CountsSource
from ratemap.ingest.table import calendar
from ratemap.ingest.table.columns import Timing, columns_in
from ratemap.ingest.table.matching import read_area_keys
from ratemap.ingest.table.periods import Periods, dated_periods, labelled_periods
from ratemap.io.id_column import id_name, with_id_column
from ratemap.io.inputs.areas import Areas
from ratemap.io.numbers import read_numbers
from ratemap.io.record import Record
from ratemap.io.sources import TableSource
from ratemap.io.table import Table
from ratemap.io.tables.read import read_table
from ratemap.io.tables.totals import without_totals

_YES_OR_NO = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0, "": np.nan, "na": np.nan}
_KEY = "counts.covariates"


class Covariates(NamedTuple):
    """A study's covariates, with NaN where a value is missing."""

    by_area: pd.DataFrame
    """A row for each area and a column for each covariate.

    `attrs["files"]` names each column's file, and `attrs["by_period"]` the columns that are means over periods.
    """
    by_period: pd.DataFrame
    """A row for each period and area. The first column has the periods, and the others the covariates that vary."""


def covariates_in_periods(by_area: pd.DataFrame, by_period: pd.DataFrame, periods: Sequence[str]) -> pd.DataFrame:
    """Return a table of the fixed and the time-varying covariates, with a row for each period and area, by period."""
    table = pd.concat([by_area] * len(periods))
    listed = by_period.iloc[:: len(by_area), 0].tolist()
    for name in by_period.columns[1:]:
        values = pd.DataFrame(by_period[name].to_numpy().reshape(len(listed), -1), listed)
        table[name] = values.reindex(periods).to_numpy().ravel()
    return table


def _read_values(table: Table, column: str, file_options: TableSource, record: Record) -> Floats:
    """Return a column as numbers, or as 1 and 0 if it holds yes and no."""
    codes, texts = table.distinct(column)
    if {text.lower() for text in texts} <= _YES_OR_NO.keys():
        return np.array([_YES_OR_NO[text.lower()] for text in texts])[codes]
    try:
        return read_numbers(table, column, file_options, record).values
    except InputError as error:
        opening, cure, _ = error.problems[0].partition(" Correct the cells")
        if not cure:
            raise
        raise InputError(
            f"{opening} A covariate is a bare number; for categories, give a column of 0 and 1 for each but one. "
            "List what means missing under `missing_as`."
        ) from None


def _extremes(values: Floats, group: Ints, group_count: int) -> tuple[Floats, Floats]:
    """Return each group's least and greatest value, ignoring NaN and the rows of group -1."""
    least, most = np.full((2, group_count), np.nan)
    np.fmin.at(least, group[group >= 0], values[group >= 0])
    np.fmax.at(most, group[group >= 0], values[group >= 0])
    return least, most


def _periods_of(table: Table, timing: Timing) -> Periods:
    """Return the table's periods, without repeating the notes that reading its counts has made."""
    if timing.date and table.has(timing.date):
        return dated_periods(calendar.of_dates(table, table.find(timing.date, "counts", Record()), timing, Record()))
    return labelled_periods(table, [table.find(name, "counts", Record()) for name in columns_in(timing.periods)])


def _by_period(table: Table, column: str, values: Floats, area: Ints, ids: list[str], periods: Periods) -> Floats:
    """Return a covariate as periods x areas, and refuse one that varies within an area and period."""
    cell = np.where(area >= 0, periods.code * len(ids) + area, -1)
    least, most = _extremes(values, cell, len(periods) * len(ids))
    if len(varying := np.flatnonzero(most > least)):
        each = "area and period" if len(periods) > 1 else "area (or each of its periods, with `counts.time`)"
        raise InputError(
            f"{table.describe_cells(~np.isnan(values) & (cell == varying[0]), column)}: the covariate varies within "
            f"{listing(ids[number] for number in np.unique(varying % len(ids)))}. Give one value for each {each}, "
            "here or in the file of areas; what varies within areas belongs under `strata`."
        )
    return least.reshape(len(periods), len(ids))


def read_covariates(source: CountsSource, areas: Areas, record: Record) -> Covariates:
    """Read each covariate from the table of counts if that has it, and otherwise from the file of areas."""
    ids = areas.frame["id"].tolist()
    table = None
    if source.path and not source.line_list:
        id_columns = source.id or areas.source.id
        keys = [name for name in source.key_columns if name != source.columns_as]
        wanted = [*columns_in(id_columns), *source.number_columns, *keys, *columns_in(source.outcome)]
        table = read_table(source, record, [*wanted, *source.covariates])
        table = with_id_column(table, id_columns, "counts.id", ids, record)
        key_columns = [table.find(name, "counts", record) for name in keys]
        table = without_totals(table, id_name(id_columns), key_columns, record)
        area = read_area_keys(table, id_name(id_columns), ids, source.recode, record).area
    area_options = areas.source if source.path else file_options_of(source, areas)
    by_area, by_period, files = {}, {}, {}
    labels: list[str] = []
    for name in source.covariates:
        with record.collect_problems():
            if table and table.has(name):
                files[name] = table.file
                column = table.find(name, _KEY, record)
                values = _read_values(table, column, source, record)
                by_area[name], most = _extremes(values, area, len(ids))
                if (most > by_area[name]).any():
                    periods = _periods_of(table, source.timing)
                    labels = periods.labels
                    varying = _by_period(table, column, values, area, ids, periods)
                    by_area[name] = pd.DataFrame(varying).mean().to_numpy()
                    by_period[name] = varying.ravel()
            elif table and not areas.table.has(name):
                cure = suggestion(name, map(str, [*table.cells.columns, *areas.table.cells.columns]))
                raise InputError(f"{table.file}: no column '{name}' ({_KEY}), nor has {areas.table.file} one. {cure}")
            else:
                files[name] = areas.table.file
                column = areas.table.find(name, _KEY, record)
                by_area[name] = _read_values(areas.first_rows([column]), column, area_options, record)
    record.stop_on_problems()
    covariates = pd.DataFrame(by_area, index=pd.Index(ids))
    covariates.attrs = {"files": files, "by_period": list(by_period)}
    return Covariates(covariates, pd.DataFrame({"": np.repeat(np.array(labels, str), len(ids)), **by_period}))
