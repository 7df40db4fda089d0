"""Each method's estimates, and what the counts show before any: spatial correlation and a funnel's limits."""

import numpy as np
import pandas as pd
from scipy.special import pdtrik

from ratemap import progress
from ratemap.arrays import Floats
from ratemap.counts.observed import observed_in
from ratemap.geometry.geography import Geography
from ratemap.smoothers.interface import Method, Setting, design_for
from ratemap.smoothers.moran import PERMUTATIONS, moran_of_counts
from ratemap.smoothers.registry import prepare
from ratemap.smoothers.tables import RateTables, outcome_tables
from ratemap.streams import stream

_FUNNEL_LEVELS = {"lower_998": 0.001, "lower_95": 0.025, "upper_95": 0.975, "upper_998": 0.999}


def estimate_rates(
    method: Method, counts: pd.DataFrame, setting: Setting, threshold: float, per: float, threads: int = 1
) -> RateTables:
    """Apply one method to each outcome of the table that `expected_counts` gives."""
    tables = []
    for outcome, rows in counts.groupby("outcome", sort=False):
        design = design_for(rows, setting)
        fit = prepare(method, design).fit(observed_in(rows), threshold, threads)
        if not fit.converged:
            progress.logger.warning("warning: %s, %s: %s", outcome, method.key, fit.warning)
        tables.append(outcome_tables(str(outcome), method.key, rows, design, fit, per))
    return RateTables(*(pd.concat(parts, ignore_index=True) for parts in zip(*tables, strict=True)))


def autocorrelation(counts: pd.DataFrame, geography: Geography, seed: int, study: str) -> pd.DataFrame:
    rows = []
    for outcome, table in counts.groupby("outcome", sort=False):
        random = stream(seed, study, "rates", "moran", str(outcome))
        found = moran_of_counts(observed_in(table), table["expected"].to_numpy(), geography.adjacency, random)
        rows.append({"outcome": outcome, **found._asdict(), "permutations": PERMUTATIONS})
    return pd.DataFrame(rows)


def funnel_limit(expected: Floats, level: float) -> Floats:
    """The ratio past which a count's exact Poisson tail probability is under `level`, or under 1 - `level`."""
    return (pdtrik(level, expected) + (level > 0.5)) / expected


def funnel_limits(counts: pd.DataFrame) -> pd.DataFrame:
    tables = []
    for outcome, table in counts[counts["expected"] > 0].groupby("outcome", sort=False):
        expected = np.geomspace(table["expected"].min() / 1.2, table["expected"].max() * 1.2, 200)
        limits = {name: funnel_limit(expected, level) for name, level in _FUNNEL_LEVELS.items()}
        tables.append(pd.DataFrame({"outcome": outcome, "expected": expected, **limits}))
    return pd.concat(tables, ignore_index=True)
