"""Reading the columns of a table of individuals, which are points or subjects.

The rows are confidential, so a message names rows and columns and never quotes a cell.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ratemap.arrays import Bools, Floats
from ratemap.errors import InputError, listing, pluralise, suggestion
from ratemap.io.collinear import check_rank
from ratemap.io.ids import id_key
from ratemap.io.individual_sources import IndividualsSource
from ratemap.io.numbers import classify_cells, read_numbers
from ratemap.io.record import Record
from ratemap.io.table import Table
from ratemap.io.tables.read import read_table

COVARIATE = "covariate:"
"""The prefix of each covariate's column in a table of points or subjects."""
_YES = ("1", "true", "yes", "y", "t", "positive", "pos", "+")
_NO = ("0", "false", "no", "n", "f", "negative", "neg")
_MAX_LEVELS = 50
# A value is an outlier if it is so many interquartile ranges from the median.
_OUTLIER_IQRS = 100
_SENTINELS = [99, 999, 9999, 99999, 999999]
# A level with fewer rows is not named in a message, and draws a warning.
_MIN_LEVEL_ROWS = 5


def read_individuals(source: IndividualsSource, columns: Sequence[str | None], record: Record) -> Table:
    """Return the source's table, which must have at least one of the `columns`.

    Otherwise its header may be somebody's row, which the message about a missing column would quote.
    """
    wanted = [name for name in columns if name]
    table = read_table(source, record, wanted)
    if not any(map(table.has, wanted)):
        raise InputError(f"{table.file}: none of the columns {listing(wanted)} is there. Does the file have a header?")
    return table


def read_private_numbers(table: Table, column: str, source: IndividualsSource, record: Record) -> Floats:
    """Return a column's numbers, with NaN where missing. Unlike `read_numbers`, no message quotes a cell."""
    cause = "the cell is not a number. Correct it, or list what means missing under `missing_as`."
    table.refuse(classify_cells(table, column, source).non_numeric, column, cause)
    quoting_record = Record()
    try:
        values = read_numbers(table, column, source, quoting_record).values
    except InputError:
        raise InputError(
            f"{table.file}, column '{column}': the decimal mark is mixed or unclear. Use one mark, and set "
            "`decimal: '.'` or `decimal: ','` beside the file's path in the config."
        ) from None
    if quoting_record.notes:
        record.repair(table.file, f"Read the decimal commas or thousands separators in column '{column}'.")
    return values


def warn_of_outliers(table: Table, column: str, values: Floats, record: Record) -> None:
    """Warn of values that are far from the median, since they may be codes for a missing value.

    A largest value such as 999 needs to be only a twentieth as far.
    """
    finite = np.isfinite(values)
    is_sentinel = np.isin(abs(values), _SENTINELS) & (abs(values) == abs(values[finite]).max(initial=0))
    ordinary = values[finite & ~is_sentinel]
    if not len(ordinary):
        return
    lower, median, upper = np.quantile(ordinary, [0.25, 0.5, 0.75])
    limit = np.where(is_sentinel, _OUTLIER_IQRS / 20, _OUTLIER_IQRS) * (upper - lower or np.ptp(ordinary))
    if (outliers := finite & (abs(values - median) > limit)).any():
        record.warn(
            table.file,
            f"Column '{column}' is far from its median in {table.describe_rows(outliers)}, which will weigh heavily. "
            "If that is a code, list it under `missing_as`; if not, check it or consider a logarithm.",
        )


def read_binary(table: Table, column: str, source: IndividualsSource) -> Floats:
    """Return a column of words such as yes and no as 1 and 0, with NaN where missing."""
    codes, texts = table.distinct(column)
    meanings = dict.fromkeys(_YES, 1.0) | dict.fromkeys(_NO, 0.0)
    values = np.array([meanings.get(id_key(text), np.nan) for text in texts])[codes]
    missing = classify_cells(table, column, source).missing
    cause = "the cell is neither 0 nor 1, no nor yes. Recode it, or list what means missing under `missing_as`."
    table.refuse(np.isnan(values) & ~missing, column, cause)
    return np.where(missing, np.nan, values)


def read_labels(table: Table, column: str) -> pd.Series:
    """Return a column as text, with one spelling for labels that differ only in case or leading zeros."""
    codes, texts = table.distinct(column)
    spelling = {id_key(text): text for text in sorted(texts, reverse=True)}
    return pd.Series(np.array([spelling[id_key(text)] for text in texts], object)[codes], dtype="str")


