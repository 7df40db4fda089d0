"""Comparing groups of areas, and areas with a benchmark, from draws of their rates."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import betaincinv, chdtrc, gammaincinv, xlogy

from ratemap.arrays import Bools, Floats

_LIMITS = (0.025, 0.975)
_INDEPENDENT_DRAWS = 10_000
# Without this bound on Williams's correction, one tiny group would hide any difference between the others.
_MAX_CORRECTION = 1.5
_INDEX_COLUMNS = ["by", "first", "last", "sii", "sii_lower", "sii_upper", "rii", "rii_lower", "rii_upper"]


class GroupRates(NamedTuple):
    """The rates of the groups of one grouping. A group without a rate has NaN."""

    estimates: Floats
    """Three rows: the rates, and their lower and upper 95% limits."""
    draws: Floats
    """Joint draws of the rates, as draws x groups."""
    population: Floats
    p_differ: float
    """The p-value of a test that all groups have the same rate."""

    @classmethod
    def from_draws(cls, draws: Floats, population: Floats) -> "GroupRates":
        """Return the medians and credible intervals of posterior draws x groups, with a Wald test."""
        estimates = np.array([np.median(draws, axis=0), *np.quantile(draws, _LIMITS, axis=0)])
        return cls(estimates, draws, population, _wald_test(draws))

    @classmethod
    def independent(
        cls,
        estimates: Floats,
        per_case: Floats,
        population: Floats,
        random: np.random.Generator,
        max_rates: Floats | float = np.inf,
    ) -> "GroupRates":
        """Return unsmoothed rates, each drawn from Jeffreys's posterior for a count of the same precision.

        `per_case` is the rate that one case of such a count stands for. The posterior is a gamma distribution, or a
        beta one if the rates have finite bounds `max_rates`, as proportions do. The test is by the likelihood ratio.
        """
        steps = (np.arange(_INDEPENDENT_DRAWS) + 0.5) / _INDEPENDENT_DRAWS
        uniforms = random.permuted(np.outer(steps, np.ones(len(population))), axis=0)
        cases = estimates[0] / per_case
        if np.isfinite(max_rates).any():
            non_cases = np.maximum(max_rates / per_case - cases, 0)
            draws = max_rates * betaincinv(cases + 0.5, non_cases + 0.5, uniforms)
            p_differ = _likelihood_ratio_test(np.array([cases, non_cases]), 1 / per_case, 1 / per_case * max_rates)
        else:
            draws = per_case * gammaincinv(cases + 0.5, uniforms)
            p_differ = _likelihood_ratio_test(cases[None], 1 / per_case)
        return cls(estimates, draws, population, p_differ)


def _wald_test(draws: Floats) -> float:
    """Return the p-value that the groups' log rates are equal, from the mean and covariance of their draws."""
    logs = np.log(np.maximum(draws[:, ~np.isnan(draws[0])], 1e-300))
    if logs.shape[1] < 2:
        return np.nan
    contrasts = logs[:, 1:] - logs[:, :1]
    mean = contrasts.mean(axis=0)
    return float(chdtrc(len(mean), mean @ np.linalg.solve(np.atleast_2d(np.cov(contrasts.T)), mean)))


def _likelihood_ratio_test(counts: Floats, exposures: Floats, denominators: Floats | None = None) -> float:
    """Return the p-value of the G-test that cases are in proportion to exposures, with Williams's correction.

    `counts` has a row of cases and, with `denominators`, a second row of non-cases.
    """
    used = ~np.isnan(counts[0])
    if used.sum() < 2 or not counts[0, used].any():
        return np.nan
    counts = counts[:, used]
    proportions = exposures[used] / exposures[used].sum()
    expected = counts[0].sum() * proportions[None]
    if denominators is not None:
        expected = np.maximum(np.vstack([expected, denominators[used] - expected]), 1e-9)
    df = used.sum() - 1
    correction = 1 + ((1 / proportions).sum() - 1) / (6 * df * counts.sum(axis=1).min().clip(1))
    return float(chdtrc(df, 2 * xlogy(counts, counts / expected).sum().clip(0) / min(correction, _MAX_CORRECTION)))


def groups_with_counts(groups: pd.DataFrame, has_count: Bools) -> pd.DataFrame:
    """Return the groupings without the groups in which no area has a count, to which a model could give any rate."""
    return groups.apply(lambda column: column.where(column.isin(column[has_count])))


