"""Tables that go with the counts: populations, and reference rates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ratemap.arrays import Floats, Ints
from ratemap.errors import InputError, counted, listing
from ratemap.ingest.options import CountsSource, PopulationTable, ReferenceRates, columns_in, for_outcome
from ratemap.ingest.table.choosing import Chosen, with_same_choice
from ratemap.ingest.table.keys import Factor, age_column, combine, read_area_keys, read_factor, refuse_repeats
from ratemap.ingest.table.opening import open_populations
from ratemap.ingest.table.periods import Periods, is_time, listed_periods
from ratemap.ingest.table.strata import Strata, Stratum, combinations, nested_in
from ratemap.ingest.table.totals import find_totals
from ratemap.io.ids import explain_unmatched
from ratemap.io.numbers import read_amounts
from ratemap.io.record import Record
from ratemap.io.table import Table
from ratemap.io.tables.read import read_table
from ratemap.io.tables.totals import totals_of_areas, without_totals


def _factors(table: Table, columns: Sequence[str], counts: CountsSource) -> list[Factor]:
    age = age_column(counts.strata, counts.age)
    return [read_factor(table, column, name == age) for column, name in zip(columns, counts.strata, strict=True)]


@dataclass(frozen=True)
class Populations:
    """The rows of a population table that match an area."""

    source: PopulationTable
    area: Ints
    stratum: Ints
    members: list[Stratum]
    periods: Periods | None
    others: dict[str, Factor]
    """The other columns that are summed over."""
    people: dict[str, Floats]
    """By column."""


def _matched_rows(table: Table, id_column: str, ids: Sequence[str], counts: CountsSource, record: Record) -> Table:
    table = table.only(~totals_of_areas(table, id_column))
    keys = read_area_keys(table, id_column, ids, counts.recode, record)
    unmatched = sorted({keys.texts[code] or "an empty id" for code in np.unique(keys.codes[keys.area < 0])})
    if (keys.area < 0).all():
        raise InputError(
            f"{table.file}: no id matches: it has {listing(unmatched, 3)}, and the areas {listing(ids, 3)}. Check `id`."
        )
    if unmatched:
        reasons = explain_unmatched(unmatched, ids) if len(unmatched) < len(ids) else ""
        record.note(
            table.file, f"{counted(len(unmatched), 'id matches', 'ids match')} no area ({listing(unmatched)}).{reasons}"
        )
    return table.only(keys.area >= 0)


def read_populations(
    source: PopulationTable,
    counts: CountsSource,
    factors: Sequence[Factor],
    ids: Sequence[str],
    chosen: Chosen,
    record: Record,
) -> Populations:
    """`factors` are the strata of the counts."""
    table, source = open_populations(source, counts.strata, ids, record)
    id_column, strata, summed = str(source.id), columns_in(source.strata), [*source.sum_over, *columns_in(source.time)]
    table = _matched_rows(with_same_choice(table, source, counts, chosen, record), id_column, ids, counts, record)
    people = {
        name: read_amounts(table, name, source, record, whole=not source.expected).values
        for name in columns_in(source.population or source.expected)
    }
    parts = find_totals(table, [*strata, *summed], [id_column], [], list(people.values()), record).over == 0
    table, people = table.only(parts), {name: values[parts] for name, values in people.items()}

    keys, own = read_area_keys(table, id_column, ids, counts.recode, Record()), _factors(table, strata, counts)
    others = {column: read_factor(table, column) for column in summed}
    key = combine([keys.unit, *(factor.codes for factor in [*own, *others.values()])], len(table.cells))
    refuse_repeats(table, key, [id_column, *strata, *summed], list(people))
    nested = [nested_in(fine, wide.levels, table.file) for fine, wide in zip(own, factors, strict=True)]
    timed = [column for column in summed if column == source.time or is_time(table, column)]
    periods = listed_periods(table, timed) if timed else None
    others = {column: factor for column, factor in others.items() if column not in timed}
    return Populations(source, keys.area, *combinations(nested, len(table.cells)), periods, others, people)


def read_reference(
    source: ReferenceRates, counts: CountsSource, strata: Strata, outcomes: Sequence[str], record: Record
) -> dict[str, Floats]:
    """Each outcome's rate per person in each stratum."""
    names = counts.strata if source.strata is None else source.strata
    table = read_table(source, record, [*names, *columns_in(source.rate)])
    keys = [table.find(name, "reference's strata", record) for name in names]
    table = without_totals(table, None, keys, record)
    columns = {
        name: table.find(for_outcome(name, source.rate, table.file), "reference.rate", record) for name in outcomes
    }
    codes, members = combinations(_factors(table, keys, counts), len(table.cells))
    refuse_repeats(table, codes, keys, list(columns.values()))
    positions = strata.positions(members)[codes]
    rates = {}
    for outcome, column in columns.items():
        rates[outcome] = np.full(len(strata.members), np.nan)
        rates[outcome][positions[positions >= 0]] = read_amounts(table, column, source, record).values[positions >= 0]
        if lacking := [strata.describe(strata.members[at]) for at in np.flatnonzero(np.isnan(rates[outcome]))]:
            raise InputError(
                f"{table.file}, column '{column}': no rate for {listing(lacking, 4)}. "
                "The reference needs the same groups as the counts."
            )
    return {outcome: rate / source.per for outcome, rate in rates.items()}
