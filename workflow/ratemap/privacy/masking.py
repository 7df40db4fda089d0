"""The counts as they may be published.

Blanking small counts in the results would not protect them: smoothed estimates can be solved for their counts, and
expected counts for the cases in each stratum. So small counts become ranges here, and the study is run again from that
table. Nothing that follows can depend on a suppressed count, since it never sees one.

A table that has suppressed cells itself, or is of proportions, is masked cell by cell. Any other is first pooled over
periods. Its masked form is each area's total, or a range if that is small; and for an area whose total is reported,
its strata masked likewise. A study that reports on periods or ages starts from `masked_by_cell`, since an area's total
would give a suppressed part away.

Throughout, a count is small if it is positive and less than `below`.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ratemap.arrays import Bools, Floats
from ratemap.errors import InputError
from ratemap.families.registry import count_family
from ratemap.ingest.cell_rates import fit_cell_rates
from ratemap.ingest.cells import Cells, Counts
from ratemap.ingest.expected import expected_by_area
from ratemap.ingest.observed import Observed, observed_in
from ratemap.ingest.table.ledger import USED, ledger_row
from ratemap.privacy.disclosure import refuse_disclosure

_MAX_ITERATIONS = 200
# A standardised rate needs at least so many cases, of which its small strata may hold at most this proportion.
_MIN_STANDARDISED = 20
_MAX_POOLED = 0.5


def _widen_small_counts(low: Floats, high: Floats, below: int, fractional: bool) -> tuple[Floats, Floats]:
    """Return the bounds with one range for every small count, so that it does not say which were suppressed before."""
    # Where "not 0" would leave one possible count, a zero is suppressed too.
    zeros_too = below == 2
    small = (low < below) & ((high > 0) | zeros_too) & (below > 1)
    least = 0.0 if zeros_too or fractional or (low[small] == 0).any() else 1.0
    return np.where(small, least, low), np.where(small, np.maximum(high, below if fractional else below - 1), high)


def _is_fractional(cells: Cells) -> bool:
    """Return whether any area's total is not a whole number."""
    return bool((cells.area_totals(cells.low).round(6) % 1 > 0).any())


def _withhold(cells: Cells, withheld: Bools) -> Cells:
    """Return the cells with no count and no exposure where a mask, which broadcasts over them, is set."""
    low, high, exposure = (np.where(withheld, np.nan, values) for values in (cells.low, cells.high, cells.exposure))
    return replace(cells, low=low, high=high, exposure=exposure)


def _has_small_denominator(cells: Cells, below: int) -> Bools:
    """Return the areas whose denominator is small. It may itself be a count, such as of births or diagnoses."""
    with_counts = cells.area_totals(cells.exposure)
    in_all_cells = cells.pooled(cells.exposure, cells.exposure > 0).sum(axis=1)
    population = np.where(np.isnan(with_counts), in_all_cells, with_counts)
    return (population > 0) & (population < below) & (below > 1)


def _pooled_strata(cases: Floats, below: int) -> tuple[Bools, Floats]:
    """Return which of areas x strata may be known only by their sum within the area, and each area's such sum.

    They are the small strata. If their sum is small too, or determines each of them, the smallest of the others joins
    them. That is complementary suppression.
    """
    pooled = (cases > 0) & (cases < below)
    total = cases.sum(axis=1, where=pooled).round(6)
    count = pooled.sum(axis=1)
    disclosive = np.flatnonzero((count > 0) & ((total < below) | (total == count) | (total == count * (below - 1))))
    pooled[disclosive, np.where(cases >= below, cases, np.inf)[disclosive].argmin(axis=1)] = True
    pooled &= cases > 0
    return pooled, cases.sum(axis=1, where=pooled).round(6)


def _masked_by_stratum(cases: Floats, below: int, fractional: bool) -> tuple[Floats, Floats]:
    """Return masked bounds for areas x strata. A complementary one gets what the small ones may leave of the sum."""
    low, high = _widen_small_counts(cases, cases, below, fractional)
    pooled, total = _pooled_strata(cases, below)
    complementary = pooled & (cases >= below)
    least = np.maximum(np.floor(total - high.sum(axis=1, where=pooled & ~complementary)), 0)
    most = np.ceil(total - low.sum(axis=1, where=pooled & ~complementary))
    return np.where(complementary, least[:, None], low), np.where(complementary, most[:, None], high)


