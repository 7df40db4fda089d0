"""Settling the cells that a table leaves open: absent rows, missing counts, and cases without people."""

import numpy as np

from ratemap.arrays import Bools
from ratemap.errors import InputError, counted, listing
from ratemap.ingest.grid import Draft, Grid
from ratemap.ingest.options import CountsSource
from ratemap.ingest.table.rows import cases_in
from ratemap.ingest.table.suppression import Absence
from ratemap.io import us_counties
from ratemap.io.ids import are_us_counties, explain_unmatched
from ratemap.io.record import Record

# A table whose least count is one of these, and that lacks some, may well have hidden the smaller ones.
_USUAL_THRESHOLDS = range(5, 22)


def absent_cells(draft: Draft, grid: Grid, absence: Absence) -> Bools:
    """A stratum that the outcome never has, such as men for cervical cancer, is absent only if it may hold no case."""
    listed, peopled = draft.listed, (draft.exposure > 0).any(axis=(0, 2, 3), keepdims=True)
    return ~listed & peopled & (listed.any(axis=(0, 2, 3), keepdims=True) | (absence.low == 0))


def _hint(draft: Draft) -> str:
    positive = draft.low[(draft.low > 0) & (draft.low == draft.high)]
    if len(positive) and positive.min() in _USUAL_THRESHOLDS and not (draft.high > draft.low).any():
        return f" The least count above 0 is {positive.min():g}. If smaller ones were hidden, rates are biased upward."
    return ""


def _settle_gaps(draft: Draft, gaps: Bools, grid: Grid, record: Record) -> None:
    """Absent rows in areas that have others, where nothing says what they mean."""
    has_stratum = draft.listed.any(axis=(2, 3), keepdims=True)
    if grid.layout.periods.calendar and (undated := gaps & has_stratum).any():
        raise InputError(
            f"{grid.file}: {counted(undated.sum(), 'row')} absent for dates that other areas or strata have. "
            "Say what that means with `absent: zero`, `missing` or `suppressed`."
        )
    peopled = gaps & (draft.exposure > 0)
    if (lacking := peopled & ~has_stratum).any():
        raise InputError(
            f"{grid.file}: some strata have people and no row of {draft.name} ({grid.describe(lacking)}). "
            "Say what that means with `absent: zero`, `missing` or `suppressed`."
        )
    opening = f"Some rows of {draft.name} are absent"
    if peopled.any() and (draft.low == 1).any() and not (draft.low == 0).any():
        draft.low[peopled] = draft.high[peopled] = 0
        record.warn(
            grid.file,
            f"{opening} ({grid.describe(peopled)}). The table has counts of 1 and none of 0, so they are taken as 0. "
            "Say what they mean with `absent`.",
        )
        gaps = gaps & ~peopled
    if gaps.any():
        record.warn(
            grid.file,
            f"{opening} ({grid.describe(gaps)}), and are left out with their people. If they had no cases, risks are "
            f"too high: set `absent: zero`, with a `population_table` if strata are lacking.{_hint(draft)}",
        )


def _report_areas_without_rows(draft: Draft, areas: Bools, grid: Grid, absence: Absence, record: Record) -> None:
    ids = np.array(grid.ids)[areas].tolist()
    meaning = (
        "missing" if np.isnan(absence.low) else f"from {absence.low:g} to {absence.high:g}" if absence.high else "0"
    )
    each = " in each cell" if absence.high > 0 and draft.low[0].size > 1 else ""
    message = (
        f"{counted(len(ids), 'area has', 'areas have')} no row of {draft.name}, taken as {meaning}{each} "
        f"({listing(ids, 8)}).{explain_unmatched(ids, grid.ids) if len(ids) < 50 else ''}"
    )
    if not absence.stated:
        record.warn(grid.file, f"{message} If they had no cases or few, say so with `absent`.{_hint(draft)}")
        return
    record.note(grid.file, message)
    if absence.high > 0 and len(unlisted := np.array(grid.ids)[areas & grid.areas_without_rows]):
        record.warn(
            grid.file,
            f"{counted(len(unlisted), 'area has', 'areas have')} no row ({listing(unlisted, 4)}), and every count "
            f"there is taken as hidden, {meaning}. If the query left some out, choose the others with `areas.where`.",
        )


