"""What the counts show before any method: spatial correlation, and the limits of a funnel plot."""

import numpy as np
import pandas as pd
from scipy.special import pdtrik

from ratemap.arrays import Floats
from ratemap.counts.observed import observed_in
from ratemap.geometry.geography import Geography
from ratemap.rates.moran import PERMUTATIONS, moran_of_counts
from ratemap.streams import stream

_FUNNEL_LEVELS = {"lower_998": 0.001, "lower_95": 0.025, "upper_95": 0.975, "upper_998": 0.999}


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
