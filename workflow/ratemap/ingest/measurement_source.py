"""The `measurements` block of the config."""

from typing import Annotated, Literal

from pydantic import Field

from ratemap.errors import listing
from ratemap.ingest.options import CountsSource
from ratemap.io.sources import Id, TableSource
from ratemap.options import Positive, Text

Columns = Text | Annotated[dict[Text, Text], Field(min_length=1)]


class MeasurementsSource(TableSource):
    """A value for each area, with its error. It also takes [the keys of any file](#any-file)."""

    path: Text | None = None  # type: ignore[assignment]
    """The table. Without it, the columns are those of `areas`."""
    id: Id | None = None
    """The column of area ids, or the columns that together make one. By default the same as in `areas`."""
    value: Columns
    """The column of values, or a mapping from each outcome's name to its column."""
    se: Columns | None = None
    """The column of standard errors, in the values' own units; or one for each outcome."""
    lower: Columns | None = None
    """In place of `se`, with `upper`: the column of lower confidence limits."""
    upper: Columns | None = None
    """The column of upper confidence limits."""
    margin: Columns | None = None
    """In place of `se`: the column of margins of error, which are half the interval's width."""
    confidence: Annotated[float, Field(ge=0.5, lt=1)] = 0.95
    """The level of those limits or margins. The American Community Survey's is 0.9."""
    size: Columns | None = None
    """In place of `se`: the column of sample sizes."""
    sd: Positive | Columns | None = None
    """With `size`: the sd of one observation, or on the `log` scale of its log; or the column of the samples' sds, in
    the values' units. By default it is estimated."""
    scale: Literal["plain", "log", "logit"] = "plain"
    """The scale on which errors are normal and values are smoothed: `log` for rates and concentrations, `logit` for
    proportions."""
    family: Text = "gaussian"
    """The family of the values' errors. ratemap comes with `gaussian`."""
    per: Positive | None = None
    """For `logit`: the value that stands for a proportion of 1. By default 1, or 100 if any value is above 1."""
    average: float | None = None
    """What areas are compared with, such as the published value for the whole. By default their weighted mean."""
    unit: Text | None = None
    """For figures and the report, such as `pCi/L`."""
    covariates: list[Text] = []
    """Numeric columns of this table or of `areas`, for the Bayesian models."""
    recode: dict[Text, Text] = {}
    """Ids to replace, as in `{'46113': '46102'}`."""
    drop_unmatched: bool = False
    """Leave out rows that match no area, such as the whole state's, instead of stopping."""

    def _check_keys(self) -> None:
        """Raise a ValueError unless the errors are given in exactly one way, and the other keys agree with it."""
        if bool(self.lower) != bool(self.upper) or sum(map(bool, (self.se, self.margin, self.size, self.lower))) != 1:
            raise ValueError("give one of: `se`; `margin`; `size`; or `lower` and `upper`")
        if self.sd and (not self.size or self.scale == "logit"):
            raise ValueError("`sd` goes with `size`, on the `plain` or `log` scale")
        if self.per and self.scale != "logit":
            raise ValueError("`per` is only for `scale: logit`. To name the units, give `unit`")
        if self.average is not None and (len(self.outcomes) > 1 or (self.scale != "plain" and self.average <= 0)):
            raise ValueError("`average` is for one outcome, and above 0 unless the scale is `plain`")
        if self.path is None and (self.where or self.recode):
            raise ValueError("without `path` the rows are those of `areas`: put `where` there, and use no `recode`")
        for given in (self.se, self.margin, self.size, self.sd, self.lower, self.upper):
            if isinstance(given, dict) and set(given) != set(self.outcomes):
                raise ValueError(f"a mapping has {listing(given)}, but the outcomes are {listing(self.outcomes)}")
        if len(self.outcomes) > 1 and any(
            isinstance(given, str) for given in (self.se, self.margin, self.sd, self.lower, self.upper)
        ):
            raise ValueError("with several outcomes, map each one to its own columns of errors")
        if set(self.covariates) & set(self.outcomes.values()) or len(set(self.covariates)) < len(self.covariates):
            raise ValueError("`covariates` must each be listed once, and not be the values themselves")

    @property
    def outcomes(self) -> dict[str, str]:
        """The column of values of each outcome."""
        return self.value if isinstance(self.value, dict) else {self.value: self.value}

    def columns(self, outcome: str) -> dict[str, str]:
        """Return the columns of an outcome's value and error, by their keys in the config."""
        given = {key: getattr(self, key) for key in ("value", "se", "margin", "size", "lower", "upper")}
        given["sd"] = None if isinstance(self.sd, float) else self.sd
        return {key: names[outcome] if isinstance(names, dict) else names for key, names in given.items() if names}

    def for_covariates(self) -> CountsSource:
        """Return these options recast as those of a table of counts, so that the same code can read the covariates."""
        shared = {key: getattr(self, key) for key in [*TableSource.model_fields, "id", "covariates", "recode"]}
        return CountsSource(**shared, cases=next(iter(self.outcomes.values())))