def _masked_cases(cells: Cells, below: int) -> Cells:
    """Mask each cell's cases. Apportioned ones are coarsened, since their fractions would give their total away."""
    low, high = cells.low, cells.high
    fractional = _is_fractional(cells)
    if not fractional:
        coarse = np.floor(low / below) * below
        low = np.where(cells.apportioned, np.where(low < below, np.minimum(np.floor(low), 1), coarse), np.floor(low))
        high = np.where(cells.apportioned, coarse + below - (high < below - 1 + 1e-9) * 1.0, np.ceil(high))
    low, high = _widen_small_counts(low, high, below, fractional)
    return replace(cells, low=low, high=high)


def _masked_cells(cells: Cells, below: int) -> Cells:
    """Mask each cell. If the counts are out of published trials, a small number of non-cases is masked too."""
    cases = _masked_cases(cells, below)
    if not cells.of_trials:
        return cases
    non_cases = _masked_cases(replace(cells, low=cells.exposure - cells.high, high=cells.exposure - cells.low), below)
    low = np.minimum(cases.low, cells.exposure - non_cases.high)
    high = np.maximum(cases.high, cells.exposure - non_cases.low)
    # With few trials, a small count and a small remainder must not be told apart.
    trials = np.floor(cells.exposure)
    few = (high > low) & (trials < 2 * below - 1)
    least = np.where(trials < below, 0, np.minimum(low, 1))
    low, high = np.where(few, least, low), np.where(few, np.maximum(high, trials - least), high)
    suppressed = high > low
    low = np.where(suppressed, np.maximum(np.floor(low), 0), low)
    high = np.where(suppressed, np.minimum(np.ceil(high), trials), high)
    low, high = np.where(cells.informative, low, cells.low), np.where(cells.informative, high, cells.high)
    return replace(cells, low=low, high=high)


def _stratum_rates(cases: Floats, population: Floats, totals: Observed, below: int, fractional: bool) -> Floats:
    """Return each stratum's rate from exact counts of areas x strata, using only their masked form.

    The strata of an area with a suppressed total are filled in by EM. The masked `totals` then set the overall level.
    """
    suppressed = totals.suppressed
    rates = np.ones(cases.shape[1])
    if len(rates) > 1:
        low, high = _masked_by_stratum(cases, below, fractional)
        fitted = population * totals.low.sum(where=totals.informative) / population.sum()
        for _ in range(_MAX_ITERATIONS):
            means = fitted.sum(axis=1)
            ratios = totals.imputed_counts(means)[suppressed] / means[suppressed]
            low[suppressed] = high[suppressed] = fitted[suppressed] * ratios[:, None]
            previous = rates
            rates = fit_cell_rates(Cells.by_stratum(low, high, population, np.full(len(rates), np.nan)))[0]
            # The floor keeps a suppressed total possible in an area that has only strata without a case.
            fitted = population * np.maximum(rates, 1e-9 * rates.max())
            if not suppressed.any() or np.allclose(rates, previous, rtol=1e-8, atol=0):
                break
    return rates * count_family(population @ rates, None).overall_risk(totals)


def _masked_totals(cells: Cells, below: int, location: str) -> tuple[Observed, Floats]:
    """Return the areas' masked totals and the strata's rates, for cells of which none is suppressed."""
    fractional = _is_fractional(cells)
    cases = cells.pooled(cells.low, cells.informative).round(9)
    population = cells.pooled(cells.exposure, cells.informative)
    total = np.where(population.any(axis=1), cases.sum(axis=1).round(6), np.nan)
    totals = Observed(*_widen_small_counts(total, total, below, fractional))
    _require_a_case(totals.low, location)
    return totals, _stratum_rates(cases, population, totals, below, fractional)


def _require_a_case(low: Floats, location: str) -> None:
    """Raise an InputError if the masked counts' lower bounds leave no case known."""
    if not np.nansum(low) > 0:
        raise InputError(f"{location}: no case would be known, so there is nothing to publish.")


def _masked_table(stated: Cells, has_population: bool, below: int, location: str) -> pd.DataFrame:
    """Return one outcome's table by area, made from its masked counts alone."""
    withheld = _has_small_denominator(stated, below) & has_population
    cells = _withhold(stated.with_effective_ranges(), withheld[stated.area, None, None, None])
    if cells.of_trials or cells.has_suppressed:
        cells = _masked_cells(cells if cells.has_suppressed else cells.pooled_by_stratum(), below)
        _require_a_case(cells.low, location)
        table = expected_by_area(cells, has_population)
    else:
        totals, rates = _masked_totals(cells, below, location)
        reference = rates if np.isnan(cells.reference).all() else cells.reference
        table = expected_by_area(replace(cells, reference=reference), has_population)
        low, high = (np.where(totals.suppressed, bound, table["low"]) for bound in (totals.low, totals.high))
        table = table.assign(low=low, high=high, cases_low=low, cases_high=high)
        withheld |= totals.suppressed
    return table.assign(status=table["status"].mask(withheld, "suppressed"))


