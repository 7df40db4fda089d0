"""The single-field engine against closed forms, and against the block engine on the same description."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

from car_maps import MODELS, covariance, cut, level_covariance, rook_lattice
from ratemap._jit import interpreted
from ratemap.families.dispatch import quadratic_expansion
from ratemap.families.gaussian import Gaussian
from ratemap.inference.fit import fit, refit
from ratemap.inference.laplace.blocks.engine import BlockPosterior
from ratemap.inference.laplace.blocks.gaussian import Gaussian as BlockGaussian
from ratemap.inference.laplace.blocks.prior import BlockPrior
from ratemap.inference.laplace.single.engine import engine_for
from ratemap.inference.laplace.single.hyperparameters import prior_at, values_at
from ratemap.inference.laplace.single.propagation import _propagate
from ratemap.inference.laplace.sites import MEAN, VARIANCE
from ratemap.inference.model.effects import Term, area_effects, scaled_term
from ratemap.inference.model.priors import Priors
from ratemap.inference.model.regression import Regression
from ratemap.inference.model.single_field import single_field_model
from ratemap.ingest.observed import Observed
from ratemap.ingest.scale import Scale

# The map has two connected components and an island, and the data have a covariate and a missing value.
GEOGRAPHY = cut(rook_lattice(6, 5), [0], [4, 5, 11])
X = np.arange(30.0) % 7
_random = np.random.default_rng(0)
ERRORS = _random.uniform(0.2, 1.5, 30)
VALUES = np.where(np.arange(30) == 8, np.nan, _random.normal(np.sin(np.arange(30) / 3) * 1.5, ERRORS))
HAS_DATA = ~np.isnan(VALUES)
LIKELIHOOD = Gaussian(ERRORS**-2.0, Scale()).likelihood(Observed(VALUES, VALUES))


def model_of(name, **priors):
    priors = Priors(**priors)
    return single_field_model(name, priors, GEOGRAPHY.adjacency, Regression({"x": X}, len(X), priors))


def prior_covariance(name, sigma, second):
    design = np.array([np.ones(30), stats.zscore(X, ddof=1)])
    return covariance(name, GEOGRAPHY, sigma, second) + level_covariance(name, GEOGRAPHY) + 100 * design.T @ design


def point_at(engine, x, y):
    problem = engine.problem(LIKELIHOOD)
    sites = quadratic_expansion(problem.likelihood, problem.likelihood.guess)
    return interpreted(_propagate)(problem, prior_at(problem.effects, x, y), sites, 5e-4)


@pytest.mark.parametrize("name", MODELS)
def test_at_fixed_hyperparameters_the_posterior_is_the_closed_form(name):
    engine = engine_for(model_of(name))
    moments = engine.graph.to_area_order(point_at(engine, 0.1, 0.4).moments)

    sigma, *second = values_at(engine.effects, np.array(0.1), np.array(0.4)).values()
    prior = prior_covariance(name, sigma, second[0] if second else 0)
    gain = np.linalg.solve(prior[np.ix_(HAS_DATA, HAS_DATA)] + np.diag(ERRORS[HAS_DATA] ** 2), prior[HAS_DATA]).T
    assert moments[MEAN] == pytest.approx(gain @ VALUES[HAS_DATA], abs=1e-8)
    assert moments[VARIANCE] == pytest.approx(np.diag(prior - gain @ prior[HAS_DATA]), abs=1e-8)


@pytest.mark.parametrize("name", ["car", "leroux", "icar"])
@pytest.mark.parametrize(
    "priors", [{}, {"tau": {"gamma": [2, 0.5]}, "rho": {"uniform": [0.2, 0.9]}}, {"rho": {"beta": [0.5, 3]}}]
)
def test_the_compiled_hyperprior_is_that_of_the_description(name, priors):
    """The block engine evaluates the description itself, so both must find the same rise in log density."""
    model = model_of(name, **priors)
    sites = quadratic_expansion(LIKELIHOOD, LIKELIHOOD.guess)
    count = len(model.effects.hyperparameters)
    ends = [(0.1, 0.4), (-0.7, -1.2)]
    single = [point_at(engine_for(model), *end).log_density for end in ends]
    blocks = [BlockGaussian(BlockPrior(model), np.array(end[:count]), sites).log_integral for end in ends]
    assert np.diff(single) == pytest.approx(np.diff(blocks), abs=1e-4)


@pytest.mark.parametrize("name", ["bym2", "bym"])
def test_both_engines_integrate_one_description_as_a_dense_grid_does(name):
    """The grid is even in sigma, which is half-normal, and in rho, which is uniform, or in a half-normal sigma_iid."""
    midpoints = (np.arange(30) + 0.5) / 30
    grid = np.array(list(product(2.5 * midpoints, midpoints * (2 if name == "bym" else 1))))
    log_densities, means = [], []
    for sigma, second in grid:
        prior = prior_covariance(name, sigma, second)
        marginal = prior[np.ix_(HAS_DATA, HAS_DATA)] + np.diag(ERRORS[HAS_DATA] ** 2)
        scores = np.linalg.solve(marginal, VALUES[HAS_DATA])
        squares = scores @ VALUES[HAS_DATA] + sigma**2 + (name == "bym") * second**2
        log_densities.append(-(np.linalg.slogdet(marginal)[1] + squares) / 2)
        means.append(prior[:, HAS_DATA] @ scores)
    weights = softmax(log_densities)

    single = fit(model_of(name), LIKELIHOOD, name, marginals_only=True)
    blocks = fit(model_of(name), LIKELIHOOD, name)
    assert not isinstance(single, BlockPosterior)
    for posterior in (single, blocks):
        summary = posterior.summarise(0.5)
        assert posterior.converged
        assert abs((summary.risk - weights @ means) / summary.sd).max() < 0.05
    for row, exact in zip(single.summarise(0.5).parameters[2:], weights @ grid, strict=True):
        assert row.mean == pytest.approx(exact, abs=0.05 * row.sd)


@pytest.mark.parametrize(
    "change",
    [
        {"component_means": True},
        {"effects": area_effects("bym2", np.full(1, 2.0), Priors())},
        {"effects": scaled_term("shared", np.ones((1, 1)), "sigma", Priors())},
        {
            "effects": area_effects("car", np.ones(1), Priors()).plus(
                scaled_term("icar", np.ones((1, 1)), "sigma_iid", Priors())
            )
        },
        {
            "effects": area_effects("iid", np.ones(1), Priors())._replace(
                terms=[Term("icar", lambda _: np.ones((1, 1)))]
            )
        },
    ],
)
def test_a_model_that_the_engine_cannot_express_is_left_to_the_block_engine(change):
    assert engine_for(replace(model_of("bym2"), **change)) is None


def test_a_refit_by_the_block_engine_has_the_same_form():
    model = model_of("iid")
    single = refit(model, LIKELIHOOD, "iid", [0.0, 1.0])
    blocks = refit(replace(model, component_means=True), LIKELIHOOD, "iid", [0.0, 1.0])
    assert blocks.risks == pytest.approx(single.risks, abs=0.02)
    assert blocks.exceedance[:, HAS_DATA] == pytest.approx(single.exceedance[:, HAS_DATA], abs=0.02)
