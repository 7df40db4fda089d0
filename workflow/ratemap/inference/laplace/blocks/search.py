"""The search for the modes of the hyperparameters' posterior."""

from typing import NamedTuple

import numpy as np

from ratemap.arrays import Floats
from ratemap.inference.laplace.blocks.propagation import TIGHT_TOLERANCE, Fitter, Point

# The search ends at this squared distance from the mode, in the hyperparameters' standard deviations.
_MODE_TOLERANCE = 0.02
_MAX_STEPS = 100
_MAX_STEP = 0.7
_DIFFERENCE_STEP = 0.02
# The priors are about standard normal in these coordinates, so no posterior is much wider.
_MIN_CURVATURE = 0.4
# Another mode counts if its log density is within this of the highest, and its squared distance in sds beyond that.
_MAX_DEPTH = 8.0
_MIN_SEPARATION = 4.0


class Mode(NamedTuple):
    """The end of one search, with an estimate of minus the log density's Hessian there."""

    point: Point
    neg_hessian: Floats
    reached: bool


def positive_definite(neg_hessian: Floats) -> Floats:
    """Return the nearest curvature that a peak could have: symmetric, with no small or negative eigenvalue."""
    values, vectors = np.linalg.eigh((neg_hessian + neg_hessian.T) / 2)
    return vectors * np.maximum(abs(values), _MIN_CURVATURE) @ vectors.T


def _first_point(fitter: Fitter, start: Floats) -> tuple[Point, Floats]:
    """Return the fit at the start after one round, and the curvature there with the sites held fixed."""
    sites = fitter.sites_at_mode(start)
    coordinates = [start, *(start + _DIFFERENCE_STEP * np.eye(len(start)))]
    point, *beside = fitter.map(lambda row: fitter.fit(row, sites, np.inf), coordinates)
    return point, positive_definite(np.array([point.gradient - other.gradient for other in beside]) / _DIFFERENCE_STEP)


def _bfgs_update(neg_hessian: Floats, step: Floats, gradient_fall: Floats) -> Floats:
    """Update the curvature, with Powell's damping to keep it positive where the posterior is not concave."""
    predicted = neg_hessian @ step
    fraction = min(1.0, 0.8 * float(step @ predicted) / max(float(step @ (predicted - gradient_fall)), 1e-300))
    damped = fraction * gradient_fall + (1 - fraction) * predicted
    updated = neg_hessian + np.outer(damped, damped) / float(step @ damped)
    return positive_definite(updated - np.outer(predicted, predicted) / float(step @ predicted))


def _climb(fitter: Fitter, start: Floats) -> Mode:
    """Climb to a mode by BFGS in a trust region, with the sites converged only as far as each step needs."""
    point, neg_hessian = _first_point(fitter, start)
    radius = _MAX_STEP
    for _ in range(_MAX_STEPS):
        step = np.linalg.solve(neg_hessian, point.gradient).astype(float)
        distance = float(step @ point.gradient)
        if distance < _MODE_TOLERANCE or radius < 1e-4:
            return Mode(point, neg_hessian, distance < 1)
        step *= min(1.0, radius / abs(step).max())
        tolerance = max(TIGHT_TOLERANCE, distance / 1000)
        trial = fitter.fit(point.coordinates + step, point.sites, tolerance)
        if trial.converged:
            neg_hessian = _bfgs_update(neg_hessian, step, point.gradient - trial.gradient)
        # The densities are only as exact as the sites, so a step along which the slope stays upward is taken too.
        rises = trial.log_density > point.log_density or (trial.gradient @ step > 0 and distance < 1)
        if trial.converged and rises:
            point = trial
            radius = min(2 * radius, _MAX_STEP)
        else:
            point = fitter.fit(point.coordinates, point.sites, tolerance)
            radius = abs(step).max() / 3
    return Mode(point, neg_hessian, False)


def find_modes(fitter: Fitter, starts: Floats) -> list[Mode]:
    """Climb from each row of `starts`, and return the distinct modes that may matter, with the highest first."""
    highest, *others = sorted((_climb(fitter, start) for start in starts), key=lambda mode: -mode.point.log_density)
    modes = [highest]
    for mode in others:
        gaps = [mode.point.coordinates - kept.point.coordinates for kept in modes]
        separation = min(gap @ kept.neg_hessian @ gap for gap, kept in zip(gaps, modes, strict=True))
        if mode.point.log_density > highest.point.log_density - _MAX_DEPTH and separation > _MIN_SEPARATION:
            modes.append(mode)
    return modes
