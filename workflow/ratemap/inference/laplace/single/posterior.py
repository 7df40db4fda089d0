"""The marginal posterior of a single-field model.

It includes the skew that an area takes from other areas' counts, which matters when the whole map has few cases.
"""

import math
from itertools import compress
from typing import NoReturn

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.sparse.csgraph import dijkstra

from ratemap._jit import interpreted
from ratemap.arrays import Floats, Ints
from ratemap.families.likelihood import Likelihood
from ratemap.inference.laplace.marginals import LaplacePosterior, skew_weights
from ratemap.inference.laplace.single.engine import MIN_WEIGHT, SingleFieldEngine
from ratemap.inference.laplace.single.hyperparameters import values_at
from ratemap.inference.laplace.single.lattice import DEPTH
from ratemap.inference.laplace.single.propagation import Point, Problem, gaussian_given
from ratemap.inference.laplace.sites import VARIANCE
from ratemap.inference.linalg.graph import NeighbourGraph
from ratemap.inference.linalg.ldl import solve_and_invert
from ratemap.inference.posterior import Summary

_MIN_WEIGHT_ON_LARGE_MAP = 1e-3
# The skew is computed at these quantiles of the points' mean log variance, or at the middle one if they span so little.
_SKEW_QUANTILES = (0.15, 0.5, 0.85)
_MIN_SKEW_SPAN = 0.25
_MIN_PATCHES = 32
# On a map of up to 500 areas, each is a patch by itself.
_PATCHES_TIMES_AREAS = 250_000

_gaussian_given = interpreted(gaussian_given)


