"""Control of the false discovery rate (FDR)."""

import numpy as np
from scipy.stats import false_discovery_control

from ratemap.arrays import Bools, Floats


def benjamini_hochberg(p_values: Floats, fdr: float) -> Bools:
    """Return which one-sided tests Benjamini and Hochberg's (1995) rule rejects. A p-value of NaN is no test.

    The rule is applied at half of `fdr`, so that the tests in the two directions together keep to it.
    """
    tested = ~np.isnan(p_values)
    rejected = np.zeros(len(p_values), bool)
    if tested.any():
        rejected[tested] = false_discovery_control(p_values[tested]) <= fdr / 2
    return rejected
