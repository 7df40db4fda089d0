"""The one description of a latent Gaussian model, which every engine takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ratemap.arrays import Floats
from ratemap.inference.model.effects import Effects


class Coefficients(NamedTuple):
    """The fixed effects: coefficients with independent normal priors, and their design matrix."""

    names: Sequence[str]
    """The names of the coefficients that are reported. There may be further ones without names."""
    matrix: Floats
    """The design matrix, as areas x cells x coefficients."""
    priors: Floats
    """Each coefficient's prior mean and standard deviation, as coefficients x 2."""
    to_users_scale: Floats
    """The matrix of names x coefficients that gives the reported coefficients, for the unstandardised covariates."""

    def with_unreported(self, matrix: Floats, sd: float) -> "Coefficients":
        """Return the fixed effects with further unnamed N(0, sd²) coefficients appended.

        `matrix` is the design of the further coefficients, as areas x cells x coefficients.
        """
        count = matrix.shape[2]
        design = np.concatenate([self.matrix, matrix], axis=2)
        priors = np.vstack([self.priors, np.tile([0, sd], (count, 1))])
        return Coefficients(self.names, design, priors, np.pad(self.to_users_scale, [(0, 0), (0, count)]))


@dataclass(frozen=True, eq=False)
class LatentGaussianModel:
    """The prior of the linear predictor of each cell of each area: fixed effects plus random effects.

    It holds no data and no engine's algebra. A likelihood for it runs area by area, each area with all of its cells.
    Models compare and hash by identity, so an engine can cache what it prepares for one.
    """

    adjacency: sparse.csr_array
    """The symmetric matrix of areas x areas that has 1 for each pair of neighbours."""
    effects: Effects
    coefficients: Coefficients
    component_means: bool = True
    """Whether an intrinsic field has a standard normal mean on each connected component but the largest, as on an
    island. Otherwise it sums to zero on all of them. It always sums to zero on the largest."""

    @property
    def shape(self) -> tuple[int, int]:
        """The number of areas, and the number of cells in each."""
        areas, cells, _ = self.coefficients.matrix.shape
        return areas, cells
