"""Sample the few effects that span the map: the coefficients, the shared fields and the levels of proper CARs.

They are confounded with each other, and the data often determine them closely, so they are non-centred together. Their
part of the linear predictor is B (m + T z), where B is a fixed basis, m has the prior means, z is standard normal, and
T depends on the hyperparameters. If the data give the basis the information H and the score b, and R R' = I + T'H T,
then z = inv(R') (x + inv(R) T'b) makes the sampled x nearly standard normal.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ratemap._jit import jit, jit_fastmath
from ratemap.arrays import Floats, Ints
from ratemap.inference.model.latent import LatentGaussianModel


class MapWide(NamedTuple):
    """The map-wide effects, as compiled code takes them. In z, the coefficients come before the fields."""

    basis: Floats
    """B', with a column for each area of each cell in turn."""
    means: Floats
    coefficient_sds: Floats
    information: Floats
    score: Floats
    columns: Ints
    """For each field in z, its column in the model's loadings."""
    first_rows: Ints
    """For each field in z, the row of T at which its loadings start."""
    volumes: Floats
    """For a proper CAR's level, the sum of the diagonal of M in `field_priors.py`; 0 for a shared field."""


def map_wide_effects(
    model: LatentGaussianModel, volumes: dict[int, float], estimates: Floats, information: Floats, covariances: Floats
) -> MapWide:
    """Return the map-wide effects of a model. `volumes` has an entry for each column of the loadings that has one.

    The unsmoothed estimates and their information are cells x areas. `covariances` is areas x cells x cells: roughly
    that of the other effects, which absorb some of the information.
    """
    areas, cells = model.shape
    lags = max(term.lags for term in model.effects.terms)
    is_level = np.array(list(volumes.values())) > 0
    blocks = [model.coefficients.matrix]
    first_rows = np.zeros(len(volumes), np.int64)
    for members, pattern in ((~is_level, np.ones(areas)), (is_level, np.sign(model.adjacency.sum(axis=1)))):
        first_rows[members] = sum(block.shape[2] for block in blocks)
        for _ in range(lags + 1 if members.any() else 0):
            blocks.append(pattern[:, None, None] * np.eye(cells))
            pattern = model.adjacency @ pattern
    basis = np.concatenate(blocks, axis=2)
    weights = information.T[:, :, None]
    weighted = np.linalg.solve(np.eye(cells) + weights * covariances, weights * basis)
    prior_means, prior_sds = model.coefficients.priors.T
    means = np.pad(prior_means, (0, basis.shape[2] - len(prior_means)))
    return MapWide(
        basis=basis.T.reshape(-1, areas * cells).copy(),
        means=means,
        coefficient_sds=prior_sds.copy(),
        information=np.tensordot(weighted, basis, ((0, 1), (0, 1))),
        score=np.tensordot(estimates.T - basis @ means, weighted),
        columns=np.array(list(volumes), np.int64),
        first_rows=first_rows,
        volumes=np.array(list(volumes.values()), float),
    )


@jit
def _multiplier(plan: MapWide, at: int, rhos: Floats) -> float:
    """Return 1 for a shared field, or the sd of the part of a proper CAR's level that it would lack at rho = 0."""
    if not plan.volumes[at]:
        return 1.0
    rho = rhos[plan.columns[at]]
    return math.sqrt(rho / ((1 - rho) * plan.volumes[at]))


@jit_fastmath
def cholesky_and_inverse(matrix: Floats) -> tuple[Floats, Floats]:
    """Return a small matrix's lower Cholesky factor and the factor's inverse, with NaN if it is not positive definite.

    LAPACK would spend longer on the call than this does on a few rows.
    """
    root = np.zeros(matrix.shape)
    inverse = np.zeros(matrix.shape)
    for row in range(len(matrix)):
        for column in range(row + 1):
            remainder = matrix[row, column]
            for at in range(column):
                remainder -= root[row, at] * root[column, at]
            root[row, column] = np.sqrt(remainder) if column == row else remainder / root[column, column]
        inverse[row, row] = pivot = 1 / root[row, row]
        for at in range(row):
            for column in range(at + 1):
                inverse[row, column] -= pivot * root[row, at] * inverse[at, column]
    return root, inverse


@jit
def factorise(plan: MapWide, loadings: Floats, rhos: Floats) -> tuple[Floats, Floats, Floats, float]:
    """Factorise the approximate posterior precision R R' = I + T'H T of the map-wide effects.

    Return T, inv(R), inv(R) T'b and log det inv(R). T takes standard normals to the weights of the basis, on which the
    data give the information H and the score b.
    """
    coefficients = len(plan.coefficient_sds)
    mixing = np.zeros((len(plan.means), coefficients + len(plan.columns)))
    for at, sd in enumerate(plan.coefficient_sds):
        mixing[at, at] = sd
    for at, column in enumerate(plan.columns):
        for row, loading in enumerate(loadings[:, column]):
            mixing[plan.first_rows[at] + row, coefficients + at] = loading * _multiplier(plan, at, rhos)
    root, inverse_root = cholesky_and_inverse(np.eye(mixing.shape[1]) + mixing.T @ (plan.information @ mixing))
    log_jacobian = 0.0
    for at in range(len(root)):
        log_jacobian -= np.log(root[at, at])
    return mixing, inverse_root, inverse_root @ (plan.score @ mixing), log_jacobian


@jit
def map_wide_gradient(
    plan: MapWide, saved: Any, rhos: Floats, d_weights: Floats, d_loadings: Floats, d_rhos: Floats
) -> Floats:
    """Return the gradient in x from that in m + T z, and add what reaches the loadings and the rhos through T.

    `saved` has the result of `factorise`, x and z. The gradients include those of z's prior and of the log Jacobian.
    """
    (mixing, inverse_root, centre, _), x, z = saved
    d_x = inverse_root @ (d_weights @ mixing - z)
    if not len(plan.columns):
        return d_x
    # This is -2 R' G R, where G is the gradient in R R'.
    inner = np.eye(len(x))
    for row in range(len(x)):
        for column in range(row + 1):
            inner[row, column] += (x[row] + centre[row]) * d_x[column] + centre[column] * d_x[row]
            inner[column, row] = inner[row, column]
    through_root = plan.information @ (mixing @ (inverse_root.T @ (inner @ inverse_root)))
    d_score = d_x @ inverse_root
    for at, column in enumerate(plan.columns):
        j = len(plan.coefficient_sds) + at
        for row in range(len(d_loadings)):
            i = plan.first_rows[at] + row
            d_mixing = d_weights[i] * z[j] + plan.score[i] * d_score[j] - through_root[i, j]
            d_loadings[row, column] += d_mixing * _multiplier(plan, at, rhos)
            if plan.volumes[at]:
                d_rhos[column] += d_mixing * mixing[i, j] / (2 * rhos[column] * (1 - rhos[column]))
    return d_x
