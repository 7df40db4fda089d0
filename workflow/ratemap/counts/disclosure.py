"""Studies that masking cannot make safe, since a reader could find a hidden count by subtraction."""

from itertools import permutations

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from ratemap.arrays import Floats
from ratemap.counts.cells import Cells, Counts
from ratemap.errors import InputError, listing

# Expected counts that were made from the cases miss their total by rounding, and by the cases that matched no area.
_NEAR_TOTAL = 0.01
# A sum may miss by the few cases of, say, unknown sex.
_NEAR_SUM = 0.05


def _totals(cells: Cells, values: Floats) -> Floats:
    return np.where(cells.any_in_area(cells.counted), cells.pooled(values, cells.counted).sum(axis=1), np.nan)


def _has_small(cells: Cells, below: int) -> bool:
    """In any stratum of any area."""
    cases = cells.pooled(cells.low, cells.counted)
    return below > 1 and bool(((cases > 0) & (cases < below)).any() or (cells.hidden & cells.counted).any())


def _refuse_expected_from_cases(cells: Cells, below: int, place: str) -> None:
    """They may also have been given as the population, or made from reference rates that are the study's own."""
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


def _refuse_sums(counts: Counts, below: int) -> None:
    low, high = (
        pd.DataFrame({name: _totals(cells, getattr(cells, bound)) for name, cells in counts.outcomes.items()})
        for bound in ("low", "high")
    )
    cases, small = low.where(low == high), (high > 0) & (low < below)
    for whole in cases:
        others = cases.columns[~cases.gt(cases[whole] * (1 + _NEAR_SUM) + 1, axis=0).any()].drop(whole)
        known = cases[[whole, *others]].dropna()
        if len(others) < 2 or (known[whole] > 0).sum() < 3:
            continue
        parts = others[nnls(known[others].to_numpy(), known[whole].to_numpy())[0] > 0.5]
        gaps = (known[whole] - known[parts].sum(axis=1)).abs()[known[whole] > 0]
        is_sum = gaps.sum() <= _NEAR_SUM * known[whole].sum() or (gaps < 1e-6).mean() > 0.5
        if len(parts) > 1 and is_sum and small[parts].any(axis=None):
            raise InputError(
                f"{counts.file}: {whole} is the sum of {listing(parts)}, or nearly, so publishing them all would give "
                "hidden counts away by subtraction. Leave one of them out."
            )


def refuse_disclosure(counts: Counts, below: int, outside_expected: bool) -> None:
    _refuse_sums(counts, below)
    if counts.has_people:
        _refuse_counts_as_strata(counts, below)
    for outcome, cells in counts.outcomes.items():
        has_exposure = counts.has_people or not np.isnan(cells.reference).all()
        if has_exposure and not outside_expected:
            _refuse_expected_from_cases(cells, below, f"{counts.file}, {outcome}")
