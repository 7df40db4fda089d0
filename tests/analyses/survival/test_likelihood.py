"""The survival likelihoods and densities against survival functions, dense matrices, lifelines and R."""

import itertools

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter, LogLogisticAFTFitter, LogNormalAFTFitter, WeibullAFTFitter
from scipy import integrate, stats
from scipy.special import expit

from car_maps import level_covariance
from cohorts import cohort, leukaemia, smoking, survival
from joint_maps import conditional_prior, numerical_jacobian
from ratemap.analyses.survival.methods.fixed import FixedEffects
from ratemap.analyses.survival.methods.model import SurvivalModel
from ratemap.analyses.survival.methods.nonparametric import nonparametric_survival
from ratemap.analyses.survival.options import BASELINES, SurvivalMethod
from sample_maps import points

GEOGRAPHY = points(np.zeros((7, 2)), [(0, 1), (1, 2), (0, 2), (2, 3), (4, 5)])
FRAILTIES = itertools.cycle(["none", "iid", "icar", "car", "bym2"])
METHODS = [
    *(
        SurvivalMethod(method=link, baseline=base, frailty=next(FRAILTIES))
        for link in ("ph", "po", "aft")
        for base in BASELINES
    ),
    SurvivalMethod(method="cure", shape="bivariate", cure_covariates=["x"], priors={"cure_fraction": {"beta": [2, 3]}}),
    SurvivalMethod(method="cure", latent="poisson", shape="car", frailty="icar", cure_covariates=["x"]),
    SurvivalMethod(method="cure", latent="poisson", priors={"cure_fraction": {"beta": [2, 3]}}),
    SurvivalMethod(method="cure", shape="bivariate", cure_frailty="bym2"),
]
each_method = pytest.mark.parametrize("method", METHODS, ids=lambda method: method.title)


def piecewise_survival(fixed, theta, time, eta):
    """Return the survival function by integrating the hazard numerically."""
    corners = np.concatenate([[fixed.data.knots[0] - 60], fixed.data.knots, [60]])
    heights = np.cumsum([0, *np.diff(corners) * [np.exp(theta[1]), *theta[2 : 2 + len(fixed.data.knots)]]])
    ends = np.log(time) - fixed.log_unit - eta * (fixed.method.method == "aft")

    def total(end):
        hazard = lambda v: np.exp(np.interp(v, corners, heights - heights[1] + theta[0]))  # noqa: E731
        return integrate.quad(
            hazard, corners[0], end, points=fixed.data.knots[fixed.data.knots < end], limit=200, epsabs=1e-13
        )[0]

    base = np.exp([-total(end) if np.isfinite(end) else -max(end, 0) for end in ends])
    return {"aft": base, "ph": base ** np.exp(eta), "po": base / (base + np.exp(eta) * (1 - base))}[fixed.method.method]


@each_method
def test_each_subjects_likelihood_is_that_of_the_survival_function(method):
    random = np.random.default_rng(0)
    subjects = cohort(method, np.zeros(7), 30, random)
    fixed, effects = (
        FixedEffects(method, subjects, 7),
        random.normal(0, [[0.5], [0.2 * (method.method == "cure")]], (2, 7)),
    )
    effects = np.pad(effects, [(0, int(method.cure_varies)), (0, 0)])
    theta, (area, left, right, x) = random.uniform(-0.3, 0.6, fixed.size), subjects.to_numpy().T
    named, area = fixed.named(theta), area.astype(int)
    eta, shape = named["beta[x]"] * (x - x.mean()) + effects[0, area], np.exp(theta[1] + effects[1, area])
    cure = fixed.data.cure_design @ theta[fixed.size - fixed.data.cure_design.shape[1] :]
    cured = np.exp(-np.exp(-cure)) if method.latent == "poisson" else expit(cure) * (method.method == "cure")

    @np.errstate(all="ignore")
    def curve(time):
        if method.baseline == "piecewise":
            return piecewise_survival(fixed, theta, time, eta)
        return survival(method, time, eta, shape, np.exp(fixed.log_unit - theta[0] / shape), cured)

    density = (curve(left * (1 - 1e-5)) - curve(left * (1 + 1e-5))) / np.maximum(2e-5 * left, 1e-99)
    expected = np.where(left == right, density, curve(left) - np.where(np.isinf(right), 0, curve(right)))
    by_subject = fixed.log_likelihood(theta, effects).by_subject
    np.testing.assert_allclose(np.exp(by_subject + fixed.log_jacobians), expected, rtol=2e-5, atol=1e-9)


@each_method
def test_the_gradient_is_the_posteriors(method):
    random = np.random.default_rng(1)
    model = SurvivalModel(FixedEffects(method, cohort(method, np.zeros(6), 90, random), 7), GEOGRAPHY.adjacency)
    x = model.start(random)
    np.testing.assert_allclose(model.evaluate(x)[1], numerical_jacobian(lambda x: model.evaluate(x)[0], x), 1e-5, 1e-6)