def masked_counts(counts: Counts, below: int, outside_expected: bool = False) -> pd.DataFrame:
    """Return the table of `expected_counts` with every small count suppressed, or refuse a study that stays unsafe.

    `outside_expected` is the user's word that supplied expected counts were not made from these cases.
    """
    refuse_disclosure(counts, below, outside_expected)
    tables = [
        _masked_table(cells, counts.has_people, below, f"{counts.file}, {name}").assign(id=counts.ids, outcome=name)
        for name, cells in counts.outcomes.items()
    ]
    return pd.concat(tables, ignore_index=True).assign(**counts.rate_unit)


def masked_by_cell(counts: Counts, below: int, outside_expected: bool = False) -> Counts:
    """Return the counts with every small cell suppressed. The disclosure checks are made by area and again by cell."""
    refuse_disclosure(counts, below, outside_expected)
    as_areas = {name: cells.cells_as_areas() for name, cells in counts.outcomes.items()}
    refuse_disclosure(replace(counts, outcomes=as_areas), below, outside_expected=True)
    outcomes = {}
    for name, stated in counts.outcomes.items():
        cells = stated.with_effective_ranges()
        # The population of dated rows is divided among the periods, so it is not a count of any one period.
        if counts.has_people and counts.years is None:
            small = _has_small_denominator(cells.periods_as_areas(), below).reshape(cells.low.shape[2], -1)
            cells = _withhold(cells, small.T[cells.area, None, :, None])
        outcomes[name] = _masked_cells(cells, below)
    return replace(counts, outcomes=outcomes, ledger=())


def masked_ledger(masked: pd.DataFrame) -> pd.DataFrame:
    """Return a ledger of only the cases used, from the table of `masked_counts`. The rest could be a small count."""
    rows = []
    for outcome, table in masked[masked["low"].notna()].groupby("outcome", sort=False):
        low, high, population = table[["low", "high", "population"]].sum(min_count=1)
        reported = low - observed_in(table).suppressed_cells.low.sum()
        amounts = {"cases_low": low, "cases_high": high, "population": population, "cases_shown": reported}
        rows.append(ledger_row(str(outcome), USED, **amounts))
    return pd.DataFrame(rows)


def _masked_strata(stated: Cells, below: int, location: str) -> Cells:
    """Return one outcome's counts by area and stratum, masked for publishing directly standardised rates.

    An area's small strata share their sum by their expected counts, and an area that stays unsafe gets no count.
    Cells of which some are already suppressed are masked one by one instead.
    """
    withheld = _has_small_denominator(stated, below)
    cells = _withhold(stated.with_effective_ranges(), withheld[stated.area, None, None, None])
    if cells.has_suppressed:
        return _masked_cases(cells, below)
    rates = _masked_totals(cells, below, location)[1]
    cases = cells.pooled(cells.low, cells.informative)
    population = cells.pooled(cells.exposure, cells.informative)
    total = cases.sum(axis=1).round(6)
    pooled, pooled_total = _pooled_strata(cases, below)
    weights = np.where(pooled, population * rates, 0)
    cases = np.where(pooled, weights * (pooled_total / np.maximum(weights.sum(axis=1), 1e-300))[:, None], cases)
    known = ~np.isnan(cells.exposure)
    without_count = (cells.pooled(cells.exposure, known) > 0) & (population == 0)
    incomplete = cells.any_in_area(cells.apportioned | cells.suppressed) | without_count.any(axis=1)
    too_few = (total < _MIN_STANDARDISED) & (total > 0) & (below > 1)
    cases[incomplete | too_few | (pooled_total > _MAX_POOLED * total)] = np.nan
    population = np.where(cells.pooled(np.ones(known.shape), known) > 0, population, np.nan)
    return Cells.by_stratum(cases, cases, population, cells.reference)


def masked_strata(counts: Counts, below: int) -> Counts:
    """Return the counts from which directly standardised rates may be published.

    An area's small strata are known only by their sum, which is divided among them by their expected counts. An area
    gets no count if it has few cases, if most of them lie in such strata, or if any of its counts is not exact. A table
    that has suppressed cells itself is masked cell by cell instead.
    """
    outcomes = {name: _masked_strata(cells, below, f"{counts.file}, {name}") for name, cells in counts.outcomes.items()}
    return replace(counts, outcomes=outcomes)
