"""What could stop `hotspots`."""

from ratemap.analyses.hotspots.options import Hotspots
from ratemap.analyses.inputs import Inputs, check_ratios
from ratemap.errors import counted
from ratemap.ingest.observed import observed_in
from ratemap.io.record import Record

_FEWEST_AREAS = 3


def check(options: Hotspots, inputs: Inputs, record: Record) -> None:
    if inputs.expected is None:
        return
    check_ratios(inputs, record, exceed=options.exceed, notable=options.notable)
    for outcome, rows in inputs.expected.groupby("outcome", sort=False):
        if (trials := observed_in(rows).trials) is not None and rows["expected"].sum() * options.exceed >= trials.sum():
            record.problems.append(
                f"{inputs.data_file}: no share of {outcome} can be `exceed` times the study's. Lower it."
            )
        if (areas := int(observed_in(rows).informative.sum())) < _FEWEST_AREAS:
            record.problems.append(
                f"{inputs.data_file}: {counted(areas, 'area has', 'areas have')} a count of {outcome}, and "
                f"`hotspots` needs {_FEWEST_AREAS}."
            )
