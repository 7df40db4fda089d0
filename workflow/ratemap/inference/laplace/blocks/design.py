"""Integration over the hyperparameters.

One or two take a lattice. A few, with a posterior near a split normal, take a central composite design (Rue, Martino
and Chopin 2009, section 6.5). Any others take importance sampling, whose effective size says whether it worked.
Distances along the principal axes are in posterior standard deviations (sds), and a drop is a fall in log density.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, softmax

from ratemap.arrays import Floats
from ratemap.inference.laplace.blocks.importance import effective_size, importance_sample, resample, sobol_uniforms
from ratemap.inference.laplace.blocks.prior import COSTLY
from ratemap.inference.laplace.blocks.propagation import LOOSE_TOLERANCE, TIGHT_TOLERANCE, Fitter, Point
from ratemap.inference.laplace.blocks.search import find_modes, positive_definite
from ratemap.inference.laplace.convergence import IRREGULAR, NO_MODE

# This is the design's radius over that of a typical draw. It leaves the centre a sixth of the weight.
_STRETCH = 1.1
_MAX_LATTICE_AXES = 2
_POINTS_PER_LATTICE_AXIS = 7
_MAX_COMPOSITE_AXES = 6
# The composite design will not do if the split normal's log density has this root mean square error at its points.
_MAX_SPLIT_NORMAL_ERROR = 0.6
_MIN_ESS = 100
_FINE_SAMPLE_SIZE = 4096
_TAIL_SDS = 4.0


class Design(NamedTuple):
    """The fits at which the hyperparameters are integrated out, with their weights."""

    centre: Point
    points: list[Point]
    weights: Floats
    sample: Floats
    """Many more rows of coordinates, without fits, for the hyperparameters' own quantiles."""
    sample_weights: Floats
    failure: str = ""
    ess: float = math.nan
    """The effective size of the sample, if it is an importance sample."""


def _fit_pairs(fitter: Fitter, centre: Point, offsets: Floats) -> list[Point]:
    """Fit pairs of opposite offsets from the centre (pairs x 2 x coordinates), and return all firsts, then seconds."""

    def fit_pair(pair: Floats) -> tuple[Point, Point]:
        """Fit two opposite offsets from the centre, starting the second from the first's mirrored sites."""
        ahead = fitter.fit(centre.coordinates + pair[0], centre.sites, TIGHT_TOLERANCE, measure=True)
        # The sites move about as far the other way, unless that would take most of a site's precision.
        ratio = np.linalg.norm(pair[1]) / np.linalg.norm(pair[0])
        mirrored = centre.sites - ratio * (ahead.sites - centre.sites)
        sites = np.where(mirrored[0] > 0.5 * centre.sites[0], mirrored, centre.sites)
        return ahead, fitter.fit(centre.coordinates + pair[1], sites, TIGHT_TOLERANCE, measure=True)

    return [point for side in zip(*fitter.map(fit_pair, offsets), strict=True) for point in side]


def _drops(centre: Point, points: list[Point]) -> Floats:
    """Return how far each point's log posterior density lies below the centre's."""
    return np.array([centre.log_density - point.log_density for point in points])


def _axial_points(
    fitter: Fitter, centre: Point, neg_hessian: Floats, radius: float, slack: float
) -> tuple[Floats, list[Point], Floats]:
    """Return the principal axes (rows one sd long), the fits at `radius` along and against each, and a mixing matrix.

    The fits' gradients correct the axes until the curvature along them is within a factor `slack` of 1. The matrix
    gives independent normals the correlation that is left between the axes.
    """
    for _ in range(4):
        values, vectors = np.linalg.eigh(neg_hessian)
        axes = (vectors / np.sqrt(values)).T
        points = _fit_pairs(fitter, centre, radius * np.stack([axes, -axes], 1))
        gradients = np.array([point.gradient for point in points]).reshape(2, len(axes), -1)
        curvature = (gradients[1] - gradients[0]) @ axes.T / (2 * radius)
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        curvature = vectors * np.clip(values, 0.25, 4) @ vectors.T
        if np.isinf(_drops(centre, points)).any():
            neg_hessian = 4 * neg_hessian
        elif values.min() > 1 / slack and values.max() < slack:
            break
        else:
            neg_hessian = positive_definite(np.linalg.solve(axes, np.linalg.solve(axes, curvature).T).astype(float))
    roots = np.sqrt(curvature.diagonal())
    return axes, points, np.linalg.inv(np.linalg.cholesky(curvature / np.outer(roots, roots)))


def _fine_sample(distances: Floats, drops: Floats, mixing: Floats) -> tuple[Floats, Floats]:
    """Return a weighted quasi-random sample of the hyperparameters' posterior along its principal axes.

    The posterior is approximated from the `drops` in log density at `distances` from the mode.
    Both arrays have a row for each ring of fits, and a column for each axis and then for each opposite. Along an axis,
    the signed root of twice the drop is taken as standard normal, and as linear between the fits.
    """
    count = len(mixing)

    def both_sides(magnitudes: Floats) -> Floats:
        """Return signed knots for each axis: its negative side, then 0, then its positive side."""
        return np.vstack([-magnitudes[::-1, count:], np.zeros(count), magnitudes[:, :count]])

    normals = ndtri(sobol_uniforms(count, _FINE_SAMPLE_SIZE)) @ mixing
    roots = np.sqrt(2 * np.clip(drops, 0.1, 50))
    knots = both_sides(np.maximum.accumulate(roots - 0.2 * distances, axis=0) + 0.2 * distances)
    positions = both_sides(distances)
    segment = np.clip((normals[:, None] > knots).sum(axis=1) - 1, 0, len(knots) - 2), np.arange(count)
    slopes = (np.diff(positions, axis=0) / np.diff(knots, axis=0))[segment]
    return positions[segment] + slopes * (normals - knots[segment]), softmax(np.log(slopes).sum(axis=1))


