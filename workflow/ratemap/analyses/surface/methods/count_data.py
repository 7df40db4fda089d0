"""Counts by area as the local models take them, with their cross-validation and their local Poisson regression."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import gammaincinv, xlogy

from ratemap.analyses.surface.methods.areas import has_both_kinds_of_day
from ratemap.analyses.surface.methods.weighting import Weighting
from ratemap.arrays import Bools, Floats
from ratemap.geometry.weights import place_blocks
from ratemap.smoothers.bandwidth import leave_one_out_deviance, weighted_sums

_MAX_NEWTON_STEPS = 40
_STEP_TOLERANCE = 1e-9
_MAX_CONDITION_NUMBER = 1e10
_MAX_DISPERSION_AREAS = 2000


@dataclass(frozen=True)
class CountData:
    """One outcome's counts. The arrays are by area, and 0 for an area without a count."""

    cases: Floats
    expected: Floats
    weekend_cases: Floats
    weekend_time: Floats
    """The proportion of each area's time at risk that falls at weekends."""
    has_weekday_term: bool
    """Whether there are counts for both weekdays and weekends. If not, the two arrays for weekends are 0."""
    imputation_variance: Floats | None = None
    """The posterior variance of each imputed count, or None if no count is suppressed."""
    prior_error: Floats | None = None
    """How far each imputed count moves for one standard error in the fitted prior. All of them move together."""
    covariates: pd.DataFrame | None = None
    """The covariates, centred on their means over the areas with a count."""
    overall_rate: float = np.nan
    """The rate that a relative risk of 1 stands for, or NaN without a population."""

    @classmethod
    def of(cls, areas: pd.DataFrame, covariates: pd.DataFrame | None = None) -> Self:
        """Build the count data for a surface from one outcome's table of areas, and centre any covariates."""
        columns = ["cases", "expected", "weekend_cases", "weekend_share", "doubt", "shared"]
        cases, expected, weekend_cases, weekend_time, *errors = (areas[name].fillna(0).to_numpy() for name in columns)
        by_day = has_both_kinds_of_day(areas)
        variance, prior_error = errors if np.any(errors) else (None, None)
        if covariates is not None:
            covariates = (covariates - covariates[expected > 0].mean()).fillna(0)
        weekend = (weekend_cases * by_day, weekend_time * by_day, by_day)
        return cls(cases, expected, *weekend, variance, prior_error, covariates, areas["overall"].iloc[0])

    @property
    def has_data(self) -> Bools:
        """Return whether each area has a count."""
        return self.expected > 0

    def regress(self, weights: Floats) -> tuple[Floats, Floats, Bools]:
        """Fit the mean expected x exp(alpha + x'beta) for each row of weights, by Newton's method on all at once.

        Returns the coefficients and their standard errors, each as rows x (intercept, covariates), and whether each row
        converged. The standard errors have the sandwich form, with the Poisson variance plus that of imputation.
        """
        assert self.covariates is not None
        sds = np.append(1, self.covariates[self.has_data].std())
        design = np.column_stack([np.ones(len(self.cases)), self.covariates]) / sds
        outer_products = design[:, :, None] * design[:, None]
        theta = np.zeros((len(weights), len(sds)))
        theta[:, 0] = np.log(np.maximum(weights @ self.cases, 1e-12) / (weights @ self.expected))
        for _ in range(_MAX_NEWTON_STEPS):
            means = self.expected * np.exp(np.minimum(theta @ design.T, 30))
            neg_hessian = np.nan_to_num(np.tensordot(weights * means, outer_products, 1))
            inverse = np.linalg.pinv(neg_hessian, hermitian=True)
            steps = (inverse @ ((weights * (self.cases - means)) @ design)[..., None])[..., 0]
            sizes = abs(steps).max(axis=1)
            theta += np.where(sizes > _STEP_TOLERANCE, 1 / np.maximum(sizes, 1), 0)[:, None] * steps
            if not (sizes > _STEP_TOLERANCE).any():
                break
        variances = means if self.imputation_variance is None else means + self.imputation_variance
        covariance = inverse @ np.tensordot(weights**2 * variances, outer_products, 1) @ inverse
        converged = (sizes <= _STEP_TOLERANCE) & (np.linalg.cond(neg_hessian) < _MAX_CONDITION_NUMBER)
        return theta / sds, np.sqrt(np.diagonal(covariance, axis1=1, axis2=2)) / sds, converged

    def pilot(self) -> Self:
        """Return the data that tune the weights, with the covariates' global effects moved into the expected counts."""
        if self.covariates is None:
            return self
        coefficients, _, _ = self.regress(self.has_data[None].astype(float))
        beta = np.nan_to_num(coefficients[0, 1:])
        return replace(self, expected=self.expected * np.exp(self.covariates.to_numpy() @ beta), covariates=None)

    def with_residual_variance(self, weighting: Weighting) -> Self:
        """Return the data unchanged, since the models of counts have no global residual variance."""
        return self

    def left_out_deviances(self, weighting: Weighting, bandwidths_km: Floats) -> Floats:
        """Return the leave-one-out Poisson deviance at each bandwidth, without the areas that are outliers."""
        expected = self.expected * (weighting.robustness > 0.5)
        return leave_one_out_deviance(weighting.moments, weighting.kind, self.cases[None], expected, bandwidths_km)[0]

    def left_out_residuals(self, weighting: Weighting) -> Floats:
        """Return each area's deviance residual from the other areas' surface, or NaN if it has no count."""
        cases, expected = weighting.leave_one_out_sums(self.cases, self.expected)
        # Half a case at the overall rate keeps a prediction from zeros above 0.
        risks = (cases + 0.5) / (expected + 0.5 * self.expected.sum() / self.cases.sum())
        means = np.where(self.has_data, self.expected * risks, np.nan)
        deviances = 2 * (xlogy(self.cases, self.cases / means) - self.cases + means)
        return np.sign(self.cases - means) * np.sqrt(np.maximum(deviances, 0))

    def dispersion(self, weighting: Weighting) -> float:
        """Return the sum of (cases - fitted)^2 / expected about the Poisson surface, over its mean for Poisson counts.

        That mean allows for each area's influence on its fitted value. A large map uses 2,000 areas at most.
        """
        cases, expected = weighting.robustness * np.array([self.cases, self.expected])
        sample = np.flatnonzero(expected > 0)
        sample = sample[:: -(-len(sample) // _MAX_DISPERSION_AREAS)]
        statistic = null_mean = 0.0
        for block in place_blocks(len(sample), len(cases)):
            areas = sample[block]
            weights = weighting.kernel_weights(weighting.moments.mean[areas], expected == 0)
            local_cases, local_expected = weighted_sums(weights, np.array([cases, expected]))
            proportion = expected[areas] / local_expected
            leverage = proportion * weights[np.arange(len(areas)), areas]
            fitted_variance = proportion * weighted_sums(weights**2, expected[None])[0] / local_expected
            statistic += ((cases[areas] - proportion * local_cases) ** 2 / expected[areas]).sum()
            null_mean += ((1 - 2 * leverage + fitted_variance) * local_cases / local_expected).sum()
        return statistic / null_mean if null_mean > 1e-6 else np.nan

    def unsmoothed_limits(self, area: pd.Series, tail: float) -> Floats:
        """Return exact Poisson limits for the rate of a row of `surface_areas`, with probability `tail` beyond each.

        Without a population they are for the relative risk. A suppressed count enters by the ends of its range.
        """
        lower = 0.0 if area["low"] == 0 else gammaincinv(area["low"], tail)
        limits = np.array([lower, gammaincinv(area["high"] + 1, 1 - tail)])
        return limits * np.nan_to_num(self.overall_rate, nan=1.0) / area["expected"]
