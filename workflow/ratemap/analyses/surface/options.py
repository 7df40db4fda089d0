"""The `surface` block of the config."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from ratemap.analyses.declaration import Analysis, Sources
from ratemap.io.counts.options import DAY_NAMES
from ratemap.options import Entry, Text, entries
from ratemap.smoothers.local_options import Bandwidth

MethodName = Literal["poisson", "weekday", "lognormal"]
Weights = Literal["ellipse", "kernel", "indicator"]


def _full_name(given: Any) -> Any:
    names = [name for name in DAY_NAMES if isinstance(given, str) and len(given) > 1 and name.startswith(given.lower())]
    if not names:
        raise ValueError(f"'{given}' is not a day of the week, such as saturday or sat")
    return names[0]


class SurfaceMethod(Entry):
    """An entry of `surface.methods`. The name alone will do."""

    TITLES = {"poisson": "Poisson", "weekday": "Poisson with a weekday effect", "lognormal": "Poisson-lognormal"}

    method: MethodName
    """The method's name."""
    weights: Weights | None = None
    """In place of `surface.weights`."""
    bandwidth_km: Bandwidth | None = None
    """In place of `surface.bandwidth_km`."""


class Surface(Analysis):
    """Fits contour maps that do not jump at borders."""

    FAMILIES = ("poisson",)
    NEEDS, HANDED_DOWN = "areas", ("weights", "bandwidth_km")

    methods: Annotated[list[SurfaceMethod], *entries(SurfaceMethod)] = Field(
        ["poisson", "lognormal"], validate_default=True
    )
    """Of `poisson`, `weekday` and `lognormal`. A study without `counts` only draws the weights."""
    weights: Weights = "ellipse"
    """How an area's weight falls away from it."""
    bandwidth_km: Bandwidth = "auto"
    """How far it reaches. `auto` chooses by leaving out one area at a time."""
    grid: Annotated[int, Field(ge=2, le=2000)] = 40
    """Nodes along each side of the map's bounds."""
    weekend: Annotated[list[Annotated[str, BeforeValidator(_full_name)]], Field(min_length=1, max_length=6)] = [
        "saturday",
        "sunday",
    ]
    """The days of the weekend."""
    show_weights: Annotated[list[Text], Field(max_length=8)] = []
    """The ids of the areas whose weights are drawn; by default four that lie apart."""

    def check_against(self, study: Sources) -> None:
        if not study.counts and (self.bandwidth_km == "auto" or self.weights == "indicator"):
            raise ValueError("`surface` needs `counts`. To draw only its weights, give `bandwidth_km` as a number")
        study.require_denominators()

    def result_files(self, study: Sources) -> list[str]:
        return ["grid.csv", "grid.tif", "fit.csv", "bandwidths.csv", "figures"] if study.counts else ["figures"]

    def notes(self, study: Sources) -> list[str]:
        return ["grid", "areas"] if study.counts else ["grid"]

    @property
    def kinds_of_weights(self) -> list[str]:
        return sorted({str(method.weights) for method in self.methods})
