"""Maximise the likelihood of a partly suppressed count, and find the likelihood-ratio limits around the maximum."""

import math
from typing import Any

import numpy as np

from ratemap._jit import jit_inline
from ratemap.arrays import Floats, Ints
from ratemap.families.likelihood import Likelihood

# This is half the 95% point of chi-squared with one degree of freedom.
_LOG_LIKELIHOOD_DROP = 1.920729410347062
_BISECTIONS = 40


@jit_inline
def maximise(log_likelihood: Any, likelihood: Likelihood, areas: Ints, brackets: Floats, with_limits: bool) -> Floats:
    """Return three rows of fitted counts for `areas`: the maximum likelihood estimate and its 95% limits.

    `log_likelihood` is the family's kernel. The two rows of `brackets` are linear predictors below and above each
    maximum. The limits are NaN unless they are asked for.
    """
    fitted = np.full((3, len(areas)), np.nan)
    for column, i in enumerate(areas):
        terms = likelihood.terms[likelihood.starts[i] : likelihood.starts[i + 1]]
        low, high = likelihood.low[i], likelihood.high[i]
        under, over = brackets[0, column], brackets[1, column]
        for _ in range(_BISECTIONS):
            middle = 0.5 * (under + over)
            rising = log_likelihood(low, high, terms, middle, math.exp(middle))[1] > 0
            under, over = (middle, over) if rising else (under, middle)
        peak, _, _, fitted[0, column] = log_likelihood(low, high, terms, under, math.exp(under))
        for row in range(1, 3 if with_limits else 1):
            inside = under
            outside = brackets[0, column] - 4 if row == 1 else brackets[1, column] + 2
            for _ in range(_BISECTIONS):
                middle = 0.5 * (inside + outside)
                is_inside = log_likelihood(low, high, terms, middle, math.exp(middle))[0] > peak - _LOG_LIKELIHOOD_DROP
                inside, outside = (middle, outside) if is_inside else (inside, middle)
            fitted[row, column] = log_likelihood(low, high, terms, inside, math.exp(inside))[3]
    return fitted
