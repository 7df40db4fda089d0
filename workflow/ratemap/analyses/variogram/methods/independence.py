"""A Monte Carlo test of whether a variogram rises more steeply than those of independent values at the same points.

Where the variance changes over the map and the points are clustered, near pairs can differ less than far ones with no
correlation at all. So the simulated values keep each point's variance.
"""

import numpy as np
import pandas as pd

from ratemap.analyses.variogram.methods.empirical import ESTIMATORS, empirical_variogram, pair_sums
from ratemap.analyses.variogram.methods.fit import unconstrained_sills
from ratemap.analyses.variogram.methods.spline_trend import pearson_residuals
from ratemap.analyses.variogram.options import Variogram

MAX_BLOCKS_FOR_TEST = 40
"""With more spatial blocks than this, the block bootstrap is reliable enough without the test."""
# A larger map is tested on a random sample of this many points.
_MAX_POINTS = 2000
_REPLICATES = 199
_SIGNIFICANCE_LEVEL = 0.01


def rejects_independence(
    points: pd.DataFrame, column: str, options: Variogram, random: np.random.Generator
) -> dict[str, bool]:
    """Return, for each variogram estimator, whether independence of the points' `column` is rejected at the 1% level.

    The statistic is the greatest partial sill over six trial ranges, each standardised by its mean and sd over the
    observed and simulated maps. For the `pearson` residuals, each replicate draws new statuses from the points'
    `prevalence`. Otherwise each replicate gives random signs to the values' deviations from their median.
    """
    sample = points.iloc[random.permutation(len(points))[:_MAX_POINTS]]
    xy_km = sample[["x", "y"]].to_numpy()
    values = sample[column].to_numpy()
    shape = _REPLICATES, len(sample)
    if column == "pearson":
        prevalence = sample["prevalence"].to_numpy()
        replicates = pearson_residuals((random.random(shape) < prevalence).astype(float), prevalence)
    else:
        replicates = (values - np.median(values)) * random.choice([-1.0, 1.0], shape)
    sums = [pair_sums(xy_km, z, options.cutoff_km, options.bins).sum(axis=0) for z in [values, *replicates]]
    rejected = {}
    for estimator in ESTIMATORS:
        sills = unconstrained_sills(empirical_variogram(np.array(sums)), estimator, options)
        statistics = ((sills - sills.mean(axis=0)) / (sills.std(axis=0) + 1e-300)).max(axis=1)
        rejected[estimator] = bool((statistics >= statistics[0]).mean() <= _SIGNIFICANCE_LEVEL)
    return rejected
