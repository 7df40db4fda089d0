"""What the query behind a table covered. Any reading of its absent rows is tested against the numbers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import pdtr

from ratemap.arrays import Bools, Floats, sums_by
from ratemap.errors import listing, pluralise
from ratemap.ingest.cell_rates import fitted_cell_means
from ratemap.ingest.cells import Cells
from ratemap.ingest.grid import DraftCells, Grid
from ratemap.io.ids import are_us_counties, as_county_fips, states_of
from ratemap.io.table import WonderFooter
from ratemap.io.us_counties import explain_code_change

# An absence is impossible if its log probability is below this even at so low a relative risk.
_LOWEST_RISK = 0.2
_IMPOSSIBLE = np.log(1e-6)
# Once some areas are known to be outside the query, so is one that is only this unlikely at this relative risk.
_LOW_RISK = 2 / 3
_UNLIKELY = np.log(0.01)
# If no zero is reported where this many are expected, then zeros are suppressed too.
_MAX_ZEROS_LACKING = 12


def drop_other_states(wonder: WonderFooter | None, grid: Grid) -> None:
    """Leave out of the study the areas that a CDC WONDER footer does not name, or else the US states without a row.

    The latter are left out only if they are most of the map, and absent rows do not stand for counts.
    """
    no_rows = grid.areas_without_rows
    if not no_rows.any():
        return
    if wonder and wonder.places:
        named = [as_county_fips(id_).startswith(wonder.places) or id_.zfill(2) in wonder.places for id_ in grid.ids]
        outside = no_rows & ~np.array(named)
        report, why = grid.record.note, "that the export's footer does not name"
    elif not grid.absence.is_count and (state := states_of(grid.ids)) is not None:
        outside = (sums_by(state, ~no_rows) == 0)[state]
        outside &= outside.mean() > 0.5
        report, why = grid.record.warn, "in states that have no row"
    else:
        return
    if outside.any():
        areas = pluralise(outside.sum(), "area")
        report(grid.file, f"The study leaves out the {areas} {why}; `covers_map: true` would keep them.")
        grid.in_study &= ~outside


def areas_under_other_codes(unmatched_ids: Sequence[str], grid: Grid) -> Bools:
    """Return the US counties whose cases were left out under an older or newer code. Their absence says nothing."""
    if not (unmatched_ids and grid.absence.is_count and are_us_counties(grid.ids)):
        return np.zeros(len(grid.ids), bool)
    changes = {explain_code_change(as_county_fips(id_)) for id_ in unmatched_ids} - {None}
    recoded = grid.areas_without_rows & [explain_code_change(as_county_fips(id_)) in changes for id_ in grid.ids]
    if recoded.any():
        grid.warn(f"The cases of {listing(grid.ids_of(recoded))} are under other codes, so they are missing.")
    return recoded


def _means_from_listed_areas(draft: DraftCells, grid: Grid) -> Floats:
    """Return each cell's mean count at the rates of the areas that have rows, or 0 where its exposure is unknown."""
    gaps = draft.absent & grid.in_cells(grid.areas_with(draft.listed))
    low, high = np.where(gaps, grid.absence.low, draft.low), np.where(gaps, grid.absence.high, draft.high)
    cells = Cells(grid.layout.unit_area, low, high, draft.exposure, np.empty(0), draft.apportioned)
    return np.nan_to_num(fitted_cell_means(cells))


def _log_cdf(most: Floats | float, means: Floats, selected: Bools) -> Floats:
    """Return log P(Poisson(mean) <= most) in the selected cells, and 0 in the others."""
    log_cdf = np.zeros(means.shape)
    log_cdf[selected] = np.log(np.maximum(pdtr(np.broadcast_to(most, means.shape)[selected], means[selected]), 1e-300))
    return log_cdf


def _far_below_listed_areas(draft: DraftCells, expected: Floats, no_rows: Bools, grid: Grid) -> bool:
    """Return whether several absent areas would have very low risks, though hardly any listed area has a low one."""
    many = 4 * max(grid.absence.high, 2)
    very_low_if_absent = no_rows & (expected > many * draft.low[0].size)
    low_and_listed = ~grid.areas_without_rows & (grid.area_sums(draft.high) < 0.5 * expected) & (expected > many)
    return bool(very_low_if_absent.sum() >= 3 + 3 * low_and_listed.sum())


