"""The pipeline from a user's table of counts to its cells and its ledger. `read_counts` lists the stages in order.

Each stage calls its steps in order, and gives each only the values that it needs. Apart from `opening`, which opens the
files, no step sees the config. A step that leaves cases out enters them in the ledger, with the reason. The steps on
rows return new rows, and the steps on cells change `DraftCells` and `Grid.in_study` in place.
"""

from typing import NamedTuple

import numpy as np

from ratemap.arrays import Floats
from ratemap.errors import InputError
from ratemap.ingest import complete, coverage, population
from ratemap.ingest.cells import Cells, Counts
from ratemap.ingest.grid import DraftCells, Grid
from ratemap.ingest.opening import file_options_of, open_counts, open_populations
from ratemap.ingest.options import CountsSource
from ratemap.ingest.table import running, selection
from ratemap.ingest.table.keys import Crossing
from ratemap.ingest.table.layout import Layout, LayoutRules, lay_out
from ratemap.ingest.table.ledger import NOT_CHOSEN, LedgerRow
from ratemap.ingest.table.matching import AreaKeys, MatchingRules, match_areas
from ratemap.ingest.table.periods import read_periods
from ratemap.ingest.table.rows import Rows, read_rows, refuse_cases_above_trials, refuse_cases_without_exposure
from ratemap.ingest.table.shapes import OpenTable
from ratemap.ingest.table.side_tables import Populations, read_populations, read_reference
from ratemap.ingest.table.strata import Strata, read_strata
from ratemap.ingest.table.suppression import Absence, CountNotation, read_absence
from ratemap.ingest.table.totals import drop_totals, refuse_totals_in_line_list
from ratemap.io.inputs.areas import Areas
from ratemap.io.record import Record
from ratemap.io.sources import Id
from ratemap.io.tables.selection import selected_rows


class _PlacedRows(NamedTuple):
    """The rows of counts that are used, where each lies in the grid, and what absent rows mean."""

    rows: Rows
    layout: Layout
    selected: selection.Selection
    absence: Absence


def read_counts(source: CountsSource, areas: Areas, record: Record) -> Counts:
    """Read a study's table of counts as completed cells, with a ledger that accounts for every case in the file.

    Repairs and warnings go to `record`. Problems raise an InputError, which lists as many as one pass can find.
    """
    ids = areas.frame["id"].tolist()
    placed = _place_rows(source, areas, record)
    populations = _read_population_table(source, placed, ids, record)
    grid = _build_grid(placed, populations, ids, record)
    _restrict_to_query(source, placed, grid)
    drafts = _draft_cells(source, placed.rows, populations, grid)
    years = _years_covered(source, populations, grid)
    references = _reference_rates(source, list(placed.rows.outcomes), grid, years)
    _find_absent_cells(source, placed.rows, drafts, grid)

    outcomes, ledger = {}, []
    for draft in drafts:
        with record.collect_problems():
            ledger += _complete_cells(source, draft, grid)
            cells = draft.to_cells(grid, references[draft.name])
            cells = complete.bound_by_trials(cells, f"{grid.file}, {draft.name}") if source.trials else cells
            outcomes[draft.name] = coverage.detect_suppressed_zeros(cells, draft.name, grid)
    record.stop_on_problems()
    return _describe_counts(source, outcomes, ledger, grid, years)


def _place_rows(source: CountsSource, areas: Areas, record: Record) -> _PlacedRows:
    """Open the table, read its numbers, drop its totals, and find each row's area, stratum and period."""
    opened = open_counts(source, areas.source.id, areas, record)
    keys = opened.keys
    notation = _notation(source, opened)

    # Running totals need the periods before the chosen ones, so those are chosen after the differencing.
    deferred = selection.conditions_on_time(opened) if source.cumulative else {}
    conditions = {name: asked for name, asked in source.where.items() if name not in deferred}
    chosen = selected_rows(opened.table, conditions, record)
    rows = read_rows(opened.subset(chosen), notation, source.least_denominator, record)
    if not chosen.all():
        selection.enter_unchosen(rows, opened.table.subset(~chosen), notation)
    ids = areas.frame["id"].tolist()
    selected = selection.read_selection(opened, ids, source.population_keys, bool(source.absent_as), record)
    absence = read_absence(rows.table, notation, record)

    if not source.line_list:
        rows = drop_totals(rows, absence, record)
    elif source.cases:
        refuse_totals_in_line_list(rows)

    final_rows = running.final_rows if source.cumulative else None
    matching = MatchingRules(source.recode, source.drop_unmatched, not source.line_list, final_rows)
    rows, area_keys = match_areas(rows, areas, matching, record)
    if not source.drop_unmatched:
        with record.collect_problems():
            refuse_cases_without_exposure(rows)
    if source.trials:
        with record.collect_problems():
            refuse_cases_above_trials(rows)

    def locate(rows: Rows, area_keys: AreaKeys) -> Layout:
        """Read the rows' strata and periods, and return each row's place in the grid of cells."""
        factors = read_strata(rows.table, keys.strata, keys.age_position)
        strata = Crossing.of(dict(zip(keys.strata, factors, strict=True)), len(rows))
        periods = read_periods(rows.table, keys, opened.file_options, selected.periods, absence.is_count, record)
        splits = source.population_table.sum_over if source.population_table else []
        rules = LayoutRules(source.line_list, absence.is_suppressed, splits)
        return lay_out(rows, area_keys, strata, periods, rules, record)

    with record.collect_problems():
        layout = locate(rows, area_keys)
    record.stop_on_problems()

    if source.cumulative:
        kept = selected_rows(rows.table, deferred, record)
        rows = running.difference_running_totals(rows, layout, kept, record).without(~kept, NOT_CHOSEN)
        layout = layout if kept.all() else locate(rows, area_keys.subset(kept))
    elif not source.line_list:
        running.warn_if_running(rows, layout, record)
    return _PlacedRows(rows, layout, selected, absence)


