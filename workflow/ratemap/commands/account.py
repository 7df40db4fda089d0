"""What `ratemap check` says of the counts, for the user to compare with the source."""

from collections.abc import Iterator

from ratemap.counts.cells import Counts
from ratemap.errors import counted
from ratemap.io.counts.ledger import USED, in_words
from ratemap.io.counts.options import CountsSource


def describe_cases(counts: Counts) -> Iterator[str]:
    ledger = counts.ledger_table()
    for row in ledger[ledger["step"] == USED].itertuples():
        text = f"{counted(row.cases_shown, 'case')} of {row.outcome}"
        if row.hidden_cells:
            hidden = counted(row.hidden_cells, "suppressed cell")
            text += f" shown and {hidden} ({row.cases_low:,.10g} to {row.cases_high:,.10g} in all)"
        yield text


def describe_reading(counts: Counts, source: CountsSource) -> list[str]:
    """The ledger, as lines."""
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
