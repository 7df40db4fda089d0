"""The `counts` block of the config."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ratemap.errors import InputError, listing
from ratemap.io.sources import TableSource
from ratemap.options import Positive, Text


def _check_by_outcome(given: Any) -> Any:
    if isinstance(given, list) or given in ({}, ""):
        raise ValueError("give a column's name, or a mapping such as {lung: column_a, larynx: column_b}")
    return given


def _check_period(given: str) -> str:
    if not re.fullmatch(r"([1-9]\d? )?(day|week|month|quarter|year)s?", given):
        raise ValueError("give `day`, `week`, `month`, `quarter` or `year`, or a number of them such as `5 years`")
    return given


ByOutcome = Annotated[Text | dict[Text, Text], BeforeValidator(_check_by_outcome)]
DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
Count = Annotated[int, Field(ge=0, le=1000)]


def for_outcome(outcome: str, given: str | dict[str, str], file: str) -> str:
    if isinstance(given, dict) and outcome not in given:
        raise InputError(f"{file}: the config names no column for the outcome '{outcome}'. Add it to the mapping.")
    return given[outcome] if isinstance(given, dict) else given


def columns_in(given: str | list[str] | dict[str, str] | None) -> list[str]:
    if isinstance(given, dict):
        return list(given.values())
    return [given] if isinstance(given, str) else list(given or [])


class PopulationTable(TableSource):
    """Populations for the rows that the counts lack, or for all. It also takes [the keys of any file](#any-file)."""

    id: Text
    """The column of area ids."""
    population: ByOutcome
    """The column of people, or one for each outcome."""
    strata: list[Text] | None = None
    """This table's columns for `counts.strata`, in that order, if their names differ."""
    sum_over: list[Text] = []
    """Columns whose rows are added up. One that the counts also have is first matched to theirs."""
    time: Text | None = None
    """The column of periods, which are matched to those of the counts. So is a column of years in `sum_over`."""
    years: Positive | None = None
    """Multiplies the populations, to make person-years. By default 1, or the length of the periods in `counts.time` if
    this table has none."""


class ReferenceRates(TableSource):
    """Outside rates for the expected counts. It also takes [the keys of any file](#any-file)."""

    rate: ByOutcome
    """The column of rates, or one for each outcome. There is a row for each stratum. With dated counts, a rate is for
    one year."""
    per: Positive
    """The number of people that a rate is for, such as 1 or 100000."""
    strata: list[Text] | None = None
    """This table's columns for `counts.strata`, in that order, if their names differ."""


class CountsSource(TableSource):
    """Cases and their denominators. It also takes [the keys of any file](#any-file)."""

    path: Text | None = None  # type: ignore[assignment]
    """The table. Without it, the columns are those of `areas`."""
    id: Text | None = None
    """The column of area ids; by default the same name as in `areas`."""
    cases: ByOutcome
    """The column of cases, or a mapping from each outcome's name to its column."""
    outcome: Text | None = None
    """A column that names each row's outcome."""
    population: ByOutcome | None = None
    """The column of people or person-years, or one for each outcome."""
    expected: ByOutcome | None = None
    """The column of expected cases, in place of `population`, or one for each outcome."""
    population_table: PopulationTable | None = None
    """A second table of populations."""
    strata: list[Text] = []
    """Columns, such as age and sex, that the expected counts allow for."""
    age: Text | None = None
    """Which of `strata` holds age groups; by default the one with the word "age" in its name."""
    reference: ReferenceRates | None = None
    """Rates for the expected counts; by default the study's own."""
    time: Text | None = None
    """The column of periods, such as years or months. Populations become person-years, and analyses without time pool
    the periods, cell by cell."""
    sum_over: list[Text] = []
    """Columns whose cases and populations are added up without standardising."""
    same_people: list[Text] | None = None
    """Which of `sum_over` split cases but not people, as causes of death do, so that the population counts once. By
    default those whose rows repeat one population."""
    date: Text | None = None
    """A column of dates. Cases are added over dates, and the population counts once."""
    date_format: Text | None = None
    """Only if day and month could be swapped: a format such as `%d/%m/%Y`."""
    period: Annotated[Text, AfterValidator(_check_period)] | None = None
    """With `date`: how long each row covers, such as `day`, `week`, `month`, `quarter`, `year` or `5 years`. By default
    it is told from the dates' spacing."""
    day_of_week: Text | None = None
    """In place of `date`, for totals by day of the week: the column that names the day."""
    days: Text | None = None
    """With `day_of_week`: the column that says how many days each total covers, such as 52."""
    covariates: list[Text] = []
    """Numeric columns of this table or of `areas`, with one value for each area, for the Bayesian models."""
    least_denominator: Positive | None = None
    """Raise each row's population or expected count to at least this, as where cases occur among no residents."""
    suppressed: tuple[Count, Count] | None = None
    """The least and greatest count that a `Suppressed` or `*` cell stands for. CDC WONDER needs none."""
    suppressed_as: list[str] = []
    """Further cell values that mean a count in the range `suppressed`, such as `c`, or `""` for an empty cell."""
    zero_as: list[str] = []
    """Cell values that mean no cases, such as `-` or `""`."""
    absent: Literal["missing", "zero", "suppressed"] | None = None
    """What it means when a row is not there; by default missing, or what a CDC WONDER footer says."""
    covers_map: bool = False
    """Every area of the map was in the query, so keep even those whose absence seems impossible."""
    recode: dict[Text, Text] = {}
    """Ids to replace, as in `{'46113': '46102'}`. Rows that come to share an area are added up."""
    drop_unmatched: bool = False
    """Leave out cases that match no area or no population, and report their number, instead of stopping."""
    per: Positive = 100_000.0
    """Rates are for this many people."""

    @property
    def has_denominators(self) -> bool:
        return bool(self.population or self.population_table or self.expected)

    @property
    def time_column(self) -> str | None:
        return self.date or self.day_of_week or self.time

    @property
    def key_columns(self) -> list[str]:
        """Those that tell an area's rows of one outcome apart."""
        return [*self.strata, *self.sum_over, *columns_in(self.time_column)]

    @property
    def number_columns(self) -> list[str]:
        return [*columns_in(self.cases), *columns_in(self.population or self.expected)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        people, table, reference = self.population or self.population_table, self.population_table, self.reference
        if people and self.expected:
            raise ValueError("give either `population` (or `population_table`) or `expected`")
        if reference and not people:
            raise ValueError(
                "`reference` makes expected counts from `population`; give that in place of any `expected`"
            )
        if self.outcome and isinstance(self.cases, dict):
            raise ValueError("with `outcome`, `cases` is one column")
        if self.path is None and (self.strata or self.sum_over or self.time_column or self.outcome or self.recode):
            raise ValueError(
                "`strata`, `sum_over`, `time`, `date`, `outcome` and `recode` need a table of their own: give `path`"
            )
        if self.path is None and self.where:
            raise ValueError("without `path` the rows are those of `areas`: put `where` there")
        if self.time and (self.date or self.day_of_week):
            raise ValueError("give either `time`, which adds up person-years, or dates, over which people count once")
        if set(self.same_people or []) - set(self.sum_over):
            raise ValueError("the columns of `same_people` must also be in `sum_over`")
        marks = [
            mark.casefold() for marks in (self.suppressed_as, self.zero_as, self.missing_as) for mark in set(marks)
        ]
        if len(set(marks)) < len(marks):
            raise ValueError("a value is listed under more than one of `suppressed_as`, `zero_as` and `missing_as`")
        if bool(self.day_of_week) != bool(self.days) or (self.days and (self.date or self.sum_over)):
            raise ValueError("`day_of_week` and `days` go together, and without `date` or `sum_over`")
        if self.period and not self.date:
            raise ValueError("`period` needs `date`")
        keys = [*self.key_columns, *columns_in(self.outcome)]
        if len(set(keys)) < len(keys):
            raise ValueError("a column is named twice in `strata`, `sum_over`, `time`, `date` and `outcome`")
        if len(set(self.covariates)) < len(self.covariates):
            raise ValueError("a column is named twice in `covariates`")
        if set(self.covariates) & set(columns_in(self.cases)):
            raise ValueError("the cases cannot be among their own `covariates`")
        if self.least_denominator and table:
            raise ValueError("`least_denominator` does not work with a `population_table`")
        if self.age and self.age not in self.strata:
            raise ValueError(f"`age: {self.age}` must also be in `strata`")
        if self.suppressed and self.suppressed[0] >= self.suppressed[1]:
            raise ValueError("`suppressed` is the least count and then a greater one, such as [1, 9]")
        for other in (table, reference):
            if other and other.strata is not None and len(other.strata) != len(self.strata):
                raise ValueError(f"the `strata` of {other.path} must have a column for each of {self.strata}")
        outcomes = self.cases if isinstance(self.cases, dict) else [self.cases]
        for given in (self.population, self.expected, table and table.population, reference and reference.rate):
            if isinstance(given, dict) and not self.outcome and set(given) != set(outcomes):
                raise ValueError(f"a mapping by outcome has {listing(given)}, but the outcomes are {listing(outcomes)}")
        return self
