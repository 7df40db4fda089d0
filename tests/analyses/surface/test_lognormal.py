"""Tests of the Poisson-lognormal quadrature and fit, against direct integration and a general optimiser."""

import itertools

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from ratemap.analyses.surface.methods.count_data import CountData
from ratemap.geometry.weights import log_weights, relative_weights
from surfacing import fit_at, log_probability, nodes_at, objective, optimise, simulate, square_moments


def integrated(count, mean, sigma):
    """Return the Poisson-lognormal log probability by SciPy's adaptive integration."""
    if sigma == 0:
        return stats.poisson.logpmf(count, mean)

    def log_integrand(z):
        return count * sigma * z - mean * np.exp(sigma * z) - z * z / 2

    mode = optimize.brentq(lambda z: sigma * (count - mean * np.exp(min(sigma * z, 300))) - z, -1e6, 1e6, maxiter=999)
    width, top = 1 / np.sqrt(1 + sigma**2 * mean * np.exp(sigma * mode)), log_integrand(mode)
    area = integrate.quad(lambda u: np.exp(log_integrand(mode + width * u) - top), -40, 14, points=[-5, 0, 5])[0]
    return top + np.log(area * width / np.sqrt(2 * np.pi)) + stats.poisson.logpmf(count, mean) + mean


def test_log_probabilities_match_direct_integration():
    counts = [0, 1, 2, 3, 5, 10, 30, 100, 1000, 20_000, 100_000]
    sigmas = [0, 1e-4, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 1, 1.4, 1.7, 2]
    worst = 0
    for count, ratio, sigma in itertools.product(counts, [0.001, 0.03, 0.3, 1, 1.1, 4, 30], sigmas):
        mean = max(count, 1) * ratio
        worst = max(worst, abs(log_probability(count, mean, sigma)[0] - integrated(count, mean, sigma)))
    print(f"greatest error {worst:.1e}")
    assert worst < 1e-6


def test_the_cases_that_defeat_61_fixed_nodes():
    values = log_probability([20_000, 2_000], [18_000, 1_800], [0.1, 0.3])
    np.testing.assert_allclose(values, [-9.074354, -7.379680], atol=1e-6)


def assert_no_start_does_better(data, moments, places, bandwidth):
    """Compare each node with L-BFGS-B from three starts, and return the proportion of nodes that were fitted."""
    fits = fit_at("lognormal", data, moments, nodes_at(places), "ellipse", bandwidth)
    fitted = fits["converged"] & (fits["risk"] > 0)
    for weights, row in zip(
        relative_weights(log_weights(moments, "ellipse", places, bandwidth))[fitted],
        fits[fitted].itertuples(),
        strict=True,
    ):
        ours, likelihood = [np.log(row.risk), np.nan_to_num(row.weekday), row.sigma], objective(weights, data)
        theirs, best = max((optimise(likelihood, [0, 0, s]) for s in (0.003, 0.1, 1.5)), key=lambda pair: pair[1])
        assert likelihood(*ours) > best - 1e-5
        if likelihood(*ours) < best + 1e-5:
            np.testing.assert_allclose(np.delete(ours, 1), np.delete(theirs, 1), atol=0.02)
    return fitted.mean()


@pytest.mark.parametrize(
    ("size", "beta", "sigma"), [(1, None, 0.8), (4, 0.3, 0), (30, 0.1, 0.3), (3000, None, 0.02), (20_000, 0.1, 0.1)]
)
def test_each_node_matches_a_general_optimiser_from_several_starts(size, beta, sigma):
    random = np.random.default_rng(size)
    data = simulate(random, size * random.lognormal(0, 1.2, 36), 0, beta, sigma, random.uniform(0.1, 0.5, 36))
    assert assert_no_start_does_better(data, square_moments(6), random.uniform(0, 60, (5, 2)), 6) == 1


@pytest.mark.parametrize(("outlier", "wide"), [(8, False), (32, True)])
def test_the_higher_of_two_peaks_is_found(outlier, wide):
    """Three large areas agree, which makes a peak at sigma = 0. One small outlier makes another."""
    cases, expected = np.array([5000, 5000, 5000, outlier], float), np.array([5000, 5000, 5000, 1.0])
    data, moments = CountData(cases, expected, np.zeros(4), np.zeros(4), False), square_moments(2)
    peaks = [optimise(objective(np.ones(4), data), [0, 0, start])[0][2] for start in (0.001, 1.5)]
    assert peaks[0] < 0.01 < 0.3 < peaks[1]
    assert assert_no_start_does_better(data, moments, np.array([[10.0, 10.0]]), 1e6) == 1
    assert (fit_at("lognormal", data, moments, nodes_at([[10, 10]]), "ellipse", 1e6)["sigma"][0] > 0.3) == wide
