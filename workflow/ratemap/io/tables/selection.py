"""Selecting a table's rows by the conditions in the config's `where`."""

import re
from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np
import pandas as pd

from ratemap.arrays import Bools
from ratemap.errors import InputError, listing, suggestion
from ratemap.io.ages import parse_age
from ratemap.io.dates import read_dates
from ratemap.io.ids import id_key
from ratemap.io.record import Record
from ratemap.io.sources import Span
from ratemap.io.table import Table

# YAML turns yes and no into True and False, and a spreadsheet gives a date a time.
_YAML_BOOLEANS = {"yes": "true", "no": "false"}


def _value_key(text: str) -> str:
    """Return the form in which `where` compares a value, with one spelling for each number, date and boolean."""
    key = id_key(text).removesuffix(" 00:00:00")
    return _YAML_BOOLEANS.get(key, key)


def selected_values(table: Table, column: str, asked: Sequence[str] | Span) -> Sequence[str]:
    """Return the values that a condition of `where` selects: those listed, or the column's values within a span.

    A span's ends are dates, or else numbers, which also select the age groups that lie wholly between them.
    """
    if not isinstance(asked, Span):
        return asked
    codes, texts = table.distinct(column)
    ends = pd.Series([asked.least, asked.most])
    if all(re.fullmatch(r"\d{4}-\d\d-\d\d", end) for end in ends.dropna()):
        filled = ~table.is_empty(column)
        values = np.full(len(texts), np.nan)
        values[codes[filled]] = read_dates(table.subset(filled), column, None).astype(float)
        least, most = pd.to_datetime(ends, errors="coerce").to_numpy("datetime64[D]").astype(float)
    else:
        values = pd.to_numeric(pd.Series(texts), errors="coerce").to_numpy(float, copy=True)
        least, most = pd.to_numeric(ends, errors="coerce").to_numpy(float)
        for index in np.flatnonzero(np.isnan(values)):
            # An age group can be compared with the span if no end of the span falls inside it.
            if (age := parse_age(texts[index])) and not any(age.start < end < age.end for end in (least, most + 1)):
                values[index] = age.start
        if (unread := np.isnan(values) & np.array([bool(text) for text in texts])).any():
            raise InputError(
                f"{table.describe_cells(unread[codes], column)}: '{texts[unread.argmax()]}' is not a number, or an age "
                "group on one side of the span's ends (where). List the values, or give the ends as dates such as "
                "2020-03-01."
            )
    inside = ~np.isnan(values) & ((values >= least) | (not asked.least)) & ((values <= most) | (not asked.most))
    if not inside.any():
        raise InputError(f"{table.file}, column '{column}': no row is {asked} (where). The ends are numbers or dates.")
    return list(compress(texts, inside))


def selected_rows(table: Table, where: Mapping[str, Sequence[str] | Span], record: Record) -> Bools:
    """Return a mask of the rows that meet every condition of `where`.

    Values match without regard to case, spacing or leading zeros. A listed value that no row has may be a mistake, and
    draws a warning. A condition that no row meets raises an InputError.
    """
    chosen = np.ones(len(table.cells), bool)
    conditions = []
    for name, asked in where.items():
        column = table.find(name, "where", record)
        codes, texts = table.distinct(column)
        values = selected_values(table, column, asked)
        conditions.append(f"{name} is {asked if isinstance(asked, Span) else listing(asked, 4)}")
        keys = list(map(_value_key, texts))
        absent = [value for value in values if _value_key(value) not in keys]
        if len(absent) == len(values):
            cure = suggestion(absent[0], sorted(texts))
            raise InputError(f"{table.file}, column '{column}': no row has '{absent[0]}' (where). {cure}")
        if absent:
            record.warn(table.file, f"`where` asks for {listing(absent)}, which no row has in column '{column}'.")
        chosen &= np.isin(keys, list(map(_value_key, values)))[codes]
    if not chosen.any():
        raise InputError(f"{table.file}: no row has all the values that `where` asks of {listing(where)}.")
    if where:
        record.note(table.file, f"Used the {chosen.sum():,} of {len(chosen):,} rows where {' and '.join(conditions)}.")
    return chosen
