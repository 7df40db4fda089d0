"""Which estimates are precise enough to quote."""

import numpy as np
import pandas as pd

from ratemap.arrays import Bools, Floats
from ratemap.families.base import Binomial, Family, Gaussian, exact_limits
from ratemap.ingest.observed import Observed
from ratemap.smoothers.interface import Fit

# The National Center for Health Statistics' rule of 2023 for rates: the cases, and the interval's width over the rate.
FEWEST_CASES, WIDEST_INTERVAL = 10, 1.6
# A smoothed rate borrows some of its precision, so it must have that of more cases.
_AS_MANY_CASES = 20
# The Center's rule for proportions (Parker et al. 2017): the trials; and an interval's width, alone and over the share.
_FEWEST_TRIALS, _WIDEST, _NARROW, _WIDEST_RELATIVE = 30, 0.3, 0.05, 1.3


def precise_rate(cases: Floats, rate: Floats, lower: Floats, upper: Floats) -> Bools:
    return (cases >= FEWEST_CASES) & (upper - lower <= WIDEST_INTERVAL * rate)


def _precise_shares(fit: Fit, observed: Observed, family: Binomial) -> Bools:
    """A method without intervals goes by the raw share's."""
    ends = (
        family.raw(observed) if fit.lower is None or fit.upper is None else np.array([fit.risk, fit.lower, fit.upper])
    )
    share, lower, upper = map(family.shares, ends)
    width = upper - lower
    narrow = (width <= _NARROW) | ((width < _WIDEST) & (width <= _WIDEST_RELATIVE * share))
    return narrow & (family.trials >= _FEWEST_TRIALS)


def reliable(fit: Fit, observed: Observed, family: Family) -> pd.Series:
    """A posterior interval must be no wider, as a ratio, than that of 20 cases. Any other rate goes by the raw one.

    An area with no count, or with a hidden one that may be 0, has only borrowed its precision. Measurements have
    no such rule.
    """
    cases, has_count = observed.low, observed.informative & ~(observed.suppressed & (observed.low == 0))
    if isinstance(family, Gaussian):
        return pd.Series(pd.NA, range(len(cases)), "boolean")
    if isinstance(family, Binomial):
        precise = _precise_shares(fit, observed, family)
    elif fit.p_exceed is None or fit.lower is None or fit.upper is None:
        precise = precise_rate(cases, *family.raw(observed))
    else:
        lower, upper = exact_limits(np.array(float(_AS_MANY_CASES)))
        precise = fit.upper * lower <= fit.lower * upper * (1 + 1e-9)
    return pd.Series(precise & has_count & fit.converged, dtype="boolean").mask(np.isnan(fit.risk))
