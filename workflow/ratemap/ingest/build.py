"""From a table's rows to its cells: complete the grid, match the people to it, and crop it to the query."""

from dataclasses import replace

import numpy as np

from ratemap.arrays import Floats
from ratemap.errors import InputError
from ratemap.ingest.cells import Cells, Counts
from ratemap.ingest.complete import absent_cells, fill_absent, settle_missing, settle_people
from ratemap.ingest.coverage import (
    areas_outside,
    in_other_states,
    under_other_codes,
    with_zeros_tested,
    without_impossible_ranges,
)
from ratemap.ingest.grid import Draft, Grid
from ratemap.ingest.options import CountsSource
from ratemap.ingest.population import people_of, times_counted
from ratemap.ingest.table.read import read_rows
from ratemap.ingest.table.side_tables import Populations, read_populations, read_reference
from ratemap.ingest.table.strata import Strata
from ratemap.io.areas import Areas
from ratemap.io.record import Record


def _years(grid: Grid, second: Populations | None, source: CountsSource) -> float | None:
    """What turns the people of dated rows into person-years, of which a second table may have done a part."""
    periods = grid.layout.periods
    if periods.calendar is None:
        return None
    done = (second.source.years or 1.0) if second and not source.population else 1.0
    return periods.calendar.years / done / times_counted(second, periods, source)


def _references(
    source: CountsSource, grid: Grid, outcomes: list[str], years: float | None, record: Record
) -> dict[str, Floats]:
    if not source.reference:
        return dict.fromkeys(outcomes, np.full(len(grid.strata.members), 1.0 if source.gives_expected else np.nan))
    references = read_reference(source.reference, source, grid.strata, outcomes, record)
    if years and not np.isnan(years):
        record.note(grid.file, "The reference rates are taken as yearly, and scaled to the time that the dates cover.")
        return {outcome: rates * years for outcome, rates in references.items()}
    return references


def _as_shares(cells: Cells, place: str) -> Cells:
    """No hidden count is above its trials."""
    most = np.where(cells.hidden, np.fmin(cells.high, np.floor(cells.exposure)), cells.high)
    cells = replace(cells, low=np.where(cells.counted, np.minimum(cells.low, most), cells.low), of_trials=True)
    cells = replace(cells, high=np.where(cells.counted, most, cells.high))
    modelled = cells if (cells.hidden & cells.counted).any() else cells.by_strata_alone()
    if (modelled.counted & (modelled.low > modelled.exposure + 1e-6)).any():
        raise InputError(
            f"{place}: rows that share their trials have more cases than those allow. Choose some rows with `where`, "
            "or set `same_people: []` if each has trials of its own."
        )
    return cells


def read_counts(source: CountsSource, areas: Areas, record: Record) -> Counts:
    is_counted = source.line_list and not source.cases
    read, ids = read_rows(source, areas, record), areas.frame["id"].tolist()
    rows, layout, absence, source, chosen = read
    table = source.population_table
    second = read_populations(table, source, layout.factors, ids, chosen, record) if table else None
    # If an absent row may hold no case, then so may a whole stratum.
    strata = Strata.of(source.strata, {*layout.members, *(second.members if second and absence.low == 0 else ())})
    grid = Grid.of(read, ids, strata)
    elsewhere = in_other_states(read, grid, source, record) | (chosen.other_areas & grid.areas_without_rows)
    elsewhere[list(rows.whole_areas)] = True
    people, years = people_of(read, second, grid, ~elsewhere, source, record), _years(grid, second, source)
    if source.yearly and np.isnan(years or 1):
        raise InputError(f"{grid.file}: with one date, nothing says how long the counts cover. Give `period`.")
    references = _references(source, grid, list(rows.outcomes), years, record)
    drafts = [
        Draft.of(name, amounts, people.pop(name), grid, rows.ledgers[name]) for name, amounts in rows.outcomes.items()
    ]
    renamed = under_other_codes(read, grid, record)
    absent = {draft.name: absent_cells(draft, grid, absence) & ~grid.in_cells(renamed) for draft in drafts}
    inside = ~areas_outside(drafts, absent, elsewhere, grid, absence, source, record)
    units = slice(None) if inside.all() else inside[layout.unit_area]
    unit_area = (np.cumsum(inside) - 1)[layout.unit_area[units]]

    outcomes, ledger, has_people = {}, [], source.has_denominators and not source.gives_expected
    for draft in drafts:
        with record.carrying_on():
            own = absent[draft.name] & grid.in_cells(inside)
            if source.has_denominators and not source.covers_map:
                own = without_impossible_ranges(draft, own, grid, absence, bool(source.zero_as), record)
            fill_absent(draft, own, grid, absence, source.cumulative, record)
            unplaced = settle_people(draft, grid, source, record)
            settle_missing(draft, grid.in_cells(inside), grid, record)
            ledger += draft.ledger.rows(draft.name, draft.tally(~np.isnan(draft.low)), has_people)
            # Such a cell cannot be used, but its area's count is still a suppressed one.
            draft.low[unplaced], draft.high[unplaced] = absence.low, absence.high
            cells = draft.cells(unit_area, references[draft.name], units)
            cells = _as_shares(cells, f"{grid.file}, {draft.name}") if source.trials else cells
            outcomes[draft.name] = with_zeros_tested(cells, draft.name, grid.file, record)
    record.stop_on_problems()
    if is_counted:
        ledger = [row | {"rows": row["cases_low"]} for row in ledger]
    periods, calendar = layout.periods, layout.periods.calendar
    return Counts(
        grid.file,
        np.array(ids)[inside].tolist(),
        outcomes,
        has_people,
        [strata.describe(member) for member in strata.members],
        strata.ages().tolist(),
        years,
        calendar.days.tolist() if calendar and calendar.weekdays else [],
        calendar.weekdays if calendar else [],
        ledger,
        periods.labels if periods.in_order else [],
        [] if periods.starts is None else np.column_stack([periods.starts, periods.years]).tolist(),
        strata.levels(),
        source.yearly,
    )
