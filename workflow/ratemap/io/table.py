"""A user's table as it was read, with the line number of each row for messages."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ratemap.arrays import Bools, Ints
from ratemap.errors import InputError, listing, suggestion
from ratemap.io.record import Record

# Zero-width joiners are kept between letters beyond ASCII, where Persian and the Indian scripts spell with them.
_INVISIBLE = re.compile(
    "[\u200b\u200e\u200f\u2060\ufeff\u00ad]|(?<![^\x00-\u058f])[\u200c\u200d]|[\u200c\u200d](?![^\x00-\u058f])"
)


def as_text(cell: Any) -> str:
    """Return a cell as normalised (NFC) text, trimmed, with single spaces and no invisible characters.

    A missing cell is empty, and a whole number has no decimal point.
    """
    if not isinstance(cell, str):
        if pd.api.types.is_scalar(cell) and pd.isna(cell):
            return ""
        cell = str(int(cell) if isinstance(cell, float | np.floating) and float(cell).is_integer() else cell)
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", _INVISIBLE.sub("", cell))
    return " ".join(cell.split())


def fold_text(cell: Any) -> str:
    """Return a cell's text in a form for comparison, which ignores case, spacing and typographic variants."""
    text = as_text(cell)
    if text.isascii():
        return text.lower()
    # A raised digit after a number marks a footnote, and must not become a digit of the number.
    text = re.sub(r"(?<=\d) ?([\u00b9\u00b2\u00b3\u2070-\u2079]+)", r" (\1)", text)
    return re.sub("[\u200c\u200d]", "", unicodedata.normalize("NFKC", text).casefold().replace("\u2019", "'"))


def heading_key(cell: Any) -> str:
    """Return a column's name in a form for comparison, which also ignores underscores, hyphens and outer colons."""
    return re.sub(r"[\s_-]+", " ", fold_text(cell)).strip(" :")


def factorize(cells: pd.Series) -> tuple[Ints, pd.Index]:
    """Return each cell's position among the distinct values, and those values. A missing value counts as one."""
    if isinstance(cells.dtype, pd.CategoricalDtype):
        codes = cells.array.codes.astype(np.int64)
        values = cells.cat.categories
        # A missing cell has the code -1, and so marks the extra last entry.
        used = np.zeros(len(values) + 1, bool)
        used[codes] = True
        if not used[-1]:
            return (codes, values) if used[:-1].all() else ((np.cumsum(used) - 1)[codes], values[used[:-1]])
    return pd.factorize(cells, use_na_sentinel=False)


@dataclass(frozen=True)
class WonderFooter:
    """What the footer of a CDC WONDER export says about the rows that are not in it."""

    shows_suppressed: bool | None = None
    shows_zeros: bool | None = None
    places: tuple[str, ...] = ()
    """The FIPS codes of the states or counties that were asked for; empty for all."""
    years: tuple[int, ...] = ()
    """The years that were asked for; empty for all of `dataset_years`."""
    dataset_years: tuple[int, ...] = ()
    totals: pd.DataFrame | None = None
    """The rows that it marks as totals."""


@dataclass(frozen=True)
class Table:
    """The cells as the file has them. The index of `cells` is each row's line or row number in the file.

    Methods that take `rows` take a boolean mask with one entry for each row.
    """

    file: str
    cells: pd.DataFrame
    row_word: str = "row"
    delimiter: str | None = None
    wonder: WonderFooter | None = None
    other_names: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The other names that find a column: a heading that several share, or its heading joined to the one above."""
    merged: Sequence[str] = ()
    """The heading keys of the columns in which a spreadsheet's cell spanned several rows, and so is not an amount."""
    _distinct: dict[str, tuple[Ints, list[str]]] = field(default_factory=dict, init=False, repr=False, compare=False)

    def _matches(self, wanted: str) -> list[str]:
        """Return the columns with exactly this name, or else with its heading key, or else with it as another name."""
        columns = [str(column) for column in self.cells.columns]
        key = heading_key(wanted)
        exact = [column for column in columns if column == wanted]
        alike = exact or [column for column in columns if heading_key(column) == key]
        return alike or [column for column in columns if key in map(heading_key, self.other_names.get(column, ()))]

    def has(self, wanted: str) -> bool:
        """Return whether any column has this name, allowing for another case or spacing."""
        return bool(self._matches(wanted))

    def find(self, wanted: str, key: str, record: Record) -> str:
        """Return the actual name of the `wanted` column, allowing for another case or spacing.

        If there is none or several, the InputError names the config's `key`.
        """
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
        """Return each row's position among the column's distinct values, and those values as trimmed text.

        A caller can then interpret each value once, rather than each row.
        """
        if column not in self._distinct:
            codes, values = factorize(self.cells[column])
            self._distinct[column] = codes, [as_text(value) for value in values.tolist()]
        return self._distinct[column]

    def texts(self, column: str) -> NDArray[np.object_]:
        """Return each row's cell as trimmed text, which is empty where the cell is missing."""
        codes, texts = self.distinct(column)
        return np.array(texts, object)[codes]

    def rows_matching(self, column: str, pattern: re.Pattern[str]) -> Bools:
        """Return a mask of the rows whose case-folded cell matches the whole pattern."""
        cells = self.cells[column]
        values = cells.cat.categories if isinstance(cells.dtype, pd.CategoricalDtype) else cells.unique()
        matched = [value for value in values.tolist() if pattern.fullmatch(fold_text(value))]
        return cells.isin(matched).to_numpy(copy=True) if matched else np.zeros(len(cells), bool)

    def is_empty(self, column: str) -> Bools:
        """Return a mask of the rows whose cell is missing or blank."""
        codes, texts = self.distinct(column)
        return np.array([not text for text in texts])[codes]

    def describe_rows(self, rows: ArrayLike) -> str:
        """Return the numbers of some rows for a message, such as 'lines 4, 9'."""
        numbers = self.cells.index[np.asarray(rows, bool)]
        return f"{self.row_word}{'s' if len(numbers) > 1 else ''} {listing(numbers, 5)}"

    def describe_cells(self, rows: ArrayLike, column: str) -> str:
        """Return the place of some cells for a message, such as "deaths.csv, column 'age', lines 4, 9"."""
        return f"{self.file}, column '{column}', {self.describe_rows(rows)}"

    def refuse(self, rows: ArrayLike, column: str | None, cause: str) -> None:
        """Raise an InputError that names the masked rows, any column and the `cause`, if there are such rows."""
        if np.any(rows):
            place = f"{self.file}, {self.describe_rows(rows)}" if column is None else self.describe_cells(rows, column)
            raise InputError(f"{place}: {cause}")

    def subset(self, rows: ArrayLike) -> Self:
        """Return the table with only these rows, which keep their line numbers."""
        return self if np.asarray(rows).all() else replace(self, cells=self.cells[np.asarray(rows, bool)])
