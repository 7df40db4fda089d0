"""What an analysis tells the workflow of itself, and the data that it may ask of a study."""

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

from pydantic import field_validator, model_validator

from ratemap.errors import listing
from ratemap.ingest.measurement_source import MeasurementsSource
from ratemap.ingest.options import CountsSource
from ratemap.io.groups import Groupings
from ratemap.io.individual_sources import PointsSource, SubjectsSource
from ratemap.io.sources import AreasSource
from ratemap.options import Options, Positive, Text, require_distinct

if TYPE_CHECKING:
    # A real import would make every analysis rerun when a smoother changes.
    from ratemap.smoothers.interface import Method


class Sources(Options):
    title: str | None = None
    """The heading of the study's figures; by default the study's name."""
    areas: AreasSource | None = None
    """The map. Only a study of `points` can do without it."""
    counts: CountsSource | None = None
    """Cases, and people or expected cases, by area."""
    measurements: MeasurementsSource | None = None
    """In place of `counts`: a value and its error, by area."""
    points: PointsSource | None = None
    """Places with a status or a value."""
    subjects: SubjectsSource | None = None
    """People with a time to an event."""

    @property
    def by_area(self) -> CountsSource | None:
        """The table of counts or of measurements, as far as its file and its covariates go."""
        return self.measurements.for_covariates() if self.measurements else self.counts

    @property
    def family(self) -> str:
        if self.measurements:
            return "gaussian"
        return "binomial" if self.counts and self.counts.trials else "poisson"

    @property
    def internally_standardised(self) -> bool:
        """Whether areas are compared with the study's own level, and not with an external reference."""
        if self.measurements:
            return self.measurements.average is None
        return not self.counts or not (self.counts.gives_expected or self.counts.reference)

    own_rates = internally_standardised

    def require_denominators(self) -> None:
        if self.counts and not self.counts.has_denominators:
            raise ValueError("`counts` needs either `population` (or `population_table`) or `expected`")

    def require_covariates(self, source: str, method: str, names: Iterable[str]) -> None:
        if unknown := [name for name in names if name not in getattr(self, source).covariates]:
            raise ValueError(f"method {method} uses {listing(unknown)}, which `{source}.covariates` must list")


class Analysis(Options):
    """An analysis's block of the config. Its `options.py` has a subclass that is named after its folder."""

    NEEDS: ClassVar[str]
    """The key of `Sources` that it cannot do without."""
    FAMILIES: ClassVar[tuple[str, ...]] = ("poisson", "binomial", "gaussian")
    """The kinds of data by area that it takes. With `gaussian`, `measurements` will do where it needs `counts`."""
    TABLES: ClassVar[tuple[str, ...]] = ()
    """The CSV files that it always writes in its folder of the results."""
    OTHER_FILES: ClassVar[tuple[str, ...]] = ()
    OF_INDIVIDUALS: ClassVar[tuple[str, ...]] = ()
    """Files that may give an individual away. They enter neither the report nor `publish`."""
    HANDED_DOWN: ClassVar[tuple[str, ...]] = ()
    """Keys that each of its `methods` takes from the block, unless it has its own."""
    BY_CELL: ClassVar[bool] = False
    """Whether it reports on parts of an area's count. `publish` then masks each cell, before anything is added up."""
    STARTER: ClassVar[str] = ""
    """Its line in a config that `ratemap init` writes, with `{methods}` for the smoothers that suit the map, and
    `{if_timed}` for a comment's mark unless the counts have periods."""

    @model_validator(mode="after")
    def _hand_down(self) -> Self:
        methods = getattr(self, "methods", [])
        for at, method in enumerate(methods if self.HANDED_DOWN else []):
            settled = {key: getattr(method, key) or getattr(self, key) for key in self.HANDED_DOWN}
            methods[at] = method.model_copy(update=settled)
        return self

    @classmethod
    def with_defaults(cls, block: dict[str, Any], study: Mapping[str, Any]) -> dict[str, Any]:
        """The block as written, with any defaults that follow from the study's sources and earlier analyses."""
        return block

    def check_against(self, study: Sources) -> None:
        """Raise a ValueError if the sources do not suit these options."""
        for method in self.count_methods:
            study.require_denominators()
            study.require_covariates(
                "measurements" if study.measurements else "counts", method.key, method.covariates_among([])
            )

    def result_files(self, study: Sources) -> list[str]:
        return [*(f"{name}.csv" for name in self.TABLES), *self.OTHER_FILES]

    def notes(self, study: Sources) -> list[str]:
        """Its jobs that write `<job>.notes.csv` in its work folder, for repairs.csv."""
        return []

    @property
    def by_cell(self) -> bool:
        return self.BY_CELL

    @property
    def count_methods(self) -> list["Method"]:
        """The smoothers that it applies to the counts."""
        return []

    def period_covariates(self, listed: list[str]) -> list[str]:
        """The covariates that it takes period by period, and checks itself."""
        return []

    def covariate_sets(self, listed: list[str]) -> list[tuple[str, list[str]]]:
        """The covariates of the counts that it fits together, each set with its outcome or "" for all."""
        return [("", method.covariates_among(listed)) for method in self.count_methods]


class Comparing(Analysis):
    """An analysis that can compare groups of areas, give its joint draws, and check its models."""

    groups: Groupings = []
    """Columns of `areas` whose [groups](groups.md) are compared."""
    benchmark: Positive | Text | None = None
    """What each area is compared with: `study`; `group`, or a column among `groups`, for its own group; or a rate.
    With `groups`, by default `study`."""
    draws: bool = False
    """Write joint posterior draws, as a file that ArviZ opens."""
    checks: bool = False
    """Write [posterior predictive checks and leave-one-out scores](checks.md)."""

    @field_validator("benchmark", mode="before")
    @classmethod
    def _a_number_is_a_rate(cls, given: Any) -> Any:
        if isinstance(given, int | float) and not 0 < given < math.inf:
            raise ValueError("a rate to compare with must be above 0")
        return given

    @model_validator(mode="after")
    def _knows_its_groups(self) -> Self:
        columns = [grouping.column for grouping in self.groups]
        require_distinct(columns, "List each column of `groups` once")
        if isinstance(self.benchmark, str) and self.benchmark not in ("study", *columns, *["group"][: len(columns)]):
            raise ValueError(f"`benchmark` is `study`, a number or a column among `groups`, and not '{self.benchmark}'")
        return self

    @property
    def benchmark_column(self) -> str | None:
        columns = [grouping.column for grouping in self.groups]
        return str(self.benchmark) if self.benchmark in columns else columns[0] if self.benchmark == "group" else None

    def result_files(self, study: Sources) -> list[str]:
        wanted: dict[str, Any] = {"groups.csv": self.groups, "inequality.csv": self.groups, "draws.nc": self.draws}
        wanted |= {"checks.csv": self.checks, "left_out.csv": self.checks}
        return super().result_files(study) + [file for file, is_wanted in wanted.items() if is_wanted]

    def notes(self, study: Sources) -> list[str]:
        return ["groups"] if self.groups else []
