"""Check, before a run, that a study's map and data suit the audit."""

import numpy as np

from ratemap.analyses.audit.methods.highlight import places_for
from ratemap.analyses.audit.methods.scenario import chosen_outcomes
from ratemap.analyses.audit.options import Audit
from ratemap.analyses.inputs import Inputs, check_methods
from ratemap.arrays import Floats
from ratemap.errors import InputError, listing, pluralise
from ratemap.ingest.observed import observed_in
from ratemap.io.inputs.areas import Areas
from ratemap.io.numbers import read_numbers
from ratemap.io.record import Record


def read_sizes(areas: Areas, column: str, record: Record) -> Floats:
    """Return each area's sample size from a column of the areas file, and refuse any that is not above 0."""
    column = areas.table.find(column, "audit.size", record)
    table = areas.first_rows([column])
    sizes = read_numbers(table, column, areas.source, record, is_count=True).values
    invalid = ~(np.isfinite(sizes) & (sizes > 0))
    if invalid.any():
        pairs = zip(areas.frame["id"][invalid], table.texts(column)[invalid], strict=True)
        examples = listing((f"{id_} has {cell or 'nothing'}" for id_, cell in pairs), 5)
        cure = "Correct the value or remove the area."
        table.refuse(invalid, column, f"a sample size must be a number above 0, but {examples}. {cure}")
    return sizes


def _check_map(audit: Audit, areas: Areas, ranked: int, with_estimate: int, record: Record) -> None:
    """Record or raise a problem if the map does not suit the audit's `top`, spatial patterns or methods.

    `ranked` is the number of areas that are ranked, and `with_estimate` the number with an unsmoothed estimate.
    """
    file = areas.table.file
    if "correlated" in audit.truths and areas.frame.crs is None:
        record.problems.append(
            f"{file}: the correlated truth needs outlines, or the columns `x` and `y`. Or set `truths: [independent]`."
        )
    if not 0 < places_for(audit.top, ranked) < ranked:
        raise InputError(
            f"{file}: too few areas for the audit: `top: {audit.top:g}` of {pluralise(ranked, 'area')} "
            f"highlights {places_for(audit.top, ranked)}. Change `top` or use a larger map."
        )
    check_methods(audit.methods, areas, with_estimate, record)


def check(options: Audit, inputs: Inputs, record: Record) -> None:
    """Record or raise whatever would stop the audit of the sample sizes, or of any chosen outcome."""
    areas = inputs.areas
    if areas and options.size:
        with record.collect_problems():
            read_sizes(areas, options.size, record)
        _check_map(options, areas, len(areas.frame), len(areas.frame), record)
    elif areas and (table := inputs.expected) is not None:
        for outcome in chosen_outcomes(table, options.outcomes):
            observed = observed_in(table[table["outcome"] == outcome])
            _check_map(options, areas, int(observed.informative.sum()), int(observed.has_ratio.sum()), record)
