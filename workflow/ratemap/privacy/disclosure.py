"""Refusing the studies that masking cannot make safe, because a reader could find a small count by subtraction."""

from itertools import combinations, permutations

import numpy as np
import pandas as pd
from scipy.optimize import nnls
from scipy.special import bdtr

from ratemap.errors import InputError, listing
from ratemap.ingest.cells import Cells, Counts
from ratemap.io.tables.totals import total_certainty

# Expected counts that were made from the cases miss their total by rounding, and by the cases that matched no area.
_NEAR_TOTAL = 0.01
# A sum may miss by the few cases of, say, unknown sex.
_NEAR_SUM = 0.05
_SIGNIFICANCE = 0.05


def _refuse_expected_from_cases(cells: Cells, below: int, location: str) -> None:
    """Refuse expected counts that add up to the cases, if any stratum of any area has a small or suppressed count.

    Such counts may also have been given as the population, or made from reference rates that are the study's own.
    """
    expected = cells.pooled(cells.exposure, cells.informative).sum(axis=0) @ np.nan_to_num(cells.reference, nan=1.0)
    low, high = (np.nansum(cells.area_totals(bound)) for bound in (cells.with_effective_ranges().low, cells.high))
    tolerance = 0.5 + _NEAR_TOTAL * expected
    cases = cells.pooled(cells.low, cells.informative)
    has_small = below > 1 and (((cases > 0) & (cases < below)).any() or cells.has_suppressed)
    if has_small and low - tolerance < expected < high + tolerance:
        raise InputError(
            f"{location}: the expected counts add up to the cases, so they seem to be made from them, and publishing "
            "them would give suppressed counts away by subtraction. Give `population` and let ratemap find them. If "
            "they come from other data, say so with `publish: {outside_expected: true}`."
        )


def _refuse_counts_as_denominators(counts: Counts, below: int) -> None:
    """Refuse an outcome whose population is another outcome's count, if it would reveal a count that is masked there.

    A small total population is withheld, but its small strata would show through the expected counts. A large one is
    published, and may be a count that was masked because it leaves only a few of its own trials.
    """
    for (name, cells), (other_name, other) in permutations(counts.outcomes.items(), 2):
        population = cells.pooled(cells.exposure, cells.exposure > 0)
        cases = other.pooled(other.low, other.informative)
        both = (population > 0) & (cases > 0)
        is_count = both.any() and np.isclose(population, cases)[both].mean() > 0.5
        if is_count and cells.low[0].size > 1 and (other.informative & (other.high > 0) & (other.low < below)).any():
            raise InputError(
                f"{counts.file}: the population of {name} is the count of {other_name}, whose small cells its expected "
                "counts would give away. Publish them from a table with one row for each area."
            )
        has_small_remainder = other.informative & (other.low < other.exposure) & (other.exposure - other.high < below)
        if is_count and other.of_trials and below > 1 and has_small_remainder.any():
            raise InputError(
                f"{counts.file}: the denominator of {name} is the count of {other_name}, which in some areas leaves "
                "only a few of its trials. Publishing both would give those away by subtraction, so leave one out."
            )


def _refuse_small_remainders(counts: Counts, below: int) -> None:
    """Refuse outcomes that divide the same trials, as the answers to one question do, and leave only a few of them."""
    bounded = {name: cells for name, cells in counts.outcomes.items() if cells.of_trials}
    cases = pd.DataFrame({name: cells.area_totals(cells.low) for name, cells in bounded.items()})
    for names in [*combinations(bounded, 2), tuple(bounded)] if len(bounded) > 1 else ():
        trials, *other_trials = (bounded[name].area_totals(bounded[name].exposure) for name in names)
        remainder = trials - cases[list(names)].sum(axis=1, skipna=False)
        have_same_trials = all(np.allclose(trials, other, equal_nan=True) for other in other_trials)
        if have_same_trials and not (remainder < 0).any() and ((remainder > 0) & (remainder < below)).any():
            raise InputError(
                f"{counts.file}: {listing(names)} have the same trials, and in some areas leave only a few of them, "
                "which subtraction would give away. Publish fewer of them together."
            )


def _refuse_sums(low: pd.DataFrame, high: pd.DataFrame, below: int, file: str) -> None:
    """Refuse an outcome that is the sum of others, if it is reported in an area where one of those is small.

    The tables are areas x outcomes. The parts are found by non-negative least squares on rough counts, and then tested
    against the bounds.
    """
    rough = low + np.minimum(high - low, below) / 2
    small = (high > 0) & (low < below)
    for total in low:
        others = low.columns[~low.gt(high[total] * (1 + _NEAR_SUM) + 1, axis=0).any()].drop(total)
        known = rough[[total, *others]].notna().all(axis=1) & (low[total] > 0)
        if len(others) < 2 or known.sum() < 3:
            continue
        parts = others[nnls(rough.loc[known, others].to_numpy(), rough[total][known].to_numpy())[0] > 0.3]
        gaps = np.maximum(low[total] - high[parts].sum(axis=1), low[parts].sum(axis=1) - high[total])
        gaps = gaps[known].clip(lower=0)
        is_sum = gaps.sum() <= _NEAR_SUM * low[total][known].sum() or (gaps < 1e-6).mean() > 0.9
        disclosive = (low == high)[total] & (low[total] >= below) & small[parts].any(axis=1)
        if len(parts) > 1 and is_sum and disclosive.any():
            raise InputError(
                f"{file}: {total} is the sum of {listing(parts)}, or nearly, so publishing them all would give "
                "suppressed counts away by subtraction. Leave one of them out."
            )


def _refuse_differences(cases: pd.DataFrame, below: int, file: str) -> None:
    """Refuse an outcome that includes another, if they differ by a small count in some area.

    One includes another if it is never smaller, and either that is unlikely by chance or it is named like a total.
    """
    for outer_name, inner_name in permutations(cases, 2):
        outer, inner = cases[[outer_name, inner_name]].dropna().to_numpy().T
        if (inner > outer).any() or not ((inner >= below) & (outer > inner) & (outer - inner < below)).any():
            continue
        # Given the sum of two independent Poisson counts, each is binomial.
        both = np.rint(outer + inner).astype(np.int64)
        log_probability = np.log(bdtr(both // 2, both, inner.sum() / both.sum())).sum()
        if log_probability < np.log(_SIGNIFICANCE) or total_certainty(outer_name):
            raise InputError(
                f"{file}: the cases of {outer_name} seem to include those of {inner_name}, and in some areas the rest "
                "is a small count, which publishing both would give away. Leave one of them out."
            )


def refuse_disclosure(counts: Counts, below: int, outside_expected: bool) -> None:
    """Raise an InputError if subtraction could recover a count under `below` from the masked results.

    `outside_expected` is the user's word that supplied expected counts were not made from these cases.
    """
    outcomes = {name: cells.with_effective_ranges() for name, cells in counts.outcomes.items()}
    low = pd.DataFrame({name: cells.area_totals(cells.low) for name, cells in outcomes.items()})
    high = pd.DataFrame({name: cells.area_totals(cells.high) for name, cells in outcomes.items()})
    _refuse_sums(low, high, below, counts.file)
    _refuse_differences(low.where(low == high), below, counts.file)
    if counts.has_people:
        _refuse_counts_as_denominators(counts, below)
    _refuse_small_remainders(counts, below)
    for outcome, cells in counts.outcomes.items():
        has_exposure = counts.has_people or not np.isnan(cells.reference).all()
        if has_exposure and not outside_expected and not cells.of_trials:
            _refuse_expected_from_cases(cells, below, f"{counts.file}, {outcome}")
