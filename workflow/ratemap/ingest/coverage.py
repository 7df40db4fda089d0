"""What a table set out to cover. A reading of its absent rows is tested against the numbers, whatever states it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import pdtr

from ratemap.arrays import Bools, Floats, sums_by
from ratemap.errors import counted, listing
from ratemap.ingest.cells import Cells
from ratemap.ingest.grid import Draft, Grid
from ratemap.ingest.options import CountsSource
from ratemap.ingest.pattern import fitted_cells
from ratemap.ingest.table.read import CountRows
from ratemap.ingest.table.suppression import Absence
from ratemap.io import us_counties
from ratemap.io.ids import are_us_counties, as_county, states_of
from ratemap.io.record import Record

# An absence is impossible if its chance is below this even at so low a risk.
_LOWEST_RISK, _IMPOSSIBLE = 0.2, np.log(1e-6)
# Once some areas are known to be outside the query, one that is only this unlikely is taken to be too.
_LOW_RISK, _UNLIKELY = 2 / 3, np.log(0.01)
# If no zero is shown where this many are expected, then zeros are hidden too.
_MOST_ZEROS_LACKING = 12


def _means_from_listed_areas(draft: Draft, absent: Bools, grid: Grid, absence: Absence) -> Floats:
    """Each cell's mean count at the rates of the areas that have rows."""
    gaps = absent & grid.in_cells(grid.areas_with(draft.listed))
    cells = draft.cells(grid.layout.unit_area, np.empty(0))
    low, high = np.where(gaps, absence.low, cells.low), np.where(gaps, absence.high, cells.high)
    return np.nan_to_num(fitted_cells(replace(cells, low=low, high=high)))


def _log_chances(means: Floats, absent: Bools, most: Floats | float) -> Floats:
    chances = np.zeros(means.shape)
    chances[absent] = np.log(np.maximum(pdtr(np.broadcast_to(most, means.shape)[absent], means[absent]), 1e-300))
    return chances


def _stand_apart(draft: Draft, means: Floats, no_rows: Bools, grid: Grid, most: float) -> bool:
    """Whether absent areas would have very low risks, though hardly any listed area has even a low one."""
    expected, cases = (
        sums_by(grid.layout.unit_area, np.nansum(values, axis=(1, 2, 3))) for values in (means, draft.high)
    )
    very_low = no_rows & (expected > 4 * max(most, 2) * means[0].size)
    return bool(
        very_low.sum()
        >= 3 + 3 * (~grid.areas_without_rows & (cases < 0.5 * expected) & (expected > 4 * max(most, 2))).sum()
    )


def _ruled_out(draft: Draft, absent: Bools, no_rows: Bools, grid: Grid, absence: Absence) -> tuple[Bools, Floats]:
    """The areas without rows that cannot have had so few cases, and each area's expected count."""
    area, means = grid.layout.unit_area, _means_from_listed_areas(draft, absent, grid, absence)
    lowest, low = (
        no_rows * sums_by(area, _log_chances(risk * means, absent, absence.high).sum(axis=(1, 2, 3)))
        for risk in (_LOWEST_RISK, _LOW_RISK)
    )
    outside = np.zeros(len(no_rows), bool)
    if (state := states_of(grid.ids)) is not None:
        outside = ((sums_by(state, lowest) < _IMPOSSIBLE) & (sums_by(state, ~grid.areas_without_rows) == 0))[state]
    rest = no_rows & ~outside
    if (lowest[rest] < _IMPOSSIBLE).any() or _stand_apart(draft, means, rest, grid, absence.high):
        outside |= low < _UNLIKELY
    return outside, sums_by(area, means.sum(axis=(1, 2, 3)))


def in_other_states(read: CountRows, grid: Grid, source: CountsSource, record: Record) -> Bools:
    """The areas that the footer does not name; or those of states without a row, if they are most of the map."""
    wonder, no_rows = read.rows.table.wonder, grid.areas_without_rows
    if source.covers_map or not no_rows.any():
        return np.zeros(len(no_rows), bool)
    state = states_of(grid.ids)
    if wonder and wonder.places:
        named = [as_county(id_).startswith(wonder.places) or id_.zfill(2) in wonder.places for id_ in grid.ids]
        outside, say, why = no_rows & ~np.array(named), record.note, "that the export's footer does not name"
    elif state is not None and not read.absence.high >= 0:
        outside, say, why = (sums_by(state, ~no_rows) == 0)[state], record.warn, "in states that have no row"
        outside &= outside.mean() > 0.5
    else:
        return np.zeros(len(no_rows), bool)
    if outside.any():
        say(
            grid.file,
            f"The study leaves out the {counted(outside.sum(), 'area')} {why}; `covers_map: true` would keep them.",
        )
    return outside


