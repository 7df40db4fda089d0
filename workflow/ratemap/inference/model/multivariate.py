"""The order-free multivariate CAR (MCAR): independent proper CAR fields, mixed by diag(sigma) R^(1/2).

The correlation matrix R has an LKJ prior. Its symmetric root makes the model the same for any order of the outcomes.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations

import numpy as np

from ratemap.arrays import Floats
from ratemap.inference.model.effects import Bounded, Effects, Term, Values
from ratemap.inference.model.priors import BoundedPrior


@lru_cache
def _partial_names(count: int) -> dict[str, tuple[int, int]]:
    """Return the name of each partial correlation's hyperparameter, with its row and column below the diagonal."""
    return {f"partial {row} {column}": (row, column) for column, row in combinations(range(count), 2)}


def _vine(values: Values, count: int) -> tuple[Floats, Floats]:
    """Return the triangular matrix of partial correlations, and the multipliers that make it R's Cholesky factor."""
    partials = np.zeros((*np.shape(values["partial 1 0"]), 1, 1)) + np.eye(count)
    for name, (row, column) in _partial_names(count).items():
        partials[..., row, column] = 2 * values[name] - 1
    multipliers = np.ones(partials.shape)
    multipliers[..., 1:] = np.sqrt((1 - partials[..., :-1] ** 2).cumprod(axis=-1))
    return partials, multipliers


def correlation_matrices(values: Values, count: int) -> Floats:
    """Return the correlation matrix of `count` outcomes, from the partial correlations in `values`.

    If the hyperparameters' values are arrays, their axes come before the matrix's two.
    """
    factor = np.multiply(*_vine(values, count))
    return factor @ factor.mT


def mcar_effects(sigmas: Sequence[str], rhos: Sequence[str], lkj: float) -> Effects:
    """Return the MCAR term, for the names of each outcome's sd and each field's rho, which the caller declares.

    The hyperparameters here are a vine of partial correlations, stretched to lie between 0 and 1. The LKJ prior with
    shape `lkj` makes them independent beta variables (Lewandowski et al. 2009).
    """
    count = len(sigmas)
    names = _partial_names(count)
    shapes = {name: lkj + (count - 2 - column) / 2 for name, (_, column) in names.items()}

    # The sampler asks for the loadings, and then for their gradient at the same values.
    @lru_cache(1)
    def decompose(*proportions: float) -> tuple[Floats, ...]:
        """Return the correlation matrix's symmetric root, followed by the factors that its gradient needs."""
        partials, multipliers = _vine(dict(zip(names, proportions, strict=True)), count)
        factor = partials * multipliers
        eigenvalues, vectors = np.linalg.eigh(factor @ factor.mT)
        roots = np.sqrt(np.maximum(eigenvalues, 0))
        return vectors * roots @ vectors.T, vectors, roots, factor, partials, multipliers

    def loadings(values: Values) -> Floats:
        """Return diag(sigma) times the symmetric root of the correlation matrix."""
        return np.array([[values[name]] for name in sigmas]) * decompose(*(float(values[name]) for name in names))[0]

    def gradient(values: Values, d_loadings: Floats) -> dict[str, float]:
        """Convert a gradient in the loadings to one in the sds and partial correlations, by name."""
        root, vectors, roots, factor, partials, multipliers = decompose(*(values[name] for name in names))
        d_root = vectors.T.dot(np.array([[values[name]] for name in sigmas]) * d_loadings).dot(vectors)
        d_factor = vectors.dot((d_root + d_root.T) / (roots[:, None] + roots)).dot(vectors.T).dot(factor)
        # A partial correlation also shrinks the later entries in its row of the factor.
        earlier = (d_factor * factor).cumsum(axis=1)
        d_partials = d_factor * multipliers - (earlier[:, -1:] - earlier) * partials / (1 - partials**2 + 1e-300)
        d_sigmas = dict(zip(sigmas, (d_loadings * root).sum(axis=1), strict=True))
        return d_sigmas | {name: 2 * d_partials[place] for name, place in names.items()}

    hyperparameters = [Bounded(name, BoundedPrior(beta=(shape, shape))) for name, shape in shapes.items()]
    return Effects(hyperparameters, [Term("car", loadings, rhos, gradient=gradient)])
