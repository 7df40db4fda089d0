"""The numbers in the rows of a table of counts: reading them, checking them, and leaving rows out on the ledger."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ratemap.arrays import Bools, Floats, Ints, sums_by
from ratemap.errors import InputError, pluralise
from ratemap.ingest.table.columns import AmountColumns, KeyColumns, columns_in, for_outcome
from ratemap.ingest.table.keys import read_factor
from ratemap.ingest.table.ledger import Ledger, tally
from ratemap.ingest.table.shapes import OpenTable
from ratemap.ingest.table.suppression import CountNotation, read_bounds, warn_of_unused_range
from ratemap.io.numbers import read_amounts
from ratemap.io.record import Record
from ratemap.io.table import Table, fold_text
from ratemap.limits import MAX_OUTCOMES


class Amounts(NamedTuple):
    """One outcome's numbers, with an entry for every row of the table. A count lies from `low` to `high`."""

    in_outcome: Bools
    """The rows that are about this outcome. The other rows' entries are to be ignored."""
    low: Floats
    high: Floats
    exposure: Floats
    """The population or the expected count, or NaN if the row has none."""
    apportioned: Bools
    """The rows whose count was blank or suppressed, and was filled in from a total."""

    @property
    def reported(self) -> Bools:
        """The outcome's rows that have an exact count."""
        return self.in_outcome & (self.low == self.high)

    def sums_by(self, group: Ints, values: Floats, group_count: int) -> Floats:
        """Return the sums by group of the values in this outcome's rows, ignoring NaN."""
        return sums_by(group[self.in_outcome], np.nan_to_num(values[self.in_outcome]), group_count)

    def tally(self, selected: Bools) -> Floats:
        """Return the ledger's tally of the selected rows that are about this outcome."""
        selected = selected & self.in_outcome
        return tally(selected.sum(), self.low, self.high, self.exposure, selected)


@dataclass(frozen=True)
class Rows:
    """The rows of a table of counts that are still in use, with each outcome's numbers and ledger."""

    table: Table
    keys: KeyColumns
    columns: AmountColumns
    outcomes: Mapping[str, Amounts]
    ledgers: Mapping[str, Ledger]
    unmatched_ids: Sequence[str] = ()
    """The ids that were left out because no area has them."""
    total_areas: Sequence[int] = ()
    """The positions of the areas that were left out because they are the sum of the others."""

    def __len__(self) -> int:
        """Return the number of rows."""
        return len(self.table.cells)

    def without(self, dropped: Bools, reason: str) -> Self:
        """Return the rows that are not `dropped`, and enter the others in the ledgers under the given reason."""
        if not dropped.any():
            return self
        for name, amounts in self.outcomes.items():
            self.ledgers[name].leave_out(reason, amounts.tally(dropped))
        kept = ~dropped
        outcomes = {name: Amounts._make(array[kept] for array in amounts) for name, amounts in self.outcomes.items()}
        return replace(self, table=self.table.subset(kept), outcomes=outcomes)


def describe_cases(low: Floats, high: Floats) -> str:
    """Return the total of some counts in words, such as "12 cases" or "12 cases and 2 suppressed counts"."""
    suppressed = int((high > low).sum())
    reported = pluralise(round(float(np.sort(low[high == low]).sum()), 6), "case")
    return reported + (f" and {pluralise(suppressed, 'suppressed count')}" if suppressed else "")


def _rows_by_outcome(table: Table, outcome_column: str, id_column: str) -> dict[str, Bools]:
    """Return the rows of each outcome that a column names, in alphabetical order of the outcomes."""
    spelling, texts = table.distinct(outcome_column)
    # A total for the whole table may name neither an outcome nor an area.
    labelled = ~(table.is_empty(outcome_column) & table.is_empty(id_column))
    codes, levels = read_factor(table.subset(labelled), outcome_column)
    if len(levels) > MAX_OUTCOMES:
        raise InputError(f"{table.file}: {len(levels):,} outcomes are past the limit of {MAX_OUTCOMES}.")
    level = np.full(len(labelled), -1)
    level[labelled] = codes
    masks = [level == code for code in range(len(levels))]
    by_name = {min(texts[code] for code in np.unique(spelling[mask])): mask for mask in masks}
    return {name: by_name[name] for name in sorted(by_name, key=fold_text)}


