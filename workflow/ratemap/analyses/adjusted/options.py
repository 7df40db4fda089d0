"""Define the `adjusted` block of the config."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from ratemap.analyses.declaration import COUNT_FAMILIES, ComparingAnalysis, Sources
from ratemap.errors import listing
from ratemap.inference.model.priors import ScalePrior
from ratemap.inference.options import Sampling
from ratemap.io.ages import parse_age
from ratemap.io.sources import StandardName, StandardTable, parse_standard
from ratemap.options import Options, Positive, Text

ALL = "all"


class AdjustedPriors(Options):
    """The priors of the standard deviations. Each is by default `{half_normal: 1}`."""

    sigma: ScalePrior | None = None
    """The prior for the sd of the areas' effects."""
    sigma_age: ScalePrior | None = None
    """The prior for the sd of the areas' departures from the study's pattern of age."""
    sigma_trend: ScalePrior | None = None
    """The prior for the sd of the areas' departures from the study's trend."""
    sigma_age_trend: ScalePrior | None = None
    """The prior for the sd of the ages' departures from the study's trend."""


class Adjusted(ComparingAnalysis):
    """Estimates every area's age-standardised rate or proportion, from a model of its values at each age."""

    NEEDS = "counts"
    FAMILIES = COUNT_FAMILIES
    BY_CELL = True
    TABLES = ("estimates", "by_age", "overall", "parameters", "fit")
    OTHER_FILES = ("estimates.gpkg", "figures")
    JOBS_WITH_NOTES = ("estimates",)
    INIT_LINE = "# adjusted: {{standard: us2000}}    # age-adjusted rates. Needs ages among the `strata`"

    standard: Annotated[StandardName | StandardTable, BeforeValidator(parse_standard)]
    """The standard population."""
    ages: Annotated[list[Text], Field(min_length=1)] = [ALL]
    """Ranges of age to give a rate for, such as `35-64` or `65+`. `all` is every age in the counts."""
    apart: list[Text] = []
    """Columns among `counts.strata`, such as sex, whose values each get rates of their own. Others are pooled."""
    periods: Literal["apart", "pooled"] = "apart"
    """Whether each period of `counts.time` or `counts.date` gets rates of its own."""
    engine: Literal["laplace", "nuts"] = "laplace"
    """`laplace` is a fast approximation; `nuts` samples the same model."""
    priors: AdjustedPriors = Field(default_factory=AdjustedPriors)
    """Priors that differ from the defaults."""
    sampling: Sampling | None = None
    """Only for `nuts`."""
    memory_gb: Positive | None = None
    """A fit that needs more is refused before it starts. By default, the memory of the machine that checks the run."""

    @classmethod
    def with_defaults(cls, block: dict[str, Any], study: Mapping[str, Any]) -> dict[str, Any]:
        """Return the `adjusted` config block, with `groups` defaulting to those of the `rates` analysis."""
        return {"groups": study["rates"].groups} | block if study.get("rates") else block

    @field_validator("ages")
    @classmethod
    def _are_ranges(cls, ages: list[str]) -> list[str]:
        """Return the age ranges without repeats, or raise a ValueError if a label is neither `all` nor a range."""
        if unread := [label for label in ages if label != ALL and not parse_age(label)]:
            raise ValueError(f"'{unread[0]}' is not a range of ages. Write `all`, or such as 35-64, <75 or 65+")
        return list(dict.fromkeys(ages))

    def _check_keys(self) -> None:
        """Raise a ValueError if the groups, the benchmark or the sampling options are inconsistent.

        `sampling` needs `engine: nuts`, and a rate as the benchmark allows only one range of ages.
        """
        super()._check_keys()
        if self.sampling and self.engine != "nuts":
            raise ValueError("`sampling` needs `engine: nuts`")
        if isinstance(self.benchmark, float) and len(self.ages) > 1:
            raise ValueError("a rate as `benchmark` is for one range of ages. List only that one in `ages`")

    def check_against(self, study: Sources) -> None:
        """Raise a ValueError if the counts lack a population, strata, or a stratum that is to be kept apart."""
        study.require_denominators()
        if study.counts and (study.counts.gives_expected or not study.counts.strata):
            raise ValueError(
                "`adjusted` needs `counts` with `population` or `trials`, and an age group among its `strata`"
            )
        if study.counts and (unknown := [name for name in self.apart if name not in study.counts.strata]):
            raise ValueError(f"`adjusted.apart` has {listing(unknown)}, which `counts.strata` must list")
