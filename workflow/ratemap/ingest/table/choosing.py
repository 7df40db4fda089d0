"""What `where` on the counts means for the rest of a study: its ledger, its areas, its periods and its people."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ratemap.arrays import Bools
from ratemap.errors import InputError
from ratemap.ingest.ledger import tally
from ratemap.ingest.options import CountsSource, PopulationTable, columns_in, for_outcome
from ratemap.ingest.table.keys import is_function_of, is_of_people
from ratemap.ingest.table.periods import is_time
from ratemap.ingest.table.rows import Rows
from ratemap.ingest.table.suppression import read_bounds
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
    constant: Mapping[str, Sequence[str]] = {}
    """The columns that the population table sums over, and in which all the counts have one value."""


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


def _years_in(asked: Sequence[str] | Span) -> list[str]:
    """Also those without a row, which a span of years asks for as a list would."""
    if isinstance(asked, Span) and re.fullmatch(r"\d{4} \d{4}", f"{asked.least} {asked.most}"):
        return list(map(str, range(int(str(asked.least)), int(str(asked.most)) + 1)))
    return []


def what_is_chosen(table: Table, source: CountsSource, ids: Sequence[str], record: Record) -> Chosen:
    """`table` has all its rows. A column with one value for each area, such as its state, chooses areas."""
    outside, periods = np.zeros(len(ids), bool), list[str]()
    for name, asked in source.where.items():
        column, (codes, texts) = table.find(name, "where", record), table.distinct(str(source.id))
        values = values_asked(table, column, asked)
        if column == source.id:
            outside |= ~np.isin(np.arange(len(ids)), positions_of(values, ids))
        elif is_time(table, column):
            periods += _years_in(asked) if source.line_list or source.absent else []
            periods += [value for value in values if value not in periods]
        elif column not in (*source.key_columns, source.outcome) and is_function_of(table.distinct(column)[0], codes):
            unchosen = np.unique(codes[~chosen_rows(table, {name: values}, Record())])
            outside |= np.isin(np.arange(len(ids)), positions_of(texts, ids)[unchosen])
    shared = [name for name in source.summed_in_second_table if table.has(name) and name not in source.key_columns]
    found = {name: table.distinct(table.find(name, "counts", record))[1] for name in shared}
    return Chosen(outside, periods, {name: values for name, values in found.items() if len(values) == 1})


def _shared_choices(
    table: Table, source: PopulationTable, counts: CountsSource, chosen: Chosen
) -> Iterator[tuple[str, Sequence[str] | Span]]:
    asked = {heading_key(name): values for name, values in {**chosen.constant, **counts.where}.items()}
    asked |= {
        heading_key(own): asked[heading_key(name)]
        for own, name in zip(columns_in(source.strata), counts.strata, strict=True)
        if heading_key(name) in asked
    }
    # Such as `sex`, where this table has `gender`.
    lacking = [values for name, values in counts.where.items() if is_of_people(name) and not table.has(name)]
    for column in [*columns_in(source.strata), *source.sum_over, *columns_in(source.time)]:
        if heading_key(column) in map(heading_key, source.where):
            continue
        if values := asked.get(heading_key(column)):
            yield column, values
        elif chosen.periods and not counts.time_column and is_time(table, column):
            yield column, chosen.periods
        elif column in source.sum_over and is_of_people(column):
            yield from ((column, values) for values in lacking)


def with_same_choice(
    table: Table, source: PopulationTable, counts: CountsSource, chosen: Chosen, record: Record
) -> Table:
    """The cases of women, or of 2019, need the people of the same."""
    for column, values in _shared_choices(table, source, counts, chosen):
        try:
            table = table.only(chosen_rows(table, {column: values}, record))
        except InputError:
            record.warn(
                table.file,
                f"The cases are chosen by values that column '{column}' lacks, so all its people count. "
                "Give this table a `where` of its own.",
            )
    return table