def drop_implausible_areas(draft: DraftCells, grid: Grid, trust_zeros: bool) -> None:
    """Leave out of the study the areas without rows that cannot have had so few cases, and so were outside the query.

    Some diseases do spare whole regions, so with `trust_zeros` such areas only draw a warning, unless they are most of
    the map.
    """
    no_rows = grid.areas_without_rows & grid.in_study & grid.areas_with(draft.absent)
    if not no_rows.any():
        return
    most = grid.absence.high
    means = _means_from_listed_areas(draft, grid)
    expected = grid.area_sums(means)

    def log_probability(risk: float) -> Floats:
        """Return each area's log probability that its absent cells are all small counts, at this relative risk.

        It is 0 for an area that has rows.
        """
        return no_rows * grid.area_sums(_log_cdf(most, risk * means, draft.absent))

    at_lowest_risk = log_probability(_LOWEST_RISK)
    outside = np.zeros(len(grid.ids), bool)
    if (state := states_of(grid.ids)) is not None:
        outside = (sums_by(state, at_lowest_risk) < _IMPOSSIBLE)[state]
        outside &= (sums_by(state, ~grid.areas_without_rows) == 0)[state]
    undecided = no_rows & ~outside
    if (at_lowest_risk[undecided] < _IMPOSSIBLE).any() or _far_below_listed_areas(draft, expected, undecided, grid):
        outside |= log_probability(_LOW_RISK) < _UNLIKELY
    outside &= grid.areas_without_rows & grid.in_study
    if not outside.any():
        return
    largest = np.argsort(-expected * outside)[: min(outside.sum(), 3)]
    examples = [f"{grid.ids[area]} (about {expected[area]:,.0f} expected)" for area in largest]
    opening = (
        f"{pluralise(outside.sum(), 'area')} without a row can hardly have had {'at most ' if most else ''}"
        f"{most:g} cases of {draft.name}, such as {listing(examples)}"
    )
    if trust_zeros and outside.mean() <= 0.5:
        grid.warn(f"{opening}. They count as 0; if the table does not cover them, use `areas.where`.")
        return
    grid.warn(
        f"{opening}. They were outside the query, and the study leaves them out. Smaller areas may have been too: "
        "choose the query's areas with `areas.where`, or keep all with `covers_map: true`."
    )
    grid.in_study &= ~outside


def drop_impossible_ranges(draft: DraftCells, grid: Grid, check_zeros: bool) -> None:
    """Make missing each suppressed or absent cell that cannot be a small count.

    The area may not have reported in that period, or a large count may be suppressed to protect a small one. With
    `check_zeros`, an impossible zero draws a warning.
    """
    gaps = draft.absent & grid.in_cells(grid.areas_with(draft.listed)) & grid.absence.is_suppressed
    suppressed = draft.high > draft.low
    zeros = (draft.high == 0) & check_zeros
    if not (tested := gaps | suppressed | zeros).any():
        return
    means = _means_from_listed_areas(draft, grid)
    reported = draft.low == draft.high
    cases, expected = (np.sum(values, axis=(1, 2, 3), where=reported, keepdims=True) for values in (draft.low, means))
    # A unit whose reported counts are low is given the benefit of that.
    means *= _LOWEST_RISK * np.minimum((cases + 1) / (expected + 1), 1)
    most = np.where(gaps, grid.absence.high, draft.high)
    impossible = _log_cdf(most, means, tested & (means > most)) < _IMPOSSIBLE
    if (dropped := impossible & ~zeros).any():
        grid.warn(
            f"Some hidden or absent counts of {draft.name} cannot be as small as {most[dropped].max():g} "
            f"({grid.describe(dropped)}), so they are taken as missing, and the ledger lacks their cases."
        )
        draft.ledger.withdraw_cases(draft.tally(dropped & suppressed))
        draft.low[dropped] = draft.high[dropped] = np.nan
        draft.absent[dropped] = False
    if (doubtful := impossible & zeros).any():
        grid.warn(
            f"Some counts of {draft.name} are 0 where dozens or more are expected ({grid.describe(doubtful)}). Check "
            "that the marks in `zero_as` do not mean missing."
        )


def detect_suppressed_zeros(cells: Cells, outcome: str, grid: Grid) -> Cells:
    """Return the cells with `zeros_hidden` set if the source must be suppressing its zeros, whatever it states.

    That is so if it accounts for every cell, suppresses from 1 up, and reports no zero where many are expected.
    """
    suppressed = cells.suppressed & cells.informative
    has_missing = (np.isnan(cells.low) & (cells.exposure > 0)).any()
    if not suppressed.any() or (cells.low == 0).any() or has_missing:
        return cells
    expected_zeros = np.exp(-fitted_cell_means(cells)[cells.informative]).sum()
    if expected_zeros < _MAX_ZEROS_LACKING:
        return cells
    grid.warn(
        f"Hidden counts of {outcome} are said to start at {cells.low[suppressed].min():g}, but no zero is shown where "
        f"at least {expected_zeros:,.0f} are expected, so zeros must be hidden too. The estimates allow for that. "
        "`cases_low` and the ledger keep the stated range, and are too high; "
        f"`suppressed: [0, {cells.high[suppressed].max():g}]` corrects them."
    )
    return replace(cells, zeros_hidden=True)