def _lattice(fitter: Fitter, centre: Point, axes: Floats, tail_distances: Floats) -> tuple[list[Point], Floats]:
    """Return the fits and weights of the trapezoid rule out to each axis's tails, which follows a long tail too."""
    ahead, behind = tail_distances.reshape(2, -1)
    grid = np.array(list(product(np.linspace(-1, 1, _POINTS_PER_LATTICE_AXIS), repeat=len(axes))))
    offsets = (ahead - behind) / 2 + grid[np.linalg.norm(grid, axis=1) < 1.1] * (ahead + behind) / 2
    points = fitter.fit_design(centre.coordinates + offsets @ axes, centre.sites)
    return points, softmax(-_drops(centre, points))


def _with_centre(centre: Point, points: list[Point], volumes: Floats | float) -> tuple[list[Point], Floats]:
    """Return the centre and these fits on the design's sphere, with their weights.

    Each has its weight for a normal posterior, times the factor by which the density there exceeds the normal's.
    """
    excess = np.minimum(_STRETCH**2 * len(centre.coordinates) / 2 - _drops(centre, points), 3)
    weights = np.append(_STRETCH**2 - 1, volumes * np.exp(excess) / len(points))
    return [centre, *points], weights / weights.sum()


def _composite(fitter: Fitter, centre: Point, axes: Floats, sds: Floats) -> tuple[list[Point], Floats, float]:
    """Return the fits and weights of the composite design for a split normal, and that distribution's error.

    `sds` has a row for the positive side of each axis, and one for the negative side.
    """
    count = len(axes)
    corners = _STRETCH * np.array([(1, *signs) for signs in product((1, -1), repeat=count - 1)])
    # Half of the corners suffice for six axes, and still come in opposite pairs.
    corners = corners[corners.prod(axis=1) > 0] if count == _MAX_COMPOSITE_AXES else corners
    z = np.vstack([_STRETCH * math.sqrt(count) * np.eye(count), corners])
    z = np.vstack([z, -z])
    scales = np.where(z > 0, sds[0], np.where(z < 0, sds[1], sds.mean(axis=0)))
    points = _fit_pairs(fitter, centre, np.stack(np.split((z * scales) @ axes, 2), 1))
    errors = _drops(centre, points) - _STRETCH**2 * count / 2
    return *_with_centre(centre, points, (scales / sds.mean(axis=0)).prod(axis=1)), float(np.sqrt(np.mean(errors**2)))


def _around_mode(fitter: Fitter, centre: Point, neg_hessian: Floats, in_full: bool) -> tuple[Design, float]:
    """Return a design around one mode, and how far the posterior is from the shape that the design assumes.

    Unless `in_full`, it has only the centre and the axial points, and the error is not measured.
    """
    count = len(neg_hessian)
    radius = _STRETCH * math.sqrt(count)
    axes, axial, mixing = _axial_points(fitter, centre, neg_hessian, radius, 1.8 if in_full else 2.5)
    distances = [np.full(len(axial), radius)]
    drops = [_drops(centre, axial)]
    points, weights = _with_centre(centre, axial, 1.0)
    error = 0.0
    if in_full:
        sds = radius / np.sqrt(2 * np.clip(drops[0], radius**2 / 20, 20 * radius**2))
        tail_distances = np.maximum(_TAIL_SDS * sds, 1.3 * radius)
        ends = centre.coordinates + tail_distances[:, None] * np.vstack([axes, -axes])
        tails = fitter.map(lambda end: fitter.fit(end, centre.sites, LOOSE_TOLERANCE, gradient=False), ends)
        distances.append(tail_distances)
        drops.append(_drops(centre, tails))
        if count <= _MAX_LATTICE_AXES:
            points, weights = _lattice(fitter, centre, axes, tail_distances)
        else:
            points, weights, error = _composite(fitter, centre, axes, sds.reshape(2, count))
    offsets, sample_weights = _fine_sample(np.array(distances), np.array(drops), mixing)
    return Design(centre, points, weights, centre.coordinates + offsets @ axes, sample_weights), error


def integrate(fitter: Fitter) -> Design:
    """Return the cheapest design that suits the hyperparameters' posterior, or one whose `failure` says why not."""
    model = fitter.model
    modes = find_modes(fitter, model.effects.starts)
    highest = modes[0]
    centre = fitter.fit(highest.point.coordinates, highest.point.sites, TIGHT_TOLERANCE, measure=True)
    if not centre.converged:
        return Design(centre, [centre], np.ones(1), centre.coordinates[None], np.ones(1), NO_MODE)
    affordable = model.operations < COSTLY
    few = len(centre.coordinates) <= _MAX_COMPOSITE_AXES
    design, error = _around_mode(fitter, centre, highest.neg_hessian, few and affordable)
    if not affordable:
        return design._replace(failure=IRREGULAR if len(modes) > 1 else "" if highest.reached else NO_MODE)
    if highest.reached and len(modes) == 1 and few and error < _MAX_SPLIT_NORMAL_ERROR:
        return design
    covariances = [np.atleast_2d(np.cov(design.sample.T, aweights=design.sample_weights))]
    covariances += [np.linalg.inv(mode.neg_hessian).astype(float) for mode in modes[1:]]
    sample, sample_weights = importance_sample(fitter, [mode.point for mode in modes], covariances)
    ess = effective_size(sample_weights)
    chosen, weights = resample(sample, sample_weights, model.max_points)
    points = fitter.fit_design(chosen, centre.sites)
    return Design(centre, points, weights, sample, sample_weights, IRREGULAR if ess < _MIN_ESS else "", ess)
