"""A user's table, with the place of each row for messages."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratemap.arrays import Bools, Ints
from ratemap.errors import InputError, listing, suggestion
from ratemap.io.record import Record

# Joiners stay between letters beyond ASCII, where Persian and the Indian scripts spell with them.
_INVISIBLE = re.compile(
    "[\u200b\u200e\u200f\u2060\ufeff\u00ad]|(?<![^\x00-\u058f])[\u200c\u200d]|[\u200c\u200d](?![^\x00-\u058f])"
)


def as_text(cell: Any) -> str:
    """A cell as trimmed text: empty if missing, and a whole number without a decimal point."""
    if not isinstance(cell, str):
        if pd.api.types.is_scalar(cell) and pd.isna(cell):
            return ""
        cell = str(int(cell) if isinstance(cell, float | np.floating) and float(cell).is_integer() else cell)
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", _INVISIBLE.sub("", cell))
    return " ".join(cell.split())


def fold(cell: Any) -> str:
    """A cell's text without regard to case, spacing or typographic forms."""
    text = as_text(cell)
    if text.isascii():
        return text.lower()
    # A raised digit after a number marks a footnote, and must not become a digit of the number.
    text = re.sub(r"(?<=\d) ?([\u00b9\u00b2\u00b3\u2070-\u2079]+)", r" (\1)", text)
    return re.sub("[\u200c\u200d]", "", unicodedata.normalize("NFKC", text).casefold().replace("\u2019", "'"))


def heading_key(cell: Any) -> str:
    """What two spellings of one column's name have in common."""
    return re.sub(r"[\s_-]+", " ", fold(cell)).strip(" :")


def factorize(cells: pd.Series) -> tuple[Ints, pd.Index]:
    """Each cell's position in a list of the values that occur."""
    if isinstance(cells.dtype, pd.CategoricalDtype):
        codes, values = cells.array.codes.astype(np.int64), cells.cat.categories
        used = np.zeros(len(values) + 1, bool)
        used[codes] = True
        if not used[-1]:
            return (codes, values) if used[:-1].all() else ((np.cumsum(used) - 1)[codes], values[used[:-1]])
    return pd.factorize(cells, use_na_sentinel=False)


@dataclass(frozen=True)
class Wonder:
    """What the footer of a CDC WONDER export says about the rows that are not in it."""

    shows_suppressed: bool | None = None
    shows_zeros: bool | None = None
    places: tuple[str, ...] = ()
    """The FIPS codes of the states or counties that were asked for; empty for all."""
    years: tuple[int, ...] = ()
    """Those that were asked for; empty for all of `dataset_years`."""
    dataset_years: tuple[int, ...] = ()
    totals: pd.DataFrame | None = None
    """The rows that it marks as totals."""


@dataclass(frozen=True)
class Table:
    """Cells as the file has them. The index of `cells` is the line or row number in the file."""

    file: str
    cells: pd.DataFrame
    row_word: str = "row"
    delimiter: str | None = None
    wonder: Wonder | None = None
    other_names: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """By column: a heading that several share, or its heading with the one above it."""
    merged: Sequence[str] = ()
    """The keys of the columns in which a cell spanned several rows, and so is no amount."""
    _distinct: dict[str, tuple[Ints, list[str]]] = field(default_factory=dict, init=False, repr=False, compare=False)

    def _matches(self, wanted: str) -> list[str]:
        columns = [str(column) for column in self.cells.columns]
        exact = [column for column in columns if column == wanted]
        alike = [column for column in columns if heading_key(column) == heading_key(wanted)]
        return (
            exact
            or alike
            or [
                column
                for column in columns
                if heading_key(wanted) in map(heading_key, self.other_names.get(column, ()))
            ]
        )

    def has(self, wanted: str) -> bool:
        return bool(self._matches(wanted))

    def find(self, wanted: str, key: str, record: Record) -> str:
        """The column that the config's `key` names, allowing for another case or spacing."""
        matches = self._matches(wanted)
        if not matches:
            columns = map(str, self.cells.columns)
            raise InputError(f"{self.file}: no column '{wanted}' ({key}). {suggestion(wanted, columns)}")
        if len(matches) > 1:
            cure = f"Choose one: {listing(map(repr, matches))}." if len(set(matches)) > 1 else "Rename one."
            raise InputError(f"{self.file}: {len(matches)} columns are called '{wanted}' ({key}). {cure}")
        if matches[0] != wanted:
            record.repair(self.file, f"Took column '{matches[0]}' for '{wanted}'.")
        return matches[0]

    def distinct(self, column: str) -> tuple[Ints, list[str]]:
        """Each row's position in a list of the column's values, so that each value is interpreted once."""
        if column not in self._distinct:
            codes, values = factorize(self.cells[column])
            self._distinct[column] = codes, [as_text(value) for value in values.tolist()]
        return self._distinct[column]

    def matching(self, column: str, pattern: re.Pattern[str]) -> Bools:
        """The rows whose folded cell is the pattern."""
        cells = self.cells[column]
        values = cells.cat.categories if isinstance(cells.dtype, pd.CategoricalDtype) else cells.unique()
        found = [value for value in values.tolist() if pattern.fullmatch(fold(value))]
        return cells.isin(found).to_numpy(copy=True) if found else np.zeros(len(cells), bool)

    def is_empty(self, column: str) -> Bools:
        codes, texts = self.distinct(column)
        return np.array([not text for text in texts])[codes]

    def lines(self, rows: ArrayLike) -> str:
        numbers = self.cells.index[np.asarray(rows, bool)]
        return f"{self.row_word}{'s' if len(numbers) > 1 else ''} {listing(numbers, 5)}"

    def where(self, rows: ArrayLike, column: str) -> str:
        """The opening of a message about some cells, such as "deaths.csv, column 'age', lines 4, 9"."""
        return f"{self.file}, column '{column}', {self.lines(rows)}"

    def only(self, rows: ArrayLike) -> Self:
        return self if np.asarray(rows).all() else replace(self, cells=self.cells[np.asarray(rows, bool)])
