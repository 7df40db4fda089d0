"""The weight that each area has in a local estimate at a place (Brillinger 1989, equations 3 and 4).

A place is a point in km, and `tau` is the bandwidth in km.
"""

import math
from collections.abc import Iterator

import numpy as np

from ratemap._jit import jit
from ratemap.arrays import Bools, Floats
from ratemap.geometry.moments import Moments

ELLIPSE_RADIUS = math.sqrt(5.991)
"""The Mahalanobis radius of an area's ellipse, which holds 95% of a bivariate normal with the area's moments."""
# A weight under e^-28, or 1e-12, of a place's largest is taken as 0.
_LOG_CUTOFF = 28.0
# An area that lies within this many bandwidths of its mean enters the kernel through its moments alone.
_SMALL_AREA_BANDWIDTHS = 0.4
_BLOCK_VALUES = 500_000
# These are a Gauss-Legendre rule on [0, 1].
_NODES, _NODE_WEIGHTS = (np.array(np.polynomial.legendre.leggauss(4)) + np.array([[1], [0]])) / 2


@jit
def _ellipse_log_weights(places: Floats, mean: Floats, covariance: Floats, tau: float, out: Floats) -> None:
    """Fill `out` with -d^2 / (2 tau^2), where d is the distance to the area's ellipse on the line to its centre."""
    for area in range(len(mean)):
        xx, xy, yy = covariance[area]
        determinant = max(xx * yy - xy * xy, 0.0)
        for place in range(len(places)):
            dx, dy = places[place, 0] - mean[area, 0], places[place, 1] - mean[area, 1]
            # The squared Mahalanobis distance times the determinant stays finite for a sliver or a point.
            scaled = yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy
            rho = ELLIPSE_RADIUS * math.sqrt(determinant / scaled) if scaled > 0 else 0.0
            out[place, area] = -(max(1 - rho, 0.0) ** 2) * (dx * dx + dy * dy) / (2 * tau * tau)


@jit
def _edge_frame(edge: Floats, x: float, y: float, tau: float) -> tuple[float, float, float]:
    """Return the place's signed distance from the edge's line, and the edge's ends along that line, in bandwidths."""
    dx, dy = edge[2] - edge[0], edge[3] - edge[1]
    length = math.sqrt(dx * dx + dy * dy)
    ax, ay = (edge[0] - x) / tau, (edge[1] - y) / tau
    start = (ax * dx + ay * dy) / length
    return (ax * dy - ay * dx) / length, start, start + length / tau


@jit
def _log_mass(edges: Floats, x: float, y: float, tau: float) -> float:
    """Return the log of the probability that a normal point, centred at (x, y) with sd `tau`, lies in the polygon.

    The probability is the integral of (1 - exp(-r^2 / 2)) / (2 pi) over the angle that the edges sweep. Far from the
    border, the 1 integrates to 0 or 2 pi, and is left out so that a tiny probability keeps its digits.
    """
    nearest = np.inf
    inside = False
    for edge in edges:
        offset, start, end = _edge_frame(edge, x, y, tau)
        nearest = min(nearest, offset * offset + max(start, -end, 0.0) ** 2)
        if (edge[1] > y) != (edge[3] > y) and (offset > 0) == (edge[3] > edge[1]):
            inside = not inside
    # `nearest` is now the squared distance to the border, in bandwidths.
    far = nearest > 9
    total = 0.0
    for edge in edges:
        offset, start, end = _edge_frame(edge, x, y, tau)
        half_span = math.sqrt(max(nearest + 40 - offset * offset, 0.0))
        low, high = min(max(start, -half_span), end), max(min(end, half_span), start)
        if not far and low > start:
            total += math.atan2(offset * (low - start), offset * offset + start * low)
        if not far and high < end:
            total += math.atan2(offset * (end - high), offset * offset + high * end)
        segments = math.ceil((high - low) * (1 + max(-low, high) / 3))
        for segment in range(segments):
            for node in range(len(_NODES)):
                square = offset * offset + (low + (high - low) * (segment + _NODES[node]) / segments) ** 2 + 1e-300
                height = -math.exp((nearest - square) / 2) if far else -math.expm1(-square / 2)
                total += height * offset / square * _NODE_WEIGHTS[node] * (high - low) / segments
    mass = total / (2 * math.pi)
    if far and inside:
        return math.log1p(mass * math.exp(-nearest / 2))
    return math.log(max(mass, 1e-300)) - (nearest / 2 if far else 0.0)


