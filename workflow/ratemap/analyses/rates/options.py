"""The `rates` block of the config."""

from collections.abc import Mapping
from typing import Annotated, Any, get_args

from pydantic import BeforeValidator, Field

from ratemap.analyses.declaration import Analysis, Sources
from ratemap.errors import suggestion
from ratemap.io.sources import StandardName, StandardTable
from ratemap.options import Positive
from ratemap.smoothers.interface import Method
from ratemap.smoothers.registry import Methods


def parse_standard(given: Any) -> Any:
    if isinstance(given, str) and given not in get_args(StandardName):
        raise ValueError(f"unknown standard '{given}'. {suggestion(given, get_args(StandardName))}")
    return given if given is None or isinstance(given, str) else StandardTable.model_validate(given)


class Rates(Analysis):
    """Estimates each area's relative risk and rate, its share, or its value."""

    NEEDS = "counts"
    TABLES = ("estimates", "parameters", "fit", "comparison", "autocorrelation", "funnel")
    OTHER_FILES = ("estimates.gpkg", "figures")
    STARTER = "rates: {{methods: [{methods}]}}"

    methods: Methods = Field(["raw", "eb"], validate_default=True)
    """The methods to apply to every outcome; for `measurements`, by default `[raw, bym2]`."""
    exceed: Positive = 1.0
    """`p_exceed` is the probability that the relative risk is above this. For shares and measurements, it is
    the ratio to the whole study's."""
    standard: Annotated[StandardName | StandardTable | None, BeforeValidator(parse_standard)] = None
    """Also give directly age-standardised rates, for this standard population."""

    @classmethod
    def with_defaults(cls, block: dict[str, Any], study: Mapping[str, Any]) -> dict[str, Any]:
        return {"methods": ["raw", "bym2"]} | block if study.get("measurements") else block

    def check_against(self, study: Sources) -> None:
        if self.standard and study.family != "poisson":
            raise ValueError("`rates.standard` is for `counts` with a `population`, not for shares or measurements")
        if self.standard and study.counts and (study.counts.gives_expected or not study.counts.strata):
            raise ValueError("`rates.standard` needs `counts` with `population`, and an age group among its `strata`")
        super().check_against(study)

    def result_files(self, study: Sources) -> list[str]:
        return super().result_files(study) + (["standardised.csv"] if self.standard else [])

    def notes(self, study: Sources) -> list[str]:
        return ["standardised"] if self.standard else []

    @property
    def count_methods(self) -> list[Method]:
        return self.methods
