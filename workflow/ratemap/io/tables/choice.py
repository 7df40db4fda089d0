"""The rows that `where` chooses."""

import re
from collections.abc import Mapping, Sequence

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
_SAME = {"yes": "true", "no": "false"}


def _key(text: str) -> str:
    key = id_key(text).removesuffix(" 00:00:00")
    return _SAME.get(key, key)


def values_asked(table: Table, column: str, asked: Sequence[str] | Span) -> Sequence[str]:
    """For a span, the column's values that lie in it."""
    if not isinstance(asked, Span):
        return asked
    (codes, texts), given = table.distinct(column), [asked.least, asked.most]
    if all(re.fullmatch(r"\d{4}-\d\d-\d\d", end) for end in given if end):
        known = ~table.is_empty(column)
        places = np.full(len(texts), np.nan)
        places[codes[known]] = read_dates(table.only(known), column, None).astype(float)
        least, most = pd.to_datetime(pd.Series(given), errors="coerce").to_numpy("datetime64[D]").astype(float)
    else:
        places, (least, most) = (
            pd.to_numeric(pd.Series(own), errors="coerce").to_numpy(float, copy=True) for own in (texts, given)
        )
        for at in np.flatnonzero(np.isnan(places)):
            # An age group can be placed if no end of the span falls inside it.
            if (age := parse_age(texts[at])) and not any(age.start < end < age.end for end in (least, most + 1)):
                places[at] = age.start
        if (unread := np.isnan(places) & np.array([bool(text) for text in texts])).any():
            raise InputError(
                f"{table.where(unread[codes], column)}: '{texts[unread.argmax()]}' is not a number, or an age group on "
                "one side of the span's ends (where). List the values, or give the ends as dates such as 2020-03-01."
            )
    inside = ~np.isnan(places) & ((places >= least) | (not asked.least)) & ((places <= most) | (not asked.most))
    if not inside.any():
        raise InputError(f"{table.file}, column '{column}': no row is {asked} (where). The ends are numbers or dates.")
    return [text for text, chosen in zip(texts, inside, strict=True) if chosen]


def chosen_rows(table: Table, where: Mapping[str, Sequence[str] | Span], record: Record) -> Bools:
    """Values match without regard to case, spacing or leading zeros. An absent one may be a slip."""
    chosen = np.ones(len(table.cells), bool)
    for name, asked in where.items():
        column = table.find(name, "where", record)
        (codes, texts), values = table.distinct(column), values_asked(table, column, asked)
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
        rules = " and ".join(
            f"{name} is {own if isinstance(own, Span) else listing(own, 4)}" for name, own in where.items()
        )
        record.note(table.file, f"Used the {chosen.sum():,} of {len(chosen):,} rows where {rules}.")
    return chosen
