"""Reading a study's subjects, each with the interval that holds the time of the event."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ratemap.arrays import Floats, Ints
from ratemap.errors import InputError, listing, pluralise
from ratemap.io.ids import positions_of
from ratemap.io.individual_sources import SubjectsSource
from ratemap.io.inputs import individuals
from ratemap.io.record import Record
from ratemap.io.table import Table

_EVENT_AT_ZERO = "an event at time 0 has no place in these models. Give it a small time, such as half a unit."
_MIN_EVENTS = 10


def _read_areas(table: Table, source: SubjectsSource, ids: Sequence[str], areas_file: str, record: Record) -> Ints:
    """Return the position of each subject's area among the `ids`, after any recoding."""
    column = table.find(source.area, "subjects.area", record)
    codes, texts = table.distinct(column)
    rules = positions_of(texts, list(source.recode))
    targets = list(source.recode.values())
    recoded = [targets[rule] if rule >= 0 else text for text, rule in zip(texts, rules, strict=True)]
    area = positions_of(recoded, ids)[codes]
    cause = f"the area is empty or not in {areas_file}, whose ids are like {listing(ids, 3)}. Correct or `recode` it."
    table.refuse(area < 0, column, cause)
    return area


def _read_times(table: Table, key: str, source: SubjectsSource, record: Record) -> tuple[str, Floats]:
    """Return the name and the values of the column of times that the source's `key` names, with NaN where missing."""
    column = table.find(getattr(source, key), f"subjects.{key}", record)
    if key == "right":
        source = source.model_copy(update={"missing_as": [*source.missing_as, "inf", "+inf", "infinity"]})
    values = individuals.read_private_numbers(table, column, source, record)
    table.refuse(values < 0, column, "the time is negative. Correct it, or leave the row out.")
    individuals.warn_of_outliers(table, column, values, record)
    return column, values


def _intervals_from_events(table: Table, source: SubjectsSource, record: Record) -> tuple[Floats, Floats]:
    """Return each subject's (left, right) from a time and an event indicator. `right` is infinite if censored."""
    with record.collect_problems():
        column, time = _read_times(table, "time", source, record)
        table.refuse(np.isnan(time), column, "the time is missing. Fill it in, or leave the row out.")
    with record.collect_problems():
        event_column = table.find(str(source.event), "subjects.event", record)
        event = individuals.read_binary(table, event_column, source)
        table.refuse(np.isnan(event), event_column, "the event is missing. Write 1 for an event, and 0 for censoring.")
    record.stop_on_problems()
    table.refuse((time == 0) & (event == 1), column, _EVENT_AT_ZERO)
    return time, np.where(event == 1, time, np.inf)


def _read_intervals(table: Table, source: SubjectsSource, record: Record) -> tuple[Floats, Floats]:
    """Return each subject's (left, right) from two columns. A missing `left` is 0, and a missing `right` infinite."""
    with record.collect_problems():
        left_column, left = _read_times(table, "left", source, record)
    with record.collect_problems():
        column, right = _read_times(table, "right", source, record)
    record.stop_on_problems()
    table.refuse(np.isnan(left) & np.isnan(right), column, f"this time and '{left_column}' are both missing.")
    table.refuse(left > right, column, f"the time is before '{left_column}'. Correct one of them.")
    table.refuse(right == 0, column, f"{_EVENT_AT_ZERO} For a censored subject, leave it empty.")
    left = np.nan_to_num(left)
    right = np.where(np.isnan(right), np.inf, right)
    if np.isfinite(right).all() and (last := right == right.max()).sum() > 1 and right.max() > left.max() > 0:
        record.warn(
            table.file,
            f"No subject is censored, and {last.sum():,} share the last time in '{column}'. If that is a code for "
            "censoring, list it under `missing_as`.",
        )
    return left, right


def read_subjects(source: SubjectsSource, ids: Sequence[str], areas_file: str, record: Record) -> pd.DataFrame:
    """Return a row for each subject, with `area` (a position among the `ids`), `left`, `right` and the covariates.

    The event lies between `left` and `right`. They are equal for an exact time, and `right` is infinite for a
    right-censored one. The covariates' names are prefixed. The rows are sorted by all the columns, so that results do
    not depend on the order of the file.
    """
    named = [source.area, source.time, source.event, source.left, source.right, *source.covariates]
    table = individuals.read_individuals(source, named, record)
    with record.isolate_problems() as isolated:
        area = _read_areas(table, source, ids, areas_file, isolated)
    with record.isolate_problems() as isolated:
        left, right = (_intervals_from_events if source.time else _read_intervals)(table, source, isolated)
    with record.isolate_problems() as isolated:
        design = individuals.read_design(table, source, "subjects", isolated)
    record.stop_on_problems()
    events = np.isfinite(right)
    place = f"{table.file}, column '{source.event or source.right}'"
    if not events.any():
        raise InputError(f"{place}: no subject has an event, so there is nothing to model.")
    if len(np.unique(np.column_stack([left, right])[events], axis=0)) < 2:
        raise InputError(f"{place}: every event has the same time, so no curve can be fitted.")
    if events.sum() < _MIN_EVENTS * max(1, len(design.columns) / 2):
        record.warn(table.file, f"With only {pluralise(events.sum(), 'event')}, the estimates rest much on the priors.")
    for name, rows in individuals.covariate_levels(design):
        if not events[rows].any():
            record.warn(
                table.file,
                f"One group of '{name}' has no event, so its ratio has no estimate and the fit may not converge. Merge "
                "it with another, or set a narrower `priors.beta`.",
            )
    kinds = {"exact": left == right, "right-censored": ~events, "left-censored": events & (left == 0)}
    kinds["interval-censored"] = events & (left > 0) & (left < right)
    tally = ", ".join(f"{rows.sum():,} {kind}" for kind, rows in kinds.items() if rows.any())
    record.note(table.file, f"Times: {tally}.")
    subjects = pd.DataFrame({"area": area, "left": left, "right": right})
    subjects = subjects.join(design.add_prefix(individuals.COVARIATE))
    return subjects.sort_values(list(subjects.columns), ignore_index=True)
