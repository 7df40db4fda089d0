"""What it would have taken for each area to be listed, and what its count rules out."""

import numpy as np

from ratemap.analyses.hotspots.methods.lists import Lister
from ratemap.arrays import Bools, Floats
from ratemap.families.base import Binomial, Family, Gaussian
from ratemap.ingest.observed import Observed

POWER = 0.8
# The search gives up at so many times an area's expected count, plus the second number.
_MOST_RISK, _MOST_EXTRA = 50, 1000
# A measurement is sought in so many steps to its error, and so many errors to either side of all the values.
_STEPS_PER_ERROR, _MOST_ERRORS = 100, 50
_SHARINGS, _NUDGE = 5, 1e-4


def _ladder(family: Family, observed: Observed, bound: float) -> tuple[Floats, Floats, Floats, Floats]:
    """The data to try are an origin plus a whole number of steps. Also the number to start at, and the greatest."""
    if isinstance(family, Gaussian):
        errors = np.nan_to_num(family.errors, nan=1.0)
        origin, step = min(np.nanmin(observed.low), bound) - _MOST_ERRORS * errors, errors / _STEPS_PER_ERROR
        most = (max(np.nanmax(observed.low), bound) + _MOST_ERRORS * errors - origin) // step
        return origin, step, (bound - origin) // step, most
    most = np.ceil(_MOST_RISK * bound * family.size + _MOST_EXTRA)
    most = np.floor(np.nan_to_num(family.trials)) if isinstance(family, Binomial) else most
    return np.zeros(len(most)), np.ones(len(most)), np.minimum(np.ceil(bound * family.size), most), most


def _raw_risks(family: Family, observed: Observed, level: float) -> Floats:
    """A hidden cell has its mean at that level."""
    return family.as_risks(observed.given_means(level * family.size))


def data_needed(lister: Lister, observed: Observed, threshold: float) -> Floats:
    """The least count or value at which each area would be listed as high, all others staying as they are.

    A count is hidden as the study's own are. Where it would be spread over several cells, the median of a few ways
    of spreading it decides. NaN if the area has no data, or none would do.
    """
    design, used, chances_if = lister.smoother.design, observed.informative, lister.smoother.exceedance_if(observed)
    family, truths = design.family, lister.truths
    own = _raw_risks(family, observed, truths.level)
    # Hidden counts rise with the level that they help to set, so that a further case moves it more.
    following = np.nan_to_num(_raw_risks(family, observed, truths.level * (1 + _NUDGE)) - own) / _NUDGE
    leverage = family.weights / (family.weights * (1 - following))[used].sum()
    sharings = _SHARINGS if design.hiding and len(design.hiding.cells.area) > used.sum() else 1
    origin, unit, enough, most = _ladder(family, observed, float(truths.bound("high")))

    def chances(seen: Observed) -> Floats:
        levels = np.full(len(used), family.usual)
        if truths.own_rates:
            # More cases in one area raise the study's rate, and with it every expected count.
            levels += np.nan_to_num(_raw_risks(family, seen, truths.level) - own) * leverage
        return chances_if(seen, truths.bound("high", levels if design.gaussian else np.maximum(levels, 1e-3)))

    def is_listed(steps: Floats) -> Bools:
        data = np.where(used, origin + unit * steps, np.nan)
        return np.median([chances(design.observe(data, way)) for way in range(sharings)], axis=0) >= threshold

    too_few, step = np.full(len(used), -1.0), np.ceil(np.sqrt(enough) + 1)
    while (short := used & ~is_listed(enough) & (enough < most)).any():
        too_few[short], enough[short] = enough[short], np.minimum(enough + step, most)[short]
        step *= 2
    possible = used & is_listed(enough)
    while (open_ := possible & (enough - too_few > 1)).any():
        middle = np.where(open_, np.ceil((too_few + enough) / 2), enough)
        listed = is_listed(middle)
        too_few, enough = np.where(open_ & ~listed, middle, too_few), np.where(open_ & listed, middle, enough)
    return np.where(possible, origin + unit * enough, np.nan)


def own_upper_limit(observed: Observed, family: Family) -> Floats:
    """The upper 95% limit of each risk by the area's own data, which no neighbour can lower."""
    return np.fmin(family.as_risks(family.limits(observed.high)[1]), family.raw(observed)[2])
