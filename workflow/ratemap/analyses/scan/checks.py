"""Checks of a study's map and counts, made before `scan` runs."""

import numpy as np

from ratemap.analyses.inputs import Inputs
from ratemap.analyses.scan.methods.windows import build_windows
from ratemap.analyses.scan.options import Scan
from ratemap.errors import InputError
from ratemap.ingest.observed import observed_in
from ratemap.io.record import Record
from ratemap.limits import MAX_SCAN_WORK


def check(options: Scan, inputs: Inputs, record: Record) -> None:
    """Raise an InputError if the scan lacks locations, neighbours or ordered periods, or would take too long."""
    counts = inputs.counts
    geography = inputs.geography
    if inputs.suppress_below or not counts or not geography or inputs.expected is None:
        return
    file = inputs.areas_file
    if np.isnan(geography.xy_km).any():
        raise InputError(f"{file}: `scan` needs to know where the areas are. Give outlines, or `x` and `y`.")
    if options.shape == "flexible" and not len(geography.links):
        raise InputError(f"{file}: `shape: flexible` joins neighbours, and no area has one. Set `areas.neighbours`.")
    if options.over_time and not counts.periods:
        raise InputError(
            f"{counts.file}: `scan` cannot tell the order of the periods. Write them as years or as dates of a regular "
            "series, or set `over_time: false`."
        )
    if options.prospective and len(counts.periods) < 2:
        raise InputError(f"{counts.file}: `prospective` needs several periods. Name them as `counts.time` or `date`.")
    outcome, rows = next(iter(inputs.expected.groupby("outcome", sort=False)))
    expected = np.where(observed_in(rows).informative, rows["expected"], 0)
    windows = len(build_windows(options, geography, expected, f"{counts.file}, {outcome}").areas)
    spans = len(options.spans(len(counts.periods))) if options.over_time else 1
    if windows * spans * options.replicates > MAX_SCAN_WORK:
        raise InputError(
            f"{counts.file}: scanning {windows:,} windows over {spans:,} spans of time, {options.replicates:,} times, "
            "would take hours. Lower `max_share`, `max_duration` or `replicates`, or set `prospective`."
        )
