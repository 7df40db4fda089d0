"""Tables of other shapes, brought to the one with a row for each cell: line lists, and periods as columns."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ratemap.errors import InputError, counted, listing
from ratemap.ingest.options import ByOutcome, columns_in
from ratemap.ingest.table.keys import combine
from ratemap.io.ages import AgeGroup, parse_age, parse_ages
from ratemap.io.record import Record
from ratemap.io.table import Table, as_text

_YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d(?!\d)")
# A greater age, such as 999, is a code for an unknown one.
_OLDEST = 125


def counted_rows(table: Table, keys: Sequence[str], name: str, record: Record) -> Table:
    """A line list as a row for each combination of the keys, with its number of cases in the column `name`."""
    group = combine([table.distinct(key)[0] for key in keys], len(table.cells))
    first = np.empty(group.max() + 1, np.int64)
    first[group[::-1]] = np.arange(len(group))[::-1]
    cells = pd.DataFrame({key: table.cells[key].iloc[first] for key in keys}).assign(**{name: np.bincount(group)})
    record.note(table.file, f"Each of the {len(group):,} rows is one case.")
    return replace(table, cells=cells)


def in_age_groups(table: Table, column: str, labels: Sequence[str], place: str) -> Table:
    """Each case's age as the label of the group that holds it. One that fits none is kept as it is."""
    groups = {group: label for group, label in zip(parse_ages(labels, place), labels, strict=True) if group}

    def grouped(text: str) -> str:
        exact = re.fullmatch(r"(\d{1,3})[.,]\d+", text)
        age = AgeGroup(int(exact[1]), int(exact[1]) + 1) if exact else parse_age(text)
        if age and age.start > _OLDEST:
            return "unknown"
        holding = (
            label for group, label in groups.items() if age and group.start <= age.start and age.end <= group.end
        )
        return next(holding, text)

    return with_labels(table, column, list(map(grouped, table.distinct(column)[1])))


def with_labels(table: Table, column: str, labels: Sequence[str]) -> Table:
    """With a new label for each of the column's distinct values."""
    codes, values = pd.factorize(np.array(labels, object))
    cells = pd.Categorical.from_codes(codes[table.distinct(column)[0]], pd.Index(values, dtype="str"))
    return replace(table, cells=table.cells.assign(**{column: cells}))


def lists_in(*keys: ByOutcome | None) -> list[list[str]]:
    values = [one for given in keys for one in (given.values() if isinstance(given, dict) else [given])]
    return [one for one in values if isinstance(one, list)]


def labels_of(columns: Sequence[str]) -> tuple[list[str], bool]:
    """What tells some columns apart, and whether that is a year."""
    years = [_YEAR.findall(name) for name in columns]
    if all(len(found) == 1 for found in years) and len({found[0] for found in years}) == len(columns):
        rests = {_YEAR.sub("", name).casefold() for name in columns}
        if len(rests) == 1:
            return [found[0] for found in years], True
    return list(columns), all(years)


def stacked_name(given: str | list[str]) -> str:
    return given if isinstance(given, str) else f"{given[0]} to {given[-1]}" if len(given) > 1 else given[0]


def stacked_names(given: ByOutcome | None) -> str | dict[str, str] | None:
    if isinstance(given, dict):
        return {outcome: stacked_name(own) for outcome, own in given.items()}
    return None if given is None else stacked_name(given)


def stacked(table: Table, lists: Sequence[list[str]], key: str, record: Record) -> Table:
    """Each list of columns as one column, with the new column `key` to say which of them a row is from."""
    labels, is_time = labels_of(lists[0])
    for other in lists[1:]:
        if (
            is_time
            and labels_of(other)[1]
            and [_YEAR.findall(name) for name in other] != [_YEAR.findall(name) for name in lists[0]]
        ):
            raise InputError(
                f"{table.file}: {listing(other)} are not for the years of {listing(lists[0])}, in that order."
            )
    names, length = {name for own in lists for name in own}, len(table.cells)
    others = table.cells.loc[:, ~table.cells.columns.isin(names)]
    cells = pd.DataFrame(others.iloc[np.tile(np.arange(length), len(labels))])
    for own in lists:
        parts = [table.cells[name] for name in own]
        if all(isinstance(part.dtype, pd.CategoricalDtype) for part in parts):
            cells[stacked_name(own)] = pd.api.types.union_categoricals(parts)
        else:
            cells[stacked_name(own)] = pd.concat(parts).to_numpy()
    cells[key] = pd.Categorical.from_codes(np.repeat(np.arange(len(labels)), length), pd.Index(labels, dtype="str"))
    kind = "period" if is_time else "part"
    record.note(table.file, f"Read the columns {stacked_name(lists[0])} as {counted(len(labels), kind)}.")
    return replace(table, cells=cells)


def outcome_name(columns: Sequence[str]) -> str:
    """For a list of columns of cases: the words that they share, or else "cases"."""
    stems = {as_text(re.sub(r"[\d_.-]+", " ", name)).casefold() for name in columns}
    stem = as_text(re.sub(r"[\d_.-]+", " ", columns[0]))
    return stem if len(stems) == 1 and len(stem) > 2 else "cases"


def under_config_names(table: Table, wanted: Mapping[str, str], record: Record) -> Table:
    """`wanted` has the config's key for each name. Every one that is lacking is reported at once."""
    found = {}
    for name, key in wanted.items():
        with record.carrying_on():
            found[name] = table.find(name, key, record)
    record.stop_on_problems()
    renamed = {name: table.cells[column] for name, column in found.items() if name != column}
    unused = [column for column in found.values() if column not in found]
    return replace(table, cells=table.cells.drop(columns=unused).assign(**renamed)) if renamed else table


def wanted_columns(source: object, block: str, keys: Sequence[str]) -> dict[str, str]:
    return {name: f"{block}.{key}" for key in keys for name in columns_in(getattr(source, key))}
