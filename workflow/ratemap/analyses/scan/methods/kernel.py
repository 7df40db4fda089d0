"""The likeliest window of each of many maps.

The maps lie side by side, so that one vector instruction adds an area to a window in eight of them. Only a map's best
window matters, and a bound rules nearly all others out without a logarithm: with q = e / C, a window of c > e cases
has llr >= B only if c - e >= sqrt(2 B e (1 - q)) - B q. A low window is a high one in the rest of the map.
"""

import math
from typing import Any

import numpy as np

from ratemap.analyses.scan.methods.windows import Windows
from ratemap.arrays import Floats, Ints
from ratemap.compiling import compiled, inlined

# So many areas are added between looks at the bound.
_STRIDE = 8
# As in SaTScan and smerc, one case is no cluster.
_FEWEST_CASES = 2 - 1e-4
# The rows of a chain's limits: the count's sd, and its mean less and plus the bound's second term.
_SD, _UNDER, _OVER = range(3)


@compiled
def log_likelihood_ratio(cases: float, expected: float, total: float) -> float:
    inside = cases * math.log(cases / expected) if cases > 0 else 0.0
    return inside + ((total - cases) * math.log((total - cases) / (total - expected)) if cases < total else 0.0)


@compiled
def _limits(counts: Any, sums: Floats, total: float, most: float, limits: Floats) -> None:
    """`most` is the greatest llr to be beaten. A step that is no window has an infinite sd."""
    sds, under, over, inverse = limits[_SD], limits[_UNDER], limits[_OVER], 1 / total
    for at in range(len(counts)):
        share, rounding = sums[at] * inverse, 1e-6 * sums[at]
        variance = np.float32(sums[at] * (1 - share))
        sds[at] = math.sqrt(variance) if counts[at] & (variance > 0) else math.inf
        under[at], over[at] = sums[at] - most * share - rounding, sums[at] + most * (1 - share) + rounding
    for at in range(len(counts), len(counts) + _STRIDE):
        sds[at] = math.inf


@inlined
def _eight(values: Any, at: int) -> tuple[Any, ...]:
    """As a tuple, which the compiler knows that no store can change."""
    own = values[at:]
    return own[0], own[1], own[2], own[3], own[4], own[5], own[6], own[7]


@inlined
def _stride(
    maps: Any, rows: Any, sds: Any, under: Any, over: Any, reach: Any, sums: Any, after: Any, low: bool
) -> bool:
    """Add the next areas to each map's sum. The new sum is made negative if a window on the way may beat the best."""
    found = np.int32(0)
    for lane in range(len(sums)):
        cases, flag = abs(sums[lane]), False
        for at in range(_STRIDE):
            cases += maps[rows[at] + np.uint64(lane)]
            flag |= cases > under[at] + sds[at] * reach[lane]
            if low:
                flag |= cases < over[at] - sds[at] * reach[lane]
        after[lane] = -cases if flag else cases
        found |= np.int32(flag)
    return found != 0


@compiled
def improve(
    windows: Windows, maps: Floats, expected: Floats, total: float, high: bool, low: bool, best: Floats, steps: Ints
) -> None:
    """Raise each map's `best` llr to that of its likeliest window, and put that window's position in `steps`.

    `maps` is areas x maps, in single precision. An area whose count is NaN is in none of that map's windows.
    """
    lanes, longest, flat = len(best), np.diff(windows.starts).max() + _STRIDE, maps.ravel()
    rows, means, limits = np.zeros(longest, np.uint64), np.empty(longest), np.zeros((3, longest), np.float32)
    sums, after, reach = np.empty(lanes, np.float32), np.empty(lanes, np.float32), np.empty(lanes, np.float32)
    for chain in range(len(windows.starts) - 1):
        first, length, running = windows.starts[chain], windows.starts[chain + 1] - windows.starts[chain], 0.0
        for at, area in enumerate(windows.areas[first : first + length]):
            running += expected[np.uint32(area)]
            rows[at], means[at] = area * lanes, running
        _limits(windows.counts[first : first + length], means, total, best.max(), limits)
        for lane in range(lanes):
            sums[lane], reach[lane] = 0.0, math.sqrt(2 * best[lane]) * (1 - 1e-5)
        for start in range(0, length, _STRIDE):
            own, sds = _eight(rows, start), _eight(limits[_SD], start)
            under, over = _eight(limits[_UNDER], start), _eight(limits[_OVER], start)
            # With a constant, each call is compiled for its own case.
            if low:
                found = _stride(flat, own, sds, under, over, reach, sums, after, True)
            else:
                found = _stride(flat, own, sds, under, over, reach, sums, after, False)
            for lane in range(lanes if found else 0):
                if math.copysign(1, after[lane]) > 0:
                    continue
                cases = float(abs(sums[lane]))
                for at in range(start, min(start + _STRIDE, length)):
                    cases += flat[rows[at] + np.uint64(lane)]
                    excess = cases - means[at]
                    wanted = high and cases >= _FEWEST_CASES if excess > 0 else low
                    # The llr is at most Pearson's statistic.
                    if wanted and excess * excess > best[lane] * limits[_SD, at] ** 2:
                        llr = log_likelihood_ratio(cases, means[at], total)
                        if llr > best[lane] * (1 + 1e-9):
                            best[lane], steps[lane] = llr, first + at
            sums, after = after, sums
