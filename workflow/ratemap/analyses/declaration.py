"""The base class by which an analysis declares its options, data and results, and the data that a study may have."""

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

from pydantic import field_validator, model_validator

from ratemap.errors import listing
from ratemap.families import FAMILIES
from ratemap.families.registry import choose_family
from ratemap.ingest.measurement_source import MeasurementsSource
from ratemap.ingest.options import CountsSource
from ratemap.io.group_options import Groupings
from ratemap.io.individual_sources import PointsSource, SubjectsSource
from ratemap.io.sources import AreasSource
from ratemap.options import MethodEntry, Options, Positive, Text, require_distinct

if TYPE_CHECKING:
    # A real import would make every analysis rerun when a smoother changes.
    from ratemap.smoothers.interface import Method

COUNT_FAMILIES = tuple(name for name, source in FAMILIES.items() if source == "counts")
"""The families that a study's `counts` may have, for an analysis that takes them all but no measurements."""


class Sources(Options):
    """The part of a study's config that names its input files."""

    title: str | None = None
    """The heading of the study's figures; by default the study's name."""
    areas: AreasSource | None = None
    """The map. Only a study of `points` can do without it."""
    counts: CountsSource | None = None
    """Cases, and the population or expected cases, by area."""
    measurements: MeasurementsSource | None = None
    """In place of `counts`: a value and its error, by area."""
    points: PointsSource | None = None
    """Places with a status or a value."""
    subjects: SubjectsSource | None = None
    """People with a time to an event."""

    @property
    def by_area(self) -> CountsSource | None:
        """The options of the counts, or of the measurements recast as counts to give their file and covariates."""
        return self.measurements.for_covariates() if self.measurements else self.counts

    @property
    def listed_covariates(self) -> list[str]:
        """The covariates that the counts or measurements list, from which a method may choose."""
        return self.by_area.covariates if self.by_area else []

    @property
    def family(self) -> str:
        """The name of the family of the counts or measurements."""
        measured_as = self.measurements.family if self.measurements else None
        return choose_family(measured_as, bool(self.counts and self.counts.trials))

    @property
    def internally_standardised(self) -> bool:
        """Whether areas are compared with the study's own level, and not with an external reference."""
        if self.measurements:
            return self.measurements.average is None
        return not self.counts or not (self.counts.gives_expected or self.counts.reference)

    def require_denominators(self) -> None:
        """Raise a ValueError if the study has counts but neither a population nor expected counts."""
        if self.counts and not self.counts.has_denominators:
            raise ValueError("`counts` needs either `population` (or `population_table`) or `expected`")

    def require_covariates(self, source: str, method: str, names: Iterable[str]) -> None:
        """Raise a ValueError if a method uses covariates that the study's block named `source` does not list."""
        if unknown := [name for name in names if name not in getattr(self, source).covariates]:
            raise ValueError(f"method {method} uses {listing(unknown)}, which `{source}.covariates` must list")


