"""A study's table of counts, as a chain of steps. Each one that leaves rows out says so in the ledger."""

from typing import NamedTuple

import numpy as np

from ratemap.arrays import Bools, Floats
from ratemap.errors import InputError, counted
from ratemap.ingest.ledger import Ledger
from ratemap.ingest.options import CountsSource, columns_in, for_outcome
from ratemap.ingest.table.choosing import Chosen, enter_unchosen, what_is_chosen
from ratemap.ingest.table.keys import read_factor
from ratemap.ingest.table.layout import Layout, lay_out
from ratemap.ingest.table.matching import match_areas
from ratemap.ingest.table.opening import open_counts
from ratemap.ingest.table.periods import is_time
from ratemap.ingest.table.rows import Amounts, Rows
from ratemap.ingest.table.running import from_running_totals, warn_if_running
from ratemap.ingest.table.suppression import Absence, absence_in, read_bounds, warn_of_idle_range
from ratemap.ingest.table.totals import refuse_totals_among_cases, without_totals_in
from ratemap.io.areas import Areas
from ratemap.io.numbers import read_amounts
from ratemap.io.record import Record
from ratemap.io.sources import Id
from ratemap.io.table import Table, fold, heading_key
from ratemap.io.tables.choice import chosen_rows
from ratemap.limits import MAX_OUTCOMES


class CountRows(NamedTuple):
    rows: Rows
    layout: Layout
    absence: Absence
    source: CountsSource
    """The options for the table as it was opened."""
    chosen: Chosen


def _outcomes(table: Table, source: CountsSource) -> dict[str, tuple[str, Bools]]:
    """Each outcome's column of cases, and its rows."""
    every_row = np.ones(len(table.cells), bool)
    if isinstance(source.cases, dict):
        return {name: (for_outcome(name, source.cases, table.file), every_row) for name in source.cases}
    column = str(source.cases)
    if source.outcome is None:
        return {column: (column, every_row)}
    spelling, texts = table.distinct(source.outcome)
    # A total for the whole table may name no outcome.
    named = np.array([bool(text) for text in texts])[spelling] | ~table.is_empty(str(source.id))
    codes, levels = read_factor(table.only(named), source.outcome)
    if len(levels) > MAX_OUTCOMES:
        raise InputError(f"{table.file}: {len(levels):,} outcomes are past the limit of {MAX_OUTCOMES}.")
    level = np.full(len(named), -1)
    level[named] = codes
    rows = [level == code for code in range(len(levels))]
    names = [min(texts[number] for number in np.unique(spelling[chosen])) for chosen in rows]
    return {name: (column, own) for name, own in sorted(zip(names, rows, strict=True), key=lambda pair: fold(pair[0]))}


def _read_exposure(table: Table, column: str, source: CountsSource, record: Record) -> Floats:
    values = read_amounts(table, column, source, record, whole=not source.expected).values
    least = source.least_denominator
    if least and (raised := int((values < least).sum())):
        record.repair(table.file, f"Raised {counted(raised, 'value')} in column '{column}' to {least:g}.")
        return np.maximum(values, least)
    return values


def _read_numbers(table: Table, source: CountsSource, record: Record) -> Rows:
    bounds, exposures, given = {}, {}, source.population or source.expected
    for column in columns_in(source.cases):
        with record.carrying_on():
            bounds[column] = read_bounds(table, column, source, record)
    for column in columns_in(given):
        with record.carrying_on():
            exposures[column] = _read_exposure(table, column, source, record)
    record.stop_on_problems()
    if not any((high > low).any() for low, high in bounds.values()):
        warn_of_idle_range(table, source, sum(int(np.isnan(low).sum()) for low, _ in bounds.values()), record)
    outcomes, ledgers, length = {}, {}, len(table.cells)
    for name, (column, own) in _outcomes(table, source).items():
        exposure = exposures[for_outcome(name, given, table.file)] if given else np.full(length, np.nan)
        outcomes[name], ledgers[name] = Amounts(own, *bounds[column], exposure, np.zeros(length, bool)), Ledger()
        ledgers[name].enter(outcomes[name].tally(own))
    return Rows(table, outcomes, ledgers)


