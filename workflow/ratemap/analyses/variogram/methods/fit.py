"""Fits the variogram model nugget + partial sill x curve(distance / range) by weighted least squares.

At a given range the model is linear in the other two parameters, so the range is found by a grid search.
"""

import math
from typing import NamedTuple

import numpy as np

from ratemap.analyses.variogram.methods.empirical import EmpiricalVariogram, empirical_variogram
from ratemap.analyses.variogram.options import Variogram
from ratemap.arrays import Floats

CURVES = {
    "exponential": lambda ratio: -np.expm1(-3 * ratio),
    "spherical": lambda ratio: 1.5 * np.minimum(ratio, 1) - 0.5 * np.minimum(ratio, 1) ** 3,
    "gaussian": lambda ratio: -np.expm1(-3 * ratio**2),
}
"""Each model's proportion of the partial sill, as a function of distance / practical range."""
VERDICTS = {
    "found": "",
    "few": "too few pairs",
    "constant": "every point has the same status or value",
    "flat": "no correlation stands out from chance",
    "short": "any correlation ends within the first bin",
    "no_sill": "the variogram is still rising at the cutoff",
}
"""The values of the column `verdict`, each with its reason why there is no range."""
_MIN_BINS, _MIN_PAIRS_IN_BIN = 4, 30
_MIN_BOOTSTRAP_BLOCKS = 8
# The least partial sill, in standard errors. The range was chosen to make it look large, so 2 would pass much noise.
_MIN_SILL_Z = 3.0
_COARSE_GRID, _FINE_GRID = 64, 9


class RangeFit(NamedTuple):
    """A fitted variogram model. Its numbers are NaN unless the verdict is `found`."""

    verdict: str
    nugget: float = np.nan
    partial_sill: float = np.nan
    range_km: float = np.nan
    range_se: float = np.nan
    """The least-squares standard error, which wrongly takes the bins as independent."""
    range_se_resampled: float = np.nan
    """Half the width of the central 68% of the block bootstrap's ranges."""
    range_lower: float = np.nan
    range_upper: float = np.nan
    """With `range_lower`, the bootstrap's 95% percentile interval. A limit outside the bins is NaN."""


class _Bins(NamedTuple):
    """The data of the least-squares fit, as variograms x 1 x bins. The weights sum to 1, and are 0 in an empty bin."""

    distance: Floats
    semivariance: Floats
    weight: Floats

    def mean(self, *factors: Floats) -> Floats:
        """Return the weighted mean of the product of the factors over the bins."""
        return math.prod(factors, start=self.weight).sum(axis=-1)


def _weighted_bins(variograms: EmpiricalVariogram, estimator: str, weights: str, options: Variogram) -> _Bins:
    """Return the bins weighted by their pairs or, if `weights` is `distance`, by pairs / distance^2."""
    distance, semivariance = np.nan_to_num([variograms.distance_km, getattr(variograms, estimator)])[:, :, None]
    # Repeated locations could give the first bin a mean distance of 0, and so all of the weight.
    weight = variograms.pairs[:, None] / (np.maximum(distance, options.bin_km / 4) ** 2 if weights == "distance" else 1)
    return _Bins(distance, semivariance, weight / weight.sum(axis=-1, keepdims=True))


def _regress(bins: _Bins, curve: Floats) -> tuple[Floats, Floats]:
    """Return the intercept and slope of the semivariance on the curve: a nugget and partial sill of either sign."""
    centred = curve - bins.mean(curve)[..., None]
    slope = bins.mean(centred, bins.semivariance) / (bins.mean(centred**2) + 1e-24)
    return bins.mean(bins.semivariance) - slope * bins.mean(curve), slope


def unconstrained_sills(variograms: EmpiricalVariogram, estimator: str, options: Variogram) -> Floats:
    """Return variograms x 6 partial sills, which may be negative, at trial ranges from one bin to the cutoff."""
    bins = _weighted_bins(variograms, estimator, "distance", options)
    trial_ranges = np.geomspace(options.bin_km, options.cutoff_km, 6)
    return _regress(bins, CURVES[options.model.shape](bins.distance / trial_ranges[:, None]))[1]


