"""The sparse algebra against dense matrices, on random graphs with islands and several connected components."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial.chebyshev import chebval
from scipy.linalg import null_space
from scipy.special import logit

from car_maps import rook_lattice
from ratemap.inference.linalg.graph import LOGIT_REACH, NeighbourGraph
from ratemap.inference.linalg.ldl import gaussian_posterior
from sample_maps import lattice, points


@st.composite
def fields(draw):
    count, random = draw(st.integers(1, 40)), np.random.default_rng(draw(st.integers(0, 999)))
    links = random.integers(count, size=(draw(st.integers(0, 3 * count)), 2))
    return NeighbourGraph(points(lattice(count, 1), links).adjacency), random


@given(fields(), st.booleans(), st.sampled_from([0.0, 0.3]), st.sampled_from([0.0, 0.5, 1.0]))
def test_the_posterior_is_that_of_dense_algebra_even_where_a_component_has_no_data(drawn, intrinsic, noise, with_data):
    field, random = drawn
    count, coupling = len(field), 2.0 if intrinsic else 1.2
    w = random.gamma(2, 2, count) * (random.random(count) < with_data)
    h, design = w * random.normal(size=count), np.vstack([np.ones(count), random.normal(size=(2, count))])
    means, precisions = random.normal(size=3), random.gamma(2, 1, 3)
    prior = field.degree, 2.0, 0.0, coupling, np.ones(count), intrinsic
    result = gaussian_posterior(field.pattern, prior, (design, means, precisions), np.array([w, h]), noise)

    components = [field.component == component for component in np.flatnonzero(field.component_size > 1)]
    basis = null_space(np.array(components, float)) if intrinsic and components else np.eye(count)
    w, h, to_x = w / (1 + w * noise), h / (1 + w * noise), np.hstack([design.T, basis])
    precision = to_x.T * w @ to_x
    precision[:3, :3] += np.diag(precisions)
    precision[3:, 3:] += basis.T @ (np.diag(2 * field.degree) - coupling * field.adjacency.toarray()) @ basis
    linear = to_x.T @ h + np.r_[means * precisions, np.zeros(basis.shape[1])]
    covariance = np.linalg.inv(precision)
    # The kernel's constraints are sums, and the dense ones are those sums over the root of their length.
    log_determinant = np.linalg.slogdet(precision)[1] + intrinsic * np.log(field.component_size).sum()

    mean, variances, loadings, beta, beta_root, log_integral = result
    np.testing.assert_allclose(mean, to_x @ covariance @ linear, atol=1e-9)
    np.testing.assert_allclose(variances + (loadings**2).sum(axis=0), np.diag(to_x @ covariance @ to_x.T))
    np.testing.assert_allclose(beta, (covariance @ linear)[:3], atol=1e-9)
    np.testing.assert_allclose(beta_root.T @ beta_root, covariance[:3, :3], atol=1e-9)
    assert 2 * log_integral == pytest.approx(linear @ covariance @ linear - precisions @ means**2 - log_determinant)


@given(fields(), st.booleans(), st.sampled_from([1e-6, 0.3, 0.9, 1 - 1e-6]))
def test_the_series_gives_the_log_determinant(drawn, leroux, rho):
    field = drawn[0]
    diagonal = rho * field.degree + 1 - rho if leroux else field.degree
    exact = np.linalg.slogdet(np.diag(diagonal) - rho * field.adjacency.toarray())[1]
    series = chebval(logit(rho) / LOGIT_REACH, field.log_determinant_series(leroux))
    assert series + field.constraints * np.log1p(-rho) == pytest.approx(exact, abs=1e-5)


def test_the_icar_scale_is_the_geometric_mean_of_the_generalised_inverses_diagonal():
    geography = rook_lattice(17, 13)
    laplacian = np.diag(geography.degree) - geography.adjacency.toarray()
    exact = np.exp(np.log(np.diag(np.linalg.pinv(laplacian, 1e-10))).mean())
    np.testing.assert_allclose(NeighbourGraph(geography.adjacency).icar_scale, exact)
