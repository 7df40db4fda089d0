"""Fitting a point covariance to the sources' rates, with no hand tuning.

The relative risk has covariance sd^2 exp(-(d / range)^shape). A source's rate is its average over the source, plus
Poisson noise times a dispersion. The fit maximises the restricted Gaussian likelihood, in blocks of nearby sources on a
large map, with weak penalties that matter only when the sources are few.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.special import expit

from ratemap._jit import jit
from ratemap.arrays import Floats, Ints, sums_by

_BLOCK = 160
_FITTING_KNOTS, _KNOTS = 48, 8192
_PENALTY_SDS = np.array([1.5, 1.2, 1.0, 1.5])


class Nodes(NamedTuple):
    """The points that stand for the sources, in order of source."""

    xy_km: Floats
    weight: Floats
    """The node's share of its source's exposure."""
    source: Ints


class Stable(NamedTuple):
    sd: float
    range_km: float
    shape: float
    dispersion: float

    def at(self, distance_km: Floats) -> Floats:
        return self.sd**2 * np.exp(-((distance_km / self.range_km) ** self.shape))


def halve(xy: Floats, members: Ints, groups: int) -> list[Ints]:
    """The members in about so many compact groups of equal number."""
    if min(groups, len(members)) <= 1:
        return [members]
    order = members[np.argsort(xy[members, np.ptp(xy[members], axis=0).argmax()], kind="stable")]
    cut = max(1, len(members) * (groups // 2) // groups)
    return halve(xy, order[:cut], groups // 2) + halve(xy, order[cut:], groups - groups // 2)


def _knots(extent_km: float, count: int) -> Floats:
    """Even in the fourth root of distance, so that they are dense near 0."""
    return extent_km * np.linspace(0, 1, count) ** 4


@jit
def _position(xy: Floats, i: int, j: int, extent_km: float, knots: int) -> tuple[int, float]:
    distance = np.sqrt((xy[i, 0] - xy[j, 0]) ** 2 + (xy[i, 1] - xy[j, 1]) ** 2)
    place = np.sqrt(np.sqrt(distance / extent_km)) * (knots - 1)
    knot = min(int(place), knots - 2)
    return knot, place - knot


@jit
def _histograms(xy: Floats, weight: Floats, source: Ints, extent_km: float) -> Floats:
    """For each pair of sources, the weights of the knots in their average covariance."""
    found = np.zeros((source.max() + 1, source.max() + 1, _FITTING_KNOTS))
    for i in range(len(xy)):
        for j in range(len(xy)):
            knot, beyond = _position(xy, i, j, extent_km, _FITTING_KNOTS)
            found[source[i], source[j], knot] += weight[i] * weight[j] * (1 - beyond)
            found[source[i], source[j], knot + 1] += weight[i] * weight[j] * beyond
    return found


@jit
def _averages(xy: Floats, weight: Floats, group: Ints, table: Floats, extent_km: float) -> Floats:
    found = np.zeros((len(xy), group.max() + 1))
    for i in range(len(xy)):
        for j in range(len(xy)):
            knot, beyond = _position(xy, i, j, extent_km, len(table))
            found[i, group[j]] += weight[j] * (table[knot] + beyond * (table[knot + 1] - table[knot]))
    return found


def _extent_km(xy_km: Floats) -> float:
    return float(np.hypot(*np.ptp(xy_km, axis=0))) or 1.0


def average_covariances(model: Stable, nodes: Nodes) -> Floats:
    """Nodes x sources."""
    extent_km = _extent_km(nodes.xy_km)
    return _averages(*nodes, model.at(_knots(extent_km, _KNOTS)), extent_km)


def fit_stable(nodes: Nodes, ratios: Floats, expected: Floats) -> Stable:
    """`ratios` are the sources' cases over `expected`, their cases at the overall rate."""
    centres = np.column_stack([sums_by(nodes.source, nodes.weight * axis) for axis in nodes.xy_km.T])
    blocks = []
    for members in map(np.sort, halve(centres, np.arange(len(ratios)), -(-len(ratios) // _BLOCK))):
        inside = np.isin(nodes.source, members)
        xy_km, extent_km = nodes.xy_km[inside], _extent_km(nodes.xy_km[inside])
        weights = _histograms(xy_km, nodes.weight[inside], np.searchsorted(members, nodes.source[inside]), extent_km)
        blocks.append((members, weights.reshape(-1, _FITTING_KNOTS), _knots(extent_km, _FITTING_KNOTS)))
    spacing_km = _extent_km(nodes.xy_km) / np.sqrt(2 * len(ratios))

    def model_at(x: Floats) -> Stable:
        return Stable(0.3 * np.exp(x[0]), spacing_km * np.exp(x[1]), 0.3 + 1.7 * expit(x[2]), 1 + 0.2 * np.exp(x[3]))

    def deviance(x: Floats) -> float:
        model, total, products = model_at(x), float(((x / _PENALTY_SDS) ** 2).sum()), np.zeros((2, 2))
        for members, weights, knots in blocks:
            covariance = (weights @ model.at(knots)).reshape(len(members), -1)
            # The knots' small error must not make the matrix indefinite where the counts are huge.
            covariance[np.diag_indices(len(members))] += model.dispersion / expected[members] + 0.01 * model.sd**2
            factor, columns = cho_factor(covariance), np.column_stack([np.ones(len(members)), ratios[members]])
            total = total + 2 * np.log(np.diag(factor[0])).sum()
            products = products + columns.T @ cho_solve(factor, columns)
        return total + np.log(products[0, 0]) + products[1, 1] - products[0, 1] ** 2 / products[0, 0]

    def guarded(x: Floats) -> float:
        try:
            return deviance(x)
        except np.linalg.LinAlgError:
            return 1e12

    return model_at(minimize(guarded, np.zeros(4), method="L-BFGS-B", bounds=[(-6, 6)] * 4, options={"ftol": 1e-7}).x)
