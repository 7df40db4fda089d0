"""Parsing of numbers in any locale, and of the words and marks that stand for missing or suppressed values."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ratemap.arrays import Bools, Floats
from ratemap.errors import InputError, listing
from ratemap.io.record import Record
from ratemap.io.sources import TableSource
from ratemap.io.table import Table, factorize, fold_text, heading_key

# "-" is left out on purpose: some tables mean zero by it, and others missing.
_MISSING_MARKS = {"", ".", "..", ":", "(x)", "*****", "na", "n/a", "#n/a", "nan"}
_MISSING = _MISSING_MARKS | {"null", "none", "missing", "not available", "not applicable", "unreliable"}
_UPPER_BOUND = r"(<=?|≤) ?(\d+)"


def _number_pattern(decimal: str, grouping: str) -> str:
    """Return a regular expression for numbers with this decimal mark, and digits grouped in threes or as in India."""
    integer = rf"\d+|[1-9]\d{{0,2}}(?:[{grouping} ']\d{{3}})+|[1-9]\d?(?:[{grouping}]\d\d)+[{grouping}]\d{{3}}"
    with_exponent = rf"(?:\d+(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?"
    return rf"[+-]?(?:(?:{integer})(?:[{decimal}]\d*)?|{with_exponent})"


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


class Numbers(NamedTuple):
    """A column of numbers, with one entry for each row in every field."""

    values: Floats
    """The numbers, with NaN where the cell is missing or suppressed."""
    suppressed: Bools
    at_most: Floats | None = None
    """The largest count that a cell such as `<5` allows, and NaN for other cells. It may be None if none is such."""


class Marks(NamedTuple):
    """The cells that stand for a zero or a suppressed value in a column of counts, according to the config."""

    zero: Sequence[str] = ()
    suppressed: Sequence[str] = ()
    stars: bool = False
    """Whether one to three asterisks mean a suppressed count."""
    cure: str = ""
    """Advice that is appended to the message about a cell that cannot be read."""


class CellKinds(NamedTuple):
    """Masks of the rows whose cell is not a number."""

    non_numeric: Bools
    """The cell holds something else, such as a word."""
    missing: Bools


NO_MARKS = Marks()


def _normalised(cells: Iterable[object]) -> pd.Series:
    """Return cells as lower-case text, without a leading apostrophe or CDC WONDER's suffix "(Unreliable)"."""
    texts = pd.Series(cells, dtype="str").fillna("").str.strip().str.lower()
    unusual = ~texts.str.fullmatch(r"[\d.,e+-]*")
    folded = (fold_text(text).replace("\u2212", "-") for text in texts[unusual])
    texts.iloc[np.flatnonzero(unusual)] = [text.removesuffix(" (unreliable)").lstrip("'") for text in folded]
    return texts


def _parsable_by_mark(texts: pd.Series) -> dict[str, Bools]:
    """Return, for each decimal mark, which texts are numbers when it is the mark."""
    return {mark: texts.str.fullmatch(pattern).to_numpy(bool) for mark, pattern in _PATTERNS.items()}


def _required_marks(parsable: dict[str, Bools]) -> set[str]:
    """Return the decimal marks without which some cell cannot be read."""
    return {mark for mark, other in (".,", ",.") if (parsable[mark] & ~parsable[other]).any()}


def _marks_in_table(table: Table) -> set[str]:
    """Return the decimal marks that the table's wholly numeric columns of text require."""
    marks = set()
    for _, column in table.cells.select_dtypes(["string", "category"]).items():
        texts = _normalised(column.unique().tolist())
        parsable = _parsable_by_mark(texts)
        is_numeric = (parsable["."] | parsable[","] | texts.isin(_MISSING)).all()
        # A month such as 01.2020 is not a number.
        if is_numeric and not texts.str.fullmatch(r"\d\d[.,](19|20)\d\d").all():
            marks |= _required_marks(parsable)
    return marks


def _decimal_mark(table: Table, column: str, texts: pd.Series, is_count: bool) -> str:
    """Infer a column's decimal mark from its distinct `texts`, or else from the other columns and the delimiter."""
    parsable = _parsable_by_mark(texts)
    required = _required_marks(parsable)
    ambiguous = texts[parsable["."] & parsable[","] & texts.str.contains("[.,]")]
    if len(required) > 1:
        point, comma = (texts[parsable[mark] & ~parsable[other]].iloc[0] for mark, other in (".,", ",."))
        cause = f"'{point}' and '{comma}' have different decimal marks."
        raise InputError(f"{table.file}, column '{column}': {cause} Use one.")
    if required or ambiguous.empty:
        return required.pop() if required else "."
    # Where semicolons suggest points between thousands, another column's decimal point cannot make counts fractional.
    points_may_group = is_count and table.delimiter == ";" and ambiguous.str.contains(".", regex=False).all()
    if len(elsewhere := _marks_in_table(table)) == 1 and not (points_may_group and elsewhere == {"."}):
        return elsewhere.pop()
    # A population of 1,234 and 1.234 expected cases have one natural reading, unless semicolons suggest decimal commas.
    if table.delimiter != ";" and ambiguous.str.contains("," if is_count else ".", regex=False).all():
        return "."
    rows = _normalised(table.cells[column].astype(str)).isin(ambiguous).to_numpy()
    raise InputError(
        f"{table.describe_cells(rows, column)}: '{ambiguous.iloc[0]}' could have a decimal mark or a thousands "
        "separator. Set `decimal: '.'` or `decimal: ','` beside the file's path in the config."
    )


