"""Corrects the estimated range for the bias of detrending, and gives it a 95% confidence interval.

Any detrending also removes some of the correlation, and so shortens the range. Gaussian fields of known ranges are
simulated at the same points and detrended alike. The interval holds the true ranges that could have given the estimate.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy import fft

from ratemap.analyses.variogram.methods.empirical import pair_sums
from ratemap.analyses.variogram.methods.fit import CURVES, RangeFit, estimate_ranges
from ratemap.analyses.variogram.options import Variogram
from ratemap.arrays import Floats, Ints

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


def central_points(xy_km: Floats) -> Ints:
    """Return the indices of up to 25,000 points in a central square, which stand for a large map at its density."""
    return np.argsort(abs(xy_km - np.median(xy_km, axis=0)).max(axis=1), kind="stable")[:_MAX_POINTS]


def _gaussian_fields(xy_km: Floats, range_km: float, options: Variogram, random: np.random.Generator) -> Floats:
    """Return fields x points of variance 1, simulated by FFT on a periodic raster, which repeats over a wide map."""
    step = max(min(range_km / 10, options.cutoff_km / options.bins / 2), 4 * options.cutoff_km / _MAX_RASTER_SIDE)
    padded_km = np.ptp(xy_km, axis=0) + 2 * range_km
    shape = [fft.next_fast_len(min(int(length / step) + 2, _MAX_RASTER_SIDE)) for length in padded_km]
    dx, dy = (np.minimum(np.arange(side), side - np.arange(side)) * step for side in shape)
    spectrum = fft.rfft2(1 - CURVES[options.model.shape](np.hypot(dx[:, None], dy) / range_km)).real.clip(0)
    x, y = ((xy_km - xy_km.min(axis=0)) // step % shape).astype(np.int64).T
    return fft.irfft2(np.sqrt(spectrum) * fft.rfft2(random.normal(size=(_FIELDS_PER_RANGE, *shape))), shape)[:, x, y]


def simulate_pair_sums(
    xy_km: Floats,
    detrend: Callable[[Floats], Floats],
    fit: RangeFit,
    options: Variogram,
    random: np.random.Generator,
    threads: int,
) -> tuple[Floats, Floats]:
    """Simulate and detrend maps with the fit's nugget and partial sill, at ranges around its estimate.

    Returns each map's true range in km, and its `pair_sums` added over the blocks (maps x bins x 4).
    """
    true_ranges = fit.range_km * _RANGE_FACTORS
    sums = []
    for range_km in true_ranges:
        for field in _gaussian_fields(xy_km, range_km, options, random):
            values = np.sqrt(fit.partial_sill) * field + random.normal(0, np.sqrt(fit.nugget), len(field))
            sums.append(pair_sums(xy_km, detrend(values), options.cutoff_km, options.bins, threads).sum(axis=0))
    return true_ranges.repeat(_FIELDS_PER_RANGE), np.array(sums)


def correct_range(
    fit: RangeFit, estimator: str, true_ranges: Floats, sums: Floats, proportion: float, options: Variogram
) -> CorrectedRange:
    """Return the true ranges at which the fit's estimate would be typical, high and low.

    `true_ranges` and `sums` come from `simulate_pair_sums` on that `proportion` of the points. The mean of the log
    estimate is taken as quadratic in the true log range, and its sd as linear. Real data may vary more than Gaussian
    fields, so the sd is at least the fit's bootstrap one.
    """
    log_true = np.log(true_ranges)
    log_estimates = np.log(estimate_ranges(sums, estimator, options))
    mean = Polynomial.fit(log_true, log_estimates, 2)
    sd = Polynomial.fit(log_true, abs(log_estimates - mean(log_true)) * np.sqrt(np.pi / 2), 1)
    grid = np.linspace(log_true[0] - 0.7, log_true[-1], 400)
    # Below the shortest simulated range, the bias and the sd are held constant.
    clamped = np.maximum(grid, log_true[0])
    excess = np.maximum.accumulate(mean(clamped) + grid - clamped) - np.log(fit.range_km)
    min_sd = np.fmax(fit.range_se_resampled / fit.range_km, np.sqrt(proportion) * sd(log_true).mean() / 2)
    margin = _CRITICAL_VALUE * np.maximum(np.sqrt(proportion) * sd(clamped), min_sd)

    def root(curve: Floats) -> float:
        return np.exp(grid[(curve >= 0).argmax()]) if curve[0] < 0 <= curve[-1] else np.nan

    return CorrectedRange(root(excess), root(excess + margin), root(excess - margin))
