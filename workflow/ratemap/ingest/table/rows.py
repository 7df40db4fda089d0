"""The rows of a table of counts, with their numbers, and the ledger of those that have been left out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ratemap.arrays import Bools, Floats, Ints
from ratemap.errors import counted
from ratemap.ingest.ledger import Ledger, tally
from ratemap.io.table import Table


class Amounts(NamedTuple):
    """One outcome's numbers, by row. A row that is not `own` is another outcome's."""

    own: Bools
    low: Floats
    high: Floats
    exposure: Floats
    """People or expected cases; NaN if the row has none."""
    apportioned: Bools

    def only(self, chosen: Bools | Ints) -> "Amounts":
        return Amounts._make(values[chosen] for values in self)

    def tally(self, chosen: Bools) -> Floats:
        chosen = chosen & self.own
        return tally(chosen.sum(), self.low, self.high, self.exposure, chosen)


@dataclass(frozen=True)
class Rows:
    table: Table
    outcomes: Mapping[str, Amounts]
    ledgers: Mapping[str, Ledger]
    unmatched: Sequence[str] = ()
    """The ids that were left out because no area has them."""
    whole_areas: Sequence[int] = ()
    """The areas that were left out because they are the sum of the others."""

    def __len__(self) -> int:
        return len(self.table.cells)

    def without(self, chosen: Bools, reason: str) -> Self:
        if not chosen.any():
            return self
        for name, amounts in self.outcomes.items():
            self.ledgers[name].leave_out(reason, amounts.tally(chosen))
        outcomes = {name: amounts.only(~chosen) for name, amounts in self.outcomes.items()}
        return replace(self, table=self.table.only(~chosen), outcomes=outcomes)


def cases_in(low: Floats, high: Floats) -> str:
    """'12 cases', or '12 cases and 2 suppressed counts'."""
    hidden = int((high > low).sum())
    shown = counted(round(float(np.sort(low[high == low]).sum()), 6), "case")
    return shown + (f" and {counted(hidden, 'suppressed count')}" if hidden else "")