def membership(groups: pd.Series) -> sparse.csr_array:
    """Return the indicator matrix of groups x areas, for a categorical column that gives each area's group."""
    codes = groups.cat.codes.to_numpy()
    inside = np.flatnonzero(codes >= 0)
    return sparse.csr_array((np.ones(len(inside)), (codes[inside], inside)), (len(groups.cat.categories), len(codes)))


def weighted_means(members: sparse.csr_array, values: Floats, weights: Floats) -> Floats:
    """Return each group's weighted mean of values whose last axis is the areas. One of no weight may be NaN."""
    weights = np.nan_to_num(weights)
    totals = members @ weights
    return (members @ np.where(weights > 0, values * weights, 0).T).T / np.where(totals > 0, totals, np.nan)


def _ratios(numerators: Floats, denominators: Floats) -> Floats:
    """Return the elementwise ratios, with NaN where the denominator is not positive."""
    return numerators / np.where(denominators > 0, denominators, np.nan)


def group_table(groups: pd.Series, rates: GroupRates, reference: str | None) -> pd.DataFrame:
    """Return a row for each group, with its rate and its rate ratio to the reference group.

    By default the reference is, among those with a positive rate, the first ordered group or else the most populous.
    """
    labels = groups.cat.categories
    rate, lower, upper = rates.estimates
    default = np.where(rate > 0, 1.0 if groups.cat.ordered else rates.population, 0).argmax()
    at = labels.get_loc(reference) if reference else default
    ratio = _ratios(rate, rate[[at]])
    limits = np.quantile(_ratios(rates.draws, rates.draws[:, [at]]), _LIMITS, axis=0)
    limits[0, ratio == 0] = 0
    limits[:, np.isnan(ratio)] = np.nan
    table = pd.DataFrame({"by": groups.name, "group": labels, "areas": groups.value_counts(sort=False).to_numpy()})
    table = table.assign(population=rates.population, rate=rate, rate_lower=lower, rate_upper=upper)
    table = table.assign(reference=labels[at], ratio=ratio, ratio_lower=limits[0], ratio_upper=limits[1])
    return table.assign(p_differ=rates.p_differ)


def inequality_table(groups: pd.Series, rates: GroupRates) -> pd.DataFrame:
    """Return a row with the slope and relative indices of inequality for ordered groups, or no row for others.

    A straight line is fitted to the rates against the midpoints of the groups' ranks in the population, weighted by
    their populations (Pamuk 1985; Mackenbach and Kunst 1997). The slope index (SII) is its rise from rank 0 to rank 1,
    and the relative index (RII) is the ratio of its ends.
    """
    used = rates.population > 0
    if not groups.cat.ordered or used.sum() < 2:
        return pd.DataFrame(columns=_INDEX_COLUMNS)
    labels = groups.cat.categories[used]
    weights = rates.population[used] / rates.population[used].sum()
    ranks = np.cumsum(weights) - weights / 2 - 0.5
    # The first row is the estimate, and the rest are the draws.
    values = np.vstack([rates.estimates[0], rates.draws])[:, used]
    slopes = values @ (weights * ranks) / (weights @ ranks**2)
    means = values @ weights
    ratios = np.maximum(means + slopes / 2, 0) / np.maximum(means - slopes / 2, 1e-300)
    rii = np.array([ratios[0], *np.quantile(ratios[1:], _LIMITS)])
    # A line that reaches 0 has no ratio, or an infinite one.
    rii[(rii > 1e9) | (rii == 0)] = np.nan
    row = [groups.name, labels[0], labels[-1], slopes[0], *np.quantile(slopes[1:], _LIMITS), *rii]
    return pd.DataFrame([row], columns=_INDEX_COLUMNS)


def against_benchmark(rates: Floats, benchmarks: Floats) -> dict[str, Floats]:
    """Return the columns that compare each area with its benchmark, from joint draws x areas of both."""
    benchmarks = np.broadcast_to(benchmarks, rates.shape)
    ratios = _ratios(rates, benchmarks)
    median, lower, upper = np.quantile(ratios, (0.5, *_LIMITS), axis=0)
    columns = {"ratio": median, "ratio_lower": lower, "ratio_upper": upper, "p_above": (ratios > 1).mean(axis=0)}
    # An area that is a group by itself has nothing to be compared with.
    columns = {name: np.where(upper - lower > 1e-5, values, np.nan) for name, values in columns.items()}
    return {"benchmark_rate": np.median(benchmarks, axis=0), **columns}
