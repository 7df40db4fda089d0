"""The effects `iid`, `icar` and `bym2` of one outcome, with the interface of multicar.py."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from ratemap._jit import jit_calling
from ratemap.arrays import Floats
from ratemap.inference.linalg.graph import Field
from ratemap.inference.model.components import LEVEL_SD, piece_levels
from ratemap.inference.sampling.hyperpriors import REST, SHARE, SLOPE, scales, shares
from ratemap.inference.sampling.multicar import Hyperpriors
from ratemap.inference.sampling.noncentring import pin, unpin

# The rows of the work array.
_E, _SHRINK, _CENTRED, _ROUGH, _V, _V_SHRINK, _V_TARGET = range(7)


@jit_calling(pin)
def _forward(graph: Any, sds: Any, x: Floats, target: Floats, gains: Floats, work: Floats, effects: Floats) -> float:
    """The intrinsic field has each piece's mean taken off. That mean is a normal number of its own, so the constraint
    is exact. A lone area is a piece of size 0, whose field is an independent normal."""
    first, neighbours, piece, sizes, unit = graph
    areas, density, means = len(target), 0.0, np.zeros(len(sizes))
    effects[:] = 0
    if sds[0] > 0:
        for i in range(areas):
            work[_E, i], work[_SHRINK, i] = pin(x[i], sds[0] * unit[i], gains[0, i], target[i])
            density += math.log(work[_SHRINK, i])
            means[piece[i]] += work[_E, i] / sizes[piece[i]] if sizes[piece[i]] else 0.0
        for i in range(areas):
            e, mean = work[_E, i], means[piece[i]]
            rough = 4 * mean if sizes[piece[i]] else e
            for link in range(first[i], first[i + 1]):
                rough += e - work[_E, neighbours[link]]
            work[_ROUGH, i], work[_CENTRED, i] = rough, e - mean
            density -= e * rough / 2
            effects[i] = sds[0] * unit[i] * (e - mean)
    if sds[1] > 0:
        for i in range(areas):
            work[_V_TARGET, i] = target[i] - effects[i]
            work[_V, i], work[_V_SHRINK, i] = pin(x[len(x) - areas + i], sds[1], gains[1, i], work[_V_TARGET, i])
            density += math.log(work[_V_SHRINK, i]) - work[_V, i] ** 2 / 2
            effects[i] += sds[1] * work[_V, i]
    return density


@jit_calling(unpin)
def _backward(graph: Any, sds: Any, x: Floats, target: Floats, gains: Floats, work: Floats, bars: Any) -> Any:
    _, _, piece, sizes, unit = graph
    effects_bar, x_bar = bars
    areas, field_bar, noise_bar, means = len(target), 0.0, 0.0, np.zeros(len(sizes))
    before = effects_bar.copy()
    effects_bar[:] = 0
    if sds[1] > 0:
        for i in range(areas):
            at, v_bar = len(x) - areas + i, before[i] * sds[1] - work[_V, i]
            s_bar, effects_bar[i] = unpin(v_bar, x[at], sds[1], gains[1, i], work[_V_TARGET, i], work[_V_SHRINK, i])
            x_bar[at], noise_bar = v_bar * work[_V_SHRINK, i], noise_bar + s_bar + before[i] * work[_V, i]
            before[i] -= effects_bar[i]
    if sds[0] > 0:
        for i in range(areas):
            means[piece[i]] += before[i] / sizes[piece[i]] if sizes[piece[i]] else 0.0
        for i in range(areas):
            e_bar = sds[0] * unit[i] * (before[i] - means[piece[i]]) - work[_ROUGH, i]
            s_bar, target_bar = unpin(e_bar, x[i], sds[0] * unit[i], gains[0, i], target[i], work[_SHRINK, i])
            x_bar[i] = e_bar * work[_SHRINK, i]
            field_bar += unit[i] * (s_bar + before[i] * work[_CENTRED, i])
            effects_bar[i] += target_bar
    return field_bar, noise_bar


class Convolution:
    """Its part of the sampled vector has the log sd, any logit of rho, the intrinsic field, the independent one, and
    the pieces' levels."""

    def __init__(self, name: str, adjacency: sparse.csr_array, priors: Hyperpriors, information: Floats) -> None:
        field, areas = Field(adjacency), information.shape[1]
        unit = field.restore(field.icar_scale) ** -0.5 if name == "bym2" else np.ones(areas)
        sizes = np.where(field.component_size > 1, field.component_size, 0).astype(float)
        links = adjacency.indptr.astype(np.uint64), adjacency.indices.astype(np.uint64)
        self._graph = *links, field.component[np.argsort(field.order)], sizes, unit
        self._gains = np.array([information[0] / field.restore(field.degree) * (name == "icar"), information[0]])
        self._priors, self._work, self._own = priors, np.empty((7, areas)), 1 + (name == "bym2")
        self.rho = np.array([[name == "icar"], [name == "iid"], [0]], float)
        self._pieces = piece_levels(adjacency) if name != "iid" else np.empty((0, areas))
        self._split = self._own * (1 + areas)
        self.size = self._split + len(self._pieces)

    def start(self, random: np.random.Generator) -> Floats:
        x = random.uniform(-0.5, 0.5, self.size)
        x[0] -= 1.2
        return x

    def is_tame(self, x: Floats) -> bool:
        return bool(abs(x[0]) < 30 and abs(x[self._own - 1]) < 30)

    def forward(self, x: Floats, target: Floats, gradient: Floats) -> tuple[float, Floats]:
        self.sds, density, effects = np.exp(x[:1]), scales(x[:1], self._priors.scale, gradient), np.empty(target.shape)
        if self._own == 2:
            value, self.rho = shares(x[1:2], self._priors.share, gradient[1:])
            density += value
        sd = float(self.sds[0])
        self._parts = sd * math.sqrt(self.rho[SHARE, 0]), sd * math.sqrt(self.rho[REST, 0])
        standard, fields = x[self._split :], x[self._own : self._split]
        levels = LEVEL_SD * standard @ self._pieces
        gradient[self._split :] = -standard
        self._given = self._graph, self._parts, fields, target[0] - levels, self._gains, self._work
        density += _forward(*self._given, effects[0]) - standard @ standard / 2
        return density, effects + levels

    def backward(self, effects_bar: Floats, level_bar: Floats, gradient: Floats) -> None:
        in_effects = self._pieces @ effects_bar[0]
        field_bar, noise_bar = _backward(*self._given, (effects_bar[0], gradient[self._own : self._split]))
        gradient[self._split :] += LEVEL_SD * (in_effects - self._pieces @ effects_bar[0])
        field_bar, noise_bar = field_bar * self._parts[0], noise_bar * self._parts[1]
        gradient[0] += field_bar + noise_bar
        if self._own == 2:
            gradient[1] += (field_bar / self.rho[SHARE, 0] - noise_bar / self.rho[REST, 0]) * self.rho[SLOPE, 0] / 2
