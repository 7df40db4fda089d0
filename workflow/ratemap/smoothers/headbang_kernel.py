"""Headbanging's compiled inner loop. headbang.py prepares its arguments."""

import numpy as np

from ratemap._jit import jit_exact, jit_inline
from ratemap.arrays import Bools, Floats, Ints


@jit_inline
def _weighted_median(values: Floats, weights: Floats, count: int, slack: float) -> float:
    """Return the weighted median of the first `count` values.

    If the weight up to one value is exactly half, that is the midpoint of it and the next.
    Comparing all pairs has no branch to mispredict, and so beats sorting at these lengths.
    """
    total = 0.0
    for a in range(count):
        total += weights[a]
    reaches, passes = 0.5 * total * (1 - slack), 0.5 * total * (1 + slack)
    lower = upper = np.inf
    for a in range(count):
        value, up_to = values[a], 0.0
        for b in range(count):
            up_to += weights[b] * (values[b] <= value)
        lower = min(lower, value if up_to >= reaches else np.inf)
        upper = min(upper, value if up_to > passes else np.inf)
    return 0.5 * (lower + upper)


@jit_exact
def headbang(
    maps: Floats,
    triples: tuple[Ints, Ints, Ints, Bools, Floats],
    weights: tuple[Floats, Floats, Floats],
    schedule: tuple[Bools, Ints, Ints],
    screen_rule: bool,
    iterations: int,
    slack: float,
) -> None:
    """Smooth each row of `maps` in place, revisiting only the points whose inputs changed.

    Point i's triples run from `starts[i]`, and have the ends `first` and `second`. An artificial triple's second end is
    extrapolated by `reach`. A point moves to lie between the weighted medians of its triples' low and high ends.
    """
    starts, first, second, artificial, reach = triples
    centre_weight, first_weight, second_weight = weights
    movable, dependant_starts, dependants = schedule
    points = maps.shape[1]
    width = max(3, np.max(starts[1:] - starts[:-1]))
    lows, highs, low_weights, high_weights = np.empty(width), np.empty(width), np.empty(width), np.empty(width)
    changed, new_values = np.empty(points + 1, np.int64), np.empty(points + 1)
    due = np.empty(points, np.bool_)

    for values in maps:
        due[:] = movable
        for _ in range(iterations):
            changes = 0
            for i in range(points):
                if not due[i]:
                    continue
                due[i] = False
                count = starts[i + 1] - starts[i]
                for slot in range(count):
                    t = starts[i] + slot
                    a, b = values[first[t]], values[second[t]]
                    weight_a, weight_b = first_weight[t], second_weight[t]
                    if artificial[t]:
                        b = a + reach[t] * (b - a)
                    tied_weight = 0.5 * (weight_a + weight_b)
                    lows[slot], highs[slot] = min(a, b), max(a, b)
                    low_weights[slot] = tied_weight if a == b else (weight_a if a < b else weight_b)
                    high_weights[slot] = tied_weight if a == b else (weight_b if a < b else weight_a)
                low = _weighted_median(lows, low_weights, count, slack)
                high = _weighted_median(highs, high_weights, count, slack)
                if screen_rule:
                    new = max(min(low, high), min(max(low, high), values[i]))
                else:
                    low_mean, high_mean = low_weights[:count].mean(), high_weights[:count].mean()
                    lows[0], lows[1], lows[2] = low, values[i], high
                    low_weights[0], low_weights[1], low_weights[2] = low_mean, centre_weight[i], high_mean
                    new = _weighted_median(lows, low_weights, 3, slack)
                changed[changes], new_values[changes] = i, new
                changes += new != values[i]
            if changes == 0:
                break
            for change in range(changes):
                i = changed[change]
                values[i] = new_values[change]
                for d in range(dependant_starts[i], dependant_starts[i + 1]):
                    due[dependants[d]] = True
