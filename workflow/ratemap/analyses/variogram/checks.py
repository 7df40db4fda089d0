"""What could stop `variogram`."""

from ratemap.analyses.inputs import Inputs
from ratemap.analyses.variogram.methods.residuals import residuals
from ratemap.analyses.variogram.options import Variogram
from ratemap.analyses.variogram.results import is_small
from ratemap.errors import InputError
from ratemap.io.record import Record


def check(options: Variogram, inputs: Inputs, record: Record) -> None:
    if inputs.points is None or not (source := inputs.study.points):
        return
    points = residuals(inputs.points, source, record)[0]
    if inputs.hidden_below and is_small(points, bool(source.status), inputs.hidden_below):
        raise InputError(f"{source.path}: the points, or those of one status, are too few to `publish` a variogram.")
