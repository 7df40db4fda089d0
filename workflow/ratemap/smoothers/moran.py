"""Test for spatial correlation by Moran's I, among the areas that have data and a neighbour with data.

Complete data are tested by permutation. Suppressed counts cannot be, because how much an area reveals follows its
population, which is clustered. Their null distribution comes from independent simulated counts that are suppressed by
the same rule.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ratemap.arrays import Bools, Floats
from ratemap.families.base import Family
from ratemap.ingest.observed import Observed
from ratemap.privacy.suppression_rule import SuppressionRule
from ratemap.smoothers.poisson_gamma import fit_prior

PERMUTATIONS = 999
# Under the null the areas are independent, so a large table simulates fewer maps and recombines their areas.
_MAX_CELLS_SIMULATED = 5_000_000
_FEWEST_MAPS = 60


class Moran(NamedTuple):
    """The result of a test by Moran's I."""

    moran_i: float
    p_value: float
    """The one-sided p-value: how often maps without a pattern are at least as alike among neighbours."""
    areas: int
    """How many areas took part."""


def _standardised_ratios(cases: Floats, expected: Floats) -> Floats:
    """Return each ratio's distance from the mean in its own standard deviations (Assunção and Reis 1999).

    Small areas have noisier ratios, and plain ratios would let that pass for spatial pattern or hide it.
    """
    used = ~np.isnan(cases) & (expected > 0)
    scores = np.full(len(cases), np.nan)
    if cases[used].sum() > 0:
        weights = expected[used]
        ratios = cases[used] / weights
        mean = np.average(ratios, weights=weights)
        variance = np.average((ratios - mean) ** 2, weights=weights) - mean / weights.mean() + mean / weights
        scores[used] = (ratios - mean) / np.sqrt(np.where(variance > 0, variance, mean / weights))
    return scores


