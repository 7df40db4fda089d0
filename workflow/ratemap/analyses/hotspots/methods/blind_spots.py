"""What it would have taken for each area to be listed, and what its count rules out."""

import numpy as np
from scipy.special import gammaincinv

from ratemap.analyses.hotspots.methods.lists import Lister
from ratemap.arrays import Bools, Floats
from ratemap.counts.observed import Observed
from ratemap.smoothers.poisson import exact_limits

POWER = 0.8
# The search gives up at so many times an area's expected count, plus the second number.
_MOST_RISK, _MOST_EXTRA = 50, 1000
_SHARINGS = 5


def cases_needed(lister: Lister, observed: Observed, threshold: float) -> Floats:
    """The least count at which each area would be listed as high, all other counts staying as they are.

    A count is hidden as the study's own are. Where it would be spread over several cells, the median of a few ways
    of spreading it decides. NaN if the area has no count, or none would do.
    """
    design, used, chances_if = lister.smoother.design, observed.informative, lister.smoother.exceedance_if(observed)
    cases = np.nan_to_num(observed.given_means(lister.truths.level * design.size))
    sharings = _SHARINGS if design.hiding and len(design.hiding.cells.area) > used.sum() else 1

    def is_listed(counts: Floats) -> Bools:
        counts, bounds = np.where(used, counts, np.nan), np.full(len(used), lister.truths.exceed)
        if lister.truths.own_rates:
            # More cases in one area raise the study's rate, and with it every expected count.
            bounds *= np.maximum(1 + (np.nan_to_num(counts) - cases) / cases.sum(), 1e-3)
        hiding = design.hiding
        seen = (hiding.hide(counts, way) if hiding else Observed(counts, counts) for way in range(sharings))
        return np.median([chances_if(one, bounds) for one in seen], axis=0) >= threshold

    most = np.ceil(_MOST_RISK * lister.truths.exceed * design.size + _MOST_EXTRA)
    too_few, enough = np.full(len(used), -1.0), np.ceil(design.size * lister.truths.exceed)
    step = np.ceil(np.sqrt(enough) + 1)
    while (short := used & ~is_listed(enough) & (enough < most)).any():
        too_few[short], enough[short] = enough[short], np.minimum(enough + step, most)[short]
        step *= 2
    possible = used & is_listed(enough)
    while (open_ := possible & (enough - too_few > 1)).any():
        middle = np.where(open_, np.ceil((too_few + enough) / 2), enough)
        listed = is_listed(middle)
        too_few, enough = np.where(open_ & ~listed, middle, too_few), np.where(open_ & listed, middle, enough)
    return np.where(possible, enough, np.nan)


def detectable_risk(needed: Floats, expected: Floats) -> Floats:
    """The relative risk at which an area's count reaches the needed one with probability `POWER`."""
    means = np.where(needed == 0, 0.0, gammaincinv(np.maximum(needed, 1), POWER))
    return np.divide(means, expected, np.full(len(needed), np.nan), where=expected > 0)


def own_upper_limit(observed: Observed, expected: Floats) -> Floats:
    """The upper 95% limit of each relative risk by the area's own count, which no neighbour can lower."""
    cases = np.fmin(exact_limits(observed.high)[1], observed.likeliest(expected, with_limits=True)[2])
    return np.divide(cases, expected, np.full(len(cases), np.nan), where=expected > 0)
