"""Checks of a study's points, made before `variogram` runs."""

from ratemap.analyses.inputs import Inputs
from ratemap.analyses.variogram.methods.residuals import regression_residuals
from ratemap.analyses.variogram.options import Variogram
from ratemap.analyses.variogram.results import discloses_small_count
from ratemap.errors import InputError
from ratemap.io.record import Record


def check(options: Variogram, inputs: Inputs, record: Record) -> None:
    """Raise an InputError if the regression fails, or if the points are too few for a variogram to be published."""
    if inputs.points is None or not (source := inputs.study.points):
        return
    points, _ = regression_residuals(inputs.points, source, record)
    if inputs.suppress_below and discloses_small_count(points, bool(source.status), inputs.suppress_below):
        raise InputError(f"{source.path}: the points, or those of one status, are too few to `publish` a variogram.")
