"""Each sampled density against the model as the papers write it, with dense matrices and a numerical Jacobian."""

from itertools import combinations

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import sqrtm

from joint_maps import mixed_covariance, numerical_jacobian
from ratemap.analyses.joint.methods.model import joint_model
from ratemap.analyses.joint.options import JointMethod
from ratemap.inference.model.multivariate import correlation_matrices
from ratemap.inference.sampling.posterior import PosteriorDensity
from ratemap.ingest.observed import Observed
from ratemap.smoothers.interface import Design
from sample_maps import points

# The map has two connected components and an island.
GEOGRAPHY = points(np.zeros((7, 2)), [(0, 1), (1, 2), (0, 2), (2, 3), (4, 5)])
COVARIATE = np.array([3, 1, 4, 1, 5, 9, 2.0])
LOW = {"a": [3, 0, 1, np.nan, 7, 2, 4], "b": [30, 21, 44, 9, 1, 12, 25], "c": [8, 5, np.nan, 0, 2, 9, 6]}
PRIORS = {"intercept": {"normal": [0.2, 0.7]}, "beta": {"normal": [0, 2]}, "standardised": False}
METHODS = [
    *(
        {"method": "gmcar", "order": ["a", "b"], "form": form}
        for form in ("full", "separable", "unlinked", "nonspatial")
    ),
    {"method": "gmcar", "order": ["b", "c"]},
    {"method": "gmcar", "order": ["c", "a", "b"]},
    {"method": "gmcar", "order": ["a", "b", "c"], "form": "separable"},
    {"method": "mcar"},
    {"method": "mcar", "form": "separable"},
    {"method": "sanova"},
    {"method": "sanova", "contrasts": [{"a": 1, "c": -1}, {"a": 1, "b": -2, "c": 1}]},
    {"method": "separate"},
]


def model_of(method, listed="abc"):
    data = {}
    for name in listed:
        low = np.array(LOW[name])
        design = Design(GEOGRAPHY, np.full(7, np.nanmean(low)), covariates={"x": COVARIATE})
        data[name] = design, Observed(low, np.where(low == 1, 5, low))
    priors = PRIORS | ({"lkj": 2} if method["method"] == "mcar" else {})
    model = joint_model(JointMethod(**method, covariates={"b": ["x"]}, priors=priors), data)
    return model, PosteriorDensity(model.latent, model.likelihood), data


def unknowns_at(method, model, density, x):
    """Return the parameters on the scale of their priors, by (outcome, name), and each outcome's random effects."""
    state, outcomes = density.state(x), list(model.regressions)
    named = dict(zip(model.latent.coefficients.names, state.coefficients, strict=True))
    given = {tuple(name.split(" of ")[::-1]): value for name, value in named.items()}
    values = dict(zip((each.name for each in model.latent.effects.hyperparameters), state.hyperparameters, strict=True))
    skipped = ("partial", "sigma" if method["method"] == "gmcar" else "tau")
    for name, value in model.latent.effects.with_precisions(values).items():
        if not name.startswith(skipped):
            given["", name] = value
    if method["method"] == "mcar":
        r = correlation_matrices(values, 3)
        given |= {("", f"r[{outcomes[i]}, {outcomes[j]}]"): r[i, j] for i, j in combinations(range(3), 2)}
    phi = {
        outcome: predictor - given[outcome, "intercept"] - given.get((outcome, "beta[x]"), 0) * COVARIATE
        for outcome, predictor in zip(outcomes, state.predictor, strict=True)
    }
    return given, phi


