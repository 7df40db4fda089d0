"""Integration over one or two hyperparameters, on a lattice that follows their posterior.

In their coordinates the posterior is smooth, with light tails and a standard deviation (sd) of about 1 or less, so the
trapezoid rule is exact to several digits at about one point per sd. The lattice grows outward until the density is
negligible, which covers skewed and curved posteriors too.
"""

import math
from typing import NamedTuple

import numpy as np

from ratemap._jit import jit_inline, jit_internal
from ratemap.arrays import Floats
from ratemap.inference.laplace.single.propagation import Point, Problem, fit_beside, unfitted_point

_STEP_IN_SDS = 1.25
# What is averaged must be smooth on the lattice too, and it changes fastest with x.
_MAX_STEP_X, _MAX_STEP_Y = 0.45, 0.9
DEPTH = 6.0
"""A point or a mode usually matters if its log density is within this of the highest."""
# An axis is refined when the mean second difference of the log density passes this, which it does at a step of 1.7 sd.
_MAX_SECOND_DIFFERENCE = 2.9
_MAX_POINTS = 2000
_MOVES = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1))

Node = tuple[int, int]


class Lattice(NamedTuple):
    """A lattice whose node (i, j) lies at (x + i step_x + j shear, y + j step_y). With one axis, `step_y` is 0."""

    x: float
    y: float
    step_x: float
    step_y: float
    shear: float


class Resolution(NamedTuple):
    """How thoroughly a lattice covers the posterior."""

    depth: float
    """How far below the highest log density it reaches."""
    stride: float
    """How many times as long as usual its steps are."""


class Quadrature(NamedTuple):
    """The nodes of a lattice that were fitted, with the fit at each and weights that sum to 1."""

    lattice: Lattice
    nodes: list[Node]
    points: list[Point]
    weights: Floats
    complete: bool
    """Whether the nodes both cover the posterior and resolve it."""


@jit_internal
def _coordinates(lattice: Lattice, i: float, j: float) -> tuple[float, float]:
    """Return the hyperparameters' coordinates (x, y) at the position (i, j) on the lattice."""
    return lattice.x + i * lattice.step_x + j * lattice.shear, lattice.y + j * lattice.step_y


@jit_internal
def _stretched(lattice: Lattice, along_x: float, along_y: float) -> Lattice:
    """Return the lattice with the same origin, and its steps along each axis multiplied by these factors."""
    return Lattice(lattice.x, lattice.y, lattice.step_x * along_x, lattice.step_y * along_y, lattice.shear * along_y)


@jit_internal
def _fit_quadratic(lattice: Lattice, drops: Floats) -> tuple[Lattice, float, float, bool]:
    """Return a lattice that suits the curvature, Newton's step (i, j) on it, and whether the old one was about right.

    `drops` is the fall in log density at each of `_MOVES`. Where that is flat or convex, the sd is taken as 1.
    """
    x, y, step_x, step_y, shear = lattice
    slope_x = (drops[1] - drops[0]) / 2
    curvature_x = max(drops[0] + drops[1], step_x**2)
    along_x = min(_STEP_IN_SDS / math.sqrt(curvature_x), _MAX_STEP_X / step_x, 3.0)
    i = slope_x / curvature_x / along_x
    along_y, j = 1.0, 0.0
    if step_y:
        # The second axis is sheared to follow the regression of x on y, which makes the two axes independent.
        cross = (drops[4] + drops[5] - drops[0] - drops[1] - drops[2] - drops[3]) / 2
        regression = -cross / curvature_x
        slope_y = (drops[3] - drops[2]) / 2 + regression * slope_x
        curvature_y = max(drops[2] + drops[3] + regression * cross, step_y**2)
        shear += regression * step_x
        along_y = min(_STEP_IN_SDS / math.sqrt(curvature_y), _MAX_STEP_Y / max(step_y, abs(shear)), 3.0)
        j = slope_y / curvature_y / along_y
    fitted = _stretched(Lattice(x, y, step_x, step_y, shear), along_x, along_y)
    return fitted, i, j, min(along_x, along_y) > 0.3 and math.hypot(i, j) < 1.2


@jit_internal
def _find_mode(problem: Problem, lattice: Lattice) -> tuple[Lattice, Point]:
    """Return a lattice centred near a mode, and the fit there, by Newton's method with finite differences.

    The centre need only be near the mode, because the lattice climbs the rest as it grows.
    """
    centre = unfitted_point()
    centre = fit_beside(problem, (lattice.x, lattice.y), centre, centre, float(DEPTH))
    drops = np.zeros(len(_MOVES))
    for _ in range(40):
        neighbour = centre
        total_drop = 0.0
        for move in range(6 if lattice.step_y else 2):
            coordinates = _coordinates(lattice, float(_MOVES[move][0]), float(_MOVES[move][1]))
            neighbour = fit_beside(problem, coordinates, centre, neighbour if move % 2 else centre, float(DEPTH))
            drops[move] = centre.log_density - neighbour.log_density
            total_drop += drops[move]
        if not math.isfinite(total_drop):
            lattice = _stretched(lattice, 0.3, 0.3)
            continue
        lattice, i, j, settled = _fit_quadratic(lattice, drops)
        x, y = _coordinates(lattice, i, j)
        fraction = 1 / max(1.0, math.hypot(x - lattice.x, y - lattice.y))
        for _ in range(4):
            x, y = _coordinates(lattice, fraction * i, fraction * j)
            trial = fit_beside(problem, (x, y), centre, centre, 0.0 if settled else DEPTH)
            if settled or trial.log_density > centre.log_density:
                lattice = Lattice(x, y, lattice.step_x, lattice.step_y, lattice.shear)
                centre = trial
                break
            fraction /= 3
        else:
            lattice = _stretched(lattice, 0.5, 0.5)
        if settled:
            break
    return lattice, centre


