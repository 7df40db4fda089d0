"""The periods of a table: those of its dates, or those that the labels in its columns of time name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress, pairwise

import numpy as np
import pandas as pd

from ratemap.arrays import Bools, Floats, Ints
from ratemap.errors import InputError, listing
from ratemap.ingest.table import calendar
from ratemap.ingest.table.calendar import Calendar, Duration, decimal_years, length_in_years, year_of
from ratemap.ingest.table.columns import KeyColumns, columns_in
from ratemap.ingest.table.keys import combinations, is_function_of, read_factor
from ratemap.io.dates import read_dates
from ratemap.io.record import Record
from ratemap.io.sources import TableSource
from ratemap.io.table import Table, fold_text

YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d(?!\d)")
_TIME_NAME = re.compile(r"(year|yr|quarter|month|week|day|date|(time )?period|time|season|wave)s?([ _]?code)?", re.I)
_PART_OF_YEAR = re.compile(r"quarter|month|week|day|date", re.I)
# A run of periods without any row was outside the query if the periods beside it suggest more rows than this.
_MAX_ROWS_LACKING = 7
_LAST_YEAR = 2060


@dataclass(frozen=True)
class Periods:
    """The periods of a table, and the period of each row. A table without time has one period, labelled ""."""

    code: Ints
    """Each row's position among the periods."""
    labels: list[str]
    year: Ints
    """The calendar year that each period lies in, or -1."""
    lengths: Floats
    """Each period's length in years, or NaN if it is not known."""
    within_year: bool = False
    """Whether the periods are taken as shorter than a year. Dated rows always are."""
    calendar: Calendar | None = None
    """The calendar of dated rows, whose population counts once over all the periods."""
    starts: Floats | None = None
    """When each period begins, in decimal years, if that is known. They then run from the earliest to the latest."""

    def __len__(self) -> int:
        """Return the number of periods."""
        return len(self.labels)

    @property
    def in_order(self) -> bool:
        """Whether the periods are known to be in order of time."""
        return self.starts is not None or len(self) == 1

    @property
    def proportions(self) -> Floats:
        """Each period's proportion of the whole time. One of unknown length counts as a year."""
        lengths = self.calendar.days if self.calendar else np.nan_to_num(self.lengths, nan=1.0)
        return lengths / lengths.sum()

    def subset(self, kept: Bools) -> "Periods":
        """Return the periods that are `kept`, which must include every one that has a row."""
        code = (np.cumsum(kept) - 1)[self.code]
        labels = list(compress(self.labels, kept))
        starts = None if self.starts is None else self.starts[kept]
        return replace(self, code=code, labels=labels, year=self.year[kept], lengths=self.lengths[kept], starts=starts)


def is_time(table: Table, column: str) -> bool:
    """Return whether a column holds periods, going by its name or by a year in each of its values."""
    return bool(_TIME_NAME.fullmatch(column)) or all(map(YEAR.search, table.distinct(column)[1]))


def _read_labels(table: Table, columns: Sequence[str]) -> tuple[Ints, list[str]]:
    """Return each row's period, and a label for each period that joins its values in the columns.

    A column that another determines is passed over, as the year is beside "Jan., 2019".
    """
    factors = sorted((read_factor(table, column) for column in columns), key=lambda factor: -len(factor.levels))
    needed = []
    for position, factor in enumerate(factors):
        if not any(is_function_of(factor.codes, finer.codes) for finer in factors[:position]):
            needed.append(factor)
    if not any(YEAR.search(str(level)) for factor in needed for level in factor.levels):
        needed += [factor for factor in factors if all(YEAR.search(str(level)) for level in factor.levels)][:1]
    code, members = combinations(needed, len(table.cells))
    return code, [" ".join(map(str, levels)) for levels in members]


def _years_named(labels: Sequence[str]) -> list[list[int]]:
    """Return, for each label, the list of the years that appear in it."""
    return [list(map(int, YEAR.findall(label))) for label in labels]


def _single_year(labels: Sequence[str]) -> Ints:
    """Return the year that each label names, or -1 if it names none or several."""
    return np.array([years[0] if len(years) == 1 else -1 for years in _years_named(labels)])


