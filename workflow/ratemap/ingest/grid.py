"""The grid of units x strata x periods x splits, and one outcome's rows placed on it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ratemap.arrays import Bools, Floats, Ints
from ratemap.errors import InputError
from ratemap.ingest.cells import Cells
from ratemap.ingest.ledger import Ledger, tally
from ratemap.ingest.table.keys import combine, total
from ratemap.ingest.table.layout import Layout, repeats_within
from ratemap.ingest.table.read import CountRows
from ratemap.ingest.table.rows import Amounts
from ratemap.ingest.table.strata import Strata
from ratemap.io.record import Record
from ratemap.limits import MAX_CELLS


@dataclass(frozen=True)
class Grid:
    """A split is a group of people and a cause. The cells of one group share its people."""

    file: str
    ids: list[str]
    strata: Strata
    layout: Layout
    causes: int
    place: Ints
    """Each row's position among the units x strata x periods x groups."""

    @classmethod
    def of(cls, read: CountRows, ids: list[str], strata: Strata) -> Self:
        rows, layout, absence = read.rows, read.layout, read.absence
        # Causes need cells of their own only if some of them are hidden or missing.
        exact = all((one.low == one.high)[one.own].all() for one in rows.outcomes.values())
        causes = 1 if exact and (absence.high == 0 or not absence.stated) else len(layout.causes.members)
        shape = len(layout.unit_area), len(strata.members), len(layout.periods), len(layout.groups.members)
        if math.prod(shape) * causes * len(rows.outcomes) > MAX_CELLS:
            raise InputError(
                f"{rows.table.file}: {shape[0]:,} areas x {shape[1]:,} strata x {math.prod(shape[2:]) * causes:,} "
                f"periods or parts x {len(rows.outcomes)} outcomes are past the limit of {MAX_CELLS:,} cells. Use "
                "fewer `strata`, or longer periods."
            )
        stratum = strata.positions(layout.members)[layout.stratum]
        place = ((layout.unit * shape[1] + stratum) * shape[2] + layout.periods.code) * shape[3] + layout.groups.code
        return cls(rows.table.file, ids, strata, layout, causes, place)

    @property
    def people_shape(self) -> tuple[int, int, int, int]:
        layout = self.layout
        return len(layout.unit_area), len(self.strata.members), len(layout.periods), len(layout.groups.members)

    def for_causes(self, values: np.ndarray) -> np.ndarray:
        """From the grid of people to that of cells."""
        return values if self.causes == 1 else np.repeat(values, self.causes, axis=3)

    def describe(self, chosen: Bools) -> str:
        """The first of some cells, and how many more there are."""
        unit, stratum, period, _ = np.unravel_index(chosen.argmax(), chosen.shape)
        place = self.ids[self.layout.unit_area[unit]], self.strata.describe(self.strata.members[stratum])
        first = ", ".join(filter(None, [*place, self.layout.periods.labels[period]]))
        return first + (f", and {chosen.sum() - 1:,} more" if chosen.sum() > 1 else "")

    def areas_with(self, chosen: Bools) -> Bools:
        return np.bincount(self.layout.unit_area, chosen.any(axis=(1, 2, 3))) > 0

    @cached_property
    def areas_without_rows(self) -> Bools:
        """Of any outcome."""
        return np.bincount(self.layout.unit_area[self.layout.unit], minlength=len(self.ids)) == 0

    def in_cells(self, by_area: Bools) -> Bools:
        return by_area[self.layout.unit_area, None, None, None]

    def people(self, amounts: Amounts) -> Floats:
        """The exposures that the rows give, each once."""
        people = np.full(math.prod(self.people_shape), np.nan)
        if len(self.layout.causes.members) > 1:
            np.fmax.at(people, self.place[amounts.own], amounts.exposure[amounts.own])
        else:
            people[self.place[amounts.own]] = amounts.exposure[amounts.own]
        return people.reshape(self.people_shape)

    def time_weights(self, people: Floats, record: Record) -> Floats:
        """What each period's population counts for. That of a year counts once, however many months repeat it."""
        periods = self.layout.periods
        if periods.calendar:
            return periods.shares
        if (periods.years > 1.5).any() and not np.isnan(people).all():
            record.warn(
                self.file,
                f"A period such as {periods.labels[periods.years.argmax()]} has several years, and its population is "
                "taken as their person-years. If it is one year's, rates are for a whole period.",
            )
        if not periods.within_year or np.isnan(people).all():
            return np.ones(len(periods))
        unit, stratum, period, group = (codes.ravel() for codes in np.indices(people.shape))
        if repeats_within(people.ravel(), combine([unit, stratum, periods.year[period] + 1, group], people.size)):
            known = not np.isnan(periods.years).any()
            once = "once a year, to make person-years" if known else "once"
            record.warn(
                self.file, f"The periods are shorter than a year and repeat one population, which counts {once}."
            )
            return periods.years if known else periods.shares
        record.warn(
            self.file,
            "The periods are shorter than a year, and their populations were added up. Unless those are person-years, "
            "rates are for one period.",
        )
        return np.ones(len(periods))


@dataclass
class Draft:
    """One outcome's cells while they are being completed."""

    name: str
    low: Floats
    high: Floats
    rows: Ints
    """How many of the table's rows each cell has."""
    apportioned: Bools
    exposure: Floats
    ledger: Ledger

    @classmethod
    def of(cls, name: str, amounts: Amounts, people: Floats, grid: Grid, ledger: Ledger) -> Self:
        shape = (*grid.people_shape[:3], grid.people_shape[3] * grid.causes)
        own = slice(None) if amounts.own.all() else amounts.own
        cell = (grid.place * grid.causes + grid.layout.causes.code if grid.causes > 1 else grid.place)[own]
        rows = np.bincount(cell, minlength=math.prod(shape)).reshape(shape)

        def placed(values: Floats) -> Floats:
            if rows.max() > 1:
                return np.where(rows > 0, total(cell, values[own], shape), np.nan)
            cells = np.full(rows.size, np.nan)
            cells[cell] = values[own]
            return cells.reshape(shape)

        low, high = placed(amounts.low), placed(amounts.high)
        apportioned = np.zeros(shape, bool)
        apportioned.ravel()[cell[amounts.apportioned[own]]] = True
        # Causes divide their people as they do the cases, so that one which is missing takes its own part away.
        cases = np.nansum(low.reshape(-1, grid.causes), axis=0) + 0.5 if grid.causes > 1 else np.ones(1)
        exposure = grid.for_causes(people) * np.tile(cases / cases.sum(), grid.people_shape[3])
        return cls(name, low, high, rows, apportioned, exposure, ledger)

    @property
    def listed(self) -> Bools:
        return self.rows > 0

    def tally(self, chosen: Bools) -> Floats:
        return tally(self.rows.sum(where=chosen), self.low, self.high, self.exposure, chosen)

    def leave_out(self, chosen: Bools, reason: str) -> None:
        if chosen.any():
            self.ledger.leave_out(reason, self.tally(chosen))
            self.low[chosen] = self.high[chosen] = np.nan
            self.rows[chosen] = 0

    def cells(self, area: Ints, reference: Floats, units: Bools | slice = slice(None)) -> Cells:
        return Cells(area, self.low[units], self.high[units], self.exposure[units], reference, self.apportioned[units])
