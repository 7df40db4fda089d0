"""Integration over one or two hyperparameters, on a lattice that follows their posterior.

In the coordinates of hyperparameters.py the posterior is smooth, with light tails and an sd of about 1 or less, so the
trapezoid rule is exact to several digits at about one point per sd. The lattice grows outward until the density is
negligible, which covers skewed and curved posteriors too.
"""

import math
from typing import NamedTuple

import numpy as np

from ratemap._jit import jit_inline, jit_internal
from ratemap.arrays import Floats
from ratemap.inference.laplace.single.conditional import Point, Problem, fit_beside, no_point

_STEP_SD = 1.25
# What is averaged must be smooth on the lattice too, and it changes fastest with the sd.
_LONGEST_X, _LONGEST_Y = 0.45, 0.9
# A point whose log density is within this of the highest gets its neighbours, unless they lie down a steep fall.
DEPTH = 6.0
# The mean second difference of the log density, at a step of 1.7 sd, past which an axis is refined.
_COARSEST = 2.9
_MOST_POINTS = 2000
_MOVES = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1))

Node = tuple[int, int]


class Lattice(NamedTuple):
    """Node (i, j) lies at (x + i step_x + j shear, y + j step_y). With one hyperparameter, step_y is 0."""

    x: float
    y: float
    step_x: float
    step_y: float
    shear: float


@jit_internal
def _place(lattice: Lattice, i: float, j: float) -> tuple[float, float]:
    return lattice.x + i * lattice.step_x + j * lattice.shear, lattice.y + j * lattice.step_y


@jit_internal
def _scaled(lattice: Lattice, along_x: float, along_y: float) -> Lattice:
    return Lattice(lattice.x, lattice.y, lattice.step_x * along_x, lattice.step_y * along_y, lattice.shear * along_y)


@jit_internal
def _fit_quadratic(lattice: Lattice, drops: Floats) -> tuple[Lattice, float, float, bool]:
    """A lattice whose steps suit the curvature, Newton's step on it, and whether the old one was about right.

    `drops` is the fall in log density at each of _MOVES. Where that is flat or convex, the sd is taken as 1.
    """
    x, y, step_x, step_y, shear = lattice
    slope_x, bend_x = (drops[1] - drops[0]) / 2, max(drops[0] + drops[1], step_x**2)
    along_x, along_y, j = min(_STEP_SD / math.sqrt(bend_x), _LONGEST_X / step_x, 3.0), 1.0, 0.0
    if step_y:
        cross = (drops[4] + drops[5] - drops[0] - drops[1] - drops[2] - drops[3]) / 2
        lean = -cross / bend_x
        slope_y, bend_y = (drops[3] - drops[2]) / 2 + lean * slope_x, max(drops[2] + drops[3] + lean * cross, step_y**2)
        shear += lean * step_x
        along_y = min(_STEP_SD / math.sqrt(bend_y), _LONGEST_Y / max(step_y, abs(shear)), 3.0)
        j = slope_y / bend_y / along_y
    i = slope_x / bend_x / along_x
    fitted = _scaled(Lattice(x, y, step_x, step_y, shear), along_x, along_y)
    return fitted, i, j, min(along_x, along_y) > 0.3 and math.hypot(i, j) < 1.2


@jit_internal
def _find_mode(problem: Problem, lattice: Lattice) -> tuple[Lattice, Point]:
    """Newton's method by finite differences. The result need only be near: the lattice climbs the rest."""
    centre, drops = no_point(problem), np.zeros(len(_MOVES))
    centre = fit_beside(problem, (lattice.x, lattice.y), centre, centre, float(DEPTH))
    for _ in range(40):
        last, total = centre, 0.0
        for number in range(6 if lattice.step_y else 2):
            place = _place(lattice, float(_MOVES[number][0]), float(_MOVES[number][1]))
            last = fit_beside(problem, place, centre, last if number % 2 else centre, float(DEPTH))
            drops[number] = centre.log_density - last.log_density
            total += drops[number]
        if not math.isfinite(total):
            lattice = _scaled(lattice, 0.3, 0.3)
            continue
        lattice, i, j, settled = _fit_quadratic(lattice, drops)
        x, y = _place(lattice, i, j)
        share = 1 / max(1.0, math.hypot(x - lattice.x, y - lattice.y))
        for _ in range(4):
            x, y = _place(lattice, share * i, share * j)
            trial = fit_beside(problem, (x, y), centre, centre, 0.0 if settled else DEPTH)
            if settled or trial.log_density > centre.log_density:
                lattice, centre = Lattice(x, y, lattice.step_x, lattice.step_y, lattice.shear), trial
                break
            share /= 3
        else:
            lattice = _scaled(lattice, 0.5, 0.5)
        if settled:
            break
    return lattice, centre


