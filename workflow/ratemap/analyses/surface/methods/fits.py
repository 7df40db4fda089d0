"""The local models of counts. Each takes nodes x areas weights, and returns columns of grid.csv as relative risks.

Standard errors have the sandwich form, with each area's score variance taken from the model. The squared scores would
not do: where one area has most of the weight, its score is 0. `lower` and `upper` are 95% confidence limits.
"""

from typing import Any

import numpy as np
from scipy.special import stdtrit

from ratemap.analyses.surface.methods.count_data import CountData
from ratemap.analyses.surface.methods.lognormal import fit_nodes
from ratemap.analyses.surface.methods.weighting import effective_areas
from ratemap.arrays import Bools, Floats
from ratemap.families.poisson import gamma_limits
from ratemap.smoothers.bandwidth import weighted_sums

Columns = dict[str, Any]
_Z = 1.959964
# Limits further from the estimate than this factor say only that the normal approximation has failed.
_MAX_ERROR_FACTOR = 1000


def _log_scale_columns(risk: Floats, log_se: Floats, critical_value: Floats | float = _Z) -> Columns:
    """Return the risk with its delta-method standard error, and Wald limits on the log scale."""
    error_factor = np.exp(critical_value * log_se)
    return {"risk": risk, "risk_se": risk * log_se, "lower": risk / error_factor, "upper": risk * error_factor}


def _imputation_variance(weights: Floats, data: CountData) -> Floats | float:
    """Return what the imputation of suppressed counts adds to the variance of the log of each node's weighted cases."""
    if data.imputation_variance is None:
        return 0.0
    cases, prior_error = weighted_sums(weights, np.array([data.cases, data.prior_error]))
    return np.nan_to_num((weighted_sums(weights**2, data.imputation_variance[None])[0] + prior_error**2) / cases**2)


def poisson(weights: Floats, data: CountData) -> Columns:
    """Fit the Poisson model, whose risk is sum(w cases) / sum(w expected), with Fay and Feuer's gamma limits.

    With covariates it is a local Poisson regression, and the risk is that at their means.
    """
    if data.covariates is not None:
        beta, se, converged = data.regress(weights)
        columns = _log_scale_columns(np.exp(beta[:, 0]), se[:, 0])
        for i, name in enumerate(data.covariates, 1):
            columns |= {f"beta[{name}]": beta[:, i], f"beta[{name}]_se": se[:, i]}
        return columns | {"converged": converged & (np.exp(_Z * se[:, 0]) < _MAX_ERROR_FACTOR)}
    cases, expected = weighted_sums(weights, np.array([data.cases, data.expected]))
    risk = cases / expected
    variance = weighted_sums(weights**2, data.cases[None])[0] / expected**2
    variance += risk**2 * _imputation_variance(weights, data)
    lower, upper = gamma_limits(risk, variance, 1 / expected)
    se = np.where(risk > 0, np.sqrt(variance), np.nan)
    return {"risk": risk, "risk_se": se, "lower": lower, "upper": upper, "converged": expected > 0}


def weekday(weights: Floats, data: CountData) -> Columns:
    """Fit the Poisson model with the risk exp(alpha + beta) on weekdays and exp(alpha - beta) at weekends.

    `risk` is exp(alpha), the geometric mean of the two, and `weekday` is beta.
    """
    counts = np.array([data.cases - data.weekend_cases, data.weekend_cases])
    expected = weighted_sums(weights, data.expected * np.array([1 - data.weekend_time, data.weekend_time]))
    cases = weighted_sums(weights, counts)
    log_weekday, log_weekend = np.log(cases / expected)
    alpha, beta = (log_weekday + log_weekend) / 2, (log_weekday - log_weekend) / 2
    variances = weighted_sums(weights**2, counts)
    se = np.sqrt((variances / cases**2).sum(axis=0) + 4 * _imputation_variance(weights, data)) / 2
    columns = _log_scale_columns(np.exp(alpha), se)
    # Far cases of tiny weight would give a tight interval near 0. So allow for half a case here on each kind of day.
    padded_se = np.sqrt(((variances + 0.5) / (cases + 0.5) ** 2).sum(axis=0)) / 2
    columns["upper"] = np.fmax(columns["upper"], np.exp(np.log((cases + 0.5) / expected).mean(axis=0) + _Z * padded_se))
    # With cases on one kind of day only, beta has no maximum. With none at all, the rate is 0.
    finite = np.isfinite(alpha)
    columns["converged"] = finite | (~cases.any(axis=0) & expected.any(axis=0))
    columns["risk"] = np.where(finite, columns["risk"], 0.0)
    return columns | {"weekday": np.where(finite, beta, np.nan), "weekday_se": se}


