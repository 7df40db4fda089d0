"""The likelihood of an area's share of a whole, as a function of t, the log odds of its usual cell.

A cell of n trials has the odds r exp(t), where r is its stratum's. With Y the least that the area's cases can be, the
log likelihood is Y t - sum of n log(1 + r exp(t)) + log(sum of W[j] exp(j t)) and a constant. W[j] is the weight of all
the ways in which the hidden cells hold j more cases than their least.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, logit

from ratemap._jit import jit, jit_inline
from ratemap.arrays import Floats, Ints, sums_by
from ratemap.families.likelihood import BINOMIAL, Likelihood
from ratemap.ingest.censoring import MOST_SHARE
from ratemap.ingest.observed import AreaCells

# An area's terms open with these. Then come each cell's n and r, and last the logs of W if it has hidden cells.
LEAST, _CONSTANT, TRIALS, CELLS, OPENING = range(5)
_FAINTEST = -32.0


class Ragged(NamedTuple):
    """Some rows for each area."""

    area: Ints
    amount: Floats
    weight: Floats


@jit
def _log_weights(low: Floats, high: Floats, trials: Floats, ratio: Floats, out: Floats) -> None:
    """The logs of W, by convolving the cells' own weights one after another."""
    out[0], size = 0.0, 1
    for cell in range(len(low)):
        if high[cell] <= low[cell]:
            continue
        own = np.empty(int(high[cell] - low[cell]) + 1)
        for above in range(len(own)):
            cases, n = low[cell] + above, trials[cell]
            own[above] = math.lgamma(n + 1) - math.lgamma(cases + 1) - math.lgamma(n - cases + 1)
            own[above] += cases * math.log(ratio[cell])
        for total in range(size + len(own) - 2, -1, -1):
            first, end = max(0, total - size + 1), min(len(own), total + 1)
            top, weight = -math.inf, 0.0
            for above in range(first, end):
                top = max(top, own[above] + out[total - above])
            for above in range(first, end):
                weight += math.exp(own[above] + out[total - above] - top)
            out[total] = top + math.log(weight)
        size += len(own) - 1


@jit
def _fill(starts: Ints, openings: Floats, firsts: Ints, cells: Floats) -> Floats:
    terms = np.empty(starts[-1])
    for i in range(len(starts) - 1):
        own, first, end = terms[starts[i] : starts[i + 1]], firsts[i], firsts[i + 1]
        low, high, trials, ratio = cells[0, first:end], cells[1, first:end], cells[2, first:end], cells[3, first:end]
        for row in range(OPENING):
            own[row] = openings[row, i]
        for cell in range(end - first):
            own[OPENING + 2 * cell], own[OPENING + 2 * cell + 1] = trials[cell], ratio[cell]
        if len(own) > OPENING + 2 * (end - first):
            _log_weights(low, high, trials, ratio, own[OPENING + 2 * (end - first) :])
    return terms


