"""What `ratemap check` says of the counts, for the user to compare with the source."""

from collections.abc import Iterator

import pandas as pd

from ratemap.errors import counted, listing
from ratemap.ingest.cells import Counts
from ratemap.ingest.ledger import USED, in_words
from ratemap.ingest.measurement_source import MeasurementsSource
from ratemap.ingest.measurements import Measured
from ratemap.ingest.options import CountsSource, columns_in
from ratemap.ingest.scale import Scale


def describe_cases(counts: Counts) -> Iterator[str]:
    ledger = counts.ledger_table()
    for row in ledger[ledger["step"] == USED].itertuples():
        text = f"{counted(row.cases_shown, 'case')} of {row.outcome}"
        if row.hidden_cells:
            hidden = counted(row.hidden_cells, "suppressed cell")
            text += f" shown and {hidden} ({row.cases_low:,.10g} to {row.cases_high:,.10g} in all)"
        yield text


def _columns_used(source: CountsSource) -> str:
    table = source.population_table
    used = {
        key: columns_in(getattr(source, key))
        for key in ("id", "cases", "trials" if source.trials else "population", "expected")
    }
    used["cases"] = used["cases"] or ["one for each row"]
    if table:
        used[f"{'expected' if table.expected else 'population'} in {table.path}"] = columns_in(
            table.population or table.expected
        )
    used |= {key: columns_in(getattr(source, key)) for key in ("outcome", "strata", "time", "date", "sum_over")}
    return "Columns: " + "; ".join(f"{key}: {listing(columns, 4)}" for key, columns in used.items() if columns)


def _overall_rates(counts: Counts, per: float) -> Iterator[str]:
    ledger, unit = counts.ledger_table(), counts.rate_unit
    factor, words = per * unit["rate_factor"], f"per {per:,.10g} {unit['rate_time']}".strip()
    for row in ledger[(ledger["step"] == USED) & (ledger["population"] > 0)].itertuples():
        rates = dict.fromkeys(
            f"{float(f'{factor * cases / row.population:.4g}'):,.10g}" for cases in (row.cases_low, row.cases_high)
        )
        yield f"Overall rate of {row.outcome}: {' to '.join(rates)} {words}, among {row.population:,.0f}"


def describe_reading(counts: Counts, source: CountsSource) -> list[str]:
    return [_columns_used(source), *_ledger_lines(counts.ledger_table()), *_overall_rates(counts, source.per)]


def describe_measured(measured: Measured, table: pd.DataFrame, source: MeasurementsSource) -> list[str]:
    lines = _ledger_lines(pd.DataFrame(measured.ledger))
    for name, rows in table.groupby("outcome", sort=False):
        columns = "; ".join(f"{key}: {column}" for key, column in source.columns(str(name)).items())
        lines.append(f"Columns: {columns}")
        lines.append(
            f"Values from {rows['value'].min():,.6g} to {rows['value'].max():,.6g}, with an average of "
            f"{float(Scale.of(rows).values(0.0)):,.4g} and a typical standard error of {rows['se'].median():,.2g}"
        )
    return lines


def _ledger_lines(ledger: pd.DataFrame) -> list[str]:
    table = in_words(ledger)
    widths = {name: max(len(name), *map(len, cells)) for name, cells in table.items()}
    rows = [{name: name for name in table}, *table.to_dict("records")]
    return [
        "  ".join(
            cell.ljust(widths[name]) if name in ("Outcome", "Ledger") else cell.rjust(widths[name])
            for name, cell in row.items()
        ).rstrip()
        for row in rows
    ]