def _sandwich_variances(bread: Floats, meat: Floats, free: Bools) -> Floats:
    """Return nodes x 3: the diagonal of bread^-1 meat bread^-1 for the `free` parameters, and otherwise NaN."""
    both_free = free[:, :, None] & free[:, None, :]
    bread = np.where(both_free, np.nan_to_num(bread), np.eye(3))
    invertible = np.linalg.det(bread) > 0
    inverse = np.linalg.inv(np.where(invertible[:, None, None], bread, np.eye(3)))
    variances = np.einsum("nij,njk,nki->ni", inverse, np.where(both_free, meat, 0), inverse)
    return np.where(free & invertible[:, None] & (variances > 0), variances, np.nan)


def lognormal(weights: Floats, data: CountData) -> Columns:
    """Fit the Poisson-lognormal model, in which each area's log risk also has a normal effect with sd `sigma`.

    `risk` is the median area's, exp(alpha), and `mean_risk` is exp(alpha + sigma^2 / 2). There is a weekday term if the
    counts allow one. The limits use Student's t, with degrees of freedom from the effective number of areas.
    """
    by_day = data.has_weekday_term
    start = weekday(weights, data) if by_day else poisson(weights, data) | {"weekday": np.zeros(len(weights))}
    estimates = np.column_stack([np.log(start["risk"]), start["weekday"], np.zeros(len(weights))])
    table = np.column_stack([data.cases, data.weekend_cases, np.log(data.expected), data.weekend_time])
    bread, meat = fit_nodes(weights, table, estimates, by_day)
    alpha, beta, v = estimates.T
    free = np.column_stack([np.isfinite(alpha), np.isfinite(alpha) & by_day, v > 0])
    # Each variance is the larger of those with v free and with v fixed.
    variances = np.fmax(*(_sandwich_variances(bread, meat, mask) for mask in (free, free & [True, True, False])))
    # As in a sample's variance, estimating the mean uses up one of the areas, which count by their precision.
    areas = np.maximum(effective_areas(weights / (v[:, None] + 1 / (np.exp(alpha)[:, None] * data.expected))), 2)
    se = np.sqrt(variances[:, 0] * areas / (areas - 1) + _imputation_variance(weights, data))
    risk = np.where(start["risk"] == 0, 0, np.exp(alpha))
    t = stdtrit(np.maximum(areas - 1, 2), 0.975)
    columns = _log_scale_columns(risk, se, t)
    under_one_case = weighted_sums(weights, data.cases[None])[0] < 1
    upper = np.where(under_one_case, np.fmax(columns["upper"], start["upper"]), columns["upper"])
    columns["lower"], columns["upper"] = np.where(np.exp(t * se) > _MAX_ERROR_FACTOR, np.nan, [columns["lower"], upper])
    columns |= {"mean_risk": risk * np.exp(np.nan_to_num(v) / 2), "sigma": np.sqrt(v)}
    columns |= {"sigma_se": np.sqrt(variances[:, 2] / (4 * v)), "converged": start["converged"] & np.isfinite(risk)}
    return columns | ({"weekday": beta, "weekday_se": np.sqrt(variances[:, 1])} if by_day else {})
