"""Recognising total rows by their labels. For a table of counts, `ingest` also tests them against the numbers."""

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np

from ratemap.arrays import Bools
from ratemap.io.record import Record
from ratemap.io.table import Table, fold_text

_TOTAL = re.compile(r"((grand |sub-?)?totals?|sum|overall|gesamt|insgesamt):?")
_STRATUM_NOUNS = "ages?|age groups|sexes|genders|races|persons|years|groups|origins"
_STRATUM_TOTAL = re.compile(rf"{_TOTAL.pattern}|(all|both|total)[ _]({_STRATUM_NOUNS})|persons")
# ALL may be a leukaemia, and "both" a side of the body.
_POSSIBLE_TOTAL = re.compile(r"all|both|combined|(all|total|both)[ _].+")


def total_certainty(label: str) -> Literal["surely", "perhaps"] | None:
    """Return how sure it is that a stratum's label, such as 'All ages', names a total, or None if it does not."""
    if _STRATUM_TOTAL.fullmatch(fold_text(label)):
        return "surely"
    return "perhaps" if _POSSIBLE_TOTAL.fullmatch(fold_text(label)) else None


def area_total_rows(table: Table, id_column: str) -> Bools:
    """Return a mask of the rows whose id says that they are totals, or is empty beside a cell that says so."""
    totals = table.rows_matching(id_column, _TOTAL)
    empty = table.is_empty(id_column)
    for column in table.cells.columns[~table.cells.columns.duplicated(keep=False)] if empty.any() else ():
        totals[empty] |= table.subset(empty).rows_matching(column, _TOTAL)
    return totals


def without_totals(table: Table, id_column: str | None, strata: Sequence[str], record: Record) -> Table:
    """Return the table without the rows that are labelled as totals over areas, or over any of the `strata`."""
    totals = np.zeros(len(table.cells), bool) if id_column is None else area_total_rows(table, id_column)
    for column in strata:
        stratum_totals = table.rows_matching(column, re.compile(f"{_STRATUM_TOTAL.pattern}|all|both|combined"))
        # A table of "All ages" alone has no parts to prefer.
        if not (stratum_totals | totals).all():
            totals |= stratum_totals
    if totals.any():
        record.repair(table.file, f"Left out totals ({table.describe_rows(totals)}).")
    return table.subset(~totals)
