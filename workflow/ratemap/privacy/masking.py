"""The counts as they may be published.

Blanking small counts in the results would not hide them: smoothed estimates can be solved for their counts, and
expected counts for the cases in each stratum. So small counts become ranges here, and the study is run again from that
table. Nothing that follows can depend on a hidden count, since it never sees one.

A table that hides cells itself, or is of shares, is masked cell by cell. Another is first pooled over periods. Its
masked form is each area's total, or a range if that is small; and for an area whose total is shown, its strata
masked likewise. A study that reports on periods or ages starts from `masked_by_cell`, since an area's total
would give a hidden part away.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ratemap.arrays import Bools, Floats
from ratemap.errors import InputError
from ratemap.ingest.cells import Cells, Counts
from ratemap.ingest.expected import by_area, overall_level
from ratemap.ingest.ledger import USED, ledger_row
from ratemap.ingest.observed import Observed
from ratemap.ingest.pattern import fit_pattern
from ratemap.privacy.disclosure import refuse_disclosure

_MOST_ROUNDS = 200
# A standardised rate is given only from so many cases, and only if its small strata hold at most this share of them.
_FEWEST_STANDARDISED, _MOST_POOLED = 20, 0.5


def _ranges(low: Floats, high: Floats, below: int, fractional: bool) -> tuple[Floats, Floats]:
    """Every small count gets the same range, so that the range does not say which were hidden already."""
    # Where "not 0" would leave one possible count, a zero is hidden too.
    zeros_too = below == 2
    small = (low < below) & ((high > 0) | zeros_too) & (below > 1)
    least = 0.0 if zeros_too or fractional or (low[small] == 0).any() else 1.0
    return np.where(small, least, low), np.where(small, np.maximum(high, below - (not fractional)), high)


def _is_fractional(cells: Cells) -> bool:
    return bool((cells.pooled(cells.low, cells.counted).sum(axis=1).round(6) % 1 > 0).any())


def _without(cells: Cells, withheld: Bools) -> Cells:
    low, high, exposure = (np.where(withheld, np.nan, values) for values in (cells.low, cells.high, cells.exposure))
    return replace(cells, low=low, high=high, exposure=exposure)


def _without_small_denominators(cells: Cells, below: int) -> tuple[Cells, Bools]:
    """A denominator may itself be a count, such as of births or diagnoses. An area with a small one is withheld."""
    counted = cells.counted
    people = cells.pooled(cells.exposure, cells.exposure > 0).sum(axis=1)
    people = np.where(cells.any_in_area(counted), cells.pooled(cells.exposure, counted).sum(axis=1), people)
    withheld = (people > 0) & (people < below) & (below > 1)
    return _without(cells, withheld[cells.area, None, None, None]), withheld


def _hides_cells(cells: Cells) -> bool:
    return bool((cells.hidden & cells.counted).any())


def _pooled_strata(cases: Floats, below: int) -> tuple[Bools, Floats]:
    """Which strata of each area are known only by their sum, and that sum.

    They are the small ones. If their sum is small too, or fixes each of them, the least of the others joins them.
    """
    pooled = (cases > 0) & (cases < below)
    rest, count = cases.sum(axis=1, where=pooled).round(6), pooled.sum(axis=1)
    telling = np.flatnonzero((count > 0) & ((rest < below) | (rest == count) | (rest == count * (below - 1))))
    pooled[telling, np.where(cases >= below, cases, np.inf)[telling].argmin(axis=1)] = True
    pooled &= cases > 0
    return pooled, cases.sum(axis=1, where=pooled).round(6)


def _masked_by_stratum(cases: Floats, below: int, fractional: bool) -> tuple[Floats, Floats]:
    """A stratum that joined the small ones has what they may leave of their sum."""
    (low, high), (pooled, rest) = _ranges(cases, cases, below, fractional), _pooled_strata(cases, below)
    joined = pooled & (cases >= below)
    least, most = (rest - bound.sum(axis=1, where=pooled & ~joined) for bound in (high, low))
    return np.where(joined, np.maximum(np.floor(least), 0)[:, None], low), np.where(
        joined, np.ceil(most)[:, None], high
    )


def _masked_cells(cells: Cells, below: int) -> Cells:
    """Cases that were shared out from a total are blurred, since their fractions would tell what it held."""
    low, high, fractional = cells.low, cells.high, _is_fractional(cells)
    if not fractional:
        blurred = np.floor(low / below) * below
        low = np.where(cells.apportioned, np.where(low < below, np.minimum(np.floor(low), 1), blurred), np.floor(low))
        high = np.where(cells.apportioned, blurred + below - (high < below - 1 + 1e-9) * 1.0, np.ceil(high))
    low, high = _ranges(low, high, below, fractional)
    return replace(cells, low=low, high=high)


def _masked_shares(cells: Cells, below: int) -> Cells:
    """The trials are shown, so a small number without a case is hidden as a small number of cases is."""
    trials, masked = np.floor(cells.exposure), _masked_cells(cells, below)
    others = _masked_cells(replace(cells, low=cells.exposure - cells.high, high=cells.exposure - cells.low), below)
    low, high = (
        np.minimum(masked.low, cells.exposure - others.high),
        np.maximum(masked.high, cells.exposure - others.low),
    )
    # With few trials, a small count and a small remainder cannot be told apart.
    few = (high > low) & (trials < 2 * below - 1)
    least = np.where(trials < below, 0, np.minimum(low, 1))
    low, high = np.where(few, least, low), np.where(few, np.maximum(high, trials - least), high)
    hidden = high > low
    low, high = (
        np.where(hidden, np.maximum(np.floor(low), 0), low),
        np.where(hidden, np.minimum(np.ceil(high), trials), high),
    )
    return replace(cells, low=np.where(cells.counted, low, cells.low), high=np.where(cells.counted, high, cells.high))


def _stratum_rates(cases: Floats, people: Floats, totals: Observed, below: int, fractional: bool) -> Floats:
    """From areas x strata of complete counts, using only their masked form.

    The strata of an area with a hidden total are found by EM. The totals then set the level.
    """
    hidden, rates = totals.suppressed, np.ones(cases.shape[1])
    if len(rates) > 1:
        low, high = _masked_by_stratum(cases, below, fractional)
        fitted = people * totals.low.sum(where=totals.informative) / people.sum()
        for _ in range(_MOST_ROUNDS):
            means = fitted.sum(axis=1)
            filled = fitted[hidden] * (totals.given_means(means)[hidden] / means[hidden])[:, None]
            low[hidden] = high[hidden] = filled
            last, rates = rates, fit_pattern(Cells.by_stratum(low, high, people, np.full(len(rates), np.nan)))[0]
            # The floor keeps a hidden total possible in an area that has only strata without a case.
            fitted = people * np.maximum(rates, 1e-9 * rates.max())
            if not hidden.any() or np.allclose(rates, last, rtol=1e-8, atol=0):
                break
    return rates * overall_level(totals, people @ rates)


def _masked_totals(cells: Cells, below: int, place: str) -> tuple[Observed, Floats]:
    """For complete counts: the areas' totals, and the strata's rates."""
    counted, fractional = cells.counted, _is_fractional(cells)
    cases, people = cells.pooled(cells.low, counted).round(9), cells.pooled(cells.exposure, counted)
    total = np.where(people.any(axis=1), cases.sum(axis=1).round(6), np.nan)
    totals = Observed(*_ranges(total, total, below, fractional))
    _require_a_case(totals.low, place)
    return totals, _stratum_rates(cases, people, totals, below, fractional)


def _require_a_case(low: Floats, place: str) -> None:
    if not np.nansum(low) > 0:
        raise InputError(f"{place}: no case would be known, so there is nothing to publish.")


def _mask(cells: Cells, has_people: bool, below: int, place: str) -> pd.DataFrame:
    cells, withheld = cells.as_possible(), np.zeros(cells.area[-1] + 1, bool)
    if has_people:
        cells, withheld = _without_small_denominators(cells, below)
    if cells.of_trials or _hides_cells(cells):
        cells = cells if _hides_cells(cells) else cells.by_strata_alone()
        cells = _masked_shares(cells, below) if cells.of_trials else _masked_cells(cells, below)
        _require_a_case(cells.low, place)
        table = by_area(cells, has_people)
    else:
        totals, rates = _masked_totals(cells, below, place)
        table = by_area(replace(cells, reference=rates) if np.isnan(cells.reference).all() else cells, has_people)
        low, high = (np.where(totals.suppressed, end, table["low"]) for end in (totals.low, totals.high))
        table = table.assign(low=low, high=high, cases_low=low, cases_high=high)
        withheld = withheld | totals.suppressed
    return table.assign(status=table["status"].mask(withheld, "suppressed"))


def masked_counts(counts: Counts, below: int, outside_expected: bool = False) -> pd.DataFrame:
    """The table of `expected_counts`, with each count from 1 to `below` - 1 suppressed."""
    refuse_disclosure(counts, below, outside_expected)
    tables = [
        _mask(cells, counts.has_people, below, f"{counts.file}, {outcome}").assign(id=counts.ids, outcome=outcome)
        for outcome, cells in counts.outcomes.items()
    ]
    return pd.concat(tables, ignore_index=True).assign(**counts.rate_unit)


def _masked_by_period(stated: Cells, has_people: bool, below: int) -> Cells:
    cells = stated.as_possible()
    if has_people:
        parts = np.split(_without_small_denominators(cells.periods_as_areas(), below)[1], cells.low.shape[2])
        cells = _without(cells, np.transpose(parts)[cells.area][:, None, :, None])
    return _masked_shares(cells, below) if cells.of_trials else _masked_cells(cells, below)


def masked_by_cell(counts: Counts, below: int, outside_expected: bool = False) -> Counts:
    """With each cell from 1 to `below` - 1 suppressed. What is safe for an area must be so for each cell."""
    refuse_disclosure(counts, below, outside_expected)
    apart = {name: cells.cells_as_areas() for name, cells in counts.outcomes.items()}
    refuse_disclosure(replace(counts, outcomes=apart), below, True)
    # The people of dated rows are shared out among the periods, and are no period's own count.
    counted = counts.has_people and counts.years is None
    outcomes = {name: _masked_by_period(cells, counted, below) for name, cells in counts.outcomes.items()}
    return replace(counts, outcomes=outcomes, ledger=())


def masked_ledger(masked: pd.DataFrame) -> pd.DataFrame:
    """What was used, from the table of `masked_counts`. What was left out could be a small count."""
    rows = []
    for outcome, table in masked[masked["low"].notna()].groupby("outcome", sort=False):
        shown = table["low"] == table["high"]
        sums = [*table[["low", "high", "population"]].sum(min_count=1), table["low"][shown].sum(), np.nan]
        rows.append(ledger_row(str(outcome), USED, [np.nan, *sums]))
    return pd.DataFrame(rows)


def _masked_strata(cells: Cells, below: int, place: str) -> Cells:
    cells = _without_small_denominators(cells.as_possible(), below)[0]
    if _hides_cells(cells):
        return _masked_cells(cells, below)
    counted, rates = cells.counted, _masked_totals(cells, below, place)[1]
    cases, people = cells.pooled(cells.low, counted), cells.pooled(cells.exposure, counted)
    total, (pooled, rest) = cases.sum(axis=1).round(6), _pooled_strata(cases, below)
    weights = np.where(pooled, people * rates, 0)
    cases = np.where(pooled, weights * (rest / np.maximum(weights.sum(axis=1), 1e-300))[:, None], cases)
    known = ~np.isnan(cells.exposure)
    uncounted = (cells.pooled(cells.exposure, known) > 0) & (people == 0)
    incomplete = cells.any_in_area(cells.apportioned | cells.hidden) | uncounted.any(axis=1)
    coarse = (rest > _MOST_POOLED * total) | ((total < _FEWEST_STANDARDISED) & (total > 0) & (below > 1))
    cases[incomplete | coarse] = np.nan
    people = np.where(cells.pooled(np.ones(known.shape), known) > 0, people, np.nan)
    return Cells.by_stratum(cases, cases, people, cells.reference)


def masked_strata(counts: Counts, below: int) -> Counts:
    """The counts from which directly standardised rates may be published.

    An area's small strata are known only by their sum, which is shared out as the study's rates would have it.
    """
    outcomes = {name: _masked_strata(cells, below, f"{counts.file}, {name}") for name, cells in counts.outcomes.items()}
    return replace(counts, outcomes=outcomes)
