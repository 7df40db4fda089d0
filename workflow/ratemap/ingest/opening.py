"""The first step of the pipeline: opening the tables that the config names.

This is where the config's many ways of naming columns end. An opened table has one column of ids, one row for each
cell, and a plain description of its columns for the later steps.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from ratemap.ingest.options import CountsSource, PopulationTable
from ratemap.ingest.table.columns import AmountColumns, KeyColumns, Timing, columns_in
from ratemap.ingest.table.shapes import OpenTable, count_line_list, group_ages, outcome_name, relabel, stack_columns
from ratemap.ingest.table.strata import find_age_column
from ratemap.io.id_column import id_name, with_id_column
from ratemap.io.inputs.areas import Areas
from ratemap.io.record import Record
from ratemap.io.sources import Id, TableSource
from ratemap.io.table import Table, as_text
from ratemap.io.tables.read import read_all_rows, read_table

_AMOUNT_KEYS = ("cases", "population", "trials", "expected")
_COUNT_KEYS = ("id", *_AMOUNT_KEYS, "outcome", "time", "date", "day_of_week", "days", "strata", "sum_over")
_POPULATION_KEYS = ("id", "population", "expected", "strata", "time", "sum_over")
_LINE_COUNT = "number of rows"


def file_options_of(source: TableSource, areas: Areas | None = None) -> TableSource:
    """Return a copy of a source with only the options for reading a file, such as its path and encoding.

    A source without a path takes `decimal` and `missing_as` from the areas' file by default.
    """
    options = {key: getattr(source, key) for key in TableSource.model_fields}
    if areas and not source.path:
        options |= {key: options[key] or getattr(areas.source, key) for key in ("decimal", "missing_as")}
    return TableSource.model_construct(**options)


def _wanted_columns(source: CountsSource | PopulationTable, block: str, keys: Sequence[str]) -> dict[str, str]:
    """Return the config's key for each column that the file must have."""
    wanted = {name: f"{block}.{key}" for key in keys for name in columns_in(getattr(source, key))}
    return {name: key for name, key in wanted.items() if name != source.columns_as}


def _rename_as_in_config(table: Table, wanted: Mapping[str, str], record: Record) -> Table:
    """Return the table with its wanted columns spelt as in the config. All that it lacks are reported together."""
    headings = {}
    for name, key in wanted.items():
        with record.collect_problems():
            headings[name] = table.find(name, key, record)
    record.stop_on_problems()
    renamed = {name: table.cells[heading] for name, heading in headings.items() if name != heading}
    replaced = [heading for heading in headings.values() if heading not in headings]
    return replace(table, cells=table.cells.drop(columns=replaced).assign(**renamed)) if renamed else table


def _restore_wonder_subtotals(table: Table, id_columns: Sequence[str], key_columns: Sequence[str]) -> Table:
    """Put back each area's Total row of a CDC WONDER export, since it includes the area's suppressed cases."""
    totals = table.wonder.totals if table.wonder else None
    if totals is None or totals.empty or not key_columns or not all(map(table.has, [*id_columns, *key_columns])):
        return table
    id_column, *keys = (table.find(name, "counts", Record()) for name in [id_columns[-1], *key_columns])
    totals = totals[(totals[id_column].map(as_text) != "").to_numpy(bool)].astype(object)
    totals[keys] = totals[keys].replace("", "Total")
    totals = totals.reindex(columns=table.cells.columns)
    return replace(table, cells=pd.concat([table.cells.astype(object), totals]).sort_index())


def open_populations(source: PopulationTable, count_keys: KeyColumns, ids: Sequence[str], record: Record) -> OpenTable:
    """Return the rows of a population table that its `where` chooses. Its strata are by default those of the counts."""
    strata = list(count_keys.strata) if source.strata is None else source.strata
    wanted = _wanted_columns(source.model_copy(update={"strata": strata}), "population_table", _POPULATION_KEYS)
    table = _rename_as_in_config(read_table(source, record, wanted), wanted, record)
    table = with_id_column(table, source.id, "population_table.id", ids, record)
    keys = KeyColumns(id_name(source.id), strata, count_keys.age_position, source.sum_over, Timing(source.time))
    amounts = AmountColumns(None, source.population or source.expected, are_expected=bool(source.expected))
    return stack_columns(OpenTable(table, file_options_of(source), keys, amounts), source.columns_as, record)


def _label_line_list(table: Table, keys: KeyColumns, source: PopulationTable | None, ids: Sequence[str]) -> Table:
    """Put a line list's ages into the groups of its population table, and label its empty keys as unknown."""
    if keys.age_position is not None and source:
        populations = open_populations(source, keys, ids, Record())
        column = populations.keys.strata[keys.age_position]
        location = f"{populations.table.file}, column '{column}'"
        table = group_ages(table, keys.strata[keys.age_position], populations.table.distinct(column)[1], location)
    for column in [*keys.strata, *keys.sum_over, *columns_in(keys.outcome)]:
        table = relabel(table, column, [text or "unknown" for text in table.distinct(column)[1]])
    return table


def open_counts(source: CountsSource, default_id: Id, areas: Areas | None, record: Record) -> OpenTable:
    """Return the table of counts with all its rows, before `where`. Without a path, it is the table of the areas."""
    id_columns = source.id or default_id
    ids = areas.frame["id"].tolist() if areas else []
    wanted = _wanted_columns(source.model_copy(update={"id": id_columns}), "counts", _COUNT_KEYS)
    one_case_per_row = source.line_list and not source.cases
    if source.path or areas is None:
        table = read_all_rows(source, record, [*wanted, *source.population_keys], one_case_per_row)
        table = _restore_wonder_subtotals(table, columns_in(id_columns), source.key_columns)
        table = _rename_as_in_config(table, wanted, record)
    else:
        table = replace(areas, table=_rename_as_in_config(areas.table, wanted, record)).first_rows(list(wanted))

    age = find_age_column(source.strata, source.age)
    # Expected counts are always added up, whatever column splits them.
    shared = [] if source.same_people is None and source.gives_expected else source.same_people
    keys = KeyColumns(id_name(id_columns), source.strata, age, source.sum_over, source.timing, source.outcome, shared)
    cases = source.cases
    if source.line_list:
        table = _label_line_list(table, keys, source.population_table, ids)
    if one_case_per_row:
        conditions = [*source.where, *filter(table.has, source.population_keys)]
        kept_columns = dict.fromkeys([*wanted, *(table.find(name, "where", record) for name in conditions)])
        table = count_line_list(table, list(kept_columns), _LINE_COUNT, record)
        cases = _LINE_COUNT if source.outcome else {"cases": _LINE_COUNT}
    elif isinstance(cases, list) and not source.outcome:
        cases = {outcome_name(cases): cases}
    amounts = AmountColumns(cases, source.population or source.expected, are_expected=bool(source.expected))
    opened = stack_columns(OpenTable(table, file_options_of(source, areas), keys, amounts), source.columns_as, record)
    return opened._replace(table=with_id_column(opened.table, id_columns, "counts.id", ids, record))
