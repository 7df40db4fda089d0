"""Covariates of areas, and of their periods, from the table of counts or from the file of areas."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ratemap.arrays import Floats, Ints
from ratemap.errors import InputError, listing, suggestion
from ratemap.ingest.options import CountsSource, columns_in
from ratemap.ingest.table.calendar import read_calendar
from ratemap.ingest.table.keys import read_area_keys
from ratemap.ingest.table.periods import Periods, dated_periods, listed_periods
from ratemap.io.areas import Areas
from ratemap.io.id_column import id_name, with_id_column
from ratemap.io.numbers import read_numbers
from ratemap.io.record import Record
from ratemap.io.sources import TableSource
from ratemap.io.table import Table
from ratemap.io.tables.read import read_table
from ratemap.io.tables.totals import without_totals

_YES_OR_NO = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0, "": np.nan, "na": np.nan}


class Covariates(NamedTuple):
    by_area: pd.DataFrame
    """A row for each area and a column for each covariate; NaN where a value is missing.

    `attrs["files"]` names each column's file, and `attrs["by_period"]` the columns that are means over periods.
    """
    by_period: pd.DataFrame
    """A row for each period and area. The first column has the periods, and the others the covariates that vary."""


def in_periods(by_area: pd.DataFrame, by_period: pd.DataFrame, periods: Sequence[str]) -> pd.DataFrame:
    """Every covariate, for one period's areas after another's."""
    table = pd.concat([by_area] * len(periods))
    listed = by_period.iloc[:: len(by_area), 0].tolist()
    for name in by_period.columns[1:]:
        values = pd.DataFrame(by_period[name].to_numpy().reshape(len(listed), -1), listed)
        table[name] = values.reindex(periods).to_numpy().ravel()
    return table


def _numbers(table: Table, column: str, source: TableSource, record: Record) -> Floats:
    codes, texts = table.distinct(column)
    if {text.lower() for text in texts} <= _YES_OR_NO.keys():
        return np.array([_YES_OR_NO[text.lower()] for text in texts])[codes]
    try:
        return read_numbers(table, column, source, record).values
    except InputError as error:
        opening, unread, _ = error.problems[0].partition(" Correct the cells")
        if not unread:
            raise
        raise InputError(
            f"{opening} A covariate is a bare number; for categories, give a column of 0 and 1 for each but one. "
            "List what means missing under `missing_as`."
        ) from None


def _extremes(values: Floats, group: Ints, groups: int) -> Floats:
    """Two rows: each group's least and greatest value. A value may stand on one of a group's rows or on all."""
    used, found = (group >= 0) & ~np.isnan(values), np.full((2, groups), np.nan)
    np.fmin.at(found[0], group[used], values[used])
    np.fmax.at(found[1], group[used], values[used])
    return found


def _periods_of(table: Table, source: CountsSource) -> Periods:
    if source.date and table.has(source.date):
        dated = source.model_copy(update={"date": table.find(source.date, "counts", Record())})
        if calendar := read_calendar(table, dated, Record()):
            return dated_periods(calendar)
    return listed_periods(table, [table.find(name, "counts", Record()) for name in columns_in(source.time)])


def _by_period(table: Table, column: str, values: Floats, area: Ints, ids: list[str], periods: Periods) -> Floats:
    """Periods x areas."""
    cell = np.where(area >= 0, periods.code * len(ids) + area, -1)
    least, most = _extremes(values, cell, len(periods) * len(ids))
    if len(varying := np.flatnonzero(most > least)):
        each = "area and period" if len(periods) > 1 else "area (or each of its periods, with `counts.time`)"
        raise InputError(
            f"{table.where(~np.isnan(values) & (cell == varying[0]), column)}: the covariate varies within "
            f"{listing(ids[number] for number in np.unique(varying % len(ids)))}. Give one value for each {each}, "
            "here or in the file of areas; what varies within areas belongs under `strata`."
        )
    return least.reshape(len(periods), len(ids))


def read_covariates(source: CountsSource, areas: Areas, record: Record) -> Covariates:
    ids, given = areas.frame["id"].tolist(), source.id or areas.source.id
    table = None
    if source.path and not source.line_list:
        named = [name for name in source.key_columns if name != source.columns_as]
        wanted = [*columns_in(given), *source.number_columns, *named]
        table = read_table(source, record, [*wanted, *columns_in(source.outcome), *source.covariates])
        table, id_column = with_id_column(table, given, "counts.id", ids, record), id_name(given)
        table = without_totals(table, id_column, [table.find(name, "counts", record) for name in named], record)
        area = read_area_keys(table, id_column, ids, source.recode, record).area
    elif not source.path:
        marks = {key: value for key in ("decimal", "missing_as") if (value := getattr(source, key))}
        areas = replace(areas, source=areas.source.model_copy(update=marks))
    columns, files, varying, labels = {}, {}, {}, list[str]()
    for name in source.covariates:
        with record.carrying_on():
            if table and table.has(name):
                column = table.find(name, "counts.covariates", record)
                values, files[name] = _numbers(table, column, source, record), table.file
                columns[name], most = _extremes(values, area, len(ids))
                if (most > columns[name]).any():
                    periods = _periods_of(table, source)
                    own = _by_period(table, column, values, area, ids, periods)
                    columns[name], varying[name], labels = (
                        pd.DataFrame(own).mean().to_numpy(),
                        own.ravel(),
                        periods.labels,
                    )
            elif table and not areas.table.has(name):
                known = map(str, [*table.cells.columns, *areas.table.cells.columns])
                raise InputError(
                    f"{table.file}: no column '{name}' (counts.covariates), nor has {areas.table.file} one. "
                    f"{suggestion(name, known)}"
                )
            else:
                column = areas.table.find(name, "counts.covariates", record)
                columns[name] = _numbers(areas.rows([column]), column, areas.source, record)
                files[name] = areas.table.file
    record.stop_on_problems()
    covariates = pd.DataFrame(columns, index=pd.Index(ids))
    covariates.attrs = {"files": files, "by_period": list(varying)}
    return Covariates(covariates, pd.DataFrame({"": np.repeat(np.array(labels, str), len(ids)), **varying}))
