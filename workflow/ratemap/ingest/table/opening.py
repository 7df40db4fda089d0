"""Opening a table of counts or of people, so that it has one column for its id and one row for each cell."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ratemap.ingest.options import CountsSource, PopulationTable, columns_in
from ratemap.ingest.table.keys import age_column
from ratemap.ingest.table.shapes import (
    counted_rows,
    in_age_groups,
    labels_of,
    lists_in,
    outcome_name,
    stacked,
    stacked_names,
    under_config_names,
    wanted_columns,
    with_labels,
)
from ratemap.io.areas import Areas
from ratemap.io.id_column import id_name, with_id_column
from ratemap.io.record import Record
from ratemap.io.table import Table, as_text
from ratemap.io.tables.read import read_all_rows, read_table

_COUNT_KEYS = (
    "id",
    "cases",
    "population",
    "trials",
    "expected",
    "outcome",
    "time",
    "date",
    "day_of_week",
    "days",
    "strata",
    "sum_over",
)
_LINE_COUNT, _STACKED = "number of rows", "column"


def _with_wonder_subtotals(table: Table, source: CountsSource) -> Table:
    """An area's Total row has its other keys empty. It holds the area's hidden cases, and so is of use."""
    totals, names = table.wonder.totals if table.wonder else None, [*columns_in(source.id), *source.key_columns]
    if totals is None or totals.empty or not source.key_columns or not all(map(table.has, names)):
        return table
    id_column, *keys = (
        table.find(name, "counts", Record()) for name in [columns_in(source.id)[-1], *source.key_columns]
    )
    totals = totals[(totals[id_column].map(as_text) != "").to_numpy(bool)].astype(object)
    totals[keys] = totals[keys].replace("", "Total")
    totals = totals.reindex(columns=table.cells.columns)
    return replace(table, cells=pd.concat([table.cells.astype(object), totals]).sort_index())


def _stack(
    table: Table, source: CountsSource | PopulationTable, keys: Sequence[str], record: Record
) -> tuple[Table, dict[str, Any]]:
    """Where those keys hold lists of columns: the table with a row for each column, and the options for that table."""
    lists = lists_in(*(getattr(source, key) for key in keys))
    if not lists:
        return table, {}
    changed: dict[str, Any] = {key: stacked_names(getattr(source, key)) for key in keys}
    if source.columns_as is None and labels_of(lists[0])[1] and not source.time and not getattr(source, "date", None):
        changed["time"] = _STACKED
    elif source.columns_as is None:
        changed["sum_over"] = [*source.sum_over, _STACKED]
    return stacked(table, lists, source.columns_as or _STACKED, record), changed


def _without_stacked(wanted: dict[str, str], source: CountsSource | PopulationTable) -> dict[str, str]:
    return {name: key for name, key in wanted.items() if name != source.columns_as}


def open_populations(
    source: PopulationTable, strata: Sequence[str], ids: Sequence[str], record: Record
) -> tuple[Table, PopulationTable]:
    """`strata` are those of the counts."""
    source = source if source.strata is not None else source.model_copy(update={"strata": list(strata)})
    keys = ("id", "population", "expected", "strata", "time", "sum_over")
    wanted = _without_stacked(wanted_columns(source, "population_table", keys), source)
    table = under_config_names(read_table(source, record, wanted), wanted, record)
    table, changed = _stack(
        with_id_column(table, source.id, "population_table.id", ids, record), source, keys[1:3], record
    )
    return table, source.model_copy(update=changed | {"id": id_name(source.id)})


def _with_known_strata(table: Table, source: CountsSource, ids: Sequence[str]) -> Table:
    """For a line list: ages go into the population table's groups, and an empty stratum becomes an unknown one."""
    if (age := age_column(source.strata, source.age)) and source.population_table:
        people, plain = open_populations(source.population_table, source.strata, ids, Record())
        column = columns_in(plain.strata)[source.strata.index(age)]
        table = in_age_groups(table, age, people.distinct(column)[1], f"{people.file}, column '{column}'")
    for column in [*source.strata, *source.sum_over, *columns_in(source.outcome)]:
        table = with_labels(table, column, [text or "unknown" for text in table.distinct(column)[1]])
    return table


def open_counts(source: CountsSource, areas: Areas | None, record: Record) -> tuple[Table, CountsSource]:
    """The table, with all its rows; and the options for it, in which the id and each amount are one column.

    Without `path`, the table is that of the areas.
    """
    ids = areas.frame["id"].tolist() if areas else []
    wanted = _without_stacked(wanted_columns(source, "counts", _COUNT_KEYS), source)
    if source.path or areas is None:
        sparing = source.line_list and not source.cases
        table = read_all_rows(source, record, [*wanted, *source.summed_in_second_table], sparing)
        table = under_config_names(_with_wonder_subtotals(table, source), wanted, record)
    else:
        table = replace(areas, table=under_config_names(areas.table, wanted, record)).rows(list(wanted))
    changed: dict[str, Any] = {"id": id_name(source.id or "")}
    if source.line_list:
        table, changed["absent"] = _with_known_strata(table, source, ids), source.absent or "zero"
    if source.line_list and not source.cases:
        names = [*source.where, *filter(table.has, source.summed_in_second_table)]
        chosen_by = [table.find(name, "where", record) for name in names]
        table = counted_rows(table, list(dict.fromkeys([*wanted, *chosen_by])), _LINE_COUNT, record)
        changed["cases"] = _LINE_COUNT if source.outcome else {"cases": _LINE_COUNT}
    table, more = _stack(table, source, ("cases", "population", "expected"), record)
    table = with_id_column(table, source.id or "", "counts.id", ids, record)
    if isinstance(source.cases, list) and not source.outcome:
        more["cases"] = {outcome_name(source.cases): more["cases"]}
    return table, source.model_copy(update=changed | more)
