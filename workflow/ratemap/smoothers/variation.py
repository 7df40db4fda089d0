"""How much a study's risks vary, and over what distance, so that simulated truths can resemble them."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from ratemap.geometry.neighbours import spacing_km
from ratemap.ingest.observed import Observed, observed_in
from ratemap.smoothers.interface import Design, Fit, GaussianModel, Method, Setting, design_for
from ratemap.smoothers.registry import prepare, smoother_class

_MOST_PAIRS = 4_000_000
_DISTANCE_BINS = 400


def estimate_tau(design: Design, observed: Observed) -> float:
    """The sd of the effects: the posterior median under `iid`, which unlike a moment estimate is never 0."""
    fit = prepare({"method": "iid", "covariates": []}, design).fit(observed, design.family.usual)
    return next(float(row.median) for row in fit.parameters if row.parameter == "sigma")


def estimate_range_km(design: Design, observed: Observed, tau: float) -> float:
    """The least-squares fit of exp(-(d / range)^2) to products of residuals, allowing for their noise.

    It lies from the usual distance between nearest areas, below which the truth would not be correlated, to half of
    the map's extent. NaN without locations.
    """
    used = observed.informative
    xy_km = design.geography.xy_km[used]
    if np.isnan(xy_km).any():
        return np.nan
    distinct = np.unique(xy_km, axis=0)
    if len(distinct) < 2:
        return 1.0
    family = design.family
    deviations, information = (own[used] for own in family.deviations(observed, family.level(observed)))
    spread, noise = tau**2 if design.gaussian else np.expm1(tau**2), 1 / np.maximum(information, 1e-300)
    # One wild count would otherwise decide the fit.
    residuals = np.clip(np.nan_to_num(deviations) / np.sqrt(spread + noise), -4, 4)
    signal = np.sqrt(spread / (spread + noise))

    spacing = spacing_km(distinct)
    extent = float(np.hypot(*np.ptp(xy_km, axis=0)))
    rows = np.arange(0, len(residuals), -(-(len(residuals) ** 2) // _MOST_PAIRS))
    edges = np.geomspace(spacing / 10, extent * 1.01, _DISTANCE_BINS)
    bins, gain = np.searchsorted(edges, cdist(xy_km[rows], xy_km)).ravel(), np.outer(signal[rows], signal)
    gain[np.arange(len(rows)), rows] = 0
    found = np.bincount(bins, (gain * np.outer(residuals[rows], residuals)).ravel(), _DISTANCE_BINS)
    possible = np.bincount(bins, (gain**2).ravel(), _DISTANCE_BINS)
    ranges = np.geomspace(spacing, max(spacing, extent / 2), 200)
    correlation = np.exp(-((edges * np.sqrt(edges[0] / edges[1]) / ranges[:, None]) ** 2))
    return float(ranges[(correlation**2 @ possible - 2 * correlation @ found).argmin()])


def with_variation(design: Design, observed: Observed) -> Design:
    """For measurements: told the sd and range that they show."""
    tau = estimate_tau(design, observed)
    return replace(design, gaussian=GaussianModel(tau, 1.0, estimate_range_km(design, observed, tau)))


def fit_observed(
    method: Method, counts: pd.DataFrame, setting: Setting, exceed: float, threads: int = 1
) -> tuple[Design, Fit]:
    """One method on one outcome's rows of expected counts. `exceed` is a ratio to the study's level."""
    design, observed = design_for(counts, setting), observed_in(counts)
    if smoother_class(method.method).needs_variation:
        design = with_variation(design, observed)
    return design, prepare(method, design).fit(observed, float(design.family.bound(exceed)), threads)
