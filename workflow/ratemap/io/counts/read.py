"""A study's table of counts, as a chain of steps. Each one that leaves rows out says so in the ledger."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ratemap.arrays import Bools, Floats
from ratemap.errors import InputError, counted
from ratemap.io.areas import Areas
from ratemap.io.counts.keys import read_factor
from ratemap.io.counts.layout import Layout, lay_out
from ratemap.io.counts.ledger import Ledger, tally
from ratemap.io.counts.matching import match_areas
from ratemap.io.counts.options import CountsSource, columns_in, for_outcome
from ratemap.io.counts.rows import Amounts, Rows
from ratemap.io.counts.suppression import Absence, absence_in, marks_of, read_bounds, warn_of_idle_range
from ratemap.io.counts.totals import without_totals_in
from ratemap.io.numbers import read_amounts, read_numbers
from ratemap.io.record import Record
from ratemap.io.table import Table, as_text, fold
from ratemap.io.tables.choice import chosen_rows
from ratemap.io.tables.read import read_all_rows
from ratemap.limits import MAX_OUTCOMES


class CountRows(NamedTuple):
    rows: Rows
    layout: Layout
    absence: Absence


def _with_wonder_subtotals(table: Table, id_column: str, keys: list[str]) -> Table:
    """An area's Total row has its other keys empty. It holds the area's hidden cases, and so is of use."""
    totals = table.wonder.totals if table.wonder else None
    if totals is None or not keys or not (of_areas := totals[id_column].map(as_text) != "").any():
        return table
    totals = totals[of_areas.to_numpy(bool)].astype(object)
    totals[keys] = totals[keys].replace("", "Total")
    return replace(table, cells=pd.concat([table.cells.astype(object), totals[table.cells.columns]]).sort_index())


def _open(source: CountsSource, areas: Areas | None, record: Record) -> tuple[Table, Bools]:
    """The table, with its columns under the config's names, and the rows that `where` chooses.

    It is that of `areas`, if they are given.
    """
    keys = (
        "id",
        "cases",
        "population",
        "expected",
        "outcome",
        "time",
        "date",
        "day_of_week",
        "days",
        "strata",
        "sum_over",
    )
    wanted = {name: key for key in keys for name in columns_in(getattr(source, key))}
    table = areas.table if areas else read_all_rows(source, record, wanted)
    found = {}
    for name, key in wanted.items():
        with record.carrying_on():
            found[name] = table.find(name, f"counts.{key}", record)
    record.stop_on_problems()
    if areas:
        table = areas.rows(list(found.values()))
    table = _with_wonder_subtotals(table, found[str(source.id)], [found[name] for name in source.key_columns])
    chosen = chosen_rows(table, source.where, record)
    return replace(table, cells=table.cells.rename(columns={column: name for name, column in found.items()})), chosen


def _outcomes(table: Table, source: CountsSource) -> dict[str, tuple[str, Bools]]:
    """Each outcome's column of cases, and its rows."""
    every_row = np.ones(len(table.cells), bool)
    if isinstance(source.cases, dict):
        return {name: (column, every_row) for name, column in source.cases.items()}
    if source.outcome is None:
        return {source.cases: (source.cases, every_row)}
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
    return {
        name: (source.cases, own) for name, own in sorted(zip(names, rows, strict=True), key=lambda pair: fold(pair[0]))
    }


def _read_exposure(table: Table, column: str, source: CountsSource, record: Record) -> Floats:
    values, least = (
        read_amounts(table, column, source, record, whole=not source.expected).values,
        source.least_denominator,
    )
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


def _enter_unchosen(rows: Rows, others: Table, source: CountsSource) -> None:
    """The rows that `where` leaves out may be of another kind, so only their plain numbers count."""
    for name, ledger in rows.ledgers.items():
        column, own = (
            source.cases[name] if isinstance(source.cases, dict) else source.cases,
            np.ones(len(others.cells), bool),
        )
        if source.outcome:
            codes, texts = others.distinct(source.outcome)
            own = np.array([fold(text) == fold(name) for text in texts])[codes]
        try:
            cases = read_numbers(others, column, source, Record(), True, marks_of(source)).values
        except InputError:
            cases = pd.to_numeric(others.cells[column].astype(object), errors="coerce").to_numpy(float)
        amounts = tally(own.sum(), cases, cases, np.zeros(len(own)), own)
        ledger.enter(amounts)
        ledger.leave_out("not chosen by where", amounts)


def _refuse_cases_among_nobody(rows: Rows, source: CountsSource) -> None:
    for name, amounts in rows.outcomes.items():
        if (impossible := (amounts.exposure == 0) & (amounts.low > 0) & amounts.own).any():
            column = for_outcome(name, source.population or source.expected or "", rows.table.file)
            raise InputError(
                f"{rows.table.where(impossible, column)}: the value is 0, but the row has cases. Correct one of them, "
                "leave such rows out with `drop_unmatched: true`, or set `least_denominator`."
            )


def check_counts_alone(source: CountsSource, areas_id: str, record: Record) -> None:
    """Find the problems that do not depend on the areas, for when those cannot be read."""
    source = source.model_copy(update={"id": source.id or areas_id})
    table, chosen = _open(source, None, record)
    _read_numbers(table.only(chosen), source, record)


def read_rows(source: CountsSource, areas: Areas, record: Record) -> CountRows:
    inherited = {"id": source.id or areas.source.id}
    if source.path is None:
        inherited |= {key: getattr(source, key) or getattr(areas.source, key) for key in ("decimal", "missing_as")}
    source = source.model_copy(update=inherited)
    table, chosen = _open(source, None if source.path else areas, record)
    rows = _read_numbers(table.only(chosen), source, record)
    if not chosen.all():
        _enter_unchosen(rows, table.only(~chosen), source)
    absence = absence_in(rows.table, source, record)
    rows = without_totals_in(
        rows, source.key_columns, [str(source.id), *columns_in(source.outcome)], absence.high, record
    )
    rows, keys = match_areas(rows, source, areas, record)
    with record.carrying_on():
        if not source.drop_unmatched:
            _refuse_cases_among_nobody(rows, source)
    with record.carrying_on():
        layout = lay_out(rows, keys, len(areas.frame), source, absence, record)
    record.stop_on_problems()
    return CountRows(rows, layout, absence)
