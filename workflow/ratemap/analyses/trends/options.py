"""Define the `trends` block of the config."""

from collections.abc import Iterable
from typing import Annotated, Literal

from pydantic import Field

from ratemap.analyses.declaration import COUNT_FAMILIES, Analysis
from ratemap.errors import listing
from ratemap.inference.model.priors import HYPERPARAMETERS, BoundedPrior, Priors, ScalePrior
from ratemap.inference.options import Sampling
from ratemap.options import MethodEntry, Positive, Text, method_list_annotations, refuse_repeats

_KNORR_HELD_TYPES = {"none": "", "independent": "I", "time": "II", "space": "III", "both": "IV"}
_METHOD_KEYS = {"raw": (), "anova": ("space", "time", "interaction"), "ar1": (), "linear": ("space",)}


class TrendPriors(Priors):
    """The priors of a model of space and time. Each `sigma` is by default `{half_normal: 1}`."""

    sigma_time: ScalePrior | None = None
    """The prior for the sd of `anova`'s period effects."""
    tau_time: ScalePrior | None = None
    """The prior for 1 / sigma_time², in place of `sigma_time`."""
    sigma_interaction: ScalePrior | None = None
    """The prior for the sd of `anova`'s interaction."""
    tau_interaction: ScalePrior | None = None
    """The prior for 1 / sigma_interaction², in place of `sigma_interaction`."""
    sigma_slope: ScalePrior | None = None
    """The prior for the sd of the areas' slopes, as changes from the first period to the last."""
    tau_slope: ScalePrior | None = None
    """The prior for 1 / sigma_slope², in place of `sigma_slope`."""
    rho_time: BoundedPrior | None = None
    """Only for `ar1`; by default `{uniform: [0, 1]}`."""


class TrendMethod(MethodEntry):
    """An entry of `trends.methods`. The name alone will do."""

    TITLES = {"raw": "Raw data", "anova": "Space-time model", "ar1": "Autoregressive model", "linear": "Linear trends"}

    method: Literal["raw", "anova", "ar1", "linear"]
    """The method's name."""
    space: Literal["iid", "car", "icar", "bym", "dean", "bym2", "leroux"] = "bym2"
    """For `anova` and `linear`: the [model](models.md) of the areas' effects."""
    time: Literal["rw1", "rw2", "iid"] = "rw1"
    """For `anova`: the periods' effects are a random walk of first or second order, or independent."""
    interaction: Literal["none", "independent", "time", "space", "both"] = "both"
    """For `anova`: what an area's departures from the overall trend are smooth in. These are Knorr-Held's types I to
    IV, after `none`."""
    engine: Literal["laplace", "nuts"] = "laplace"
    """`laplace` is a fast approximation; `nuts` samples the same model."""
    covariates: list[Text] | None = None
    """Which of `counts.covariates` to use; by default all."""
    priors: TrendPriors = Field(default_factory=TrendPriors)
    """Priors that differ from the defaults."""
    sampling: Sampling | None = None
    """Only for `nuts`."""

    def _check_keys(self) -> None:
        """Raise a ValueError if an option or prior does not suit the model or engine, or a covariate is repeated."""
        allowed = ("method", "label", *_METHOD_KEYS[self.method])
        allowed += () if self.method == "raw" else ("engine", "covariates", "priors", "sampling")
        if foreign := [key for key in self.model_dump(exclude_defaults=True) if key not in allowed]:
            raise ValueError(f"{self.method} takes no {listing(f'`{key}`' for key in foreign)}")
        given = [key for key in self.priors.model_dump(exclude_defaults=True) if key.startswith(("sig", "tau", "rho"))]
        known = self.hyperparameters
        if foreign := [name for name in given if name.replace("tau", "sigma") not in known]:
            raise ValueError(f"this model has no {listing(foreign)} to give a prior for; it has {listing(known)}")
        if self.sampling and self.engine != "nuts":
            raise ValueError("`sampling` needs `engine: nuts`")
        refuse_repeats(self.covariates or [])

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        """Return the names of the model's hyperparameters, each of which takes a prior."""
        if self.method == "ar1":
            return "sigma", "rho", "rho_time"
        if self.method == "linear":
            return *HYPERPARAMETERS[self.space], "sigma_slope"
        interaction = ["sigma_interaction"] if self.interaction != "none" else []
        if self.time == "rw2" and self.interaction in ("time", "both"):
            interaction.append("sigma_slope")
        return *HYPERPARAMETERS[self.space], "sigma_time", *interaction

    @property
    def title(self) -> str:
        """Return the method's heading in figures and in the report."""
        if self.method != "anova":
            return super().title
        return f"Type {self.numeral} space-time model" if self.numeral else "Space and time, no interaction"

    @property
    def numeral(self) -> str:
        """Return Knorr-Held's Roman numeral for the type of interaction, or an empty string without one."""
        return _KNORR_HELD_TYPES[self.interaction]

    def covariates_among(self, available: Iterable[str]) -> list[str]:
        """Return the covariates that the method uses: none for `raw`, else those it names or all that are available."""
        if self.method == "raw":
            return []
        return list(available if self.covariates is None else self.covariates)


class Trends(Analysis):
    """Estimates each area's rate in each period, and lists where it is rising or falling."""

    NEEDS = "counts"
    FAMILIES = COUNT_FAMILIES
    BY_CELL = True
    TABLES = ("estimates", "areas", "overall", "parameters", "fit", "comparison")
    OTHER_FILES = ("areas.gpkg", "figures")
    JOBS_WITH_NOTES = ("periods",)
    INIT_LINE = "{if_timed}trends: {{}}                      # where is it rising? Needs `time` or `date`"

    methods: Annotated[list[TrendMethod], *method_list_annotations(TrendMethod)] = Field(
        ["raw", "anova", {"method": "anova", "label": "anova_time", "interaction": "time"}], validate_default=True
    )
    """Any of `raw`, `anova`, `ar1` and `linear`. The default lets the data say if neighbours' trends are alike."""
    false_share: Annotated[float, Field(gt=0, le=0.5)] = 0.05
    """The target false discovery rate (FDR): the greatest mean proportion of each list that may be wrong."""
    exceed: Positive = 1.0
    """`p_exceed` is the probability that the relative risk is above this."""
    memory_gb: Positive | None = None
    """A fit that needs more is refused before it starts. By default, the memory of the machine that checks the run."""

    def period_covariates(self, listed: list[str]) -> list[str]:
        """Return the covariates that any method uses. Each may vary from period to period."""
        return [name for method in self.methods for name in method.covariates_among(listed)]
