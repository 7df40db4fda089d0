"""The study's rates by stratum and period, fitted by maximum likelihood with each suppressed count as a range.

Leaving the suppressed cells out would raise every rate, and so would using the middles of their ranges.
"""

import numpy as np

from ratemap.arrays import Floats, Ints, sums_by
from ratemap.ingest.cells import Cells

# Each period and split is shrunk towards the overall rate by this many cases, so that none is fitted as impossible.
_PRIOR_CASES = 1.0
_MAX_ITERATIONS = 200


class _Effects:
    """One set of multiplicative effects in the model rate = stratum x (period and split)."""

    def __init__(self, values: Floats, suppressed_level: Ints, reported_cases: Floats, prior_cases: float) -> None:
        """Start from the given effects, with no previous Newton step and a largest step of 1 for each level."""
        self.values = values
        self._suppressed_level = suppressed_level
        self._reported_cases = reported_cases
        self._prior_cases = prior_cases
        self._max_step = np.ones(len(values))
        self._step = np.zeros(len(values))

    def newton_step(self, exposure: Floats, moments: Floats) -> None:
        """Update the log effects, given each level's exposure times the other effects.

        `moments` has two rows: the suppressed counts' conditional means, and their derivatives in the log rate.
        """
        means, slopes = (sums_by(self._suppressed_level, row, len(self.values)) for row in moments)
        fitted = self.values * (exposure + self._prior_cases)
        score = self._reported_cases + self._prior_cases + means - fitted
        information = np.maximum(fitted - slopes, 1e-12)
        # A range has a flat likelihood, on which undamped steps would oscillate.
        self._max_step = np.where(score * self._step < 0, self._max_step / 2, np.minimum(self._max_step * 1.2, 1))
        self._step = np.where(self.values > 0, np.clip(score / information, -self._max_step, self._max_step), 0)
        self.values = self.values * np.exp(self._step)


def fit_cell_rates(cells: Cells) -> tuple[Floats, Floats]:
    """Return each stratum's rate over the whole study, and rates for strata x periods x splits that average to those.

    The latter vary over periods and splits only if some count is suppressed, since only then does that matter. A
    stratum with no certain case has the rate 0.
    """
    informative = cells.informative
    shape = cells.low.shape[1:]
    exposure = cells.exposure.sum(axis=0, where=informative).reshape(shape[0], -1)
    at_risk = exposure.sum(axis=1)
    rates = np.divide(cells.low.sum(axis=(0, 2, 3), where=informative), at_risk, np.zeros(shape[0]), where=at_risk > 0)
    suppressed = informative & cells.suppressed
    if not suppressed.any():
        return rates, np.broadcast_to(rates[:, None, None], shape)
    # This is imported here so that complete counts do not wait for numba.
    from ratemap.ingest.censoring import MAX_PROPORTION, moments_in_range

    low, high, cell_exposure = cells.low[suppressed], cells.high[suppressed], cells.exposure[suppressed]
    stratum, part = np.divmod(np.flatnonzero(suppressed) % exposure.size, exposure.shape[1])
    reported = cells.low.sum(axis=0, where=informative & ~suppressed).reshape(exposure.shape)
    strata = _Effects(rates, stratum, reported.sum(axis=1), 0.0)
    parts = _Effects(np.ones(exposure.shape[1]), part, reported.sum(axis=0), _PRIOR_CASES)

    def moments() -> Floats:
        """Return two rows: each suppressed count's conditional mean, and that mean's derivative in the log rate."""
        means = cell_exposure * strata.values[stratum] * parts.values[part]
        if not cells.of_trials:
            return moments_in_range(low, high, means)
        # The variance is the mean's slope in the log odds. Over 1 - p, it is the slope in the log of the proportion p.
        complement = 1 - np.minimum(means / cell_exposure, MAX_PROPORTION)
        return moments_in_range(low, high, means, cell_exposure) / [np.ones(len(means)), complement]

    has_parts = len(parts.values) > 1
    for _ in range(_MAX_ITERATIONS):
        before = np.outer(strata.values, parts.values) * exposure
        if has_parts:
            parts.newton_step(strata.values @ exposure, moments())
        strata.newton_step(exposure @ parts.values, moments())
        after = np.outer(strata.values, parts.values) * exposure
        if np.abs(after - before).sum() <= (1e-6 if has_parts else 1e-12) * after.sum():
            break
    rates = np.divide(after.sum(axis=1), at_risk, np.zeros(shape[0]), where=at_risk > 0)
    return rates, np.outer(strata.values, parts.values).reshape(shape)


def fitted_cell_means(cells: Cells) -> Floats:
    """Return each cell's mean count if every area had the same risk, or NaN where its exposure is unknown."""
    return cells.exposure * fit_cell_rates(cells)[1]
