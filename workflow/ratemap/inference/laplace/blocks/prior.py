"""A model as the block engine needs it, and the Gaussian prior that each value of its hyperparameters gives."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import logit

from ratemap.arrays import Floats
from ratemap.inference.linalg.fronts import Fronts, plan_fronts
from ratemap.inference.linalg.graph import LOGIT_REACH, NeighbourGraph
from ratemap.inference.model.effects import INTRINSIC, PROPER
from ratemap.inference.model.latent import LatentGaussianModel

# This makes an intrinsic field's precision invertible. It is far below the least other eigenvalue of any map's.
_RIDGE = 1e-7
# Each of these takes as long as so many operations in LAPACK.
_SITE_COST = 30_000
_BLOCK_COST = 100
_FIT_COST = 3e7
COSTLY = 4e9
"""From this many operations for one fit, a design has only its centre and the ends of its axes."""


class ConditionalPrior(NamedTuple):
    """All that depends on the hyperparameters. The gradient of the log marginal likelihood has the same form."""

    spatial: Floats
    """The loadings of the fields that tie areas together, as cells x fields."""
    independent: Floats
    """The loadings of each area's independent effects."""
    shared: Floats
    """The loadings of the effects that are the same over the whole map."""
    rhos: Floats
    """Each spatial field's rho, which is 1 for an intrinsic one."""
    log_weight: float
    """The log prior density of the coordinates, plus the logs of the fields' normalising constants."""

    def dot(self, other: "ConditionalPrior") -> float:
        """Return the sum of the products of the two tuples' corresponding entries."""
        arrays = zip(self[:-1], other[:-1], strict=True)
        return float(sum(np.vdot(*pair) for pair in arrays)) + self.log_weight * other.log_weight


class BlockPrior:
    """A `LatentGaussianModel` with its graph analysed. Arrays are in the areas' own order.

    The components here are the connected components of two or more areas. An island belongs to none.
    """

    def __init__(self, model: LatentGaussianModel) -> None:
        """Analyse the model's graph and fields, or raise ValueError if only the sampler can fit it."""
        if any(term.lags or (term.kind in PROPER and not term.rhos) for term in model.effects.terms):
            raise ValueError("only the sampler can fit a term with spatial lags, or a proper CAR without rho")
        self.effects = model.effects
        self.coefficients = model.coefficients
        self.shape = model.shape
        self.graph = NeighbourGraph(model.adjacency)
        self.degree = self.graph.to_area_order(self.graph.degree)
        values = self.effects.values(self.effects.starts[0])
        self._spatial = [term for term in self.effects.terms if term.kind in INTRINSIC + PROPER]
        self.kinds = np.array([term.kind for term in self._spatial for _ in term.loadings(values).T], str)
        """The kind of each spatial field."""
        self.intrinsic = np.isin(self.kinds, INTRINSIC)

        labels = self.graph.component[np.argsort(self.graph.order)]
        sizes = self.graph.component_size
        linked = np.flatnonzero(sizes > 1)
        self.members = sparse.csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))))[linked]
        """The indicator matrix of components x areas."""
        self.component = np.where(sizes[labels] > 1, np.searchsorted(linked, labels), len(linked))
        """Each area's row of `members`, or the number of rows for an island."""
        self.sum_variances = float(model.component_means) * sizes[linked] ** 2
        """The prior variance of an intrinsic field's sum over each component."""
        if len(linked):
            self.sum_variances[self.component[sizes[labels].argmax()]] = 0

    @cached_property
    def fronts(self) -> Fronts:
        """The plan of the block Cholesky factorisation."""
        return plan_fronts(self.graph, len(self.kinds))

    @cached_property
    def operations(self) -> float:
        """The rough cost of one fit. It decides how finely the hyperparameters are integrated, so no clock does."""
        areas, cells = self.shape
        return self.fronts.operations + areas * cells * (_SITE_COST + _BLOCK_COST * cells**2) + _FIT_COST

    @property
    def max_points(self) -> int:
        """The most points that a design may keep."""
        return 64 if self.operations < COSTLY else 2 * len(self.effects.hyperparameters) + 1

    @cached_property
    def _scales(self) -> Floats:
        """The factor on each field's precision in each area, as areas x fields."""
        scaled = self.kinds == "scaled_icar"
        icar_scale = self.graph.to_area_order(self.graph.icar_scale) if scaled.any() else np.ones(len(self.degree))
        return np.where(scaled, icar_scale[:, None], 1.0)

    def _log_determinants(self, rhos: Floats) -> float:
        """Return the sum of the log determinants of the proper fields' precisions."""
        total = 0.0
        for kind in PROPER:
            if len(of_kind := rhos[self.kinds == kind]):
                series = self.graph.log_determinant_series(kind == "leroux")
                angles = np.arccos(np.clip(logit(of_kind) / LOGIT_REACH, -1, 1))
                total += (np.cos(np.outer(angles, np.arange(len(series)))) @ series).sum()
                total += self.graph.constraints * np.log1p(-of_kind).sum()
        return total

    def at(self, coordinates: Floats) -> ConditionalPrior:
        """Return the prior at one vector of the hyperparameters' coordinates."""
        values = self.effects.values(coordinates)

        def loadings(*kinds: str) -> Floats:
            """Return the loadings of the terms of these kinds side by side, as cells x fields."""
            parts = [term.loadings(values) for term in self.effects.terms if term.kind in kinds]
            return np.hstack([np.empty((self.shape[1], 0)), *parts])

        rhos = np.ones(len(self.kinds))
        rhos[~self.intrinsic] = [values[name] for term in self._spatial for name in term.rhos]
        log_weight = self.effects.log_prior(coordinates) + 0.5 * self._log_determinants(rhos)
        spatial = loadings(*INTRINSIC, *PROPER)
        return ConditionalPrior(spatial, loadings("independent"), loadings("shared"), rhos, log_weight)

    def precisions(self, rhos: Floats) -> tuple[Floats, Floats]:
        """Return the fields' precisions as two arrays of areas x fields: the diagonals, and minus the other entries."""
        degree = self.degree[:, None]
        diagonal = np.where(self.kinds == "leroux", rhos * degree + 1 - rhos, degree + _RIDGE * self.intrinsic)
        return self._scales * diagonal, self._scales * rhos
