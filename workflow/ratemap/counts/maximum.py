"""The maximum of a partly hidden area's likelihood, and the likelihood-ratio limits around it."""

import math

import numpy as np

from ratemap.arrays import Floats, Ints
from ratemap.counts.likelihood import Likelihood, calling_likelihood, partly_hidden

# Half the 95% point of chi-squared with one degree of freedom.
_DROP = 1.920729410347062
_BISECTIONS = 40


@calling_likelihood
def maxima(counts: Likelihood, areas: Ints, with_limits: bool) -> Floats:
    """Rows of Poisson means: the likeliest, and the two limits. Each of the areas has at least one case."""
    found = np.full((3, len(areas)), np.nan)
    for at, i in enumerate(areas):
        terms = counts.terms[counts.starts[i] : counts.starts[i + 1]]
        under, over = math.log(counts.low[i]), math.log(counts.high[i])
        for _ in range(_BISECTIONS):
            middle = 0.5 * (under + over)
            under, over = (middle, over) if partly_hidden(terms, middle, math.exp(middle))[1] > 0 else (under, middle)
        found[0, at] = math.exp(under)
        cut = partly_hidden(terms, under, found[0, at])[0] - _DROP
        for row in range(1, 3 if with_limits else 1):
            inside, outside = under, math.log(counts.low[i]) - 4 if row == 1 else math.log(counts.high[i]) + 2
            for _ in range(_BISECTIONS):
                middle = 0.5 * (inside + outside)
                is_inside = partly_hidden(terms, middle, math.exp(middle))[0] > cut
                inside, outside = (middle, outside) if is_inside else (inside, middle)
            found[row, at] = math.exp(inside)
    return found
