"""The `counts` block of the config."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ratemap.errors import listing
from ratemap.ingest.table.columns import Timing, columns_in, outcome_entries
from ratemap.io.sources import Id, TableSource
from ratemap.options import Positive, Text, refuse_repeats


def _check_by_outcome(given: Any) -> Any:
    """Return a column name, list or mapping by outcome unchanged, or raise a ValueError if it is malformed."""
    entries = outcome_entries(given)
    if not entries or any(entry in ([], "") or isinstance(entry, dict) for entry in entries):
        raise ValueError(
            "give a column's name, a list of columns, or a mapping such as {lung: column_a, larynx: column_b}"
        )
    if any(isinstance(entry, list) and len(set(map(str, entry))) < len(entry) for entry in entries):
        raise ValueError("a column is listed twice")
    return given


def _check_period(given: str) -> str:
    """Return a period's length, such as "week" or "5 years", unchanged, or raise a ValueError if it is not one."""
    if not re.fullmatch(r"([1-9]\d? )?(day|week|month|quarter|year)s?", given):
        raise ValueError("give `day`, `week`, `month`, `quarter` or `year`, or a number of them such as `5 years`")
    return given


ByOutcome = Annotated[Text | list[Text] | dict[Text, Text | list[Text]], BeforeValidator(_check_by_outcome)]
Count = Annotated[int, Field(ge=0, le=1000)]


def _require_equal_lists(columns_as: str | None, first: ByOutcome | None, *others: ByOutcome | None) -> None:
    """Require that all lists of columns are as long as those of `first`. Another may name one column for them all."""
    lengths = {len(entry) if isinstance(entry, list) else 0 for entry in outcome_entries(first)}
    other_lengths = {len(entry) for names in others for entry in outcome_entries(names) if isinstance(entry, list)}
    if len(lengths | other_lengths) > 1:
        raise ValueError("lists of columns must be equally long, with one column of cases for each")
    if columns_as and lengths == {0}:
        raise ValueError("`columns_as` needs a list of columns")


class PopulationTable(TableSource):
    """Populations for the rows that the counts lack, or for all. It also takes [the keys of any file](#any-file)."""

    id: Id
    """The column of area ids, or the columns that together make one."""
    population: ByOutcome | None = None
    """The column of populations; a list of them, as for `cases`; or either for each outcome."""
    expected: ByOutcome | None = None
    """Expected cases, in place of `population`."""
    columns_as: Text | None = None
    """A name for what a list of columns stands for, as in `counts`."""
    strata: list[Text] | None = None
    """This table's columns for `counts.strata`, in that order, if their names differ."""
    sum_over: list[Text] = []
    """Columns whose rows are added up. One that the counts also have is first matched to theirs."""
    time: Text | None = None
    """The column of periods, which are matched to those of the counts. So is a column of years in `sum_over`."""
    years: Positive | None = None
    """Multiplies the populations, to make person-years. By default 1, or the length of the periods in `counts.time` if
    this table has none."""

    def _check_keys(self) -> None:
        """Raise a ValueError unless exactly one of `population` and `expected` is given, in lists of equal length."""
        if bool(self.population) == bool(self.expected):
            raise ValueError("give either `population` or `expected`")
        _require_equal_lists(self.columns_as, self.population or self.expected)