@jit_internal
def _find(nodes: list[Node], i: int, j: int) -> int:
    for number, node in enumerate(nodes):
        if node[0] == i and node[1] == j:
            return number
    return -1


@jit_inline
def _grow(problem: Problem, lattice: Lattice, nodes: list[Node], points: list[Point]) -> bool:
    """Add the neighbours of every point that matters, highest first. Say whether that came to an end."""
    waiting, top = [point.log_density for point in points], -math.inf
    while len(points) < _MOST_POINTS:
        here = 0
        for number, height in enumerate(waiting):
            here = number if height > waiting[here] else here
        top = max(top, waiting[here])
        if not top - waiting[here] < problem.depth:
            return math.isfinite(top)
        (i, j), depth, waiting[here] = nodes[here], top - waiting[here], -math.inf
        for number in range(4 if lattice.step_y else 2):
            di, dj = _MOVES[number]
            behind = _find(nodes, i - di, j - dj)
            near, far = points[here], points[here if behind < 0 else behind]
            if _find(nodes, i + di, j + dj) < 0 and depth + far.log_density - near.log_density < problem.depth + 1.5:
                points.append(fit_beside(problem, _place(lattice, float(i + di), float(j + dj)), near, far, depth))
                nodes.append((i + di, j + dj))
                waiting.append(points[-1].log_density)
    return False


@jit_internal
def _weights(points: list[Point]) -> Floats:
    top, total, weights = -math.inf, 0.0, np.empty(len(points))
    for point in points:
        top = max(top, point.log_density)
    for point in points:
        total += math.exp(point.log_density - top)
    for number, point in enumerate(points):
        weights[number] = math.exp(point.log_density - top) / total
    return weights


@jit_internal
def _splits(nodes: list[Node], points: list[Point], weights: Floats, move: Node, stride: float) -> int:
    """2 if the steps along this axis must be halved, else 1."""
    bend = 0.0
    for number, (i, j) in enumerate(nodes):
        if weights[number] > 1e-3:
            ahead, behind = _find(nodes, i + move[0], j + move[1]), _find(nodes, i - move[0], j - move[1])
            if ahead >= 0 and behind >= 0:
                sides = points[ahead].log_density + points[behind].log_density
                bend += weights[number] * (2 * points[number].log_density - sides)
    return 2 if bend > _COARSEST * stride**2 else 1


@jit_inline
def integrate(
    problem: Problem, start: Lattice, starts: Floats
) -> tuple[Lattice, list[Node], list[Point], Floats, bool]:
    """The lattice, its nodes, their fits and weights, and whether they cover the posterior and resolve it.

    A mode is sought from each row of `starts`, with the steps of `start`. The lattice is the highest one's, as fine as
    any needs. It also grows from the others, since it would not cross a deep valley to them.
    """
    modes = [_find_mode(problem, Lattice(row[0], row[1], start.step_x, start.step_y, 0.0)) for row in starts]
    lattice, centre = modes[0]
    for other, peak in modes:
        if peak.log_density > centre.log_density:
            lattice, centre = other, peak
    for other, peak in modes:
        if peak.log_density > centre.log_density - DEPTH:
            along_y = min(1.0, other.step_y / lattice.step_y) if lattice.step_y else 1.0
            lattice = _scaled(lattice, min(1.0, other.step_x / lattice.step_x), along_y)
    nodes, points, halvings, stride = [(0, 0)], [centre], 0, problem.stride
    lattice = _scaled(lattice, stride, stride)
    for other, peak in modes:
        j = round((other.y - lattice.y) / lattice.step_y) if lattice.step_y else 0
        i = round((other.x - lattice.x - j * lattice.shear) / lattice.step_x)
        if peak.log_density > centre.log_density - DEPTH and _find(nodes, i, j) < 0:
            nodes.append((i, j))
            points.append(fit_beside(problem, _place(lattice, float(i), float(j)), peak, peak, 0.0))
    while True:
        covered = _grow(problem, lattice, nodes, points)
        weights = _weights(points)
        split_x = _splits(nodes, points, weights, _MOVES[0], stride)
        split_y = _splits(nodes, points, weights, _MOVES[2], stride)
        if split_x * split_y == 1 or not covered or halvings == 6:
            return lattice, nodes, points, weights, covered and split_x * split_y == 1
        lattice, halvings = _scaled(lattice, 1 / split_x, 1 / split_y), halvings + 1
        nodes = [(i * split_x, j * split_y) for i, j in nodes]
