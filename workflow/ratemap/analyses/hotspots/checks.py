"""What could stop `hotspots`."""

from ratemap.analyses.hotspots.options import Hotspots
from ratemap.analyses.inputs import Inputs
from ratemap.counts.observed import observed_in
from ratemap.errors import counted
from ratemap.io.record import Record

_FEWEST_AREAS = 3


def check(options: Hotspots, inputs: Inputs, record: Record) -> None:
    if inputs.expected is None or not inputs.counts:
        return
    for outcome, rows in inputs.expected.groupby("outcome", sort=False):
        if (areas := int(observed_in(rows).informative.sum())) < _FEWEST_AREAS:
            record.problems.append(
                f"{inputs.counts.file}: {counted(areas, 'area has', 'areas have')} a count of {outcome}, and "
                f"`hotspots` needs {_FEWEST_AREAS}."
            )
