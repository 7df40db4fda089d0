"""P-values and critical values for the scan statistic, from its maxima in maps that have no cluster."""

import numpy as np
import pandas as pd

from ratemap.arrays import Floats

SIGNIFICANCE_LEVEL = 0.05
# The same window's statistic differs by up to this proportion when its areas are added in another order.
_TIE_TOLERANCE = 1e-6


def monte_carlo_p(statistics: Floats, replicates: Floats) -> Floats:
    """Return (1 + the number of replicates that are at least as high) / (1 + replicates) for each statistic."""
    return (1 + (replicates[:, None] >= statistics * (1 - _TIE_TOLERANCE)).sum(axis=0)) / (len(replicates) + 1)


def p_values(llr: Floats, maxima: Floats, extrapolate: bool = True) -> Floats:
    """Return Monte Carlo p-values, with a Gumbel tail for an LLR that is above all the replicates' `maxima`.

    The Gumbel distribution has their mean and sd (Abrams, Kleinman and Kulldorff 2010). It fits badly where few or
    suppressed counts make the maxima discrete, so it is used only if `extrapolate` and at least half are distinct.
    """
    monte_carlo = monte_carlo_p(llr, maxima)
    if not extrapolate or len(np.unique(maxima.round(6))) < len(maxima) / 2:
        return monte_carlo
    scale = max(maxima.std(ddof=1), 1e-9) * np.sqrt(6) / np.pi
    gumbel = -np.expm1(-np.exp(np.minimum((maxima.mean() - llr) / scale - np.euler_gamma, 50)))
    return np.where(llr * (1 - _TIE_TOLERANCE) > maxima.max(), np.minimum(gumbel, monte_carlo), monte_carlo)


def critical_value(maxima: Floats) -> float:
    """Return the LLR above which a cluster is significant at the 5% level, from the replicates' maxima."""
    return float(np.sort(maxima)[-int(SIGNIFICANCE_LEVEL * (len(maxima) + 1) + 1e-9)] / (1 - _TIE_TOLERANCE))


def significant_clusters(clusters: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of clusters.csv whose `p_value` is significant."""
    return clusters[clusters["p_value"] <= SIGNIFICANCE_LEVEL]