@jit
def _kernel_log_weights(
    places: Floats, shapes: tuple[Floats, ...], first_edge: Floats, tau: float, out: Floats
) -> None:
    """Fill `out` with the log of the mean of exp(-d^2 / (2 tau^2)) over each area, d being the distance to the place.

    `out` must hold 0 or -inf, and entries of -inf stay so. An area whose bounding box shows that it is negligible
    beside the place's largest weight also gets -inf.
    """
    mean, covariance, size, bounds, edges = shapes
    upper_bound = np.empty(len(mean))
    for place in range(len(places)):
        x, y = places[place]
        for area in range(len(mean)):
            west, south, east, north = bounds[area]
            gap = max(west - x, x - east, 0.0) ** 2 + max(south - y, y - north, 0.0) ** 2
            upper_bound[area] = out[place, area] - gap / (2 * tau * tau)
        first = int(upper_bound.argmax())
        largest = -np.inf
        for step in range(len(mean)):
            area = (first + step) % len(mean)
            west, south, east, north = bounds[area]
            cx, cy = mean[area]
            if upper_bound[area] <= largest - _LOG_CUTOFF:
                out[place, area] = -np.inf
            elif (
                max(cx - west, east - cx) ** 2 + max(cy - south, north - cy) ** 2 < (_SMALL_AREA_BANDWIDTHS * tau) ** 2
            ):
                xx, xy, yy = covariance[area, 0] + tau * tau, covariance[area, 1], covariance[area, 2] + tau * tau
                determinant = xx * yy - xy * xy
                dx, dy = x - cx, y - cy
                square = (yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy) / determinant
                out[place, area] = -(square + math.log(determinant / tau**4)) / 2
            else:
                log_mass = _log_mass(edges[first_edge[area] : first_edge[area + 1]], x, y, tau)
                out[place, area] = log_mass + math.log(2 * math.pi * tau * tau / size[area, 0])
            largest = max(largest, out[place, area])


def log_weights(moments: Moments, kind: str, places: Floats, bandwidth_km: float, skip: Bools | None = None) -> Floats:
    """Return the log weight of each area at each place, as places x areas.

    With the `kind` `kernel`, the weight is a Gaussian kernel averaged over the area. With `ellipse`, it is 1 inside the
    area's ellipse, and falls like a Gaussian outside. The log weight is -inf where `skip`, which is a mask of areas or
    of places x areas.
    """
    places = np.ascontiguousarray(places, np.float64)
    out = np.zeros((len(places), len(moments)))
    if kind == "ellipse":
        _ellipse_log_weights(places, moments.mean, moments.covariance, float(bandwidth_km), out)
    np.copyto(out, -np.inf, where=False if skip is None else skip)
    if kind == "kernel":
        shapes = moments.mean, moments.covariance, moments.area_km2.reshape(-1, 1), moments.bounds, moments.edges
        _kernel_log_weights(places, tuple(map(np.array, shapes)), moments.first_edge, float(bandwidth_km), out)
    return out


def relative_weights(logs: Floats) -> Floats:
    """Return weights from log weights (places x areas), scaled to a largest of 1 at each place to avoid underflow."""
    largest = logs.max(axis=1, keepdims=True)
    logs = logs - np.where(np.isfinite(largest), largest, 0)
    return np.exp(logs, np.zeros(logs.shape), where=logs > -_LOG_CUTOFF)


def place_blocks(places: int, areas: int) -> Iterator[slice]:
    """Return slices that split so many places into blocks whose weights fit in a few megabytes."""
    step = max(1, min(256, _BLOCK_VALUES // areas))
    return (slice(first, min(first + step, places)) for first in range(0, places, step))
