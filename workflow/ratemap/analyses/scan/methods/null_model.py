"""The counts that are scanned, and Monte Carlo replicates of them under the null hypothesis of no cluster."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ratemap.arrays import Floats
from ratemap.families.conditional import GIVEN_TOTALS
from ratemap.families.registry import count_family
from ratemap.ingest.observed import Observed, observed_in
from ratemap.privacy.suppression_rule import SuppressionRule


def _null_means(observed: Observed, expected: Floats) -> Floats:
    """Return the expected counts times the maximum-likelihood estimate of a common relative risk."""
    return expected * count_family(expected, observed.cells).overall_risk(observed) if expected.any() else expected


class NullModel:
    """One outcome's counts, with their distribution given their total when every area has the same risk.

    `periods` has each period's table of expected counts. With `by_period`, each period's total is taken as given, and
    otherwise only the grand total is. The arrays are periods x areas, and 0 where there is no count: `cases`, in which
    a suppressed cell has its mean under the null, and `expected`, which is scaled to the totals of `cases`.
    """

    def __init__(self, periods: Sequence[pd.DataFrame], by_period: bool) -> None:
        """Fit the null model to each period's table of expected counts, and impute the suppressed cells under it.

        With `by_period`, each period has its own relative risk and is conditioned on its own total.
        """
        parts = [observed_in(table) for table in periods]
        self.observed = Observed.joined(parts)
        expected = np.where(self.observed.informative, np.concatenate([table["expected"] for table in periods]), 0)
        if by_period:
            self._means = np.array(list(map(_null_means, parts, expected.reshape(len(periods), -1))))
        else:
            self._means = _null_means(self.observed, expected).reshape(len(periods), -1)
        family = count_family(self._means.ravel(), self.observed.cells)
        self.distribution = GIVEN_TOTALS[family.name](family, self._means.shape, 1 if by_period else None)
        self.cases = self._impute(self.observed)
        self._totals = self.distribution.totals(self.cases)
        self.expected = self.distribution.scale(self._means, self._totals)
        self._suppression_rule = SuppressionRule.of(self.observed, self._means.ravel())

    def _impute(self, observed: Observed) -> Floats:
        """Return the counts as periods x areas, with each suppressed cell at its conditional mean under the null."""
        cases = observed.imputed_counts(np.maximum(self._means.ravel(), 1e-300))
        return np.where(self._means > 0, np.nan_to_num(cases).reshape(self._means.shape), 0.0)

    @property
    def mostly_reported(self) -> bool:
        """Return whether at least 90% of the cases lie in cells that are not suppressed."""
        return bool(np.nansum(self.observed.low) - self.observed.suppressed_cells.low.sum() >= 0.9 * self.cases.sum())

    def draw(self, means: Floats, random: np.random.Generator) -> Floats:
        """Distribute the study's cases in proportion to `means`, and then suppress and impute them as its own were."""
        cases = self.distribution.draw(means, self._totals, random).reshape(means.shape).astype(float)
        if self._suppression_rule:
            totals = np.where(self.observed.informative, cases.ravel(), np.nan)
            cases = self._impute(self._suppression_rule.suppress(totals))
        has_totals = (self.distribution.totals(cases) == self._totals).all()
        return cases if has_totals else self.distribution.scale(cases, self._totals)

    def dispersion(self, cases: Floats) -> float:
        """Return the mean of the squared Pearson residuals of a map, over its areas and periods."""
        variances = self.distribution.variances(self.expected)
        used = variances > 0
        return float(((cases - self.expected)[used] ** 2 / variances[used]).mean())

    def interaction_sd(self) -> float:
        """Return a moment estimate of the sd of an area's log risk from period to period, or 0 for one period."""
        area_expected = np.maximum(self.expected.sum(axis=0), 1e-300)
        means = self.expected * (self.cases.sum(axis=0) / area_expected)
        variances = self.distribution.variances(means)
        # Fitting an area's level takes this leverage from the variance of each of its residuals.
        leverage = self.expected / area_expected
        excess = ((self.cases - means) ** 2 - variances * (1 - leverage)).sum()
        squared_cv = excess / max((variances**2 * (1 - leverage)).sum(), 1e-300)
        return float(np.sqrt(np.log1p(max(squared_cv, 0)))) if len(means) > 1 else 0.0