def under_other_codes(read: CountRows, grid: Grid, record: Record) -> Bools:
    """The areas whose cases were left out under an older or newer code. Their lack of a row says nothing."""
    if not (read.rows.unmatched and read.absence.high >= 0 and are_us_counties(grid.ids)):
        return np.zeros(len(grid.ids), bool)
    reasons = {us_counties.explain(as_county(id_)) for id_ in read.rows.unmatched} - {None}
    found = grid.areas_without_rows & [us_counties.explain(as_county(id_)) in reasons for id_ in grid.ids]
    if found.any():
        record.warn(
            grid.file, f"The cases of {listing(np.array(grid.ids)[found])} are under other codes, so they are missing."
        )
    return found


def areas_outside(
    drafts: Sequence[Draft],
    absent: Mapping[str, Bools],
    outside: Bools,
    grid: Grid,
    absence: Absence,
    source: CountsSource,
    record: Record,
) -> Bools:
    """Those that are known to be `outside`, and any more whose absence the numbers rule out."""
    for draft in drafts if absence.high >= 0 and source.has_denominators and not source.covers_map else ():
        no_rows = grid.areas_without_rows & ~outside & grid.areas_with(absent[draft.name])
        if not no_rows.any():
            continue
        found, expected = _ruled_out(draft, absent[draft.name], no_rows, grid, absence)
        if not (found := found & grid.areas_without_rows & ~outside).any():
            continue
        largest = [
            f"{grid.ids[at]} (about {expected[at]:,.0f} expected)"
            for at in np.argsort(-expected * found)[: found.sum()]
        ]
        opening = (
            f"{counted(found.sum(), 'area')} without a row can hardly have had {'at most ' if absence.high else ''}"
            f"{absence.high:g} cases of {draft.name}, such as {listing(largest[:3])}"
        )
        # Some diseases do spare whole regions, so the config's own word that they had none stands.
        if source.absent == "zero" and found.mean() <= 0.5:
            record.warn(grid.file, f"{opening}. They count as 0; if the table does not cover them, use `areas.where`.")
            continue
        outside = outside | found
        record.warn(
            grid.file,
            f"{opening}. They were outside the query, and the study leaves them out. Smaller areas may have been too: "
            "choose the query's areas with `areas.where`, or keep all with `covers_map: true`.",
        )
    return outside


def without_impossible_ranges(
    draft: Draft, absent: Bools, grid: Grid, absence: Absence, marked_zeros: bool, record: Record
) -> Bools:
    """The absent cells that can be small counts. Any other, and any hidden cell that cannot, becomes missing.

    The area may not have reported in that period, or a large count may be hidden to protect a small one.
    """
    gaps = absent & grid.in_cells(grid.areas_with(draft.listed)) & (absence.high > 0)
    hidden, zeros = draft.high > draft.low, (draft.high == 0) & marked_zeros
    if not (gaps | hidden | zeros).any():
        return absent
    means, shown = _means_from_listed_areas(draft, absent, grid, absence), draft.low == draft.high
    cases, expected = (np.sum(values, axis=(1, 2, 3), where=shown, keepdims=True) for values in (draft.low, means))
    means *= _LOWEST_RISK * np.minimum((cases + 1) / (expected + 1), 1)
    most = np.where(gaps, absence.high, draft.high)
    impossible = _log_chances(means, (gaps | hidden | zeros) & (means > most), most) < _IMPOSSIBLE
    if (wrong := impossible & ~zeros).any():
        record.warn(
            grid.file,
            f"Some hidden or absent counts of {draft.name} cannot be as small as {most[wrong].max():g} "
            f"({grid.describe(wrong)}), so they are taken as missing, and the ledger lacks their cases.",
        )
        draft.ledger.withdraw_cases(draft.tally(wrong & hidden))
        draft.low[wrong] = draft.high[wrong] = np.nan
    if (doubtful := impossible & zeros).any():
        record.warn(
            grid.file,
            f"Some counts of {draft.name} are 0 where dozens or more are expected ({grid.describe(doubtful)}). Check "
            "that the marks in `zero_as` do not mean missing.",
        )
    return absent & ~wrong


def with_zeros_tested(cells: Cells, name: str, file: str, record: Record) -> Cells:
    """A table that accounts for every cell, hides from 1 up and shows no zero must be hiding its zeros too."""
    hidden = cells.hidden & cells.counted
    if (
        not (hidden & (cells.low > 0)).any()
        or (cells.low == 0).any()
        or (np.isnan(cells.low) & (cells.exposure > 0)).any()
    ):
        return cells
    zeros = np.exp(-fitted_cells(cells)[cells.counted]).sum()
    if zeros < _MOST_ZEROS_LACKING:
        return cells
    record.warn(
        file,
        f"Hidden counts of {name} are said to start at {cells.low[hidden].min():g}, but no zero is shown where at "
        f"least {zeros:,.0f} are expected, so zeros must be hidden too. The estimates allow for that. `cases_low` "
        "and the ledger keep the stated range, and are too high; "
        f"`suppressed: [0, {cells.high[hidden].max():g}]` corrects them.",
    )
    return replace(cells, zeros_hidden=True)
