"""Build the tables of each method's estimates, of spatial autocorrelation, and of a funnel plot's control limits."""

import pandas as pd

from ratemap import progress
from ratemap.families.registry import family_of
from ratemap.geometry.geography import Geography
from ratemap.ingest.observed import observed_in
from ratemap.io.results import concat_tables
from ratemap.smoothers.interface import Method, Setting
from ratemap.smoothers.moran import PERMUTATIONS, moran_of_data
from ratemap.smoothers.tables import RateTables, outcome_tables
from ratemap.smoothers.variation import fit_observed
from ratemap.streams import random_stream

_FUNNEL_LEVELS = {"lower_998": 0.001, "lower_95": 0.025, "upper_95": 0.975, "upper_998": 0.999}


def estimate_rates(
    method: Method, counts: pd.DataFrame, setting: Setting, threshold: float, per: float, threads: int = 1
) -> RateTables:
    """Apply one method to each outcome of the table of expected counts, and log any fit that does not converge.

    `threshold` is the option `exceed`, and rates are per `per` of the population.
    """
    tables = []
    for outcome, rows in counts.groupby("outcome", sort=False):
        design, fit = fit_observed(method, rows, setting, threshold, threads)
        if not fit.converged:
            progress.logger.warning("warning: %s, %s: %s", outcome, method.key, fit.warning)
        tables.append(outcome_tables(str(outcome), method.key, rows, design, fit, per, threshold))
    return concat_tables(tables)


def autocorrelation(counts: pd.DataFrame, geography: Geography, seed: int, study: str) -> pd.DataFrame:
    """Return Moran's I of each outcome's unsmoothed data, with its Monte Carlo test, as in autocorrelation.csv."""
    tests = []
    for outcome, rows in counts.groupby("outcome", sort=False):
        random = random_stream(seed, study, "rates", "moran", str(outcome))
        moran = moran_of_data(observed_in(rows), family_of(rows), geography.adjacency, random)
        tests.append({"outcome": outcome, **moran._asdict(), "permutations": PERMUTATIONS})
    return pd.DataFrame(tests)


def funnel_limits(counts: pd.DataFrame) -> pd.DataFrame:
    """Return each outcome's 95% and 99.8% control limits over the range of its areas' sizes, as in funnel.csv."""
    tables = []
    for outcome, rows in counts.groupby("outcome", sort=False):
        sizes, limits = family_of(rows).funnel_limits(_FUNNEL_LEVELS)
        tables.append(pd.DataFrame({"outcome": outcome, "expected": sizes, **limits}))
    return pd.concat(tables, ignore_index=True)
