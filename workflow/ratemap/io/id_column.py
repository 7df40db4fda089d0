"""Ids that a table spreads over several columns, such as a state's code and a county's."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from ratemap.io.ids import id_key, positions_of
from ratemap.io.record import Record
from ratemap.io.table import Table

_PADDINGS_TRIED = 4


def id_name(given: str | Sequence[str]) -> str:
    """Return the name of the id column: the one given, or 'state + county' for several."""
    return given if isinstance(given, str) else " + ".join(given)


def _candidate_ids(parts: list[list[str]], ids: Sequence[str]) -> Iterator[list[str]]:
    """Yield ways to join each row's parts into an id.

    Names are joined with each common separator. Numeric codes are padded with zeros, which spreadsheets drop, to the
    width of the map's `ids`.
    """
    columns = list(zip(*parts, strict=True))
    if not all(sum(id_key(text).isdecimal() for text in column) > 0.9 * sum(map(bool, column)) for column in columns):
        yield from ([separator.join(row) for row in parts] for separator in (", ", "", " ", "-", "_"))
        return
    parts = [[text if text.isdecimal() else id_key(text) for text in row] for row in parts]
    min_widths = [max(map(len, filter(str.isdecimal, column)), default=1) for column in zip(*parts, strict=True)]
    id_width = max(map(len, ids), default=0)
    for paddings in product(range(_PADDINGS_TRIED), repeat=len(min_widths)):
        # If the map's own ids have lost their leading zero, they are one digit short.
        if not any(paddings) or sum(min_widths) + sum(paddings) in (id_width, id_width + 1):
            widths = np.add(min_widths, paddings).tolist()
            yield ["".join(map(str.zfill, row, widths)) for row in parts]


def with_id_column(table: Table, given: str | Sequence[str], key: str, ids: Sequence[str], record: Record) -> Table:
    """Return the table with its area ids in one column, which is made by joining columns if several are given.

    Several columns are joined in the way that matches the most of the map's `ids`. Messages name the config's `key`.
    """
    if isinstance(given, str):
        column = table.find(given, key, record)
        return table if column == given else replace(table, cells=table.cells.assign(**{given: table.cells[column]}))
    if id_name(given) in table.cells.columns and len(given) > 1:
        return table
    columns = [table.distinct(table.find(name, key, record)) for name in given]
    shape = [len(texts) for _, texts in columns]
    row_codes = np.ravel_multi_index([codes for codes, _ in columns], shape)
    combinations, combination_of_row = np.unique(row_codes, return_inverse=True)
    parts = [
        [texts[code] for (_, texts), code in zip(columns, codes, strict=True)]
        for codes in zip(*np.unravel_index(combinations, shape), strict=True)
    ]
    joined_ids = max(
        _candidate_ids(parts, ids),
        key=lambda texts: (int((positions_of(texts, ids) >= 0).sum()), len(set(texts) & set(ids))),
    )
    # A row that lacks a part, as a state's total does, keeps the others as they are.
    joined_ids = [id_ if all(row) else " ".join(filter(None, row)) for id_, row in zip(joined_ids, parts, strict=True)]
    record.repair(table.file, f"Joined the columns {' and '.join(given)} into ids such as '{max(joined_ids)}'.")
    codes, values = pd.factorize(np.array(joined_ids, object))
    joined = pd.Categorical.from_codes(codes[combination_of_row], pd.Index(values, dtype="str"))
    return replace(table, cells=table.cells.assign(**{id_name(given): joined}))
