"""Each method's estimates, and what the counts show before any: spatial correlation and a funnel's limits."""

import numpy as np
import pandas as pd
from scipy.special import bdtrik, ndtri, pdtrik

from ratemap import progress
from ratemap.arrays import Floats
from ratemap.families.base import Binomial, Family, Gaussian, Poisson
from ratemap.geometry.geography import Geography
from ratemap.ingest.observed import observed_in
from ratemap.smoothers.interface import Method, Setting, design_for
from ratemap.smoothers.moran import PERMUTATIONS, moran_of_counts, moran_of_deviations
from ratemap.smoothers.tables import RateTables, outcome_tables
from ratemap.smoothers.variation import fit_observed
from ratemap.streams import stream

_FUNNEL_LEVELS = {"lower_998": 0.001, "lower_95": 0.025, "upper_95": 0.975, "upper_998": 0.999}


def estimate_rates(
    method: Method, counts: pd.DataFrame, setting: Setting, threshold: float, per: float, threads: int = 1
) -> RateTables:
    """Apply one method to each outcome of the table that `expected_counts` gives."""
    tables = []
    for outcome, rows in counts.groupby("outcome", sort=False):
        design, fit = fit_observed(method, rows, setting, threshold, threads)
        if not fit.converged:
            progress.logger.warning("warning: %s, %s: %s", outcome, method.key, fit.warning)
        tables.append(outcome_tables(str(outcome), method.key, rows, design, fit, per, threshold))
    return RateTables(*(pd.concat(parts, ignore_index=True) for parts in zip(*tables, strict=True)))


def autocorrelation(counts: pd.DataFrame, geography: Geography, seed: int, study: str) -> pd.DataFrame:
    rows = []
    for outcome, table in counts.groupby("outcome", sort=False):
        random = stream(seed, study, "rates", "moran", str(outcome))
        observed, family = observed_in(table), design_for(table, Setting(geography)).family
        if isinstance(family, Poisson):
            found = moran_of_counts(observed, table["expected"].to_numpy(), geography.adjacency, random)
        else:
            found = moran_of_deviations(observed, family, None, geography.adjacency, random)
        rows.append({"outcome": outcome, **found._asdict(), "permutations": PERMUTATIONS})
    return pd.DataFrame(rows)


def funnel_limit(expected: Floats, level: float) -> Floats:
    """The ratio past which a count's exact Poisson tail probability is under `level`, or under 1 - `level`."""
    return (pdtrik(level, expected) + (level > 0.5)) / expected


def _funnel(family: Family) -> tuple[Floats, dict[str, Floats]]:
    """Sizes, and the limits at each: ratios, or for measurements values."""
    sizes = np.geomspace(family.size[family.size > 0].min() / 1.2, family.size.max() * 1.2, 200)
    levels = _FUNNEL_LEVELS.items()
    if isinstance(family, Gaussian):
        limits = {name: family.scale.values(ndtri(level) / np.sqrt(sizes)) for name, level in levels}
        return sizes / family.scale.spread**2, limits
    if isinstance(family, Binomial):
        trials = sizes / family.share
        cases = {name: np.nan_to_num(bdtrik(level, trials, family.share)) + (level > 0.5) for name, level in levels}
        return sizes, {name: np.where(own <= trials, own, np.nan) / sizes for name, own in cases.items()}
    return sizes, {name: funnel_limit(sizes, level) for name, level in levels}


def funnel_limits(counts: pd.DataFrame, geography: Geography) -> pd.DataFrame:
    tables = []
    for outcome, table in counts.groupby("outcome", sort=False):
        expected, limits = _funnel(design_for(table, Setting(geography)).family)
        tables.append(pd.DataFrame({"outcome": outcome, "expected": expected, **limits}))
    return pd.concat(tables, ignore_index=True)
