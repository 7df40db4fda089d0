"""Compare the joint models by WAIC and DIC, and choose the one that the report quotes."""

import pandas as pd

from ratemap.analyses.joint.options import Joint
from ratemap.smoothers.comparison import close_models, compare_models

ALL_OUTCOMES = "all outcomes"


def compare_joint(estimates: pd.DataFrame, fits: pd.DataFrame) -> pd.DataFrame:
    """Compare the models by WAIC and DIC for comparison.csv, over all outcomes together and then for each outcome.

    The comparison over all outcomes includes only the models that have them all.
    """
    complete = fits[fits.groupby("method")["outcome"].transform("nunique") == fits["outcome"].nunique()]
    totals = complete.groupby("method", sort=False).agg({"waic": "sum", "dic": "sum", "converged": "all"}).reset_index()
    # An area's outcomes go together, so the standard error of a difference is over areas.
    by_area = estimates.groupby(["method", "id"])["waic"].sum(min_count=1).reset_index()
    together = compare_models(by_area.assign(outcome=ALL_OUTCOMES), totals.assign(outcome=ALL_OUTCOMES))
    return pd.concat([table for table in (together, compare_models(estimates, fits)) if len(table)], ignore_index=True)


def lead_model(comparison: pd.DataFrame, options: Joint) -> str:
    """Return the key of the first listed spatial model that is not clearly worse than the best."""
    first = comparison[comparison["outcome"] == comparison["outcome"].iloc[0]]
    close = close_models(first) or first["method"].tolist()
    return min((method.key for method in options.methods if method.key in close), key=options.nonspatial.__contains__)