def _profile(bins: _Bins, shape: str, ranges: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the best non-negative nugget and partial sill, and their mean squared error, for variograms x ranges."""
    curve = CURVES[shape](bins.distance / ranges[..., None])
    intercept, slope = _regress(bins, curve)
    slope_through_origin = bins.mean(curve, bins.semivariance) / (bins.mean(curve**2) + 1e-300)
    nugget = np.where(slope < 0, bins.mean(bins.semivariance), np.maximum(intercept, 0))
    sill = np.where(intercept < 0, slope_through_origin, np.maximum(slope, 0))
    return nugget, sill, bins.mean((bins.semivariance - nugget[..., None] - sill[..., None] * curve) ** 2)


def _search_ranges(bins: _Bins, shape: str, limits_km: tuple[float, float], refinements: int) -> Floats:
    """Return each variogram's least-squares range, from a logarithmic grid that is then refined around its best."""
    grid = np.tile(np.linspace(np.log(limits_km[0]), np.log(limits_km[1]), _COARSE_GRID), (len(bins.weight), 1))
    for _ in range(refinements + 1):
        *_, errors = _profile(bins, shape, np.exp(grid))
        best = grid[np.arange(len(grid)), errors.argmin(axis=1)]
        grid = best[:, None] + (grid[0, 1] - grid[0, 0]) * np.linspace(-1, 1, _FINE_GRID)
    return np.exp(best)


def _least_squares_errors(bins: _Bins, shape: str, range_km: float, sill: float, mse: float) -> tuple[float, float]:
    """Return the standard errors of the range, and of the partial sill at that range, for independent bins."""
    curve, longer, shorter = CURVES[shape](bins.distance[0] / (range_km * np.array([[1], [1 + 1e-5], [1 - 1e-5]])))
    jacobian = np.sqrt(bins.weight[0].T) * np.column_stack([np.ones(len(curve)), curve, (longer - shorter) / 2e-5])
    variance = mse / ((bins.weight > 0).sum() - 3)
    range_factor, sill_factor = (np.linalg.pinv(part.T @ part)[-1, -1] for part in (jacobian, jacobian[:, :2]))
    return range_km * np.sqrt(variance * range_factor) / sill, np.sqrt(variance * sill_factor)


def estimate_ranges(sums: Floats, estimator: str, options: Variogram) -> Floats:
    """Return the range in km for each of maps x bins x 4 pair sums, without testing whether there is one."""
    bins = _weighted_bins(empirical_variogram(sums), estimator, options.model.weights, options)
    return _search_ranges(bins, options.model.shape, (options.bin_km / 8, 10 * options.cutoff_km), refinements=3)


def fit_range(sums: Floats, estimator: str, options: Variogram, random: np.random.Generator) -> RangeFit:
    """Fit the model to one map's `pair_sums`, and judge whether it has a range.

    With at least 8 spatial blocks, they are bootstrapped for the uncertainty of the range and of the partial sill.
    There is a range only if the partial sill is at least 3 standard errors, and the range lies within the bins.
    """
    variogram = empirical_variogram(sums.sum(axis=0)[None])
    if (variogram.pairs >= _MIN_PAIRS_IN_BIN).sum() < _MIN_BINS:
        return RangeFit("few")
    shape = options.model.shape
    nearest = max(np.nanmin(variogram.distance_km), options.bin_km / 4)
    farthest = np.nanmax(variogram.distance_km)
    limits_km = (nearest / 2, 10 * farthest)
    bins = _weighted_bins(variogram, estimator, options.model.weights, options)
    (range_km,) = _search_ranges(bins, shape, limits_km, refinements=8)
    nugget, sill, mse = (array.item() for array in _profile(bins, shape, np.array([[range_km]])))
    if not sill > 1e-9 * nugget:
        return RangeFit("flat")
    range_se, sill_se = _least_squares_errors(bins, shape, range_km, sill, mse)
    quantiles = np.full(4, np.nan)
    if len(sums) >= _MIN_BOOTSTRAP_BLOCKS:
        block_counts = random.multinomial(len(sums), np.full(len(sums), 1 / len(sums)), options.resamples)
        resampled = empirical_variogram(np.tensordot(block_counts, sums, 1))
        # The near bins tell best whether there is a rise. It is taken as a proportion of the sill, since the blocks
        # differ in their variance.
        near_bins = _weighted_bins(resampled, estimator, "distance", options)
        nuggets, sills = _regress(near_bins, CURVES[shape](near_bins.distance / range_km))
        sill_se = (nugget + sill) * (sills / np.maximum(nuggets + sills, 1e-3 * sill)).std(ddof=1)
        bins = _weighted_bins(resampled, estimator, options.model.weights, options)
        batches = zip(*(np.array_split(array, options.resamples // 50) for array in bins), strict=True)
        ranges = [_search_ranges(_Bins(*batch), shape, limits_km, refinements=3) for batch in batches]
        quantiles = np.quantile(np.concatenate(ranges), [0.025, 0.1587, 0.8413, 0.975])
    if sill < _MIN_SILL_Z * sill_se:
        return RangeFit("flat")
    if not nearest < range_km <= farthest:
        return RangeFit("no_sill" if range_km > farthest else "short")
    # A quantile at the edge of the search is a bound of the search, and not an estimate.
    lower, q16, q84, upper = np.where((quantiles > 0.6 * nearest) & (quantiles < 9 * farthest), quantiles, np.nan)
    interval = (lower if lower > nearest else np.nan, upper if upper <= farthest else np.nan)
    return RangeFit("found", nugget, sill, range_km, range_se, (q84 - q16) / 2, *interval)
