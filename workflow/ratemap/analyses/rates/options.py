"""The `rates` block of the config."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from ratemap.analyses.declaration import ComparingAnalysis, Sources
from ratemap.io.sources import StandardName, StandardTable, parse_standard
from ratemap.options import Positive
from ratemap.smoothers.car.options import CarOptions
from ratemap.smoothers.registry import Methods


class Rates(ComparingAnalysis):
    """Estimates each area's relative risk and rate, its proportion, or its value."""

    NEEDS = "counts"
    TABLES = ("estimates", "parameters", "fit", "comparison", "autocorrelation", "funnel")
    OTHER_FILES = ("estimates.gpkg", "figures")
    INIT_LINE = "rates: {{methods: [{methods}]}}"

    methods: Methods = Field(["raw", "eb"], validate_default=True)
    """The methods to apply to every outcome; for `measurements`, by default `[raw, bym2]`."""
    exceed: Positive = 1.0
    """`p_exceed` is the probability that the relative risk is above this. For proportions and measurements, it is
    the ratio to the whole study's."""
    standard: Annotated[StandardName | StandardTable | None, BeforeValidator(parse_standard)] = None
    """Also give directly age-standardised rates, for this standard population."""

    @classmethod
    def with_defaults(cls, block: dict[str, Any], study: Mapping[str, Any]) -> dict[str, Any]:
        """Return the `rates` config block, with `methods` defaulting to raw and bym2 if the study has measurements."""
        return {"methods": ["raw", "bym2"]} | block if study.get("measurements") else block

    def _check_keys(self) -> None:
        """Raise a ValueError if the groups or benchmark are invalid, or `draws` or `checks` lack a Bayesian model."""
        super()._check_keys()
        if (self.draws or self.checks) and not self.models:
            raise ValueError("`draws` and `checks` need a Bayesian model among the `methods`, such as bym2")

    @property
    def models(self) -> list[CarOptions]:
        """The methods that are Bayesian models."""
        return [method for method in self.methods if isinstance(method, CarOptions)]

    @property
    def nonspatial(self) -> list[str]:
        """The keys of the Bayesian models that ignore the neighbours."""
        return [model.key for model in self.models if model.method == "iid"]

    @property
    def compares(self) -> bool:
        """Whether groups are compared, or areas with a benchmark."""
        return bool(self.groups or self.benchmark)

    def check_against(self, study: Sources) -> None:
        """Raise ValueError if the study's data do not allow the comparisons or the direct standardisation."""
        if self.compares and study.measurements:
            raise ValueError("`groups` and `benchmark` are for `counts`, since measurements have no people to weigh")
        if self.standard and study.family != "poisson":
            raise ValueError("`rates.standard` is for `counts` with a `population`, not for shares or measurements")
        if self.standard and study.counts and (study.counts.gives_expected or not study.counts.strata):
            raise ValueError("`rates.standard` needs `counts` with `population`, and an age group among its `strata`")
        super().check_against(study)

    def result_files(self, study: Sources) -> list[str]:
        """Return the names of the files that `rates` writes with these options."""
        optional = {"standardised.csv": self.standard, "benchmarks.csv": self.compares, "draws.csv": self.draws}
        return super().result_files(study) + [file for file, is_wanted in optional.items() if is_wanted]

    def notes(self, study: Sources) -> list[str]:
        """Return the names of the jobs that write notes on the inputs."""
        return super().notes(study) + (["standardised"] if self.standard else [])
