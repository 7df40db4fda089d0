"""How independent unit CAR fields psi are mixed into the effects phi = A psi of several outcomes.

A is held as C O', with C lower triangular and O a rotation. `mix` takes the sds and the further unconstrained numbers
to C, O and those numbers' log prior. `unmix` takes the density's slopes in C and O back to them, and adds the prior's.
"""

import math

import numpy as np
from scipy.linalg.lapack import dgesvd, dpotrf

from ratemap._jit import jit
from ratemap.arrays import Floats, sums_by

Mixed = tuple[Floats, Floats, float]
_NO_BRIDGES = np.zeros((0, 0, 0))


class Mixing:
    """Fields that are not mixed."""

    size = 0

    def __init__(self, fields: int) -> None:
        self._identity = np.eye(fields)

    def mix(self, sds: Floats, extra: Floats) -> Mixed:
        return self._identity * sds, self._identity, 0.0

    def unmix(self, sds: Floats, extra: Floats, c_bar: Floats, o_bar: Floats, extra_bar: Floats) -> Floats:
        """Returns the slope in the sds, and fills in `extra_bar`."""
        return c_bar.diagonal()

    def bridges(self, sds: Floats, extra: Floats) -> Floats:
        """2 x outcomes x earlier outcomes: what each takes of their effects, in its own area and next door."""
        return _NO_BRIDGES

    def unbridge(self, sds: Floats, bridges: Floats, bridges_bar: Floats, extra_bar: Floats) -> Floats | float:
        """Returns the slope in the sds, and adds to `extra_bar`."""
        return 0.0


class Bridged(Mixing):
    """GMCAR: an outcome's mean is the sum of (eta0 I + eta1 W) phi over the earlier ones.

    Each eta is sampled times the earlier outcome's sd.
    """

    def __init__(self, fields: int, etas: int, prior: tuple[float, float]) -> None:
        super().__init__(fields)
        self.places = np.nonzero(np.tri(fields, k=-1) * (np.arange(2) < etas)[:, None, None])
        self.size, (self._mean, self._sd) = len(self.places[0]), prior

    def mix(self, sds: Floats, extra: Floats) -> Mixed:
        units = sds[self.places[2]]
        gaps = (extra / units - self._mean) / self._sd
        return self._identity * sds, self._identity, -float(gaps @ gaps) / 2 - math.log(units.prod())

    def bridges(self, sds: Floats, extra: Floats) -> Floats:
        found = np.zeros((2, len(sds), len(sds)))
        found[self.places] = extra / sds[self.places[2]]
        return found

    def unbridge(self, sds: Floats, bridges: Floats, bridges_bar: Floats, extra_bar: Floats) -> Floats:
        etas, units = bridges[self.places], sds[self.places[2]]
        slopes = bridges_bar[self.places] - (etas - self._mean) / self._sd**2
        extra_bar += slopes / units
        return sums_by(self.places[2], -(slopes * etas + 1) / units, len(sds))


@jit
def _unit_rows(extra: Floats, fields: int) -> Floats:
    """The Cholesky factor of a correlation matrix: rows (sinh of some numbers, 1), scaled to length 1."""
    factor, at = np.eye(fields), 0
    for row in range(1, fields):
        square = 1.0
        for column in range(row):
            factor[row, column] = math.sinh(extra[at + column])
            square += factor[row, column] ** 2
        for column in range(row + 1):
            factor[row, column] /= math.sqrt(square)
        at += row
    return factor


@jit
def _unit_rows_bar(extra: Floats, factor: Floats, factor_bar: Floats, power: float, extra_bar: Floats) -> None:
    at = 0
    for row in range(1, len(factor)):
        along = power
        for column in range(row + 1):
            along += factor_bar[row, column] * factor[row, column]
        for column in range(row):
            slope = (factor_bar[row, column] - along * factor[row, column]) * factor[row, row]
            extra_bar[at] += slope * math.cosh(extra[at]) + math.tanh(extra[at])
            at += 1


class OrderFree(Mixing):
    """A = diag(sds) R^(1/2), with the symmetric root and an LKJ prior on R, so that no outcome comes first."""

    def __init__(self, fields: int, lkj: float) -> None:
        super().__init__(fields)
        self.size, self._power = fields * (fields - 1) // 2, fields + 2 * lkj - 1

    def mix(self, sds: Floats, extra: Floats) -> Mixed:
        self._factor = factor = _unit_rows(extra, len(sds))
        self._left, self._values, self._right = dgesvd(factor)[:3]
        prior = self._power * math.log(factor.diagonal().prod()) + sum(
            math.log(math.cosh(one)) for one in extra.tolist()
        )
        return sds[:, None] * factor, self._left @ self._right, prior

    def unmix(self, sds: Floats, extra: Floats, c_bar: Floats, o_bar: Floats, extra_bar: Floats) -> Floats:
        inner = self._left.T @ o_bar @ self._right.T
        turning = self._left @ ((inner - inner.T) / (self._values[:, None] + self._values)) @ self._right
        _unit_rows_bar(extra, self._factor, sds[:, None] * c_bar + turning, self._power, extra_bar)
        return (c_bar * self._factor).sum(axis=1)

    def correlations(self, extra: Floats) -> Floats:
        factor = _unit_rows(extra, len(self._identity))
        return factor @ factor.T


class Contrasts(Mixing):
    """Smoothed ANOVA: A = H diag(sds), where the orthonormal columns of H are the outcomes' mean and contrasts."""

    def __init__(self, columns: Floats) -> None:
        super().__init__(len(columns))
        self._columns, self._half = columns, np.tril(np.ones(columns.shape)) - self._identity / 2

    def mix(self, sds: Floats, extra: Floats) -> Mixed:
        loadings = self._columns * sds
        self._c = np.ascontiguousarray(dpotrf(loadings @ loadings.T, lower=True)[0])
        self._o = self._columns.T @ self._c / sds[:, None]
        return self._c, self._o, 0.0

    def unmix(self, sds: Floats, extra: Floats, c_bar: Floats, o_bar: Floats, extra_bar: Floats) -> Floats:
        c_bar = c_bar + (self._columns / sds) @ o_bar
        # The slope in A A' is inv(C)' lower(C' c_bar) inv(C), and inv(C) H = O' / sds.
        through_c = 2 * ((self._o @ (self._c.T @ c_bar * self._half)) * self._o).sum(axis=1)
        return (through_c - (o_bar * self._o).sum(axis=1)) / sds
