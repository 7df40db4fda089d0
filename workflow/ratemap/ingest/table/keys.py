"""Columns as integer codes, with which rows are grouped, compared and added up."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ratemap.arrays import Floats, Ints
from ratemap.errors import InputError, listing
from ratemap.io.ages import AgeGroup, parse_ages
from ratemap.io.ids import id_key
from ratemap.io.table import Table

Level = AgeGroup | str
Levels = tuple[Level, ...]
"""A level of each of several columns, such as one stratum."""


class Label(str):
    """A level that compares by its normalised text, and remembers how the file spelt it."""

    spelling: str

    @classmethod
    def of(cls, text: str) -> "Label":
        """Return the label of a cell's text."""
        label = cls(id_key(text))
        label.spelling = text
        return label


class Factor(NamedTuple):
    """A categorical column: its sorted levels, and each row's position among them."""

    codes: Ints
    levels: list[Level]


def level_order(level: Level) -> tuple[bool, Level]:
    """Return a sort key that puts age groups first, by their bounds, and then other labels."""
    return isinstance(level, str), level


def read_factor(table: Table, column: str, is_age: bool = False) -> Factor:
    """Return a column as a factor, and refuse empty cells.

    Labels that differ only in case or spacing are one level, as are age groups with the same bounds.
    """
    codes, texts = table.distinct(column)
    if "" in texts:
        cause = "the cell is empty, so it is not clear what the row is about."
        table.refuse(table.is_empty(column), column, f"{cause} Fill it in, or remove the row if it is a total.")
    age_groups = parse_ages(texts, f"{table.file}, column '{column}'") if is_age else [None] * len(texts)
    # One spelling stands for all, and it does not depend on the order of the rows.
    spelt = {label: label for label in map(Label.of, sorted(texts, reverse=True))}
    labels: list[Level] = [group or spelt[Label.of(text)] for group, text in zip(age_groups, texts, strict=True)]
    levels = sorted(set(labels), key=level_order)
    position = {level: number for number, level in enumerate(levels)}
    return Factor(np.array([position[label] for label in labels])[codes], levels)


def _renumber(codes: Ints, span: int) -> Ints:
    """Return the rank of each code among those in use. All codes are below `span`."""
    if span > 8 * len(codes):
        return np.unique(codes, return_inverse=True)[1]
    used = np.zeros(span, bool)
    used[codes] = True
    return codes if used.all() else (np.cumsum(used) - 1)[codes]


def combine(columns: Sequence[Ints], row_count: int) -> Ints:
    """Return each row's group, where a group is a combination of the columns' codes that occurs.

    The groups are numbered from 0 without gaps, in lexicographic order. With no column, every row is in group 0.
    """
    group = np.zeros(row_count, np.int64)
    span = 1
    for codes in columns:
        size = int(codes.max(initial=0)) + 1
        if span * size > 2**62:
            group = _renumber(group, span)
            span = int(group.max()) + 1
        group *= size
        group += codes
        span *= size
    return _renumber(group, span)


def value_by_group(values: np.ndarray, group: Ints) -> np.ndarray:
    """Return the value in the last row of each group. It is arbitrary for a group without a row."""
    last_values = np.empty(group.max(initial=-1) + 1, values.dtype)
    last_values[group] = values
    return last_values


def combinations(factors: Sequence[Factor], row_count: int) -> tuple[Ints, list[Levels]]:
    """Return each row's position among the combinations of levels that occur, and those combinations."""
    if not factors:
        return np.zeros(row_count, np.int64), [()]
    group = combine([factor.codes for factor in factors], row_count)
    example_rows = value_by_group(np.arange(row_count), group)
    return group, [tuple(factor.levels[factor.codes[row]] for factor in factors) for row in example_rows]


class Crossing(NamedTuple):
    """Several categorical columns taken together."""

    factors: dict[str, Factor]
    code: Ints
    """Each row's position among the members."""
    members: list[Levels]
    """The combinations of levels that occur. With no column there is one member, the empty tuple."""

    @classmethod
    def of(cls, factors: dict[str, Factor], row_count: int) -> "Crossing":
        """Return the crossing of some factors, given by column name."""
        return cls(factors, *combinations(list(factors.values()), row_count))


def is_function_of(values: np.ndarray, group: Ints) -> bool:
    """Return whether the rows of each group all have the same value."""
    return bool((value_by_group(values, group)[group] == values).all())


def refuse_repeats(table: Table, group: Ints, key_columns: Sequence[str], amount_columns: Sequence[str]) -> None:
    """Raise an InputError if two rows have the same key. `group` is the result of `combine` for the key columns."""
    if group.max(initial=-1) + 1 == len(group):
        return
    repeated = np.bincount(group)[group] > 1
    in_first_group = group == group[repeated][0]
    copies = table.cells[in_first_group]
    key = ", ".join(f"{column} {copies[column].iloc[0]}" for column in key_columns)
    known = [*key_columns, *amount_columns]
    differing = [name for name, cells in copies.items() if name not in known and cells.nunique() > 1]
    cure = (
        f"They differ in {listing(map(repr, differing), 4)}: choose some with `where`, or name what tells them "
        "apart under `time`, `strata`, `sum_over`, `date` or `outcome`."
        if differing
        else "Remove the copies; or if each row is a group of cases, set `line_list: true`."
    )
    raise InputError(
        f"{table.file}, {table.describe_rows(in_first_group)}: these rows repeat one key ({key or 'no strata'}); "
        f"{repeated.sum():,} rows in all do. {cure}"
    )


def sum_by_cell(cell: Ints, values: Floats, shape: tuple[int, ...]) -> Floats:
    """Return the sums of the values by flat index into `shape`, with the same bits in any order of the rows."""
    # Whole numbers add up exactly in any order, so only fractions need sorting.
    if (np.floor(values) < values).any() and np.bincount(cell).max() > 1:
        order = np.argsort(values)
        cell, values = cell[order], values[order]
    return np.bincount(cell, values, math.prod(shape)).astype(float, copy=False).reshape(shape)
