"""Moran's I, among the areas that have a count and a neighbour with one.

Complete counts are tested by permutation. Hidden ones cannot be: how much an area shows follows its population, which
is clustered. Their null comes from independent simulated counts that are hidden by the same rule.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ratemap.arrays import Bools, Floats
from ratemap.families.base import Family
from ratemap.ingest.observed import Observed
from ratemap.privacy.suppression_rule import Hiding
from ratemap.smoothers.poisson_gamma import fit_prior

PERMUTATIONS = 999
# Under the null the areas are independent, so a large table simulates fewer maps, and deals each area's out afresh.
_MOST_CELLS_SIMULATED, _FEWEST_MAPS = 5_000_000, 60


class Moran(NamedTuple):
    moran_i: float
    p_value: float
    """One-sided: how often maps without a pattern are at least as alike among neighbours."""
    areas: int


def _linked(has_value: Bools, adjacency: sparse.csr_array) -> Bools:
    return has_value & (adjacency @ has_value.astype(float) > 0)


def _test(
    values: Floats, kept: Bools, adjacency: sparse.csr_array, null: Callable[[Floats], Iterable[Floats]]
) -> Moran:
    """With row-standardised weights. `null` gives maps of the kept areas, from their values."""
    links, values = adjacency[kept][:, kept], values[kept]
    if not links.nnz or np.ptp(values) < 1e-9:
        return Moran(np.nan, np.nan, len(values))
    weights = sparse.diags_array(1 / links.sum(axis=1)) @ links

    def statistic(scores: Floats) -> float:
        centred = scores - scores.mean()
        return float(centred @ (weights @ centred) / max(centred @ centred, 1e-300))

    found = statistic(values)
    as_high = sum(statistic(scores) >= found - 1e-12 for scores in null(values))
    return Moran(found, (as_high + 1) / (PERMUTATIONS + 1), len(values))


def _permuted(values: Floats, adjacency: sparse.csr_array, random: np.random.Generator) -> Moran:
    kept = _linked(np.isfinite(values), adjacency)
    return _test(values, kept, adjacency, lambda own: (random.permutation(own) for _ in range(PERMUTATIONS)))


def _simulated(
    observed: Observed,
    means: Floats,
    sd: Floats,
    draw: Callable[[], Floats],
    adjacency: sparse.csr_array,
    random: np.random.Generator,
) -> Moran:
    """An area's score is its mean count given what is shown, less what the independent counts of `draw` lead to."""
    hiding, used = Hiding.of(observed, np.nan_to_num(means)), observed.informative & (means > 0)
    assert hiding is not None
    kept, means, sd = _linked(used, adjacency), np.where(used, means, 1.0), np.where(used, sd, 1.0)
    maps = int(np.clip(_MOST_CELLS_SIMULATED / len(hiding.cells.area), _FEWEST_MAPS, PERMUTATIONS))
    pool = np.array([hiding.hide(draw()).given_means(means) for _ in range(maps)])
    usual, areas = pool.mean(axis=0), np.flatnonzero(kept)
    pool = (pool - usual) / sd

    def null(_: Floats) -> Iterable[Floats]:
        return (pool[random.integers(maps, size=len(areas)), areas] for _ in range(PERMUTATIONS))

    return _test((observed.given_means(means) - usual) / sd, kept, adjacency, null)


def _of_hidden_counts(
    observed: Observed, means: Floats, squared_cv: float, adjacency: sparse.csr_array, random: np.random.Generator
) -> Moran:
    """With gamma risks."""
    drawn = np.where(observed.informative & (means > 0), means, 1.0)

    def draw() -> Floats:
        risks = random.gamma(1 / squared_cv, squared_cv, len(means)) if squared_cv > 1e-8 else 1.0
        return random.poisson(drawn * risks).astype(float)

    return _simulated(observed, means, np.sqrt(drawn * (1 + squared_cv * drawn)), draw, adjacency, random)


def moran_of_deviations(
    observed: Observed, family: Family, fitted: Floats | None, adjacency: sparse.csr_array, random: np.random.Generator
) -> Moran:
    """For shares and measurements: of the data, or with `fitted` risks of the residuals."""
    risks = np.full(len(observed.low), family.level(observed)) if fitted is None else fitted
    deviations, information = family.deviations(observed, risks)
    information = np.where(np.isnan(deviations), np.nan, information)
    spread = 0.0
    if fitted is None:
        spread = max(0.0, np.nansum(information * deviations**2 - 1) / np.nansum(information))
    sd, effects = np.sqrt(spread + 1 / information), family.effects(risks)
    if not observed.suppressed.any():
        return _permuted(deviations / sd, adjacency, random)

    def draw() -> Floats:
        return family.draw(family.risks(random.normal(effects, np.sqrt(spread))), random)

    return _simulated(observed, risks * family.size, sd * information, draw, adjacency, random)


def moran_of_counts(
    observed: Observed, expected: Floats, adjacency: sparse.csr_array, random: np.random.Generator
) -> Moran:
    kept = _linked(observed.informative, adjacency)
    if not (observed.suppressed & kept).any():
        return _permuted(_standardised_ratios(np.where(kept, observed.low, np.nan), expected), adjacency, random)
    cells = observed.all_cells
    observed = Observed(
        np.where(kept, observed.low, np.nan), np.where(kept, observed.high, np.nan), cells.only(kept[cells.area])
    )
    prior = fit_prior(observed, expected)[0]
    return _of_hidden_counts(observed, prior.mean * expected, prior.variance / prior.mean**2, adjacency, random)


def residual_moran(
    observed: Observed, fitted: Floats, adjacency: sparse.csr_array, random: np.random.Generator
) -> Moran:
    """Of the Pearson residuals."""
    if observed.suppressed.any():
        return _of_hidden_counts(observed, fitted, 0.0, adjacency, random)
    return _permuted((observed.low - fitted) / np.sqrt(np.where(fitted > 0, fitted, np.nan)), adjacency, random)


def _standardised_ratios(cases: Floats, expected: Floats) -> Floats:
    """Each ratio's distance from the mean in its own standard deviations (Assunção and Reis 1999).

    Small areas have noisier ratios, and plain ratios would let that pass for spatial pattern or hide it.
    """
    used = ~np.isnan(cases) & (expected > 0)
    scores = np.full(len(cases), np.nan)
    if cases[used].sum() > 0:
        ratios, weights = cases[used] / expected[used], expected[used]
        mean = np.average(ratios, weights=weights)
        variance = np.average((ratios - mean) ** 2, weights=weights) - mean / weights.mean() + mean / weights
        scores[used] = (ratios - mean) / np.sqrt(np.where(variance > 0, variance, mean / weights))
    return scores
