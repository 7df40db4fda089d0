"""A table of measurements, matched to the areas and checked."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ratemap.arrays import Bools, Ints
from ratemap.errors import InputError, counted, listing
from ratemap.ingest.ledger import IN_THE_FILE, USED, ledger_row
from ratemap.ingest.measurement_source import MeasurementsSource
from ratemap.ingest.options import columns_in
from ratemap.ingest.table.keys import read_area_keys
from ratemap.ingest.table.shapes import with_labels
from ratemap.io.areas import Areas
from ratemap.io.id_column import id_name, with_id_column
from ratemap.io.ids import explain_unmatched, positions_of
from ratemap.io.numbers import Marks, read_numbers
from ratemap.io.record import Record
from ratemap.io.table import Table
from ratemap.io.tables.choice import chosen_rows
from ratemap.io.tables.read import read_all_rows
from ratemap.io.tables.totals import totals_of_areas

_FEWEST_VALUES = 3


class Measured(NamedTuple):
    file: str
    outcomes: dict[str, pd.DataFrame]
    """A row for each area, and a column for `value` and each key of its error. They are NaN together."""
    whole: float
    """For the logit scale."""
    ledger: list[dict[str, str | float]]


def _rows_of_areas(source: MeasurementsSource, areas: Areas, record: Record) -> tuple[Table, Ints, dict[str, int]]:
    """The rows that are for the study's areas; each one's area; and how many others there are, by reason."""
    ids, given = areas.frame["id"].tolist(), source.id or areas.source.id
    wanted = [column for outcome in source.outcomes for column in source.columns(outcome).values()]
    if not source.path:
        found = dict.fromkeys(areas.table.find(column, "measurements", record) for column in wanted)
        return areas.rows(list(found)), np.arange(len(ids)), {}
    table = read_all_rows(source, record, [*columns_in(given), *wanted])
    chosen = chosen_rows(table, source.where, record)
    table, column = with_id_column(table.only(chosen), given, "measurements.id", ids, record), id_name(given)
    keys = read_area_keys(table, column, ids, source.recode, record)
    totals = totals_of_areas(table, column) & (keys.area < 0)
    elsewhere = (positions_of(keys.texts, areas.left_out) >= 0)[keys.codes] & (keys.area < 0) & ~totals
    if (lost := (keys.area < 0) & ~totals & ~elsewhere).any():
        texts = sorted(keys.texts[code] or "an empty id" for code in np.unique(keys.codes[lost]))
        found_in = f"{counted(len(texts), 'id is', 'ids are')} not in {areas.table.file} ({listing(texts, 20)})."
        found_in += explain_unmatched(texts, ids)
        if not source.drop_unmatched or (keys.area < 0).all():
            cure = "Correct the ids or `recode` them, or leave such rows out with `drop_unmatched: true`."
            raise InputError(f"{table.file}: {found_in} {cure}")
        record.warn(table.file, f"Left out {counted(lost.sum(), 'row')}: {found_in}")
    table, area = table.only(keys.area >= 0), keys.area[keys.area >= 0]
    if (repeated := np.bincount(area)[area] > 1).any():
        raise InputError(
            f"{table.where(area == area[repeated][0], column)}: {ids[area[repeated][0]]} has several rows, and "
            "measurements cannot be added up. Choose one row for each area with `where`."
        )
    reasons = ("not chosen by where", "totals of other rows", "in areas outside the study", "in no area of the map")
    return (
        table,
        area,
        {why: int(own.sum()) for why, own in zip(reasons, (~chosen, totals, elsewhere, lost), strict=True)},
    )


def _numbers(table: Table, columns: dict[str, str], source: MeasurementsSource, record: Record) -> pd.DataFrame:
    """Rows that lack a value or its error lose both."""
    for column in columns.values():
        if any(text.endswith("%") for text in table.distinct(column)[1]):
            table = with_labels(table, column, [text.removesuffix("%").strip() for text in table.distinct(column)[1]])
    numbers = {
        key: read_numbers(table, column, source, record, key == "size", Marks(stars=True)).values
        for key, column in columns.items()
    }
    rows = pd.DataFrame(numbers)
    if (bare := (rows["value"].notna() & rows.isna().any(axis=1)).to_numpy()).any():
        record.warn(table.file, f"Left out values of '{columns['value']}' that have no error ({table.lines(bare)}).")
    return rows.where(rows.notna().all(axis=1))


def _check(table: Table, rows: pd.DataFrame, columns: dict[str, str], scale: str, whole: float, record: Record) -> None:
    def refuse(bad: Bools | pd.Series, key: str, problem: str) -> None:
        if bad.any():
            place = table.where(np.asarray(bad), columns[key])
            record.problems.append(f"{place}: {rows[key][bad].iloc[0]:.10g} {problem}")

    code = "Correct it, or list it under `missing_as` if it is a code."
    for key in rows.columns.intersection(["se", "margin", "size", "sd"]):
        refuse(rows[key] <= 0, key, f"is not above 0, as every `{key}` must be. {code}")
    if "lower" in rows:
        inside = (rows["lower"] <= rows["value"]) & (rows["value"] <= rows["upper"]) & (rows["lower"] < rows["upper"])
        refuse(rows["value"].notna() & ~inside, "value", "does not lie between two limits. Check the three columns.")
    if scale == "log":
        refuse(rows["value"] <= 0, "value", f"has no logarithm. {code} Or use `scale: plain`.")
    if scale == "logit":
        problem = (
            f"is not between 0 and {whole:g}. Check `per`; for shares of none or all, give `counts` with `trials`."
        )
        refuse((rows["value"] <= 0) | (rows["value"] >= whole), "value", problem)
    for key in rows.columns.intersection(["se", "margin"]) if scale == "logit" else ():
        refuse(rows[key] > whole, key, f"cannot be the error of a share of {whole:g}. Give it in the values' units.")
    if rows["value"].count() < _FEWEST_VALUES or rows["value"].nunique() < 2:
        record.problems.append(
            f"{table.file}: column '{columns['value']}' needs {_FEWEST_VALUES} values that are not all equal."
        )
    low, middle, high = rows["value"].quantile([0.25, 0.5, 0.75])
    nines = rows["value"].abs().isin([99, 999, 9999, 99999]) & ((rows["value"] - middle).abs() > 5 * (high - low))
    if nines.any():
        found = f"{rows['value'][nines].iloc[0]:.0f} in column '{columns['value']}'"
        record.warn(table.file, f"If {found} is a code, list it under `missing_as`.")


def _whole(source: MeasurementsSource, outcomes: Iterable[pd.DataFrame], file: str, record: Record) -> float:
    whole = source.per or (100.0 if any((rows["value"] > 1).any() for rows in outcomes) else 1.0)
    if source.scale != "logit":
        return whole
    reading = "as per cent" if whole == 100 else "as parts of 1"
    if not source.per and source.unit and (source.unit == "%") != (whole == 100):
        raise InputError(f"{file}: the shares would be read {reading}, but the `unit` is '{source.unit}'. Give `per`.")
    if not source.per:
        # With sizes, the errors depend on the reading.
        say = record.warn if source.size and whole == 1 else record.note
        say(file, f"The shares were read {reading}. If they are not, give `per`.")
    if not (source.average or 0) < whole:
        raise InputError(f"{file}: the shares are out of {whole:g}, and `average` must be below that.")
    return whole


def read_measurements(source: MeasurementsSource, areas: Areas, record: Record) -> Measured:
    table, area, left_out = _rows_of_areas(source, areas, record)
    if not source.path:
        inherited = {key: getattr(source, key) or getattr(areas.source, key) for key in ("decimal", "missing_as")}
        source = source.model_copy(update=inherited)
    columns = {
        name: {key: table.find(own, f"measurements.{key}", record) for key, own in source.columns(name).items()}
        for name in source.outcomes
    }
    numbers = {name: _numbers(table, own, source, record) for name, own in columns.items()}
    whole = _whole(source, numbers.values(), table.file, record)
    outcomes, ledger = {}, []
    for name, rows in numbers.items():
        _check(table, rows, columns[name], source.scale, whole, record)
        outcomes[name], used = rows.set_axis(area).reindex(range(len(areas.frame))), int(rows["value"].count())
        steps = {why: count for why, count in (left_out | {"no value": len(rows) - used}).items() if count}
        steps = {IN_THE_FILE: used + sum(steps.values()), **steps, USED: used}
        ledger += [ledger_row(name, step, [count, *[np.nan] * 5]) for step, count in steps.items()]
        if lacking := len(areas.frame) - used:
            record.warn(
                table.file,
                f"{counted(lacking, 'area has', 'areas have')} no value of {name}, so a model predicts it from the "
                "others. That is biased if values were withheld for being high or low."
                + (" If they are not in the study, choose its areas with `where`." if lacking > used else ""),
            )
    record.stop_on_problems()
    return Measured(table.file, outcomes, whole, ledger)
