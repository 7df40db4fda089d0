"""Simulated point data with a known range, and how well that range is recovered."""

import sys

import numpy as np
import pandas as pd

from ratemap.analyses.variogram.methods.empirical import pair_sums
from ratemap.analyses.variogram.methods.fit import fit_range
from ratemap.analyses.variogram.methods.polish import regional_trend
from ratemap.analyses.variogram.options import Polish, Variogram
from sample_maps import ROOT

sys.path.append(str(ROOT / "resources"))
from simulate import HERD_RANGE_KM, gaussian_field, herds, patch_uniforms, regional_level  # noqa: F401


def simulated(kind, random, trend=True):
    """Return the example's 20,099 herds, and their status or a field (nugget 0.5, partial sill 1, trend of sd 2.3)."""
    table = herds(random, trend=2.0 * trend)
    xy_km = table[["x", "y"]].to_numpy()
    if kind == "0/1":
        return xy_km, table["positive"].to_numpy(float)
    noise = random.normal(0, np.sqrt(0.5), len(xy_km))
    return xy_km, gaussian_field(xy_km, HERD_RANGE_KM, random) + noise + 6 * trend * regional_level(xy_km)


def recovery(kind, replicates, radii, trend=True, threads=1):
    """Return the fitted variogram model for each replicate, radius (0 for no polish) and estimator."""
    rows = []
    for replicate in range(replicates):
        random = np.random.default_rng(replicate)
        xy_km, values = simulated(kind, random, trend)
        for radius in radii:
            residuals = values - (regional_trend(xy_km, values, Polish(radius_km=radius), threads) if radius else 0)
            sums = pair_sums(xy_km, residuals, 20, 20, threads)
            for estimator in ("classical", "robust"):
                fit = fit_range(sums, estimator, Variogram(resamples=200), random)
                rows.append({"radius": radius, "estimator": estimator, **fit._asdict()})
    return pd.DataFrame(rows)
