"""How much each area counts at a place (Brillinger 1989, equations 3 and 4)."""

import math
from collections.abc import Iterator

import numpy as np

from ratemap._jit import jit
from ratemap.arrays import Bools, Floats
from ratemap.geometry.moments import Moments

ELLIPSE_RADIUS = math.sqrt(5.991)
# A weight under e^-28, or 1e-12, of a place's greatest is taken as 0.
_DEPTH = 28.0
# An area that lies within this many bandwidths of its mean enters the kernel through its moments alone.
_SMALL = 0.4
_BLOCK_VALUES = 500_000
_NODES, _NODE_WEIGHTS = (np.array(np.polynomial.legendre.leggauss(4)) + np.array([[1], [0]])) / 2


@jit
def _ellipse(places: Floats, mean: Floats, covariance: Floats, tau: float, out: Floats) -> None:
    for area in range(len(mean)):
        xx, xy, yy = covariance[area]
        determinant = max(xx * yy - xy * xy, 0.0)
        for place in range(len(places)):
            dx, dy = places[place, 0] - mean[area, 0], places[place, 1] - mean[area, 1]
            # q^2 times the determinant, which stays finite for a sliver or a point.
            scaled = yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy
            rho = ELLIPSE_RADIUS * math.sqrt(determinant / scaled) if scaled > 0 else 0.0
            out[place, area] = -(max(1 - rho, 0.0) ** 2) * (dx * dx + dy * dy) / (2 * tau * tau)


@jit
def _edge_frame(edge: Floats, x: float, y: float, tau: float) -> tuple[float, float, float]:
    """In bandwidths: the place's signed distance from the edge's line, and the edge's ends along that line."""
    dx, dy = edge[2] - edge[0], edge[3] - edge[1]
    length, ax, ay = math.sqrt(dx * dx + dy * dy), (edge[0] - x) / tau, (edge[1] - y) / tau
    start = (ax * dx + ay * dy) / length
    return (ax * dy - ay * dx) / length, start, start + length / tau


@jit
def _log_mass(edges: Floats, x: float, y: float, tau: float) -> float:
    """The log of the polygon's share of a Gaussian at the place: the integral of 1 - exp(-r^2 / 2) over the angle.

    Far from the border the 1 integrates to 0 or 2 pi, and is left out so that a tiny share keeps its digits.
    """
    nearest, inside = np.inf, False
    for edge in edges:
        side, start, end = _edge_frame(edge, x, y, tau)
        nearest = min(nearest, side * side + max(start, -end, 0.0) ** 2)
        if (edge[1] > y) != (edge[3] > y) and (side > 0) == (edge[3] > edge[1]):
            inside = not inside
    far, total = nearest > 9, 0.0
    for edge in edges:
        side, start, end = _edge_frame(edge, x, y, tau)
        reach = math.sqrt(max(nearest + 40 - side * side, 0.0))
        low, high = min(max(start, -reach), end), max(min(end, reach), start)
        if not far and low > start:
            total += math.atan2(side * (low - start), side * side + start * low)
        if not far and high < end:
            total += math.atan2(side * (end - high), side * side + high * end)
        pieces = math.ceil((high - low) * (1 + max(-low, high) / 3))
        for piece in range(pieces):
            for node in range(len(_NODES)):
                square = side * side + (low + (high - low) * (piece + _NODES[node]) / pieces) ** 2 + 1e-300
                height = -math.exp((nearest - square) / 2) if far else -math.expm1(-square / 2)
                total += height * side / square * _NODE_WEIGHTS[node] * (high - low) / pieces
    share = total / (2 * math.pi)
    if far and inside:
        return math.log1p(share * math.exp(-nearest / 2))
    return math.log(max(share, 1e-300)) - (nearest / 2 if far else 0.0)


@jit
def _kernel(places: Floats, shapes: tuple[Floats, ...], first_edge: Floats, tau: float, out: Floats) -> None:
    """Entries of `out` that are -inf stay so. An area that cannot come near the greatest weight is skipped."""
    mean, covariance, size, bounds, edges = shapes
    ceiling = np.empty(len(mean))
    for place in range(len(places)):
        x, y = places[place]
        for area in range(len(mean)):
            west, south, east, north = bounds[area]
            gap = max(west - x, x - east, 0.0) ** 2 + max(south - y, y - north, 0.0) ** 2
            ceiling[area] = out[place, area] - gap / (2 * tau * tau)
        first, greatest = int(ceiling.argmax()), -np.inf
        for step in range(len(mean)):
            area = (first + step) % len(mean)
            west, south, east, north = bounds[area]
            cx, cy = mean[area]
            if ceiling[area] <= greatest - _DEPTH:
                out[place, area] = -np.inf
            elif max(cx - west, east - cx) ** 2 + max(cy - south, north - cy) ** 2 < (_SMALL * tau) ** 2:
                xx, xy, yy = covariance[area, 0] + tau * tau, covariance[area, 1], covariance[area, 2] + tau * tau
                determinant, dx, dy = xx * yy - xy * xy, x - cx, y - cy
                square = (yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy) / determinant
                out[place, area] = -(square + math.log(determinant / tau**4)) / 2
            else:
                mass = _log_mass(edges[first_edge[area] : first_edge[area + 1]], x, y, tau)
                out[place, area] = mass + math.log(2 * math.pi * tau * tau / size[area, 0])
            greatest = max(greatest, out[place, area])


def log_weights(moments: Moments, kind: str, places: Floats, bandwidth_km: float, skip: Bools | None = None) -> Floats:
    """Places x areas, by `ellipse` or `kernel`; -inf where `skip`, which is by area or by place and area."""
    places, tau = np.ascontiguousarray(places, np.float64), float(bandwidth_km)
    out, skip = np.zeros((len(places), len(moments))), np.zeros(len(moments), bool) if skip is None else skip
    if kind == "ellipse":
        _ellipse(places, moments.mean, moments.covariance, tau, out)
    np.copyto(out, -np.inf, where=skip)
    if kind == "kernel":
        shapes = moments.mean, moments.covariance, moments.area_km2.reshape(-1, 1), moments.bounds, moments.edges
        _kernel(places, tuple(map(np.array, shapes)), moments.first_edge, tau, out)
    return out


def rescaled(logs: Floats) -> Floats:
    """Weights whose greatest at each place is 1, so that they cannot all underflow."""
    greatest = logs.max(axis=1, keepdims=True)
    logs = logs - np.where(np.isfinite(greatest), greatest, 0)
    return np.exp(logs, np.zeros(logs.shape), where=logs > -_DEPTH)


def blocks(places: int, areas: int) -> Iterator[slice]:
    """Runs of places whose weights fit in a few megabytes."""
    step = max(1, min(256, _BLOCK_VALUES // areas))
    return (slice(first, min(first + step, places)) for first in range(0, places, step))