def _year_span(label: str) -> tuple[int, int] | None:
    """Return the first and last year of a label such as 2001 or 2001-05. A financial year such as 2009-10 is one."""
    if not (match := re.fullmatch(r"((?:19|20)\d\d)(?: ?(?:[-\u2013/]|to) ?(\d\d|\d{4}))?", label)):
        return None
    first = int(match[1])
    difference = (int(match[2] or match[1]) - first) % 100
    return first, first + (difference if difference > 1 else 0)


def _as_year_ranges(code: Ints, labels: list[str]) -> Periods | None:
    """Return the periods if the labels are ranges of years that follow each other, such as 2001-05 and 2006-10."""
    spans = {position: span for position, span in enumerate(map(_year_span, labels)) if span}
    if len(spans) < max(len(labels), 2):
        return None
    order = sorted(spans, key=spans.__getitem__)
    labels = [labels[position] for position in order]
    first, last = np.array([spans[position] for position in order]).T
    last = np.maximum(last, [years[-1] for years in _years_named(labels)])
    # Months such as 2001-06 would pass for ranges, but not for ranges that follow each other.
    if (first == last).all() or (first[1:] <= np.maximum(last - 1, first)[:-1]).any() or (last > _LAST_YEAR).any():
        return None
    return Periods(np.argsort(order)[code], labels, _single_year(labels), last - first + 1.0, starts=first * 1.0)


def _as_years(code: Ints, labels: list[str], extra_years: Sequence[int]) -> Periods | None:
    """Return the periods if each label is a different year, with the years between them and `extra_years` added."""
    listed = _single_year(labels)
    plain = all(re.fullmatch(r"[a-z_ ]{0,6}\d{4}( ?\(.*\))?|\d{4}[-/]\d\d", fold_text(label)) for label in labels)
    if not plain or (listed < 0).any() or len(set(listed)) < len(labels):
        return None
    step = max(int(np.gcd.reduce(np.diff(np.sort(listed)))), 1)
    year = np.union1d(listed, [*extra_years, *range(listed.min(), listed.max(), step)]).astype(np.int64)
    # A financial year, such as 2009-10, keeps its name.
    names = {start: label for start, label in zip(listed, labels, strict=True) if _year_span(label) == (start, start)}
    labels = [names.get(start, str(start)) for start in year]
    return Periods(np.searchsorted(year, listed)[code], labels, year, np.ones(len(year)), starts=year.astype(float))


def _as_dates(code: Ints, labels: list[str], file: str, extra_years: Sequence[int]) -> Periods | None:
    """Return the periods if the labels are regularly spaced dates, with every slot from the first to the last.

    Months also extend to the ends of `extra_years`.
    """
    try:
        dates = read_dates(Table(file, pd.DataFrame({"period": labels})), "period", None)
        distinct = np.unique(dates)
        if len(distinct) < max(len(dates), 2):
            return None
        duration = calendar.infer_duration(distinct, file)
        if duration == Duration("month", 1) and len(extra_years):
            ends = np.array([f"{min(extra_years)}-01", f"{max(extra_years)}-12"], "datetime64[M]")
            distinct = np.union1d(distinct.astype(ends.dtype), ends).astype(dates.dtype)
        starts, days, _ = calendar.time_slots(distinct, duration, file)
    except InputError:
        return None
    names = np.datetime_as_string(starts, "M" if duration.unit == "month" else "D").tolist()
    if duration == Duration("month", 3) and all(int(name[5:]) % 3 == 1 for name in names):
        names = [f"{name[:4]}-Q{int(name[5:]) // 3 + 1}" for name in names]
    code = (np.searchsorted(starts, dates, "right") - 1)[code]
    lengths = length_in_years(starts, days)
    within_year = bool(lengths.max() < 0.9)
    return Periods(code, names, year_of(starts), lengths, within_year, starts=decimal_years(starts))


def _as_unordered(code: Ints, labels: list[str], named_as_short: bool) -> Periods:
    """Return periods whose order is unknown. `named_as_short` says that a column's name is that of part of a year."""
    year = _single_year(labels)
    if (year >= 0).all() and (per_year := np.bincount(year).max()) > 1:
        return Periods(code, labels, year, np.full(len(year), 1 / per_year), within_year=True)
    lengths = np.array([max(years) - min(years) + 1.0 if len(years) == 2 else np.nan for years in _years_named(labels)])
    return Periods(code, labels, year, lengths, within_year=named_as_short and bool(np.isnan(lengths).all()))


