"""The skew that an area's log risk takes from other areas' counts, which matters when the whole map has few cases.

To first order, area j adds c_j Cov(i, j)^3 to area i's third cumulant, where c_j is its own tilted third cumulant over
its variance cubed. That sum needs a solve for each j, so on a large map neighbouring areas are pooled into patches.
"""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ratemap.arrays import Floats, Ints
from ratemap.families.likelihood import Likelihood
from ratemap.inference.laplace.single.conditional import Point
from ratemap.inference.laplace.sites import CAVITY_VARIANCE, VARIANCE, third_derivatives
from ratemap.inference.linalg.graph import Field
from ratemap.inference.linalg.ldl import condition, posterior
from ratemap.inference.model.single_field import Model

_FEWEST_PATCHES = 32
# Up to 500 areas, each is a patch of its own.
_PATCHES_TIMES_AREAS = 250_000


def find_patches(field: Field) -> Ints:
    """Each area's patch: that of the nearest of some seeds. Areas that no seed reaches share one."""
    wanted = max(_FEWEST_PATCHES, _PATCHES_TIMES_AREAS // len(field))
    if wanted >= len(field):
        return np.arange(len(field))
    seeds = np.linspace(0, len(field) - 1, wanted).astype(np.int64)
    nearest = dijkstra(field.adjacency, indices=seeds, unweighted=True, min_only=True, return_predecessors=True)[2]
    return np.unique(nearest, return_inverse=True)[1]


def third_order(summary: Floats, counts: Likelihood) -> Floats:
    """Each area's c."""
    return third_derivatives(counts, summary) * (summary[CAVITY_VARIANCE] / summary[VARIANCE]) ** 3


def coefficient_cumulants(
    model: Model, fixed: tuple[Floats, Floats, Floats], point: Point, counts: Likelihood
) -> Floats:
    """The third cumulant of each coefficient, on the user's scale."""
    prior, noise, _ = point.setting
    _, _, loadings, _, beta_root, _ = posterior(model.field.pattern, prior, fixed, point.sites, noise)
    covariances = model.to_users_scale @ beta_root.T @ loadings / (1 + point.sites[0] * noise)
    return covariances**3 @ third_order(point.summary, counts)


def borrowed_skew(
    field: Field, patches: Ints, fixed: tuple[Floats, Floats, Floats], point: Point, counts: Likelihood
) -> Floats:
    """Two rows: each area's skewness from the others, and their typical change in log risk for one sd of its own."""
    setting, sites, signed = point.setting, point.sites, third_order(point.summary, counts)
    areas, kept = np.arange(len(field)), 1 / (1 + sites[0] * setting.noise)
    _, variances, loadings, *_ = posterior(field.pattern, setting.prior, fixed, sites, setting.noise)
    weights, sd = np.abs(signed), np.sqrt(point.summary[VARIANCE])

    sums = np.zeros((patches.max() + 1, len(field)))
    sums[patches, areas] = weights * kept
    through_beta = sums @ loadings.T
    degree, own, ridge, pull, scale, sum_to_zero = setting.prior
    condition(field.pattern, own * degree * scale + ridge + sites[0] * kept, pull * scale, sum_to_zero, sums)
    sums[patches, areas] -= weights * kept * (variances + (loadings**2).sum(axis=0))

    skew, cubes, fourths = np.zeros((3, len(field)))
    for patch, (total, net) in enumerate(zip(np.bincount(patches, weights), np.bincount(patches, signed), strict=True)):
        inside = patches == patch
        others = total - inside * weights
        slope = (sums[patch] + through_beta[patch] @ loadings) * kept / sd
        slope = np.divide(slope, others, np.zeros(len(field)), where=others > 1e-6 * total)
        cube = slope * slope * slope
        skew += (net - inside * signed) * cube
        cubes += others * np.abs(cube)
        fourths += others * cube * slope
    return np.array([skew, fourths / np.maximum(cubes, 1e-300)])
