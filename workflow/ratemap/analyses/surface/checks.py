"""Checks of what could stop `surface`, or make its weights misleading."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ratemap.analyses.inputs import Inputs
from ratemap.analyses.surface.methods.areas import has_both_kinds_of_day, surface_areas
from ratemap.analyses.surface.methods.grid import grid_nodes
from ratemap.analyses.surface.methods.influence import areas_to_show
from ratemap.analyses.surface.options import Surface, SurfaceMethod
from ratemap.errors import InputError, listing, pluralise
from ratemap.geometry.moments import Moments, polygon_moments
from ratemap.geometry.projection import in_km
from ratemap.geometry.weights import ELLIPSE_RADIUS
from ratemap.ingest.cells import Counts
from ratemap.io.record import Record

# The most that an area's ellipse may exceed it in size. A square's ellipse is 1.6 times as large as the square.
_MAX_ELLIPSE_RATIO = 10


def check_counts(areas: pd.DataFrame, methods: Sequence[SurfaceMethod], counts: Counts, record: Record) -> None:
    """Record a problem if the counts, in the table from `surface_areas`, cannot support a method or its bandwidth."""
    for outcome, rows in areas.groupby("outcome", sort=False):
        if any(method.method == "weekday" for method in methods) and not has_both_kinds_of_day(rows):
            lacking = "weekdays" if (rows["weekend_share"] > 0).any() else "days of the weekend"
            cause = f"have no {lacking}" if counts.day_of_week else "are not by day"
            record.problems.append(
                f"{counts.file}: method `weekday` compares weekdays with weekends, but the rows of {outcome} {cause}. "
                "Check `counts.date` and `surface.weekend`, or leave the method out."
            )
        cross_validates = any(method.bandwidth_km == "auto" and method.weights != "indicator" for method in methods)
        if cross_validates and rows["cases"].notna().sum() < 3:
            record.problems.append(
                f"{counts.file}: `bandwidth_km: auto` needs counts of {outcome} in 3 areas or more. Give a number."
            )


def check_weights(moments: Moments, ids: Sequence[str], kinds: Sequence[str], file: str, record: Record) -> None:
    """Raise an InputError for indicator weights on points, and warn of areas that an ellipse fits badly."""
    if "indicator" in kinds and not len(moments.edges):
        raise InputError(f"{file}: `weights: indicator` needs outlines, not points. Use `ellipse`.")
    poor_fit = np.pi * ELLIPSE_RADIUS**2 * np.sqrt(moments.determinant) > _MAX_ELLIPSE_RATIO * moments.area_km2
    if "ellipse" in kinds and poor_fit.any():
        record.warn(
            file,
            f"An ellipse fits {pluralise(poor_fit.sum(), 'area')} badly ({listing(np.array(ids)[poor_fit])}): with "
            f"scattered parts or a thin, bent shape, it is over {_MAX_ELLIPSE_RATIO} times as large, and has full "
            "weight all over. `weights: kernel` follows the outlines.",
        )


def check(options: Surface, inputs: Inputs, record: Record) -> None:
    """Check the study's data, weights and grid before a run."""
    if inputs.suppress_below:
        return
    if inputs.counts and inputs.expected is not None:
        with record.collect_problems():
            areas = surface_areas(inputs.expected, inputs.counts, options.weekend, 1, None, record)
            check_counts(areas, options.methods, inputs.counts, record)
    elif inputs.expected is not None and (inputs.expected.groupby("outcome")["low"].count() < 3).any():
        record.problems.append("`surface` needs measurements in 3 areas or more.")
    if (outlines := inputs.outlines) is not None:
        file = inputs.areas_file
        if outlines.crs is None:
            raise InputError(f"{file}: `surface` needs to know where the areas are. Give outlines, or `x` and `y`.")
        moments = polygon_moments(in_km(outlines))
        ids = outlines["id"].tolist()
        check_weights(moments, ids, options.kinds_of_weights, file, record)
        areas_to_show(moments, ids, options.show_weights)
        grid_nodes(in_km(outlines), options.grid, file)