@jit_internal
def _index_of(nodes: list[Node], i: int, j: int) -> int:
    """Return the position of node (i, j) in the list, or -1."""
    for index, node in enumerate(nodes):
        if node[0] == i and node[1] == j:
            return index
    return -1


@jit_inline
def _grow(problem: Problem, lattice: Lattice, nodes: list[Node], points: list[Point], max_depth: float) -> bool:
    """Fit the neighbours of each point within `max_depth` of the highest, and return whether that came to an end.

    The highest points go first. A neighbour is skipped if the slope towards it says that it lies far deeper.
    """
    # These are the log densities of the points whose neighbours have not been visited, and -inf for the rest.
    frontier = [point.log_density for point in points]
    highest = -math.inf
    while len(points) < _MAX_POINTS:
        here = 0
        for index, log_density in enumerate(frontier):
            here = index if log_density > frontier[here] else here
        highest = max(highest, frontier[here])
        depth = highest - frontier[here]
        if not depth < max_depth:
            return math.isfinite(highest)
        frontier[here] = -math.inf
        i, j = nodes[here]
        for move in range(4 if lattice.step_y else 2):
            di, dj = _MOVES[move]
            behind = _index_of(nodes, i - di, j - dj)
            near, far = points[here], points[here if behind < 0 else behind]
            if _index_of(nodes, i + di, j + dj) < 0 and depth + far.log_density - near.log_density < max_depth + 1.5:
                coordinates = _coordinates(lattice, float(i + di), float(j + dj))
                points.append(fit_beside(problem, coordinates, near, far, depth))
                nodes.append((i + di, j + dj))
                frontier.append(points[-1].log_density)
    return False


@jit_internal
def _weights(points: list[Point]) -> Floats:
    """Return the softmax of the points' log densities."""
    highest = -math.inf
    for point in points:
        highest = max(highest, point.log_density)
    total = 0.0
    for point in points:
        total += math.exp(point.log_density - highest)
    weights = np.empty(len(points))
    for index, point in enumerate(points):
        weights[index] = math.exp(point.log_density - highest) / total
    return weights


@jit_internal
def _splits(nodes: list[Node], points: list[Point], weights: Floats, move: Node, stride: float) -> int:
    """Return 2 if the steps in the direction of `move` are too long for the posterior's curvature, and otherwise 1."""
    second_difference = 0.0
    for index, (i, j) in enumerate(nodes):
        if weights[index] > 1e-3:
            ahead, behind = _index_of(nodes, i + move[0], j + move[1]), _index_of(nodes, i - move[0], j - move[1])
            if ahead >= 0 and behind >= 0:
                sides = points[ahead].log_density + points[behind].log_density
                second_difference += weights[index] * (2 * points[index].log_density - sides)
    return 2 if second_difference > _MAX_SECOND_DIFFERENCE * stride**2 else 1


@jit_inline
def integrate(problem: Problem, starts: Floats, resolution: Resolution) -> Quadrature:
    """Return a quadrature rule over the hyperparameters, after seeking a mode from each row of `starts`.

    The lattice is that of the highest mode, made as fine as any other needs. It also grows from the other modes, since
    it would not cross a deep valley to them.
    """
    # The search starts with steps about as long as a posterior sd.
    step_x = min(0.4, 3 / math.sqrt(len(problem.effects.degree)))
    step_y = min(0.7, 4 * step_x) if problem.effects.has_y else 0.0
    modes = [_find_mode(problem, Lattice(start[0], start[1], step_x, step_y, 0.0)) for start in starts]
    lattice, centre = modes[0]
    for other, peak in modes:
        if peak.log_density > centre.log_density:
            lattice, centre = other, peak
    for other, peak in modes:
        if peak.log_density > centre.log_density - DEPTH:
            along_y = min(1.0, other.step_y / lattice.step_y) if lattice.step_y else 1.0
            lattice = _stretched(lattice, min(1.0, other.step_x / lattice.step_x), along_y)
    lattice = _stretched(lattice, resolution.stride, resolution.stride)
    nodes, points = [(0, 0)], [centre]
    for other, peak in modes:
        j = round((other.y - lattice.y) / lattice.step_y) if lattice.step_y else 0
        i = round((other.x - lattice.x - j * lattice.shear) / lattice.step_x)
        if peak.log_density > centre.log_density - DEPTH and _index_of(nodes, i, j) < 0:
            nodes.append((i, j))
            points.append(fit_beside(problem, _coordinates(lattice, float(i), float(j)), peak, peak, 0.0))
    halvings = 0
    while True:
        covered = _grow(problem, lattice, nodes, points, resolution.depth)
        weights = _weights(points)
        split_x = _splits(nodes, points, weights, _MOVES[0], resolution.stride)
        split_y = _splits(nodes, points, weights, _MOVES[2], resolution.stride)
        if split_x * split_y == 1 or not covered or halvings == 6:
            return Quadrature(lattice, nodes, points, weights, covered and split_x * split_y == 1)
        halvings += 1
        lattice = _stretched(lattice, 1 / split_x, 1 / split_y)
        nodes = [(i * split_x, j * split_y) for i, j in nodes]
