"""Which columns of two files name the same areas."""

from collections.abc import Iterator, Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ratemap.cli.guess.columns import CASES, DERIVED, ID, PEOPLE, TIME, columns_of, is_named, named
from ratemap.io.id_column import id_name, with_id_column
from ratemap.io.ids import id_key, positions_of
from ratemap.io.record import Record
from ratemap.io.table import Table

_MOST_TRIED = 5000
# Shorter numbers match codes by chance, as small counts do.
_TELLING_DIGITS, _MANY_CODES = 4, 20
_STATE, _PART = r"state\w*|st|stcode|region|prov\w*", r"county\w*|cty\w*|cnty\w*|muni\w*|district"

Key = str | list[str]
Candidate = tuple[Key, list[str]]
"""A key of the areas, and the ids that it gives."""


class Match(NamedTuple):
    areas: int
    """How many are matched."""
    own: Key
    other: Key


def _could_be_id(table: Table, column: str) -> bool:
    texts = [text for text in table.distinct(column)[1][:_MOST_TRIED] if text]
    if not texts or (is_named(f"{CASES}|{PEOPLE}|{DERIVED}|{TIME}", column) and not is_named(ID, column)):
        return False
    numbers = [text for text in texts if id_key(text).replace(".", "").lstrip("-").isdecimal()]
    return len(numbers) < 0.5 * len(texts) or all(id_key(text).isdecimal() for text in numbers)


def _keys(table: Table) -> Iterator[Key]:
    """Single columns, those named like ids first; then pairs such as a state and a county."""
    columns = [
        name for name in dict.fromkeys([*named(ID, columns_of(table)), *columns_of(table)]) if _could_be_id(table, name)
    ]
    yield from columns
    states, parts = named(_STATE, columns_of(table)), named(_PART, columns_of(table))
    yield from (
        [state, part]
        for state, part in permutations(dict.fromkeys(states + parts), 2)
        if state in states and part in parts
    )


def id_texts(table: Table, key: Key, ids: list[str]) -> list[str]:
    return with_id_column(table, key, "id", ids, Record()).distinct(id_name(key))[1]


def own_ids(areas: Table) -> list[Candidate]:
    """The keys that could be the areas' ids. Some areas may have several rows, for their parts."""
    found = [(key, ids) for key in _keys(areas) if "" not in (ids := id_texts(areas, key, []))]
    most = max((len(ids) for _, ids in found), default=0)
    return [(key, ids) for key, ids in found if len(ids) >= 0.8 * most]


def _matched(texts: list[str], ids: list[str], named_so: bool) -> int:
    """How many areas match, or 0 if so many could by chance, as short numbers do. `named_so` is for both columns."""
    matched = [ids[at] for at in set(positions_of(texts, ids)) - {-1}]
    if len(matched) < max(0.5 * min(len(texts), len(ids)), min(2, len(ids))):
        return 0
    if not all(id_.isdecimal() for id_ in matched) or np.median([len(id_) for id_ in matched]) >= _TELLING_DIGITS:
        return len(matched)
    # Without names, short codes tell only if there are many, and they do not just number the rows.
    scattered = len(matched) >= _MANY_CODES and np.ptp(list(map(int, matched))) >= 2 * len(matched)
    padded = any(text.startswith("0") and len(text) > 1 for text in texts)
    return len(matched) if len(matched) >= 0.6 * max(len(texts), len(ids)) and (named_so or scattered or padded) else 0


def best_match(candidates: Sequence[Candidate], other: Table) -> Match | None:
    """The pair that matches the most areas; between near equals, the earlier."""
    best, keys = None, list(_keys(other))
    for own, ids in candidates:
        for key in keys:
            named_so = all(is_named(f"{ID}|{_PART}|area", id_name(name)) for name in (own, key))
            if (matched := _matched(id_texts(other, key, ids)[:_MOST_TRIED], ids, named_so)) > (
                1.02 * best.areas if best else 0
            ):
                best = Match(matched, own, key)
            if best and best.areas >= 0.98 * min(len(ids), _MOST_TRIED):
                return best
    return best
