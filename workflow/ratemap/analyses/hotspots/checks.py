"""Check, before a run, that a study's data suit `hotspots`."""

import numpy as np

from ratemap.analyses.hotspots.options import Hotspots
from ratemap.analyses.inputs import Inputs, check_ratios
from ratemap.errors import pluralise
from ratemap.families.registry import family_of
from ratemap.ingest.observed import observed_in
from ratemap.io.record import Record

_MIN_AREAS = 3


def check(options: Hotspots, inputs: Inputs, record: Record) -> None:
    """Record a problem for each outcome that has too few areas, or whose risk could never reach `exceed`."""
    if inputs.expected is None:
        return
    check_ratios(inputs, record, exceed=options.exceed, notable=options.notable)
    file = inputs.data_file
    for outcome, rows in inputs.expected.groupby("outcome", sort=False):
        if rows["expected"].sum() * options.exceed >= np.nansum(family_of(rows).max_counts):
            record.problems.append(f"{file}: no share of {outcome} can be `exceed` times the study's. Lower it.")
        if (areas := int(observed_in(rows).informative.sum())) < _MIN_AREAS:
            subject = pluralise(areas, "area has", "areas have")
            record.problems.append(f"{file}: {subject} a count of {outcome}, and `hotspots` needs {_MIN_AREAS}.")
