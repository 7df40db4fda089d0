"""Simulation scenarios whose true effects have the same distribution in every area."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy import sparse

from ratemap.arrays import Floats

ScenarioName = Literal["independent", "correlated", "constant"]
EffectSimulator = Callable[[np.random.Generator], Floats]

# These are in units of the range. Together they keep every covariance within 1e-6 of its formula.
_LATTICE_STEP = 0.38
_KERNEL_RADIUS = 2.8


def field_loadings(xy_km: Floats, range_km: float) -> sparse.csr_array:
    """Return a sparse A with A A' = exp(-(d / range)^2), so that A z is a Gaussian field for white noise z.

    That covariance is the convolution of exp(-2 (d / range)^2) with itself, and a lattice sum of a Gaussian
    converges very fast. Nothing is factored, so singular covariances and national maps need no special case.
    """
    positions = (xy_km - xy_km.min(axis=0)) / (range_km * _LATTICE_STEP)
    span = int(np.ceil(_KERNEL_RADIUS / _LATTICE_STEP))
    steps = np.arange(-span, span + 1)
    offsets = (steps[:, None] + 1j * steps).ravel()
    nodes = (np.rint(positions) @ np.array([1, 1j]))[:, None] + offsets
    distance = np.abs(nodes - (positions @ np.array([1, 1j]))[:, None]) * _LATTICE_STEP
    near = distance <= _KERNEL_RADIUS
    loading = np.where(near, np.exp(-2 * distance**2), 0)
    loading /= np.linalg.norm(loading, axis=1, keepdims=True)
    _, columns = np.unique(nodes[near], return_inverse=True)
    return sparse.csr_array((loading[near], (np.nonzero(near)[0], columns)))


def effect_simulator(name: ScenarioName, xy_km: Floats, tau: float, range_km: float) -> EffectSimulator:
    """Return a function that simulates one map of true effects, which have mean 0 and the sd `tau`.

    They are all 0 (`constant`), `independent`, or `correlated` as exp(-(d / range_km)^2) at the distance d.
    """
    areas = len(xy_km)
    if name == "constant":
        return lambda _: np.zeros(areas)
    if name == "independent":
        return lambda random: tau * random.standard_normal(areas)
    loadings = field_loadings(xy_km, range_km)
    return lambda random: tau * (loadings @ random.standard_normal(loadings.shape[1]))