class ReferenceRates(TableSource):
    """Outside rates for the expected counts. It also takes [the keys of any file](#any-file)."""

    rate: Text | dict[Text, Text]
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
    id: Id | None = None
    """The column of area ids, or the columns that together make one, such as `[state, county]`. By default the same as
    in `areas`."""
    cases: ByOutcome | None = None
    """The column of cases; a list of columns that are added up, such as one for each year; or a mapping from each
    outcome's name to either."""
    line_list: bool = False
    """Each row is one case or, with `cases`, a group of them. Rows may repeat, and an area without one has none."""
    cumulative: bool = False
    """The cases are running totals over the `date` or `time`."""
    columns_as: Text | None = None
    """A name for what a list of columns stands for, such as `age`, to use as `id` or in `strata` or `date`. Its
    values are the columns' names. Without it, columns that name years are periods, and others are added up."""
    outcome: Text | None = None
    """A column that names each row's outcome."""
    population: ByOutcome | None = None
    """The column of populations or person-years; a list of them, as for `cases`; or either for each outcome."""
    expected: ByOutcome | None = None
    """The column of expected cases, in place of `population`, or one for each outcome."""
    trials: ByOutcome | None = None
    """For a proportion, in place of `population`: the column of its denominator, which counts those who could each be
    a case; or one for each outcome. The counts are then binomial."""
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
    """Which of `sum_over` split the cases but not the population, as causes of death do, so that it counts once. By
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
    yearly: bool = False
    """With dates: give every rate per person-year. Otherwise only surfaces, trends and adjusted rates are, and the
    others are for the whole time that the dates cover."""
    per: Positive = 100_000.0
    """Rates are for this many people; with `trials`, 100 by default."""

    @model_validator(mode="before")
    @classmethod
    def _trials_are_the_population(cls, given: Any) -> Any:
        """Return the raw options with `trials` copied to `population`, or raise a ValueError if a key conflicts."""
        if not isinstance(given, dict) or not given.get("trials"):
            return given
        excluded = ["expected", "population_table", "reference", "date", "day_of_week", "cumulative", "line_list"]
        if given.get("population") not in (None, given["trials"]):
            raise ValueError("give either `population` or `trials`")
        if named := [f"`{key}`" for key in [*excluded, "least_denominator"] if given.get(key)]:
            raise ValueError(
                f"`trials` does not go with {listing(named)}. Give each row its own trials, and periods as `time`"
            )
        return {"per": 100} | given | {"population": given["trials"]}

    @property
    def has_denominators(self) -> bool:
        """Whether populations, trials or expected counts are given, in this table or in a second one."""
        return bool(self.population or self.population_table or self.expected)

    @property
    def gives_expected(self) -> bool:
        """Whether the denominators are expected counts."""
        return bool(self.expected or (self.population_table and self.population_table.expected))

    @property
    def has_population(self) -> bool:
        """Whether the denominators are populations or trials."""
        return self.has_denominators and not self.gives_expected

    @property
    def absent_as(self) -> str | None:
        """What the config says that an absent row means. For a line list it means zero by default."""
        return self.absent or ("zero" if self.line_list else None)

    @property
    def timing(self) -> Timing:
        """The keys that say which time each row covers."""
        keep_empty = self.absent_as in ("zero", "suppressed") or self.cumulative
        return Timing(self.time, self.date, self.date_format, self.period, self.day_of_week, self.days, keep_empty)

    @property
    def population_keys(self) -> list[str]:
        """The columns that the population table sums over, including that of its periods."""
        table = self.population_table
        return [*table.sum_over, *columns_in(table.time)] if table else []

    @property
    def key_columns(self) -> list[str]:
        """The columns that tell apart the rows of one area and outcome."""
        return [*self.strata, *self.sum_over, *columns_in(self.timing.column)]

    @property
    def number_columns(self) -> list[str]:
        """The columns of cases and of their denominators."""
        return [*columns_in(self.cases), *columns_in(self.population or self.expected)]

    def _check_keys(self) -> None:
        """Raise a ValueError if the options for a table of counts conflict, or one lacks another that it needs."""
        table = self.population_table
        reference = self.reference
        population = self.population or (table and table.population)
        if not (self.line_list or self.cases):
            raise ValueError("give either `cases`, or `line_list: true` if each row is one case")
        if self.line_list and (
            not self.path or self.population or self.expected or self.cumulative or self.days or self.columns_as
        ):
            raise ValueError("a `line_list` needs its `path`, and takes its people from a `population_table`")
        _require_equal_lists(self.columns_as, self.cases, self.population, self.expected)
        if population and self.gives_expected:
            raise ValueError("give either `population` (or `population_table`) or `expected`")
        if reference and not population:
            raise ValueError(
                "`reference` makes expected counts from `population`; give that in place of any `expected`"
            )
        if self.outcome and isinstance(self.cases, dict):
            raise ValueError("with `outcome`, `cases` is one column")
        if self.path is None and (set(self.key_columns) - {self.columns_as} or self.outcome or self.recode):
            raise ValueError(
                "`strata`, `sum_over`, `time`, `date`, `outcome` and `recode` need a table of their own: give `path`"
            )
        if self.path is None and self.where:
            raise ValueError("without `path` the rows are those of `areas`: put `where` there")
        if self.time and (self.date or self.day_of_week):
            raise ValueError("give either `time`, which adds up person-years, or dates, over which people count once")
        if self.yearly and (self.trials or not (self.date or self.day_of_week)):
            raise ValueError("`yearly` is for a `population` with `date` or `day_of_week`")
        if set(self.same_people or []) - set(self.sum_over):
            raise ValueError("the columns of `same_people` must also be in `sum_over`")
        lists = (self.suppressed_as, self.zero_as, self.missing_as)
        marks = [mark.casefold() for listed in lists for mark in set(listed)]
        refuse_repeats(marks, "a value is listed under more than one of `suppressed_as`, `zero_as` and `missing_as`")
        if bool(self.day_of_week) != bool(self.days) or (self.days and (self.date or self.sum_over)):
            raise ValueError("`day_of_week` and `days` go together, and without `date` or `sum_over`")
        if self.columns_as and self.columns_as not in [*self.key_columns, self.outcome, self.id]:
            raise ValueError(
                f"`columns_as: {self.columns_as}` must also be the `id`, or in `strata`, `time` or the like"
            )
        if self.cumulative and not (self.date or self.time or self.sum_over or len(columns_in(self.cases)) > 1):
            raise ValueError("`cumulative` needs the column of time, as `date` or `time`")
        if self.period and not self.date:
            raise ValueError("`period` needs `date`")
        keys = [*self.key_columns, *columns_in(self.outcome)]
        refuse_repeats(keys, "a column is named twice in `strata`, `sum_over`, `time`, `date` and `outcome`")
        refuse_repeats(self.covariates)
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
        outcomes = self.cases if isinstance(self.cases, dict) else columns_in(self.cases)
        table_columns = table and (table.population or table.expected)
        for given in (self.population, self.expected, table_columns, reference and reference.rate):
            if isinstance(given, dict) and not self.outcome and set(given) != set(outcomes):
                raise ValueError(f"a mapping by outcome has {listing(given)}, but the outcomes are {listing(outcomes)}")
