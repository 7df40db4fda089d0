"""The cartographic methods, which divide each source's cases among the zones by a sources x zones matrix of weights."""

import numpy as np
import shapely
from scipy import sparse

from ratemap.arrays import Floats, sums_by
from ratemap.geometry.overlay import Overlay

SLIVER = 1e-3
"""An overlap below this proportion of a source is taken to come from two drawings of one border."""
# An overlap below this proportion of a source is rounding error.
_MIN_OVERLAP = 1e-6


def ratio_or(numerator: Floats | float, denominator: Floats, default: float) -> Floats:
    """Return numerator / denominator, with `default` wherever the denominator is not positive."""
    return np.divide(numerator, denominator, np.full(denominator.shape, default, float), where=denominator > 0)


def scale_rows(factors: Floats, weights: sparse.csr_array) -> sparse.csr_array:
    """Return the matrix with each row multiplied by its factor."""
    return sparse.csr_array(sparse.diags_array(factors * 1.0) @ weights)


def point_weights(xy: Floats, overlay: Overlay) -> sparse.csr_array:
    """Return weights that give each source wholly to the zone that holds its point, a row of `xy`.

    If no zone holds the point, or the source does not touch that zone (as with a crescent's centroid), the source goes
    to the nearest zone that it overlaps. A source that overlaps no zone has no weight.
    """
    points = shapely.points(xy)
    overlaps = overlay.source_overlap
    zone = overlay.zones.locate(points)
    zone[overlaps[np.arange(len(zone)), np.maximum(zone, 0)] < _MIN_OVERLAP] = -1
    for source in np.flatnonzero((zone < 0) & (overlaps.sum(axis=1) > SLIVER)):
        row = slice(overlaps.indptr[source], overlaps.indptr[source + 1])
        candidates = np.sort(overlaps.indices[row][overlaps.data[row] >= min(SLIVER, overlaps.data[row].max())])
        zone[source] = candidates[shapely.distance(points[source], overlay.zones.shapes[candidates]).argmin()]
    placed = np.flatnonzero(zone >= 0)
    return sparse.csr_array((np.ones(len(placed)), (placed, zone[placed])), overlaps.shape)


def weighted_centroids(xy: Floats, population: Floats, overlay: Overlay) -> Floats:
    """Return each source's population-weighted centroid, from the centroid and population of each unit.

    A source without population keeps its geometric centroid.
    """
    totals = sums_by(overlay.source, population)[:, None]
    sums = np.column_stack([sums_by(overlay.source, population * axis) for axis in xy.T])
    return np.divide(sums, totals, xy[: len(totals)].copy(), where=totals > 0)


def population_weights(population: Floats, overlay: Overlay) -> sparse.csr_array:
    """Return the proportion of each source's population in each zone (Hallisey et al. 2017, equations 5 and 6).

    `population` is by unit. A source without population is divided by area.
    """
    totals = sums_by(overlay.source, population)
    weights = scale_rows(ratio_or(1, totals, 0), overlay.totals_by_source(population))
    return weights + scale_rows(totals == 0, overlay.source_overlap)


def squared_cv(cases: Floats, exposure: Floats) -> float:
    """Return a moment estimate of the squared coefficient of variation of the sources' risks.

    It is (Pearson's chi-squared - its degrees of freedom) / total cases, or 0 if that is negative.
    """
    cases, exposure = cases[exposure > 0], exposure[exposure > 0]
    if not cases.any():
        return 0.0
    fitted = exposure * cases.sum() / exposure.sum()
    return max(0.0, float((((cases - fitted) ** 2 / fitted).sum() - len(cases) + 1) / fitted.sum()))


def allocation_variance(cases: Floats, proportions: sparse.csr_array, risk_squared_cv: float) -> Floats:
    """Return the variance of each zone's true count, given the sources' counts and their proportions in the zones.

    A source's n cases fall in a zone beta-binomially, with variance n p (1 - p) (1 + (n - 1) rho). The correlation
    rho = min(2 cv^2 p (1 - p), 1) lets the risks inside and outside the zone differ as much as those of two sources.
    """
    entries = proportions.tocoo()
    source, zone = entries.coords
    bernoulli_variance = entries.data * (1 - np.minimum(entries.data, 1))
    inflation = 1 + np.minimum(2 * risk_squared_cv * bernoulli_variance, 1) * np.maximum(cases[source] - 1, 0)
    return sums_by(zone, cases[source] * bernoulli_variance * inflation, proportions.shape[1])
