"""Overdispersed Poisson area-to-area kriging.

The relative risk is kriged at nodes that do not depend on the zones, and a zone's cases are the sum of its expected
cases at each node times those risks. So a zone's estimate is exactly the sum of the estimates for its parts.
"""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from ratemap.analyses.interpolate.methods.cartographic import ratio_or
from ratemap.analyses.interpolate.methods.covariance import Nodes, average_covariances, compact_groups, fit_covariance
from ratemap.analyses.interpolate.methods.outcome import Outcome
from ratemap.arrays import Floats, Ints, sums_by
from ratemap.geometry.overlay import Overlay

# The nodes are limited because every pair of them is visited, and nodes x sources numbers are held.
_MAX_NODES, _MAX_NODES_OF_SMALL_MAP = 12_000, 2_500
_MAX_SEMIVARIOGRAM_SOURCES = 1500
_MAX_SEMIVARIOGRAM_BINS = 12


def _discretise(expected: Floats, source: Ints, xy_km: Floats) -> tuple[Nodes, sparse.csr_array]:
    """Return the nodes, and nodes x units expected cases, from arrays by unit. Many units are pooled into one node."""
    units = np.flatnonzero(expected > 0)
    units = units[np.argsort(source[units], kind="stable")]
    by_source = np.split(units, np.flatnonzero(np.diff(source[units])) + 1)
    per_source = max(2, min(_MAX_NODES // len(by_source), max(16, _MAX_NODES_OF_SMALL_MAP // len(by_source))))
    groups = [group for members in by_source for group in compact_groups(xy_km, members, per_source)]
    unit = np.concatenate(groups)
    node = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    by_node = sparse.csr_array((expected[unit], (node, unit)), (len(groups), len(source)))
    totals = by_node.sum(axis=1)
    _, node_source = np.unique([source[group[0]] for group in groups], return_inverse=True)
    weight = totals / sums_by(node_source, totals)[node_source]
    return Nodes(by_node @ xy_km / totals[:, None], weight, node_source), by_node


def _semivariogram(centroids_km: Floats, covariances: Floats, sir: Floats) -> pd.DataFrame:
    """Return the `observed` semivariance of the sources' SIRs in bins of distance, and that `fitted` by the model.

    `covariances` includes the Poisson noise. A pair is weighted by 1 / fitted^2, and the farthest 30% are left out.
    """
    sample = np.arange(len(sir))[:: -(-len(sir) // _MAX_SEMIVARIOGRAM_SOURCES)]
    i, j = sample[np.array(np.triu_indices(len(sample), 1))]
    distances = np.hypot(*(centroids_km[i] - centroids_km[j]).T)
    fitted = (covariances[i, i] + covariances[j, j]) / 2 - covariances[i, j]
    pairs = pd.DataFrame({"distance_km": distances, "observed": (sir[i] - sir[j]) ** 2 / 2, "fitted": fitted, "w": 1.0})
    bin_count = min(_MAX_SEMIVARIOGRAM_BINS, len(sample) // 2)
    bins = np.floor(distances / (np.quantile(distances, 0.7) or 1) * bin_count)
    groups = pairs.div(fitted**2, axis=0).groupby(np.where(bins < bin_count, bins, np.nan))
    sums = groups.sum()
    return sums.drop(columns="w").div(sums["w"], axis=0).assign(pairs=groups.size()).reset_index(drop=True)


class Kriging:
    """Ordinary kriging of one outcome's relative risk, fitted once to the sources and then applied to any zones.

    `exposure`, `source` and `xy_km` are by unit. Of the attributes, `exposed` marks the sources that take part, `model`
    is the fitted covariance, and `standardised_rmse` is that of the leave-one-out errors, which is ideally 1.
    """

    def __init__(self, outcome: Outcome, exposure: Floats, source: Ints, xy_km: Floats) -> None:
        """Fit the covariance to the sources' SIRs, and solve the ordinary kriging system for each unit's risk."""
        totals = sums_by(source, exposure, len(outcome.cases))
        self.exposed = totals > 0
        cases = outcome.cases[self.exposed]
        self._nodes, self._node_expected = _discretise(exposure * cases.sum() / totals.sum(), source, xy_km)
        self._expected = sums_by(self._nodes.source, self._node_expected.sum(axis=1))
        sir = cases / self._expected
        self.model = fit_covariance(self._nodes, sir, self._expected)

        self._covariances = average_covariances(self.model, self._nodes)
        self._source_nodes = sparse.eye_array(len(sir), format="csr")[:, self._nodes.source]
        system = (self._source_nodes * self._nodes.weight) @ self._covariances
        noise = self.model.dispersion / self._expected + outcome.imputation_variance[self.exposed] / self._expected**2
        system[np.diag_indices(len(sir))] += noise + 1e-6 * self.model.sd**2
        self.semivariogram = _semivariogram(self._nodes.centroids(), system, sir)
        self._precision = cho_solve(cho_factor(system, overwrite_a=True), np.eye(len(sir)), overwrite_b=True)
        self._row_sums = self._precision.sum(axis=1)
        mean = self._row_sums @ sir / self._row_sums.sum()
        dual_weights = self._precision @ (sir - mean)
        self._risks = self._non_negative(mean + self._covariances @ dual_weights)
        self.unit_risks = ratio_or(self._risks @ self._node_expected, self._node_expected.sum(axis=0), np.nan)
        """Each unit's kriged risk relative to the overall rate, or NaN for a unit without exposure."""
        # Dubrule (1983) gives the leave-one-out errors and their variances without refitting.
        loo_precisions = np.diag(self._precision) - self._row_sums**2 / self._row_sums.sum()
        self.standardised_rmse = float(np.sqrt(np.mean(dual_weights**2 / loo_precisions)))

    def _non_negative(self, risks: Floats) -> Floats:
        """Return the nodes' risks clipped at 0, below which kriging overshoots beside a peak.

        Clipping alone would invent cases. So each source is scaled back to its kriged mean, or to 0 if that is
        negative, and then all are scaled to the kriged total.
        """
        source = self._nodes.source
        clipped = np.maximum(risks, 0)
        means = sums_by(source, self._nodes.weight * risks)
        targets = np.maximum(means, 0)
        targets *= (self._expected @ means) / (self._expected @ targets)
        return clipped * ratio_or(targets, sums_by(source, self._nodes.weight * clipped), 0)[source]

    def _prior_variance(self, nodes: Ints, weights: Floats) -> float:
        """Return the model's variance of a weighted sum of the risks at these nodes."""
        zone = Nodes(self._nodes.xy_km[nodes], weights, np.zeros(len(nodes), np.int64))
        return float(weights @ average_covariances(self.model, zone)[:, 0]) if len(nodes) else 0.0

    def predict(self, overlay: Overlay) -> tuple[Floats, Floats, Floats]:
        """Return each zone's cases, and their error variance as an estimate of its actual count and of its mean."""
        expected = sparse.csr_array((self._node_expected @ overlay.unit_overlap).T)
        totals = expected.sum(axis=1)
        covariances = expected @ self._covariances
        weights = covariances @ self._precision
        lagrange = (totals - weights.sum(axis=1)) / self._row_sums.sum()
        weights += np.outer(lagrange, self._row_sums)
        rows = map(slice, expected.indptr[:-1], expected.indptr[1:])
        prior_variance = [self._prior_variance(expected.indices[row], expected.data[row]) for row in rows]
        mean_variance = np.maximum(prior_variance - (weights * covariances).sum(axis=1) + lagrange * totals, 0)
        # The actual count adds the zone's Poisson noise, part of which is also in the counts of its sources.
        noise_covariance = ((expected @ self._source_nodes.T).toarray() / self._expected * weights).sum(axis=1)
        count_variance = np.maximum(mean_variance + self.model.dispersion * (totals - 2 * noise_covariance), 0)
        return expected @ self._risks, count_variance, mean_variance
