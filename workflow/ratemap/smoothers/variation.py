"""How much a study's risks vary, and over what distance, so that simulated truths can resemble them."""

import numpy as np
from scipy.spatial.distance import cdist

from ratemap.counts.expected import overall_level
from ratemap.counts.observed import Observed
from ratemap.geometry.neighbours import spacing_km
from ratemap.smoothers.interface import Design
from ratemap.smoothers.registry import prepare

_MOST_PAIRS = 4_000_000
_DISTANCE_BINS = 400


def estimate_tau(design: Design, observed: Observed) -> float:
    """The sd of the log risks: the posterior median under `iid`, which unlike a moment estimate is never 0."""
    fit = prepare({"method": "iid", "covariates": []}, design).fit(observed, 1.0)
    return next(float(row.median) for row in fit.parameters if row.parameter == "sigma")


def estimate_range_km(design: Design, observed: Observed, tau: float) -> float:
    """The least-squares fit of exp(-(d / range)^2) to products of residuals, allowing for their Poisson noise.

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
    means = design.size * overall_level(observed, design.size)
    cases, fitted, spread = observed.given_means(means)[used], means[used], np.expm1(tau**2)
    # One wild count would otherwise decide the fit.
    residuals = np.clip((cases / fitted - 1) / np.sqrt(spread + 1 / fitted), -4, 4)
    signal = np.sqrt(spread / (spread + 1 / fitted))

    spacing = spacing_km(distinct)
    extent = float(np.hypot(*np.ptp(xy_km, axis=0)))
    rows = np.arange(0, len(cases), -(-(len(cases) ** 2) // _MOST_PAIRS))
    edges = np.geomspace(spacing / 10, extent * 1.01, _DISTANCE_BINS)
    bins, gain = np.searchsorted(edges, cdist(xy_km[rows], xy_km)).ravel(), np.outer(signal[rows], signal)
    gain[np.arange(len(rows)), rows] = 0
    found = np.bincount(bins, (gain * np.outer(residuals[rows], residuals)).ravel(), _DISTANCE_BINS)
    possible = np.bincount(bins, (gain**2).ravel(), _DISTANCE_BINS)
    ranges = np.geomspace(spacing, max(spacing, extent / 2), 200)
    correlation = np.exp(-((edges * np.sqrt(edges[0] / edges[1]) / ranges[:, None]) ** 2))
    return float(ranges[(correlation**2 @ possible - 2 * correlation @ found).argmin()])
