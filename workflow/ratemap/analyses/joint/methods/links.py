"""Judge whether a joint model finds the outcomes linked.

Two smooth maps are often strongly correlated by chance, so the correlation of the fitted maps is no evidence. The
model's own links are: `r` for mcar, and the etas for gmcar.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri


def links_in(parameters: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of parameters.csv that are links between outcomes."""
    return parameters[parameters["parameter"].str.match(r"r\[|eta[01]")]


def are_clear(links: pd.DataFrame) -> pd.Series:
    """Return whether each of one model's links has a credible interval that excludes 0.

    Each 95% interval is widened about its median to allow for the number of links (Bonferroni), on Fisher's z scale
    for a correlation.
    """
    quantiles = links[["lower", "median", "upper"]]
    quantiles = quantiles.mask(
        links["parameter"].str.startswith("r["), np.arctanh(quantiles.clip(-0.999999, 0.999999)), axis=0
    )
    widening = ndtri(1 - 0.025 / len(links)) / ndtri(0.975)
    lower, upper = (
        quantiles["median"] + widening * (quantiles[limit] - quantiles["median"]) for limit in ("lower", "upper")
    )
    return lower * upper > 0
