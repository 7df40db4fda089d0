"""What `ratemap check` says of a study's inputs, for the user to compare with their source."""

from collections.abc import Iterator

import pandas as pd

from ratemap.analyses.inputs import Inputs
from ratemap.errors import listing, pluralise
from ratemap.ingest.cells import Counts
from ratemap.ingest.measurement_source import MeasurementsSource
from ratemap.ingest.options import CountsSource
from ratemap.ingest.scale import Scale
from ratemap.ingest.table.columns import columns_in
from ratemap.ingest.table.ledger import USED, ledger_as_text


def _sizes(inputs: Inputs) -> Iterator[str]:
    """Yield a phrase, such as "95 areas", for each part of the inputs that could be read."""
    if inputs.areas:
        yield pluralise(len(inputs.areas.frame), "area")
    if inputs.measurements and inputs.expected is not None:
        for outcome, rows in inputs.measurements.outcomes.items():
            yield f"{pluralise(rows['value'].count(), 'value')} of {outcome}"
    if inputs.geography:
        yield f"{pluralise(len(inputs.geography.links), 'pair')} of neighbours"
    if inputs.counts:
        ledger = inputs.counts.ledger_table()
        for row in ledger[ledger["step"] == USED].itertuples():
            text = f"{pluralise(row.cases_shown, 'case')} of {row.outcome}"
            if row.hidden_cells:
                suppressed = pluralise(row.hidden_cells, "suppressed cell")
                text += f" shown and {suppressed} ({row.cases_low:,.10g} to {row.cases_high:,.10g} in all)"
            yield text
    if inputs.subjects is not None:
        events = int((inputs.subjects["right"] < float("inf")).sum())
        yield f"{pluralise(len(inputs.subjects), 'subject')} with {pluralise(events, 'event')}"
    if inputs.points is not None:
        yield pluralise(len(inputs.points), "point")


def _columns_used(source: CountsSource) -> str:
    """Return a line that says which column of the user's files plays each role."""
    keys = ("id", "cases", "trials" if source.trials else "population", "expected")
    used = {key: columns_in(getattr(source, key)) for key in keys}
    used["cases"] = used["cases"] or ["one for each row"]
    if table := source.population_table:
        role = "expected" if table.expected else "population"
        used[f"{role} in {table.path}"] = columns_in(table.population or table.expected)
    used |= {key: columns_in(getattr(source, key)) for key in ("outcome", "strata", "time", "date", "sum_over")}
    return "Columns: " + "; ".join(f"{key}: {listing(columns, 4)}" for key, columns in used.items() if columns)


def _overall_rates(counts: Counts, per: float) -> Iterator[str]:
    """Yield each outcome's crude rate to four significant figures, as a range if some counts are suppressed."""
    ledger = counts.ledger_table()
    factor = per * counts.rate_unit["rate_factor"]
    unit = f"per {per:,.10g} {counts.rate_unit['rate_time']}".strip()
    for row in ledger[(ledger["step"] == USED) & (ledger["population"] > 0)].itertuples():
        rates = [float(f"{factor * cases / row.population:.4g}") for cases in (row.cases_low, row.cases_high)]
        span = " to ".join(dict.fromkeys(f"{rate:,.10g}" for rate in rates))
        yield f"Overall rate of {row.outcome}: {span} {unit}, among {row.population:,.0f}"


def _value_ranges(table: pd.DataFrame, source: MeasurementsSource) -> Iterator[str]:
    """Yield each measured outcome's columns, and then the range, average and median error of its values."""
    for outcome, rows in table.groupby("outcome", sort=False):
        yield "Columns: " + "; ".join(f"{key}: {column}" for key, column in source.columns(str(outcome)).items())
        yield (
            f"Values from {rows['value'].min():,.6g} to {rows['value'].max():,.6g}, with an average of "
            f"{float(Scale.of(rows).values(0.0)):,.4g} and a typical standard error of {rows['se'].median():,.2g}"
        )


def _ledger_lines(ledger: pd.DataFrame) -> list[str]:
    """Return the ledger as lines of aligned text, with words to the left and numbers to the right."""
    columns = []
    for heading, cells in ledger_as_text(ledger).items():
        align = str.ljust if heading in ("Outcome", "Ledger") else str.rjust
        width = max(len(heading), *map(len, cells))
        columns.append([align(cell, width) for cell in (heading, *cells)])
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


def describe_inputs(inputs: Inputs) -> str:
    """Return a line of the inputs' sizes, followed by indented lines with their columns, ledger and overall level."""
    study = inputs.study
    lines = [", ".join(_sizes(inputs)) or "not read"]
    if study.counts and inputs.counts:
        lines.append(_columns_used(study.counts))
        lines += _ledger_lines(inputs.counts.ledger_table())
        lines += _overall_rates(inputs.counts, study.counts.per)
    elif study.measurements and inputs.measurements and inputs.expected is not None:
        lines += _ledger_lines(pd.DataFrame(inputs.measurements.ledger))
        lines += _value_ranges(inputs.expected, study.measurements)
    return "\n  ".join(lines)
