"""Comparing groups of areas, and areas with a benchmark, from draws of their rates."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import betaincinv, chdtrc, gammaincinv, xlogy

from ratemap.arrays import Bools, Floats

_ENDS = (0.025, 0.975)
_INDEPENDENT_DRAWS = 10_000
# One tiny group would otherwise hide any difference between the others.
_MOST_CORRECTION = 1.5
GROUP_COLUMNS = ["by", "group", "areas", "population", "rate", "rate_lower", "rate_upper", "reference"]
GROUP_COLUMNS += ["ratio", "ratio_lower", "ratio_upper", "p_differ"]
INDEX_COLUMNS = ["by", "first", "last", "sii", "sii_lower", "sii_upper", "rii", "rii_lower", "rii_upper"]


class GroupRates(NamedTuple):
    """By group. A group without a rate has NaN."""

    estimates: Floats
    """Three rows: the rate and its 95% limits."""
    draws: Floats
    """Joint ones: draws x groups."""
    people: Floats
    p_differ: float
    """That of a test that all groups have one rate."""

    @classmethod
    def of_draws(cls, draws: Floats, people: Floats) -> "GroupRates":
        estimates = np.array([np.median(draws, axis=0), *np.quantile(draws, _ENDS, axis=0)])
        return cls(estimates, draws, people, _wald_test(draws))

    @classmethod
    def independent(
        cls,
        estimates: Floats,
        per_case: Floats,
        people: Floats,
        random: np.random.Generator,
        most: Floats | None = None,
    ) -> "GroupRates":
        """For unsmoothed rates. Each is drawn as from Jeffreys's posterior for a count of the same precision.

        `per_case` is the rate that one case of such a count stands for. For shares, `most` is that of every trial.
        """
        steps = (np.arange(_INDEPENDENT_DRAWS) + 0.5) / _INDEPENDENT_DRAWS
        levels, cases = random.permuted(np.outer(steps, np.ones(len(people))), axis=0), estimates[0] / per_case
        if most is None:
            draws, p_differ = per_case * gammaincinv(cases + 0.5, levels), _ratio_test(cases[None], 1 / per_case)
        else:
            others = np.maximum(most / per_case - cases, 0)
            draws = most * betaincinv(cases + 0.5, others + 0.5, levels)
            p_differ = _ratio_test(np.array([cases, others]), 1 / per_case, 1 / per_case * most)
        return cls(estimates, draws, people, p_differ)


def _wald_test(draws: Floats) -> float:
    """On the scale of the logs."""
    logs = np.log(np.maximum(draws[:, ~np.isnan(draws[0])], 1e-300))
    if logs.shape[1] < 2:
        return np.nan
    gaps = logs[:, 1:] - logs[:, :1]
    mean = gaps.mean(axis=0)
    return float(chdtrc(len(mean), mean @ np.linalg.solve(np.atleast_2d(np.cov(gaps.T)), mean)))


def _ratio_test(counts: Floats, exposures: Floats, trials: Floats | None = None) -> float:
    """By the likelihood ratio, with Williams's correction. With trials, a second row has those without a case."""
    used = ~np.isnan(counts[0])
    if used.sum() < 2 or not counts[0, used].any():
        return np.nan
    counts, shares = counts[:, used], exposures[used] / exposures[used].sum()
    means = counts[0].sum() * shares[None]
    if trials is not None:
        means = np.maximum(np.vstack([means, trials[used] - means]), 1e-9)
    freedom = used.sum() - 1
    correction = 1 + ((1 / shares).sum() - 1) / (6 * freedom * counts.sum(axis=1).min().clip(1))
    return float(chdtrc(freedom, 2 * xlogy(counts, counts / means).sum().clip(0) / min(correction, _MOST_CORRECTION)))


def informed(groups: pd.DataFrame, has_count: Bools) -> pd.DataFrame:
    """Without the groups in which no area has a count. A model could give them any effect, and so any rate."""
    return groups.apply(lambda column: column.where(column.isin(column[has_count])))


