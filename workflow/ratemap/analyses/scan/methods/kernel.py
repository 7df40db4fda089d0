"""Find the most likely cluster, the window with the greatest log likelihood ratio (LLR), in each of many maps.

The maps lie side by side, so that a few vector instructions add an area to a window in all of them. Only a map's best
window matters, and a bound rules out nearly all others without a logarithm. Let a window have c of the C cases and
expect e, with q = e / C and sd^2 = e (1 - q). If c > e, its LLR reaches B only if c - e >= sqrt(2 B) sd - B q, and
because q is at most a half, B q is at most B sd / sqrt(C). Low clusters and the binomial model use the two-sided bound
|c - e| >= sqrt(2 B) sd - B instead.
"""

import math
from typing import Any

import numpy as np

from ratemap._jit import jit, jit_inline
from ratemap._jit.fallback import jit_with_intrinsics
from ratemap._jit.vectors import WIDTH, add, any_above, load, store, subtract, subtract_multiple
from ratemap.analyses.scan.methods.windows import Windows
from ratemap.arrays import Floats, Ints

# Chains of about this many steps in all are run on one batch of maps, while that batch is in the processor's cache.
_TILE = 16_384
# As in SaTScan and smerc, one case is not a cluster.
_FEWEST_CASES = 2 - 1e-4
# The bounds are relaxed by this fraction, to allow for the rounding of single precision.
_SLACK = 1e-3
# The rows of a batch's state, which hold for each map: the cases in the current window; the number of standard
# deviations that a better window needs, by the one-sided and by the two-sided bound; the best LLR so far; and zeros.
_CASES, _ONE_SIDED, _TWO_SIDED, _BEST, _ZERO = range(5)


@jit_inline
def _poisson_llr(cases: float, expected: float, total: float) -> float:
    """Return the Poisson log likelihood ratio of a window with `cases` of the `total`, against `expected` cases."""
    inside = cases * math.log(cases / expected) if cases > 0 else 0.0
    return inside + ((total - cases) * math.log((total - cases) / (total - expected)) if cases < total else 0.0)


@jit
def log_likelihood_ratio(cases: float, expected: float, total: float, trials: float, all_trials: float) -> float:
    """Return Kulldorff's log likelihood ratio for a window with `cases` of the `total` and `expected` under the null.

    `trials` and `all_trials` are the denominators of the window and of the map, and are 0 for the Poisson model. The
    binomial model's ratio is the Poisson ratio of the cases plus that of the non-cases.
    """
    non_cases = _poisson_llr(trials - cases, trials - expected, all_trials - total) if trials > expected else 0.0
    return _poisson_llr(cases, expected, total) + non_cases


@jit_inline
def _set_bounds(state: Any, lane: int, best: float, total: float) -> None:
    """Store one map's `best` LLR in its `lane` of the state, with the z-scores that a window needs to beat it."""
    state[_TWO_SIDED, lane] = z_score = math.sqrt(2 * best) * (1 - _SLACK)
    state[_ONE_SIDED, lane] = z_score - best / math.sqrt(total)
    state[_BEST, lane] = best


@jit
def _null_moments(areas: Any, is_window: Any, expected: Floats, total: float, means: Floats, sds: Any) -> int:
    """Fill in the null mean and standard deviation of the count at each step of a chain of nested windows.

    A step that is not a window has a standard deviation of NaN. Return the steps before the first excluded area.
    """
    cumulative = 0.0
    length = 0
    while length < len(areas) and expected[np.uint32(areas[length])] >= 0:
        cumulative += expected[np.uint32(areas[length])]
        means[length] = cumulative
        length += 1
    inverse = 1 / total
    for step in range(length):
        variance = np.float32(means[step] * (1 - means[step] * inverse))
        sds[step] = math.sqrt(variance) if is_window[step] & (variance > 0) else math.nan
    return length


