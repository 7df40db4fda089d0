"""Spatial trends by robust polishing: regional polish (Ersbøll and Ersbøll 2010) and Tukey's median polish."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.ndimage import convolve

from ratemap.analyses.variogram.options import Polish
from ratemap.arrays import Floats, sums_by
from ratemap.geometry.strips import Strips
from ratemap.io.individual_sources import PointsSource
from ratemap.io.record import Record
from ratemap.smoothers.local_median import weighted_medians

_MEDIAN_POLISH_SWEEPS = 20
_ONE_SIGN_PROPORTION = 0.9
_MAX_ZEROED_PROPORTION = 0.3
_MAP_CELLS = 200
# A map's cell is left blank with fewer points in reach, so that it shows no individual.
_MIN_POINTS_IN_REACH = 10


def regional_trend(xy_km: Floats, values: Floats, polish: Polish, threads: int = 1) -> Floats:
    """Return the regional trend at each point: the weighted median of the values within the polish's radius.

    The weights are 1 / (1 + distance in km)^power, and the point itself is included. Each further pass adds the
    weighted medians of what the earlier passes left.
    """
    strips = Strips.of(xy_km, polish.radius_km)
    trend = np.zeros(len(values))
    for _ in range(polish.passes):
        trend += weighted_medians(strips, values - trend, polish.power, threads=threads)
    return trend


def trend_has_one_sign(points: pd.DataFrame) -> bool:
    """Return whether over 90% of the points' `trend` values have the same sign.

    The polish of a 0/1 status then removes little. The local median is a negative point's residual wherever under
    half of the points are positive, and a positive point's elsewhere, whatever the prevalence.
    """
    return bool(max((points["trend"] > 0).mean(), (points["trend"] < 0).mean()) > _ONE_SIGN_PROPORTION)


def polish_points(
    points: pd.DataFrame, polish: Polish, source: PointsSource, record: Record, threads: int = 1
) -> pd.DataFrame:
    """Return the points with their regional `trend`, and `polished`, which is `residual` less that trend.

    Warns where the polish is likely to distort the variogram.
    """
    trend = regional_trend(points[["x", "y"]].to_numpy(), points["residual"].to_numpy(), polish, threads)
    points = points.assign(trend=trend, polished=points["residual"] - trend)
    if "pearson" in points:
        # The findings use the Pearson residuals, so what the polish does to a status is no cause for a warning.
        return points
    warn = partial(record.warn, source.path)
    if source.status:
        warn("With `residuals: deviance`, a trend in prevalence among clustered points can pass for a range.")
    if source.status and trend_has_one_sign(points):
        warn(
            "One status is the majority nearly everywhere, so the local median hardly moves and the polish takes out "
            "little of any trend in prevalence. Compare the ranges by region, or add the region as a covariate."
        )
    elif (zeroed := (points["polished"] == 0).mean()) > _MAX_ZEROED_PROPORTION:
        warn(
            f"{zeroed:.0%} of the points are their own trend, and are polished to 0, which distorts the variogram. Too "
            "few others carry weight: raise `polish.radius_km`, or lower `polish.power`."
        )
    elif source.status:
        warn(
            "The local median of a status flips between two levels, so the polish itself can add long-range structure. "
            "Trust the polished range only if it is near the unpolished ones by region."
        )
    return points


def median_polish_trend(xy_km: Floats, values: Floats, cell_km: float) -> Floats:
    """Return the trend at each point by Tukey's median polish of the medians in square cells.

    The trend is the sum of the effects of the point's row and column of cells.
    """
    column, row = (pd.factorize(coordinate)[0] for coordinate in ((xy_km - xy_km.min(axis=0)) // cell_km).T)
    cells = pd.Series(values).groupby([row, column])
    medians = residuals = cells.median()
    for _ in range(_MEDIAN_POLISH_SWEEPS):
        for level in (0, 1):
            residuals = residuals - residuals.groupby(level=level).transform("median")
    return (medians - residuals).to_numpy()[cells.ngroup()]


def smooth_maps(points: pd.DataFrame, radius_km: float) -> pd.DataFrame:
    """Return a raster of inverse-distance weighted means of `residual`, `trend` and `polished`.

    There is a row for each cell, with its centre `x` and `y` in km. The means reach about half of `radius_km`, and are
    NaN with under 10 points in reach. This is Figure 3 of Ersbøll and Ersbøll (2010).
    """
    xy_km = points[["x", "y"]].to_numpy()
    cell_km = max(np.ptp(xy_km, axis=0).max() / _MAP_CELLS, 1e-6)
    column, row = ((xy_km - xy_km.min(axis=0)) // cell_km).astype(np.int64).T
    shape = (row.max() + 1, column.max() + 1)
    reach_cells = int(np.clip(radius_km / 2 / cell_km, 1, 15))
    steps = np.hypot(*np.mgrid[-reach_cells : reach_cells + 1, -reach_cells : reach_cells + 1])
    within = steps <= reach_cells + 0.5

    def convolved(values: Floats, kernel: Floats) -> Floats:
        """Sum the points' values in each raster cell, convolve the sums with the kernel, and return them flattened."""
        sums = sums_by(row * shape[1] + column, values, shape[0] * shape[1])
        return convolve(sums.reshape(shape), kernel, mode="constant").ravel()

    kernel = within / (1 + steps * cell_km)
    ones = np.ones(len(points))
    weight = np.where(convolved(ones, within * 1.0) >= _MIN_POINTS_IN_REACH, convolved(ones, kernel), np.nan)
    y, x = (np.indices(shape).reshape(2, -1) + 0.5) * cell_km + xy_km.min(axis=0)[::-1, None]
    maps = {name: convolved(points[name].to_numpy(), kernel) / weight for name in ("residual", "trend", "polished")}
    return pd.DataFrame({"x": x, "y": y, **maps})
