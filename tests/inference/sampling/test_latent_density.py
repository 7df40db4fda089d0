"""The sampler's prior density against dense matrices, and its gradient against finite differences."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from joint_maps import conditional_prior, numerical_jacobian
from ratemap.inference.model.effects import Bounded, Effects, Scale, Term, area_effects, convolution_terms, scaled_term
from ratemap.inference.model.latent import Coefficients, LatentGaussianModel
from ratemap.inference.model.priors import Priors
from ratemap.inference.sampling.latent_density import LatentDensity
from sample_maps import points

MAPS = {
    "two components and an island": ([(0, 1), (1, 2), (0, 2), (2, 3), (4, 5)], np.array([0, 0, 0, 0, 1, 1, 2])),
    "islands": ([], np.arange(7)),
}
PRIORS = Priors(tau={"gamma": [2, 3]}, sigma_iid={"half_normal": 0.5}, rho={"beta": [2, 4]})
SIGMA = Scale("sigma", *PRIORS.scale("sigma"))
RHO = Bounded("rho", PRIORS.rho_prior)
WALK = np.array([[1.0, 0.4], [0.1, -0.9], [-1.1, 0.5]])
LAGS = np.subtract.outer(range(3), range(3))
EFFECTS = {
    **{
        name: area_effects(name, np.ones(1), PRIORS) for name in ("iid", "icar", "car", "leroux", "bym", "dean", "bym2")
    },
    "several fields in a term": Effects([SIGMA, RHO], convolution_terms(WALK, "sigma", "rho")),
    "shared fields": area_effects("car", np.ones(3), PRIORS).plus(scaled_term("shared", WALK, "sigma_iid", PRIORS)),
    "constant loadings": Effects(
        [SIGMA], [Term("shared", lambda _: WALK), *scaled_term("icar", WALK, "sigma", PRIORS).terms]
    ),
    "autoregression": Effects(
        [SIGMA, RHO], [Term("leroux", lambda at: at["sigma"] * (LAGS >= 0) * at["rho"] ** abs(LAGS), ["rho"] * 3)]
    ),
}


def density_of(name, pairs, component_means):
    """Return a model, its density for arbitrary unsmoothed estimates, and those estimates."""
    effects, random = EFFECTS[name], np.random.default_rng(0)
    cells = len(effects.terms[0].loadings(effects.values(effects.starts[0])))
    matrix = np.concatenate([np.ones((7, cells, 1)), random.normal(size=(7, cells, 1))], axis=2)
    coefficients = Coefficients(["intercept", "beta"], matrix, np.array([[0.2, 0.7], [-1, 2]]), np.eye(2))
    model = LatentGaussianModel(points(np.zeros((7, 2)), pairs).adjacency, effects, coefficients, component_means)
    estimates = random.normal(size=(cells, 7))
    return model, LatentDensity(model, estimates, random.poisson(1, (cells, 7)) * 10.0), estimates


def field_covariance(kind, rho, adjacency, component, component_means):
    degrees = np.diag(np.maximum(adjacency.sum(axis=1), 1))
    if kind in ("shared", "independent"):
        return np.ones((7, 7)) if kind == "shared" else np.eye(7)
    if kind in ("car", "leroux"):
        return np.linalg.inv(rho * (degrees - adjacency) + (1 - rho) * (degrees if kind == "car" else np.eye(7)))
    covariance = np.linalg.pinv(degrees - adjacency)
    if kind == "scaled_icar":
        covariance /= np.array([stats.gmean(covariance.diagonal()[component == label]) for label in component])
    has_mean = component_means & (component != 0) & adjacency.any(axis=1)
    return covariance + np.equal.outer(component, component) * has_mean


def log_hyperprior(name, x):
    """Return the log density of a log sd or of a logit, with its Jacobian."""
    if name == "rho":
        return stats.beta(2, 4).logpdf(expit(x)) + np.log(expit(x) * expit(-x))
    if name == "sigma":
        return stats.gamma(2, scale=1 / 3).logpdf(np.exp(-2 * x)) - 2 * x
    return stats.halfnorm(scale=0.5).logpdf(np.exp(x)) + x


@pytest.mark.parametrize("component_means", [False, True])
@pytest.mark.parametrize("layout", MAPS)
@pytest.mark.parametrize("name", EFFECTS)
def test_the_prior_is_that_of_the_dense_model(name, layout, component_means):
    pairs, component = MAPS[layout]
    model, density, estimates = density_of(name, pairs, component_means)
    design = model.coefficients.matrix.transpose(1, 0, 2).reshape(-1, 2)
    constants = []
    for x_hyper in np.random.default_rng(1).normal(0, 1, (3, len(density.names))):
        coordinates = dict(zip(density.names, x_hyper, strict=True))
        values = {key: expit(x) if key == "rho" else np.exp(x) for key, x in coordinates.items()}
        covariance = design * [0.7**2, 2**2] @ design.T
        for term in model.effects.terms:
            unit = field_covariance(term.kind, values.get("rho"), model.adjacency.toarray(), component, component_means)
            covariance += np.kron(term.loadings(values) @ term.loadings(values).T, unit)
        prior = conditional_prior(density, x_hyper, estimates)
        np.testing.assert_allclose(prior.mean, design @ [0.2, -1], atol=1e-7)
        np.testing.assert_allclose(prior.covariance, covariance, atol=1e-7)
        constants.append(prior.log_mass - sum(log_hyperprior(*item) for item in coordinates.items()))
    assert np.ptp(constants) < 1e-6


@pytest.mark.parametrize("name", EFFECTS)
def test_the_gradients_in_the_coordinates_and_the_estimates_are_the_densitys(name):
    _, density, estimates = density_of(name, MAPS["two components and an island"][0], True)
    random = np.random.default_rng(1)
    x, score = density.start(random), random.normal(size=estimates.shape)

    def log_density(x, estimates):
        state = density.at(x, estimates.reshape(score.shape))
        return state.log_density + (score * state.predictor).sum()

    d_x, d_estimates = density.at(x, estimates).gradients(score)
    np.testing.assert_allclose(d_x, numerical_jacobian(lambda x: log_density(x, estimates), x), 1e-5, 1e-5)
    expected = numerical_jacobian(lambda estimates: log_density(x, estimates), estimates.ravel())
    np.testing.assert_allclose(d_estimates.ravel(), expected, 1e-5, 1e-6)