def binomial_likelihood(low: Floats, high: Floats, expected: Floats, cells: AreaCells) -> Likelihood:
    """Of a shown cell only the trials matter. An area without cells gets one trial at the study's share."""
    assert cells.trials is not None
    areas, means = len(low), cells.share * expected[cells.area]
    empty = np.flatnonzero(np.bincount(cells.area, minlength=areas) == 0)
    more = np.outer([0, 0, 1, means.sum() / cells.trials.sum()], np.ones(len(empty)))
    area = np.concatenate([cells.area, empty])
    order = np.argsort(area, kind="stable")
    area, table = area[order], np.hstack([[cells.low, cells.high, cells.trials, means], more]).take(order, axis=1)
    shares, hidden = np.minimum(table[3] / table[2], MOST_SHARE), table[1] > table[0]
    trials, expected = sums_by(area, table[2], areas), sums_by(area, table[2] * shares, areas)
    offset, count = logit(expected / trials), np.bincount(area, minlength=areas)
    table[3] = np.exp(logit(shares) - offset[area])

    least, widths = np.nan_to_num(low), sums_by(area, np.floor(table[1] - table[0]) * hidden, areas).astype(np.int64)
    shown, of = (
        np.maximum(whole - sums_by(area, own * hidden, areas), 0)
        for whole, own in ((least, table[0]), (trials, table[2]))
    )
    constant = -np.log(of + 1) - betaln(shown + 1, np.maximum(of - shown, 0) + 1)
    starts = np.concatenate([[0], np.cumsum(OPENING + 2 * count + widths + (sums_by(area, hidden, areas) > 0))])
    terms = _fill(starts, np.array([least, constant, trials, count]), np.concatenate([[0], np.cumsum(count)]), table)
    rough = (low + 0.5 * np.minimum(high - low, 9) + 0.5) / (trials + 1)
    guess, information = np.nan_to_num(logit(rough) - offset), np.nan_to_num(trials * rough * (1 - rough))
    return Likelihood(
        BINOMIAL, low.astype(float), high.astype(float), offset, expected, guess, information, starts, terms
    )


def _rows(firsts: Ints, counts: Ints) -> tuple[Ints, Ints, Ints]:
    """For so many rows of each area: the area, the row's number within it, and the area's first term."""
    area = np.repeat(np.arange(len(counts)), counts)
    return area, np.arange(len(area)) - (np.cumsum(counts) - counts)[area], firsts[area]


def cells_in(counts: Likelihood) -> Ragged:
    """Each cell's n and r."""
    starts = counts.starts[:-1]
    area, number, first = _rows(starts + OPENING, counts.terms[starts + CELLS].astype(np.int64))
    return Ragged(area, counts.terms[first + 2 * number], counts.terms[first + 2 * number + 1])


def possible_totals(counts: Likelihood) -> Ragged:
    """Each total that an area with a count may have, and the log of its W."""
    firsts = counts.starts[:-1] + OPENING + 2 * counts.terms[counts.starts[:-1] + CELLS].astype(np.int64)
    weights = counts.starts[1:] - firsts
    area, number, first = _rows(firsts, np.maximum(weights, 1) * (counts.low >= 0))
    return Ragged(
        area, counts.low[area] + number, np.where(weights[area] > 0, counts.terms.take(first + number, mode="clip"), 0)
    )


@jit_inline
def fitted_cases(terms: Floats, odds: float) -> float:
    fitted = 0.0
    for at in range(OPENING, OPENING + 2 * int(terms[CELLS]), 2):
        fitted += terms[at] * terms[at + 1] * odds / (1 + terms[at + 1] * odds)
    return fitted


@jit
def of_trials(terms: Floats, log_odds: float, odds: float) -> tuple[float, float, float, float]:
    """For one area's terms: the log likelihood, its slope in t, minus its second derivative, and the fitted cases."""
    value, fitted, bend, end = terms[_CONSTANT] + terms[LEAST] * log_odds, 0.0, 0.0, OPENING + 2 * int(terms[CELLS])
    for at in range(OPENING, end, 2):
        own = terms[at + 1] * odds
        rest = 1 / (1 + own)
        value, fitted = value - terms[at] * math.log1p(own), fitted + terms[at] * own * rest
        bend += terms[at] * own * rest * rest
    if end == len(terms):
        return value, terms[LEAST] - fitted, bend, fitted
    top, total, first, second = -math.inf, 0.0, 0.0, 0.0
    for above in range(len(terms) - end):
        top = max(top, terms[end + above] + above * log_odds)
    for above in range(len(terms) - end):
        height = terms[end + above] + above * log_odds - top
        if height > _FAINTEST:
            weight = math.exp(height)
            total, first, second = total + weight, first + weight * above, second + weight * above * above
    mean = first / total
    spread = second / total - mean * mean
    return value + top + math.log(total), terms[LEAST] + mean - fitted, max(0.0, bend - spread), fitted
