"""Studies that masking cannot make safe, since a reader could find a hidden count by subtraction."""

from itertools import combinations, permutations

import numpy as np
import pandas as pd
from scipy.optimize import nnls
from scipy.special import bdtr

from ratemap.arrays import Floats
from ratemap.errors import InputError, listing
from ratemap.ingest.cells import Cells, Counts
from ratemap.io.tables.totals import names_total

# Expected counts that were made from the cases miss their total by rounding, and by the cases that matched no area.
_NEAR_TOTAL = 0.01
# A sum may miss by the few cases of, say, unknown sex.
_NEAR_SUM = 0.05
_BY_CHANCE = 0.05


def _totals(cells: Cells, values: Floats) -> Floats:
    return np.where(cells.any_in_area(cells.counted), cells.pooled(values, cells.counted).sum(axis=1), np.nan)


def _has_small(cells: Cells, below: int) -> bool:
    """In any stratum of any area."""
    cases = cells.pooled(cells.low, cells.counted)
    return below > 1 and bool(((cases > 0) & (cases < below)).any() or (cells.hidden & cells.counted).any())


def _refuse_expected_from_cases(cells: Cells, below: int, place: str) -> None:
    """They may also have been given as the population, or made from reference rates that are the study's own."""
    if cells.of_trials:
        return
    rates = np.nan_to_num(cells.reference, nan=1.0)
    expected = cells.pooled(cells.exposure, cells.counted).sum(axis=0) @ rates
    low, high = (np.nansum(_totals(cells, bound)) for bound in (cells.as_possible().low, cells.high))
    slack = 0.5 + _NEAR_TOTAL * expected
    if low - slack < expected < high + slack and _has_small(cells, below):
        raise InputError(
            f"{place}: the expected counts add up to the cases, so they seem to be made from them, and publishing them "
            "would give hidden counts away by subtraction. Give `population` and let ratemap find them. If they come "
            "from other data, say so with `publish: {outside_expected: true}`."
        )


def _refuse_counts_as_strata(counts: Counts, below: int) -> None:
    """A small total of people is withheld, but small strata of them would show through the expected counts."""
    for (name, cells), (other, theirs) in permutations(counts.outcomes.items(), 2):
        people, cases = cells.pooled(cells.exposure, cells.exposure > 0), theirs.pooled(theirs.low, theirs.counted)
        both = (people > 0) & (cases > 0)
        is_count = both.any() and np.isclose(people, cases)[both].mean() > 0.5
        if is_count and cells.low[0].size > 1 and (theirs.counted & (theirs.high > 0) & (theirs.low < below)).any():
            raise InputError(
                f"{counts.file}: the population of {name} is the count of {other}, whose small cells its expected "
                "counts would give away. Publish them from a table with one row for each area."
            )


def _refuse_small_remainders(counts: Counts, below: int) -> None:
    """Of outcomes that may be answers of the same people, the few who gave none of them."""
    cases = pd.DataFrame(
        {name: _totals(cells, cells.low) for name, cells in counts.outcomes.items() if cells.of_trials}
    )
    for names in [*combinations(cases, 2), tuple(cases)] if cases.shape[1] > 1 else ():
        first, *others = (_totals(counts.outcomes[name], counts.outcomes[name].exposure) for name in names)
        rest = first - cases[list(names)].sum(axis=1, skipna=False)
        is_shared = all(np.allclose(first, other, equal_nan=True) for other in others) and not (rest < 0).any()
        if is_shared and ((rest > 0) & (rest < below)).any():
            raise InputError(
                f"{counts.file}: {listing(names)} have the same trials, and in some areas leave only a few of them, "
                "which subtraction would give away. Publish fewer of them together."
            )


def _refuse_sums(low: pd.DataFrame, high: pd.DataFrame, below: int, file: str) -> None:
    """The parts are found from rough counts, and then tested against the bounds."""
    rough, small = low + np.minimum(high - low, below) / 2, (high > 0) & (low < below)
    for whole in low:
        others = low.columns[~low.gt(high[whole] * (1 + _NEAR_SUM) + 1, axis=0).any()].drop(whole)
        known = rough[[whole, *others]].notna().all(axis=1) & (low[whole] > 0)
        if len(others) < 2 or known.sum() < 3:
            continue
        parts = others[nnls(rough.loc[known, others].to_numpy(), rough[whole][known].to_numpy())[0] > 0.3]
        gaps = np.maximum(low[whole] - high[parts].sum(axis=1), low[parts].sum(axis=1) - high[whole]).clip(lower=0)[
            known
        ]
        is_sum = gaps.sum() <= _NEAR_SUM * low[whole][known].sum() or (gaps < 1e-6).mean() > 0.9
        is_told = (low == high)[whole] & (low[whole] >= below) & small[parts].any(axis=1)
        if len(parts) > 1 and is_sum and is_told.any():
            raise InputError(
                f"{file}: {whole} is the sum of {listing(parts)}, or nearly, so publishing them all would give "
                "hidden counts away by subtraction. Leave one of them out."
            )


def _refuse_differences(cases: pd.DataFrame, below: int, file: str) -> None:
    """An outcome lies inside another if it is never larger, though chance would often make it so, or is named so."""
    for names in permutations(cases, 2):
        whole, part = cases[list(names)].dropna().to_numpy().T
        if (part > whole).any() or not ((part >= below) & (whole > part) & (whole - part < below)).any():
            continue
        both = np.rint(whole + part).astype(np.int64)
        by_chance = np.log(bdtr(both // 2, both, part.sum() / both.sum())).sum()
        if by_chance < np.log(_BY_CHANCE) or names_total(names[0]):
            raise InputError(
                f"{file}: the cases of {names[0]} seem to include those of {names[1]}, and in some areas the rest is a "
                "small count, which publishing both would give away. Leave one of them out."
            )


def refuse_disclosure(counts: Counts, below: int, outside_expected: bool) -> None:
    low = pd.DataFrame({name: _totals(cells, cells.as_possible().low) for name, cells in counts.outcomes.items()})
    high = pd.DataFrame({name: _totals(cells, cells.high) for name, cells in counts.outcomes.items()})
    _refuse_sums(low, high, below, counts.file)
    _refuse_differences(low.where(low == high), below, counts.file)
    if counts.has_people:
        _refuse_counts_as_strata(counts, below)
    _refuse_small_remainders(counts, below)
    for outcome, cells in counts.outcomes.items():
        has_exposure = counts.has_people or not np.isnan(cells.reference).all()
        if has_exposure and not outside_expected:
            _refuse_expected_from_cases(cells, below, f"{counts.file}, {outcome}")
