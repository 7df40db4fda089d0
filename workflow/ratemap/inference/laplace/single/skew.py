"""The skew that an area takes from other areas' counts, which matters when the whole map has few cases.

The sum that marginals.py describes needs a solve for each area, so on a large map neighbours are pooled into patches.
"""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ratemap._jit import interpreted
from ratemap.arrays import Floats, Ints
from ratemap.inference.laplace.marginals import skew_weights
from ratemap.inference.laplace.single.propagation import Point, Problem, gaussian_given
from ratemap.inference.laplace.sites import VARIANCE
from ratemap.inference.linalg.graph import NeighbourGraph
from ratemap.inference.linalg.ldl import solve_and_invert

_MIN_PATCHES = 32
# On a map of up to 500 areas, each is a patch by itself.
_PATCHES_TIMES_AREAS = 250_000

_gaussian_given = interpreted(gaussian_given)


def find_patches(field: NeighbourGraph) -> Ints:
    """Return each area's patch, which is that of the nearest of some seeds. Areas that no seed reaches form one."""
    count = max(_MIN_PATCHES, _PATCHES_TIMES_AREAS // len(field))
    if count >= len(field):
        return np.arange(len(field))
    seeds = np.linspace(0, len(field) - 1, count).astype(np.int64)
    nearest = dijkstra(field.adjacency, indices=seeds, unweighted=True, min_only=True, return_predecessors=True)[2]
    return np.unique(nearest, return_inverse=True)[1]


def coefficient_cumulants(problem: Problem, point: Point, to_users_scale: Floats) -> Floats:
    """Return the third cumulant of each named coefficient at one point, on the user's scale."""
    _, _, loadings, _, beta_root, _ = _gaussian_given(problem, point.prior, point.sites)
    covariances = to_users_scale @ beta_root.T @ loadings / (1 + point.sites[0] * point.prior.iid_variance)
    return covariances**3 @ skew_weights(problem.likelihood, point.moments)


def borrowed_skew(problem: Problem, point: Point, patches: Ints) -> Floats:
    """Return the two rows of `skews` that `mix_marginals` takes, for every area at one point."""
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