def _find_patches(graph: NeighbourGraph) -> Ints:
    """Return each area's patch, which is that of the nearest of some seeds. Areas that no seed reaches form one."""
    count = max(_MIN_PATCHES, _PATCHES_TIMES_AREAS // len(graph))
    if count >= len(graph):
        return np.arange(len(graph))
    seeds = np.linspace(0, len(graph) - 1, count).astype(np.int64)
    nearest = dijkstra(graph.adjacency, indices=seeds, unweighted=True, min_only=True, return_predecessors=True)[2]
    return np.unique(nearest, return_inverse=True)[1]


def _borrowed_skew(problem: Problem, point: Point, patches: Ints) -> Floats:
    """Return the skewness that each area takes from other areas' counts, and their typical slope, as two rows.

    The slope is the change in their linear predictors for one standard deviation of the area's own.
    The sum that marginals.py describes needs a solve for each area, so on a large map neighbours are pooled in patches.
    """
    prior, effects = point.prior, problem.effects
    areas = np.arange(len(patches))
    signed = skew_weights(problem.likelihood, point.moments)
    weights = np.abs(signed)
    sd = np.sqrt(point.moments[VARIANCE])
    # This much of a change in the field is left once the area's independent effect has responded to it.
    shrinkage = 1 / (1 + point.sites[0] * prior.iid_variance)
    _, variances, loadings, *_ = _gaussian_given(problem, prior, point.sites)

    # Each row becomes the covariance of every area with the weighted sum of the other areas in one patch.
    covariances = np.zeros((patches.max() + 1, len(areas)))
    covariances[patches, areas] = weights * shrinkage
    through_beta = covariances @ loadings.T
    diagonal = prior.diagonal * effects.degree * effects.scale + prior.ridge + point.sites[0] * shrinkage
    solve_and_invert(problem.pattern, diagonal, prior.coupling * effects.scale, effects.intrinsic, covariances)
    covariances[patches, areas] -= weights * shrinkage * (variances + (loadings**2).sum(axis=0))

    skewness, cubes, fourths = np.zeros((3, len(areas)))
    for patch, (total, net) in enumerate(zip(np.bincount(patches, weights), np.bincount(patches, signed), strict=True)):
        inside = patches == patch
        others = total - inside * weights
        slope = (covariances[patch] + through_beta[patch] @ loadings) * shrinkage / sd
        slope = np.divide(slope, others, np.zeros(len(areas)), where=others > 1e-6 * total)
        cube = slope * slope * slope
        skewness += (net - inside * signed) * cube
        cubes += others * np.abs(cube)
        fourths += others * cube * slope
    return np.array([skewness, fourths / np.maximum(cubes, 1e-300)])


class SingleFieldPosterior(LaplacePosterior):
    """A posterior from the single-field engine, which keeps the marginals but not the joint distribution."""

    def __init__(self, engine: SingleFieldEngine, likelihood: Likelihood, task: str) -> None:
        """Fit the likelihood with the engine, and keep the lattice's points that have enough weight."""
        self._engine = engine
        self._problem = engine.problem(likelihood)
        self._risks, _, self.failure, self._quadrature = engine.fit(self._problem, task, engine.resolution)
        weights = self._quadrature.weights
        matters = weights > (_MIN_WEIGHT_ON_LARGE_MAP if engine.is_large else MIN_WEIGHT)
        self.weights = weights[matters] / weights[matters].sum()
        points = compress(self._quadrature.points, matters)
        self._points = [point._replace(beta_root=point.beta_root.T) for point in points]
        self._likelihood = self._problem.likelihood
        self._coefficients = engine.coefficients
        self._stride = engine.resolution.stride
        self._diagnostics = {"grid_points": len(weights)}

    def summarise(self, threshold: float) -> Summary:
        """Return the marginal summaries, in the areas' own order."""
        return super().summarise(threshold).part(np.argsort(self._engine.graph.order))

    @property
    def hyperparameters(self) -> tuple[dict[str, Floats], Floats]:
        """The hyperparameters on a much finer lattice, with weights from interpolating the log density."""
        lattice, nodes, _, weights, _ = self._quadrature
        axes, parts = (2, 12) if lattice.step_y else (1, 200)
        coarse = np.array(nodes, float)[:, :axes]
        # A cliff far out would make the interpolant ring.
        log_density = np.log(np.maximum(weights / weights.max(), math.exp(-5 * DEPTH)))
        interpolant = RBFInterpolator(coarse, log_density, kernel="cubic", degree=2 if len(nodes) > 8 else 1)
        offsets = np.stack(np.meshgrid(*[(np.arange(parts) + 0.5) / parts - 0.5] * axes), -1).reshape(-1, axes)
        fine = (coarse[log_density > -2 * DEPTH, None] + offsets).reshape(-1, axes)
        density = np.exp(interpolant(fine))
        x = lattice.x + fine[:, 0] * lattice.step_x + fine[:, -1] * lattice.shear
        y = lattice.y + fine[:, -1] * lattice.step_y
        effects = self._engine.effects
        return effects.with_precisions(values_at(effects, x, y)), density / density.sum()

    def draws(self, count: int, random: np.random.Generator) -> NoReturn:
        """Raise a ValueError, because the single-field engine keeps no joint distribution to draw from."""
        raise ValueError("joint draws need a fit without `marginals_only`")

    def _skews(self) -> tuple[Floats, Floats]:
        """Return the skew that each area takes from other areas, and the coefficients' third cumulants.

        The skew is computed at a few points, from narrow posteriors to wide ones. The others take the nearest's.
        """
        widths = np.array([np.log(point.moments[VARIANCE]).mean() for point in self._points])
        order = np.argsort(widths)
        chosen = order[np.searchsorted(np.cumsum(self.weights[order]), _SKEW_QUANTILES)]
        chosen = np.unique(chosen) if np.ptp(widths[chosen]) > _MIN_SKEW_SPAN else chosen[1:2]
        patches = _find_patches(self._engine.graph)
        skews = np.array([_borrowed_skew(self._problem, self._points[index], patches) for index in chosen])
        nearest = np.abs(widths[:, None] - widths[chosen]).argmin(axis=1)
        # The coefficients' third cumulants are taken at the point of most weight.
        heaviest = self._points[int(self.weights.argmax())]
        _, _, loadings, _, beta_root, _ = _gaussian_given(self._problem, heaviest.prior, heaviest.sites)
        with_beta = self._coefficients.to_users_scale @ beta_root.T @ loadings
        covariances = with_beta / (1 + heaviest.sites[0] * heaviest.prior.iid_variance)
        return skews[nearest], covariances**3 @ skew_weights(self._likelihood, heaviest.moments)
