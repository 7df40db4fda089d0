"""The checks of the inputs that `rates` makes before any job runs."""

from ratemap.analyses.inputs import Inputs, check_methods, check_ratios
from ratemap.analyses.rates.methods.direct import standardised_rates
from ratemap.analyses.rates.options import Rates
from ratemap.ingest.observed import observed_in
from ratemap.ingest.standards import read_standard
from ratemap.io.inputs.groups import read_groups
from ratemap.io.record import Record


def check(options: Rates, inputs: Inputs, record: Record) -> None:
    """Add to the record whatever in the inputs would stop `rates`, or deserves a warning."""
    check_ratios(inputs, record, exceed=options.exceed)
    if options.standard and inputs.counts:
        with record.collect_problems():
            standardised_rates(inputs.counts, read_standard(options.standard, record), 1, record)
    if inputs.areas and not inputs.suppress_below:
        with record.isolate_problems() as group_record:
            read_groups(options.groups, inputs.areas, group_record)
    if inputs.areas and inputs.expected is not None:
        fewest = min(observed_in(rows).has_ratio.sum() for _, rows in inputs.expected.groupby("outcome"))
        check_methods(options.methods, inputs.areas, int(fewest), record)
