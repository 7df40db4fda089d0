"""What suppressed cells and absent rows stand for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ratemap.arrays import Floats
from ratemap.errors import InputError, pluralise
from ratemap.io.numbers import Marks, read_amounts
from ratemap.io.record import Record
from ratemap.io.sources import TableSource
from ratemap.io.table import Table

_WONDER_RANGE = (1, 9)
_CURE = (
    " List what means no cases under `zero_as`, and what means hidden under `suppressed_as`; `*` means hidden once "
    "`suppressed` gives the range."
)


class CountNotation(NamedTuple):
    """What the user has said about how a table writes its counts."""

    file_options: TableSource
    """These give the decimal mark, and the marks for a missing value."""
    zero_marks: Sequence[str]
    suppressed_marks: Sequence[str]
    suppressed_range: tuple[int, int] | None
    absent: str | None
    """What an absent row means: "missing", "zero" or "suppressed"."""


class Absence(NamedTuple):
    """The bounds of the count that an absent row stands for. Both are NaN if the count is missing."""

    low: float
    high: float
    stated: bool
    """Whether the config or the file's footer says so."""

    @property
    def is_count(self) -> bool:
        """Whether an absent row stands for a zero or a suppressed count, and not for a missing one."""
        return self.high >= 0

    @property
    def is_suppressed(self) -> bool:
        """Whether an absent row stands for a suppressed count."""
        return self.high > 0


def _suppressed_range(table: Table, notation: CountNotation) -> tuple[int, int] | None:
    """Return the range of a suppressed count: the config's, or else CDC WONDER's for its exports, or else None."""
    return notation.suppressed_range or (_WONDER_RANGE if table.wonder else None)


def _meaning_of_absence(table: Table, notation: CountNotation) -> str | None:
    """Return what the user says that an absent row means, or else what the footer of a CDC WONDER export implies."""
    wonder = table.wonder
    if notation.absent or not wonder or wonder.shows_suppressed is None:
        return notation.absent
    if not wonder.shows_suppressed:
        return "suppressed"
    return "zero" if wonder.shows_zeros is False else None


def read_bounds(table: Table, column: str, notation: CountNotation, record: Record) -> tuple[Floats, Floats]:
    """Return the least and the greatest count of each row: equal if it is reported, and NaN if it is missing."""
    has_range = notation.suppressed_range is not None
    marks = Marks(notation.zero_marks, notation.suppressed_marks, has_range, _CURE)
    values, suppressed, at_most = read_amounts(table, column, notation.file_options, record, True, marks)
    if (fractional := np.floor(values) < values).any():
        rows = table.describe_rows(fractional)
        record.note(table.file, f"Column '{column}' has fractional counts ({rows}), used as they are.")
    if at_most is None or not suppressed.any():
        return values, values
    stated = _suppressed_range(table, notation)
    if stated is None:
        cause = "counts are suppressed, but nothing says in what range."
        cure = "Add it to the config, as in `suppressed: [1, 9]`."
        table.refuse(suppressed & np.isnan(at_most), column, f"{cause} {cure}")
    least, greatest = stated or (1, np.nan)
    # Only a table that reports a zero, or omits its zeros, is known not to suppress them. CDC WONDER often does.
    may_be_zero = not has_range and not (values == 0).any() and _meaning_of_absence(table, notation) != "zero"
    high = np.where(suppressed, np.where(np.isnan(at_most), greatest, at_most), values)
    low = np.where(suppressed, np.minimum(0 if may_be_zero else least, high), values)
    span = f"from {low[suppressed].min():g} to {high[suppressed].max():g}"
    message = f"Column '{column}' has {suppressed.sum():,} suppressed, taken as {span}"
    if may_be_zero:
        record.warn(table.file, f"{message}, since it shows no zero. If the source never hides one, set `suppressed`.")
    else:
        record.note(table.file, f"{message}.")
    return low, high


def warn_of_unused_range(table: Table, notation: CountNotation, missing: int, record: Record) -> None:
    """Warn if a suppression range is given for a table that has no suppressed count, and `missing` missing ones."""
    if notation.suppressed_range and _meaning_of_absence(table, notation) != "suppressed":
        cure = f' If the {pluralise(missing, "missing count")} are hidden ones, name their mark: `suppressed_as: [""]`.'
        record.warn(table.file, "`suppressed` is set, but no cell is marked as hidden." + (cure if missing else ""))


def read_absence(table: Table, notation: CountNotation, record: Record) -> Absence:
    """Return what a row that the table lacks stands for."""
    wonder = table.wonder
    meaning = _meaning_of_absence(table, notation)
    if meaning is None and wonder and wonder.shows_suppressed is None:
        record.warn(
            table.file,
            "This looks like a CDC WONDER export without its footer. If it left suppressed rows out, rates are "
            "biased upward: set `absent: suppressed` and give a `population_table`.",
        )
    if meaning == "zero":
        return Absence(0, 0, stated=True)
    if meaning != "suppressed":
        return Absence(np.nan, np.nan, stated=meaning is not None)
    bounds = _suppressed_range(table, notation)
    if bounds is None:
        raise InputError(f"{table.file}: `absent: suppressed` needs the range, as in `suppressed: [1, 9]`.")
    return Absence(0 if wonder and not wonder.shows_zeros else bounds[0], bounds[1], stated=True)
