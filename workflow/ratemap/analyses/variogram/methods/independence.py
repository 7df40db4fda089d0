"""A Monte Carlo test of whether a variogram rises more steeply than those of independent values at the same points.

Where the variance changes over the map and the points are clustered, near pairs can differ less than far ones with no
correlation at all. So the simulated values keep each point's variance.
"""

import numpy as np

from ratemap.analyses.variogram.methods.empirical import ESTIMATORS, empirical_variogram, pair_sums
from ratemap.analyses.variogram.methods.fit import unconstrained_sills
from ratemap.analyses.variogram.methods.spline_trend import pearson_residuals
from ratemap.analyses.variogram.options import Variogram
from ratemap.arrays import Floats

MAX_BLOCKS_FOR_TEST = 40
"""With more spatial blocks than this, the block bootstrap is reliable enough without the test."""
# A larger map is tested on a random sample of this many points.
_MAX_POINTS = 2000
_REPLICATES = 199
_SIGNIFICANCE_LEVEL = 0.01


def _null_replicate(values: Floats, prevalence: Floats | None, random: np.random.Generator) -> Floats:
    if prevalence is not None:
        return pearson_residuals((random.random(len(values)) < prevalence).astype(float), prevalence)
    return (values - np.median(values)) * random.choice([-1.0, 1.0], len(values))


def rejects_independence(
    xy_km: Floats, values: Floats, prevalence: Floats | None, options: Variogram, random: np.random.Generator
) -> dict[str, bool]:
    """Return, for each variogram estimator, whether spatial independence is rejected at the 1% level.

    The statistic is the greatest partial sill over six trial ranges, each standardised by its mean and sd over the
    observed and simulated maps. Given a `prevalence`, the values are Pearson residuals, and each replicate draws new
    statuses from it. Otherwise each replicate gives random signs to the values' deviations from their median.
    """
    sample = random.permutation(len(values))[:_MAX_POINTS]
    values = values[sample]
    prevalence = None if prevalence is None else prevalence[sample]
    maps = [values, *(_null_replicate(values, prevalence, random) for _ in range(_REPLICATES))]
    sums = [pair_sums(xy_km[sample], map_values, options.cutoff_km, options.bins).sum(axis=0) for map_values in maps]
    rejected = {}
    for estimator in ESTIMATORS:
        sills = unconstrained_sills(empirical_variogram(np.array(sums)), estimator, options)
        statistics = ((sills - sills.mean(axis=0)) / (sills.std(axis=0) + 1e-300)).max(axis=1)
        rejected[estimator] = bool((statistics >= statistics[0]).mean() <= _SIGNIFICANCE_LEVEL)
    return rejected
