"""A model of areas x cells on one map, and the Gaussian prior that each value of its hyperparameters gives."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import logit

from ratemap.arrays import Floats
from ratemap.inference.linalg.fronts import Fronts, plan_fronts
from ratemap.inference.linalg.graph import LOGIT_REACH, Field
from ratemap.inference.model.effects import INTRINSIC, PROPER, Effects
from ratemap.inference.model.latent import Coefficients as Coefficients
from ratemap.inference.model.latent import LatentGaussianModel

# Makes an intrinsic field's precision invertible. It is far below the least other eigenvalue of any map's.
_RIDGE = 1e-7
# What takes as long as so many operations in LAPACK.
_FOR_A_SITE, _FOR_A_BLOCK, _FOR_A_FIT = 30_000, 100, 3e7
COSTLY = 4e9
"""From so many operations for a fit, a design has only its centre and the ends of its axes."""


class Structure(NamedTuple):
    """What depends on the hyperparameters. The engine gives its gradient in the same form."""

    fields: Floats
    """The loadings of the fields that tie areas together: cells x fields."""
    noise: Floats
    """Those of each area's independent effects."""
    shared: Floats
    rhos: Floats
    """Of each field; 1 for an intrinsic one."""
    log_weight: float
    """The log prior of the coordinates, plus that of the fields' normalising constants."""

    def dot(self, other: "Structure") -> float:
        arrays = zip(self[:-1], other[:-1], strict=True)
        return float(sum(np.vdot(*pair) for pair in arrays)) + self.log_weight * other.log_weight


class BlockModel:
    def __init__(
        self, adjacency: sparse.csr_array, effects: Effects, coefficients: Coefficients, piece_levels: bool = True
    ) -> None:
        """Without `piece_levels`, an intrinsic field sums to zero on every piece of the map."""
        self.effects, self.coefficients, self.shape = effects, coefficients, coefficients.matrix.shape[:2]
        self.adjacency, self.field = adjacency, Field(adjacency)
        self.component_means = piece_levels
        self.start = effects.starts[0]
        values = effects.values(self.start)
        self._spatial = [term for term in effects.terms if term.kind in INTRINSIC + PROPER]
        self.kinds = np.array([term.kind for term in self._spatial for _ in term.loadings(values).T], str)
        self.intrinsic = np.isin(self.kinds, INTRINSIC)
        self.degree = self.field.restore(self.field.degree)

        component, sizes = self.field.component[np.argsort(self.field.order)], self.field.component_size
        joined = np.flatnonzero(sizes > 1)
        self.members = sparse.csr_array((np.ones(len(component)), (component, np.arange(len(component)))))[joined]
        """Pieces x areas, without the islands."""
        self.piece_sizes = sizes[joined]
        self.piece = np.where(sizes[component] > 1, np.searchsorted(joined, component), len(joined))
        self.level_variances = np.full(len(joined), float(piece_levels))
        """Of an intrinsic field's mean over each piece."""
        if len(joined):
            self.level_variances[self.piece[sizes[component].argmax()]] = 0

    @classmethod
    def of(cls, model: "LatentGaussianModel | BlockModel") -> "BlockModel":
        if isinstance(model, BlockModel):
            return model
        return cls(model.adjacency, model.effects, model.coefficients, model.component_means)

    @cached_property
    def fronts(self) -> Fronts:
        return plan_fronts(self.field, len(self.kinds))

    @cached_property
    def operations(self) -> float:
        """Roughly, of one fit. They decide how finely the hyperparameters are integrated, so no clock does."""
        areas, cells = self.shape
        return self.fronts.operations + areas * cells * (_FOR_A_SITE + _FOR_A_BLOCK * cells**2) + _FOR_A_FIT

    @property
    def most_points(self) -> int:
        """That a design may keep."""
        return 64 if self.operations < COSTLY else 2 * len(self.start) + 1

    @cached_property
    def icar_scale(self) -> Floats:
        return self.field.restore(self.field.icar_scale)

    def _log_determinants(self, rhos: Floats) -> float:
        total = 0.0
        for kind in PROPER:
            if len(own := rhos[self.kinds == kind]):
                series = self.field.determinant_series(kind == "leroux")
                angles = np.arccos(np.clip(logit(own) / LOGIT_REACH, -1, 1))
                total += (np.cos(np.outer(angles, np.arange(len(series)))) @ series).sum()
                total += self.field.constraints * np.log1p(-own).sum()
        return total

    def structure(self, coordinates: Floats) -> Structure:
        values, terms = self.effects.values(coordinates), self.effects.terms
        groups = [self._spatial, *([term for term in terms if term.kind == kind] for kind in ("independent", "shared"))]
        fields, noise, shared = (
            np.hstack([np.empty((self.shape[1], 0)), *(term.loadings(values) for term in group)]) for group in groups
        )
        rhos = np.ones(len(self.kinds))
        rhos[~self.intrinsic] = [values[name] for term in self._spatial for name in term.rhos]
        log_weight = self.effects.log_prior(coordinates) + 0.5 * self._log_determinants(rhos)
        return Structure(fields, noise, shared, rhos, log_weight)

    def precisions(self, rhos: Floats) -> tuple[Floats, Floats]:
        """Areas x fields: the diagonals of the fields' precisions, and minus their entries at each area's links."""
        degree, scaled = self.degree[:, None], self.kinds == "scaled_icar"
        scale = np.where(scaled, self.icar_scale[:, None], 1.0) if scaled.any() else np.ones((len(degree), len(rhos)))
        diagonal = np.where(self.kinds == "leroux", rhos * degree + 1 - rhos, degree + _RIDGE * self.intrinsic)
        return scale * diagonal, scale * rhos
