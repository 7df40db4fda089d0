"""Reading groups of areas from columns of the file of areas."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ratemap.errors import InputError, listing, pluralise, suggestion
from ratemap.io.group_options import Grouping
from ratemap.io.inputs.areas import Areas
from ratemap.io.numbers import read_numbers
from ratemap.io.record import Record
from ratemap.io.table import Table

# A column with more distinct numbers than this is a continuous score, which is cut into quintiles by default.
_MAX_NUMERIC_CODES = 10
_QUINTILES = 5
_MAX_GROUPS = 100


def _numbers_or_none(table: Table, column: str, areas: Areas) -> pd.Series | None:
    """Return a column as numbers, or None if some cell cannot be read as one."""
    try:
        return pd.Series(read_numbers(table, column, areas.source, Record()).values, name=column)
    except InputError:
        return None


def _quantile_groups(scores: pd.Series, quantiles: int, file: str, record: Record) -> pd.Series:
    """Return each score's quantile group, from 1 for the lowest. Ties stay together, so groups may be fewer."""
    groups = np.floor((scores.rank() - 0.5) / scores.count() * quantiles).rank(method="dense")
    limits = "; ".join(f"{limit:,.6g}" for limit in scores.groupby(groups).max()[:-1])
    record.note(file, f"'{scores.name}' was cut into {groups.nunique()} groups, from 1 for the lowest, after {limits}.")
    return groups


def _in_natural_order(labels: Sequence[str]) -> list[str]:
    """Sort labels without regard to case, and with their numbers in numerical order."""
    return sorted(labels, key=lambda label: re.sub(r"\d+", lambda digits: digits[0].zfill(12), label.casefold()))


def _check_levels(grouping: Grouping, levels: list[str], place: str) -> None:
    """Raise an InputError unless the config's `order` and `reference` fit the groups, and their number is in range."""
    for key, named in {"order": grouping.order or [], "reference": filter(None, [grouping.reference])}.items():
        if unknown := [name for name in named if name not in levels]:
            raise InputError(f"{place}: `{key}` has '{unknown[0]}', and no area does. {suggestion(unknown[0], levels)}")
    if unordered := [name for name in levels if name not in (grouping.order or levels)]:
        raise InputError(f"{place}: `order` must name every group, and lacks {listing(unordered)}.")
    if not 2 <= len(levels) <= _MAX_GROUPS:
        raise InputError(
            f"{place}: there {'is' if len(levels) == 1 else 'are'} {pluralise(len(levels), 'group')}, "
            f"and from 2 to {_MAX_GROUPS} can be compared. Choose another column."
        )


def _read_grouping(grouping: Grouping, areas: Areas, record: Record) -> pd.Categorical:
    """Return each area's group, which is missing where its cell is empty."""
    column = areas.table.find(grouping.column, "groups", record)
    table = areas.first_rows([column])
    place = f"{table.file}, column '{column}'"
    labels = pd.Series(table.texts(column)).replace(dict.fromkeys(["", *areas.source.missing_as], None))
    levels = _in_natural_order(labels.dropna().unique())
    numbers = _numbers_or_none(table, column, areas)
    if numbers is not None:
        is_score = numbers.nunique() > _MAX_NUMERIC_CODES and grouping.ordered is not False and not grouping.order
        if grouping.quantiles or is_score:
            numbers = _quantile_groups(numbers, grouping.quantiles or _QUINTILES, table.file, record)
            labels = numbers.map(lambda number: f"{number:g}", na_action="ignore")
        labels = labels.where(numbers.notna())
        levels = labels[numbers.dropna().sort_values().index].unique().tolist()
    elif grouping.quantiles:
        raise InputError(f"{place}: `quantiles` needs numbers, and it has {listing(table.distinct(column)[1], 3)}.")
    _check_levels(grouping, levels, place)
    if ungrouped := areas.frame["id"][labels.isna().to_numpy()].tolist():
        where = f"{pluralise(len(ungrouped), 'area')} ({listing(ungrouped, 4)})"
        record.warn(table.file, f"'{column}' is empty for {where}, which no group includes.")
    ordered = grouping.ordered if grouping.ordered is not None else bool(grouping.order) or numbers is not None
    return pd.Categorical(labels, grouping.order or levels, ordered)


def read_groups(groupings: Sequence[Grouping], areas: Areas, record: Record) -> pd.DataFrame:
    """Return a table with a row for each area and a categorical column for each grouping.

    Its `attrs["references"]` gives, by column, the reference group that the config chose, or None.
    """
    groups = pd.DataFrame(index=pd.RangeIndex(len(areas.frame)))
    for grouping in groupings:
        with record.collect_problems():
            groups[grouping.column] = _read_grouping(grouping, areas, record)
    record.stop_on_problems()
    groups.attrs["references"] = {grouping.column: grouping.reference for grouping in groupings}
    return groups
