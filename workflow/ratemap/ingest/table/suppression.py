"""What suppressed cells and absent rows stand for."""

from typing import NamedTuple

import numpy as np

from ratemap.arrays import Floats
from ratemap.errors import InputError, counted
from ratemap.ingest.options import CountsSource
from ratemap.io.numbers import Marks, read_amounts
from ratemap.io.record import Record
from ratemap.io.table import Table

_WONDER_RANGE = (1, 9)
_CURE = (
    " List what means no cases under `zero_as`, and what means hidden under `suppressed_as`; `*` means hidden once "
    "`suppressed` gives the range."
)


class Absence(NamedTuple):
    """The bounds of the count in a row that is not there; NaN if it is missing."""

    low: float
    high: float
    stated: bool
    """Whether the config or the file says so."""


def _suppressed_range(table: Table, source: CountsSource) -> tuple[int, int] | None:
    return source.suppressed or (_WONDER_RANGE if table.wonder else None)


def marks_of(source: CountsSource) -> Marks:
    return Marks(source.zero_as, source.suppressed_as, source.suppressed is not None, _CURE)


def read_bounds(table: Table, column: str, source: CountsSource, record: Record) -> tuple[Floats, Floats]:
    """The least and greatest count that each row allows."""
    values, suppressed, at_most = read_amounts(table, column, source, record, True, marks_of(source))
    if (fractional := np.floor(values) < values).any():
        record.note(
            table.file, f"Column '{column}' has fractional counts ({table.lines(fractional)}), used as they are."
        )
    if at_most is None or not suppressed.any():
        return values, values
    stated = _suppressed_range(table, source)
    if stated is None and (unbounded := suppressed & np.isnan(at_most)).any():
        raise InputError(
            f"{table.where(unbounded, column)}: counts are suppressed, but nothing says in what range. "
            "Add it to the config, as in `suppressed: [1, 9]`."
        )
    least, greatest = stated or (1, np.nan)
    # Only a table that shows a zero, or leaves them out, is known not to hide them. WONDER often suppresses 0 to 9.
    assumed = source.suppressed is None and not (values == 0).any() and _meaning_of_absence(table, source) != "zero"
    high = np.where(suppressed, np.where(np.isnan(at_most), greatest, at_most), values)
    low = np.where(suppressed, np.minimum(0 if assumed else least, high), values)
    taken = (
        f"Column '{column}' has {suppressed.sum():,} suppressed, taken as from {low[suppressed].min():g} "
        f"to {high[suppressed].max():g}"
    )
    if assumed:
        record.warn(table.file, f"{taken}, since it shows no zero. If the source never hides one, set `suppressed`.")
    else:
        record.note(table.file, f"{taken}.")
    return low, high


def warn_of_idle_range(table: Table, source: CountsSource, empty: int, record: Record) -> None:
    """For a table in which no count is hidden, and `empty` are missing."""
    if source.suppressed and _meaning_of_absence(table, source) != "suppressed":
        cure = f' If the {counted(empty, "missing count")} are hidden ones, name their mark: `suppressed_as: [""]`.'
        record.warn(table.file, "`suppressed` is set, but no cell is marked as hidden." + (cure if empty else ""))


def _meaning_of_absence(table: Table, source: CountsSource) -> str | None:
    wonder = table.wonder
    if source.absent or not wonder or wonder.shows_suppressed is None:
        return source.absent
    if not wonder.shows_suppressed:
        return "suppressed"
    return "zero" if wonder.shows_zeros is False else None


def absence_in(table: Table, source: CountsSource, record: Record) -> Absence:
    wonder, meaning = table.wonder, _meaning_of_absence(table, source)
    if meaning is None and wonder and wonder.shows_suppressed is None:
        record.warn(
            table.file,
            "This looks like a CDC WONDER export without its footer. If it left suppressed rows out, rates are "
            "biased upward: set `absent: suppressed` and give a `population_table`.",
        )
    if meaning == "zero":
        return Absence(0, 0, True)
    if meaning != "suppressed":
        return Absence(np.nan, np.nan, meaning is not None)
    stated = _suppressed_range(table, source)
    if stated is None:
        raise InputError(f"{table.file}: `absent: suppressed` needs the range, as in `suppressed: [1, 9]`.")
    return Absence(0 if wonder and not wonder.shows_zeros else stated[0], stated[1], True)
