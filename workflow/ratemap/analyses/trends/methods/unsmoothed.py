"""Test each area's trend on its observed counts alone, with no smoothing.

A model's probabilities borrow from the neighbours, so beside a real cluster they are overconfident. Calibrating them on
thousands of simulated maps would take hours. An area is therefore listed only if its counts also pass these tests.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr
from scipy.stats import linregress

from ratemap.arrays import Floats
from ratemap.families.dispatch import log_likelihoods, quadratic_expansion
from ratemap.families.likelihood import Likelihood

# These ridge penalties keep an area's and a period's coefficients finite where there is no case.
_AREA_PRECISION = 1e-3
_PERIOD_PRECISION = 0.1
_MAX_STEPS = 60
_BACKFITTING_SWEEPS = 4


class AreaSlopes(NamedTuple):
    """These are the areas' slopes per year on the link scale. All are NaN with counts in fewer than two periods."""

    slope: Floats
    se: Floats
    p_positive: Floats
    """The one-sided p-value, which is small if the slope is positive."""


@dataclass
class _RowRegressions:
    """This fits one generalised linear model to each area's periods or, if `by_period`, to each period's areas."""

    likelihood: Likelihood
    """Its cells run area by area."""
    periods: int
    by_period: bool = False
    converged: bool = True
    """Whether every call of `fit` so far has converged."""

    def rows(self, values: Floats) -> Floats:
        """Return values by cell as a matrix with a row for each regression."""
        return values.reshape(-1, self.periods).T if self.by_period else values.reshape(-1, self.periods)

    def _cells(self, effects: Floats) -> Floats:
        """Flatten a matrix with a row for each regression into a vector of cells that runs area by area."""
        return (effects.T if self.by_period else effects).ravel()

    def log_likelihoods(self, effects: Floats) -> Floats:
        """Return each row's log likelihood at these linear predictors."""
        return self.rows(log_likelihoods(self.likelihood, self._cells(effects)[None])[0]).sum(axis=1)

    def derivatives(self, effects: Floats) -> tuple[Floats, Floats]:
        """Return each cell's score and observed information at these linear predictors."""
        information, linear_term = map(self.rows, quadratic_expansion(self.likelihood, self._cells(effects)))
        return linear_term - information * effects, information

    def fit(self, offset: Floats | float, design: Floats) -> Floats:
        """Return the penalised maximum-likelihood coefficients, as rows x columns of the design that all rows share.

        Newton's steps are shortened where the flat likelihood of a suppressed count makes them overshoot.
        """
        offset = offset + np.zeros(self.rows(self.likelihood.low).shape)
        precision = _PERIOD_PRECISION if self.by_period else _AREA_PRECISION
        coefficients = np.zeros((len(offset), design.shape[1]))
        damping = np.ones(len(offset))
        best = self.log_likelihoods(offset)
        for _ in range(_MAX_STEPS):
            scores, information = self.derivatives(offset + coefficients @ design.T)
            neg_hessian = design.T @ (information[:, :, None] * design) + precision * np.eye(design.shape[1])
            gradient = scores @ design - precision * coefficients
            step = np.linalg.solve(neg_hessian, gradient[:, :, None])[:, :, 0]
            step *= (damping / np.maximum(abs(step).max(axis=1) / 2, 1))[:, None]
            if (step * gradient).sum(axis=1).max() < 1e-6:
                return coefficients
            proposal = coefficients + step
            objective = self.log_likelihoods(offset + proposal @ design.T) - precision / 2 * (proposal**2).sum(axis=1)
            improved = objective >= best
            coefficients = np.where(improved[:, None], proposal, coefficients)
            best = np.maximum(objective, best)
            damping = np.where(improved, np.minimum(2 * damping, 1), damping / 4)
        self.converged = False
        return coefficients


def _extra_variance(squared_scores: Floats, information: Floats) -> float:
    """Return a moment estimate of the variance of the cells' effects about their areas' lines.

    With information w, a squared score has the mean w + variance x w², whether or not its count is suppressed.
    """
    variance = 0.0
    for _ in range(20):
        weights = (1 + variance * information) ** -2.0
        excess = float(weights @ (squared_scores - information))
        variance = max(excess / float(weights @ information**2 + 1e-300), 0.0)
    return variance


