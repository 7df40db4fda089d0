"""Choose the survival model that the map and the findings go by."""

from collections.abc import Mapping

import pandas as pd

from ratemap.analyses.survival.options import Survival, SurvivalMethod
from ratemap.smoothers.comparison import close_models, compare_models


def lead_model(options: Survival, tables: Mapping[str, pd.DataFrame]) -> SurvivalMethod:
    """Return the first listed spatial model that is not clearly worse than the best."""
    close = close_models(compare_models(tables["areas"], tables["fit"]))
    methods = [method for method in options.methods if method.key in close] or options.methods
    return min(methods, key=lambda method: method.ignores_neighbours)
