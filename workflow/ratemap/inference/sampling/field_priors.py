"""The log prior density of the fields that have a value in each area, with its gradient.

Every kind of field has the precision (1 - rho) M + rho [s (D - W) + a a'], where W is the adjacency matrix and D has
its row sums. An independent field has rho = 0 and an intrinsic one rho = 1. The diagonal M is D for `car` and
otherwise I, and s is the scaling factor of BYM2 or 1. The term a a' concerns the field's level:

- An intrinsic field has one such term for each connected component. Where the model constrains the component's mean to
  0, that mean is subtracted before the field is used. It is then a spare normal variable, so the constraint is exact.
- A proper CAR's level has a variance that grows without bound as rho nears 1, and is confounded with the intercept.
  The term holds it at its variance for rho = 0, and `map_wide.py` samples the excess as a separate normal variable.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ratemap._jit import jit_fastmath, jit_inline
from ratemap.arrays import Floats, Ints
from ratemap.inference.linalg.graph import LOGIT_REACH, NeighbourGraph
from ratemap.inference.model.effects import INTRINSIC, PROPER
from ratemap.inference.model.latent import LatentGaussianModel


class FieldPriors(NamedTuple):
    """The priors of some fields, as compiled code takes them. The arrays from `mass` on have a row for each field."""

    starts: Ints
    """Where each area's part of `neighbours` starts, and where the last one ends."""
    neighbours: Ints
    degree: Floats
    """Each area's number of neighbours, or 1 for an island."""
    log_complement_count: int
    """The multiple of log(1 - rho) that completes `series` to a proper CAR's log determinant."""
    mass: Floats
    """The diagonal of M."""
    scale: Floats
    group: Ints
    """The label of the areas that share a level with each area."""
    level_weights: Floats
    """The vector a. The level of a group is the sum of a times the field."""
    level_removal: Floats
    """The multiple of its group's level that is subtracted from each area's value before use."""
    series: Floats
    """For a proper CAR, the Chebyshev series of `Field.determinant_series`."""
    precision: Floats
    """Roughly the prior precision of each area's value, given the others."""


def field_priors(model: LatentGaussianModel, kinds: Sequence[str]) -> FieldPriors:
    """Return the priors of fields of these kinds on the model's map, with the areas in their own order."""
    graph = NeighbourGraph(model.adjacency)
    degree = graph.to_area_order(graph.degree)
    component = graph.component[np.argsort(graph.order)]
    sizes = graph.component_size[component]
    kind = np.array(kinds)[:, None]
    intrinsic = np.isin(kind, INTRINSIC)
    mass = np.where(kind == "car", degree, 1.0)
    scale = np.where(kind == "scaled_icar", graph.to_area_order(graph.icar_scale), 1.0)

    free = model.component_means & (component != component[sizes.argmax()])
    constrained = intrinsic & (sizes > 1) & ~free
    # Any sd for a spare mean gives the same posterior. This one is on the scale of the field's other coordinates.
    mean_sd = np.where(constrained, (sizes * scale) ** -0.5, 1.0)
    volume = np.maximum(mass @ (sizes > 1), 1)[:, None]
    level_weights = np.where(intrinsic, 1 / (sizes * mean_sd), mass / np.sqrt(volume)) * (sizes > 1)
    series = [graph.log_determinant_series(name == "leroux") if name in PROPER else 0.0 for name in kinds]
    return FieldPriors(
        starts=model.adjacency.indptr.astype(np.uint64),
        neighbours=model.adjacency.indices.astype(np.uint64),
        degree=degree,
        log_complement_count=max(graph.constraints - 1, 0),
        mass=mass,
        scale=scale,
        group=(component * intrinsic).astype(np.uint64),
        level_weights=level_weights,
        level_removal=constrained * mean_sd,
        series=np.vstack(np.broadcast_arrays(*series)),
        precision=np.where(kind == "independent", 1.0, scale * degree),
    )


@jit_inline
def neighbour_sum(priors: FieldPriors, values: Floats, area: int) -> float:
    """Return the sum of the values of an area's neighbours."""
    total = 0.0
    for link in range(priors.starts[area], priors.starts[area + 1]):
        total += values[priors.neighbours[link]]
    return total


@jit_fastmath
def add_neighbours(priors: FieldPriors, values: Floats, sums: Floats) -> None:
    """Add W @ values to `sums`."""
    for area in range(len(values)):
        sums[area] += neighbour_sum(priors, values, area)


@jit_fastmath
def less_levels(values: Floats, group: Ints, weights: Floats, removal: Floats) -> Floats:
    """Return each value less its `removal` times the weighted sum of the values in its group."""
    levels = np.zeros(len(values))
    result = np.empty(len(values))
    for area in range(len(values)):
        levels[group[area]] += weights[area] * values[area]
    for area in range(len(values)):
        result[area] = values[area] - removal[area] * levels[group[area]]
    return result


@jit_fastmath
def _log_determinant(series: Floats, log_complement_count: int, rho: float) -> tuple[float, float]:
    """Return the log determinant of a proper CAR's precision and its derivative in rho, by Clenshaw's recurrence."""
    x = min(max(math.log(rho / (1 - rho)) / LOGIT_REACH, -1.0), 1.0)
    value = previous = slope = previous_slope = 0.0
    for term in range(len(series) - 1, 0, -1):
        slope, previous_slope = 2 * value + 2 * x * slope - previous_slope, slope
        value, previous = series[term] + 2 * x * value - previous, value
    derivative = (value + x * slope - previous_slope) / (LOGIT_REACH * rho) if abs(x) < 1 else 0.0
    total = series[0] + x * value - previous + log_complement_count * math.log1p(-rho)
    return total, (derivative - log_complement_count) / (1 - rho)


@jit_fastmath
def log_field_prior(priors: FieldPriors, fields: Floats, rhos: Floats) -> tuple[float, Floats, Floats]:
    """Return the log density of fields x areas up to a constant, and its gradients in the fields and in their rhos."""
    log_density = 0.0
    gradient = np.zeros(fields.shape)
    rho_gradient = np.zeros(len(fields))
    for k, rho in enumerate(rhos):
        add_neighbours(priors, fields[k], gradient[k])
        levelled = less_levels(fields[k], priors.group[k], priors.level_weights[k], priors.level_weights[k])
        for area, value in enumerate(fields[k]):
            unstructured = priors.mass[k, area] * value
            structured = priors.scale[k, area] * (priors.degree[area] * value - gradient[k, area])
            structured += value - levelled[area]
            gradient[k, area] = -(1 - rho) * unstructured - rho * structured
            log_density += value * gradient[k, area] / 2
            rho_gradient[k] += value * (unstructured - structured) / 2
        if 0 < rho < 1:
            log_determinant, derivative = _log_determinant(priors.series[k], priors.log_complement_count, rho)
            log_density += log_determinant / 2
            rho_gradient[k] += derivative / 2
    return log_density, gradient, rho_gradient
