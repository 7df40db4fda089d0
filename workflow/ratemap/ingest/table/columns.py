"""The role of each column in a table of counts or of populations."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ratemap.errors import InputError

ColumnNames = str | list[str] | Mapping[str, str | list[str]] | None
"""A column, a list of columns, or either of those for each outcome."""
DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def outcome_entries(names: ColumnNames) -> list[str | list[str] | None]:
    """Return a key's entry for each outcome, or its single entry if it is not a mapping."""
    return list(names.values()) if isinstance(names, Mapping) else [names]


def columns_in(names: ColumnNames) -> list[str]:
    """Return every column that a key of the config names, as a flat list."""
    if isinstance(names, Mapping):
        return [column for outcome_names in names.values() for column in columns_in(outcome_names)]
    return [names] if isinstance(names, str) else list(names or [])


def for_outcome(outcome: str, names: ColumnNames, file: str) -> str:
    """Return an outcome's single column. Any list of columns must have been stacked into one already."""
    if isinstance(names, dict) and outcome not in names:
        raise InputError(f"{file}: the config names no column for the outcome '{outcome}'. Add it to the mapping.")
    (column,) = columns_in(names[outcome] if isinstance(names, dict) else names)
    return column


class Timing(NamedTuple):
    """How a table says which time each row covers: by a period's label, by a date, or by a day of the week."""

    periods: str | None = None
    """The column of labels such as 2019 or 2001-05. Populations are added over them, and become person-years."""
    date: str | None = None
    """The column of dates. The population counts once over all of them."""
    date_format: str | None = None
    period_length: str | None = None
    """How long each dated row covers, such as "4 weeks". By default it is inferred from the dates' spacing."""
    day_of_week: str | None = None
    """The column that names the day, for totals by day of the week."""
    days: str | None = None
    """The column that says how many days each such total covers."""
    keep_empty_dates: bool = False
    """Whether a date without any row still counts towards the person-time."""

    @property
    def column(self) -> str | None:
        """The column that tells rows apart in time, if there is one."""
        return self.date or self.day_of_week or self.periods


class KeyColumns(NamedTuple):
    """The columns that say what a row is about."""

    id: str
    strata: Sequence[str]
    age_position: int | None
    """The position among `strata` of the column of age groups, if there is one."""
    sum_over: Sequence[str]
    timing: Timing
    outcome: str | None = None
    same_population: Sequence[str] | None = None
    """The columns of `sum_over` that split the cases but not the population. None leaves that to the numbers."""

    @property
    def within_area(self) -> list[str]:
        """The columns that tell apart the rows of one area and outcome."""
        return [*self.strata, *self.sum_over, *columns_in(self.timing.column)]


class AmountColumns(NamedTuple):
    """The columns that hold numbers."""

    cases: ColumnNames
    exposure: ColumnNames
    """The columns of populations, binomial denominators or expected counts."""
    are_expected: bool
    """Whether the exposures are expected counts."""

    @property
    def names(self) -> list[str]:
        """The columns of cases, followed by those of exposures."""
        return [*columns_in(self.cases), *columns_in(self.exposure)]
