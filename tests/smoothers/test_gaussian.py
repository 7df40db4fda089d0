"""The smoothers of Gelman, Price and Lin (2000), against their formulas."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from ratemap.smoothers.registry import prepare_smoother
from sample_maps import design_on, lattice, tennessee

DATA = np.random.default_rng(0).normal(size=(13, 95))


def test_bayes_is_the_posterior_mean_of_a_normal():
    precision = tennessee().size / 0.49
    np.testing.assert_allclose(prepare_smoother("bayes", tennessee()).smooth(DATA), DATA * precision / (precision + 1))


def test_spatial_bayes_is_the_papers_matrix():
    design = tennessee()
    prior = np.exp(-((cdist(design.geography.xy_km, design.geography.xy_km) / 50) ** 2))
    noise_precision = np.diag(design.size / 0.49)
    shrink = np.linalg.inv(np.linalg.inv(prior) + noise_precision) @ noise_precision
    np.testing.assert_allclose(prepare_smoother("spatial_bayes", design).smooth(DATA), DATA @ shrink.T, atol=1e-9)


def test_spatial_bayes_pools_areas_whose_covariance_is_singular():
    estimates = prepare_smoother("spatial_bayes", design_on(lattice(5, 19) * 1e-6)).smooth(DATA)
    np.testing.assert_allclose(estimates, np.outer(DATA.sum(axis=1) / (95 + 0.49), np.ones(95)), atol=1e-9)


@pytest.mark.parametrize("method", ["raw", "bayes", "spatial_bayes", "headbang"])
def test_a_maps_result_has_the_same_bits_alone_in_a_batch_and_on_threads(method):
    smoother, before = prepare_smoother(method, tennessee()), DATA.copy()
    alone = np.concatenate([smoother.smooth(row[None]) for row in DATA])
    np.testing.assert_array_equal(smoother.smooth(DATA), alone)
    np.testing.assert_array_equal(smoother.smooth(DATA, threads=4), alone)
    np.testing.assert_array_equal(DATA, before)