def _indicators(table: Table, column: str, name: str, source: IndividualsSource, record: Record) -> pd.DataFrame:
    """Return a 0/1 column for each level of a categorical covariate but the reference, by default the commonest."""
    labels = read_labels(table, column)
    sizes = labels.value_counts().sort_index()
    if not 1 < len(sizes) <= _MAX_LEVELS:
        raise InputError(
            f"{table.file}, column '{column}': the covariate has {pluralise(len(sizes), 'category', 'categories')}, "
            f"and needs from 2 to {_MAX_LEVELS}. Group them, or leave it out."
        )
    levels = {id_key(level): level for level in sizes.index}
    wanted = source.categories.get(name, str(sizes.idxmax()))
    if (reference := levels.get(id_key(wanted))) is None:
        common = sizes.index[sizes >= _MIN_LEVEL_ROWS]
        cure = suggestion(wanted, common) if len(common) else "Check `categories`."
        raise InputError(f"{table.file}, column '{column}': no row has '{wanted}'. {cure}")
    if (rare := (labels.map(sizes) < _MIN_LEVEL_ROWS).to_numpy()).any():
        cause = f"Column '{column}' has a category of under {_MIN_LEVEL_ROWS} rows in {table.describe_rows(rare)}."
        record.warn(table.file, f"{cause} Correct its spelling, or merge it with another.")
    record.note(table.file, f"Column '{column}' has {len(sizes)} categories, compared with '{reference}'.")
    return pd.DataFrame({f"{name}={level}": (labels == level) * 1.0 for level in sizes.index if level != reference})


def _covariate_columns(table: Table, name: str, source: IndividualsSource, key: str, record: Record) -> pd.DataFrame:
    """Return one covariate's columns of the design matrix. It may be binary, categorical or numeric."""
    column = table.find(name, f"{key}.covariates", record)
    non_numeric, missing = classify_cells(table, column, source)
    is_categorical = name in source.categories or non_numeric[~missing].all()
    if is_categorical and "none" not in map(id_key, source.missing_as):
        # "None" is a category as often as it is a missing value.
        missing &= (read_labels(table, column).str.lower() != "none").to_numpy()
    cause = "the covariate is missing. Fill it in, or leave out these rows or the covariate; ratemap does not impute."
    table.refuse(missing, column, cause)
    if name not in source.categories and set(map(id_key, table.distinct(column)[1])) <= {"true", "false", "yes", "no"}:
        return pd.DataFrame({name: read_binary(table, column, source)})
    if is_categorical:
        return _indicators(table, column, name, source, record)
    cause = "the cell is not a number, as others are. Correct it, or name the column in `categories`."
    table.refuse(non_numeric, column, cause)
    values = read_private_numbers(table, column, source, record)
    warn_of_outliers(table, column, values, record)
    return pd.DataFrame({name: values})


def read_design(table: Table, source: IndividualsSource, key: str, record: Record) -> pd.DataFrame:
    """Return the design matrix of the source's covariates, without an intercept, after checking its rank.

    It has a column for each numeric or binary covariate, and one named `covariate=level` for each level of a
    categorical one but its reference. Messages name the config's block by `key`.
    """
    design = pd.DataFrame(index=range(len(table.cells)))
    for name in source.covariates:
        with record.collect_problems():
            design = pd.concat([design, _covariate_columns(table, name, source, key, record)], axis=1)
    record.stop_on_problems()
    if len(design.columns):
        check_rank(design, "row", "", dict.fromkeys(design.columns, table.file), record)
    return design


def design_matrix_of(individuals: pd.DataFrame) -> pd.DataFrame:
    """Return the covariate columns of a table of points or subjects, without the prefix that marks them."""
    return individuals.filter(regex=f"^{COVARIATE}").rename(columns=lambda name: name.removeprefix(COVARIATE))


def labelled_levels(design: pd.DataFrame) -> Iterator[tuple[str, Bools]]:
    """Yield a label and a mask of rows for each level of every categorical or two-valued covariate.

    Reference levels are included. A label is such as `stage=late`, `stage=reference` or `female=1`.
    """
    level_rows: dict[str, list[Bools]] = {}
    for name, values in design.loc[:, design.nunique() == 2].items():
        if "=" in str(name):
            rows = (values == 1).to_numpy()
            level_rows.setdefault(str(name).partition("=")[0], []).append(rows)
            yield str(name), rows
        else:
            yield from ((f"{name}={value:g}", (values == value).to_numpy()) for value in np.unique(values)[::-1])
    for name, masks in level_rows.items():
        if (reference_rows := ~np.any(masks, axis=0)).any():
            yield f"{name}=reference", reference_rows


def covariate_levels(design: pd.DataFrame) -> Iterator[tuple[str, Bools]]:
    """Yield the covariate's name and a mask of rows for each level of every categorical or two-valued covariate."""
    return ((label.partition("=")[0], rows) for label, rows in labelled_levels(design))
