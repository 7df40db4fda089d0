"""What `where` on the counts means for the rest of a study: its ledger, its areas, its periods and its people."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ratemap.arrays import Bools
from ratemap.errors import InputError
from ratemap.io.counts.keys import is_function_of
from ratemap.io.counts.ledger import tally
from ratemap.io.counts.options import CountsSource, PopulationTable, columns_in, for_outcome
from ratemap.io.counts.periods import is_time
from ratemap.io.counts.rows import Rows
from ratemap.io.counts.suppression import read_bounds
from ratemap.io.ids import positions_of
from ratemap.io.record import Record
from ratemap.io.sources import Span
from ratemap.io.table import Table, fold, heading_key
from ratemap.io.tables.choice import chosen_rows, values_asked


class Chosen(NamedTuple):
    other_areas: Bools
    """The areas that `where` leaves out."""
    periods: Sequence[str] = ()
    """The values that it asks of a column of time."""


def enter_unchosen(rows: Rows, others: Table, source: CountsSource) -> None:
    """The rows that `where` leaves out may be of another kind. If so, only their plain numbers count."""
    for name, ledger in rows.ledgers.items():
        column, own = for_outcome(name, source.cases, others.file), np.ones(len(others.cells), bool)
        if source.outcome:
            codes, texts = others.distinct(source.outcome)
            own = np.array([fold(text) == fold(name) for text in texts])[codes]
        try:
            low, high = read_bounds(others, column, source, Record())
        except InputError:
            low = high = pd.to_numeric(others.cells[column].astype(object), errors="coerce").to_numpy(float)
        amounts = tally(own.sum(), low, high, np.zeros(len(own)), own)
        ledger.enter(amounts)
        ledger.leave_out("not chosen by where", amounts)


def what_is_chosen(table: Table, source: CountsSource, ids: Sequence[str], record: Record) -> Chosen:
    """`table` has all its rows. A column with one value for each area, such as its state, chooses areas."""
    outside, periods = np.zeros(len(ids), bool), list[str]()
    for name, asked in source.where.items():
        column, (codes, texts) = table.find(name, "where", record), table.distinct(str(source.id))
        values = values_asked(table, column, asked)
        if column == source.id:
            outside |= ~np.isin(np.arange(len(ids)), positions_of(values, ids))
        elif is_time(table, column):
            periods += values
        elif column not in (*source.key_columns, source.outcome) and is_function_of(table.distinct(column)[0], codes):
            unchosen = np.unique(codes[~chosen_rows(table, {name: values}, Record())])
            outside |= np.isin(np.arange(len(ids)), positions_of(texts, ids)[unchosen])
    return Chosen(outside, periods)


def _shared_choices(
    table: Table, source: PopulationTable, counts: CountsSource, periods: Sequence[str]
) -> Iterator[tuple[str, Sequence[str] | Span]]:
    asked = {heading_key(name): values for name, values in counts.where.items()}
    asked |= {
        heading_key(own): asked[heading_key(name)]
        for own, name in zip(columns_in(source.strata), counts.strata, strict=True)
        if heading_key(name) in asked
    }
    for column in [*columns_in(source.strata), *source.sum_over, *columns_in(source.time)]:
        if heading_key(column) in map(heading_key, source.where):
            continue
        if values := asked.get(heading_key(column)):
            yield column, values
        elif periods and not counts.time_column and is_time(table, column):
            yield column, periods


def with_same_choice(
    table: Table, source: PopulationTable, counts: CountsSource, periods: Sequence[str], record: Record
) -> Table:
    """The cases of women, or of 2019, need the people of the same."""
    for column, values in _shared_choices(table, source, counts, periods):
        try:
            table = table.only(chosen_rows(table, {column: values}, record))
        except InputError:
            record.warn(
                table.file,
                f"The cases are chosen by values that column '{column}' lacks, so all its people count. "
                "Give this table a `where` of its own.",
            )
    return table
