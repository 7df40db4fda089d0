"""Which estimates are precise enough to quote."""

import numpy as np
import pandas as pd

from ratemap.counts.observed import Observed
from ratemap.smoothers.interface import Fit
from ratemap.smoothers.poisson import exact_limits

# The National Center for Health Statistics calls a rate from fewer cases unreliable.
FEWEST_RELIABLE_CASES = 20


def reliable(fit: Fit, observed: Observed) -> pd.Series:
    """An interval no wider, as a ratio, than that of 20 cases; for a method without intervals, 20 cases.

    An area with no count, or with a hidden one that may be 0, has only borrowed its precision.
    """
    cases, has_count = observed.low, observed.informative & ~(observed.suppressed & (observed.low == 0))
    if fit.lower is None or fit.upper is None:
        precise = cases >= FEWEST_RELIABLE_CASES
    else:
        lower, upper = exact_limits(np.array(float(FEWEST_RELIABLE_CASES)))
        precise = fit.upper * lower <= fit.lower * upper * (1 + 1e-9)
    return pd.Series(precise & has_count & fit.converged, dtype="boolean").mask(np.isnan(fit.risk))
