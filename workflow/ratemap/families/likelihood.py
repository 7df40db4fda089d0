"""Each area's likelihood as compiled code takes it; and that of Poisson cells, in t, the log of their mean m.

With Y the sum of its shown cells, the log likelihood is Y t - m + G(t) and a constant. G is the sum over its hidden
cells of the first value of `within`. It is smooth and convex, with a slope that runs from the sum of their lower bounds
to that of their upper ones, so an area with several hidden cells has it tabulated.
"""

import math
from typing import NamedTuple

import numpy as np

from ratemap._jit import jit_calling, jit_inline
from ratemap.arrays import Floats, Ints, sums_by
from ratemap.ingest.censoring import within
from ratemap.ingest.observed import AreaCells

# An area's terms open with these. Then come G and its two derivatives at each node; and last each hidden cell's low,
# high, share and log share.
_SHOWN, _CONSTANT, _ORIGIN, _TABULATED, _TABLE = range(5)
_NODES, _STEP = 25, 0.25
_FEWEST_TABULATED = 2
# A wider range has edges that are too sharp for the step.
_WIDEST_TABULATED = 20

POISSON, BINOMIAL, GAUSSIAN = range(3)
_compiled = jit_calling(within)


class Likelihood(NamedTuple):
    """A function of t = an area's effect + its offset. `evaluating.py` gives its value."""

    family: int
    low: Floats
    """NaN where an area has no count. For a measurement, 0."""
    high: Floats
    offset: Floats
    expected: Floats
    """An area's risk is its fitted count over this."""
    guess: Floats
    """A place for the search for its effect to start."""
    information: Floats
    """Roughly the precision of that guess."""
    starts: Ints
    """Where each area's terms start, and the last one's end. A Poisson count that is shown has none."""
    terms: Floats

    @property
    def rough_cases(self) -> Floats:
        """A place for a search to start. The truth lies near the bottom of a sum of many ranges."""
        return self.low + np.minimum(self.high - self.low, 9) / 2

    @property
    def sure_cases(self) -> Floats:
        """The counts that are known well enough to set a sampler's units, and 0 for the rest."""
        return np.where((self.low == self.high) | (self.low > 9), self.rough_cases, 0.0)

    def hidden_cells(self) -> AreaCells:
        """Of Poisson counts."""
        areas = np.flatnonzero(np.diff(self.starts))
        firsts = self.starts[areas] + _TABLE + 3 * _NODES * self.terms[self.starts[areas] + _TABULATED].astype(np.int64)
        parts = [self.terms[first:end] for first, end in zip(firsts, self.starts[areas + 1], strict=True)]
        low, high, share, _ = np.concatenate([np.empty(0), *parts]).reshape(-1, 4).T
        return AreaCells(np.repeat(areas, (self.starts[areas + 1] - firsts) // 4), share, low, high)

    def part(self, first: int, end: int) -> "Likelihood":
        areas = slice(first, end)
        by_area = (self.low, self.high, self.offset, self.expected, self.guess, self.information)
        return Likelihood._make(
            [self.family, *(own[areas] for own in by_area), self.starts[first : end + 1], self.terms]
        )


@_compiled
def _tabulate(low: Floats, high: Floats, share: Floats, origin: float, table: Floats) -> None:
    """The sums of `within`, for all nodes at once, so that they vectorise. Products stand in for most logarithms."""
    places = origin + _STEP * np.arange(_NODES)
    means = np.exp(places)
    product = np.ones(_NODES)
    value = np.zeros(_NODES)
    slope = np.zeros(_NODES)
    bend = np.zeros(_NODES)
    term, total, first, second = np.empty(_NODES), np.empty(_NODES), np.empty(_NODES), np.empty(_NODES)
    lows, constant = 0.0, 0.0
    for cell in range(len(low)):
        for node in range(_NODES):
            term[node], total[node], first[node], second[node] = 1.0, 1.0, 0.0, 0.0
        for above in range(1, int(high[cell] - low[cell]) + 1):
            factor, offset = share[cell] / (low[cell] + above), float(above)
            for node in range(_NODES):
                term[node] *= means[node] * factor
                total[node] += term[node]
                first[node] += term[node] * offset
                second[node] += term[node] * offset * offset
        for node in range(_NODES):
            inverse = 1 / total[node]
            shift = first[node] * inverse
            slope[node] += shift
            bend[node] += second[node] * inverse - shift * shift
            product[node] *= total[node]
        lows += low[cell]
        constant += low[cell] * math.log(share[cell]) - math.lgamma(low[cell] + 1)
        if product[-1] > 1e100 or cell == len(low) - 1:
            for node in range(_NODES):
                value[node] += math.log(product[node])
                product[node] = 1.0
    for node in range(_NODES):
        table[3 * node] = value[node] + constant + lows * places[node]
        table[3 * node + 1] = (slope[node] + lows) * _STEP
        table[3 * node + 2] = bend[node] * _STEP**2


@_compiled
def _fill(starts: Ints, openings: Floats, firsts: Ints, low: Floats, high: Floats, share: Floats) -> Floats:
    terms = np.empty(starts[-1])
    for i in range(len(starts) - 1):
        own, first, end = terms[starts[i] : starts[i + 1]], firsts[i], firsts[i + 1]
        if not len(own):
            continue
        for row in range(_TABLE):
            own[row] = openings[row, i]
        own[_CONSTANT] -= math.lgamma(own[_SHOWN] + 1)
        if own[_TABULATED]:
            _tabulate(low[first:end], high[first:end], share[first:end], own[_ORIGIN], own[_TABLE:])
        for cell in range(first, end):
            at = len(own) - 4 * (end - cell)
            own[at], own[at + 1], own[at + 2], own[at + 3] = low[cell], high[cell], share[cell], math.log(share[cell])
    return terms


def likelihood_of(low: Floats, high: Floats, expected: Floats, hidden: AreaCells) -> Likelihood:
    areas, known = len(low), expected > 0
    low, high = np.where(known, low, np.nan), np.where(known, high, np.nan)
    log_expected = np.log(expected, np.full(areas, np.nan), where=known)
    rough = low + 0.5 * np.minimum(high - low, 9) + 0.5
    guess, information = np.nan_to_num(np.log(rough) - log_expected), np.nan_to_num(rough)
    complete = Likelihood(
        POISSON,
        low,
        high,
        log_expected,
        expected.astype(float),
        guess,
        information,
        np.zeros(areas + 1, np.int64),
        np.empty(0),
    )
    if not (partly := high > low).any():
        return complete
    cells = np.bincount(hidden.area, minlength=areas)
    shown = np.maximum(low - sums_by(hidden.area, hidden.low, areas), 0)
    constant = shown * np.log(np.maximum(1 - sums_by(hidden.area, hidden.share, areas), 1e-300))
    # The table is centred on the mean that the area would have at the map's rough level, as far as its bounds allow.
    level = (np.nansum(low) + 1) / expected[low >= 0].sum()
    origin = np.log(np.clip(level * expected, low, high), np.zeros(areas), where=partly) - _STEP * (_NODES // 2)
    wide = sums_by(hidden.area, hidden.high - hidden.low > _WIDEST_TABULATED, areas) > 0
    tabulated = (cells >= _FEWEST_TABULATED) & ~wide
    starts = np.concatenate([[0], np.cumsum(partly * (_TABLE + 3 * _NODES * tabulated + 4 * cells))])
    firsts, openings = np.concatenate([[0], np.cumsum(cells)]), np.array([shown, constant, origin, tabulated])
    terms = _fill(starts, openings, firsts, hidden.low, hidden.high, hidden.share)
    return complete._replace(starts=starts, terms=terms)


def gaussian_likelihood(values: Floats, precisions: Floats, log_unit: float = 0.0) -> Likelihood:
    """An area's terms are its value, its precision, and the constant for values that are measured in the unit."""
    known, areas = ~np.isnan(values) & (precisions > 0), len(values)
    values, precisions, low = np.where(known, values, 0.0), np.where(known, precisions, 0.0), np.where(known, 0, np.nan)
    constants = 0.5 * np.log(precisions / (2 * np.pi), np.zeros(areas), where=known) - log_unit
    starts, terms = 3 * np.arange(areas + 1), np.column_stack([values, precisions, constants]).ravel()
    return Likelihood(GAUSSIAN, low, low, np.zeros(areas), np.ones(areas), values, precisions, starts, terms)


@jit_inline
def _interpolate(terms: Floats, at: int, u: float) -> tuple[float, float, float]:
    """The quintic that has the value and two derivatives of the nodes on either side, a share `u` of the way."""
    value, slope, half_bend = terms[at], terms[at + 1], 0.5 * terms[at + 2]
    gap = terms[at + 3] - value - slope - half_bend
    slope_gap, bend_gap = terms[at + 4] - slope - 2 * half_bend, 0.5 * terms[at + 5] - half_bend
    third = 10 * gap - 4 * slope_gap + bend_gap
    fourth = 7 * slope_gap - 15 * gap - 2 * bend_gap
    fifth = 6 * gap - 3 * slope_gap + bend_gap
    return (
        value + u * (slope + u * (half_bend + u * (third + u * (fourth + u * fifth)))),
        (slope + u * (2 * half_bend + u * (3 * third + u * (4 * fourth + u * 5 * fifth)))) * (1 / _STEP),
        (2 * half_bend + u * (6 * third + u * (12 * fourth + u * 20 * fifth))) * (1 / _STEP**2),
    )


@_compiled
def _summed(terms: Floats, log_mean: float, mean: float) -> tuple[float, float, float]:
    value = slope = bend = 0.0
    for at in range(_TABLE + 3 * _NODES * int(terms[_TABULATED]), len(terms), 4):
        own = within(terms[at], terms[at + 1], log_mean + terms[at + 3], mean * terms[at + 2])
        value, slope, bend = value + own[0], slope + own[1], bend + own[2]
    return value, slope, bend


@_compiled
def partly_hidden(terms: Floats, log_mean: float, mean: float) -> tuple[float, float, float]:
    """For one area's terms: the log likelihood, its slope in t, and minus its second derivative."""
    place = (log_mean - terms[_ORIGIN]) * (1 / _STEP)
    if terms[_TABULATED] and 0 <= place < _NODES - 1:
        value, slope, bend = _interpolate(terms, _TABLE + 3 * int(place), place - int(place))
    else:
        value, slope, bend = _summed(terms, log_mean, mean)
    shown = terms[_SHOWN]
    return terms[_CONSTANT] + shown * log_mean - mean + value, shown + slope - mean, max(0.0, mean - bend)


calling_likelihood = jit_calling(within, partly_hidden)
"""The decorator for a kernel in another file that calls `partly_hidden`."""