@dataclass(frozen=True)
class _MoranTests:
    """The tests of each kind of data, on one neighbour graph and with one random generator."""

    adjacency: sparse.csr_array
    random: np.random.Generator

    def _linked(self, has_value: Bools) -> Bools:
        """Return which areas have a value and a neighbour with one."""
        return has_value & (self.adjacency @ has_value.astype(float) > 0)

    def _test(self, scores: Floats, kept: Bools, draw_null: Callable[[], Floats]) -> Moran:
        """Return Moran's I of the kept areas' scores, with a one-sided Monte Carlo p-value.

        The weights are row-standardised. `draw_null` simulates those areas' scores once under the null hypothesis.
        """
        links = self.adjacency[kept][:, kept]
        scores = scores[kept]
        if not links.nnz or np.ptp(scores) < 1e-9:
            return Moran(np.nan, np.nan, len(scores))
        weights = sparse.diags_array(1 / links.sum(axis=1)) @ links

        def statistic(values: Floats) -> float:
            """Return Moran's I of the values."""
            centred = values - values.mean()
            return float(centred @ (weights @ centred) / max(centred @ centred, 1e-300))

        moran_i = statistic(scores)
        as_high = sum(statistic(draw_null()) >= moran_i - 1e-12 for _ in range(PERMUTATIONS))
        return Moran(moran_i, (as_high + 1) / (PERMUTATIONS + 1), len(scores))

    def _by_permutation(self, scores: Floats) -> Moran:
        """Return Moran's I of the finite scores, with a permutation p-value."""
        kept = self._linked(np.isfinite(scores))
        kept_scores = scores[kept]
        return self._test(scores, kept, lambda: self.random.permutation(kept_scores))

    def _by_simulation(self, observed: Observed, means: Floats, sd: Floats, draw: Callable[[], Floats]) -> Moran:
        """Test suppressed counts against the independent counts, with these means and sds, that `draw` simulates.

        An area's score is its imputed count less the mean of that in the simulations, over its sd.
        """
        rule = SuppressionRule.of(observed, np.nan_to_num(means))
        assert rule is not None
        used = observed.informative & (means > 0)
        kept = self._linked(used)
        means, sd = np.where(used, means, 1.0), np.where(used, sd, 1.0)
        maps = int(np.clip(_MAX_CELLS_SIMULATED / len(rule.cells.area), _FEWEST_MAPS, PERMUTATIONS))
        simulated = np.array([rule.suppress(draw()).imputed_counts(means) for _ in range(maps)])
        centre = simulated.mean(axis=0)
        null_scores = (simulated - centre) / sd
        scores = (observed.imputed_counts(means) - centre) / sd
        areas = np.flatnonzero(kept)
        return self._test(scores, kept, lambda: null_scores[self.random.integers(maps, size=len(areas)), areas])

    def _by_poisson_gamma(self, observed: Observed, means: Floats, squared_cv: float) -> Moran:
        """Test suppressed counts against Poisson counts with gamma risks of this squared coefficient of variation."""
        null_means = np.where(observed.informative & (means > 0), means, 1.0)

        def draw() -> Floats:
            """Simulate independent Poisson counts with gamma-distributed risks."""
            risks = self.random.gamma(1 / squared_cv, squared_cv, len(means)) if squared_cv > 1e-8 else 1.0
            return self.random.poisson(null_means * risks).astype(float)

        sd = np.sqrt(null_means * (1 + squared_cv * null_means))
        return self._by_simulation(observed, means, sd, draw)

    def _of_ratios(self, observed: Observed, expected: Floats) -> Moran:
        """Test the ratios of Poisson counts to their expected counts, allowing for their unequal precision."""
        kept = self._linked(observed.informative)
        low, high = np.where(kept, observed.low, np.nan), np.where(kept, observed.high, np.nan)
        if not (high > low).any():
            return self._by_permutation(_standardised_ratios(low, expected))
        cells = observed.all_cells
        observed = Observed(low, high, cells.subset(kept[cells.area]))
        prior = fit_prior(observed, expected).prior
        return self._by_poisson_gamma(observed, prior.mean * expected, prior.variance / prior.mean**2)

    def of_poisson(self, observed: Observed, family: Family, fitted: Floats | None) -> Moran:
        """Test Poisson counts' standardised ratios by Moran's I or, with `fitted` risks, their Pearson residuals."""
        if fitted is None:
            return self._of_ratios(observed, family.size)
        means = fitted * family.size
        if observed.suppressed.any():
            return self._by_poisson_gamma(observed, means, 0.0)
        return self._by_permutation((observed.low - means) / np.sqrt(np.where(means > 0, means, np.nan)))

    def of_residuals(self, observed: Observed, family: Family, fitted: Floats | None) -> Moran:
        """Test any family's standardised working residuals, about the `fitted` risks or else about the overall risk."""
        risks = np.full(len(observed.low), family.overall_risk(observed)) if fitted is None else fitted
        deviations, information = family.working_residuals(observed, risks)
        information = np.where(np.isnan(deviations), np.nan, information)
        between = 0.0
        if fitted is None:
            between = max(0.0, np.nansum(information * deviations**2 - 1) / np.nansum(information))
        sd = np.sqrt(between + 1 / information)
        if not observed.suppressed.any():
            return self._by_permutation(deviations / sd)
        effects = family.effects(risks)

        def draw() -> Floats:
            """Simulate one map of data with independent normal effects about the fitted ones."""
            return family.simulate(family.risks(self.random.normal(effects, np.sqrt(between))), self.random)

        return self._by_simulation(observed, risks * family.size, sd * information, draw)


_VARIANTS = {"poisson": _MoranTests.of_poisson}


def moran_of_data(
    observed: Observed,
    family: Family,
    adjacency: sparse.csr_array,
    random: np.random.Generator,
    fitted: Floats | None = None,
) -> Moran:
    """Test data of any family for spatial correlation or, with `fitted` risks, test the residuals about those."""
    test = _VARIANTS.get(family.name, _MoranTests.of_residuals)
    return test(_MoranTests(adjacency, random), observed, family, fitted)
