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
from ratemap.families.likelihood import gaussian_likelihood
from ratemap.inference.laplace.blocks.engine import Posterior
from ratemap.inference.laplace.blocks.gaussian import Gaussian
from ratemap.inference.laplace.blocks.propagation import Problem
from ratemap.inference.linalg.block_cholesky import Factor
from ratemap.inference.linalg.fronts import plan_fronts
from ratemap.inference.linalg.graph import Field
from ratemap.inference.model.effects import Scale
from ratemap.inference.model.priors import ScalePrior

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


@given(st.integers(1, 40), st.integers(1, 12), st.floats(0, 0.4), st.integers(0, 99))
def test_the_factor_solves_and_inverts_any_graph(areas, block, density, seed):
    random = np.random.default_rng(seed)
    links = np.triu(random.random((areas, areas)) < density, 1) * 1.0
    links, roots, pull = links + links.T, random.normal(size=(areas, block, block)), random.random(block)
    blocks = roots @ roots.mT + np.eye(block) * (links.sum(axis=1) + 0.1)[:, None, None]
    dense = sparse.block_diag(blocks).toarray() - np.kron(links, np.diag(pull))
    factor = Factor(plan_fronts(Field(sparse.csr_array(links)), block), blocks, np.tile(pull, (areas, 1)))
    sides, inverse = random.normal(size=(areas, block, 3)), np.linalg.inv(dense)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(dense)[1])
    np.testing.assert_allclose(factor.solve(sides).reshape(-1, 3), inverse @ sides.reshape(-1, 3), atol=1e-9)
    own = np.einsum("isit->ist", inverse.reshape(areas, block, areas, block))
    np.testing.assert_allclose(factor.inverse_blocks(), own, atol=1e-9)


def in_space(model, sigma, second=None):
    """A detached piece of an intrinsic field has a level of its own, with the variance of an island."""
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
        bends = [(steps[t + 1] - steps[t], gaps[t] + gaps[t + 1]) for t in range(PERIODS - 2)]
        precision = sum(np.outer(bend, bend) / width for bend, width in bends)
    walk = np.linalg.pinv(precision, 1e-10, hermitian=True)
    return walk / np.exp(np.log(np.diag(walk)).mean())


def prior_covariance(method, values, x):
    """Of the cells, area by area."""
    everywhere, always = np.ones((AREAS, AREAS)), np.ones((PERIODS, PERIODS))
    time, scaled = (YEARS - YEARS.mean()) / 6, (x - x.mean()) / x.std(ddof=1)
    line, found = np.outer(time, time), 100 * (1 + np.outer(scaled, scaled))
    if method.method == "ar1":
        rho, steps = values["rho_time"], np.arange(7)
        carried = np.tril(rho ** abs(steps[:, None] - steps))[(YEARS - 2000).astype(int)]
        return found + np.kron(in_space("leroux", values["sigma"], values["rho"]), carried @ carried.T)
    found += np.kron(in_space(method.space, values["sigma"], values.get("rho", values.get("sigma_iid"))), always)
    if method.method == "linear":
        return found + np.kron(100 + in_space(method.space, values["sigma_slope"], values.get("rho_slope")), line)
    found += np.kron(everywhere, values["sigma_time"] ** 2 * in_time(method.time) + 100 * (method.time == "rw2") * line)
    space = in_space("bym2", 1, 1) if method.interaction in ("space", "both") else np.eye(AREAS)
    walk = in_time(method.time) if method.interaction in ("time", "both") else np.eye(PERIODS)
    return found + np.kron(
        space, values.get("sigma_interaction", 0) ** 2 * walk + values.get("sigma_slope", 0) ** 2 * line
    )


def made(options, random):
    method, x = TrendMethod(**options), random.normal(size=(AREAS, PERIODS))
    model = build_model(method, GEOGRAPHY.adjacency, YEARS, regression_of(method, {"x": x.T.ravel()}, x.size))
    values, precisions = random.normal(0, 0.5, x.size), random.gamma(2, 10, x.size)
    precisions[[3, 4, *range(40, 45)]] = 0
    return method, model, x.ravel(), values, precisions


