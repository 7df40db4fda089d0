"""Prepare a neighbour graph once for any number of fits of conditional autoregressive (CAR) models."""

from functools import cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebinterpolate
from scipy import sparse
from scipy.special import expit

from ratemap.arrays import Floats
from ratemap.inference.linalg.ldl import factorise, solve_and_invert, symbolic_factorisation

# The log determinant is analytic within pi of the real logit axis, so this many terms give about 1e-8 per area.
LOGIT_REACH = 18.0
_TERMS = 100


class NeighbourGraph:
    """A neighbour graph, with its degrees, its connected components and the pattern of its sparse factor.

    Arrays are in elimination order: position k holds the area `order[k]`. An island counts as having degree 1 and no
    edge, which makes its effect an independent standard normal. `constraints` is the number of connected components
    with two or more areas.
    """

    def __init__(self, adjacency: sparse.csr_array) -> None:
        """Put the graph in a fill-reducing order, and find its degrees and connected components."""
        self.order, self.pattern = symbolic_factorisation(adjacency)
        self.adjacency = adjacency[self.order][:, self.order]
        self.degree: Floats = np.maximum(self.adjacency.sum(axis=1), 1.0)
        _, self.component, self.component_size = np.unique(self.pattern.roots, False, True, True)
        self.constraints = int((self.component_size > 1).sum())
        self._series: dict[bool, Floats] = {}

    def __len__(self) -> int:
        """Return the number of areas."""
        return len(self.order)

    def to_area_order(self, values: Floats) -> Floats:
        """Return the values with their last axis moved from elimination order back to the order of the areas."""
        restored = np.empty_like(values)
        restored[..., self.order] = values
        return restored

    @cached_property
    def icar_scale(self) -> Floats:
        """Each area's BYM2 scaling factor (Riebler et al. 2016).

        It is the geometric mean of the marginal variances of a unit intrinsic CAR on the area's connected component.
        """
        variances, _ = solve_and_invert(self.pattern, self.degree, np.ones(len(self)), True, np.empty((0, len(self))))
        return np.exp(np.bincount(self.component, np.log(variances)) / self.component_size)[self.component]

    def log_determinant_series(self, leroux: bool) -> Floats:
        """Return the Chebyshev series, in logit(rho) / LOGIT_REACH, of log det Q - constraints * log(1 - rho).

        Q is D - rho W, or Leroux's rho (D - W) + (1 - rho) I. The subtracted term is the part that diverges as rho
        nears 1, so the remainder is constant beyond the range of the series.
        """

        def remainder(x: float) -> float:
            """Return log det Q - constraints * log(1 - rho), where logit(rho) is LOGIT_REACH * x."""
            rho, complement = expit(LOGIT_REACH * x), expit(-LOGIT_REACH * x)
            diagonal = rho * self.degree + complement if leroux else self.degree
            _, pivots = factorise(self.pattern, diagonal, np.full(len(self), rho))
            return float(np.log(pivots).sum() - self.constraints * np.log(complement))

        if leroux not in self._series:
            self._series[leroux] = chebinterpolate(np.vectorize(remainder, [float]), _TERMS)
        return self._series[leroux]
