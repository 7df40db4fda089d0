"""The `surface` block of the config."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field

from ratemap.analyses.declaration import Analysis, Sources
from ratemap.errors import listing
from ratemap.ingest.table.columns import DAY_NAMES
from ratemap.options import MethodEntry, Text, method_list_annotations, require_distinct
from ratemap.smoothers.local_options import Bandwidth

MethodName = Literal["poisson", "weekday", "lognormal", "normal"]
Weights = Literal["ellipse", "kernel", "indicator"]


def _full_day_name(given: Any) -> Any:
    """Return the full name of a day of the week from two or more of its first letters, or raise a ValueError."""
    names = [name for name in DAY_NAMES if isinstance(given, str) and len(given) > 1 and name.startswith(given.lower())]
    if not names:
        raise ValueError(f"'{given}' is not a day of the week, such as saturday or sat")
    return names[0]


class SurfaceMethod(MethodEntry):
    """An entry of `surface.methods`. The name alone will do."""

    TITLES = {
        "poisson": "Poisson",
        "weekday": "Poisson with a weekday effect",
        "lognormal": "Poisson-lognormal",
        "normal": "Normal",
    }

    method: MethodName
    """The method's name."""
    weights: Weights | None = None
    """In place of `surface.weights`."""
    bandwidth_km: Bandwidth | None = None
    """In place of `surface.bandwidth_km`."""
    covariates: list[Text] = []
    """Only for `poisson`: those of `counts.covariates` in the local mean. The rate is then for their averages."""
    resistant: bool = False
    """Downweight the areas that are outliers from the surface of the others."""

    def _check_keys(self) -> None:
        """Raise a ValueError if a covariate is repeated, or if a method other than `poisson` has covariates."""
        if self.covariates and self.method != "poisson":
            raise ValueError("`covariates` are only for poisson")
        require_distinct(self.covariates, "List each of `covariates` once")

    @property
    def title(self) -> str:
        """Return the method's heading, with its covariates and whether it is resistant."""
        given = f", given {listing(self.covariates, 3)}" if self.covariates else ""
        return super().title + given + (", resistant" if self.resistant else "")

    @property
    def takes_measurements(self) -> bool:
        """Return whether the method is fitted to measurements, and not to counts."""
        return self.method == "normal"

    def covariates_among(self, available: Iterable[str]) -> list[str]:
        """Return the method's covariates, which are only those that it lists."""
        return self.covariates


_Methods = Annotated[list[SurfaceMethod], *method_list_annotations(SurfaceMethod)]
_Day = Annotated[str, BeforeValidator(_full_day_name)]


class Surface(Analysis):
    """Fits contour maps that do not jump at borders."""

    FAMILIES = ("poisson", "gaussian")
    NEEDS = "areas"
    METHODS_INHERIT = ("weights", "bandwidth_km")

    methods: _Methods = Field(["poisson", "lognormal"], validate_default=True)
    """Any of `poisson`, `weekday` and `lognormal`; for `measurements`, `normal`. A study with neither only draws the
    weights."""
    weights: Weights = "ellipse"
    """How an area's weight falls away from it."""
    bandwidth_km: Bandwidth = "auto"
    """The bandwidth of the weights. `auto` chooses it by leave-one-out cross-validation."""
    grid: Annotated[int, Field(ge=2, le=2000)] = 40
    """The number of nodes along each side of the map's bounds."""
    weekend: Annotated[list[_Day], Field(min_length=1, max_length=6)] = ["saturday", "sunday"]
    """The days of the weekend."""
    show_weights: Annotated[list[Text], Field(max_length=8)] = []
    """The ids of the areas whose weights are drawn; by default four that lie apart."""

    @classmethod
    def with_defaults(cls, block: dict[str, Any], study: Mapping[str, Any]) -> dict[str, Any]:
        """Return the `surface` config block, with `normal` as the default method for a study of measurements."""
        return {"methods": ["normal"]} | block if study.get("measurements") else block

    def covariate_sets(self, listed: list[str]) -> list[tuple[str, list[str]]]:
        """Return the covariates of each method that has any. They apply to every outcome."""
        return [("", method.covariates) for method in self.methods if method.covariates]

    def check_against(self, study: Sources) -> None:
        """Raise a ValueError if a method does not suit the study's data, or its weights."""
        for method in self.methods if study.by_area else ():
            if method.takes_measurements != bool(study.measurements):
                raise ValueError("`surface` takes the method `normal` for `measurements`, and the others for `counts`")
            if method.weights == "indicator" and (method.covariates or method.resistant):
                raise ValueError("`covariates` and `resistant` need weights that reach other areas, unlike `indicator`")
            if method.covariates:
                study.require_covariates("counts", method.key, method.covariates)
        if not study.by_area and (self.bandwidth_km == "auto" or self.weights == "indicator"):
            raise ValueError("`surface` needs `counts`. To draw only its weights, give `bandwidth_km` as a number")
        study.require_denominators()

    def result_files(self, study: Sources) -> list[str]:
        """Return the result files. A study without data has only the figure of the weights."""
        return ["grid.csv", "grid.tif", "fit.csv", "bandwidths.csv", "figures"] if study.by_area else ["figures"]

    def notes(self, study: Sources) -> list[str]:
        """Return the jobs that write notes for repairs.csv."""
        return ["grid", "areas"] if study.by_area else ["grid"]

    @property
    def kinds_of_weights(self) -> list[str]:
        """Return each kind of weights that a method uses."""
        return sorted({str(method.weights) for method in self.methods})


def quoted_method(methods: Iterable[SurfaceMethod], converged_keys: Iterable[str]) -> SurfaceMethod | None:
    """Return the method that the findings quote: the first listed of the richest models that converged at any node."""
    converged = set(converged_keys)
    fitted = [method for method in methods if method.key in converged]
    return max(fitted, key=lambda method: get_args(MethodName).index(method.method), default=None)