@pytest.mark.parametrize("options", MODELS, ids=lambda options: "-".join(options.values()))
def test_the_posterior_and_its_gradient_are_those_of_the_dense_model(options):
    random = np.random.default_rng(0)
    method, model, x, values, precisions = made(options, random)
    seen, sites = precisions > 0, np.array([precisions, precisions * values])

    def dense(place):
        prior = prior_covariance(method, model.effects.values(place), x)
        total = prior[np.ix_(seen, seen)] + np.diag(1 / precisions[seen])
        gain = np.linalg.solve(total, prior[seen]).T
        height = multivariate_normal(cov=total).logpdf(values[seen]) + model.effects.log_prior(place)
        return gain @ values[seen], prior - gain @ prior[seen], height

    place, problem = (
        model.start + random.normal(0, 0.3, len(model.start)),
        Problem(model, gaussian_likelihood(values, precisions)),
    )
    (mean, spread, height), sums = dense(place), random.normal(size=(AREAS, PERIODS, 2))
    gaussian = Gaussian(model, model.structure(place), sites.reshape(2, AREAS, PERIODS))
    np.testing.assert_allclose(gaussian.mean.ravel(), mean, atol=1e-5)
    np.testing.assert_allclose(gaussian.covariances(sums).reshape(-1, 2), spread @ sums.reshape(-1, 2), atol=1e-5)
    drawn, sds = gaussian.draw(20_000, random)[0].reshape(len(x), -1), np.sqrt(np.diag(spread))
    assert abs((np.cov(drawn) - spread) / np.outer(sds, sds)).max() < 0.05
    own = np.einsum("isit->ist", spread.reshape(AREAS, PERIODS, AREAS, PERIODS))
    np.testing.assert_allclose(gaussian.spread().blocks, own, atol=1e-5)

    point, steps = problem.fit(place, sites, 1e-6), 1e-4 * np.eye(len(place))
    slopes = [(dense(place + step)[2] - dense(place - step)[2]) / 2e-4 for step in steps]
    np.testing.assert_allclose(point.gradient, slopes, atol=2e-3)
    rise = point.log_density - problem.fit(model.start, sites, 1e-6).log_density
    assert rise == pytest.approx(height - dense(model.start)[2], abs=1e-3)


@pytest.mark.parametrize(
    ("prior", "power", "cdf"),
    [({"half_normal": 1}, 1, 0.38292), ({"exponential": 2}, 1, 0.63212), ({"gamma": [1, 0.1]}, -2, 0.67032)],
)
def test_a_scales_coordinate_has_its_prior(prior, power, cdf):
    """The chance of an sd below 0.5."""
    scale, places = Scale("sigma", ScalePrior(**prior), power), np.linspace(-7, 40, 400_001)
    density = np.exp(scale.log_prior(places))
    assert density[scale.value(places) < 0.5].sum() / density.sum() == pytest.approx(cdf, abs=2e-3)


@pytest.mark.parametrize("sampled", [False, True])
def test_the_design_and_the_importance_sample_integrate_as_a_fine_grid_does(sampled, monkeypatch):
    monkeypatch.setattr("ratemap.inference.laplace.blocks.design._MOST_IN_COMPOSITE", 0 if sampled else 5)
    method, model, x, values, precisions = made(MODELS[2], np.random.default_rng(1))
    seen, axis = precisions > 0, np.linspace(-4, 1.5, 34)
    places, heights, means = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2), [], []
    for place in places:
        prior = prior_covariance(method, model.effects.values(place), x)
        total = prior[np.ix_(seen, seen)] + np.diag(1 / precisions[seen])
        pulls = np.linalg.solve(total, values[seen])
        heights.append(model.effects.log_prior(place) - (np.linalg.slogdet(total)[1] + pulls @ values[seen]) / 2)
        means.append(prior[:, seen] @ pulls)
    weights = np.exp(heights - max(heights)) / np.exp(heights - max(heights)).sum()
    found = Posterior(model, gaussian_likelihood(values, precisions), "test").summarise(0.0)
    assert np.isnan(found.diagnostics["ess"]) != sampled
    assert abs((found.mean_log_risk - weights @ means) / found.sd).max() < 0.05
    for row in found.parameters[3:]:
        own = model.effects.values(places)[row.parameter]
        sd = np.sqrt(weights @ (own - weights @ own) ** 2)
        assert (row.mean, row.sd) == pytest.approx((weights @ own, sd), abs=0.1 * sd)
