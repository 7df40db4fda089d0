"""The block engine's algebra against dense matrices that are written out from the models' definitions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.stats import multivariate_normal

from car_maps import covariance, cut, rook_lattice
from ratemap.analyses.trends.methods.models import build_model, regression_of
from ratemap.analyses.trends.options import TrendMethod
from ratemap.families.registry import measurement_family
from ratemap.inference.fit import fit
from ratemap.inference.laplace.blocks.gaussian import Gaussian
from ratemap.inference.laplace.blocks.prior import BlockPrior
from ratemap.inference.laplace.blocks.propagation import Fitter
from ratemap.inference.linalg.block_cholesky import BlockCholesky
from ratemap.inference.linalg.fronts import plan_fronts
from ratemap.inference.linalg.graph import NeighbourGraph
from ratemap.ingest.observed import Observed
from ratemap.ingest.scale import Scale
from ratemap.progress import Progress

GEOGRAPHY = cut(rook_lattice(5, 4), [0, 1, 5], [19])
YEARS = np.array([2000.0, 2001, 2002, 2005, 2006])
AREAS, PERIODS = len(GEOGRAPHY), len(YEARS)
MODELS = [
    {"method": "ar1"},
    {"method": "linear", "space": "leroux"},
    {"method": "linear", "space": "iid"},
    {"method": "anova", "interaction": "none", "space": "car", "time": "iid"},
    {"method": "anova", "interaction": "independent", "space": "bym"},
    {"method": "anova", "interaction": "time", "space": "dean", "time": "rw2"},
    {"method": "anova", "interaction": "space", "space": "icar"},
    {"method": "anova"},
    {"method": "anova", "time": "rw2"},
]


def gaussian_likelihood(values, precisions):
    return measurement_family(precisions, Scale()).likelihood(Observed(values, values))


@given(st.integers(1, 40), st.integers(1, 12), st.floats(0, 0.4), st.integers(0, 99))
def test_the_factor_solves_and_inverts_any_graph(areas, block, density, seed):
    random = np.random.default_rng(seed)
    links = np.triu(random.random((areas, areas)) < density, 1) * 1.0
    links, roots, coupling = links + links.T, random.normal(size=(areas, block, block)), random.random(block)
    blocks = roots @ roots.mT + np.eye(block) * (links.sum(axis=1) + 0.1)[:, None, None]
    dense = sparse.block_diag(blocks).toarray() - np.kron(links, np.diag(coupling))
    factor = BlockCholesky(
        plan_fronts(NeighbourGraph(sparse.csr_array(links)), block), blocks, np.tile(coupling, (areas, 1))
    )
    sides, inverse = random.normal(size=(areas, block, 3)), np.linalg.inv(dense)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(dense)[1])
    np.testing.assert_allclose(factor.solve(sides).reshape(-1, 3), inverse @ sides.reshape(-1, 3), atol=1e-9)
    diagonal_blocks = np.einsum("isit->ist", inverse.reshape(areas, block, areas, block))
    np.testing.assert_allclose(factor.inverse_blocks(), diagonal_blocks, atol=1e-9)


def in_space(model, sigma, second=None):
    """Return the spatial covariance. An intrinsic field has a level on a detached component, as on an island."""
    level = np.zeros((AREAS, AREAS))
    level[np.ix_([0, 1, 5], [0, 1, 5])] = {"icar": 1, "bym": 1, "dean": second, "bym2": second}.get(model, 0)
    return covariance(model, GEOGRAPHY, sigma, second) + sigma**2 * level


def in_time(kind):
    if kind == "iid":
        return np.eye(PERIODS) - 1 / PERIODS
    gaps, rows = np.diff(YEARS), np.eye(PERIODS)
    steps = [(rows[t + 1] - rows[t]) / gaps[t] for t in range(PERIODS - 1)]
    precision = sum(np.outer(step, step) * gap for step, gap in zip(steps, gaps, strict=True))
    if kind == "rw2":
        second_differences = [(steps[t + 1] - steps[t], gaps[t] + gaps[t + 1]) for t in range(PERIODS - 2)]
        precision = sum(
            np.outer(second_difference, second_difference) / width for second_difference, width in second_differences
        )
    walk = np.linalg.pinv(precision, 1e-10, hermitian=True)
    return walk / np.exp(np.log(np.diag(walk)).mean())


def prior_covariance(method, values, x):
    """Return the prior covariance of the cells, area by area."""
    everywhere, always = np.ones((AREAS, AREAS)), np.ones((PERIODS, PERIODS))
    time, scaled = (YEARS - YEARS.mean()) / 6, (x - x.mean()) / x.std(ddof=1)
    line, total = np.outer(time, time), 100 * (1 + np.outer(scaled, scaled))
    if method.method == "ar1":
        rho, steps = values["rho_time"], np.arange(7)
        carried = np.tril(rho ** abs(steps[:, None] - steps))[(YEARS - 2000).astype(int)]
        return total + np.kron(in_space("leroux", values["sigma"], values["rho"]), carried @ carried.T)
    total += np.kron(in_space(method.space, values["sigma"], values.get("rho", values.get("sigma_iid"))), always)
    if method.method == "linear":
        return total + np.kron(100 + in_space(method.space, values["sigma_slope"], values.get("rho_slope")), line)
    total += np.kron(everywhere, values["sigma_time"] ** 2 * in_time(method.time) + 100 * (method.time == "rw2") * line)
    space = in_space("bym2", 1, 1) if method.interaction in ("space", "both") else np.eye(AREAS)
    walk = in_time(method.time) if method.interaction in ("time", "both") else np.eye(PERIODS)
    return total + np.kron(
        space, values.get("sigma_interaction", 0) ** 2 * walk + values.get("sigma_slope", 0) ** 2 * line
    )


def simulated(options, random):
    method, x = TrendMethod(**options), random.normal(size=(AREAS, PERIODS))
    model = build_model(method, GEOGRAPHY.adjacency, YEARS, regression_of(method, {"x": x.T.ravel()}, x.size))
    values, precisions = random.normal(0, 0.5, x.size), random.gamma(2, 10, x.size)
    precisions[[3, 4, *range(40, 45)]] = 0
    return method, model, x.ravel(), values, precisions


@pytest.mark.parametrize("options", MODELS, ids=lambda options: "-".join(options.values()))
def test_the_posterior_and_its_gradient_are_those_of_the_dense_model(options):
    random = np.random.default_rng(0)
    method, model, x, values, precisions = simulated(options, random)
    has_data, sites = precisions > 0, np.array([precisions, precisions * values])

    def dense(coordinates):
        prior = prior_covariance(method, model.effects.values(coordinates), x)
        total = prior[np.ix_(has_data, has_data)] + np.diag(1 / precisions[has_data])
        gain = np.linalg.solve(total, prior[has_data]).T
        log_density = multivariate_normal(cov=total).logpdf(values[has_data]) + model.effects.log_prior(coordinates)
        return gain @ values[has_data], prior - gain @ prior[has_data], log_density

    start = model.effects.starts[0]
    coordinates = start + random.normal(0, 0.3, len(start))
    fitter = Fitter(BlockPrior(model), gaussian_likelihood(values, precisions), Progress("test", None))
    mean, posterior_covariance, log_density = dense(coordinates)
    sums = random.normal(size=(AREAS, PERIODS, 2))
    gaussian = Gaussian(fitter.model, coordinates, sites)
    np.testing.assert_allclose(gaussian.mean.ravel(), mean, atol=1e-5)
    np.testing.assert_allclose(
        gaussian.covariances(sums).reshape(-1, 2), posterior_covariance @ sums.reshape(-1, 2), atol=1e-5
    )
    drawn, sds = gaussian.draw(20_000, random)[0].reshape(len(x), -1), np.sqrt(np.diag(posterior_covariance))
    assert abs((np.cov(drawn) - posterior_covariance) / np.outer(sds, sds)).max() < 0.05
    diagonal_blocks = np.einsum("isit->ist", posterior_covariance.reshape(AREAS, PERIODS, AREAS, PERIODS))
    np.testing.assert_allclose(gaussian.blocks_and_gradient()[0], diagonal_blocks, atol=1e-5)

    point, steps = fitter.fit(coordinates, sites, 1e-6), 1e-4 * np.eye(len(coordinates))
    slopes = [(dense(coordinates + step)[2] - dense(coordinates - step)[2]) / 2e-4 for step in steps]
    np.testing.assert_allclose(point.gradient, slopes, atol=2e-3)
    rise = point.log_density - fitter.fit(start, sites, 1e-6).log_density
    assert rise == pytest.approx(log_density - dense(start)[2], abs=1e-3)


@pytest.mark.parametrize("sampled", [False, True])
def test_the_design_and_the_importance_sample_integrate_as_a_fine_grid_does(sampled, monkeypatch):
    monkeypatch.setattr("ratemap.inference.laplace.blocks.design._MAX_COMPOSITE_AXES", 0 if sampled else 5)
    method, model, x, values, precisions = simulated(MODELS[2], np.random.default_rng(1))
    has_data, axis = precisions > 0, np.linspace(-4, 1.5, 34)
    mesh, log_densities, means = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2), [], []
    for coordinates in mesh:
        prior = prior_covariance(method, model.effects.values(coordinates), x)
        total = prior[np.ix_(has_data, has_data)] + np.diag(1 / precisions[has_data])
        scores = np.linalg.solve(total, values[has_data])
        log_densities.append(
            model.effects.log_prior(coordinates) - (np.linalg.slogdet(total)[1] + scores @ values[has_data]) / 2
        )
        means.append(prior[:, has_data] @ scores)
    weights = np.exp(log_densities - max(log_densities)) / np.exp(log_densities - max(log_densities)).sum()
    summary = fit(model, gaussian_likelihood(values, precisions), "test").summarise(0.0)
    assert np.isnan(summary.diagnostics["ess"]) != sampled
    assert abs((summary.mean_log_risk - weights @ means) / summary.sd).max() < 0.05
    for row in summary.parameters[3:]:
        grid = model.effects.values(mesh)[row.parameter]
        sd = np.sqrt(weights @ (grid - weights @ grid) ** 2)
        assert (row.mean, row.sd) == pytest.approx((weights @ grid, sd), abs=0.1 * sd)
