"""What `ratemap check` says of the counts, for the user to compare with the source."""

from collections.abc import Iterator

from ratemap.counts.cells import Counts
from ratemap.errors import counted, listing
from ratemap.io.counts.ledger import USED, in_words
from ratemap.io.counts.options import CountsSource, columns_in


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
    used = {key: columns_in(getattr(source, key)) for key in ("id", "cases", "population", "expected")}
    used["cases"] = used["cases"] or ["one for each row"]
    if table:
        used[f"{'expected' if table.expected else 'population'} in {table.path}"] = columns_in(
            table.population or table.expected
        )
    used |= {key: columns_in(getattr(source, key)) for key in ("outcome", "strata", "time", "date", "sum_over")}
    return "Columns: " + "; ".join(f"{key}: {listing(columns, 4)}" for key, columns in used.items() if columns)


def _overall_rates(counts: Counts, per: float) -> Iterator[str]:
    ledger = counts.ledger_table()
    for row in ledger[(ledger["step"] == USED) & (ledger["population"] > 0)].itertuples():
        rates = dict.fromkeys(
            f"{float(f'{per * cases / row.population:.4g}'):,.10g}" for cases in (row.cases_low, row.cases_high)
        )
        yield f"Overall rate of {row.outcome}: {' to '.join(rates)} per {per:,.10g}, among {row.population:,.0f}"


def describe_reading(counts: Counts, source: CountsSource) -> list[str]:
    return [_columns_used(source), *_ledger_lines(counts), *_overall_rates(counts, source.per)]


def _ledger_lines(counts: Counts) -> list[str]:
    table = in_words(counts.ledger_table())
    widths = {name: max(len(name), *map(len, cells)) for name, cells in table.items()}
    rows = [{name: name for name in table}, *table.to_dict("records")]
    return [
        "  ".join(
            cell.ljust(widths[name]) if name in ("Outcome", "Ledger") else cell.rjust(widths[name])
            for name, cell in row.items()
        ).rstrip()
        for row in rows
    ]
