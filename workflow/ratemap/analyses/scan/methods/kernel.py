"""The likeliest window of each of many maps.

The maps lie side by side, so that a few vector instructions add an area to a window in all of them. Only a map's best
window matters, and a bound rules nearly all others out without a logarithm. With q = e / C and sd^2 = e (1 - q), a
window of c > e cases has llr >= B only if c - e >= sqrt(2 B) sd - B q, and as q is at most a half, B q is at most
B sd / sqrt(C). For low windows, and for shares with their own sd, the wider bound |c - e| >= sqrt(2 B) sd - B serves.
"""

import math
from typing import Any

import numpy as np

from ratemap._jit import jit, jit_calling, jit_inline
from ratemap._jit.vectors import WIDTH, add, any_above, less_times, load, store, subtract
from ratemap.analyses.scan.methods.windows import Windows
from ratemap.arrays import Floats, Ints

# Chains of about so many steps are run on one set of maps, while that set is in the processor's cache.
_TILE = 16_384
# As in SaTScan and smerc, one case is no cluster.
_FEWEST_CASES = 2 - 1e-4
# Of a bound, for the rounding of single precision.
_SLACK = 1e-3
# For each map: its cases so far; the sds that a better window needs, by each bound; and its best llr.
_CASES, _ABOVE, _AWAY, _BEST, _ZERO = range(5)


@jit_inline
def _poisson(cases: float, expected: float, total: float) -> float:
    inside = cases * math.log(cases / expected) if cases > 0 else 0.0
    return inside + ((total - cases) * math.log((total - cases) / (total - expected)) if cases < total else 0.0)


@jit
def log_likelihood_ratio(cases: float, expected: float, total: float, trials: float, all_trials: float) -> float:
    """Without trials, which are then 0, Poisson's. The binomial one adds the same for the trials without a case."""
    others = _poisson(trials - cases, trials - expected, all_trials - total) if trials > expected else 0.0
    return _poisson(cases, expected, total) + others


@jit_inline
def _set_bounds(state: Any, lane: int, best: float, total: float) -> None:
    reach = math.sqrt(2 * best) * (1 - _SLACK)
    state[_ABOVE, lane], state[_AWAY, lane], state[_BEST, lane] = reach - best / math.sqrt(total), reach, best


@jit
def _moments(areas: Any, counts: Any, expected: Floats, total: float, means: Floats, sds: Any) -> int:
    """Of the count at each step of a chain, with no sd where the step is no window. Returns the steps that are open."""
    running, length = 0.0, 0
    while length < len(areas) and expected[np.uint32(areas[length])] >= 0:
        running += expected[np.uint32(areas[length])]
        means[length], length = running, length + 1
    inverse = 1 / total
    for at in range(length):
        variance = np.float32(means[at] * (1 - means[at] * inverse))
        sds[at] = math.sqrt(variance) if counts[at] & (variance > 0) else math.nan
    return length


@jit
def _of_shares(
    areas: Any, trials: Floats, total: float, all_trials: float, means: Floats, sizes: Floats, sds: Any
) -> None:
    """Add up the trials of each step, and narrow its sd to the binomial one."""
    running = 0.0
    for at, area in enumerate(areas):
        sizes[at] = running = running + trials[area]
        others = (running - means[at]) * (1 - (running - means[at]) / (all_trials - total))
        sds[at] = (sds[at] ** -2 + 1 / others) ** -0.5 if others > 0 else math.nan


@jit_inline
def _next_candidate(maps: Any, areas: Any, means: Floats, sds: Any, at: int, state: Any, wide: bool) -> int:
    """Add areas from `at` on, until the window passes the bound in some map or the chain ends."""
    cases, above, away, best = load(state, _CASES), load(state, _ABOVE), load(state, _AWAY), load(state, _BEST)
    while at < len(areas):
        step = np.uint64(at)
        cases, mean, sd = add(cases, load(maps, areas[step])), np.float32(means[step]), sds[step]
        if not wide and any_above(less_times(cases, sd, above), mean):
            break
        if wide:
            slack = less_times(best, sd, away)
            if any_above(add(slack, cases), mean) or any_above(subtract(slack, cases), -mean):
                break
        at += 1
    store(state, _CASES, cases)
    return at


@jit_calling(load)
def improve(
    windows: Windows,
    maps: Any,
    expected: Floats,
    trials: Floats,
    totals: tuple[float, float],
    high: bool,
    low: bool,
    best: Floats,
    steps: Ints,
) -> None:
    """Raise each map's `best` llr to that of its likeliest window, and put that window's position in `steps`.

    `maps` is sets x areas x `WIDTH` in single precision, and the results are sets x `WIDTH`. An area whose count is NaN
    is in none of that map's windows, and one whose expected count is NaN is in no window at all. `totals` are the cases
    and the trials of all periods; Poisson counts have `trials` of 0.
    """
    total, all_trials = totals
    starts, states = windows.starts, np.zeros((len(maps), _ZERO + 1, WIDTH), np.float32)
    for number, lane in np.ndindex(best.shape):
        _set_bounds(states[number], lane, best[number, lane], total)
    room = _TILE + np.diff(starts).max()
    means, sds, lengths = np.empty(room), np.empty(room, np.float32), np.empty(_TILE, np.int64)
    first, sizes = 0, np.zeros(room)
    wide = low or all_trials > 0
    while first < len(starts) - 1:
        origin, end = starts[first], min(np.searchsorted(starts, starts[first] + _TILE), len(starts) - 1)
        for chain in range(first, end):
            own, place = slice(starts[chain], starts[chain + 1]), starts[chain] - origin
            lengths[chain - first] = _moments(
                windows.areas[own], windows.counts[own], expected, total, means[place:], sds[place:]
            )
            if all_trials > 0:
                open_ = windows.areas[own][: lengths[chain - first]]
                _of_shares(open_, trials, total, all_trials, means[place:], sizes[place:], sds[place:])
        areas = windows.areas[origin:]
        for number in range(len(maps)):
            own_maps, state = maps[number], states[number]
            for chain in range(first, end):
                at = starts[chain] - origin
                chain_areas = areas[: at + lengths[chain - first]]
                store(state, _CASES, load(state, _ZERO))
                while True:
                    # With a constant, each call is compiled for its own case.
                    if wide:
                        at = _next_candidate(own_maps, chain_areas, means, sds, at, state, True)
                    else:
                        at = _next_candidate(own_maps, chain_areas, means, sds, at, state, False)
                    if at == len(chain_areas):
                        break
                    for lane in range(WIDTH):
                        cases, mean, sd = np.float64(state[_CASES, lane]), means[at], sds[at]
                        passes = abs(cases - mean) + state[_BEST, lane] > sd * state[_AWAY, lane]
                        if passes and (high and cases >= _FEWEST_CASES if cases > mean else low):
                            llr = log_likelihood_ratio(cases, mean, total, sizes[at], all_trials)
                            if llr > best[number, lane] * (1 + 1e-9):
                                best[number, lane], steps[number, lane] = llr, origin + at
                                _set_bounds(state, lane, llr, total)
                    at += 1
        first = end
