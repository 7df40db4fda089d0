"""Settling the cells that a table leaves open: absent rows, missing counts, and cases without a population."""

from dataclasses import replace

import numpy as np

from ratemap.arrays import Bools
from ratemap.errors import InputError, listing, pluralise
from ratemap.ingest.cells import Cells
from ratemap.ingest.grid import DraftCells, Grid
from ratemap.ingest.table.rows import describe_cases
from ratemap.io import us_counties
from ratemap.io.ids import are_us_counties, explain_unmatched

# A table whose least count is one of these, and that lacks some, may well have suppressed the smaller ones.
_USUAL_THRESHOLDS = range(5, 22)


def absent_cells(draft: DraftCells, grid: Grid) -> Bools:
    """Return the cells that have no row, in the strata that have a population somewhere.

    A stratum that the outcome never has, such as men for cervical cancer, is included only if absence allows 0 cases.
    """
    has_population = (draft.exposure > 0).any(axis=(0, 2, 3), keepdims=True)
    has_rows = draft.listed.any(axis=(0, 2, 3), keepdims=True)
    return ~draft.listed & has_population & (has_rows | (grid.absence.low == 0))


def _threshold_hint(draft: DraftCells) -> str:
    """Return a sentence for a warning if the least count suggests a suppression threshold, or else nothing."""
    positive = draft.low[(draft.low > 0) & (draft.low == draft.high)]
    if len(positive) and positive.min() in _USUAL_THRESHOLDS and not (draft.high > draft.low).any():
        return f" The least count above 0 is {positive.min():g}. If smaller ones were hidden, rates are biased upward."
    return ""


def _settle_gaps(draft: DraftCells, gaps: Bools, grid: Grid) -> None:
    """Warn of absent rows in areas that have others, taking them as 0 if the table has counts of 1 and none of 0.

    This applies when the config does not say what an absent row means. Rows not taken as 0 stay missing.
    Absent dates, and absent strata that have a population, raise an InputError.
    """
    has_stratum = draft.listed.any(axis=(2, 3), keepdims=True)
    if grid.layout.periods.calendar and (absent_dates := gaps & has_stratum).any():
        raise InputError(
            f"{grid.file}: {pluralise(absent_dates.sum(), 'row')} absent for dates that other areas or strata have. "
            "Say what that means with `absent: zero`, `missing` or `suppressed`."
        )
    populated = gaps & (draft.exposure > 0)
    if (absent_strata := populated & ~has_stratum).any():
        raise InputError(
            f"{grid.file}: some strata have people and no row of {draft.name} ({grid.describe(absent_strata)}). "
            "Say what that means with `absent: zero`, `missing` or `suppressed`."
        )
    opening = f"Some rows of {draft.name} are absent"
    if populated.any() and (draft.low == 1).any() and not (draft.low == 0).any():
        draft.low[populated] = draft.high[populated] = 0
        grid.warn(
            f"{opening} ({grid.describe(populated)}). The table has counts of 1 and none of 0, so they are taken as 0. "
            "Say what they mean with `absent`."
        )
        gaps = gaps & ~populated
    if gaps.any():
        grid.warn(
            f"{opening} ({grid.describe(gaps)}), and are left out with their people. If they had no cases, risks are "
            f"too high: set `absent: zero`, with a `population_table` if strata are lacking.{_threshold_hint(draft)}"
        )


def _report_areas_without_rows(draft: DraftCells, areas: Bools, grid: Grid) -> None:
    """Say what the areas that lack rows are taken to have, and warn unless the config or the footer states it."""
    absence = grid.absence
    ids = grid.ids_of(areas)
    meaning = "0" if absence.is_count else "missing"
    if absence.is_suppressed:
        meaning = f"from {absence.low:g} to {absence.high:g}"
    each = " in each cell" if absence.is_suppressed and draft.low[0].size > 1 else ""
    message = (
        f"{pluralise(len(ids), 'area has', 'areas have')} no row of {draft.name}, taken as {meaning}{each} "
        f"({listing(ids, 8)}).{explain_unmatched(ids, grid.ids) if len(ids) < 50 else ''}"
    )
    if not absence.stated:
        grid.warn(f"{message} If they had no cases or few, say so with `absent`.{_threshold_hint(draft)}")
        return
    grid.record.note(grid.file, message)
    if absence.is_suppressed and (unlisted := grid.ids_of(areas & grid.areas_without_rows)):
        grid.warn(
            f"{pluralise(len(unlisted), 'area has', 'areas have')} no row ({listing(unlisted, 4)}), and every count "
            f"there is taken as hidden, {meaning}. If the query left some out, choose the others with `areas.where`."
        )