def membership(groups: pd.Series) -> sparse.csr_array:
    """Groups x areas, for a column of `read_groups`."""
    codes = groups.cat.codes.to_numpy()
    inside = np.flatnonzero(codes >= 0)
    return sparse.csr_array((np.ones(len(inside)), (codes[inside], inside)), (len(groups.cat.categories), len(codes)))


def weighted_means(members: sparse.csr_array, values: Floats, weights: Floats) -> Floats:
    """Of each group, for rows of the areas' values. An area without a weight needs no value."""
    weights = np.nan_to_num(weights)
    totals = members @ weights
    return (members @ np.where(weights > 0, values * weights, 0).T).T / np.where(totals > 0, totals, np.nan)


def _ratios(above: Floats, below: Floats) -> Floats:
    return np.divide(above, below, np.full(np.broadcast(above, below).shape, np.nan), where=below > 0)


def group_table(groups: pd.Series, found: GroupRates, reference: str | None) -> pd.DataFrame:
    labels, (rates, lower, upper) = groups.cat.categories, found.estimates
    usual = np.where(rates > 0, 1.0 if groups.cat.ordered else found.people, 0).argmax()
    at = labels.get_loc(reference) if reference else usual
    ends = np.quantile(_ratios(found.draws, found.draws[:, [at]]), _ENDS, axis=0)
    ratios = _ratios(rates, rates[[at]])
    ends[0, ratios == 0], ends[:, np.isnan(ratios)] = 0, np.nan
    columns = [groups.name, labels, groups.value_counts(sort=False).to_numpy(), found.people, rates, lower, upper]
    return pd.DataFrame(dict(zip(GROUP_COLUMNS, [*columns, labels[at], ratios, *ends, found.p_differ], strict=True)))


def index_table(groups: pd.Series, found: GroupRates) -> pd.DataFrame:
    """The slope and relative indices of inequality (Pamuk 1985; Mackenbach and Kunst 1997), for ordered groups.

    A straight line is fitted to the rates against the middles of the groups' ranks in the population, weighted by their
    people. The slope index is its rise from rank 0 to rank 1, and the relative one the ratio of its ends.
    """
    used = found.people > 0
    if not groups.cat.ordered or used.sum() < 2:
        return pd.DataFrame(columns=INDEX_COLUMNS)
    shares, labels = found.people[used] / found.people[used].sum(), groups.cat.categories[used]
    ranks, rates = np.cumsum(shares) - shares / 2 - 0.5, np.vstack([found.estimates[0], found.draws])[:, used]
    slopes, means = rates @ (shares * ranks) / (shares @ ranks**2), rates @ shares
    # A line that reaches 0 has no ratio, or an infinite one.
    ratios = np.maximum(means + slopes / 2, 0) / np.maximum(means - slopes / 2, 1e-300)
    relative = np.array([ratios[0], *np.quantile(ratios[1:], _ENDS)])
    relative[(relative > 1e9) | (relative == 0)] = np.nan
    row = [groups.name, labels[0], labels[-1], slopes[0], *np.quantile(slopes[1:], _ENDS), *relative]
    return pd.DataFrame([row], columns=INDEX_COLUMNS)


def against_benchmark(rates: Floats, benchmarks: Floats) -> dict[str, Floats]:
    """Columns by area, from joint draws x areas of their rates and of what each is compared with."""
    ratios, benchmarks = _ratios(rates, benchmarks), np.broadcast_to(benchmarks, rates.shape)
    middle, lower, upper = np.quantile(ratios, (0.5, *_ENDS), axis=0)
    # An area that is a group by itself has nothing to be compared with.
    above = np.where(upper - lower > 1e-5, (ratios > 1).mean(axis=0), np.nan)
    columns = {"ratio": middle, "ratio_lower": lower, "ratio_upper": upper}
    columns = {name: np.where(np.isnan(above), np.nan, values) for name, values in columns.items()}
    return {"benchmark_rate": np.median(benchmarks, axis=0), **columns, "p_above": above}
