"""A partly hidden area's posterior under a gamma prior, by quadrature over the log of its Poisson mean."""

import math

import numpy as np

from ratemap.arrays import Floats, Ints
from ratemap.families.likelihood import Likelihood, calling_likelihood, partly_hidden

_FAINTEST = -20.0
_MOST_NODES = 20_000


@calling_likelihood
def _nodes(counts: Likelihood, i: int, shape: float, rate: float, fineness: float, out: Floats) -> tuple[int, int]:
    """Fill columns of `out` with the place, the density, and the count's mean and variance there. Returns which."""
    terms, pull = counts.terms[counts.starts[i] : counts.starts[i + 1]], rate * math.exp(-counts.offset[i])
    under, over = math.log((shape + counts.low[i]) / (1 + pull)), math.log((shape + counts.high[i]) / (1 + pull))
    while (over - under) ** 2 * (shape + counts.high[i]) > 0.1:
        middle = 0.5 * (under + over)
        rising = partly_hidden(terms, middle, math.exp(middle))[1] + shape > pull * math.exp(middle)
        under, over = (middle, over) if rising else (under, middle)
    mode = math.exp(under)
    peak = partly_hidden(terms, under, mode)[0]
    # A range has a flat top, and edges as sharp as those of a single count.
    step = fineness / math.sqrt(min(counts.high[i], 4 * mode + 9) + pull * mode + 3)
    first = end = _MOST_NODES
    for direction in (1, -1):
        for node in range(int(direction < 0), _MOST_NODES):
            offset, at = direction * node * step, _MOST_NODES + direction * node
            growth = math.expm1(offset)
            value, slope, bend = partly_hidden(terms, under + offset, mode + mode * growth)
            height = value - peak + shape * offset - pull * mode * growth
            out[0, at], out[1, at] = under + offset, math.exp(height)
            out[2, at], out[3, at] = mode + mode * growth + slope, mode + mode * growth - bend
            first, end = min(first, at), max(end, at + 1)
            if height < _FAINTEST:
                break
    return first, end


@calling_likelihood
def count_moments(counts: Likelihood, areas: Ints, shape: float, rate: float) -> Floats:
    """Two rows: the mean and variance of each area's count."""
    found, nodes = np.empty((2, len(areas))), np.empty((4, 2 * _MOST_NODES))
    for at, i in enumerate(areas):
        first, end = _nodes(counts, i, shape, rate, 0.8, nodes)
        total = above = squares = 0.0
        for node in range(first, end):
            density, excess = nodes[1, node], nodes[2, node] - counts.low[i]
            total, above = total + density, above + density * excess
            squares += density * (excess * excess + nodes[3, node])
        found[0, at], found[1, at] = counts.low[i] + above / total, max(0.0, squares / total - (above / total) ** 2)
    return found


@calling_likelihood
def risk_tails(counts: Likelihood, areas: Ints, shape: float, rate: float, threshold: float) -> Floats:
    """Three rows: each risk's 95% limits, and its probability of exceeding the threshold."""
    found, nodes = np.empty((3, len(areas))), np.empty((4, 2 * _MOST_NODES))
    for at, i in enumerate(areas):
        first, end = _nodes(counts, i, shape, rate, 0.03, nodes)
        places, density = nodes[0, first:end] - counts.offset[i], nodes[1, first:end]
        below = (np.cumsum(density) - 0.5 * density) / density.sum()
        found[0, at] = math.exp(np.interp(0.025, below, places))
        found[1, at] = math.exp(np.interp(0.975, below, places))
        found[2, at] = 1 - np.interp(math.log(threshold), places, below)
    return found