def fill_absent(draft: DraftCells, grid: Grid, running: bool) -> None:
    """Give the absent cells the counts that they stand for, and say what was assumed.

    If the counts were `running` totals, an absent date has no new cases by default, since they are in the next total.
    """
    absence = grid.absence
    no_rows = grid.areas_with(draft.absent) & ~grid.areas_with(draft.listed)
    if no_rows.any():
        _report_areas_without_rows(draft, no_rows, grid)
    filled = draft.absent & (draft.exposure != 0)
    if not absence.stated:
        gaps = filled & ~grid.in_cells(no_rows)
        if running:
            draft.low[gaps] = draft.high[gaps] = 0
        elif gaps.any():
            _settle_gaps(draft, gaps, grid)
        return
    draft.low[filled], draft.high[filled] = absence.low, absence.high
    draft.ledger.enter(draft.tally(filled))
    if absence.is_count and (unknown := (filled & np.isnan(draft.exposure)).sum()):
        which = "their populations are" if unknown == filled.sum() else f"the populations of {unknown:,} are"
        grid.warn(
            f"RATES ARE BIASED UPWARD. The table leaves out {pluralise(filled.sum(), 'row')} of {draft.name} with "
            f"{absence.low:g} to {absence.high:g} cases, and {which} unknown, so only the higher "
            "counts are used there. Give a `population_table`, or export with suppressed and zero rows shown."
        )


def drop_without_population(draft: DraftCells, grid: Grid, drop_cases: bool) -> Bools:
    """Leave out the cells that have no population. One with cases raises an InputError, unless `drop_cases` is set.

    Return the cells that were left out but are known to be suppressed.
    """
    unknown = np.isnan(draft.exposure)
    problems = {
        "among no people": (draft.exposure == 0) & (draft.low > 0),
        "with no population": unknown & draft.listed & (draft.high > 0),
    }
    for words, dropped in problems.items():
        if not dropped.any():
            continue
        cases = describe_cases(draft.low[dropped], draft.high[dropped])
        what = f"{cases} of {draft.name} {words} ({grid.describe(dropped)})"
        ids = grid.ids_of(grid.areas_with(dropped))
        why = us_counties.explain_missing_population(ids) if are_us_counties(grid.ids) else ""
        if not drop_cases:
            raise InputError(
                f"{grid.file}: {what}.{why} Supply the populations under the same ids and labels, or set "
                "`drop_unmatched: true` to leave these cases out."
            )
        grid.warn(f"Left out {what}.{why}")
        draft.leave_out(dropped, "no population")
        draft.exposure[dropped] = np.nan
    suppressed = unknown & (draft.high > draft.low)
    draft.leave_out(~(draft.exposure > 0) & ~np.isnan(draft.low), "no population")
    return suppressed


def drop_missing(draft: DraftCells, grid: Grid) -> None:
    """Enter the study's missing counts in the ledger, and warn if any has a row and a population."""
    populated = draft.exposure > 0
    missing = np.isnan(draft.low) & grid.in_cells(grid.in_study) & (populated | draft.listed)
    blank = missing & draft.listed & (draft.exposure != 0)
    if (blank & populated).any():
        is_partial = (missing & populated & grid.in_cells(grid.areas_with(~np.isnan(draft.low)))).any()
        what = "Some strata have a missing count" if is_partial and draft.low.shape[1] > 1 else "There is no count"
        grid.warn(
            f"{what} of {draft.name} ({grid.describe(blank)}); those cells are left out with their people. If they "
            "are suppressed counts or zeros, name their mark under `suppressed_as` or "
            f"`zero_as`.{_threshold_hint(draft)}"
        )
    draft.leave_out(missing, "no count")


def bound_by_trials(cells: Cells, location: str) -> Cells:
    """Return the cells marked as binomial, with no suppressed range reaching above its denominator."""
    most = np.where(cells.suppressed, np.fmin(cells.high, np.floor(cells.exposure)), cells.high)
    low = np.where(cells.informative, np.minimum(cells.low, most), cells.low)
    cells = replace(cells, low=low, high=np.where(cells.informative, most, cells.high), of_trials=True)
    modelled = cells if cells.has_suppressed else cells.pooled_by_stratum()
    if (modelled.informative & (modelled.low > modelled.exposure + 1e-6)).any():
        raise InputError(
            f"{location}: rows that share their trials have more cases than those allow. Choose some rows with "
            "`where`, or set `same_people: []` if each has trials of its own."
        )
    return cells
