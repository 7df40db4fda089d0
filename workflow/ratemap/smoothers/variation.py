"""Estimate how much a study's risks vary, and over what distance, so that simulated scenarios can resemble them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from ratemap.geometry.neighbours import spacing_km
from ratemap.ingest.observed import Observed, observed_in
from ratemap.smoothers.interface import Design, Fit, GaussianModel, Method, Setting, design_for
from ratemap.smoothers.registry import prepare_smoother, smoother_class

_MAX_PAIRS = 4_000_000
_DISTANCE_BINS = 400


class Variation(NamedTuple):
    """How the areas' true effects vary."""

    tau: float
    """Their standard deviation."""
    range_km: float
    """The distance d0 in their correlation, exp(-(d / d0)^2)."""
    converged: bool
    """False if the fit that gave `tau` did not converge."""


def estimate_variation(
    design: Design, observed: Observed, tau: float | None = None, range_km: float | None = None
) -> Variation:
    """Estimate whichever of `tau` and `range_km` is not given.

    `tau` is the posterior median of sigma under the `iid` model, which unlike a moment estimate is never 0.
    """
    converged = True
    if tau is None:
        fit = prepare_smoother({"method": "iid", "covariates": []}, design).fit(observed, design.family.null_risk)
        tau = next(float(row.median) for row in fit.parameters if row.parameter == "sigma")
        converged = fit.converged
    return Variation(tau, range_km or estimate_range_km(design, observed, tau), converged)


def estimate_range_km(design: Design, observed: Observed, tau: float) -> float:
    """Fit exp(-(d / range)^2) to the products of pairs of residuals by least squares, allowing for their noise.

    The range lies between the typical distance of nearest areas, below which effects would not be correlated, and half
    of the map's extent. It is NaN if the areas have no locations.
    """
    used = observed.informative
    xy_km = design.geography.xy_km[used]
    if np.isnan(xy_km).any():
        return np.nan
    distinct = np.unique(xy_km, axis=0)
    if len(distinct) < 2:
        return 1.0
    family = design.family
    deviations, information = np.array(family.working_residuals(observed, family.overall_risk(observed)))[:, used]
    # A count's working residual follows its risk, which is lognormal.
    signal = np.expm1(tau**2) if family.is_count else tau**2
    variance = signal + 1 / np.maximum(information, 1e-300)
    # One wild count would otherwise decide the fit.
    residuals = np.clip(np.nan_to_num(deviations) / np.sqrt(variance), -4, 4)
    loadings = np.sqrt(signal / variance)

    spacing = spacing_km(distinct)
    extent = float(np.hypot(*np.ptp(xy_km, axis=0)))
    rows = np.arange(0, len(residuals), -(-(len(residuals) ** 2) // _MAX_PAIRS))
    edges = np.geomspace(spacing / 10, extent * 1.01, _DISTANCE_BINS)
    bins = np.searchsorted(edges, cdist(xy_km[rows], xy_km)).ravel()
    attenuation = np.outer(loadings[rows], loadings)
    attenuation[np.arange(len(rows)), rows] = 0
    cross_products = np.bincount(bins, (attenuation * np.outer(residuals[rows], residuals)).ravel(), _DISTANCE_BINS)
    squares = np.bincount(bins, (attenuation**2).ravel(), _DISTANCE_BINS)
    ranges = np.geomspace(spacing, max(spacing, extent / 2), 200)
    correlation = np.exp(-((edges * np.sqrt(edges[0] / edges[1]) / ranges[:, None]) ** 2))
    return float(ranges[(correlation**2 @ squares - 2 * correlation @ cross_products).argmin()])


def fit_observed(
    method: Method, counts: pd.DataFrame, setting: Setting, exceed: float, threads: int = 1
) -> tuple[Design, Fit]:
    """Fit one method to one outcome's rows of expected counts. `exceed` is a ratio to the study's level.

    A method that must be given the variation of the true values gets an estimate of it, and fails if that does.
    """
    design, observed = design_for(counts, setting), observed_in(counts)
    converged = True
    if smoother_class(method.method).needs_variation:
        tau, range_km, converged = estimate_variation(design, observed)
        design = replace(design, gaussian=GaussianModel(tau, 1.0, range_km))
    fit = prepare_smoother(method, design).fit(observed, float(design.family.threshold_risk(exceed)), threads)
    if not converged:
        fit = replace(fit, converged=False, warning="NOT CONVERGED: the fit that estimates how much areas differ.")
    return design, fit
