"""Checks of a study's zones, fine areas and counts, made before `interpolate` runs."""

from ratemap.analyses.inputs import Inputs
from ratemap.analyses.interpolate.layers import read_layers, read_locations
from ratemap.analyses.interpolate.methods.estimates import kriging_exposure
from ratemap.analyses.interpolate.methods.outcome import outcomes_on_units
from ratemap.analyses.interpolate.options import Interpolate
from ratemap.io.record import Record


def check(options: Interpolate, inputs: Inputs, record: Record) -> None:
    """Read and overlay every layer as a run would, so that any InputError or warning comes before the run."""
    if inputs.suppress_below or not inputs.counts or inputs.expected is None or inputs.outlines is None:
        return
    overlay, fine, _ = read_layers(options, options.needs_cells, inputs.outlines, inputs.areas_file, record)
    locations = read_locations(options, inputs.outlines, record)
    counts = inputs.counts
    units = overlay.units
    for outcome in outcomes_on_units(inputs.expected, units, fine, locations, options, counts.file, record, counts):
        for method in options.methods:
            if method.method == "kriging":
                kriging_exposure(method, outcome, units)
