"""Finding the columns in which two files name the same areas."""

from collections.abc import Iterator, Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ratemap.ingest.guess.columns import CASES, DERIVED, ID, POPULATION, TIME, columns_of, is_named, named
from ratemap.io.id_column import id_name, with_id_column
from ratemap.io.ids import id_key, positions_of
from ratemap.io.record import Record
from ratemap.io.table import Table

_MAX_TRIED = 5000
# Shorter numbers match codes by chance, as small counts do.
_MIN_DIGITS = 4
_MANY_CODES = 20
_STATE = r"state\w*|st|stcode|region|prov\w*"
_PART = r"county\w*|cty\w*|cnty\w*|muni\w*|district"

Key = str | list[str]
"""A column of ids, or the columns that together make one."""
Candidate = tuple[Key, list[str]]
"""A key of the areas, and the ids that it gives."""


class Match(NamedTuple):
    """A key of the areas, the key of a table that holds the same ids, and the number of areas that they match."""

    area_count: int
    area_key: Key
    table_key: Key


def _could_be_id(table: Table, column: str) -> bool:
    """Return whether a column could hold area ids: it is not named like an amount or time, nor made of fractions."""
    texts = [text for text in table.distinct(column)[1][:_MAX_TRIED] if text]
    if not texts or (is_named(f"{CASES}|{POPULATION}|{DERIVED}|{TIME}", column) and not is_named(ID, column)):
        return False
    numbers = [text for text in texts if id_key(text).replace(".", "").lstrip("-").isdecimal()]
    return len(numbers) < 0.5 * len(texts) or all(id_key(text).isdecimal() for text in numbers)


def _keys(table: Table) -> Iterator[Key]:
    """Yield the possible keys: single columns, those named like ids first, and then pairs such as state and county."""
    columns = columns_of(table)
    yield from (name for name in dict.fromkeys([*named(ID, columns), *columns]) if _could_be_id(table, name))
    states, parts = named(_STATE, columns), named(_PART, columns)
    pairs = permutations(dict.fromkeys(states + parts), 2)
    yield from ([state, part] for state, part in pairs if state in states and part in parts)


def id_texts(table: Table, key: Key, ids: list[str]) -> list[str]:
    """Return the distinct ids that a key gives, with its columns joined so as to match the most of `ids`."""
    return with_id_column(table, key, "id", ids, Record()).distinct(id_name(key))[1]


def candidate_ids(areas: Table) -> list[Candidate]:
    """Return the keys that could be the areas' ids. Some areas may have several rows, for their parts."""
    candidates = [(key, ids) for key in _keys(areas) if "" not in (ids := id_texts(areas, key, []))]
    most = max((len(ids) for _, ids in candidates), default=0)
    return [(key, ids) for key, ids in candidates if len(ids) >= 0.8 * most]


def _match_count(texts: list[str], ids: list[str], named_as_ids: bool) -> int:
    """Return how many areas the texts match, or 0 if they are few or could match by chance, as short numbers do."""
    matched = [ids[position] for position in set(positions_of(texts, ids)) - {-1}]
    if len(matched) < max(0.5 * min(len(texts), len(ids)), min(2, len(ids))):
        return 0
    if not all(id_.isdecimal() for id_ in matched) or np.median([len(id_) for id_ in matched]) >= _MIN_DIGITS:
        return len(matched)
    # Without names, short codes are evidence only if there are many, and they do not just number the rows.
    scattered = len(matched) >= _MANY_CODES and np.ptp(list(map(int, matched))) >= 2 * len(matched)
    padded = any(text.startswith("0") and len(text) > 1 for text in texts)
    are_most = len(matched) >= 0.6 * max(len(texts), len(ids))
    return len(matched) if are_most and (named_as_ids or scattered or padded) else 0


def best_match(candidates: Sequence[Candidate], table: Table) -> Match | None:
    """Return the pair of keys that matches the most areas, if any does. Of two that are within 2%, the earlier wins."""
    best = None
    table_keys = list(_keys(table))
    for area_key, ids in candidates:
        for table_key in table_keys:
            named_as_ids = all(is_named(f"{ID}|{_PART}|area", id_name(key)) for key in (area_key, table_key))
            count = _match_count(id_texts(table, table_key, ids)[:_MAX_TRIED], ids, named_as_ids)
            if count > (1.02 * best.area_count if best else 0):
                best = Match(count, area_key, table_key)
            if best and best.area_count >= 0.98 * min(len(ids), _MAX_TRIED):
                return best
    return best
