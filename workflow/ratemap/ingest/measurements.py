"""Reading a table of measurements: matching it to the areas, and checking its values and their errors."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ratemap.arrays import Bools, Ints
from ratemap.errors import InputError, listing, pluralise
from ratemap.ingest.measurement_source import MeasurementsSource
from ratemap.ingest.opening import file_options_of
from ratemap.ingest.table.columns import columns_in
from ratemap.ingest.table.ledger import (
    IN_THE_FILE,
    NOT_CHOSEN,
    OUTSIDE_STUDY,
    TOTALS,
    UNMATCHED,
    USED,
    LedgerRow,
    ledger_row,
)
from ratemap.ingest.table.matching import read_area_keys
from ratemap.ingest.table.shapes import relabel
from ratemap.io.id_column import id_name, with_id_column
from ratemap.io.ids import explain_unmatched, positions_of
from ratemap.io.inputs.areas import Areas
from ratemap.io.numbers import Marks, read_numbers
from ratemap.io.record import Record
from ratemap.io.sources import TableSource
from ratemap.io.table import Table
from ratemap.io.tables.read import read_all_rows
from ratemap.io.tables.selection import selected_rows
from ratemap.io.tables.totals import area_total_rows

_MIN_VALUES = 3


class Measured(NamedTuple):
    """A study's measurements in the user's units."""

    file: str
    outcomes: dict[str, pd.DataFrame]
    """A row for each area, with a column for `value` and for each key that gives its error. They are NaN together."""
    full_scale: float
    """On the logit scale, the value that stands for a proportion of 1, such as 100."""
    ledger: list[LedgerRow]


def _rows_of_areas(source: MeasurementsSource, areas: Areas, record: Record) -> tuple[Table, Ints, dict[str, int]]:
    """Return the rows that are for the study's areas, the area of each, and the number of other rows by reason."""
    ids = areas.frame["id"].tolist()
    wanted = [column for outcome in source.outcomes for column in source.columns(outcome).values()]
    if not source.path:
        headings = dict.fromkeys(areas.table.find(column, "measurements", record) for column in wanted)
        return areas.first_rows(list(headings)), np.arange(len(ids)), {}
    id_columns = source.id or areas.source.id
    column = id_name(id_columns)
    table = read_all_rows(source, record, [*columns_in(id_columns), *wanted])
    chosen = selected_rows(table, source.where, record)
    table = with_id_column(table.subset(chosen), id_columns, "measurements.id", ids, record)
    keys = read_area_keys(table, column, ids, source.recode, record)
    no_area = keys.area < 0
    totals = area_total_rows(table, column) & no_area
    outside = (positions_of(keys.texts, areas.excluded_ids) >= 0)[keys.codes] & no_area & ~totals
    if (unmatched := no_area & ~totals & ~outside).any():
        texts = keys.ids_of(unmatched, "an empty id")
        problem = f"{pluralise(len(texts), 'id is', 'ids are')} not in {areas.table.file} ({listing(texts, 20)})."
        problem += explain_unmatched(texts, ids)
        if not source.drop_unmatched or no_area.all():
            cure = "Correct the ids or `recode` them, or leave such rows out with `drop_unmatched: true`."
            raise InputError(f"{table.file}: {problem} {cure}")
        record.warn(table.file, f"Left out {pluralise(unmatched.sum(), 'row')}: {problem}")
    table = table.subset(~no_area)
    area = keys.area[~no_area]
    if len(repeated := area[np.bincount(area)[area] > 1]):
        raise InputError(
            f"{table.describe_cells(area == repeated[0], column)}: {ids[repeated[0]]} has several rows, and "
            "measurements cannot be added up. Choose one row for each area with `where`."
        )
    left_out = {NOT_CHOSEN: ~chosen, TOTALS: totals, OUTSIDE_STUDY: outside, UNMATCHED: unmatched}
    return table, area, {reason: int(rows.sum()) for reason, rows in left_out.items()}


def _read_values(table: Table, columns: Mapping[str, str], file_options: TableSource, record: Record) -> pd.DataFrame:
    """Return the numbers of some columns by key, without per cent signs. A row that lacks one is NaN throughout."""
    numbers = {}
    for key, column in columns.items():
        texts = table.distinct(column)[1]
        if any(text.endswith("%") for text in texts):
            table = relabel(table, column, [text.removesuffix("%").strip() for text in texts])
        numbers[key] = read_numbers(table, column, file_options, record, key == "size", Marks(stars=True)).values
    rows = pd.DataFrame(numbers)
    if (bare := (rows["value"].notna() & rows.isna().any(axis=1)).to_numpy()).any():
        record.warn(
            table.file, f"Left out values of '{columns['value']}' that have no error ({table.describe_rows(bare)})."
        )
    return rows.where(rows.notna().all(axis=1))