def _read_population_table(
    source: CountsSource, placed: _PlacedRows, ids: list[str], record: Record
) -> Populations | None:
    """Read the population table, if there is one, for the same part of the study as the counts."""
    if not source.population_table:
        return None
    opened = open_populations(source.population_table, placed.rows.keys, ids, record)
    opened = selection.apply_selection(opened, placed.selected, placed.rows.keys, record)
    return read_populations(opened, placed.layout.strata, ids, source.recode, record)


def _build_grid(placed: _PlacedRows, populations: Populations | None, ids: list[str], record: Record) -> Grid:
    """Return the grid of all cells. If an absent row may hold no case, it has the population table's strata too."""
    more_strata = populations.strata.members if populations and placed.absence.low == 0 else []
    strata = Strata(placed.rows.keys.strata, placed.rows.keys.age_position, placed.layout.strata.members + more_strata)
    return Grid(placed.rows, placed.layout, strata, placed.absence, ids, record)


def _restrict_to_query(source: CountsSource, placed: _PlacedRows, grid: Grid) -> None:
    """Keep in the study the areas that the table set out to cover, as far as `where`, its footer and its ids tell."""
    grid.in_study[placed.selected.excluded_areas & grid.areas_without_rows] = False
    grid.in_study[list(placed.rows.total_areas)] = False
    if not source.covers_map:
        coverage.drop_other_states(placed.rows.table.wonder, grid)


def _draft_cells(source: CountsSource, rows: Rows, populations: Populations | None, grid: Grid) -> list[DraftCells]:
    """Put each outcome's counts on the grid, with each cell's population or expected count."""
    periods = grid.layout.periods
    if not source.has_denominators:
        # Without denominators, each unit and stratum gets an exposure of 1, which its periods and groups divide.
        equal = np.broadcast_to(periods.proportions[:, None] / grid.population_shape[3], grid.population_shape)
        return [DraftCells.from_rows(rows, name, equal, grid) for name in rows.outcomes]
    from_rows = population.exposures_from_rows(rows.outcomes, grid)
    if source.outcome and isinstance(source.population, str | list):
        from_rows = population.pool_outcomes(from_rows)
    if populations and source.population_table:
        use = population.PopulationUse(
            years=source.population_table.years,
            are_expected=bool(source.population_table.expected),
            is_supplement=bool(source.population),
            counts_have_time=bool(rows.keys.timing.periods),
            query_years=rows.table.wonder.years if rows.table.wonder else (),
            is_restricted=bool(source.population_table.where or source.where.keys() & source.population_keys),
        )
        from_table = population.exposures_from_table(populations, rows.outcomes, grid, use)
    drafts = []
    for name, amounts in rows.outcomes.items():
        exposure = from_rows.pop(name)
        weights = np.ones(len(periods)) if source.gives_expected else population.period_weights(exposure, grid)
        exposure = exposure * weights[:, None]
        if populations:
            exposure = population.fill_from_table(exposure, from_table[name], grid, populations.file)
        if grid.absence.is_count or source.cumulative:
            weights = weights if rows.columns.exposure else periods.proportions
            exposure = population.fill_between_periods(exposure, weights, amounts.in_outcome, grid)
        drafts.append(DraftCells.from_rows(rows, name, exposure, grid))
    return drafts


