"""Corrects the estimated range for the bias of detrending, and gives it a 95% confidence interval.

Any detrending also removes some of the correlation, and so shortens the range. Gaussian fields of known ranges are
simulated at the same points and detrended alike. The interval holds the true ranges that could have given the estimate.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial
from scipy import fft

from ratemap.analyses.variogram.methods.empirical import ESTIMATORS, pair_sums
from ratemap.analyses.variogram.methods.fit import CURVES, RangeFit, estimate_ranges
from ratemap.analyses.variogram.methods.polish import regional_trend
from ratemap.analyses.variogram.methods.spline_trend import SplineTrend
from ratemap.analyses.variogram.options import Variogram
from ratemap.arrays import Floats

# The simulated ranges, as multiples of the estimated one.
_RANGE_FACTORS = np.array([0.6, 0.85, 1.2, 1.7, 2.4, 3.4])
_FIELDS_PER_RANGE = 10
_MAX_POINTS = 25_000
_MAX_RASTER_SIDE = 768
# The interval's half-width in sds. It is Student's t for the simulated fields, and allows for the error of their mean.
_CRITICAL_VALUE = 2.2


class CorrectedRange(NamedTuple):
    """The bias-corrected range and its 95% confidence limits, in km. Each is NaN if the simulations do not set it."""

    range_corrected: float = np.nan
    corrected_lower: float = np.nan
    corrected_upper: float = np.nan


def _gaussian_fields(xy_km: Floats, range_km: float, options: Variogram, random: np.random.Generator) -> Floats:
    """Return fields x points of variance 1, simulated by FFT on a periodic raster, which repeats over a wide map."""
    step = max(min(range_km / 10, options.cutoff_km / options.bins / 2), 4 * options.cutoff_km / _MAX_RASTER_SIDE)
    padded_km = np.ptp(xy_km, axis=0) + 2 * range_km
    shape = [fft.next_fast_len(min(int(length / step) + 2, _MAX_RASTER_SIDE)) for length in padded_km]
    dx, dy = (np.minimum(np.arange(side), side - np.arange(side)) * step for side in shape)
    spectrum = fft.rfft2(1 - CURVES[options.model.shape](np.hypot(dx[:, None], dy) / range_km)).real.clip(0)
    x, y = ((xy_km - xy_km.min(axis=0)) // step % shape).astype(np.int64).T
    return fft.irfft2(np.sqrt(spectrum) * fft.rfft2(random.normal(size=(_FIELDS_PER_RANGE, *shape))), shape)[:, x, y]


def _invert(fit: RangeFit, true_ranges: Floats, estimates: Floats, proportion: float) -> CorrectedRange:
    """Return a bias-corrected range and its confidence limits, by inverting the simulated estimates' distribution.

    `true_ranges` and their `estimates` are those of maps simulated on that `proportion` of the points. The mean of the
    log estimate is taken as quadratic in the true log range, and its sd as linear. Real data may vary more than
    Gaussian fields, so the sd is at least the fit's bootstrap one.
    """
    log_true = np.log(true_ranges)
    log_estimates = np.log(estimates)
    mean = Polynomial.fit(log_true, log_estimates, 2)
    sd = Polynomial.fit(log_true, abs(log_estimates - mean(log_true)) * np.sqrt(np.pi / 2), 1)
    grid = np.linspace(log_true[0] - 0.7, log_true[-1], 400)
    # Below the shortest simulated range, the bias and the sd are held constant.
    clamped = np.maximum(grid, log_true[0])
    excess = np.maximum.accumulate(mean(clamped) + grid - clamped) - np.log(fit.range_km)
    min_sd = np.fmax(fit.range_se_resampled / fit.range_km, np.sqrt(proportion) * sd(log_true).mean() / 2)
    margin = _CRITICAL_VALUE * np.maximum(np.sqrt(proportion) * sd(clamped), min_sd)

    def root(curve: Floats) -> float:
        """Return the range in km at which a curve over the log ranges first reaches 0, or NaN if it does not cross."""
        return np.exp(grid[(curve >= 0).argmax()]) if curve[0] < 0 <= curve[-1] else np.nan

    return CorrectedRange(root(excess), root(excess + margin), root(excess - margin))


def correct_ranges(
    points: pd.DataFrame, fits: dict[str, RangeFit], options: Variogram, random: np.random.Generator, threads: int
) -> dict[str, CorrectedRange]:
    """Return the bias-corrected range for each estimator that found one.

    `fits` are those of the points' `pearson` residuals if they have them, and otherwise of their `polished` ones. The
    simulated maps have the fitted nugget and partial sill, and ranges around the estimate.
    """
    is_status = "pearson" in points
    # The robust variogram of a 0/1 status is too unlike that of a Gaussian field.
    estimators = [name for name in (["classical"] if is_status else ESTIMATORS) if fits[name].verdict == "found"]
    if not estimators:
        return {}
    fit = fits[estimators[-1]]
    # A central square of the points stands for a large map, at its density.
    xy_km = points[["x", "y"]].to_numpy()
    central = np.argsort(abs(xy_km - np.median(xy_km, axis=0)).max(axis=1), kind="stable")[:_MAX_POINTS]
    sample = points.iloc[central]
    xy_km = xy_km[central]
    spline = SplineTrend(xy_km, options.cutoff_km)
    trend = spline.smooth(sample["residual"].to_numpy())

    def detrend(field: Floats) -> Floats:
        """Remove the trend from a simulated field as from the data: by a spline for a status, or else by the polish."""
        if is_status:
            return field - spline.smooth(field, float((sample["prevalence"] * (1 - sample["prevalence"])).mean()))
        return field + trend - regional_trend(xy_km, field + trend, options.polish, threads)

    sums = []
    for range_km in fit.range_km * _RANGE_FACTORS:
        for field in _gaussian_fields(xy_km, range_km, options, random):
            values = np.sqrt(fit.partial_sill) * field + random.normal(0, np.sqrt(fit.nugget), len(field))
            sums.append(pair_sums(xy_km, detrend(values), options.cutoff_km, options.bins, threads).sum(axis=0))
    true_ranges = fit.range_km * _RANGE_FACTORS.repeat(_FIELDS_PER_RANGE)
    estimates = {name: estimate_ranges(np.array(sums), name, options) for name in estimators}
    return {name: _invert(fits[name], true_ranges, estimates[name], len(sample) / len(points)) for name in estimators}
