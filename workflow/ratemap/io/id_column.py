"""An id that a table spreads over several columns, such as a state's code and a county's."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from ratemap.io.ids import id_key, positions_of
from ratemap.io.record import Record
from ratemap.io.table import Table

_WIDEST_PADDING = 4


def id_name(given: str | Sequence[str]) -> str:
    return given if isinstance(given, str) else " + ".join(given)


def _spellings(parts: list[list[str]], ids: Sequence[str]) -> Iterator[list[str]]:
    """Ways to join each row's parts. Codes are padded with zeros, since spreadsheets drop them."""
    columns = list(zip(*parts, strict=True))
    if not all(sum(id_key(text).isdecimal() for text in column) > 0.9 * sum(map(bool, column)) for column in columns):
        yield from ([separator.join(row) for row in parts] for separator in (", ", "", " ", "-", "_"))
        return
    parts = [[text if text.isdecimal() else id_key(text) for text in row] for row in parts]
    least = [max((len(row[at]) for row in parts if row[at].isdecimal()), default=1) for at in range(len(columns))]
    width = max(map(len, ids), default=0)
    for more in product(range(_WIDEST_PADDING), repeat=len(least)):
        # A map whose ids have lost their first zero is one short.
        if not any(more) or sum(least) + sum(more) in (width, width + 1):
            yield [
                "".join(text.zfill(own + extra) for text, own, extra in zip(row, least, more, strict=True))
                for row in parts
            ]


def with_id_column(table: Table, given: str | Sequence[str], key: str, ids: Sequence[str], record: Record) -> Table:
    """The table with a column called `id_name(given)`, spelt so as to match the most of the `ids`."""
    if isinstance(given, str):
        column = table.find(given, key, record)
        return table if column == given else replace(table, cells=table.cells.assign(**{given: table.cells[column]}))
    if id_name(given) in table.cells.columns and len(given) > 1:
        return table
    columns = [table.distinct(table.find(name, key, record)) for name in given]
    shape = [len(texts) for _, texts in columns]
    used, row = np.unique(np.ravel_multi_index([codes for codes, _ in columns], shape), return_inverse=True)
    parts = [
        [texts[code] for (_, texts), code in zip(columns, codes, strict=True)]
        for codes in zip(*np.unravel_index(used, shape), strict=True)
    ]
    spelt = max(
        _spellings(parts, ids),
        key=lambda texts: (int((positions_of(texts, ids) >= 0).sum()), len(set(texts) & set(ids))),
    )
    # A row that lacks a part, as a state's total does, keeps the others as they are.
    spelt = [text if all(own) else " ".join(filter(None, own)) for text, own in zip(spelt, parts, strict=True)]
    record.repair(table.file, f"Joined the columns {' and '.join(given)} into ids such as '{max(spelt)}'.")
    codes, values = pd.factorize(np.array(spelt, object))
    joined = pd.Categorical.from_codes(codes[row], pd.Index(values, dtype="str"))
    return replace(table, cells=table.cells.assign(**{id_name(given): joined}))
