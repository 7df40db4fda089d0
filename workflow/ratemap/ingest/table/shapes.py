"""Reshaping line lists and wide tables into a table that has one row for each cell."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ratemap.errors import InputError, listing, pluralise
from ratemap.ingest.table.columns import AmountColumns, ColumnNames, KeyColumns, outcome_entries
from ratemap.ingest.table.keys import combine, value_by_group
from ratemap.ingest.table.periods import YEAR
from ratemap.io.ages import AgeGroup, parse_age, parse_ages
from ratemap.io.record import Record
from ratemap.io.sources import TableSource
from ratemap.io.table import Table, as_text

# A greater age, such as 999, is a code for an unknown one.
_OLDEST_AGE = 125
_STACKED_KEY = "column"


class OpenTable(NamedTuple):
    """A table of counts or of populations, with the roles of its columns."""

    table: Table
    file_options: TableSource
    """The keys that any file takes, such as `decimal` and `where`."""
    keys: KeyColumns
    amounts: AmountColumns

    def subset(self, kept: np.ndarray) -> "OpenTable":
        """Return the same table with only the rows that are `kept`."""
        return self._replace(table=self.table.subset(kept))


def count_line_list(table: Table, key_columns: Sequence[str], count_column: str, record: Record) -> Table:
    """Return a row for each combination of the keys, with its number of cases in the new column `count_column`."""
    group = combine([table.distinct(key)[0] for key in key_columns], len(table.cells))
    first_rows = value_by_group(np.arange(len(group))[::-1], group[::-1])
    cells = pd.DataFrame({key: table.cells[key].iloc[first_rows] for key in key_columns})
    record.note(table.file, f"Each of the {len(group):,} rows is one case.")
    return replace(table, cells=cells.assign(**{count_column: np.bincount(group)}))


def group_ages(table: Table, column: str, group_labels: Sequence[str], location: str) -> Table:
    """Return the table with each age replaced by the label of the group that contains it, if any does.

    `location` says where the labels are from, for messages.
    """
    groups = zip(parse_ages(group_labels, location), group_labels, strict=True)
    labels = {group: label for group, label in groups if group}

    def label_of(text: str) -> str:
        """Return the label of the group that contains an age, "unknown" if it is too old, or else the text."""
        decimal = re.fullmatch(r"(\d{1,3})[.,]\d+", text)
        age = AgeGroup(int(decimal[1]), int(decimal[1]) + 1) if decimal else parse_age(text)
        if not age:
            return text
        if age.start > _OLDEST_AGE:
            return "unknown"
        return next((labels[group] for group in labels if group.start <= age.start and age.end <= group.end), text)

    return relabel(table, column, list(map(label_of, table.distinct(column)[1])))


def relabel(table: Table, column: str, labels: Sequence[str]) -> Table:
    """Return the table with a new label for each distinct value of a column, in the order of `Table.distinct`."""
    codes, values = pd.factorize(np.array(labels, object))
    cells = pd.Categorical.from_codes(codes[table.distinct(column)[0]], pd.Index(values, dtype="str"))
    return replace(table, cells=table.cells.assign(**{column: cells}))


def column_labels(columns: Sequence[str]) -> list[str]:
    """Return what tells some columns apart: their years if the names differ in nothing else, or else their names."""
    years = [YEAR.findall(name) for name in columns]
    stems = {YEAR.sub("", name).casefold() for name in columns}
    if len(stems) == 1 and all(len(named) == 1 for named in years) and len(np.unique(years)) == len(columns):
        return [year for (year,) in years]
    return list(columns)


def _stacked_name(names: str | list[str]) -> str:
    """Return the name of the single column into which a list of columns is stacked, such as "y2001 to y2010"."""
    if isinstance(names, str):
        return names
    return f"{names[0]} to {names[-1]}" if len(names) > 1 else names[0]


def _stacked_names(names: ColumnNames) -> ColumnNames:
    """Return a config key's column names with each list replaced by the name of its stacked column."""
    if isinstance(names, dict):
        return {outcome: _stacked_name(columns) for outcome, columns in names.items()}
    return _stacked_name(names) if isinstance(names, str | list) else None


def _stacked_cells(cells: pd.DataFrame, column_lists: Sequence[list[str]], key: str) -> pd.DataFrame:
    """Return each list of columns as one column, with a new column `key` that says which of them a row is from."""
    labels = column_labels(column_lists[0])
    others = cells.loc[:, ~cells.columns.isin({name for columns in column_lists for name in columns})]
    stacked = pd.DataFrame(others.iloc[np.tile(np.arange(len(cells)), len(labels))])
    for columns in column_lists:
        parts = [cells[name] for name in columns]
        if all(isinstance(part.dtype, pd.CategoricalDtype) for part in parts):
            stacked[_stacked_name(columns)] = pd.api.types.union_categoricals(parts)
        else:
            stacked[_stacked_name(columns)] = pd.concat(parts).to_numpy()
    codes = np.repeat(np.arange(len(labels)), len(cells))
    stacked[key] = pd.Categorical.from_codes(codes, pd.Index(labels, dtype="str"))
    return stacked


def stack_columns(opened: OpenTable, columns_as: str | None, record: Record) -> OpenTable:
    """Return the table in long form, if its amounts are spread over lists of columns.

    The new key column is called `columns_as`. Without that, the columns are periods if they name years and the table
    has no other column of periods or dates, and otherwise they are summed over.
    """
    table, file_options, keys, amounts = opened
    entries = outcome_entries(amounts.cases) + outcome_entries(amounts.exposure)
    column_lists = [entry for entry in entries if isinstance(entry, list)]
    if not column_lists:
        return opened
    first = column_lists[0]
    years = list(map(YEAR.findall, first))
    for columns in column_lists[1:]:
        other_years = list(map(YEAR.findall, columns))
        if all(years) and all(other_years) and other_years != years:
            raise InputError(
                f"{table.file}: {listing(columns)} are not for the years of {listing(first)}, in that order."
            )
    kind = "period" if all(years) else "part"
    record.note(table.file, f"Read the columns {_stacked_name(first)} as {pluralise(len(first), kind)}.")
    if columns_as is None and all(years) and not (keys.timing.periods or keys.timing.date):
        keys = keys._replace(timing=keys.timing._replace(periods=_STACKED_KEY))
    elif columns_as is None:
        keys = keys._replace(sum_over=[*keys.sum_over, _STACKED_KEY])
    table = replace(table, cells=_stacked_cells(table.cells, column_lists, columns_as or _STACKED_KEY))
    amounts = amounts._replace(cases=_stacked_names(amounts.cases), exposure=_stacked_names(amounts.exposure))
    return OpenTable(table, file_options, keys, amounts)


def outcome_name(columns: Sequence[str]) -> str:
    """Return a name for the outcome in a list of columns: the words that they share, or else "cases"."""
    stems = [as_text(re.sub(r"[\d_.-]+", " ", name)) for name in columns]
    return stems[0] if len({stem.casefold() for stem in stems}) == 1 and len(stems[0]) > 2 else "cases"
