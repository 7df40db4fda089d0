"""Define the `audit` block of the config."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator, model_validator

from ratemap.analyses.declaration import Analysis, Sources
from ratemap.errors import listing
from ratemap.families import FAMILIES
from ratemap.families.registry import choose_family
from ratemap.limits import MAX_REPLICATES
from ratemap.options import Positive, Text, refuse_repeats
from ratemap.smoothers.interface import Method
from ratemap.smoothers.registry import Methods, require_family
from ratemap.smoothers.scenarios import ScenarioName

# An audit of sample sizes follows the paper, unless the config says otherwise.
_GAUSSIAN_METHODS = ["raw", "bayes", "headbang"]
_GAUSSIAN_DEFAULTS = {"methods": _GAUSSIAN_METHODS, "tau": 1.0, "sigma": 0.7, "range_km": 50.0}
# A risk of exp(5 tau) must still give a count that can be drawn.
_MAX_LOG_RISK_SD = 3


def _family_name(audit: dict[str, Any]) -> Any:
    """Return the audit's data family: its `data` key, or else `gaussian` if it has `size` and `poisson` if not."""
    return audit.get("data") or ("gaussian" if audit.get("size") else "poisson")


class Audit(Analysis):
    """Simulates maps on which no area is special, to see which areas each method highlights."""

    NEEDS = "areas"
    TABLES = ("areas", "summary")
    OTHER_FILES = ("areas.gpkg", "figures")
    INIT_LINE = "# audit: {{replicates: 1000}}       # which areas do these methods favour by themselves?"

    data: Literal["poisson", "binomial", "gaussian"] | None = None
    """`poisson` or `binomial`: counts around the expected ones. `gaussian`: the truth plus noise of variance `sigma`² /
    `size`, or with the errors of the `measurements`. By default `gaussian` if `size` is given, or else the study's."""
    size: Text | None = None
    """The column of `areas` with each one's sample size. For `poisson`, expected counts to use in place of `counts`."""
    methods: Methods = Field(["raw", "eb"], validate_default=True)
    """All see the same replicates. By default those of `rates` that do not sample, if there are any; for `gaussian`,
    `[raw, bayes, headbang]`."""
    outcomes: Annotated[list[Text], Field(min_length=1)] | None = None
    """The outcomes to audit; by default all."""
    truths: Annotated[list[ScenarioName], Field(min_length=1)] = ["independent", "correlated"]
    """The kinds of true map to draw. The first one's calibration is applied to the observed counts."""
    replicates: Annotated[int, Field(ge=2, le=MAX_REPLICATES)] = 1000
    """How many maps to score for each of the `truths`. As many again fit the calibration."""
    top: Annotated[float, Field(gt=0, lt=1)] = 0.1
    """The proportion of areas that a map highlights, rounded down to whole areas."""
    tau: Positive | None = None
    """The sd of the true values; for counts, that of the log risks or log odds. By default estimated from the data;
    1 for `gaussian` with `size`."""
    sigma: Positive | None = None
    """Only for `gaussian`: the sd of one observation; by default 0.7."""
    range_km: Positive | None = None
    """The correlated truth has correlation exp(-(distance / `range_km`)²). By default from `counts`, or 50."""
    block_size: Annotated[int, Field(ge=1)] = 1000
    """The number of replicates in one job. It changes how work is divided, never the results."""

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_the_data(cls, given: Any) -> Any:
        """Return the raw config block with its `data` family, and with simulation defaults if it has `size`."""
        if not isinstance(given, dict):
            return given
        defaults = {"range_km": _GAUSSIAN_DEFAULTS["range_km"]} if given.get("size") else {}
        defaults = _GAUSSIAN_DEFAULTS if _family_name(given) == "gaussian" and given.get("size") else defaults
        unset = {key: value for key, value in defaults.items() if given.get(key) is None}
        return given | {"data": _family_name(given)} | unset

    @field_validator("truths")
    @classmethod
    def _each_once(cls, scenarios: list[ScenarioName]) -> list[ScenarioName]:
        """Return the list of simulation scenarios, or raise a ValueError if one is listed twice."""
        refuse_repeats(scenarios, "a truth is listed twice")
        return scenarios

    def _check_keys(self) -> None:
        """Raise a ValueError if the methods, `size`, `sigma`, `tau` or `outcomes` do not suit the audit's data."""
        require_family(self.methods, str(self.data))
        if self.size and self.data == "binomial":
            raise ValueError("`data: binomial` takes its trials from `counts`, and no `size`")
        if self.sigma and self.data == "gaussian" and not self.size:
            raise ValueError("`sigma` goes with `size`; `measurements` have their own errors")
        if self.size and self.outcomes:
            raise ValueError("`outcomes` are those of `counts`, which an audit with `size` does not use")
        if FAMILIES[str(self.data)] == "counts":
            if self.sigma:
                raise ValueError("`sigma` is only for `data: gaussian`")
            if self.size and not self.tau:
                raise ValueError("with `size` there are no counts to estimate `tau` from. Give it, such as 0.3")
            if (self.tau or 0) > _MAX_LOG_RISK_SD:
                raise ValueError(f"`tau` is the sd of the log risks, and at most {_MAX_LOG_RISK_SD}")

    @classmethod
    def with_defaults(cls, block: dict[str, Any], study: Mapping[str, Any]) -> dict[str, Any]:
        """Return the `audit` config block with a default data family and default methods.

        The family is the study's, unless the block has `size`. The methods are those of `rates` that do not sample,
        if they suit the family. Failing that, Gaussian data have default methods of their own.
        """
        if not block.get("size"):
            measured_as = study["measurements"].family if study.get("measurements") else None
            block = {"data": choose_family(measured_as, bool(study.get("counts") and study["counts"].trials))} | block
        same_family = _family_name(block) == "poisson" or not block.get("size")
        mapped = study["rates"].methods if study.get("rates") and same_family else []
        methods = [method for method in mapped if not method.samples]
        methods = methods or (_GAUSSIAN_METHODS if _family_name(block) == "gaussian" else [])
        return {"methods": methods} | block if methods else block

    def check_against(self, study: Sources) -> None:
        """Raise a ValueError if the study lacks the data or covariates that this audit needs."""
        if self.uses_counts and self.data == "gaussian" and not study.measurements:
            raise ValueError("`data: gaussian` needs `size`, the column of sample sizes")
        if self.uses_counts and not study.by_area:
            raise ValueError("`audit` needs `counts`, or the column of sample sizes as `size`")
        if self.uses_counts and self.data != study.family:
            raise ValueError(f"`audit` has `data: {self.data}`, but the study's are {study.family}. Leave `data` out")
        for method in self.methods:
            if self.size and (used := listing(method.covariates_among([]))):
                raise ValueError(f"method {method.key} uses {used}, but an audit with `size` has no covariates")
        if self.uses_counts:
            super().check_against(study)

    def result_files(self, study: Sources) -> list[str]:
        """Return the names of the result files. Only an audit of observed data writes hotspots.csv."""
        return super().result_files(study) + (["hotspots.csv"] if self.uses_counts else [])

    def notes(self, study: Sources) -> list[str]:
        """Return the names of the audit's jobs that write notes on the inputs: `sizes`, if `size` is set."""
        return ["sizes"] if self.size else []

    @property
    def count_methods(self) -> list[Method]:
        """Return the smoothers that are applied to the observed data."""
        return self.methods if self.uses_counts else []

    @property
    def uses_counts(self) -> bool:
        """Whether the simulation follows the study's counts or measurements, and not a column of sample sizes."""
        return self.size is None

    @property
    def blocks(self) -> list[range]:
        """Return each job's replicate numbers, which count from 1."""
        numbers = range(1, self.replicates + 1)
        return [numbers[start : start + self.block_size] for start in range(0, len(numbers), self.block_size)]
