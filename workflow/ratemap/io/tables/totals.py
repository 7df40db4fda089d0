"""Labels that name a total. A table with numbers to go by tests them: see ingest/table/totals.py."""

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np

from ratemap.arrays import Bools
from ratemap.io.record import Record
from ratemap.io.table import Table, fold

_TOTAL = re.compile(r"((grand |sub-?)?totals?|sum|overall|gesamt|insgesamt):?")
_OF_WHAT = "ages?|age groups|sexes|genders|races|persons|years|groups|origins"
_EVERYONE = re.compile(rf"{_TOTAL.pattern}|(all|both|total)[ _]({_OF_WHAT})|persons")
# ALL may be a leukaemia, and "both" a side of the body.
_PERHAPS = re.compile(r"all|both|combined|(all|total|both)[ _].+")


def names_total(label: str) -> Literal["surely", "perhaps"] | None:
    return "surely" if _EVERYONE.fullmatch(fold(label)) else "perhaps" if _PERHAPS.fullmatch(fold(label)) else None


def totals_of_areas(table: Table, id_column: str) -> Bools:
    """The rows whose id says that they are totals, or is empty beside a cell that does."""
    totals, empty = table.matching(id_column, _TOTAL), table.is_empty(id_column)
    for column in table.cells.columns[~table.cells.columns.duplicated(keep=False)] if empty.any() else ():
        totals[empty] |= table.only(empty).matching(column, _TOTAL)
    return totals


def without_totals(table: Table, id_column: str | None, strata: Sequence[str], record: Record) -> Table:
    totals = np.zeros(len(table.cells), bool) if id_column is None else totals_of_areas(table, id_column)
    for column in strata:
        everyone = table.matching(column, re.compile(f"{_EVERYONE.pattern}|all|both|combined"))
        # A table of "All ages" alone has no parts to prefer.
        if not (everyone | totals).all():
            totals |= everyone
    if totals.any():
        record.repair(table.file, f"Left out totals ({table.lines(totals)}).")
    return table.only(~totals)