def _area_slopes(areas: _RowRegressions, years: Floats, curve: Floats | float) -> AreaSlopes:
    """Return each area's slope about a common curve of time, tested by the signed root of the likelihood ratio.

    The test allows for overdispersion between periods: that of the whole map, or the area's if that is greater.
    """
    span = np.ptp(years)
    design = np.column_stack([np.ones(len(years)), (years - years.mean()) / span])
    null = curve + areas.fit(curve, design[:, :1]) + np.zeros(len(years))
    coefficients = areas.fit(null, design)
    line = null + coefficients @ design.T
    llr = np.maximum(areas.log_likelihoods(line) - areas.log_likelihoods(null), 0)
    signed_root = np.sign(coefficients[:, 1]) * np.sqrt(2 * llr)

    scores, information = areas.derivatives(line)
    level_information = np.maximum(information.sum(axis=1, keepdims=True), 1e-300)
    time = design[:, 1] - information @ design[:, 1:] / level_information
    slope_information = np.maximum((information * time**2).sum(axis=1, keepdims=True), 1e-300)
    # A cell's residual degrees of freedom are 1 minus its leverage.
    residual_df = (1 - information / level_information - information * time**2 / slope_information) * (information > 0)
    usable = residual_df > 0.02
    variance = _extra_variance(scores[usable] ** 2 / residual_df[usable], information[usable])
    map_dispersion = 1 + variance * ((information * time) ** 2 / slope_information).sum(axis=1)
    expected_squares = np.maximum((information * residual_df * usable).sum(axis=1), 1e-300)
    area_dispersion = (scores**2 * usable).sum(axis=1) / expected_squares
    inflation = np.sqrt(np.maximum(map_dispersion, area_dispersion))

    df = residual_df[usable].sum()
    p_value = stdtr(df if df >= 1 else np.inf, -signed_root / inflation)
    se = inflation / np.sqrt(slope_information[:, 0]) / span
    tested = (areas.rows(areas.likelihood.low) >= 0).sum(axis=1) > 1
    return AreaSlopes(*np.where(tested, [coefficients[:, 1] / span, se, p_value], np.nan))


class TrendTests(NamedTuple):
    """These are the unsmoothed slopes and one-sided p-values of each area, and a test of the whole study's trend."""

    change: AreaSlopes
    excess: AreaSlopes
    """The slopes about the whole study's curve of time."""
    p_rising: Floats
    p_falling: Floats
    p_steady: float
    """The two-sided p-value of a t test for the slope of the whole study's effects. It is NaN for two periods."""
    converged: bool


def unsmoothed_tests(likelihood: Likelihood, years: Floats) -> TrendTests:
    """Test each area's trend, given a likelihood that runs area by area and the middle of each period.

    An area without a trend might be constant, or might follow the whole study's curve with its slope removed. A rise or
    a fall must rule out both, so it has the greater of the two p-values.
    """
    areas = _RowRegressions(likelihood, len(years))
    periods = _RowRegressions(likelihood, len(years), by_period=True)
    has_count = areas.rows(likelihood.low) >= 0
    intercept = np.ones((len(has_count), 1))
    # The common curve comes from the model with a fixed effect for each area and for each period.
    curve = np.zeros(len(years))
    for _ in range(_BACKFITTING_SWEEPS):
        area_levels = areas.fit(curve, np.ones((len(years), 1)))
        curve = periods.fit(area_levels.T, intercept)[:, 0]
    centred = years - years.mean()
    detrended_curve = curve - centred * (centred @ curve) / (centred @ centred)
    change, detrended, excess = (_area_slopes(areas, years, null) for null in (0.0, detrended_curve, curve))
    known = has_count.any(axis=0)
    overall = periods.fit(0.0, intercept)[known, 0]
    p_steady = float(linregress(years[known], overall).pvalue) if known.sum() > 2 else np.nan
    p_rising = np.maximum(change.p_positive, detrended.p_positive)
    p_falling = 1 - np.minimum(change.p_positive, detrended.p_positive)
    return TrendTests(change, excess, p_rising, p_falling, p_steady, areas.converged and periods.converged)
