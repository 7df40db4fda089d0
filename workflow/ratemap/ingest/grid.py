"""The grid of units x strata x periods x splits, and one outcome's rows placed on it."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ratemap.arrays import Bools, Floats, Ints, sums_by
from ratemap.errors import InputError
from ratemap.ingest.cells import Cells
from ratemap.ingest.table.keys import sum_by_cell
from ratemap.ingest.table.layout import Layout
from ratemap.ingest.table.ledger import Ledger, tally
from ratemap.ingest.table.rows import Rows
from ratemap.ingest.table.strata import Strata
from ratemap.ingest.table.suppression import Absence
from ratemap.io.record import Record
from ratemap.limits import MAX_CELLS


class Grid:
    """Every cell that the table could have, whether or not it has a row for it.

    A split is a group of the population crossed with a cause. The causes of one group share its population, so
    populations lie on a grid of units x strata x periods x groups, which has `population_shape`. The grid also
    holds what all outcomes share while they are completed: what an absent row means, which areas are still in the
    study, and the record of notes.
    """

    def __init__(
        self, rows: Rows, layout: Layout, strata: Strata, absence: Absence, ids: list[str], record: Record
    ) -> None:
        """Size the grid of cells and find each row's position in it. Too many cells raise an InputError."""
        self.file = rows.table.file
        self.ids = ids
        self.strata = strata
        self.layout = layout
        self.absence = absence
        self.record = record
        self.in_study = np.ones(len(ids), bool)
        """The areas that the table set out to cover. Steps clear those that prove to be outside its query."""
        # Causes need separate cells only if some of their counts are, or may be, suppressed or missing.
        all_reported = all((amounts.reported == amounts.in_outcome).all() for amounts in rows.outcomes.values())
        self.cause_count = len(layout.causes.members)
        if all_reported and (absence.high == 0 or not absence.stated):
            self.cause_count = 1
        shape = len(layout.unit_area), len(strata.members), len(layout.periods), len(layout.groups.members)
        if math.prod(shape) * self.cause_count * len(rows.outcomes) > MAX_CELLS:
            raise InputError(
                f"{self.file}: {shape[0]:,} areas x {shape[1]:,} strata x {math.prod(shape[2:]) * self.cause_count:,} "
                f"periods or parts x {len(rows.outcomes)} outcomes are past the limit of {MAX_CELLS:,} cells. Use "
                "fewer `strata`, or longer periods."
            )
        self.population_shape = shape
        stratum = strata.positions(layout.strata.members)[layout.strata.code]
        without_group = (layout.unit * shape[1] + stratum) * shape[2] + layout.periods.code
        self.position = without_group * shape[3] + layout.groups.code
        """Each row's flat index into `population_shape`."""
        self.areas_without_rows = np.bincount(layout.unit_area[layout.unit], minlength=len(ids)) == 0
        """The areas that have no row of any outcome."""

    def warn(self, message: str) -> None:
        """Record a warning about the table of counts."""
        self.record.warn(self.file, message)

    def describe(self, selected: Bools) -> str:
        """Return the first of the selected cells in words, and how many more there are."""
        unit, stratum, period, _ = np.unravel_index(selected.argmax(), selected.shape)
        area_id = self.ids[self.layout.unit_area[unit]]
        words = [area_id, self.strata.describe(self.strata.members[stratum]), self.layout.periods.labels[period]]
        return ", ".join(filter(None, words)) + (f", and {selected.sum() - 1:,} more" if selected.sum() > 1 else "")

    def ids_of(self, areas: Bools) -> list[str]:
        """Return the ids of the selected areas."""
        return np.array(self.ids)[areas].tolist()

    def areas_with(self, selected: Bools) -> Bools:
        """Return the areas that have any of the selected cells."""
        return np.bincount(self.layout.unit_area, selected.any(axis=(1, 2, 3))) > 0

    def area_sums(self, values: Floats) -> Floats:
        """Return each area's sum of the values over its cells, ignoring NaN."""
        return sums_by(self.layout.unit_area, np.nansum(values, axis=(1, 2, 3)))

    def in_cells(self, areas: Bools) -> Bools:
        """Return a mask of areas as one that broadcasts over the cells."""
        return areas[self.layout.unit_area, None, None, None]


@dataclass
class DraftCells:
    """One outcome's cells while they are being completed. The steps change its arrays and its ledger in place."""

    name: str
    low: Floats
    high: Floats
    row_counts: Ints
    """How many of the table's rows each cell has."""
    apportioned: Bools
    absent: Bools
    """The cells without a row that are to be filled in. There are none until `complete.absent_cells` finds them."""
    exposure: Floats
    ledger: Ledger

    @classmethod
    def from_rows(cls, rows: Rows, name: str, exposure: Floats, grid: Grid) -> Self:
        """Place an outcome's rows on the grid, given its exposures in `population_shape`. A cell with no row is NaN."""
        amounts = rows.outcomes[name]
        group_count = grid.population_shape[3]
        shape = (*grid.population_shape[:3], group_count * grid.cause_count)
        selected = slice(None) if amounts.in_outcome.all() else amounts.in_outcome
        cell = grid.position * grid.cause_count + grid.layout.causes.code if grid.cause_count > 1 else grid.position
        cell = cell[selected]
        row_counts = np.bincount(cell, minlength=math.prod(shape)).reshape(shape)

        def on_grid(values: Floats) -> Floats:
            """Return the selected rows' values summed into the grid's cells, with NaN in a cell that has no row."""
            if row_counts.max() > 1:
                return np.where(row_counts > 0, sum_by_cell(cell, values[selected], shape), np.nan)
            cells = np.full(row_counts.size, np.nan)
            cells[cell] = values[selected]
            return cells.reshape(shape)

        low, high = on_grid(amounts.low), on_grid(amounts.high)
        apportioned = np.zeros(shape, bool)
        apportioned.ravel()[cell[amounts.apportioned[selected]]] = True
        # Causes divide their population as they do the cases, so that a missing cause takes only its part away.
        cases = np.nansum(low.reshape(-1, grid.cause_count), axis=0) + 0.5 if grid.cause_count > 1 else np.ones(1)
        exposure = np.repeat(exposure, grid.cause_count, axis=3) if grid.cause_count > 1 else exposure
        exposure = exposure * np.tile(cases / cases.sum(), group_count)
        return cls(name, low, high, row_counts, apportioned, np.zeros(shape, bool), exposure, rows.ledgers[name])

    @property
    def listed(self) -> Bools:
        """The cells that have a row in the table."""
        return self.row_counts > 0

    def tally(self, selected: Bools) -> Floats:
        """Return the ledger's tally of the selected cells."""
        return tally(self.row_counts.sum(where=selected), self.low, self.high, self.exposure, selected)

    def leave_out(self, dropped: Bools, reason: str) -> None:
        """Make some cells missing, and enter them in the ledger under the given reason."""
        if dropped.any():
            self.ledger.leave_out(reason, self.tally(dropped))
            self.low[dropped] = self.high[dropped] = np.nan
            self.row_counts[dropped] = 0

    def to_cells(self, grid: Grid, reference: Floats) -> Cells:
        """Return the cells of the areas that are in the study, with those areas numbered afresh."""
        units = slice(None) if grid.in_study.all() else grid.in_study[grid.layout.unit_area]
        area = (np.cumsum(grid.in_study) - 1)[grid.layout.unit_area[units]]
        return Cells(area, self.low[units], self.high[units], self.exposure[units], reference, self.apportioned[units])
