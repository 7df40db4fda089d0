"""Check a study for what would stop `joint`, or make its links between outcomes false."""

from ratemap.analyses.inputs import Inputs
from ratemap.analyses.joint.methods.overlap import overlap_warnings
from ratemap.analyses.joint.options import Joint
from ratemap.errors import InputError
from ratemap.io.record import Record


def check(options: Joint, inputs: Inputs, record: Record) -> None:
    """Raise InputError if a method does not suit the outcomes, and record a warning for outcomes that overlap."""
    if inputs.expected is None or not inputs.counts:
        return
    outcomes = inputs.expected["outcome"].unique().tolist()
    file = inputs.counts.file
    objections = ((method.key, method.objection(outcomes)) for method in options.methods)
    if problems := [f"{file}: joint method {key} {objection}" for key, objection in objections if objection]:
        raise InputError(*problems[: 1 if len(outcomes) < 2 else None])
    linked = {name for method in options.methods if method.method != "separate" for name in method.order or outcomes}
    for warning in overlap_warnings(inputs.expected, [name for name in outcomes if name in linked], file):
        record.warn(file, warning)
