"""Each area's chance of a risk above some thresholds, at a small part of the cost of a fit.

An area's posterior at one value of the hyperparameters is its cavity times its likelihood. That density is log-concave,
so Barndorff-Nielsen's r* gives its tail from the mode and the threshold alone. Unlike `sites.mix`, this leaves out the
skew that an area takes from the other counts.
"""

import math

import numpy as np

from ratemap._jit import jit_calling, jit_inline
from ratemap.arrays import Floats
from ratemap.families.dispatch import KERNELS, evaluate, terms_of
from ratemap.families.likelihood import Likelihood
from ratemap.inference.laplace.sites import CAVITY_MEAN, CAVITY_VARIANCE, LOG_MASS, MEAN, tilt

_compiled = jit_calling(*KERNELS, tilt)
# Nearer the mode than this many sds, r* loses its digits, and is continued as a straight line.
_NEAREST = 0.03


@jit_inline
def _at(counts: Likelihood, i: int, t: float) -> tuple[float, float, float, float]:
    return evaluate(counts.family, counts.low[i], counts.high[i], terms_of(counts, i), t, math.exp(min(t, 600.0)))


@jit_inline
def _peak(counts: Likelihood, i: int, centre: float, precision: float, at: float) -> tuple[float, float, float]:
    """The mode in the effect plus its offset, the log density there, and minus its second derivative."""
    for _ in range(50):
        value, slope, bend, _ = _at(counts, i, at)
        height = value - 0.5 * precision * (at - centre) ** 2
        slope, bend = slope - precision * (at - centre), bend + precision
        move = slope / bend
        if move * slope < 1e-8:
            break
        at += max(min(move, 1.0), -2.0)
    return at + move, height + 0.5 * move * slope, bend


@jit_inline
def _tail(
    counts: Likelihood, i: int, centre: float, precision: float, peak: tuple[float, float, float], threshold: float
) -> float:
    mode, height, bend = peak
    z = (threshold - mode) * math.sqrt(bend)
    away = math.copysign(max(abs(z), _NEAREST), z)
    at = mode + away / math.sqrt(bend)
    value, slope, _, _ = _at(counts, i, at)
    drop = height - value + 0.5 * precision * (at - centre) ** 2
    if drop > 25:
        return 0.0 if z > 0 else 1.0
    r = math.copysign(math.sqrt(2 * max(drop, 1e-12)), z)
    steepness = (precision * (at - centre) - slope) / math.sqrt(bend)
    return 0.5 * math.erfc((r + math.log(max(steepness / r, 1e-3)) / r + z - away) * math.sqrt(0.5))


@_compiled
def add_tails(counts: Likelihood, summary: Floats, weight: float, thresholds: Floats, tails: Floats) -> None:
    """Add one point's share to the tails. Those and the effects' thresholds are rows x areas.

    An area without a count is left alone.
    """
    for i, offset in enumerate(counts.offset):
        if counts.low[i] >= 0:
            centre, precision = summary[CAVITY_MEAN, i] + offset, 1 / summary[CAVITY_VARIANCE, i]
            peak = _peak(counts, i, centre, precision, summary[MEAN, i] + offset)
            for row in range(len(thresholds)):
                tails[row, i] += weight * _tail(counts, i, centre, precision, peak, thresholds[row, i] + offset)


@_compiled
def tails_if(counts: Likelihood, summaries: Floats, log_densities: Floats, thresholds: Floats) -> Floats:
    """Each area's tail if it alone had its count in `counts`, in place of the one that the points were fitted to.

    Its cavities do not depend on its count. The points' weights do, through the count's probability at each.
    """
    found, logs, tails = np.full(len(counts.low), np.nan), np.empty(len(summaries)), np.empty(len(summaries))
    for i, offset in enumerate(counts.offset):
        if not counts.low[i] >= 0:
            continue
        low, high = counts.low[i], counts.high[i]
        for k, summary in enumerate(summaries):
            centre, variance = summary[CAVITY_MEAN, i] + offset, summary[CAVITY_VARIANCE, i]
            sureness = counts.information[i]
            guess = (centre / variance + sureness * (counts.guess[i] + offset)) / (1 / variance + sureness)
            log_mass, mean, _, _, _, _ = tilt(counts.family, low, high, terms_of(counts, i), centre, variance, guess)
            logs[k] = log_densities[k] + log_mass - summary[LOG_MASS, i]
            peak = _peak(counts, i, centre, 1 / variance, mean)
            tails[k] = _tail(counts, i, centre, 1 / variance, peak, thresholds[i] + offset)
        top, total, above = logs.max(), 0.0, 0.0
        for k, tail in enumerate(tails):
            weight = math.exp(logs[k] - top)
            total, above = total + weight, above + weight * tail
        found[i] = above / total
    return found