def _read_exposure(opened: OpenTable, column: str, least: float | None, record: Record) -> Floats:
    """Read a column of populations or expected counts, raising any value below `least` to it and noting the repair."""
    table = opened.table
    values = read_amounts(table, column, opened.file_options, record, is_count=not opened.amounts.are_expected).values
    if least and (raised := int((values < least).sum())):
        record.repair(table.file, f"Raised {pluralise(raised, 'value')} in column '{column}' to {least:g}.")
        return np.maximum(values, least)
    return values


def read_rows(opened: OpenTable, notation: CountNotation, least_exposure: float | None, record: Record) -> Rows:
    """Return each outcome's counts and exposures by row, and open its ledger with them.

    An exposure below `least_exposure` is raised to it. The problems of all columns are reported together.
    """
    table, _, keys, columns = opened
    bounds, exposures = {}, {}
    for column in columns_in(columns.cases):
        with record.collect_problems():
            bounds[column] = read_bounds(table, column, notation, record)
    for column in columns_in(columns.exposure):
        with record.collect_problems():
            exposures[column] = _read_exposure(opened, column, least_exposure, record)
    record.stop_on_problems()
    if not any((high > low).any() for low, high in bounds.values()):
        warn_of_unused_range(table, notation, sum(int(np.isnan(low).sum()) for low, _ in bounds.values()), record)

    row_count = len(table.cells)
    if keys.outcome:
        rows_by_outcome = _rows_by_outcome(table, keys.outcome, keys.id)
    else:
        names = columns.cases if isinstance(columns.cases, dict) else columns_in(columns.cases)
        rows_by_outcome = dict.fromkeys(names, np.ones(row_count, bool))
    outcomes = {}
    for name, in_outcome in rows_by_outcome.items():
        low, high = bounds[for_outcome(name, columns.cases, table.file)]
        exposure_column = for_outcome(name, columns.exposure, table.file) if exposures else None
        exposure = exposures[exposure_column] if exposure_column else np.full(row_count, np.nan)
        outcomes[name] = Amounts(in_outcome, low, high, exposure, apportioned=np.zeros(row_count, bool))
    ledgers = {name: Ledger(amounts.tally(amounts.in_outcome)) for name, amounts in outcomes.items()}
    return Rows(table, keys, columns, outcomes, ledgers)


def refuse_cases_without_exposure(rows: Rows) -> None:
    """Raise an InputError if a row has cases although its population or expected count is 0."""
    for name, amounts in rows.outcomes.items():
        if (impossible := (amounts.exposure == 0) & (amounts.low > 0) & amounts.in_outcome).any():
            column = for_outcome(name, rows.columns.exposure, rows.table.file)
            raise InputError(
                f"{rows.table.describe_cells(impossible, column)}: the value is 0, but the row has cases. Correct one "
                "of them, leave such rows out with `drop_unmatched: true`, or set `least_denominator`."
            )


def refuse_cases_above_trials(rows: Rows) -> None:
    """Raise an InputError if a row has more cases than its binomial denominator."""
    for name, amounts in rows.outcomes.items():
        if (above := (amounts.low > amounts.exposure) & (amounts.exposure > 0) & amounts.in_outcome).any():
            raise InputError(
                f"{rows.table.describe_cells(above, for_outcome(name, rows.columns.exposure, rows.table.file))}: there "
                f"are more cases than trials, such as {amounts.low[above][0]:,.10g} of "
                f"{amounts.exposure[above][0]:,.10g}. Correct the rows; or if a person can be a case twice, give "
                "`population` in place of `trials`."
            )
