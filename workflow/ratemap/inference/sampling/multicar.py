"""Proper CAR effects for one outcome or several, as a sparse density with its gradient.

The sampled fields are e = O' psi (see mixing.py), each pinned by its own outcome's data (see pinning.py).

As rho nears 1, a field's level over the map grows without bound and cannot be told from an intercept. So e has the
level that it would have at rho = 0. The rest is a separate normal number, which the caller takes out of its intercepts.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ratemap._jit import jit_calling
from ratemap.arrays import Floats
from ratemap.inference.linalg.graph import Field
from ratemap.inference.sampling.hyperpriors import REST, SHARE, SLOPE, log_determinant, scales, shares
from ratemap.inference.sampling.mixing import Mixing
from ratemap.inference.sampling.noncentring import pin, unpin

# The planes of the work array, each outcomes x areas.
_E, _AROUND, _TARGET, _SHRINK, _E_BAR, _EFFECT, _NEARBY = range(7)
_FARTHEST = 30.0


@jit_calling(pin, log_determinant)
def _forward(graph: Any, small: Any, u: Floats, target: Floats, gain: Floats, work: Floats, effects: Floats) -> Any:
    """The fields' log density, each outcome's level, and what `_backward` needs. Fills in the effects."""
    first, neighbours, degree, series, constraints, volume, usual = graph
    c, o, rho, z, eta = small
    fields, areas = u.shape
    delta, level, totals, density = np.zeros(fields), np.zeros(fields), np.zeros(fields), 0.0
    rho_bar, mixed, products = np.zeros(fields), np.zeros((fields, fields)), np.zeros((fields, fields))
    for k in range(fields):
        if volume > 0 and rho[SHARE, k] > 0:
            value, slope = log_determinant(series, constraints - 1, rho[SHARE, k], rho[REST, k])
            density, rho_bar[k] = density + value / 2, slope / 2
        for j in range(fields):
            if len(z) and volume > 0:
                delta[j] += o[k, j] * z[k] * math.sqrt(rho[SHARE, k] / (rho[REST, k] * volume))
            for m in range(fields):
                mixed[j, m] += o[k, j] * rho[SHARE, k] * o[k, m]
    for j in range(fields):
        own_level, bridged, jacobian = 0.0, j if len(eta) else 0, 1.0
        for k in range(j + 1):
            own_level += c[j, k] * delta[k]
        level[j] = own_level
        for k in range(bridged):
            level[j] += (eta[0, j, k] + eta[1, j, k] * usual) * level[k]
        for i in range(areas):
            mean = -own_level if degree[i] == 0 else 0.0
            for k in range(bridged):
                mean += eta[0, j, k] * work[_EFFECT, k, i] + eta[1, j, k] * work[_NEARBY, k, i]
            for k in range(j):
                mean += c[j, k] * work[_E, k, i]
            e, shrink = pin(u[j, i], c[j, j], gain[j, i], target[j, i] - mean)
            work[_E, j, i], work[_TARGET, j, i], work[_SHRINK, j, i] = e, target[j, i] - mean, shrink
            effects[j, i], jacobian = mean + c[j, j] * e, jacobian * shrink
            density -= max(degree[i], 1.0) * e * e / 2
            totals[j] += degree[i] * e
            if jacobian < 1e-200:
                density, jacobian = density + math.log(jacobian), 1.0
        density += math.log(jacobian)
        for i in range(areas):
            around = 0.0
            for link in range(first[i], first[i + 1]):
                around += work[_E, j, neighbours[link]]
            work[_AROUND, j, i] = around
        for i in range(areas if len(eta) and j < fields - 1 else 0):
            nearby = level[j] * (degree[i] - usual)
            for link in range(first[i], first[i + 1]):
                nearby += effects[j, neighbours[link]]
            work[_EFFECT, j, i], work[_NEARBY, j, i] = effects[j, i], nearby
        for k in range(j + 1):
            product = -totals[j] * totals[k] / max(volume, 1.0)
            for i in range(areas):
                product += work[_AROUND, j, i] * work[_E, k, i]
            products[j, k] = products[k, j] = product
            density += mixed[j, k] * product * (0.5 if j == k else 1.0)
    for k in range(len(z)):
        density -= z[k] * z[k] / 2
    return density, level, (delta, totals, rho_bar, mixed, products, level)


@jit_calling(unpin)
def _backward(graph: Any, small: Any, tape: Any, u: Floats, gain: Floats, work: Floats, bars: Any) -> Any:
    """The slopes in C, O, rho and the bridges. That in the effects is replaced by that in the targets."""
    first, neighbours, degree, _, _, volume, usual = graph
    c, o, rho, z, eta = small
    delta, totals, rho_bar, mixed, products, level = tape
    effects_bar, level_bar, u_bar, z_bar = bars[0], bars[1].copy(), bars[2], bars[3]
    fields, areas = u.shape
    c_bar, o_bar, delta_bar = np.zeros((fields, fields)), np.zeros((fields, fields)), np.zeros(fields)
    eta_bar = np.zeros(eta.shape)
    for j in range(fields):
        for i in range(areas):
            work[_E_BAR, j, i] = -max(degree[i], 1.0) * work[_E, j, i]
        for k in range(fields):
            for i in range(areas):
                work[_E_BAR, j, i] += mixed[j, k] * (work[_AROUND, k, i] - degree[i] * (totals[k] / max(volume, 1.0)))
    for j in range(fields - 1, -1, -1):
        in_level, bridged = level_bar[j], j if len(eta) else 0
        for k in range(bridged):
            eta_bar[0, j, k], eta_bar[1, j, k] = in_level * level[k], in_level * level[k] * usual
            level_bar[k] += in_level * (eta[0, j, k] + eta[1, j, k] * usual)
        for i in range(areas):
            bar, shrink = effects_bar[j, i], work[_SHRINK, j, i]
            e_bar = work[_E_BAR, j, i] + bar * c[j, j]
            s_bar, target_bar = unpin(e_bar, u[j, i], c[j, j], gain[j, i], work[_TARGET, j, i], shrink)
            u_bar[j, i], effects_bar[j, i], mean_bar = e_bar * shrink, target_bar, bar - target_bar
            c_bar[j, j] += s_bar + bar * work[_E, j, i]
            for k in range(j):
                c_bar[j, k] += mean_bar * work[_E, k, i]
                work[_E_BAR, k, i] += mean_bar * c[j, k]
            if degree[i] == 0:
                in_level -= mean_bar
            for k in range(bridged):
                eta_bar[0, j, k] += mean_bar * work[_EFFECT, k, i]
                eta_bar[1, j, k] += mean_bar * work[_NEARBY, k, i]
                effects_bar[k, i] += mean_bar * eta[0, j, k]
                level_bar[k] += mean_bar * eta[1, j, k] * (degree[i] - usual)
                for link in range(first[i], first[i + 1]):
                    effects_bar[k, neighbours[link]] += mean_bar * eta[1, j, k]
        for k in range(j + 1):
            c_bar[j, k] += in_level * delta[k]
            delta_bar[k] += in_level * c[j, k]
    for k in range(fields):
        reach, along = math.sqrt(rho[SHARE, k] / (rho[REST, k] * volume)) if volume > 0 else 0.0, 0.0
        for j in range(fields):
            along += o[k, j] * delta_bar[j]
            o_bar[k, j] = delta_bar[j] * z[k] * reach if len(z) else 0.0
            for m in range(fields):
                o_bar[k, j] += rho[SHARE, k] * o[k, m] * products[m, j]
                rho_bar[k] += o[k, j] * o[k, m] * products[m, j] / 2
        if len(z):
            z_bar[k] = along * reach - z[k]
            rho_bar[k] += along * z[k] * reach / (2 * rho[SHARE, k] * rho[REST, k])
    return c_bar, o_bar, rho_bar, eta_bar


class Hyperpriors(NamedTuple):
    scale: Floats
    share: Floats
    rhos: int
    """One for each field, one for all, or none for a rho of 0."""


class MultiCar:
    """Its part of the sampled vector has the log sds, the logits of rho, the mixing's own, the levels and the fields.

    `forward` leaves its results as attributes for `backward`, so an instance serves one chain at a time.
    """

    def __init__(
        self, adjacency: sparse.csr_array, mixing: Mixing, priors: Hyperpriors, information: Floats, levels: bool = True
    ) -> None:
        """`information` is outcomes x areas. Without `levels`, the caller's intercepts stand in for them."""
        field, degree = Field(adjacency), adjacency.sum(axis=1).astype(float)
        series = field.determinant_series(False) if priors.rhos else np.zeros(1)
        usual = degree.sum() / max((degree > 0).sum(), 1)
        links = adjacency.indptr.astype(np.uint64), adjacency.indices.astype(np.uint64)
        self._graph = *links, degree, series, field.constraints, degree.sum(), usual
        self._mixing, self._priors, self._gain = mixing, priors, information / np.maximum(degree, 1)
        self._work, fields = np.empty((7, *information.shape)), len(information)
        self._flat = np.array([np.zeros(fields), np.ones(fields), np.zeros(fields)])
        ends = np.cumsum([0, fields, priors.rhos, mixing.size, fields * (levels and priors.rhos > 0), information.size])
        self._sds, self._rhos, self._extra, self._levels, self._fields = map(slice, ends[:-1], ends[1:])
        self.size = int(ends[-1])

    def start(self, random: np.random.Generator) -> Floats:
        x = random.uniform(-0.5, 0.5, self.size)
        x[self._sds] -= 1.2
        x[self._extra] /= 5
        return x

    def is_tame(self, x: Floats) -> bool:
        return bool(abs(x[: self._levels.start]).max() < _FARTHEST)

    def forward(self, x: Floats, target: Floats, gradient: Floats) -> tuple[float, Floats]:
        """The log prior, and the effects less `level`. Starts `gradient`, which must be 0."""
        self.sds, self.extra, self.rho = np.exp(x[self._sds]), x[self._extra], self._flat
        density = scales(x[self._sds], self._priors.scale, gradient[self._sds])
        if self._priors.rhos:
            value, self.rho = shares(x[self._rhos], self._priors.share, gradient[self._rhos])
            self.rho = self.rho if self._priors.rhos == len(self.sds) else self.rho.repeat(len(self.sds), axis=1)
            density += value
        c, o, value = self._mixing.mix(self.sds, self.extra)
        self.bridges = self._mixing.bridges(self.sds, self.extra)
        self._small = c, o, self.rho, x[self._levels], self.bridges
        self._u, effects = x[self._fields].reshape(target.shape), np.empty(target.shape)
        found = _forward(self._graph, self._small, self._u, target, self._gain, self._work, effects)
        self.level, self._tape = found[1:]
        return density + value + found[0], effects

    def backward(self, effects_bar: Floats, level_bar: Floats, gradient: Floats) -> None:
        """Completes `gradient`, and replaces the slopes in the effects by those in the targets."""
        bars = effects_bar, level_bar, gradient[self._fields].reshape(effects_bar.shape), gradient[self._levels]
        c_bar, o_bar, rho_bar, eta_bar = _backward(
            self._graph, self._small, self._tape, self._u, self._gain, self._work, bars
        )
        sds_bar = self._mixing.unmix(self.sds, self.extra, c_bar, o_bar, gradient[self._extra])
        sds_bar = sds_bar + self._mixing.unbridge(self.sds, self.bridges, eta_bar, gradient[self._extra])
        gradient[self._sds] += self.sds * sds_bar
        if self._priors.rhos:
            rho_bar *= self.rho[SLOPE]
            gradient[self._rhos] += rho_bar if self._priors.rhos == len(rho_bar) else rho_bar.sum()