def fill_absent(draft: Draft, absent: Bools, grid: Grid, absence: Absence, running: bool, record: Record) -> None:
    """Under `running` totals, the cases of an absent date are in the next total."""
    no_rows = grid.areas_with(absent) & ~grid.areas_with(draft.listed)
    if no_rows.any():
        _report_areas_without_rows(draft, no_rows, grid, absence, record)
    if not absence.stated:
        gaps = absent & ~grid.in_cells(no_rows) & (draft.exposure != 0)
        if running:
            draft.low[gaps] = draft.high[gaps] = 0
        elif gaps.any():
            _settle_gaps(draft, gaps, grid, record)
        return
    filled = absent & (draft.exposure != 0)
    draft.low[filled], draft.high[filled] = absence.low, absence.high
    draft.ledger.enter(draft.tally(filled))
    if absence.high >= 0 and (unplaced := filled & np.isnan(draft.exposure)).any():
        which = (
            "their populations are" if unplaced.sum() == filled.sum() else f"the populations of {unplaced.sum():,} are"
        )
        record.warn(
            grid.file,
            f"RATES ARE BIASED UPWARD. The table leaves out {counted(filled.sum(), 'row')} of {draft.name} with "
            f"{absence.low:g} to {absence.high:g} cases, and {which} unknown, so only the higher "
            "counts are used there. Give a `population_table`, or export with suppressed and zero rows shown.",
        )


def settle_people(draft: Draft, grid: Grid, source: CountsSource, record: Record) -> Bools:
    """Cases need people. A listed row without them stops the run, unless the config allows dropping it.

    Returns the cells that are known to be hidden, though they cannot be used.
    """
    unknown, listed = np.isnan(draft.exposure), draft.listed
    for lost, words in (
        ((draft.exposure == 0) & (draft.low > 0), "among no people"),
        (unknown & listed & (draft.high > 0), "with no population"),
    ):
        if lost.any():
            what = f"{cases_in(draft.low[lost], draft.high[lost])} of {draft.name} {words} ({grid.describe(lost)})"
            lacking = np.array(grid.ids)[grid.areas_with(lost)].tolist()
            why = us_counties.explain_lack_of_people(lacking) if are_us_counties(grid.ids) else ""
            if not source.drop_unmatched:
                raise InputError(
                    f"{grid.file}: {what}.{why} Supply the populations under the same ids and labels, or set "
                    "`drop_unmatched: true` to leave these cases out."
                )
            record.warn(grid.file, f"Left out {what}.{why}")
            draft.leave_out(lost, "no population")
            draft.exposure[lost] = np.nan
    unplaced = unknown & (draft.high > draft.low)
    draft.leave_out(~(draft.exposure > 0) & ~np.isnan(draft.low), "no population")
    return unplaced


def settle_missing(draft: Draft, inside: Bools, grid: Grid, record: Record) -> None:
    """`inside` has the cells of the study's areas."""
    missing = np.isnan(draft.low) & inside & ((draft.exposure > 0) | draft.listed)
    blank = missing & draft.listed & (draft.exposure != 0)
    partly = missing & (draft.exposure > 0) & grid.in_cells(grid.areas_with(~np.isnan(draft.low)))
    if (partly & draft.listed).any() or (blank & (draft.exposure > 0)).any():
        what = "Some strata have a missing count" if partly.any() and draft.low.shape[1] > 1 else "There is no count"
        record.warn(
            grid.file,
            f"{what} of {draft.name} ({grid.describe(blank)}); those cells are left out with their people. If they "
            f"are hidden counts or zeros, name their mark under `suppressed_as` or `zero_as`.{_hint(draft)}",
        )
    draft.leave_out(missing, "no count")
