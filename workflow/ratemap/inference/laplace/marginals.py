"""What is reported of a posterior that is a weighted mixture over values of the hyperparameters."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from ratemap.arrays import Floats
from ratemap.errors import listing
from ratemap.families.dispatch import effects_at, risks_at
from ratemap.families.likelihood import Likelihood
from ratemap.inference.laplace.mixture import mix
from ratemap.inference.laplace.sites import MEAN
from ratemap.inference.model.single_field import Pointwise, Summary
from ratemap.inference.parameter import LEVELS, Parameter

# About that of the log of a rate from 8 cases.
_MOST_SKEW = 0.35


def _normal_mixture(name: str, means: Floats, sds: Floats, weights: Floats, third: float) -> Parameter:
    """With quantiles moved for a third cumulant, by the Cornish-Fisher expansion."""
    mean = float(weights @ means)
    sd = math.sqrt(weights @ (sds**2 + (means - mean) ** 2))

    def excess(z: float, level: float) -> float:
        return weights @ ndtr((mean + z * sd - means) / sds) - level

    shifts = np.clip(third / sd**3, -1.5, 1.5) * (ndtri(LEVELS) ** 2 - 1) / 6
    return Parameter(name, mean, sd, *(mean + sd * ([brentq(excess, -10, 10, (level,)) for level in LEVELS] + shifts)))


def coefficient_rows(
    names: Sequence[str], means: Floats, sds: Floats, thirds: Floats, weights: Floats
) -> tuple[list[Parameter], str]:
    """From coefficients x points, and third cumulants. Also a caution, if one is too skewed for the approximation."""
    rows = [
        _normal_mixture(name, own_means, own_sds, weights, third)
        for name, own_means, own_sds, third in zip(names, means, sds, thirds, strict=True)
    ]
    skewed = [row.parameter for row, third in zip(rows, thirds, strict=True) if abs(third) > _MOST_SKEW * row.sd**3]
    caution = f"Few cases bear on {listing(skewed)}, so intervals may be off; check with `engine: nuts`."
    return rows, caution if skewed else ""


def weighted_row(name: str, values: Floats, weights: Floats) -> Parameter:
    order, mean = np.argsort(values), float(weights @ values)
    quantiles = np.interp(LEVELS, np.cumsum(weights[order]) - weights[order] / 2, values[order])
    return Parameter(name, mean, math.sqrt(weights @ (values - mean) ** 2), *quantiles)


def summarise_cells(
    counts: Likelihood,
    risks: Floats,
    summaries: Floats,
    skews: Floats,
    weights: Floats,
    threshold: float,
    stride: float,
) -> Summary:
    """From the mean risks, and points x rows x cells of `match_moments` and of skews. It has no parameters yet."""
    thresholds = effects_at(counts, np.full((1, len(risks)), float(threshold)))[0]
    by_cell = (np.ascontiguousarray(own.transpose(2, 0, 1)) for own in (summaries, skews))
    lower, upper, p_exceed, sd, *pointwise, capped = mix(counts, *by_cell, weights, thresholds, stride)
    lower, upper = risks_at(counts, np.array([lower, upper]))
    risks = np.where(counts.low >= 0, risks, capped)
    return Summary(risks, sd, lower, upper, p_exceed, weights @ summaries[:, MEAN], Pointwise(*pointwise), [])