@jit
def _binomial_moments(
    areas: Any, trials: Floats, total: float, all_trials: float, means: Floats, denominators: Floats, sds: Any
) -> None:
    """Fill in the denominator at each step of a chain, and narrow its standard deviation to the binomial one."""
    cumulative = 0.0
    for step, area in enumerate(areas):
        denominators[step] = cumulative = cumulative + trials[area]
        non_case_variance = (cumulative - means[step]) * (1 - (cumulative - means[step]) / (all_trials - total))
        sds[step] = (sds[step] ** -2 + 1 / non_case_variance) ** -0.5 if non_case_variance > 0 else math.nan


@jit_inline
def _next_candidate(maps: Any, areas: Any, means: Floats, sds: Any, step: int, state: Any, two_sided: bool) -> int:
    """Add areas from `step` on, until the window passes the bound in some map or the chain ends. Return that step."""
    cases, best = load(state, _CASES), load(state, _BEST)
    z_scores = load(state, _TWO_SIDED if two_sided else _ONE_SIDED)
    while step < len(areas):
        index = np.uint64(step)
        cases = add(cases, load(maps, areas[index]))
        mean, sd = np.float32(means[index]), sds[index]
        if not two_sided and any_above(subtract_multiple(cases, sd, z_scores), mean):
            break
        if two_sided:
            slack = subtract_multiple(best, sd, z_scores)
            if any_above(add(slack, cases), mean) or any_above(subtract(slack, cases), -mean):
                break
        step += 1
    store(state, _CASES, cases)
    return step


@jit_with_intrinsics
def maximise_llr(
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
    """Raise each map's `best` LLR to that of its most likely window, and put that window's position in `steps`.

    `maps` is batches x areas x `WIDTH` in single precision, and `best` and `steps` are batches x `WIDTH`. An area whose
    count is NaN is in none of that map's windows, and one whose expected count is NaN is in no window at all. `totals`
    are the cases and the denominator over all periods, and the denominators are 0 for the Poisson model. `high` and
    `low` choose the kinds of cluster.
    """
    total, all_trials = totals
    starts = windows.starts
    states = np.zeros((len(maps), _ZERO + 1, WIDTH), np.float32)
    for batch, lane in np.ndindex(best.shape):
        _set_bounds(states[batch], lane, best[batch, lane], total)
    size = _TILE + np.diff(starts).max()
    means, sds, denominators = np.empty(size), np.empty(size, np.float32), np.zeros(size)
    lengths = np.empty(_TILE, np.int64)
    first = 0
    while first < len(starts) - 1:
        origin = starts[first]
        end = min(np.searchsorted(starts, origin + _TILE), len(starts) - 1)
        areas, is_window = windows.areas[origin:], windows.is_window[origin:]
        for chain in range(first, end):
            at, stop = starts[chain] - origin, starts[chain + 1] - origin
            length = _null_moments(areas[at:stop], is_window[at:stop], expected, total, means[at:], sds[at:])
            lengths[chain - first] = length
            if all_trials > 0:
                _binomial_moments(
                    areas[at:][:length], trials, total, all_trials, means[at:], denominators[at:], sds[at:]
                )
        for batch in range(len(maps)):
            batch_maps, state = maps[batch], states[batch]
            for chain in range(first, end):
                step = starts[chain] - origin
                chain_areas = areas[: step + lengths[chain - first]]
                store(state, _CASES, load(state, _ZERO))
                while True:
                    # With a constant as its last argument, each call is compiled for its own case.
                    if low or all_trials > 0:
                        step = _next_candidate(batch_maps, chain_areas, means, sds, step, state, True)
                    else:
                        step = _next_candidate(batch_maps, chain_areas, means, sds, step, state, False)
                    if step == len(chain_areas):
                        break
                    for lane in range(WIDTH):
                        cases = np.float64(state[_CASES, lane])
                        passes = abs(cases - means[step]) + state[_BEST, lane] > sds[step] * state[_TWO_SIDED, lane]
                        if passes and (high and cases >= _FEWEST_CASES if cases > means[step] else low):
                            llr = log_likelihood_ratio(cases, means[step], total, denominators[step], all_trials)
                            if llr > best[batch, lane] * (1 + 1e-9):
                                best[batch, lane], steps[batch, lane] = llr, origin + step
                                _set_bounds(state, lane, llr, total)
                    step += 1
        first = end