class Analysis(Options):
    """An analysis's block of the config. Its `options.py` has a subclass that is named after its folder."""

    NEEDS: ClassVar[str]
    """The key of `Sources` that it cannot do without."""
    FAMILIES: ClassVar[tuple[str, ...]] = tuple(FAMILIES)
    """The families that it takes; by default all. If one is of `measurements`, those will do in place of `counts`."""
    TABLES: ClassVar[tuple[str, ...]] = ()
    """The CSV files that it always writes in its folder of the results."""
    OTHER_FILES: ClassVar[tuple[str, ...]] = ()
    """The other files and folders that it always writes there."""
    INDIVIDUAL_LEVEL_FILES: ClassVar[tuple[str, ...]] = ()
    """Its files of individual-level data. They enter neither the report nor `publish`."""
    JOBS_WITH_NOTES: ClassVar[tuple[str, ...]] = ()
    """Its jobs that always write `<job>.notes.csv` in its work folder, for repairs.csv."""
    METHODS_INHERIT: ClassVar[tuple[str, ...]] = ()
    """Keys that each of its `methods` takes from the block, unless the entry sets them."""
    BY_CELL: ClassVar[bool] = False
    """Whether it reports on parts of an area's count. `publish` then masks each cell, before anything is added up."""
    INIT_LINE: ClassVar[str] = ""
    """Its line in a config that `ratemap init` writes, with `{methods}` for the smoothers that suit the map, and
    `{if_timed}` for a comment's mark unless the counts have periods."""

    @model_validator(mode="after")
    def _pass_keys_to_methods(self) -> Self:
        """Fill in each method's unset options that `METHODS_INHERIT` names with the analysis's own values."""
        methods = getattr(self, "methods", [])
        for index, method in enumerate(methods if self.METHODS_INHERIT else []):
            inherited = {key: getattr(method, key) or getattr(self, key) for key in self.METHODS_INHERIT}
            methods[index] = method.model_copy(update=inherited)
        return self

    @classmethod
    def with_defaults(cls, block: dict[str, Any], study: Mapping[str, Any]) -> dict[str, Any]:
        """Return an analysis's config block unchanged. Subclasses add defaults that depend on the rest of the study."""
        return block

    def check_against(self, study: Sources) -> None:
        """Raise a ValueError if the sources do not suit these options.

        By default, each of the `methods` needs denominators and the covariates that it names.
        """
        source = "measurements" if study.measurements else "counts"
        for method in getattr(self, "methods", []):
            study.require_denominators()
            study.require_covariates(source, method.key, method.covariates_among([]))

    def result_files(self, study: Sources) -> list[str]:
        """Return the names of the files and folders that the analysis writes for this study."""
        return [*(f"{name}.csv" for name in self.TABLES), *self.OTHER_FILES]

    def notes(self, study: Sources) -> list[str]:
        """Return the names of the analysis's jobs that write notes on the inputs, by default `JOBS_WITH_NOTES`."""
        return list(self.JOBS_WITH_NOTES)

    @property
    def by_cell(self) -> bool:
        """Whether the analysis reports on parts of an area's count, such as periods. The default is `BY_CELL`."""
        return self.BY_CELL

    @property
    def count_methods(self) -> list["Method"]:
        """The smoothers that the analysis applies to the counts or measurements. Each must accept their family.

        By default these are its `methods`, unless those are entries of the analysis's own kind.
        """
        return [method for method in getattr(self, "methods", []) if not isinstance(method, MethodEntry)]

    def period_covariates(self, listed: list[str]) -> list[str]:
        """Return the `listed` covariates that the analysis takes period by period and checks itself, if any."""
        return []

    def covariate_sets(self, listed: list[str]) -> list[tuple[str, list[str]]]:
        """Return an (outcome, covariates) pair for each smoother's regression, where "" stands for every outcome."""
        return [("", method.covariates_among(listed)) for method in self.count_methods]


class ComparingAnalysis(Analysis):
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
    def _require_positive_rate(cls, value: Any) -> Any:
        """Refuse a number that is not a rate, which pydantic would otherwise take as the name of a column."""
        if isinstance(value, int | float) and not 0 < value < math.inf:
            raise ValueError("a rate to compare with must be above 0")
        return value

    def _check_keys(self) -> None:
        """Raise a ValueError if a column of `groups` is repeated, or `benchmark` names a column not among them."""
        require_distinct((grouping.column for grouping in self.groups), "List each column of `groups` once")
        if isinstance(self.benchmark, str) and self.benchmark != "study" and not self.benchmark_column:
            raise ValueError(f"`benchmark` is `study`, a number or a column among `groups`, and not '{self.benchmark}'")

    @property
    def benchmark_column(self) -> str | None:
        """The column whose groups are the areas' benchmarks, if any. `group` stands for the first of `groups`."""
        columns = [grouping.column for grouping in self.groups]
        if self.benchmark in columns:
            return str(self.benchmark)
        return columns[0] if columns and self.benchmark == "group" else None

    def result_files(self, study: Sources) -> list[str]:
        """Return the names of the analysis's result files, including those for any groups, draws and model checks."""
        wanted: dict[str, Any] = {"groups.csv": self.groups, "inequality.csv": self.groups, "draws.nc": self.draws}
        wanted |= {"checks.csv": self.checks, "left_out.csv": self.checks}
        return super().result_files(study) + [file for file, is_wanted in wanted.items() if is_wanted]

    def notes(self, study: Sources) -> list[str]:
        """Return the names of the analysis's jobs that write notes on the inputs, including any `groups` job."""
        return (["groups"] if self.groups else []) + super().notes(study)