def labelled_periods(table: Table, columns: Sequence[str], extra_years: Sequence[int] = ()) -> Periods:
    """Return the periods that the columns label, as ranges of years, years, dates, or else unordered labels.

    Where the labels allow, the result also has the periods between those of the table, and those of `extra_years`.
    """
    if not columns:
        return Periods(np.zeros(len(table.cells), np.int64), [""], np.full(1, -1), np.full(1, np.nan))
    code, labels = _read_labels(table, columns)
    return (
        _as_year_ranges(code, labels)
        or _as_years(code, labels, extra_years)
        or _as_dates(code, labels, table.file, extra_years)
        or _as_unordered(code, labels, any(map(_PART_OF_YEAR.search, columns)))
    )


def dated_periods(slots: Calendar) -> Periods:
    """Return a period for each slot of a calendar."""
    lengths = slots.years * slots.days / slots.days.sum()
    if slots.starts is None:
        return Periods(slots.slot, calendar.day_names(slots.weekdays), np.full(len(lengths), -1), lengths, True, slots)
    if not np.isnan(slots.years):
        lengths = length_in_years(slots.starts, slots.days)
    labels = list(map(str, slots.starts))
    starts = decimal_years(slots.starts)
    return Periods(slots.slot, labels, year_of(slots.starts), lengths, True, slots, starts)


def _could_be_empty(row_counts: Ints) -> Bools:
    """Return, for each period without a row, whether its whole run of such periods might lack rows by chance."""
    listed = np.flatnonzero(row_counts)
    following = np.searchsorted(listed, np.arange(len(row_counts)))
    rows_before = row_counts[listed[np.maximum(following - 1, 0)]]
    rows_after = row_counts[listed[np.minimum(following, len(listed) - 1)]]
    run_length = np.bincount(following, row_counts == 0)[following]
    return np.minimum(rows_before, rows_after) * run_length <= _MAX_ROWS_LACKING


def _refuse_overlaps(periods: Periods, file: str) -> None:
    """Raise an InputError if the labels of two periods name ranges of years that overlap."""
    spans = [(*span, label) for label in periods.labels if (span := _year_span(label)) and not periods.within_year]
    for (_, last, earlier), (first, _, later) in pairwise(sorted(spans)):
        if first <= last:
            raise InputError(
                f"{file}: the periods {earlier} and {later} overlap, so cases would count twice. Choose some with "
                "`where`."
            )


def read_periods(
    table: Table, keys: KeyColumns, file_options: TableSource, asked: Sequence[str], keep_empty: bool, record: Record
) -> Periods:
    """Return the periods of a table of counts, from its dates or from its columns of time, summed over or not.

    `asked` has the periods that `where` selects, if any. With `keep_empty`, absent rows stand for counts, so that a
    labelled period may be part of the study although it has no row.
    """
    timing = keys.timing
    if timing.day_of_week and timing.days:
        return dated_periods(calendar.of_weekdays(table, timing.day_of_week, timing.days, file_options, record))
    if timing.date:
        return dated_periods(calendar.of_dates(table, timing.date, timing, record))
    summed = [name for name in keys.sum_over if is_time(table, name) and name not in (keys.same_population or [])]
    query_years = possible_years = [int(value) for value in asked if YEAR.fullmatch(value)]
    if table.wonder and not asked:
        query_years = list(table.wonder.years)
        possible_years = query_years or list(table.wonder.dataset_years)
    periods = labelled_periods(table, [*columns_in(timing.periods), *summed], possible_years if keep_empty else ())
    row_counts = np.bincount(periods.code, minlength=len(periods))
    kept = row_counts > 0
    if keep_empty and not kept.all():
        kept |= np.isin(periods.year, query_years) if query_years or asked else _could_be_empty(row_counts)
    _refuse_overlaps(periods.subset(kept), table.file)
    if (added := kept & (row_counts == 0)).any():
        record.warn(
            table.file,
            f"No area has a row for {listing(np.array(periods.labels)[added], 4)}. That time counts, with its rows "
            "taken as absent ones. If it was not in the query, risks are right and rates are too low.",
        )
    return periods.subset(kept)
