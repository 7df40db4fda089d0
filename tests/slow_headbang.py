"""Headbanging written to be read, with exact fractions for weights. It shares no code with the library."""

import math
from fractions import Fraction
from itertools import combinations, permutations
from statistics import mean, median


def angle_at(vertex, a, b):
    turn = math.atan2(a[1] - vertex[1], a[0] - vertex[0]) - math.atan2(b[1] - vertex[1], b[0] - vertex[0])
    return math.degrees(math.acos(math.cos(turn)))


def triples_of(i, xy, neighbours=8, max_triples=10, angle=135):
    """Return the triples (j, k, artificial) of point i, and its number of real triples."""
    near = sorted((p for p in range(len(xy)) if p != i), key=lambda p: math.dist(xy[i], xy[p]))[:neighbours]

    def thinness(pair):
        j, k = pair
        return math.dist(xy[i], xy[j]) * math.sin(math.radians(angle_at(xy[j], xy[i], xy[k])))

    real = [(j, k) for j, k in combinations(sorted(near), 2) if angle_at(xy[i], xy[j], xy[k]) > angle]
    triples = [(j, k, False) for j, k in sorted(real, key=thinness)]
    if len(real) < 2:
        made = [(j, k) for j, k in permutations(near, 2) if angle_at(xy[j], xy[i], xy[k]) > 90 + angle / 2]
        triples += [(j, k, True) for j, k in sorted(made, key=thinness)]
    return triples[:max_triples], len(real)


def weighted_median(pairs):
    pairs = sorted(pairs)
    half, so_far = sum(weight for _, weight in pairs) / 2, 0
    for position, (value, weight) in enumerate(pairs):
        so_far += weight
        if so_far == half:
            return (value + pairs[position + 1][0]) / 2
        if so_far > half:
            return value


def _update(i, triples, xy, t, w, rule):
    lows, highs = [], []
    for j, k, artificial in triples:
        first, second = (t[j], w[j]), (t[k], w[k])
        if artificial:
            cosine = math.cos(math.radians(angle_at(xy[j], xy[i], xy[k])))
            second = t[j] + 2 * (t[k] - t[j]) * cosine * math.dist(xy[i], xy[j]) / math.dist(xy[j], xy[k]), w[j]
        if first[0] == second[0]:
            first = second = first[0], (first[1] + second[1]) / 2
        lows.append(min(first, second))
        highs.append(max(first, second))
    low, high = weighted_median(lows), weighted_median(highs)
    low_weight, high_weight = mean(weight for _, weight in lows), mean(weight for _, weight in highs)
    if rule == "median":
        return weighted_median([(low, low_weight), (t[i], w[i]), (high, high_weight)])
    return median([low, t[i], high]) if low_weight + high_weight > w[i] else t[i]


def headbang(values, xy, weights, rule="screen", iterations=20, **triple_rule):
    t, w = list(values), [Fraction(str(weight)) for weight in weights]
    triples = [triples_of(i, xy, **triple_rule)[0] for i in range(len(xy))]
    for _ in range(iterations):
        t = [_update(i, triples[i], xy, t, w, rule) if triples[i] else t[i] for i in range(len(xy))]
    return t
