"""Integration over the hyperparameters.

One or two take a lattice. A few, with a posterior near a split normal, take a central composite design (Rue, Martino
and Chopin 2009, section 6.5). Any others take importance sampling, whose effective size says whether it worked.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, softmax

from ratemap.arrays import Floats
from ratemap.inference.laplace.blocks.importance import BATCH, importance_sample, representatives, uniforms
from ratemap.inference.laplace.blocks.model import COSTLY
from ratemap.inference.laplace.blocks.propagation import Point
from ratemap.inference.laplace.blocks.search import ROUGH, Fitter, find_modes, positive

# The design's radius over that of a typical draw. It leaves the centre a sixth of the weight.
_STRETCH = 1.1
_MOST_IN_LATTICE, _ALONG_A_LATTICE, _MOST_IN_COMPOSITE = 2, 7, 6
# All the operations that sampling may take.
_SAMPLING_BUDGET = 4e12
# The root mean square error of the split normal's log density at the design's points, past which it will not do.
_IRREGULAR = 0.6
_LEAST_SIZE = 100
# The size of the fine sample, and how many sds out its tails are measured.
_FINE, _FAR = 4096, 4.0
NO_MODE = "the search for the hyperparameters did not settle (try `engine: nuts`)"
IRREGULAR = "the hyperparameters' posterior is too irregular to integrate (try `engine: nuts`)"


class Design(NamedTuple):
    centre: Point
    points: list[Point]
    weights: Floats
    places: Floats
    """Many more, without fits, for the hyperparameters' own quantiles."""
    place_weights: Floats
    failure: str = ""
    size: float = math.nan
    """The effective size of an importance sample."""


def _axes_of(bends: Floats) -> Floats:
    """Rows: one sd along each principal axis."""
    values, vectors = np.linalg.eigh(bends)
    return (vectors / np.sqrt(values)).T


def _fit_around(fitter: Fitter, centre: Point, offsets: Floats) -> list[Point]:
    """Each at one of the offsets, and then each at its opposite."""

    def pair(offset: Floats) -> tuple[Point, Point]:
        ahead = fitter.fit(centre.place + offset[0], centre.sites, measure=True)
        # The sites move about as far the other way, unless that would take most of a site's precision.
        share = np.linalg.norm(offset[1]) / np.linalg.norm(offset[0])
        mirrored = centre.sites - share * (ahead.sites - centre.sites)
        sites = np.where(mirrored[0] > 0.5 * centre.sites[0], mirrored, centre.sites)
        return ahead, fitter.fit(centre.place + offset[1], sites, measure=True)

    return [point for side in zip(*fitter.each(pair, offsets), strict=True) for point in side]


def _drops(centre: Point, points: list[Point]) -> Floats:
    return np.array([centre.log_density - point.log_density for point in points])


def _star(
    fitter: Fitter, centre: Point, bends: Floats, radius: float, slack: float
) -> tuple[Floats, list[Point], Floats]:
    """Axes, the points at either end of each, and a matrix that gives normals the correlation left between the axes.

    The points' gradients mend the axes until the curvature along them is within a factor `slack` of 1.
    """
    for _ in range(4):
        axes = _axes_of(bends)
        points = _fit_around(fitter, centre, radius * np.stack([axes, -axes], 1))
        gradients = np.array([point.gradient for point in points]).reshape(2, len(axes), -1)
        found = (gradients[1] - gradients[0]) @ axes.T / (2 * radius)
        values, vectors = np.linalg.eigh((found + found.T) / 2)
        found = vectors * np.clip(values, 0.25, 4) @ vectors.T
        if np.isinf(_drops(centre, points)).any():
            bends = 4 * bends
        elif values.min() > 1 / slack and values.max() < slack:
            break
        else:
            bends = positive(np.linalg.solve(axes, np.linalg.solve(axes, found).T).astype(float))
    unit = np.sqrt(found.diagonal())
    return axes, points, np.linalg.inv(np.linalg.cholesky(found / np.outer(unit, unit)))


def _along_axes(reaches: Floats, drops: Floats, mixing: Floats) -> tuple[Floats, Floats]:
    """A fine sample and its weights, from distances x (each axis, then each opposite) and the falls there.

    Along each axis, the signed root of twice the fall is taken as normal, and as linear between the fitted points.
    """
    count = len(mixing)
    normals = ndtri(uniforms(count, _FINE)) @ mixing
    roots = np.sqrt(2 * np.clip(drops, 0.1, 50))
    roots = np.maximum.accumulate(roots - 0.2 * reaches, axis=0) + 0.2 * reaches
    knots, places = (np.vstack([-own[::-1, count:], np.zeros(count), own[:, :count]]) for own in (roots, reaches))
    part = np.clip((normals[:, None] > knots).sum(axis=1) - 1, 0, len(knots) - 2), np.arange(count)
    slopes = (np.diff(places, axis=0) / np.diff(knots, axis=0))[part]
    return places[part] + slopes * (normals - knots[part]), softmax(np.log(slopes).sum(axis=1))


