"""Residuals of the points' response from a regression on their covariates."""

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.special import expit, log_expit

from ratemap.analyses.variogram.methods.spline_trend import SplineTrend, pearson_residuals
from ratemap.arrays import Floats
from ratemap.errors import InputError
from ratemap.geometry.projection import points_in_km
from ratemap.io.collinear import check_rank
from ratemap.io.individual_sources import PointsSource
from ratemap.io.inputs.individuals import design_matrix_of
from ratemap.io.record import Record

# A fitted log odds beyond this shows that the covariates separate the positive points from the negative ones.
_SEPARATION_LOGIT = 15


def _fit_logistic(design: Floats, status: Floats) -> Floats:
    """Return the maximum-likelihood coefficients of a logistic regression of the 0/1 status on the design matrix."""
    sign = 2 * status - 1
    return minimize(
        lambda beta: -log_expit(sign * (design @ beta)).mean(),
        np.zeros(design.shape[1]),
        method="trust-exact",
        jac=lambda beta: design.T @ (expit(design @ beta) - status) / len(status),
        hess=lambda beta: (design.T * expit(design @ beta) * expit(-design @ beta)) @ design / len(status),
        options={"gtol": 1e-11},
    ).x


def regression_residuals(
    points: gpd.GeoDataFrame, source: PointsSource, record: Record, trend_km: float | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Regress the response on the covariates, and return a table of points and a table of coefficients.

    The first has the points with a response: `id`, `region`, `response`, `x` and `y` in km, and `residual`, which is
    the deviance residual of a logistic regression for a status, and the least-squares one for a value. With `trend_km`,
    a status also gets a `prevalence` that is smooth at that scale, and its `pearson` residual from that prevalence.
    The second has each `parameter` and its `estimate`, in the covariates' units.
    """
    file = source.path
    xy_km = points_in_km(points.geometry, file, record)
    has_response = points["response"].notna()
    covariates = design_matrix_of(points)
    if radius_km := source.density_km:
        neighbours = KDTree(xy_km).query_ball_point(xy_km, radius_km, return_length=True) - 1
        covariates["points per km2"] = neighbours / (np.pi * radius_km**2)
        check_rank(covariates[has_response], "point", "", dict.fromkeys(covariates.columns, file), record)
    covariates = covariates[has_response]
    response = points["response"][has_response].to_numpy()
    centre, scale = covariates.mean().to_numpy(), covariates.std().to_numpy()
    design = np.column_stack([np.ones(len(response)), (covariates.to_numpy() - centre) / scale])
    if source.status:
        beta = _fit_logistic(design, response)
        sign = 2 * response - 1
        residual = sign * np.sqrt(-2 * log_expit(sign * (design @ beta)))
        if (separated := abs(design @ beta) > _SEPARATION_LOGIT).any():
            record.warn(
                file,
                f"The covariates predict the status of {separated.sum():,} points with certainty, as when a category "
                "has no positives. Their residuals are 0, and a coefficient is arbitrary.",
            )
    else:
        beta = np.linalg.lstsq(design, response)[0]
        residual = response - design @ beta
    if residual.std() < (1e-3 if source.status else 1e-9) * response.std():
        raise InputError(f"{file}: the covariates explain '{source.status or source.value}' wholly. Leave one out.")
    slopes = beta[1:] / scale
    names = ["intercept", *(f"beta[{name}]" for name in covariates.columns)]
    table = pd.DataFrame(points[["id", "region", "response"]]).assign(x=xy_km[:, 0], y=xy_km[:, 1])[has_response]
    coefficients = pd.DataFrame({"parameter": names, "estimate": [beta[0] - slopes @ centre, *slopes]})
    if source.status and trend_km:
        prevalence = SplineTrend(xy_km[has_response], trend_km).prevalence(response, design[:, 1:])
        table = table.assign(prevalence=prevalence, pearson=pearson_residuals(response, prevalence))
    return table.assign(residual=residual).reset_index(drop=True), coefficients
