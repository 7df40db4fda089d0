"""The maximum of a partly hidden area's likelihood, and the likelihood-ratio limits around it."""

import math

import numpy as np

from ratemap.arrays import Floats, Ints
from ratemap.families.dispatch import FARTHEST_LOG_ODDS, calling_evaluate, evaluate, terms_of
from ratemap.families.likelihood import BINOMIAL, Likelihood

# Half the 95% point of chi-squared with one degree of freedom.
_DROP = 1.920729410347062
_BISECTIONS = 40


@calling_evaluate
def maxima(counts: Likelihood, areas: Ints, with_limits: bool) -> Floats:
    """Rows of fitted counts: the likeliest, and the two limits. Each of the areas has at least one case."""
    found, family = np.full((3, len(areas)), np.nan), counts.family
    for at, i in enumerate(areas):
        terms, low, high = terms_of(counts, i), counts.low[i], counts.high[i]
        least, most = (-FARTHEST_LOG_ODDS, FARTHEST_LOG_ODDS) if family == BINOMIAL else (math.log(low), math.log(high))
        under, over = least, most
        for _ in range(_BISECTIONS):
            middle = 0.5 * (under + over)
            rising = evaluate(family, low, high, terms, middle, math.exp(middle))[1] > 0
            under, over = (middle, over) if rising else (under, middle)
        peak, _, _, found[0, at] = evaluate(family, low, high, terms, under, math.exp(under))
        for row in range(1, 3 if with_limits else 1):
            inside, outside = under, least - 4 if row == 1 else most + 2
            for _ in range(_BISECTIONS):
                middle = 0.5 * (inside + outside)
                is_inside = evaluate(family, low, high, terms, middle, math.exp(middle))[0] > peak - _DROP
                inside, outside = (middle, outside) if is_inside else (inside, middle)
            found[row, at] = evaluate(family, low, high, terms, inside, math.exp(inside))[3]
    return found
