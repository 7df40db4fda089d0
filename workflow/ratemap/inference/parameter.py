"""The posterior summary of one parameter."""

from typing import NamedTuple

import numpy as np

LEVELS = (0.5, 0.025, 0.975)
"""The probabilities below `median`, `lower` and `upper`."""


class Parameter(NamedTuple):
    """A row of parameters.csv, with a 95% credible interval. Only a sampled fit has `ess` and `rhat`."""

    parameter: str
    mean: float
    sd: float = np.nan
    median: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    ess: float = np.nan
    rhat: float = np.nan
