"""TRANSITION: the old names, until their callers have moved."""

from typing import NamedTuple

import numpy as np

from ratemap.arrays import Floats, Ints
from ratemap.families import binomial
from ratemap.families.likelihood import Likelihood

TRIALS = 2


class Ragged(NamedTuple):
    area: Ints
    amount: Floats
    weight: Floats


def cells_in(counts: Likelihood) -> Ragged:
    starts = counts.starts[:-1]
    rows = counts.terms[starts + 3].astype(np.int64)
    area = np.repeat(np.arange(len(rows)), rows)
    at = starts[area] + 4 + 2 * (np.arange(len(area)) - (np.cumsum(rows) - rows)[area])
    return Ragged(area, counts.terms[at], counts.terms[at + 1])


def possible_totals(counts: Likelihood) -> Ragged:
    totals = binomial.possible_totals(counts)
    return Ragged._make(column[counts.low[totals.area] >= 0] for column in totals)
