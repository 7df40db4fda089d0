"""What a sampler's draws say of each area."""

import numpy as np
from scipy.special import logsumexp

from ratemap.arrays import Floats
from ratemap.families.dispatch import risks_at
from ratemap.families.likelihood import POISSON, Likelihood
from ratemap.inference.laplace.sites import log_likelihoods
from ratemap.inference.model.single_field import PREDICTION_CAP, Pointwise, Summary

_AREAS_AT_ONCE = 250


def _of_block(counts: Likelihood, log_risks: Floats, threshold: float) -> Floats:
    risks, likelihoods = risks_at(counts, np.minimum(log_risks, 300)), log_likelihoods(counts, log_risks)
    predicted = np.isnan(counts.low) & (counts.family == POISSON)
    risks[:, predicted] = np.minimum(risks[:, predicted], np.quantile(risks[:, predicted], PREDICTION_CAP, axis=0))
    rows = [risks.mean(axis=0), risks.std(axis=0), *np.quantile(risks, [0.025, 0.975], axis=0)]
    rows += [(risks > threshold).mean(axis=0), log_risks.mean(axis=0), logsumexp(likelihoods, 0) - np.log(len(risks))]
    return np.array([*rows, likelihoods.mean(axis=0), likelihoods.var(axis=0, ddof=1)])


def summarise_risks(counts: Likelihood, log_risks: Floats, threshold: float) -> Summary:
    """From chains x draws x areas. The summary has no parameters yet."""
    blocks = [(first, first + _AREAS_AT_ONCE) for first in range(0, len(counts.low), _AREAS_AT_ONCE)]
    parts = ((counts.part(*ends), np.concatenate(log_risks[..., slice(*ends)], dtype=np.float64)) for ends in blocks)
    risk, sd, lower, upper, p_exceed, mean, *pointwise = np.hstack([_of_block(*part, threshold) for part in parts])
    return Summary(risk, sd, lower, upper, p_exceed, mean, Pointwise(*pointwise), [])
