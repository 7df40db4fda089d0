"""What each analysis's `checks.check` is given before a run."""

from collections.abc import Sequence
from dataclasses import dataclass

import geopandas as gpd
import pandas as pd

from ratemap.analyses.declaration import Sources
from ratemap.geometry.geography import Geography
from ratemap.ingest.cells import Counts
from ratemap.ingest.measurements import Measured
from ratemap.ingest.table.covariates import Covariates
from ratemap.io.areas import Areas
from ratemap.io.record import Record
from ratemap.smoothers.custom import CustomOptions, load_function
from ratemap.smoothers.interface import Method
from ratemap.smoothers.registry import smoother_class


@dataclass
class Inputs:
    """A study's files as read. What it lacks, or what could not be read, is None."""

    study: Sources
    areas: Areas | None = None
    geography: Geography | None = None
    outlines: gpd.GeoDataFrame | None = None
    counts: Counts | None = None
    measured: Measured | None = None
    expected: pd.DataFrame | None = None
    covariates: Covariates | None = None
    points: gpd.GeoDataFrame | None = None
    subjects: pd.DataFrame | None = None
    hidden_below: int | None = None
    """Set for a second check, of the run for publishing. `expected` is then that of the masked counts."""

    @property
    def areas_file(self) -> str:
        return self.areas.table.file if self.areas else ""

    @property
    def data_file(self) -> str:
        """Of the counts or the measurements."""
        return next((read.file for read in (self.counts, self.measured) if read), "")


def check_ratios(inputs: Inputs, record: Record, **ratios: float | None) -> None:
    """Whether options that are ratios to the study's level mean anything."""
    given = [f"`{key}`" for key, ratio in ratios.items() if ratio not in (None, 1)]
    if given and inputs.measured and inputs.expected is not None and (inputs.expected["value"] <= 0).any():
        record.problems.append(
            f"{inputs.data_file}: {given[0]} is a ratio, and some values are not above 0. Leave it out."
        )


def check_methods(methods: Sequence[Method], areas: Areas, count: int, record: Record) -> None:
    """Whether the smoothers can run, when `count` of the areas have a value."""
    for method in methods:
        if isinstance(method, CustomOptions):
            with record.carrying_on():
                load_function(method)
        smoother = smoother_class(method.method)
        objection = smoother.objection(method, count)
        if smoother.needs_locations and areas.frame.crs is None:
            objection = "needs to know where the areas are. Give outlines, or the columns `x` and `y`."
        if objection:
            record.problems.append(f"{areas.table.file}: method {method.key} {objection}")