def _lattice(fitter: Fitter, centre: Point, axes: Floats, far: Floats) -> tuple[list[Point], Floats]:
    """For one or two hyperparameters: the trapezoid rule, out to the far points. It follows a long tail too."""
    ahead, behind = far.reshape(2, -1)
    units = np.array(list(product(np.linspace(-1, 1, _ALONG_A_LATTICE), repeat=len(axes))))
    offsets = (ahead - behind) / 2 + units[np.linalg.norm(units, axis=1) < 1.1] * (ahead + behind) / 2
    points = fitter.each(
        lambda offset: fitter.fit(centre.place + offset, centre.sites, gradient=False, measure=True), offsets @ axes
    )
    return points, softmax(-_drops(centre, points))


def _with_centre(centre: Point, points: list[Point], volumes: Floats | float) -> tuple[list[Point], Floats]:
    """For points on the design's sphere. Each has its weight for a normal posterior, times how much higher it lies."""
    rises = np.minimum(_STRETCH**2 * len(centre.place) / 2 - _drops(centre, points), 3)
    weights = np.append(_STRETCH**2 - 1, volumes * np.exp(rises) / len(points))
    return [centre, *points], weights / weights.sum()


def _corners(fitter: Fitter, centre: Point, axes: Floats, sds: Floats) -> tuple[list[Point], Floats, float]:
    """The composite design for a split normal with these sds on either side, and how far the posterior is from that."""
    count = len(axes)
    corners = _STRETCH * np.array([(1, *signs) for signs in product((1, -1), repeat=count - 1)])
    # Half of them suffice for six, and still come in opposite pairs.
    corners = corners[corners.prod(axis=1) > 0] if count == _MOST_IN_COMPOSITE else corners
    units = np.vstack([_STRETCH * math.sqrt(count) * np.eye(count), corners])
    units = np.vstack([units, -units])
    sides = np.where(units > 0, sds[0], np.where(units < 0, sds[1], sds.mean(axis=0)))
    points = _fit_around(fitter, centre, np.stack(np.split((units * sides) @ axes, 2), 1))
    errors = _drops(centre, points) - _STRETCH**2 * count / 2
    return *_with_centre(centre, points, (sides / sds.mean(axis=0)).prod(axis=1)), float(np.sqrt(np.mean(errors**2)))


def _composite(fitter: Fitter, centre: Point, bends: Floats, in_full: bool) -> tuple[Design, float]:
    """And how far the posterior is from what the design takes it to be."""
    count, error = len(bends), 0.0
    radius = _STRETCH * math.sqrt(count)
    axes, star, mixing = _star(fitter, centre, bends, radius, 1.8 if in_full else 2.5)
    profile = [(np.full(len(star), radius), _drops(centre, star))]
    points, weights = _with_centre(centre, star, 1.0)
    if in_full:
        sds = radius / np.sqrt(2 * np.clip(profile[0][1], radius**2 / 20, 20 * radius**2))
        far = np.maximum(_FAR * sds, 1.3 * radius)
        places = centre.place + far[:, None] * np.vstack([axes, -axes])
        ends = fitter.each(lambda place: fitter.fit(place, centre.sites, ROUGH, gradient=False), places)
        profile.append((far, _drops(centre, ends)))
        if count <= _MOST_IN_LATTICE:
            points, weights = _lattice(fitter, centre, axes, far)
        else:
            points, weights, error = _corners(fitter, centre, axes, sds.reshape(2, count))
    reaches, falls = np.stack(profile, 1)
    offsets, fine_weights = _along_axes(reaches, falls, mixing)
    return Design(centre, points, weights, centre.place + offsets @ axes, fine_weights), error


def integrate(fitter: Fitter) -> Design:
    model = fitter.problem.model
    batches = int(_SAMPLING_BUDGET / (model.operations * BATCH)) if model.operations < COSTLY else 0
    few = len(model.start) <= _MOST_IN_COMPOSITE
    modes = find_modes(fitter, model.effects.starts)
    centre = fitter.fit(modes[0].point.place, modes[0].point.sites, measure=True)
    if not centre.converged:
        return Design(centre, [centre], np.ones(1), centre.place[None], np.ones(1), NO_MODE)
    design, error = _composite(fitter, centre, modes[0].bends, few and model.operations < COSTLY)
    if not batches:
        return design._replace(failure=IRREGULAR if len(modes) > 1 else "" if modes[0].reached else NO_MODE)
    if modes[0].reached and len(modes) == 1 and few and error < _IRREGULAR:
        return design
    first = np.atleast_2d(np.cov(design.places.T, aweights=design.place_weights))
    covariances = [first, *(np.linalg.inv(mode.bends).astype(float) for mode in modes[1:])]
    places, weights, size = importance_sample(fitter, [mode.point for mode in modes], covariances, batches)
    chosen, shares = representatives(places, weights, model.most_points)
    points = fitter.each(lambda place: fitter.fit(place, centre.sites, gradient=False, measure=True), chosen)
    return Design(centre, points, shares, places, weights, IRREGULAR if size < _LEAST_SIZE else "", size)
