"""The one definition of the config. Defaults, validation, the JSON schema and the reference come from it."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, ValidationError, ValidationInfo, field_validator, model_validator

from ratemap.audit.options import Audit, data_of
from ratemap.errors import listing
from ratemap.interpolate.options import Interpolate
from ratemap.io.counts.options import CountsSource
from ratemap.io.individual_sources import PointsSource, SubjectsSource
from ratemap.io.sources import AreasSource
from ratemap.joint.options import Joint
from ratemap.options import Name, Options, Text, require_distinct
from ratemap.rates.options import Rates
from ratemap.smoothers.interface import Method
from ratemap.surface.options import Surface
from ratemap.survival.options import Survival
from ratemap.variogram.options import Variogram

ANALYSES = ("rates", "audit", "joint", "surface", "variogram", "survival", "interpolate")
_NEEDS = {"rates": "counts", "joint": "counts", "interpolate": "counts", "variogram": "points", "survival": "subjects"}


class Publish(Options):
    """Writes `publish/`: tables, figures and a report that give no small count away."""

    suppress_below: Annotated[int, Field(ge=1, le=1000)] = 10
    """Counts from 1 to one less than this are hidden."""
    outside_expected: bool = False
    """The `expected` counts or `reference` rates were not made from these cases, though their totals are close."""


class Study(Options):
    """Some data, and the analyses whose keys are present."""

    title: str | None = None
    """The heading of the study's figures; by default the study's name."""
    areas: AreasSource | None = None
    """The map. Only a study of `points` can do without it."""
    counts: CountsSource | None = None
    """Cases, and people or expected cases, by area."""
    points: PointsSource | None = None
    """Places with a status or a value."""
    subjects: SubjectsSource | None = None
    """People with a time to an event."""
    rates: Rates | None = None
    """Maps of risks and rates."""
    audit: Audit | None = None
    """The artefact audit."""
    joint: Joint | None = None
    """Several outcomes at once."""
    surface: Surface | None = None
    """Contour maps."""
    variogram: Variogram | None = None
    """The range of influence."""
    survival: Survival | None = None
    """Survival with a frailty for each area."""
    interpolate: Interpolate | None = None
    """Counts in other zones."""
    publish: Publish | None = None
    """A copy of the results for sharing."""

    @field_validator(*ANALYSES, "publish", mode="before")
    @classmethod
    def _present_means_wanted(cls, given: Any) -> Any:
        return {} if given is None else given

    @model_validator(mode="before")
    @classmethod
    def _audit_what_is_mapped(cls, given: Any) -> Any:
        if not (isinstance(given, dict) and "audit" in given and isinstance(audit := given["audit"] or {}, dict)):
            return given
        if "methods" in audit or data_of(audit) != "poisson" or "rates" not in given:
            return given
        try:
            mapped = Rates.model_validate(given["rates"] or {}).methods
        except ValidationError:
            return given
        methods = [method for method in mapped if not method.samples]
        return given | {"audit": audit | {"methods": methods}} if methods else given

    @model_validator(mode="before")
    @classmethod
    def _both_orders_of_two_outcomes(cls, given: Any) -> Any:
        if not (isinstance(given, dict) and "joint" in given and isinstance(joint := given["joint"] or {}, dict)):
            return given
        cases = given["counts"].get("cases") if isinstance(given.get("counts"), dict) else None
        if "methods" in joint or not isinstance(cases, dict) or len(cases) != 2:
            return given
        orders = {"gmcar": list(cases), "gmcar_reversed": list(cases)[::-1]}
        both = [{"method": "gmcar", "label": label, "order": order} for label, order in orders.items()]
        return given | {"joint": joint | {"methods": [*both, *Joint.model_fields["methods"].default]}}

    @model_validator(mode="after")
    def _has_its_data(self) -> Self:
        if not self.areas and (self.counts or self.subjects or self.audit or self.surface or not self.points):
            raise ValueError("the key `areas` is required")
        for analysis, data in _NEEDS.items():
            if getattr(self, analysis) and not getattr(self, data):
                raise ValueError(f"`{analysis}` needs `{data}`")
        if self.audit and self.audit.uses_counts and not self.counts:
            raise ValueError("`audit` needs `counts`, or the column of sample sizes as `size`")
        surface = self.surface
        if surface and not self.counts and (surface.bandwidth_km == "auto" or surface.weights == "indicator"):
            raise ValueError("`surface` needs `counts`. To draw only its weights, give `bandwidth_km` as a number")
        return self

    @model_validator(mode="after")
    def _has_its_denominators(self) -> Self:
        if not (counts := self.counts):
            return self
        if self.rates and self.rates.standard and (counts.gives_expected or not counts.strata):
            raise ValueError("`rates.standard` needs `counts` with `population`, and an age group among its `strata`")
        if (self.count_methods or self.surface or self.joint) and not counts.has_denominators:
            raise ValueError("`counts` needs either `population` (or `population_table`) or `expected`")
        if (moving := self.interpolate) and (counts.gives_expected or not counts.has_denominators):
            by_people = not moving.fine and any(one.exposure == "population" for one in moving.methods)
            if by_people or moving.population_from == "counts":
                raise ValueError("`interpolate` is told to use the population of `counts`, which has none")
        return self

    @model_validator(mode="after")
    def _has_its_covariates(self) -> Self:
        for method in self.audit.methods if self.audit and self.audit.size else []:
            if named := method.covariates_among([]):
                raise ValueError(
                    f"method {method.key} uses {listing(named)}, but an audit with `size` has no covariates"
                )
        joint, survival = self.joint.methods if self.joint else [], self.survival.methods if self.survival else []
        used = [("counts", one.key, one.covariates_among([])) for one in self.count_methods]
        used += [("counts", one.key, one.covariates_among([])) for one in joint]
        used += [("subjects", one.key, [*(one.covariates or []), *one.cure_covariates]) for one in survival]
        for data, key, names in used:
            if unknown := [name for name in names if name not in getattr(self, data).covariates]:
                raise ValueError(f"method {key} uses {listing(unknown)}, which `{data}.covariates` must list")
        return self

    @property
    def covariate_sets(self) -> list[tuple[str, list[str]]]:
        """The covariates of the counts that are fitted together, each set with its outcome or "" for all."""
        listed = self.counts.covariates if self.counts else []
        sets = [("", method.covariates_among(listed)) for method in self.count_methods]
        for method in self.joint.methods if self.joint else []:
            outcomes = method.order or (list(method.covariates) if isinstance(method.covariates, dict) else [""])
            sets += [(outcome, method.covariates_of(outcome, listed)) for outcome in outcomes]
        return sets

    @property
    def count_methods(self) -> list[Method]:
        """The methods that are applied to the counts."""
        audited = self.audit.methods if self.audit and self.audit.uses_counts else []
        return [*(self.rates.methods if self.rates else []), *audited]


def _under(folder: str, block: Any) -> Any:
    """The options with the folder before each `path`, at any depth."""
    if isinstance(block, list):
        return [_under(folder, item) if isinstance(item, Options) else item for item in block]
    changed = {key: _under(folder, value) for key, value in block if isinstance(value, Options | list)}
    if path := getattr(block, "path", None):
        changed["path"] = str(Path(folder).expanduser() / path)
    return block.model_copy(update=changed)


class Config(Options):
    """The top of the file."""

    seed: Annotated[int, Field(ge=0)] = 1
    """Every random stream derives from this, the study's name, the analysis and the replicate's number."""
    data: Text | None = None
    """A folder to put before every relative `path`. `--config data=FOLDER` sets it from the command line."""
    studies: Annotated[dict[Name, Study], Field(min_length=1)]
    """Studies by name. Each writes to `results/<name>/`."""

    @field_validator("studies")
    @classmethod
    def _distinct_names(cls, studies: dict[str, Study]) -> dict[str, Study]:
        require_distinct(studies, "Rename one of the studies")
        return studies

    @field_validator("studies")
    @classmethod
    def _in_data_folder(cls, studies: dict[str, Study], info: ValidationInfo) -> dict[str, Study]:
        folder = info.data.get("data")
        return {name: _under(folder, study) for name, study in studies.items()} if folder else studies
