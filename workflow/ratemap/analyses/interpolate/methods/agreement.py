"""The paper's statistics of agreement with a known truth."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import stdtr

POOLED = "all outcomes"
_AGREEMENT = ["outcome", "method", "zones", "mae", "sd", "max_error", "r", "bias", "lower", "upper"]
_TESTS = ["outcome", "method", "other", "difference", "t", "p_value"]


def _groups(estimates: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    scored = estimates.dropna(subset=["cases", "true_cases"])
    scored = scored.assign(error=(scored["cases"] - scored["true_cases"]).abs())
    yield from ((str(outcome), rows) for outcome, rows in scored.groupby("outcome", sort=False))
    if scored["outcome"].nunique() > 1:
        yield POOLED, scored


def agreement(estimates: pd.DataFrame) -> pd.DataFrame:
    """The counts' absolute errors; for the rates, Pearson's r and Bland and Altman's limits of truth - estimate."""
    rows = []
    for outcome, scored in _groups(estimates):
        for method, own in scored.groupby("method", sort=False):
            errors, rates = own["error"], own[["true_rate", "rate"]].dropna()
            gaps = rates["true_rate"] - rates["rate"]
            r = rates.corr().iloc[0, 1] if len(rates) > 2 else np.nan
            limits = gaps.mean() + np.array([0, -1.96 * gaps.std(), 1.96 * gaps.std()])
            rows.append([outcome, method, len(own), errors.mean(), errors.std(), errors.max(), r, *limits])
    return pd.DataFrame(rows, columns=_AGREEMENT)


def paired_tests(estimates: pd.DataFrame) -> pd.DataFrame:
    """Of each pair of methods' absolute errors."""
    rows = []
    for outcome, scored in _groups(estimates):
        errors = scored.pivot(index=["outcome", "zone"], columns="method", values="error")
        for method, other in combinations(scored["method"].unique(), 2):
            gaps = (errors[method] - errors[other]).dropna()
            t = gaps.mean() / gaps.sem() if gaps.sem() > 1e-9 else np.nan
            rows.append([outcome, method, other, gaps.mean(), t, 2 * stdtr(len(gaps) - 1, -abs(t))])
    return pd.DataFrame(rows, columns=_TESTS)
