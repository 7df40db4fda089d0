"""Choose the method on which the findings and figures rest."""

import pandas as pd

from ratemap.analyses.trends.options import TrendMethod, Trends
from ratemap.smoothers.comparison import close_models


def _rigidity(method: TrendMethod) -> int:
    """Return a rank that rises as areas are less free to depart from the trend, which makes slopes overconfident."""
    if method.method == "anova":
        return {"both": 0, "time": 0, "space": 2, "independent": 2, "none": 3}[method.interaction]
    return {"ar1": 0, "linear": 1, "raw": 4}[method.method]


def leading_method(options: Trends, comparison: pd.DataFrame) -> str:
    """Return the label of the most flexible converged model whose WAIC is not clearly worse than the best.

    Ties go to the lower WAIC. If no model converged, it is `raw`, or else a model whose failure the findings then
    report. `comparison` has one outcome's rows of comparison.csv.
    """
    methods = {method.key: method for method in options.methods}
    raw = [key for key, method in methods.items() if method.method == "raw"]
    return min(close_models(comparison) or raw or methods, key=lambda key: _rigidity(methods[key]))
