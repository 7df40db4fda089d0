"""Summarise each cell's risk and likelihood from a sampler's draws of the linear predictor."""

import numpy as np
from scipy.special import logsumexp

from ratemap.arrays import Floats
from ratemap.families.dispatch import HAS_LOG_LINK, log_likelihoods, risks_at
from ratemap.families.likelihood import Likelihood
from ratemap.inference.posterior import PREDICTION_CAP, Pointwise, Summary

_CELLS_AT_ONCE = 250


def _summary_rows(likelihood: Likelihood, predictor: Floats, threshold: float) -> list[Floats]:
    """Return the arrays of a `Summary` and then those of its `Pointwise`, from draws x cells."""
    risks = risks_at(likelihood, np.minimum(predictor, 300))
    capped = np.isnan(likelihood.low) & HAS_LOG_LINK[likelihood.family]
    risks[:, capped] = np.minimum(risks[:, capped], np.quantile(risks[:, capped], PREDICTION_CAP, axis=0))
    logs = log_likelihoods(likelihood, predictor)
    pointwise = Pointwise(logsumexp(logs, axis=0) - np.log(len(logs)), logs.mean(axis=0), logs.var(axis=0, ddof=1))
    limits = np.quantile(risks, [0.025, 0.975], axis=0)
    p_exceed = (risks > threshold).mean(axis=0)
    return [risks.mean(axis=0), risks.std(axis=0), *limits, p_exceed, predictor.mean(axis=0), *pointwise]


def summarise_risks(likelihood: Likelihood, predictor: Floats, threshold: float) -> Summary:
    """Return a summary without parameters, from the linear predictor as chains x draws x cells."""
    blocks = []
    for first in range(0, len(likelihood.low), _CELLS_AT_ONCE):
        end = first + _CELLS_AT_ONCE
        draws = np.concatenate(predictor[..., first:end], dtype=np.float64)
        blocks.append(_summary_rows(likelihood.part(first, end), draws, threshold))
    risk, sd, lower, upper, p_exceed, mean, *pointwise = np.hstack(blocks)
    return Summary(risk, sd, lower, upper, p_exceed, mean, Pointwise(*pointwise), [])
