"""Area-level covariates, from the table of counts or from the file of areas."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ratemap.arrays import Floats, Ints
from ratemap.errors import InputError, listing, suggestion
from ratemap.io.areas import Areas
from ratemap.io.counts.keys import read_area_keys
from ratemap.io.counts.options import CountsSource, columns_in
from ratemap.io.id_column import id_name, with_id_column
from ratemap.io.numbers import read_numbers
from ratemap.io.record import Record
from ratemap.io.sources import TableSource
from ratemap.io.table import Table
from ratemap.io.tables.read import read_table
from ratemap.io.tables.totals import without_totals

_YES_OR_NO = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0, "": np.nan, "na": np.nan}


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


def _by_area(table: Table, column: str, values: Floats, area: Ints, ids: list[str]) -> Floats:
    """An area's value may stand on one of its rows or on all of them."""
    used = (area >= 0) & ~np.isnan(values)
    least, most = np.full(len(ids), np.nan), np.full(len(ids), np.nan)
    np.fmin.at(least, area[used], values[used])
    np.fmax.at(most, area[used], values[used])
    if len(varying := np.flatnonzero(most > least)):
        raise InputError(
            f"{table.where(used & (area == varying[0]), column)}: the covariate varies within "
            f"{listing(ids[number] for number in varying)}. Give one value for each area, here or in the file of "
            "areas; what varies within areas belongs under `strata`."
        )
    return least


def read_covariates(source: CountsSource, areas: Areas, record: Record) -> pd.DataFrame:
    """A row for each area and a column for each covariate; NaN where a value is missing.

    `attrs["files"]` names each column's file.
    """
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
        own = {key: value for key in ("decimal", "missing_as") if (value := getattr(source, key))}
        areas = replace(areas, source=areas.source.model_copy(update=own))
    columns, files = {}, {}
    for name in source.covariates:
        with record.carrying_on():
            if table and table.has(name):
                column = table.find(name, "counts.covariates", record)
                columns[name] = _by_area(table, column, _numbers(table, column, source, record), area, ids)
                files[name] = table.file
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
    covariates.attrs["files"] = files
    return covariates