def _check_values(
    table: Table, rows: pd.DataFrame, columns: Mapping[str, str], scale: str, per: float, record: Record
) -> None:
    """Add a problem to the record for each kind of value or error that is impossible on the given scale."""

    def refuse(invalid: Bools | pd.Series, key: str, problem: str) -> None:
        """Add a problem to the record if any row is invalid, naming the cells and quoting the first value."""
        if invalid.any():
            location = table.describe_cells(np.asarray(invalid), columns[key])
            record.problems.append(f"{location}: {rows[key][invalid].iloc[0]:.10g} {problem}")

    values = rows["value"]
    cure = "Correct it, or list it under `missing_as` if it is a code."
    for key in rows.columns.intersection(["se", "margin", "size", "sd"]):
        refuse(rows[key] <= 0, key, f"is not above 0, as every `{key}` must be. {cure}")
    if "lower" in rows:
        inside = values.between(rows["lower"], rows["upper"]) & (rows["lower"] < rows["upper"])
        refuse(values.notna() & ~inside, "value", "does not lie between two limits. Check the three columns.")
    if scale == "log":
        refuse(values <= 0, "value", f"has no logarithm. {cure} Or use `scale: plain`.")
    if scale == "logit":
        problem = f"is not between 0 and {per:g}. Check `per`; for shares of none or all, give `counts` with `trials`."
        refuse((values <= 0) | (values >= per), "value", problem)
        for key in rows.columns.intersection(["se", "margin"]):
            refuse(rows[key] > per, key, f"cannot be the error of a share of {per:g}. Give it in the values' units.")
    if values.count() < _MIN_VALUES or values.nunique() < 2:
        record.problems.append(
            f"{table.file}: column '{columns['value']}' needs {_MIN_VALUES} values that are not all equal."
        )
    lower_quartile, median, upper_quartile = values.quantile([0.25, 0.5, 0.75])
    outlying = (values - median).abs() > 5 * (upper_quartile - lower_quartile)
    if len(codes := values[outlying & values.abs().isin([99, 999, 9999, 99999])]):
        code = f"{codes.iloc[0]:.0f} in column '{columns['value']}'"
        record.warn(table.file, f"If {code} is a code, list it under `missing_as`.")


def _full_scale(source: MeasurementsSource, outcomes: Iterable[pd.DataFrame], file: str, record: Record) -> float:
    """Return the value that stands for a proportion of 1: `per`, or else 100 if any value is above 1, or else 1."""
    per = source.per or (100.0 if any((rows["value"] > 1).any() for rows in outcomes) else 1.0)
    if source.scale != "logit":
        return per
    reading = "as per cent" if per == 100 else "as parts of 1"
    if not source.per and source.unit and (source.unit == "%") != (per == 100):
        raise InputError(f"{file}: the shares would be read {reading}, but the `unit` is '{source.unit}'. Give `per`.")
    if not source.per:
        # With sample sizes, the standard errors depend on the reading.
        report = record.warn if source.size and per == 1 else record.note
        report(file, f"The shares were read {reading}. If they are not, give `per`.")
    if not (source.average or 0) < per:
        raise InputError(f"{file}: the shares are out of {per:g}, and `average` must be below that.")
    return per


def read_measurements(source: MeasurementsSource, areas: Areas, record: Record) -> Measured:
    """Read and check each outcome's value and error in each area, with a ledger that accounts for every row."""
    table, area, left_out = _rows_of_areas(source, areas, record)
    columns = {
        name: {key: table.find(column, f"measurements.{key}", record) for key, column in source.columns(name).items()}
        for name in source.outcomes
    }
    numbers = {name: _read_values(table, columns[name], file_options_of(source, areas), record) for name in columns}
    per = _full_scale(source, numbers.values(), table.file, record)
    outcomes, ledger = {}, []
    for name, rows in numbers.items():
        _check_values(table, rows, columns[name], source.scale, per, record)
        outcomes[name] = rows.set_axis(area).reindex(range(len(areas.frame)))
        used = int(rows["value"].count())
        reasons = {reason: count for reason, count in (left_out | {"no value": len(rows) - used}).items() if count}
        steps = {IN_THE_FILE: used + sum(reasons.values()), **reasons, USED: used}
        ledger += [ledger_row(name, step, rows=count) for step, count in steps.items()]
        if lacking := len(areas.frame) - used:
            record.warn(
                table.file,
                f"{pluralise(lacking, 'area has', 'areas have')} no value of {name}, so a model predicts it from the "
                "others. That is biased if values were withheld for being high or low."
                + (" If they are not in the study, choose its areas with `where`." if lacking > used else ""),
            )
    record.stop_on_problems()
    return Measured(table.file, outcomes, per, ledger)