def _years_covered(source: CountsSource, populations: Populations | None, grid: Grid) -> float | None:
    """Return the years that dated counts cover, divided by any years already in the populations, or None if undated."""
    periods = grid.layout.periods
    if periods.calendar is None:
        return None
    years = periods.calendar.years
    if source.yearly and np.isnan(years):
        raise InputError(f"{grid.file}: with one date, nothing says how long the counts cover. Give `period`.")
    if populations and source.population_table and not source.population:
        return years / (source.population_table.years or 1.0) / population.times_counted(populations, periods)
    return years


def _reference_rates(source: CountsSource, outcomes: list[str], grid: Grid, years: float | None) -> dict[str, Floats]:
    """Return each outcome's cases per unit of exposure by stratum, or NaN if the study's own rates are to be used."""
    reference = source.reference
    if not reference:
        return dict.fromkeys(outcomes, np.full(len(grid.strata.members), 1.0 if source.gives_expected else np.nan))
    columns = source.strata if reference.strata is None else reference.strata
    rates = read_reference(file_options_of(reference), reference.rate, columns, grid.strata, outcomes, grid.record)
    scale = 1.0
    if years and not np.isnan(years):
        message = "The reference rates are taken as yearly, and scaled to the time that the dates cover."
        grid.record.note(grid.file, message)
        scale = years
    return {outcome: rates[outcome] / reference.per * scale for outcome in outcomes}


def _find_absent_cells(source: CountsSource, rows: Rows, drafts: list[DraftCells], grid: Grid) -> None:
    """Mark each outcome's absent cells, and leave out of the study the areas whose absence is implausible."""
    recoded = coverage.areas_under_other_codes(rows.unmatched_ids, grid)
    for draft in drafts:
        draft.absent = complete.absent_cells(draft, grid) & ~grid.in_cells(recoded)
        if grid.absence.is_count and source.has_denominators and not source.covers_map:
            coverage.drop_implausible_areas(draft, grid, trust_zeros=source.absent_as == "zero")


def _complete_cells(source: CountsSource, draft: DraftCells, grid: Grid) -> list[LedgerRow]:
    """Fill in or drop one outcome's absent and unusable cells in place, and return its rows of the ledger."""
    draft.absent &= grid.in_cells(grid.in_study)
    if source.has_denominators and not source.covers_map:
        coverage.drop_impossible_ranges(draft, grid, check_zeros=bool(source.zero_as))
    complete.fill_absent(draft, grid, source.cumulative)
    unusable = complete.drop_without_population(draft, grid, source.drop_unmatched)
    complete.drop_missing(draft, grid)
    ledger = draft.ledger.rows(draft.name, draft.tally(~np.isnan(draft.low)), source.has_population)
    # A suppressed cell without a population cannot be used, but it still makes its area's count a suppressed one.
    draft.low[unusable], draft.high[unusable] = grid.absence.low, grid.absence.high
    # A line list was counted into cells when it was opened, and each of its rows in the file is one case.
    return [row | {"rows": row["cases_low"]} for row in ledger] if source.line_list and not source.cases else ledger


def _describe_counts(
    source: CountsSource, outcomes: dict[str, Cells], ledger: list[LedgerRow], grid: Grid, years: float | None
) -> Counts:
    """Return the cells together with the descriptions of their areas, strata and periods."""
    periods = grid.layout.periods
    calendar = periods.calendar
    return Counts(
        file=grid.file,
        ids=grid.ids_of(grid.in_study),
        outcomes=outcomes,
        has_people=source.has_population,
        strata=[grid.strata.describe(member) for member in grid.strata.members],
        ages=grid.strata.ages().tolist(),
        years=years,
        days=calendar.days.tolist() if calendar and calendar.weekdays else [],
        day_of_week=calendar.weekdays if calendar else [],
        ledger=ledger,
        periods=periods.labels if periods.in_order else [],
        times=[] if periods.starts is None else np.column_stack([periods.starts, periods.lengths]).tolist(),
        levels=grid.strata.levels(),
        yearly=source.yearly,
    )


def check_counts_alone(source: CountsSource, areas_id: Id, record: Record) -> None:
    """Look for the problems of a table of counts that do not depend on the areas, for when those cannot be read."""
    opened = open_counts(source, areas_id, None, record)
    chosen = selected_rows(opened.table, source.where, record)
    read_rows(opened.subset(chosen), _notation(source, opened), source.least_denominator, record)


def _notation(source: CountsSource, opened: OpenTable) -> CountNotation:
    """Return the options that say how the table writes zero, suppressed and absent counts."""
    return CountNotation(opened.file_options, source.zero_as, source.suppressed_as, source.suppressed, source.absent_as)
