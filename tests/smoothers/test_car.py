"""The Laplace engine against quadrature, importance sampling and simulated risks."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy import stats
from scipy.special import logsumexp

from car_maps import MODELS, carolina, covariance, cut, draw_effects, level_covariance, rook_lattice, with_suppression
from ratemap.families.poisson import Poisson
from ratemap.inference.laplace import sites
from ratemap.ingest.observed import Observed
from ratemap.smoothers.interface import Design
from ratemap.smoothers.registry import parse_method, prepare_smoother
from sample_maps import lattice, points

NARROW = {"intercept": {"normal": [0.2, 0.4]}, "beta": {"normal": [0, 0.2]}}


def means(fit):
    return {row.parameter: row.mean for row in fit.parameters}


def log_probability(low, high, mean):
    possible = np.arange(low, high + 1).reshape(-1, 1)
    return logsumexp(stats.poisson.logpmf(possible, mean), axis=0)


@given(
    st.sampled_from([(0, 0), (1, 1), (5, 5), (400, 400), (10**5, 10**5), (0, 9), (1, 4), (120, 190)]),
    st.floats(-4, 7),
    st.sampled_from([0.05, 0.3, 1.0, 4.0]),
)
def test_a_tilted_density_has_the_moments_of_fine_quadrature(bounds, centre, sd):
    likelihood = Poisson(np.ones(1)).likelihood(Observed(*np.array(bounds, float)[:, None]))
    log_mass, mean, variance, cases, *_ = sites.tilt(
        likelihood.family, *map(float, bounds), likelihood.terms, centre, sd**2, min(centre, 3.0)
    )
    grid = mean + np.sqrt(variance) * np.linspace(-14, 14, 3001)
    log_density = log_probability(*bounds, np.exp(grid)) + stats.norm.logpdf(grid, centre, sd)
    weights = np.exp(log_density - logsumexp(log_density))
    constant = stats.poisson.logpmf(bounds[0], 1) + 1 if bounds[0] == bounds[1] else 0
    assert log_mass + constant == pytest.approx(logsumexp(log_density) + np.log(grid[1] - grid[0]), abs=1e-4)
    assert mean == pytest.approx(weights @ grid, abs=1e-3 * np.sqrt(variance))
    assert variance == pytest.approx(weights @ (grid - mean) ** 2, rel=1e-3)
    assert cases == pytest.approx(weights @ np.exp(grid), rel=2e-3)


@pytest.mark.parametrize("model", MODELS)
def test_a_small_map_has_the_posterior_of_weighted_draws_from_a_dense_prior(model):
    """The map has two components and an island, zeros, a suppressed and a missing count, and unusual priors."""
    geography, random = cut(rook_lattice(4, 2), [0], [3, 7]), np.random.default_rng(0)
    expected, x = np.array([1.5, 0.4, 2, 1, 3, 0.7, 1, 2]), np.array([3.0, 1, 4, 1, 5, 9, 2, 6])
    observed = Observed(np.array([4, 0, 1, 0, 6, np.nan, 2, 1]), np.array([4, 0, 4, 0, 6, np.nan, 2, 1]))
    priors = NARROW | {"tau": {"gamma": [6, 1.5]}}
    taus, seconds = random.gamma(6, 1 / 1.5, 3000), random.uniform(0.1, 0.8, 3000)
    if model == "bym":
        priors, seconds = priors | {"sigma_iid": {"exponential": 6}}, random.exponential(1 / 6, 3000)
    elif model == "bym2":
        priors, seconds = priors | {"rho": {"beta": [0.5, 2]}}, random.beta(0.5, 2, 3000)
    elif model not in ("iid", "icar"):
        priors |= {"rho": {"uniform": [0.1, 0.8]}}
    fit = prepare_smoother({"method": model, "priors": priors}, Design(geography, expected, covariates={"x": x})).fit(
        observed, 1.3
    )

    values, vectors = np.linalg.eigh(
        [covariance(model, geography, t**-0.5, s) for t, s in zip(taus, seconds, strict=True)]
        + level_covariance(model, geography)
    )
    effects = random.standard_normal((3000, 200, 8)) @ (vectors * np.sqrt(values.clip(0))[:, None]).swapaxes(1, 2)
    slopes = random.normal(0, 0.2, 600_000) / x.std(ddof=1)
    intercepts = random.normal(0.2, 0.4, 600_000) - slopes * x.mean()
    log_risks = intercepts + x[:, None] * slopes + effects.reshape(-1, 8).T
    risks, counted = np.exp(log_risks), np.flatnonzero(observed.informative)
    terms = np.array([log_probability(observed.low[i], observed.high[i], expected[i] * risks[i]) for i in counted])
    weights = np.exp(terms.sum(axis=0) - logsumexp(terms.sum(axis=0)))

    sd = np.sqrt(risks**2 @ weights - (risks @ weights) ** 2)
    ends = np.quantile(risks, [0.025, 0.975], 1, weights=weights, method="inverted_cdf")
    assert (abs(fit.risk - risks @ weights) / sd).max() < 0.03
    assert (abs([fit.lower, fit.upper] - ends) / sd).max() < 0.15
    np.testing.assert_allclose(fit.p_exceed, (risks > 1.3) @ weights, atol=0.015)
    draws = {"intercept": intercepts, "beta[x]": slopes, "tau": taus.repeat(200), "sigma": taus.repeat(200) ** -0.5}
    for row in fit.parameters:
        sample = draws.get(row.parameter, seconds.repeat(200))
        quantiles = np.quantile(sample, [0.5, 0.025, 0.975], weights=weights, method="inverted_cdf")
        assert row.mean == pytest.approx(sample @ weights, abs=0.07 * row.sd), row
        np.testing.assert_allclose([row.median, row.lower, row.upper], quantiles, atol=0.35 * row.sd)
    waic = -2 * (np.log(np.exp(terms) @ weights) - terms**2 @ weights + (terms @ weights) ** 2)
    at_mean = sum(
        log_probability(observed.low[i], observed.high[i], expected[i] * np.exp(log_risks[i] @ weights))
        for i in counted
    )
    assert np.nansum(fit.criteria.waic) == pytest.approx(waic.sum(), abs=0.25)
    assert fit.criteria.dic == pytest.approx(2 * at_mean.item() - 4 * (terms @ weights).sum(), abs=0.2)


@pytest.mark.parametrize("model", [pytest.param(name, marks=[pytest.mark.slow] * (name != "bym2")) for name in MODELS])
def test_95_percent_intervals_cover_the_risks_that_the_model_simulates(model):
    design, random = carolina(3, 0, islands=True)[0], np.random.default_rng(1)
    smoother, x = (
        prepare_smoother({"method": model, "priors": NARROW}, design),
        stats.zscore(design.covariates["x"], ddof=1),
    )
    covered = []
    for _ in range(120):
        second = abs(random.normal()) if model == "bym" else random.random()
        effects = draw_effects(model, design.geography, abs(random.normal()), second, random)
        true_risks = np.exp(random.normal(0.2, 0.4) + random.normal(0, 0.2) * x + effects)
        fit = smoother.fit(with_suppression(random.poisson(design.size * true_risks).astype(float), 2, [3, 40]), 1.0)
        assert fit.converged
        covered.append((fit.lower < true_risks) & (true_risks < fit.upper))
    print(f"{model} covers {np.mean(covered):.1%}")
    assert 0.93 < np.mean(covered) < 0.97


def test_a_refit_is_the_same_alone_in_a_batch_on_threads_and_in_full():
    design = carolina(4, 0.5, islands=True)[0]
    maps, smoother = np.random.default_rng(0).poisson(design.size, (9, 100)), prepare_smoother("bym2", design)
    together = smoother.smooth(maps)
    np.testing.assert_array_equal(smoother.smooth(maps[::-1], threads=2), together[::-1])
    np.testing.assert_array_equal(smoother.fit(design.observe(maps[4]), 1.0).risk, together[4])


def test_a_covariates_units_change_only_its_coefficients():
    design, observed = carolina(7, 0.3)
    fit = prepare_smoother("leroux", design).fit(observed, 1.0)
    moved = prepare_smoother("leroux", replace(design, covariates={"x": 1e6 * design.covariates["x"] + 5e8})).fit(
        observed, 1.0
    )
    np.testing.assert_allclose(moved.risk, fit.risk, rtol=1e-6)
    assert means(moved)["beta[x]"] * 1e6 == pytest.approx(means(fit)["beta[x]"])
    assert means(moved)["intercept"] == pytest.approx(means(fit)["intercept"] - 500 * means(fit)["beta[x]"])


@pytest.mark.parametrize("model", MODELS)
def test_a_map_of_zeros_gives_low_risks_and_a_warning(model):
    design = carolina(3, 0, islands=True)[0]
    fit = prepare_smoother(model, design).fit(design.observe(np.zeros(100)), 1.0)
    assert "fewer than 10 known cases" in fit.warning
    assert fit.converged
    # Given no case, the sum of the Poisson means is below 1 on average under any prior that is flat in its log.
    assert 0 < fit.risk @ design.size < 1
    assert ((fit.lower >= 0) & (fit.lower < fit.upper) & (fit.p_exceed < 0.05)).all()


@pytest.mark.parametrize("model", ["car", "icar", "dean", "bym2", "leroux"])
def test_without_links_a_spatial_model_is_the_independent_one_and_says_so(model):
    design, observed = carolina(5, 0.5)
    design = replace(design, geography=points(lattice(10, 10)))
    fit, independent = (
        prepare_smoother(model, design).fit(observed, 1.0),
        prepare_smoother("iid", design).fit(observed, 1.0),
    )
    assert "No area has a neighbour" in fit.warning
    assert (abs(fit.risk - independent.risk) / fit.sd).max() < 0.01
    assert means(fit).get("rho", 0.5) == pytest.approx(0.5, abs=0.01)


@given(st.sampled_from(MODELS), st.integers(1, 30), st.floats(-3, 6), st.floats(0, 2), st.integers(0, 999))
def test_any_map_gives_ordered_intervals_and_the_same_risks_in_any_order(model, count, power, sd, seed):
    random = np.random.default_rng(seed)
    links, expected = random.integers(count, size=(count, 2)), 10**power * random.lognormal(size=count)
    cases = random.poisson(expected * random.lognormal(0, sd, count)).astype(float)
    fit = prepare_smoother(model, Design(points(lattice(count, 1), links), expected)).fit(
        with_suppression(cases, 3), 1.0
    )
    assert fit.converged
    assert ((fit.lower >= 0) & (fit.lower < fit.upper) & (fit.p_exceed >= 0) & (fit.p_exceed <= 1)).all()
    order = random.permutation(count)
    shuffled = Design(points(lattice(count, 1), np.argsort(order)[links]), expected[order])
    again = prepare_smoother(model, shuffled).fit(with_suppression(cases[order], 3), 1.0)
    assert (abs(again.risk - fit.risk[order]) / again.sd).max() < 0.02


def test_an_area_with_neither_count_nor_covariate_has_no_estimate():
    design, observed = carolina(5, 0.3, missing=[3, 40])
    design.covariates["x"][3] = np.nan
    assert np.flatnonzero(np.isnan(prepare_smoother("bym2", design).fit(observed, 1.0).risk)).tolist() == [3]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"rho": {"beta": [1, 1]}}}, "icar has no rho"),
        ({"priors": {"tau": {"gamma": [1, 1]}, "sigma": {"half_normal": 1}}}, "not both"),
        ({"priors": {"tau": {"gama": [1, 1]}}}, "gamma"),
        ({"priors": {"tau": {"gamma": [1]}}}, "two numbers"),
        ({"priors": {"tau": {"gamma": [1, 1], "exponential": 1}}}, "give one distribution"),
        ({"priors": {"sigma": 1}}, "give one distribution"),
        ({"priors": {"beta": {"normal": [0, 0]}}}, "greater than 0"),
        ({"sampling": {"draws": 100}}, "needs `engine: nuts`"),
    ],
)
def test_an_option_that_would_be_ignored_or_misread_is_refused(options, message):
    with pytest.raises(ValidationError, match=message):
        parse_method({"method": "icar", **options})


@pytest.mark.parametrize("model", ["car", "leroux"])
def test_a_component_of_the_map_without_counts_gets_a_mean_inside_its_interval(model):
    geography = cut(rook_lattice(10, 10), [0, 1])
    cases = np.random.default_rng(0).poisson(10 * np.exp(0.5 * np.sin(geography.xy_km[:, 0] / 3))).astype(float)
    fit = prepare_smoother(model, Design(geography, np.full(100, 10.0))).fit(
        with_suppression(cases, missing=[0, 1]), 1.0
    )
    assert fit.upper[0] < 1000
    assert fit.lower[0] < fit.risk[0] < fit.upper[0] or (np.isnan(fit.risk[0]) and "cannot be predicted" in fit.warning)


def test_both_modes_under_a_spiked_prior_on_the_precision_are_found():
    """The reference is quadrature over the intercept, the precision and each area's effect."""
    design = carolina(1, 0)[0]
    entry = {"method": "iid", "covariates": [], "priors": {"tau": {"gamma": [1, 0.00005]}}}
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    sigmas, intercepts = np.geomspace(0.001, 3, 90), np.linspace(-1.5, 1, 60)
    for cases in np.random.default_rng(0).poisson(design.size * np.random.default_rng(1).lognormal(0, 0.75, (6, 100))):
        log_density = []
        for sigma in sigmas:
            fitted = design.size[:, None, None] * np.exp(intercepts[:, None] + sigma * nodes)
            likelihood = np.log(np.exp(cases[:, None, None] * np.log(fitted) - fitted) @ weights).sum(axis=0)
            log_density.append(logsumexp(likelihood - intercepts**2 / 200) - 2 * np.log(sigma) - 0.00005 / sigma**2)
        exact = sigmas @ np.exp(log_density - logsumexp(log_density))
        assert means(prepare_smoother(entry, design).fit(with_suppression(cases * 1.0), 1.0))["sigma"] == pytest.approx(
            exact, abs=0.015
        )


@pytest.mark.parametrize(("cases", "warned"), [(0, True), (2, True), (12, False)])
def test_a_coefficient_that_rests_on_few_cases_is_skewed_and_says_so(cases, warned):
    counts = np.r_[np.bincount(np.arange(cases) % 10, minlength=10), np.full(90, 2.0)]
    design = Design(rook_lattice(10, 10), np.full(100, 2.0), covariates={"x": (np.arange(100) < 10) * 1.0})
    fit = prepare_smoother({"method": "iid", "priors": {"sigma": {"half_normal": 0.01}}}, design).fit(
        with_suppression(counts), 1.0
    )
    assert ("Few cases bear on beta[x]" in fit.warning) == warned
    if not warned:
        # Under flat priors, the ratio of two Poisson rates is F distributed.
        exact = np.log(stats.f.ppf([0.025, 0.975], 2 * cases, 360) * (cases / 20))
        np.testing.assert_allclose(fit.parameters[1][4:6], exact, atol=0.07 * fit.parameters[1].sd)
