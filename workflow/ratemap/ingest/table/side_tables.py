"""The tables that go with the counts: populations, and reference rates."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ratemap.arrays import Floats, Ints
from ratemap.errors import InputError, listing, pluralise
from ratemap.ingest.table.columns import ColumnNames, columns_in, for_outcome
from ratemap.ingest.table.keys import Crossing, Factor, combinations, combine, read_factor, refuse_repeats
from ratemap.ingest.table.matching import read_area_keys
from ratemap.ingest.table.periods import Periods, is_time, labelled_periods
from ratemap.ingest.table.shapes import OpenTable
from ratemap.ingest.table.strata import Strata, read_strata, widen_age_groups
from ratemap.ingest.table.totals import find_totals
from ratemap.io.ids import explain_unmatched
from ratemap.io.numbers import read_amounts
from ratemap.io.record import Record
from ratemap.io.sources import TableSource
from ratemap.io.table import Table
from ratemap.io.tables.read import read_table
from ratemap.io.tables.totals import area_total_rows, without_totals


class Populations(NamedTuple):
    """The rows of a population table that match an area and are no totals."""

    file: str
    area: Ints
    strata: Crossing
    """The rows' strata, with their ages in the groups of the counts."""
    periods: Periods | None
    splits: dict[str, Factor]
    """The columns that are summed over, other than those of time."""
    exposures: dict[str, Floats]
    """The values in each column of populations or expected counts."""
    exposure_columns: ColumnNames
    """Which of those columns each outcome takes."""


def _matched_rows(table: Table, id_column: str, ids: Sequence[str], recode: Mapping[str, str], record: Record) -> Table:
    """Return the rows whose ids match an area. Note the others, and refuse a table in which none does."""
    table = table.subset(~area_total_rows(table, id_column))
    area_keys = read_area_keys(table, id_column, ids, recode, record)
    unmatched = area_keys.ids_of(area_keys.area < 0, "an empty id")
    if (area_keys.area < 0).all():
        raise InputError(
            f"{table.file}: no id matches: it has {listing(unmatched, 3)}, and the areas {listing(ids, 3)}. Check `id`."
        )
    if unmatched:
        reasons = explain_unmatched(unmatched, ids) if len(unmatched) < len(ids) else ""
        opening = pluralise(len(unmatched), "id matches", "ids match")
        record.note(table.file, f"{opening} no area ({listing(unmatched)}).{reasons}")
    return table.subset(area_keys.area >= 0)


def read_populations(
    opened: OpenTable, count_strata: Crossing, ids: Sequence[str], recode: Mapping[str, str], record: Record
) -> Populations:
    """Read a population table's numbers, drop its totals, and match its rows to the areas and the counts' strata."""
    table, file_options, keys, columns = opened
    table = _matched_rows(table, keys.id, ids, recode, record)
    exposures = {
        name: read_amounts(table, name, file_options, record, is_count=not columns.are_expected).values
        for name in columns.names
    }
    is_part = find_totals(table, keys.within_area, [keys.id], [], list(exposures.values()), record).over == 0
    table = table.subset(is_part)
    exposures = {name: values[is_part] for name, values in exposures.items()}

    area_keys = read_area_keys(table, keys.id, ids, recode, Record())
    factors = read_strata(table, keys.strata, keys.age_position)
    summed = {name: read_factor(table, name) for name in [*keys.sum_over, *columns_in(keys.timing.periods)]}
    key = combine([area_keys.original_id, *(factor.codes for factor in [*factors, *summed.values()])], len(table.cells))
    refuse_repeats(table, key, [keys.id, *keys.within_area], columns.names)
    pairs = zip(factors, count_strata.factors.items(), strict=True)
    widened = {name: widen_age_groups(factor, wide.levels, table.file) for factor, (name, wide) in pairs}
    strata = Crossing.of(widened, len(table.cells))
    time_columns = [name for name in summed if name == keys.timing.periods or is_time(table, name)]
    periods = labelled_periods(table, time_columns) if time_columns else None
    splits = {name: factor for name, factor in summed.items() if name not in time_columns}
    return Populations(file_options.path, area_keys.area, strata, periods, splits, exposures, columns.exposure)


def read_reference(
    file_options: TableSource,
    rate_columns: ColumnNames,
    stratum_columns: Sequence[str],
    strata: Strata,
    outcomes: Sequence[str],
    record: Record,
) -> dict[str, Floats]:
    """Return each outcome's reference rate in each of the study's strata, in the units of the table."""
    table = read_table(file_options, record, [*stratum_columns, *columns_in(rate_columns)])
    key_columns = [table.find(name, "reference's strata", record) for name in stratum_columns]
    table = without_totals(table, None, key_columns, record)
    columns = {
        name: table.find(for_outcome(name, rate_columns, table.file), "reference.rate", record) for name in outcomes
    }
    codes, members = combinations(read_strata(table, key_columns, strata.age_position), len(table.cells))
    refuse_repeats(table, codes, key_columns, list(columns.values()))
    stratum = strata.positions(members)[codes]
    rates = {}
    for outcome, column in columns.items():
        rates[outcome] = np.full(len(strata.members), np.nan)
        rates[outcome][stratum[stratum >= 0]] = read_amounts(table, column, file_options, record).values[stratum >= 0]
        if lacking := [strata.describe(strata.members[index]) for index in np.flatnonzero(np.isnan(rates[outcome]))]:
            raise InputError(
                f"{table.file}, column '{column}': no rate for {listing(lacking, 4)}. "
                "The reference needs the same groups as the counts."
            )
    return rates