def _refuse_cases_among_nobody(rows: Rows, source: CountsSource) -> None:
    for name, amounts in rows.outcomes.items():
        if (impossible := (amounts.exposure == 0) & (amounts.low > 0) & amounts.own).any():
            column = for_outcome(name, source.population or source.expected, rows.table.file)
            raise InputError(
                f"{rows.table.where(impossible, column)}: the value is 0, but the row has cases. Correct one of them, "
                "leave such rows out with `drop_unmatched: true`, or set `least_denominator`."
            )


def _refuse_cases_above_trials(rows: Rows, source: CountsSource) -> None:
    for name, amounts in rows.outcomes.items():
        if (above := (amounts.low > amounts.exposure) & (amounts.exposure > 0) & amounts.own).any():
            raise InputError(
                f"{rows.table.where(above, for_outcome(name, source.population, rows.table.file))}: there are more "
                f"cases than trials, such as {amounts.low[above][0]:,.10g} of {amounts.exposure[above][0]:,.10g}. "
                "Correct the rows; or if a person can be a case twice, give `population` in place of `trials`."
            )


def check_counts_alone(source: CountsSource, areas_id: Id, record: Record) -> None:
    """Find the problems that do not depend on the areas, for when those cannot be read."""
    table, source = open_counts(source.model_copy(update={"id": source.id or areas_id}), None, record)
    _read_numbers(table.only(chosen_rows(table, source.where, record)), source, record)


def read_rows(source: CountsSource, areas: Areas, record: Record) -> CountRows:
    inherited, are_groups = {"id": source.id or areas.source.id}, source.line_list and source.cases
    if source.path is None:
        inherited |= {key: getattr(source, key) or getattr(areas.source, key) for key in ("decimal", "missing_as")}
    table, source = open_counts(source.model_copy(update=inherited), areas, record)
    # Running totals need the periods before those chosen, so theirs are chosen last.
    timed = map(heading_key, [name for name in source.key_columns if name == source.date or is_time(table, name)])
    late = set(timed) if source.cumulative else set()
    periods = {name: asked for name, asked in source.where.items() if heading_key(name) in late}
    chosen = chosen_rows(table, {name: asked for name, asked in source.where.items() if name not in periods}, record)
    rows = _read_numbers(table.only(chosen), source, record)
    if not chosen.all():
        enter_unchosen(rows, table.only(~chosen), source)
    choice = what_is_chosen(table, source, areas.frame["id"].tolist(), record)
    absence = absence_in(rows.table, source, record)
    if are_groups:
        refuse_totals_among_cases(rows, source)
    elif not source.line_list:
        others = [str(source.id), *columns_in(source.outcome)]
        rows = without_totals_in(rows, source.key_columns, others, absence.high, record)
    rows, keys = match_areas(rows, source, areas, record)
    if not source.drop_unmatched:
        with record.carrying_on():
            _refuse_cases_among_nobody(rows, source)
    if source.trials:
        with record.carrying_on():
            _refuse_cases_above_trials(rows, source)
    with record.carrying_on():
        layout = lay_out(rows, keys, len(areas.frame), source, absence, choice.periods, record)
    record.stop_on_problems()
    if source.cumulative:
        kept = chosen_rows(rows.table, periods, record)
        rows = from_running_totals(rows, layout, kept, record).without(~kept, "not chosen by where")
        if not kept.all():
            layout = lay_out(rows, keys.only(kept), len(areas.frame), source, absence, choice.periods, record)
    elif not source.line_list:
        warn_if_running(rows, layout, record)
    return CountRows(rows, layout, absence, source, choice)
