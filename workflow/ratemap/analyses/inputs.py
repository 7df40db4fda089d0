"""The inputs that each analysis's `checks.check` is given before a run, and the checks that several share."""

from collections.abc import Sequence
from dataclasses import dataclass

import geopandas as gpd
import pandas as pd

from ratemap.analyses.declaration import Sources
from ratemap.geometry.geography import Geography
from ratemap.ingest.cells import Counts
from ratemap.ingest.covariates import Covariates
from ratemap.ingest.measurements import Measured
from ratemap.io.inputs.areas import Areas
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
    measurements: Measured | None = None
    expected: pd.DataFrame | None = None
    """The table that the smoothers take, with a row for each outcome and area."""
    covariates: Covariates | None = None
    points: gpd.GeoDataFrame | None = None
    subjects: pd.DataFrame | None = None
    suppress_below: int | None = None
    """The threshold of `publish`, in the check of its masked run. `expected` is then that of the masked counts."""

    @property
    def areas_file(self) -> str:
        """The name of the map's file, for messages, or "" if it was not read."""
        return self.areas.table.file if self.areas else ""

    @property
    def data_file(self) -> str:
        """The name of the file of counts or measurements, for messages, or "" if it was not read."""
        return next((data.file for data in (self.counts, self.measurements) if data), "")


def check_ratios(inputs: Inputs, record: Record, **ratios: float | None) -> None:
    """Record a problem if a named option is a ratio other than 1, and some measurements are not positive."""
    keys = [f"`{key}`" for key, ratio in ratios.items() if ratio not in (None, 1)]
    if keys and inputs.measurements and inputs.expected is not None and (inputs.expected["value"] <= 0).any():
        record.problems.append(
            f"{inputs.data_file}: {keys[0]} is a ratio, and some values are not above 0. Leave it out."
        )


def check_methods(methods: Sequence[Method], areas: Areas, count: int, record: Record) -> None:
    """Record a problem for each smoother that cannot run on this map, when `count` of its areas have a value."""
    for method in methods:
        if isinstance(method, CustomOptions):
            with record.collect_problems():
                load_function(method)
        smoother = smoother_class(method.method)
        objection = smoother.objection(method, count)
        if smoother.needs_locations and areas.frame.crs is None:
            objection = "needs to know where the areas are. Give outlines, or the columns `x` and `y`."
        if objection:
            record.problems.append(f"{areas.table.file}: method {method.key} {objection}")
