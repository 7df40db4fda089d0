"""Simulated maps for surfaces, and the weighted likelihood written out plainly for a general optimiser."""

import numpy as np
import pandas as pd
import shapely
from numba import njit
from scipy.optimize import minimize
from scipy.special import gammaln, logsumexp, wrightomega, xlogy

from ratemap.analyses.surface.methods.count_data import CountData
from ratemap.analyses.surface.methods.lognormal import FINEST_RULE, log_pmf_terms
from ratemap.analyses.surface.methods.weighting import Weighting
from ratemap.analyses.surface.results import fit_surface
from ratemap.geometry.moments import polygon_moments
from sample_maps import lattice

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(61)


def square_moments(side, width=10.0):
    """Return the moments of `side` x `side` squares, each `width` km wide."""
    x, y = lattice(side, side).T * width
    return polygon_moments(shapely.box(x, y, x + width, y + width))


def nodes_at(xy):
    """Return a table of nodes at these coordinates."""
    return pd.DataFrame(np.asarray(xy, float), columns=["x", "y"])


def simulate(random, expected, log_risk=0.0, beta=None, sigma=0.0, weekend=2 / 7):
    """Draw Poisson-lognormal counts. They are split between weekdays and weekends if `beta` is given."""
    mean = expected * np.exp(log_risk + sigma * random.normal(size=len(expected)))
    weekend_time = np.broadcast_to(0.0 if beta is None else weekend, len(expected)).copy()
    weekday_cases, weekend_cases = (
        random.poisson([mean * (1 - weekend_time) * np.exp(beta or 0), mean * weekend_time / np.exp(beta or 0)]) * 1.0
    )
    return CountData(weekday_cases + weekend_cases, expected, weekend_cases, weekend_time, beta is not None)


def fit_at(model, data, moments, nodes, kind, bandwidth_km, threads=1):
    """Fit a surface with a given bandwidth, and with no area downweighted."""
    return fit_surface(model, data, Weighting(moments, kind, bandwidth_km, np.ones(len(moments))), nodes, threads)


@njit
def _log_pmfs(counts, log_means, variances):
    return np.array([log_pmf_terms(counts[i], log_means[i], variances[i], FINEST_RULE)[0] for i in range(len(counts))])


def log_probability(counts, means, sigma):
    """Return the Poisson-lognormal log probabilities by the library's compiled quadrature."""
    counts, means, sigma = (np.array(part, float).ravel() for part in np.broadcast_arrays(counts, means, sigma))
    return _log_pmfs(counts, np.log(means), sigma**2) + xlogy(counts, counts) - counts - gammaln(counts + 1)


def plain_log_probability(counts, means, sigma):
    """Return the same by adaptive Gauss-Hermite quadrature in NumPy, on Brillinger's 61 nodes."""
    v = max(sigma**2, 1e-14)
    at_mode = wrightomega(np.log(v * means) + v * counts) / v
    sd = 1 / np.sqrt(1 / v + at_mode)
    x = (v * (counts - at_mode))[:, None] + sd[:, None] * NODES
    logs = counts[:, None] * (np.log(means)[:, None] + x) - means[:, None] * np.exp(x) - x**2 / (2 * v) + NODES**2 / 2
    return logsumexp(logs, axis=1, b=WEIGHTS) + np.log(sd / np.sqrt(2 * np.pi * v)) - gammaln(counts + 1)


def objective(weights, data, log_probability=plain_log_probability):
    """Return the weighted log likelihood as a function of (alpha, beta, sigma), up to a constant."""
    used = weights > 0
    weights = weights[used]
    cases, expected, weekend_cases, weekend_time = np.array(
        [data.cases, data.expected, data.weekend_cases, data.weekend_time]
    )[:, used]

    def log_likelihood(alpha, beta, sigma):
        beta *= data.has_weekday_term
        total = (1 - weekend_time) * np.exp(beta) + weekend_time * np.exp(-beta)
        split = (cases - 2 * weekend_cases) * beta - cases * np.log(total)
        return weights @ (log_probability(cases, expected * np.exp(alpha) * total, sigma) + split)

    return log_likelihood


def optimise(log_likelihood, start):
    """Return the maximiser and the maximum that L-BFGS-B reaches from `start`."""
    bounds = [(-30, 10), (-20, 20), (0, 3)]
    result = minimize(lambda theta: -log_likelihood(*theta), start, method="L-BFGS-B", bounds=bounds, tol=1e-12)
    return result.x, -result.fun
