"""Fits a point-support covariance model to the sources' SIRs, for area-to-area kriging.

The relative risk has the stable covariance sd^2 exp(-(distance / range)^shape). A source's SIR is the average risk over
the source, plus Poisson noise whose variance is multiplied by a dispersion. The fit maximises the restricted Gaussian
likelihood (REML), in independent blocks of nearby sources on a large map. Weak penalties matter only with few sources.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.special import expit

from ratemap._jit import jit
from ratemap.arrays import Floats, Ints, sums_by

_SOURCES_PER_BLOCK = 160
# The covariance is tabulated at so many distances, and interpolated linearly between them.
_FITTING_KNOTS, _PREDICTION_KNOTS = 48, 8192
# The sds of the normal penalties on the unconstrained forms of sd, range, shape and dispersion.
_PENALTY_SDS = np.array([1.5, 1.2, 1.0, 1.5])


class Nodes(NamedTuple):
    """The points that discretise the sources, in order of source."""

    xy_km: Floats
    weight: Floats
    """The node's proportion of its source's exposure."""
    source: Ints

    def centroids(self) -> Floats:
        """Return the exposure-weighted centroid of each source, in km."""
        return np.column_stack([sums_by(self.source, self.weight * axis) for axis in self.xy_km.T])


class StableCovariance(NamedTuple):
    """The parameters of the stable covariance, with the dispersion of the counts. They are columns of fit.csv."""

    sd: float
    range_km: float
    shape: float
    dispersion: float

    def at(self, distance_km: Floats) -> Floats:
        """Return the covariance of the relative risks at two points this far apart."""
        return self.sd**2 * np.exp(-((distance_km / self.range_km) ** self.shape))


def compact_groups(xy: Floats, members: Ints, groups: int) -> list[Ints]:
    """Split the indices `members` into up to `groups` compact groups of about equal size, as a k-d tree would."""
    if min(groups, len(members)) <= 1:
        return [members]
    order = members[np.argsort(xy[members, np.ptp(xy[members], axis=0).argmax()], kind="stable")]
    cut = max(1, len(members) * (groups // 2) // groups)
    return compact_groups(xy, order[:cut], groups // 2) + compact_groups(xy, order[cut:], groups - groups // 2)


def _knots(xy_km: Floats, count: int) -> Floats:
    """Return distances from 0 to the diagonal of the points' bounds, evenly spaced in their fourth root."""
    return _extent_km(xy_km) * np.linspace(0, 1, count) ** 4


def _extent_km(xy_km: Floats) -> float:
    """Return the diagonal of the points' bounding box in km, or 1 if the points coincide."""
    return float(np.hypot(*np.ptp(xy_km, axis=0))) or 1.0


@jit
def _locate_distance(xy: Floats, i: int, j: int, knots: Floats) -> tuple[int, float]:
    """Return the knot below the distance between points i and j, and the fraction of the way to the next."""
    distance = np.sqrt((xy[i, 0] - xy[j, 0]) ** 2 + (xy[i, 1] - xy[j, 1]) ** 2)
    position = np.sqrt(np.sqrt(distance / knots[-1])) * (len(knots) - 1)
    knot = min(int(position), len(knots) - 2)
    return knot, position - knot


@jit
def _knot_weights(xy: Floats, weight: Floats, source: Ints, knots: Floats) -> Floats:
    """Return sources x sources x knots: the weight of each knot in the average covariance of two sources."""
    weights = np.zeros((source.max() + 1, source.max() + 1, len(knots)))
    for i in range(len(xy)):
        for j in range(len(xy)):
            knot, fraction = _locate_distance(xy, i, j, knots)
            weights[source[i], source[j], knot] += weight[i] * weight[j] * (1 - fraction)
            weights[source[i], source[j], knot + 1] += weight[i] * weight[j] * fraction
    return weights


@jit
def _average_by_source(xy: Floats, weight: Floats, source: Ints, knots: Floats, table: Floats) -> Floats:
    """Return nodes x sources: the average covariances, interpolated in `table`, which has their values at the knots."""
    averages = np.zeros((len(xy), source.max() + 1))
    for i in range(len(xy)):
        for j in range(len(xy)):
            knot, fraction = _locate_distance(xy, i, j, knots)
            averages[i, source[j]] += weight[j] * (table[knot] + fraction * (table[knot + 1] - table[knot]))
    return averages


def average_covariances(model: StableCovariance, nodes: Nodes) -> Floats:
    """Return nodes x sources: the covariance of each node's risk with the weighted sum of each source's nodes."""
    knots = _knots(nodes.xy_km, _PREDICTION_KNOTS)
    return _average_by_source(*nodes, knots, model.at(knots))


def fit_covariance(nodes: Nodes, sir: Floats, expected: Floats) -> StableCovariance:
    """Return the penalised REML estimate, from each source's SIR and its expected cases at the overall rate.

    The shape is kept between 0.3 and 2, and the dispersion above 1.
    """
    blocks = []
    for group in compact_groups(nodes.centroids(), np.arange(len(sir)), -(-len(sir) // _SOURCES_PER_BLOCK)):
        members = np.sort(group)
        inside = np.isin(nodes.source, members)
        knots = _knots(nodes.xy_km[inside], _FITTING_KNOTS)
        source = np.searchsorted(members, nodes.source[inside])
        weights = _knot_weights(nodes.xy_km[inside], nodes.weight[inside], source, knots)
        blocks.append((members, weights.reshape(-1, _FITTING_KNOTS), knots))
    spacing_km = _extent_km(nodes.xy_km) / np.sqrt(2 * len(sir))

    def model_at(x: Floats) -> StableCovariance:
        """Return the stable covariance model for four unconstrained parameters: its sd, range, shape and dispersion."""
        shape = 0.3 + 1.7 * expit(x[2])
        return StableCovariance(0.3 * np.exp(x[0]), spacing_km * np.exp(x[1]), shape, 1 + 0.2 * np.exp(x[3]))

    def deviance(x: Floats) -> float:
        """Return the penalised REML deviance at these unconstrained parameters, treating the blocks as independent."""
        model = model_at(x)
        total = float(((x / _PENALTY_SDS) ** 2).sum())
        # This is [1, sir]' C^-1 [1, sir], from which the unknown mean is integrated out.
        products = np.zeros((2, 2))
        for members, weights, knots in blocks:
            covariance = (weights @ model.at(knots)).reshape(len(members), -1)
            # The last term keeps the knots' small error from making the matrix indefinite where the counts are huge.
            covariance[np.diag_indices(len(members))] += model.dispersion / expected[members] + 0.01 * model.sd**2
            try:
                factor = cho_factor(covariance)
            except np.linalg.LinAlgError:
                return 1e12
            columns = np.column_stack([np.ones(len(members)), sir[members]])
            total += 2 * np.log(np.diag(factor[0])).sum()
            products += columns.T @ cho_solve(factor, columns)
        return total + np.log(products[0, 0]) + products[1, 1] - products[0, 1] ** 2 / products[0, 0]

    return model_at(minimize(deviance, np.zeros(4), method="L-BFGS-B", bounds=[(-6, 6)] * 4, options={"ftol": 1e-7}).x)