def classify_cells(table: Table, column: str, source: TableSource) -> CellKinds:
    """Return which of a column's cells are missing, and which are neither missing nor finite numbers."""
    cells = table.cells[column]
    if not source.missing_as and pd.api.types.is_numeric_dtype(cells):
        return CellKinds(np.isinf(cells.to_numpy(float, na_value=np.nan)), cells.isna().to_numpy(copy=True))
    codes, distinct = factorize(cells)
    is_text = isinstance(distinct.dtype, pd.StringDtype)
    texts = _normalised(distinct if is_text else list(map(fold_text, distinct.tolist())))
    missing = texts.isin(_MISSING | set(map(fold_text, source.missing_as))).to_numpy()
    parsable = _parsable_by_mark(texts)
    return CellKinds(~(missing | parsable["."] | parsable[","])[codes], missing[codes])


def _has_mark(texts: pd.Series, values: Floats, marks: Sequence[str]) -> Bools:
    """Return which cells are one of the marks. A numeric mark also matches its other spellings, as 999 does 999.0."""
    if not marks:
        return np.zeros(len(values), bool)
    mark_texts = _normalised(marks)
    return texts.isin(set(mark_texts)).to_numpy() | np.isin(values, pd.to_numeric(mark_texts, errors="coerce").dropna())


def read_numbers(
    table: Table, column: str, source: TableSource, record: Record, is_count: bool = False, marks: Marks = NO_MARKS
) -> Numbers:
    """Return a column's numbers, and raise an InputError for any cell that cannot be read.

    `is_count` says that the column counts something, which helps to read an ambiguous cell such as 1,234.
    """
    special = [*source.missing_as, *marks.zero, *marks.suppressed]
    cells = table.cells[column]
    none_suppressed = np.zeros(len(cells), bool)
    if not special and pd.api.types.is_numeric_dtype(cells):
        values = cells.to_numpy(float, na_value=np.nan)
        if not np.isinf(values).any():
            return Numbers(values, none_suppressed)
    codes, distinct = factorize(cells)
    is_text = isinstance(distinct.dtype, pd.StringDtype)
    if not special and is_text and distinct.str.fullmatch("[0-9]{1,15}").all():
        return Numbers(np.asarray(pc.cast(pa.array(distinct), pa.float64()))[codes], none_suppressed)

    # From here on, each array has one entry for each distinct cell.
    values = np.full(len(distinct), np.nan)
    if not is_text:
        # A spreadsheet's column can mix true numbers with text.
        distinct = np.array(distinct.tolist(), object)
        is_number = np.array([isinstance(cell, int | float) and not isinstance(cell, bool) for cell in distinct], bool)
        values[is_number] = distinct[is_number]
        distinct = [fold_text(cell) for cell in distinct]
    texts = _normalised(distinct)
    is_special = texts.isin(_MISSING | set(_normalised(special))).to_numpy()
    values[is_special] = np.nan
    to_parse = texts.where(np.isnan(values) & ~is_special, "")
    mark = source.decimal or _decimal_mark(table, column, to_parse, is_count)
    parsable = _parsable_by_mark(to_parse)[mark]
    written = to_parse[parsable]
    plain = written.str.replace(f"[ '{',' if mark == '.' else '.'}]", "", regex=True).str.replace(",", ".")
    values[parsable] = plain.to_numpy(object).astype(float)
    if len(changed := written[plain != written]):
        example = f"'{changed.min()}' and the like in column '{column}'"
        record.repair(table.file, f"Read {example} with '{mark}' as the decimal mark.")

    missing = _has_mark(texts, values, source.missing_as)
    zero = _has_mark(texts, values, marks.zero)
    suppression_pattern = rf"suppressed|{_UPPER_BOUND}" + (r"|\*{1,3}" if marks.stars else "")
    suppressed = _has_mark(texts, values, marks.suppressed) | to_parse.str.fullmatch(suppression_pattern).to_numpy(bool)
    values[missing | suppressed] = np.nan
    values[zero] = 0
    if (unread := ~(np.isfinite(values) | is_special | missing | suppressed)).any():
        cure = f"Correct the cells, or list what means missing under `missing_as`.{marks.cure}"
        examples = listing(map(repr, texts[unread]), 3)
        table.refuse(unread[codes], column, f"{examples} cannot be read as a number. {cure}")
    at_most = np.full(len(values), np.nan)
    for position in np.flatnonzero(suppressed):
        if bound := re.fullmatch(_UPPER_BOUND, texts.iloc[position]):
            at_most[position] = int(bound[2]) - (bound[1] == "<")
    return Numbers(values[codes], suppressed[codes], at_most[codes])


def read_amounts(
    table: Table, column: str, source: TableSource, record: Record, is_count: bool = False, marks: Marks = NO_MARKS
) -> Numbers:
    """Parse a column of non-negative amounts, such as cases or populations, and return its numbers.

    Negative numbers and merged cells are refused. An outlying largest value such as 999 draws a warning.
    """
    numbers = read_numbers(table, column, source, record, is_count, marks)
    if heading_key(column) in table.merged:
        place = f"{table.file}, column '{column}'"
        raise InputError(f"{place}: some cells span several rows. Give each row its own number.")
    values = numbers.values
    largest = np.fmax.reduce(values, initial=0)
    if re.fullmatch("9{3,}", f"{largest:.10g}") and largest > 2 * np.fmax.reduce(values[values != largest], initial=0):
        record.warn(table.file, f"If {largest:.0f} in column '{column}' is a code, list it under `missing_as`.")
    if (negative := values < 0).any():
        cure = "Correct it, or list it under `missing_as` if it is a code for a missing value."
        table.refuse(negative, column, f"{values[negative][0]:.10g} is negative. {cure}")
    return numbers
