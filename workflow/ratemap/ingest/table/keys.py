"""What a row is about: its area, its stratum, and whatever else tells it from other rows."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ratemap.arrays import Bools, Floats, Ints
from ratemap.errors import InputError, counted, listing
from ratemap.io.ages import AgeGroup, parse_ages
from ratemap.io.ids import id_key, positions_of
from ratemap.io.record import Record
from ratemap.io.table import Table

Level = AgeGroup | str


class Label(str):
    """A level that is matched by its key, and remembers how the file spelt it."""

    spelling: str

    @classmethod
    def of(cls, text: str) -> "Label":
        label = cls(id_key(text))
        label.spelling = text
        return label


class Factor(NamedTuple):
    """A column as positions in its sorted levels."""

    codes: Ints
    levels: list[Level]


def in_order(levels: set[Level]) -> list[Level]:
    return sorted(levels, key=lambda level: (isinstance(level, str), level))


def age_column(strata: Sequence[str], named: str | None) -> str | None:
    likely = [
        name for name in strata if re.search(r"(?<![a-z])age(s|gr[a-z]*|cat|band|cl[a-z]*)?(?![a-z])", name, re.I)
    ]
    return named or (likely[0] if likely else None)


def is_of_people(column: str) -> bool:
    return bool(re.search(r"(?<![a-z])(sex|gender|age|race|ethnic|hispanic)", column, re.I))


def read_factor(table: Table, column: str, is_age: bool = False) -> Factor:
    """Labels that differ only in case or spacing are one level, as are age groups with the same bounds."""
    codes, texts = table.distinct(column)
    if "" in texts:
        raise InputError(
            f"{table.where(np.array([not text for text in texts])[codes], column)}: the cell is empty, so it is not "
            "clear what the row is about. Fill it in, or remove the row if it is a total."
        )
    groups = parse_ages(texts, f"{table.file}, column '{column}'") if is_age else [None] * len(texts)
    spelt = {label: label for label in map(Label.of, sorted(texts, reverse=True))}
    labels = [group or spelt[Label.of(text)] for group, text in zip(groups, texts, strict=True)]
    levels = in_order(set(labels))
    position = {level: number for number, level in enumerate(levels)}
    return Factor(np.array([position[label] for label in labels])[codes], levels)


def compact(keys: Ints, span: int) -> tuple[Ints, Ints]:
    """The keys in use, sorted, and each row's position among them."""
    if span > 8 * len(keys):
        return np.unique(keys, return_inverse=True)
    used = np.zeros(span, bool)
    used[keys] = True
    return np.flatnonzero(used), keys if used.all() else (np.cumsum(used) - 1)[keys]


def combine(columns: Sequence[Ints], rows: int) -> Ints:
    """A number for each combination of codes in use, in their sorted order."""
    keys, span = np.zeros(rows, np.int64), 1
    for codes in columns:
        size = int(codes.max(initial=0)) + 1
        if span * size > 2**62:
            used, keys = compact(keys, span)
            span = len(used)
        keys *= size
        keys += codes
        span *= size
    return compact(keys, span)[1]


def is_function_of(codes: Ints, others: Ints) -> bool:
    """Whether rows that agree in `others` always agree in `codes`."""
    one = np.empty(others.max(initial=0) + 1, codes.dtype)
    one[others] = codes
    return bool((one[others] == codes).all())


@dataclass(frozen=True)
class AreaKeys:
    area: Ints
    """Each row's position among the areas, or -1."""
    unit: Ints
    """Each row's id before recoding, as a number."""
    codes: Ints
    texts: list[str]

    def only(self, chosen: Bools) -> "AreaKeys":
        return self if chosen.all() else AreaKeys(self.area[chosen], self.unit[chosen], self.codes[chosen], self.texts)


def read_area_keys(
    table: Table, column: str, ids: Sequence[str], recode: Mapping[str, str], record: Record
) -> AreaKeys:
    codes, texts = table.distinct(column)
    own = positions_of(texts, ids)
    if respelt := sorted(
        (text, ids[at]) for text, at in zip(texts, own.tolist(), strict=True) if at >= 0 and text != ids[at]
    ):
        example = "'{}' as '{}'".format(*respelt[0])
        record.repair(table.file, f"Matched {counted(len(respelt), 'id')} spelt another way, such as {example}.")
    area, rules, targets = own.copy(), positions_of(texts, list(recode)), positions_of(recode.values(), ids)
    if (targets < 0).any():
        lost = np.array(list(recode.values()))[targets < 0]
        raise InputError(f"{table.file}: `recode` leads to {listing(lost)}, which no area has. Correct the config.")
    area[rules >= 0] = targets[rules[rules >= 0]]
    if moved := sorted(f"{texts[number]} to {ids[area[number]]}" for number in np.flatnonzero(rules >= 0)):
        record.repair(table.file, f"Recoded {listing(moved, 20)}.")
    units = np.where(own >= 0, own, len(ids) + np.arange(len(texts)))
    return AreaKeys(area[codes], units[codes], codes, texts)


def refuse_repeats(table: Table, keys: Ints, columns: Sequence[str], numeric: Sequence[str]) -> None:
    """`keys` is from `combine`."""
    if keys.max(initial=-1) + 1 == len(keys):
        return
    repeated = np.bincount(keys)[keys] > 1
    first = keys == keys[repeated][0]
    rows = table.cells[first]
    values = ", ".join(f"{column} {rows[column].iloc[0]}" for column in columns)
    differing = [name for name, cells in rows.items() if name not in (*columns, *numeric) and cells.nunique() > 1]
    cure = (
        f"They differ in {listing(map(repr, differing), 4)}: choose some with `where`, or name what tells them "
        "apart under `time`, `strata`, `sum_over`, `date` or `outcome`."
        if differing
        else "Remove the copies; or if each row is a group of cases, set `line_list: true`."
    )
    raise InputError(
        f"{table.file}, {table.lines(first)}: these rows repeat one key ({values or 'no strata'}); "
        f"{repeated.sum():,} rows in all do. {cure}"
    )


def total(cell: Ints, values: Floats, shape: tuple[int, ...]) -> Floats:
    """Sums by cell, with the same bits in any order of the rows."""
    size = math.prod(shape)
    # Whole numbers add up exactly in any order.
    if (np.floor(values) < values).any() and np.bincount(cell).max() > 1:
        order = np.argsort(values)
        cell, values = cell[order], values[order]
    return np.bincount(cell, values, size).astype(float, copy=False).reshape(shape)
