"""The rows that `where` chooses."""

from collections.abc import Mapping, Sequence

import numpy as np

from ratemap.arrays import Bools
from ratemap.errors import InputError, listing, suggestion
from ratemap.io.ids import id_key
from ratemap.io.record import Record
from ratemap.io.table import Table

# YAML turns yes and no into True and False, and a spreadsheet gives a date a time.
_SAME = {"yes": "true", "no": "false"}


def _key(text: str) -> str:
    key = id_key(text).removesuffix(" 00:00:00")
    return _SAME.get(key, key)


def chosen_rows(table: Table, where: Mapping[str, Sequence[str]], record: Record) -> Bools:
    """Values match without regard to case, spacing or leading zeros. An absent one may be a slip."""
    chosen = np.ones(len(table.cells), bool)
    for name, values in where.items():
        column = table.find(name, "where", record)
        codes, texts = table.distinct(column)
        keys = list(map(_key, texts))
        lacking = [value for value in values if _key(value) not in keys]
        if len(lacking) == len(values):
            cure = suggestion(lacking[0], sorted(texts))
            raise InputError(f"{table.file}, column '{column}': no row has '{lacking[0]}' (where). {cure}")
        if lacking:
            record.warn(table.file, f"`where` asks for {listing(lacking)}, which no row has in column '{column}'.")
        chosen &= np.isin(keys, list(map(_key, values)))[codes]
    if not chosen.any():
        raise InputError(f"{table.file}: no row has all the values that `where` asks of {listing(where)}.")
    if where:
        asked = " and ".join(f"{name} is {listing(values, 4)}" for name, values in where.items())
        record.note(table.file, f"Used the {chosen.sum():,} of {len(chosen):,} rows where {asked}.")
    return chosen