@pytest.mark.parametrize("name", ["iid", "icar", "bym2", "car"])
def test_a_frailty_has_the_covariance_of_its_dense_model(name):
    method = SurvivalMethod(method="ph", frailty=name)
    subjects = cohort(method, np.zeros(6), 90, np.random.default_rng(0))
    density = SurvivalModel(FixedEffects(method, subjects, 7), GEOGRAPHY.adjacency)._parts[0].density
    prior = conditional_prior(density, [np.log(0.7), 1.0][: len(density.names)], np.ones((1, 7)))

    rho, adjacency = expit(1), GEOGRAPHY.adjacency.toarray()
    degrees = np.diag(np.maximum(GEOGRAPHY.degree, 1))
    icar = np.linalg.pinv(degrees - adjacency)
    scale = pd.Series(icar.diagonal()).groupby(GEOGRAPHY.component).transform(stats.gmean).to_numpy()
    # The part of a CAR's common level that grows with rho is left to the baseline.
    linked = GEOGRAPHY.degree > 0
    car = np.linalg.inv(degrees - rho * adjacency) - rho / (1 - rho) * np.outer(linked, linked) / adjacency.sum()
    unit = {"iid": np.eye(7), "icar": icar, "bym2": rho * icar / scale + (1 - rho) * np.eye(7), "car": car}[name]
    np.testing.assert_allclose(prior.covariance, 0.49 * unit + level_covariance(name, GEOGRAPHY), atol=1e-7)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kinds", [(0,), (1,), (2,), (0, 1, 2)], ids=["right", "interval", "left", "mixed"])
@pytest.mark.parametrize(
    ("baseline", "peer", "twin"),
    [
        ("weibull", WeibullAFTFitter, "ph"),
        ("loglogistic", LogLogisticAFTFitter, "po"),
        ("lognormal", LogNormalAFTFitter, "aft"),
    ],
)
def test_the_maximum_is_that_of_lifelines_for_each_kind_of_censoring(kinds, baseline, peer, twin):
    method = SurvivalMethod(method="aft", baseline=baseline)
    subjects = cohort(method, np.zeros(1), 200, np.random.default_rng(2), kinds=kinds)
    table = subjects.drop(columns="area").rename(columns={"covariate:x": "x"})
    if kinds == (0,):
        peer_fit = peer().fit(table.assign(right=np.isfinite(table["right"])), "left", "right")
    else:
        peer_fit = peer().fit_interval_censoring(table.assign(left=table["left"].clip(1e-30)), "left", "right")
    slope, intercept, log_shape = (
        peer_fit.params_.iloc[[0, 1, 2]] if peer_fit.params_.index[0][1] == "x" else peer_fit.params_.iloc[[1, 0, 2]]
    )
    shape = np.exp(-log_shape if baseline == "lognormal" else log_shape)
    for link in {"aft", twin}:
        fixed = FixedEffects(method.model_copy(update={"method": link}), subjects, 1)
        theta, maximum = fixed.maximise(False)
        named, factor = fixed.named(theta), 1 if link == "aft" else -shape
        assert maximum == pytest.approx(peer_fit.log_likelihood_, abs=1e-4)
        estimates = named["beta[x]"] / factor, named["intercept"] / factor, named["shape"]
        assert estimates == pytest.approx((slope, intercept, shape), abs=2e-3)


def at_maximum(subjects, areas, **method):
    fixed = FixedEffects(SurvivalMethod(**method), subjects, areas)
    theta, maximum = fixed.maximise(False, fixed.maximise(True)[0])
    return fixed.named(theta) | {"maximum": maximum}


def test_leukaemia_has_the_maximum_of_rs_survreg(data):
    subjects = leukaemia(data)[0]
    estimates = at_maximum(subjects, 24, method="aft")
    names = ["beta[age]", "beta[sex]", "beta[wbc]", "beta[tpi]", "shape"]
    assert [estimates[name] for name in names] == pytest.approx(
        [-0.05218, -0.1168, -0.005089, -0.04371, 0.5753], rel=5e-4
    )
    assert at_maximum(subjects, 24, method="ph")["beta[age]"] == pytest.approx(0.03002, abs=1e-5)


def test_the_smoking_study_has_the_check_values(data):
    estimates = at_maximum(smoking(data)[0], 81, method="cure")
    assert [estimates[name] for name in ("maximum", "shape", "intercept")] == pytest.approx(
        [-201.02, 2.73, -2.87], abs=0.006
    )
    coefficients = [value for name, value in estimates.items() if name.startswith(("beta", "cure"))]
    assert coefficients == pytest.approx([0.354, 0.031, 0.481, -0.045, 0.701], abs=6e-4)


def test_the_curves_without_a_model_are_kaplan_meiers_and_turnbulls():
    subjects = cohort(SurvivalMethod(method="ph"), np.zeros(1), 200, np.random.default_rng(0), kinds=(0,))
    left, right, times = subjects["left"].to_numpy(), subjects["right"].to_numpy(), np.linspace(0, 5, 11)
    expected = KaplanMeierFitter().fit(left, np.isfinite(right)).predict(times)
    np.testing.assert_allclose(nonparametric_survival(left, right, times)[1], expected)
    name, estimates = nonparametric_survival(left * np.where(np.isfinite(right), 1 - 1e-9, 1), right, times)
    assert (name, estimates) == ("Turnbull", pytest.approx(expected.to_numpy(), abs=1e-4))
    # One visit each: the estimate is the isotonic regression of the status on the visit's time.
    visits, ill = np.repeat([1.0, 2, 3], 4), np.array([1, 0, 0, 0, 1, 1, 1, 0, 1, 1, 0, 0], bool)
    estimates = nonparametric_survival(np.where(ill, 0, visits), np.where(ill, visits, np.inf), np.array([1.0, 2, 3]))[
        1
    ]
    np.testing.assert_allclose(estimates, [3 / 4, 3 / 8, 3 / 8], atol=1e-4)
