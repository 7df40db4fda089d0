"""What `where` on the counts means for the rest of a study: its ledger, its areas, its periods and its populations."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ratemap.arrays import Bools
from ratemap.errors import InputError
from ratemap.ingest.table.columns import KeyColumns, for_outcome
from ratemap.ingest.table.keys import is_function_of
from ratemap.ingest.table.ledger import NOT_CHOSEN, tally
from ratemap.ingest.table.periods import is_time
from ratemap.ingest.table.rows import Rows
from ratemap.ingest.table.shapes import OpenTable
from ratemap.ingest.table.strata import is_demographic
from ratemap.ingest.table.suppression import CountNotation, read_bounds
from ratemap.io.ids import positions_of
from ratemap.io.record import Record
from ratemap.io.sources import Span
from ratemap.io.table import Table, fold_text, heading_key
from ratemap.io.tables.selection import selected_rows, selected_values

Where = Mapping[str, Sequence[str] | Span]


class Selection(NamedTuple):
    """The part of the study that the counts are restricted to."""

    where: Where
    excluded_areas: Bools
    periods: Sequence[str]
    """The values that `where` asks of the columns of time."""
    constant: Mapping[str, Sequence[str]]
    """The single value of each column that the population table sums over, and that is constant in the counts."""


def conditions_on_time(opened: OpenTable) -> Where:
    """Return the conditions of the table's `where` that are on its key columns of time."""
    table, keys = opened.table, opened.keys
    of_time = {heading_key(name) for name in keys.within_area if name == keys.timing.date or is_time(table, name)}
    return {name: asked for name, asked in opened.file_options.where.items() if heading_key(name) in of_time}


def enter_unchosen(rows: Rows, unchosen: Table, notation: CountNotation) -> None:
    """Enter in the ledgers the rows that `where` leaves out.

    Those rows may be of another kind, and so be unreadable as counts. Only their plain numbers are then entered.
    """
    for name, ledger in rows.ledgers.items():
        column = for_outcome(name, rows.columns.cases, unchosen.file)
        in_outcome = np.ones(len(unchosen.cells), bool)
        if rows.keys.outcome:
            codes, texts = unchosen.distinct(rows.keys.outcome)
            in_outcome = np.array([fold_text(text) == fold_text(name) for text in texts])[codes]
        try:
            low, high = read_bounds(unchosen, column, notation, Record())
        except InputError:
            low = high = pd.to_numeric(unchosen.cells[column].astype(object), errors="coerce").to_numpy(float)
        amounts = tally(in_outcome.sum(), low, high, np.zeros(len(in_outcome)), in_outcome)
        ledger.enter(amounts)
        ledger.leave_out(NOT_CHOSEN, amounts)


def _years_in(asked: Sequence[str] | Span) -> list[str]:
    """Return every year of a span of years, including those without a row. Any other condition gives none."""
    if isinstance(asked, Span) and re.fullmatch(r"\d{4} \d{4}", f"{asked.least} {asked.most}"):
        return list(map(str, range(int(str(asked.least)), int(str(asked.most)) + 1)))
    return []


def read_selection(
    opened: OpenTable, ids: Sequence[str], population_keys: Sequence[str], with_empty_years: bool, record: Record
) -> Selection:
    """Return the areas and periods that `where` selects, from a table that still has all its rows.

    A condition on a column with one value for each area, such as its state, selects areas. `population_keys` are the
    columns that the population table sums over. With `with_empty_years`, a span also selects years that have no row.
    """
    table, file_options, keys, _ = opened
    excluded = np.zeros(len(ids), bool)
    periods: list[str] = []
    for name, asked in file_options.where.items():
        column = table.find(name, "where", record)
        values = selected_values(table, column, asked)
        id_codes, id_texts = table.distinct(keys.id)
        if column == keys.id:
            excluded |= ~np.isin(np.arange(len(ids)), positions_of(values, ids))
        elif is_time(table, column):
            periods += _years_in(asked) if with_empty_years else []
            periods += [value for value in values if value not in periods]
        elif column not in (*keys.within_area, keys.outcome) and is_function_of(table.distinct(column)[0], id_codes):
            unchosen = np.unique(id_codes[~selected_rows(table, {name: values}, Record())])
            excluded |= np.isin(np.arange(len(ids)), positions_of(id_texts, ids)[unchosen])
    shared = [name for name in population_keys if table.has(name) and name not in keys.within_area]
    distinct = {name: table.distinct(table.find(name, "counts", record))[1] for name in shared}
    constant = {name: values for name, values in distinct.items() if len(values) == 1}
    return Selection(file_options.where, excluded, periods, constant)


def _inherited_conditions(
    populations: OpenTable, selection: Selection, count_keys: KeyColumns
) -> Iterator[tuple[str, Sequence[str] | Span]]:
    """Yield each column of the population table that the counts' selection restricts, with the values asked of it."""
    table, file_options, keys, _ = populations
    asked = {heading_key(name): values for name, values in {**selection.constant, **selection.where}.items()}
    pairs = zip(map(heading_key, keys.strata), map(heading_key, count_keys.strata), strict=True)
    asked |= {column: asked[count_column] for column, count_column in pairs if count_column in asked}
    # The counts may be chosen by `sex`, where this table has `gender`.
    unplaced = [values for name, values in selection.where.items() if is_demographic(name) and not table.has(name)]
    for column in keys.within_area:
        if heading_key(column) in map(heading_key, file_options.where):
            continue
        if values := asked.get(heading_key(column)):
            yield column, values
        elif selection.periods and not count_keys.timing.column and is_time(table, column):
            yield column, selection.periods
        elif column in keys.sum_over and is_demographic(column):
            yield from ((column, values) for values in unplaced)


def apply_selection(populations: OpenTable, selection: Selection, count_keys: KeyColumns, record: Record) -> OpenTable:
    """Return the rows of a population table that go with the counts, such as those of women for women's cases."""
    for column, values in _inherited_conditions(populations, selection, count_keys):
        try:
            populations = populations.subset(selected_rows(populations.table, {column: values}, record))
        except InputError:
            record.warn(
                populations.table.file,
                f"The cases are chosen by values that column '{column}' lacks, so all its people count. "
                "Give this table a `where` of its own.",
            )
    return populations
