"""The `interpolate` block of the config."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from ratemap.analyses.declaration import Analysis, Sources
from ratemap.analyses.interpolate.sources import FineSource, LocationsSource, ZonesSource
from ratemap.errors import listing
from ratemap.options import MethodEntry, method_list_annotations

MethodName = Literal["centroid", "weighted_centroid", "area", "population_area", "kriging"]
POPULATION_METHODS = ("weighted_centroid", "population_area")
"""The methods that place cases by the population of the fine areas."""


class Transfer(MethodEntry):
    """An entry of `interpolate.methods`. The name alone will do."""

    TITLES = {
        "centroid": "Centroid",
        "weighted_centroid": "Weighted centroid",
        "area": "Share of area",
        "population_area": "Population and area",
        "kriging": "Kriging",
    }

    method: MethodName
    """The method's name."""
    exposure: Literal["population", "area"] | None = None
    """Only for `kriging`: what cases are in proportion to. By default the population, if there is any."""

    def _check_keys(self) -> None:
        """Raise a ValueError if `exposure` is set for a method other than kriging."""
        if self.exposure and self.method != "kriging":
            raise ValueError("`exposure` is only for kriging")


def _as_list(given: Any) -> Any:
    """Return a config value as a list if it is None or a single mapping, and otherwise unchanged."""
    return [] if given is None else [given] if isinstance(given, dict) else given


class Interpolate(Analysis):
    """Moves the counts to other zones."""

    NEEDS = "counts"
    FAMILIES = ("poisson",)
    TABLES = ("estimates", "fit", "nesting", "agreement", "tests", "ranking", "comparisons", "covariance")
    OTHER_FILES = ("estimates.gpkg", "figures")
    JOBS_WITH_NOTES = ("overlay", "estimates")

    zones: ZonesSource
    """The target zones."""
    fine: Annotated[
        list[FineSource], BeforeValidator(_as_list, json_schema_input_type=FineSource | list[FineSource] | None)
    ] = []
    """Small areas that carry the population: one mapping, or one for each period."""
    population_from: Literal["fine", "counts"] = "fine"
    """`counts` scales the fine areas' population to each area's `counts.population`, so they only distribute it."""
    methods: Annotated[list[Transfer], *method_list_annotations(Transfer)] = []
    """Any of `centroid`, `weighted_centroid`, `area`, `population_area` and `kriging`; by default all that can run."""
    locations: LocationsSource | None = None
    """The cases' true locations, to score against in place of `fine.cases`."""
    layouts: Annotated[int, Field(ge=0, le=100_000)] = 200
    """With true cases, the number of random layouts of zones to rank the methods over."""
    sliver: Annotated[float, Field(ge=0, lt=0.5)] = 0.001
    """In the measures of nesting, a proportion of an area this small counts as none."""

    @model_validator(mode="before")
    @classmethod
    def _default_methods(cls, given: Any) -> Any:
        """Return the raw config block with `methods` defaulting to all, less any that need absent `fine` areas."""
        if not isinstance(given, dict):
            return given
        methods = [name for name in get_args(MethodName) if given.get("fine") or name not in POPULATION_METHODS]
        return {"methods": methods} | given

    def _check_keys(self) -> None:
        """Raise a ValueError if a method lacks `fine` areas, their entries conflict, or two truths are given."""
        if not self.fine and (keys := [method.key for method in self.methods if method.method in POPULATION_METHODS]):
            raise ValueError(f"{listing(keys)} cannot run without `fine` areas")
        if len({bool(period.cases) for period in self.fine}) > 1:
            raise ValueError("give `cases` for every period of `fine`, or for none")
        if len({bool(period.periods) for period in self.fine}) > 1:
            raise ValueError("give `periods` for every entry of `fine`, or for none")
        if self.locations and self.fine and self.fine[0].cases:
            raise ValueError("give one truth: `locations` or `fine.cases`")

    def check_against(self, study: Sources) -> None:
        """Raise a ValueError if the options need a population or periods that the counts lack."""
        has_population = study.counts and study.counts.has_population
        by_population = not self.fine and any(method.exposure == "population" for method in self.methods)
        if (by_population or self.population_from == "counts") and not has_population:
            raise ValueError("`interpolate` is told to use the population of `counts`, which has none")
        if self.by_cell and not (study.counts and (study.counts.time or study.counts.date)):
            raise ValueError("`fine.periods` needs `counts.time`")

    @property
    def by_cell(self) -> bool:
        """Return whether periods are placed separately, so that parts of an area's count are used."""
        return any(period.periods for period in self.fine)

    @property
    def has_true_cases(self) -> bool:
        """Return whether the true cases are known, so that the methods can be scored."""
        return bool(self.locations or (self.fine and self.fine[0].cases))

    @property
    def needs_cells(self) -> bool:
        """Return whether kriging needs the sources cut into grid cells, because its exposure is not the fine areas'."""
        exposures = [method.exposure for method in self.methods if method.method == "kriging"]
        return "area" in exposures if self.fine else bool(exposures)

    def without_true_cases(self) -> Self:
        """Return the options without the true cases, which are small counts that must not be published."""
        fine = [period.model_copy(update={"cases": None}) for period in self.fine]
        return self.model_copy(update={"locations": None, "fine": fine})
