"""A neighbour graph, prepared once for any number of CAR fits."""

from functools import cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebinterpolate
from scipy import sparse
from scipy.special import expit

from ratemap.arrays import Bools, Floats
from ratemap.inference.linalg.ldl import analyse, condition, factorise

# The log determinant is analytic within pi of the real logit axis, so this many terms give about 1e-8 per area.
LOGIT_REACH = 18.0
_TERMS = 100


class Field:
    """Arrays are in the elimination order: position k holds the area `order[k]`.

    A lone area counts as having degree 1 and no link, which makes its effect an independent unit normal.
    """

    def __init__(self, adjacency: sparse.csr_array) -> None:
        self.order, self.pattern = analyse(adjacency)
        self.adjacency = adjacency[self.order][:, self.order]
        self.degree: Floats = np.maximum(self.adjacency.sum(axis=1), 1.0)
        _, self.component, self.component_size = np.unique(self.pattern[-1], False, True, True)
        self.lone: Bools = self.component_size[self.component] == 1
        self.constraints = int((self.component_size > 1).sum())
        self._series: dict[bool, Floats] = {}

    def __len__(self) -> int:
        return len(self.order)

    def restore(self, values: Floats) -> Floats:
        """Back to the areas' own order, along the last axis."""
        restored = np.empty_like(values)
        restored[..., self.order] = values
        return restored

    @cached_property
    def icar_scale(self) -> Floats:
        """The geometric mean of the unit ICAR's variances in each area's component (Riebler et al. 2016)."""
        variances, _ = condition(self.pattern, self.degree, np.ones(len(self)), True, np.empty((0, len(self))))
        return np.exp(np.bincount(self.component, np.log(variances)) / self.component_size)[self.component]

    def determinant_series(self, leroux: bool) -> Floats:
        """Chebyshev coefficients, in logit(rho) / LOGIT_REACH, of log det(precision) - constraints x log(1 - rho).

        The precision is D - rho W, or Leroux's rho (D - W) + (1 - rho) I. What is subtracted is the part that
        diverges as rho nears 1, so the rest is constant past the series' reach.
        """

        def remainder(x: float) -> float:
            rho, rest = expit(LOGIT_REACH * x), expit(-LOGIT_REACH * x)
            diagonal = rho * self.degree + rest if leroux else self.degree
            _, pivots = factorise(self.pattern, diagonal, np.full(len(self), rho))
            return float(np.log(pivots).sum() - self.constraints * np.log(rest))

        if leroux not in self._series:
            self._series[leroux] = chebinterpolate(np.vectorize(remainder, [float]), _TERMS)
        return self._series[leroux]