def dense_covariance(method, names, given):
    by_name = {name: value for (_, name), value in given.items()}
    if method["method"] == "gmcar":
        sds = np.diag([by_name[f"tau[{name}]"] ** -0.5 for name in names])
        unlinked = mixed_covariance(
            GEOGRAPHY, sds, [by_name.get(f"rho[{name}]", by_name.get("rho", 0)) for name in names]
        )
        etas = [
            np.tril([[by_name.get(f"{eta}[{a}, {b}]", by_name.get(eta, 0)) for b in names] for a in names], -1)
            for eta in ("eta0", "eta1")
        ]
        taken = np.kron(etas[0], np.eye(7)) + np.kron(etas[1], GEOGRAPHY.adjacency.toarray())
        spread = np.linalg.inv(np.eye(len(unlinked)) - taken)
        return spread @ unlinked @ spread.T, 0
    fields = ["area", "contrast 1", "contrast 2"] if method["method"] == "sanova" else names
    sds, rhos = (
        np.array([by_name.get(f"{kind}[{name}]") or by_name[kind] for name in fields]) for kind in ("sigma", "rho")
    )
    if method["method"] == "sanova":
        columns = np.array(
            [(1, 1, 1), (1, 0, -1), (1, -2, 1)] if "contrasts" in method else [(1, 1, 1), (2, -1, -1), (0, 1, -1)]
        ).T
        return mixed_covariance(GEOGRAPHY, columns / np.linalg.norm(columns, axis=0) * sds, rhos), 0
    r = np.array(
        [[by_name.get(f"r[{a}, {b}]", by_name.get(f"r[{b}, {a}]", a == b)) for a in names] for b in names], float
    )
    return mixed_covariance(GEOGRAPHY, sds[:, None] * sqrtm(r), rhos), np.log(np.linalg.det(r))


def dense_log_posterior(method, data, given, phi):
    names = method["order"][::-1] if "order" in method else sorted(phi)
    covariance, total = dense_covariance(method, names, given)
    total += stats.multivariate_normal(cov=covariance).logpdf(np.concatenate([phi[name] for name in names]))
    priors = {"intercept": stats.norm(0.2, 0.7), "beta": stats.norm(0, 2), "eta": stats.norm(0, 10)}
    priors |= {"tau": stats.gamma(1, scale=10), "sigma": stats.halfnorm()}
    total += sum(
        prior.logpdf(value)
        for (_, name), value in given.items()
        for start, prior in priors.items()
        if name.startswith(start)
    )
    for name in names:
        design, (low, high, _) = data[name]
        mean = design.size * np.exp(given[name, "intercept"] + given.get((name, "beta[x]"), 0) * COVARIATE + phi[name])
        total += np.nansum(np.log(sum(stats.poisson.pmf(low + step, mean) * (low + step <= high) for step in range(5))))
    return total


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_the_density_is_that_of_a_dense_multivariate_normal(method):
    """The sampled vector has a spare number for each field's level. Given the unknowns, the spares are normal, so
    Laplace's formula integrates them out exactly."""
    model, density, data = model_of(method)
    random, gaps = np.random.default_rng(0), []

    def unknowns(x):
        given, phi = unknowns_at(method, model, density, x)
        return np.concatenate([list(given.values()), *phi.values()])

    for _ in range(3):
        x = density.start(random)
        x += random.normal(0, 0.2, len(x))
        jacobian = numerical_jacobian(unknowns, x)
        spare = np.linalg.svd(jacobian)[2][len(jacobian) :].T
        value, gradient = density.evaluate(x)
        if spare.size:
            neg_hessian = spare.T @ np.column_stack([gradient - density.evaluate(x + step)[1] for step in spare.T])
            score = spare.T @ gradient
            value += (score @ np.linalg.solve(neg_hessian, score) - np.linalg.slogdet(neg_hessian)[1]) / 2
        value -= np.linalg.slogdet(jacobian @ jacobian.T)[1] / 2
        gaps.append(value - dense_log_posterior(method, data, *unknowns_at(method, model, density, x)))
    assert np.ptp(gaps) < 1e-5


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_the_gradient_is_the_densitys(method):
    density, random = model_of(method)[1], np.random.default_rng(1)
    x = density.start(random)
    x += random.normal(0, 0.2, len(x))
    expected = numerical_jacobian(lambda x: density.evaluate(x)[0], x)
    np.testing.assert_allclose(density.evaluate(x)[1], expected, 1e-6, 1e-6)


def test_the_order_in_which_outcomes_are_listed_is_nothing_to_mcar():
    method = {"method": "mcar"}
    forward, rotated = (model_of(method, listed)[:2] for listed in ("abc", "cab"))
    x = forward[1].start(np.random.default_rng(0))
    assert forward[1].evaluate(x)[0] == rotated[1].evaluate(x)[0]
    assert unknowns_at(method, *forward, x)[0] == unknowns_at(method, *rotated, x)[0]
