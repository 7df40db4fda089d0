"""How cases fall over strata and periods, fitted with each hidden cell as a range.

Leaving hidden cells out would raise every rate, and so would the middle of their ranges.
"""

import numpy as np

from ratemap.arrays import Floats, Ints, sums_by
from ratemap.ingest.cells import Cells

# Each period and split is drawn toward the usual level by this many cases, so that none is fitted as impossible.
_PRIOR_CASES = 1.0
_MOST_ROUNDS = 200


class _Factor:
    """One set of effects of the Poisson model rate = stratum x (period and split), with Newton steps on their logs."""

    def __init__(self, values: Floats, of_hidden: Ints, shown: Floats, prior: float) -> None:
        self.values, self.of_hidden, self._shown, self._prior = values, of_hidden, shown, prior
        self._reach, self._last = np.ones(len(values)), np.zeros(len(values))

    def improve(self, exposure: Floats, moments: Floats) -> None:
        """Given each level's exposure times the other effects, and the hidden cells' means and variances."""
        means, variances = (sums_by(self.of_hidden, row, len(self.values)) for row in moments)
        fitted = self.values * (exposure + self._prior)
        score, information = self._shown + self._prior + means - fitted, np.maximum(fitted - variances, 1e-12)
        # A range has a flat likelihood, on which a plain step would swing from side to side.
        self._reach = np.where(score * self._last < 0, self._reach / 2, np.minimum(self._reach * 1.2, 1))
        self._last = np.where(self.values > 0, np.clip(score / information, -self._reach, self._reach), 0)
        self.values = self.values * np.exp(self._last)


def fit_pattern(cells: Cells) -> tuple[Floats, Floats]:
    """Each stratum's rate over the whole study, and strata x periods x splits rates that agree with those.

    A stratum with no case that is sure has the rate 0.
    """
    counted, shape = cells.counted, cells.low.shape[1:]
    exposure = cells.exposure.sum(axis=0, where=counted).reshape(shape[0], -1)
    people, least = exposure.sum(axis=1), cells.low.sum(axis=(0, 2, 3), where=counted)
    rates = np.divide(least, people, np.zeros(len(people)), where=people > 0)
    hidden = counted & cells.hidden
    if not hidden.any():
        return rates, np.broadcast_to(rates[:, None, None], shape)
    # Imported here so that complete counts do not wait for numba.
    from ratemap.ingest.censoring import MOST_SHARE, moments_between

    low, high, own = cells.low[hidden], cells.high[hidden], cells.exposure[hidden]
    stratum, part = np.divmod(np.flatnonzero(hidden) % exposure.size, exposure.shape[1])
    shown = cells.low.sum(axis=0, where=counted & ~hidden).reshape(exposure.shape)
    strata = _Factor(rates, stratum, shown.sum(axis=1), 0.0)
    parts = _Factor(np.ones(exposure.shape[1]), part, shown.sum(axis=0), _PRIOR_CASES)

    def moments() -> Floats:
        means = own * strata.values[stratum] * parts.values[part]
        if not cells.of_trials:
            return moments_between(low, high, means)
        # The second row is the first one's slope in the log of the share.
        return moments_between(low, high, means, own) / [np.ones(len(own)), 1 - np.minimum(means / own, MOST_SHARE)]

    has_parts = len(parts.values) > 1
    for _ in range(_MOST_ROUNDS):
        before = np.outer(strata.values, parts.values) * exposure
        if has_parts:
            parts.improve(strata.values @ exposure, moments())
        strata.improve(exposure @ parts.values, moments())
        after = np.outer(strata.values, parts.values) * exposure
        if np.abs(after - before).sum() <= (1e-6 if has_parts else 1e-12) * after.sum():
            break
    rates = np.divide(after.sum(axis=1), people, np.zeros(len(people)), where=people > 0)
    return rates, np.outer(strata.values, parts.values).reshape(shape)


def fitted_cells(cells: Cells) -> Floats:
    """Each cell's mean count if every area had the same risk; NaN where its exposure is unknown."""
    return cells.exposure * fit_pattern(cells)[1]
