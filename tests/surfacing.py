"""Simulated maps for surfaces, and the weighted likelihood written out plainly for a general optimiser."""

import numpy as np
import pandas as pd
import shapely
from scipy.optimize import minimize
from scipy.special import gammaln, logsumexp, wrightomega

from ratemap.analyses.surface.methods.fits import Data
from ratemap.geometry.moments import polygon_moments
from sample_maps import lattice

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(61)


def square_moments(side, width=10.0):
    x, y = lattice(side, side).T * width
    return polygon_moments(shapely.box(x, y, x + width, y + width))


def nodes_at(xy):
    return pd.DataFrame(np.asarray(xy, float), columns=["x", "y"])


def simulate(random, expected, log_risk=0.0, beta=None, sigma=0.0, weekend=2 / 7):
    mean = expected * np.exp(log_risk + sigma * random.normal(size=len(expected)))
    share = np.broadcast_to(0.0 if beta is None else weekend, len(expected)).copy()
    on, off = random.poisson([mean * (1 - share) * np.exp(beta or 0), mean * share / np.exp(beta or 0)]) * 1.0
    return Data(on + off, expected, off, share, beta is not None)


def plain_log_probability(counts, means, sigma):
    """Adaptive Gauss-Hermite quadrature in NumPy, on the paper's 61 nodes."""
    v = max(sigma**2, 1e-14)
    at_mode = wrightomega(np.log(v * means) + v * counts) / v
    sd = 1 / np.sqrt(1 / v + at_mode)
    x = (v * (counts - at_mode))[:, None] + sd[:, None] * NODES
    logs = counts[:, None] * (np.log(means)[:, None] + x) - means[:, None] * np.exp(x) - x**2 / (2 * v) + NODES**2 / 2
    return logsumexp(logs, axis=1, b=WEIGHTS) + np.log(sd / np.sqrt(2 * np.pi * v)) - gammaln(counts + 1)


def objective(weights, data, log_probability=plain_log_probability):
    """The weighted log likelihood of (alpha, beta, sigma), up to a constant."""
    used = weights > 0
    weights, (cases, expected, off, share) = weights[used], (column[used] for column in data[:4])

    def log_likelihood(alpha, beta, sigma):
        beta *= data.dated
        total = (1 - share) * np.exp(beta) + share * np.exp(-beta)
        split = (cases - 2 * off) * beta - cases * np.log(total)
        return weights @ (log_probability(cases, expected * np.exp(alpha) * total, sigma) + split)

    return log_likelihood


def optimise(log_likelihood, start):
    bounds = [(-30, 10), (-20, 20), (0, 3)]
    found = minimize(lambda at: -log_likelihood(*at), start, method="L-BFGS-B", bounds=bounds, tol=1e-12)
    return found.x, -found.fun
