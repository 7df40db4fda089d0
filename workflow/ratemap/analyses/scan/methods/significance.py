"""How often maps without a cluster give as high a statistic."""

import numpy as np
import pandas as pd

from ratemap.arrays import Floats

LEVEL = 0.05
# The same window's statistic differs by this share when its areas are added in another order.
_TIE = 1e-6


def monte_carlo_p(values: Floats, simulated: Floats) -> Floats:
    return (1 + (simulated[:, None] >= values * (1 - _TIE)).sum(axis=0)) / (len(simulated) + 1)


def p_values(llr: Floats, maxima: Floats, extrapolate: bool = True) -> Floats:
    """Past the replicates' reach, from a Gumbel distribution with their mean and sd (Abrams et al. 2010).

    That fits badly where few or hidden counts make the maxima lumpy.
    """
    if not extrapolate or len(np.unique(maxima.round(6))) < len(maxima) / 2:
        return monte_carlo_p(llr, maxima)
    counted, scale = monte_carlo_p(llr, maxima), max(maxima.std(ddof=1), 1e-9) * np.sqrt(6) / np.pi
    gumbel = -np.expm1(-np.exp(np.minimum((maxima.mean() - llr) / scale - np.euler_gamma, 50)))
    return np.where(llr * (1 - _TIE) > maxima.max(), np.minimum(gumbel, counted), counted)


def critical_value(maxima: Floats) -> float:
    """A cluster is significant if its statistic is above this."""
    return float(np.sort(maxima)[-int(LEVEL * (len(maxima) + 1) + 1e-9)] / (1 - _TIE))


def stands_out(clusters: pd.DataFrame) -> pd.Series:
    """The clusters that neither chance nor, for overdispersed counts, unrelated differences would explain."""
    return clusters[["p_value", "p_overdispersed"]].max(axis=1) <= LEVEL
