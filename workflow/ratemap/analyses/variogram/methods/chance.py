"""Whether a variogram's rise stands out from those of the same values shuffled among the points."""

import numpy as np

from ratemap.analyses.variogram.methods.empirical import ESTIMATORS, estimate, pair_sums
from ratemap.analyses.variogram.methods.fit import rises
from ratemap.analyses.variogram.options import Variogram
from ratemap.arrays import Floats

# With more blocks, resampling them tells well enough. With more points, a sample of this many stands in for them.
_MOST_BLOCKS, _MOST_POINTS = 40, 2000
_SHUFFLES, _LEVEL = 199, 0.01


def needs_shuffling(sums: Floats) -> bool:
    return len(sums) <= _MOST_BLOCKS


def beats_chance(xy_km: Floats, values: Floats, options: Variogram, random: np.random.Generator) -> dict[str, bool]:
    """By estimator. The statistic is the steepest rise over trial ranges, each in its own sd under shuffling."""
    some = random.permutation(len(values))[:_MOST_POINTS]
    orders = [some, *(random.permutation(some) for _ in range(_SHUFFLES))]
    sums = [pair_sums(xy_km[some], values[order], options.cutoff_km, options.bins).sum(axis=0) for order in orders]
    found, beats = estimate(np.array(sums)), {}
    for estimator in ESTIMATORS:
        slopes = rises(found, estimator, options.model.shape, options.cutoff_km)
        steepest = ((slopes - slopes.mean(axis=0)) / (slopes.std(axis=0) + 1e-300)).max(axis=1)
        beats[estimator] = bool((steepest >= steepest[0]).mean() <= _LEVEL)
    return beats
