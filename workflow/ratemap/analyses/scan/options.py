"""The `scan` block of the config."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from ratemap.analyses.declaration import COUNT_FAMILIES, Analysis, Sources


class Scan(Analysis):
    """Finds clusters of nearby areas, and with `counts.time` of periods, by Kulldorff's scan statistic."""

    NEEDS = "counts"
    FAMILIES = COUNT_FAMILIES
    TABLES = ("clusters", "areas", "fit")
    OTHER_FILES = ("areas.gpkg", "figures")
    JOBS_WITH_NOTES = ("clusters",)

    shape: Literal["circle", "flexible"] = "circle"
    """`circle`: an area with its nearest others. `flexible`: any connected set among an area's `nearest`."""
    nearest: Annotated[int, Field(ge=2, le=20)] = 10
    """For `flexible`: how many areas a window may be chosen from, its centre included."""
    max_share: Annotated[float, Field(gt=0, le=0.5)] = 0.5
    """The greatest proportion of the expected cases in a window."""
    direction: Literal["high", "low", "both"] = "high"
    """Which clusters to look for."""
    replicates: Annotated[int, Field(ge=19, le=99_999)] = 999
    """The number of Monte Carlo replicates behind each p-value."""
    bootstraps: Annotated[int, Field(ge=0, le=10_000)] = 200
    """The number of bootstrap maps behind `membership`; 0 leaves it empty."""
    clusters: Annotated[int, Field(ge=1, le=1000)] = 10
    """The most clusters to report. No two share an area."""
    over_time: bool | None = None
    """Whether windows are cylinders in space and time. By default they are if the study has `counts.time`, or if
    `prospective` is set."""
    prospective: bool = False
    """Keep only the cylinders that reach the last period."""
    max_duration: Annotated[float, Field(gt=0, le=1)] = 0.5
    """The greatest proportion of the periods in a cylinder."""
    scale_periods: bool = True
    """Scale each period's expected counts to its own cases. Without this, a rising trend passes for a cluster."""

    @classmethod
    def with_defaults(cls, block: dict[str, Any], study: Mapping[str, Any]) -> dict[str, Any]:
        """Return the `scan` config block, with `over_time` defaulting to true given `prospective` or `counts.time`."""
        has_time = bool(block.get("prospective") or (study.get("counts") and study["counts"].time))
        return block | {"over_time": has_time} if block.get("over_time") is None else block

    def _check_keys(self) -> None:
        """Raise a ValueError if the scan is `prospective` but not `over_time`."""
        if self.prospective and not self.over_time:
            raise ValueError("`prospective` needs `over_time`")

    def check_against(self, study: Sources) -> None:
        """Raise a ValueError unless the counts have a population or expected counts."""
        study.require_denominators()

    def max_periods(self, periods: int) -> int:
        """Return how many of the study's `periods` a cylinder may span."""
        return max(1, int(self.max_duration * periods + 1e-9))

    def spans(self, periods: int) -> list[tuple[int, int]]:
        """Return the positions of the first and last period of each cylinder, in a study with so many `periods`."""
        longest = self.max_periods(periods)
        lasts = [periods - 1] if self.prospective else range(periods)
        return [(first, last) for last in lasts for first in range(max(0, last - longest + 1), last + 1)]
