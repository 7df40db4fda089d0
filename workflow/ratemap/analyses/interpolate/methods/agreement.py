"""Statistics of agreement between the zones' estimates and their true cases, as in Hallisey et al. (2017)."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import stdtr

_POOLED = "all outcomes"
_AGREEMENT_COLUMNS = ["outcome", "method", "zones", "mae", "sd", "max_error", "r", "bias", "lower", "upper"]
_TEST_COLUMNS = ["outcome", "method", "other", "difference", "t", "p_value"]


def _scored_outcomes(estimates: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield each outcome's rows that have true cases, with their absolute `error`, and then those of all outcomes."""
    scored = estimates.dropna(subset=["cases", "true_cases"])
    scored = scored.assign(error=(scored["cases"] - scored["true_cases"]).abs())
    yield from ((str(outcome), rows) for outcome, rows in scored.groupby("outcome", sort=False))
    if scored["outcome"].nunique() > 1:
        yield _POOLED, scored


def agreement(estimates: pd.DataFrame) -> pd.DataFrame:
    """Return agreement.csv, from estimates.csv.

    For each outcome and method it has the mean, sd and maximum of the absolute errors in cases. For the rates it has
    Pearson's r, and Bland and Altman's bias and limits of agreement: the mean of true - estimated, +/- 1.96 sd.
    """
    rows = []
    for outcome, scored in _scored_outcomes(estimates):
        for method, zones in scored.groupby("method", sort=False):
            errors = zones["error"]
            rates = zones[["true_rate", "rate"]].dropna()
            differences = rates["true_rate"] - rates["rate"]
            r = rates.corr().iloc[0, 1] if len(rates) > 2 else np.nan
            limits = differences.mean() + np.array([0, -1.96 * differences.std(), 1.96 * differences.std()])
            rows.append([outcome, method, len(zones), errors.mean(), errors.std(), errors.max(), r, *limits])
    return pd.DataFrame(rows, columns=_AGREEMENT_COLUMNS)


def paired_tests(estimates: pd.DataFrame) -> pd.DataFrame:
    """Return tests.csv: for each pair of methods, a two-sided paired t-test of their absolute errors by zone."""
    rows = []
    for outcome, scored in _scored_outcomes(estimates):
        errors = scored.pivot(index=["outcome", "zone"], columns="method", values="error")
        for method, other in combinations(scored["method"].unique(), 2):
            differences = (errors[method] - errors[other]).dropna()
            t = differences.mean() / differences.sem() if differences.sem() > 1e-9 else np.nan
            rows.append([outcome, method, other, differences.mean(), t, 2 * stdtr(len(differences) - 1, -abs(t))])
    return pd.DataFrame(rows, columns=_TEST_COLUMNS)
