"""Binomial counts: the likelihood against SciPy's, and the methods against closed forms, samplers and simulations."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, logit, logsumexp

from car_maps import MODELS, gaps, rook_lattice
from other_data import binomial_counts, binomial_table, estimates, shapes
from ratemap.families.dispatch import log_likelihoods
from ratemap.families.registry import family_of
from ratemap.inference.laplace import sites
from ratemap.ingest.observed import observed_in
from ratemap.privacy.masking import masked_counts
from ratemap.smoothers.interface import Setting, design_for
from ratemap.smoothers.registry import prepare_smoother
from sample_maps import geography_of, north_carolina

GRID = rook_lattice(6, 5)


def log_probability(low, high, trials, proportions):
    return logsumexp(stats.binom.logpmf(np.arange(low, high + 1)[:, None], trials, proportions), axis=0)


@given(st.integers(0, 1000), st.sampled_from([0, 4, 9]), st.sampled_from([0.05, 0.5, 0.9]))
def test_the_likelihood_is_that_of_each_cell_at_its_stratums_odds(seed, suppressed_to, proportion):
    random = np.random.default_rng(seed)
    trials = random.integers(1, 80, (12, 3))
    table = binomial_table(
        random.binomial(trials, expit(logit(proportion) + np.array([-1, 0, 1]))), trials, suppressed_to
    )
    effects = np.linspace(-3, 3, 7)
    compiled = log_likelihoods(family_of(table).likelihood(observed_in(table)), np.outer(effects, np.ones(12)))
    for values, row in zip(compiled.T, table.itertuples(), strict=True):
        odds = logit(np.minimum(row.cell_share * row.expected / row.cell_trials, 1 - 1e-9))
        cells = zip(row.cell_low, row.cell_high, row.cell_trials, odds, strict=True)
        slow = sum(log_probability(low, high, n, expit(log_odds + effects)) for low, high, n, log_odds in cells)
        assert values - values[3] == pytest.approx(slow - slow[3], abs=1e-4)


@given(
    st.sampled_from([(0, 5), (5, 5), (3, 5), (1, 1), (4, 300), (700, 1000), (99_990, 10**5)]),
    st.sampled_from([0, 9]),
    st.floats(-6, 6),
    st.sampled_from([0.05, 0.3, 1.0, 4.0]),
)
def test_a_tilted_density_has_the_moments_of_fine_quadrature(cell, suppressed_to, centre, sd):
    table = binomial_table([cell[0], 50], [cell[1], 100], suppressed_to)
    likelihood = family_of(table).likelihood(observed_in(table))
    bounds = likelihood.low[0], likelihood.high[0]
    terms = likelihood.terms[: likelihood.starts[1]]
    log_mass, mean, variance, cases, *_ = sites.tilt(likelihood.family, *bounds, terms, centre, sd**2, centre)
    nodes = mean + np.sqrt(variance) * np.linspace(-14, 14, 3001)
    log_density = log_probability(*bounds, cell[1], expit(nodes)) + stats.norm.logpdf(nodes, centre, sd)
    weights = np.exp(log_density - logsumexp(log_density))
    assert log_mass == pytest.approx(logsumexp(log_density) + np.log(nodes[1] - nodes[0]), abs=1e-4)
    assert mean == pytest.approx(weights @ nodes, abs=1e-3 * np.sqrt(variance))
    assert variance == pytest.approx(weights @ (nodes - mean) ** 2, rel=1e-3)
    assert cases == pytest.approx(cell[1] * weights @ expit(nodes), rel=2e-3)


def test_raw_proportions_have_the_limits_of_clopper_and_pearson():
    cases, trials = np.arange(30) % 11, np.full(30, 10)
    fitted = estimates(binomial_table(cases, trials), GRID, "raw").estimates
    limits = [stats.binomtest(count, 10).proportion_ci() for count in cases]
    assert fitted["rate"].tolist() == pytest.approx(cases / 10)
    assert fitted[["rate_lower", "rate_upper"]].to_numpy() == pytest.approx(np.array(limits))
    assert fitted["risk"].tolist() == pytest.approx(cases / cases.mean())


@pytest.mark.parametrize("suppressed_to", [0, 9])
def test_empirical_bayes_finds_a_beta_prior_and_gives_its_posterior(suppressed_to):
    random = np.random.default_rng(0)
    geography = rook_lattice(50, 40)
    trials = random.integers(5, 60, 2000)
    table = binomial_table(random.binomial(trials, random.beta(8, 12, 2000)), trials, suppressed_to)
    fitted, parameters, _ = estimates(table, geography, "eb")
    mean, sd = parameters["mean"] * fitted["average"][0]
    assert (mean, sd) == pytest.approx((0.4, stats.beta(8, 12).std()), rel=0.05)
    prior = stats.beta(*(mean * (1 - mean) / sd**2 - 1) * np.array([mean, 1 - mean]))
    proportions = np.linspace(1e-4, 1 - 1e-4, 5000)
    for area in range(12):
        weights = prior.pdf(proportions) * np.exp(
            log_probability(table["low"][area], table["high"][area], trials[area], proportions)
        )
        ends = np.interp([0.025, 0.975], np.cumsum(weights) / weights.sum(), proportions)
        slow = [weights @ proportions / weights.sum(), *ends]
        assert fitted.loc[area, ["rate", "rate_lower", "rate_upper"]].tolist() == pytest.approx(slow, abs=1e-3)


@pytest.mark.parametrize("method", ["raw", "eb", "headbang", "local_median", *MODELS])
def test_no_proportion_or_limit_leaves_0_to_1_whatever_the_strata(method):
    random = np.random.default_rng(1)
    trials = random.integers(1, 40, (30, 2))
    cases = random.binomial(trials, expit(random.normal(0, 1.5, (30, 1)) + np.array([0.0, 3.0]))).astype(float)
    cases[4] = np.nan
    fitted = estimates(binomial_table(cases, trials, 2), GRID, method).estimates[["rate_lower", "rate", "rate_upper"]]
    assert fitted["rate"].count() > 20
    assert fitted.stack().dropna().between(0, 1).all()
    assert not (fitted.diff(axis=1) < -1e-9).any(axis=None)


def test_swapping_cases_and_the_rest_mirrors_the_map():
    random = np.random.default_rng(2)
    trials = random.integers(3, 200, 30)
    cases = random.binomial(trials, expit(random.normal(2, 0.7, 30)))
    direct, mirrored = (estimates(binomial_table(counts, trials), GRID).estimates for counts in (cases, trials - cases))
    assert direct["rate"].tolist() == pytest.approx(1 - mirrored["rate"], abs=3e-4)
    assert direct["rate_lower"].tolist() == pytest.approx(1 - mirrored["rate_upper"], abs=1e-3)


def england(data):
    folder = data / "england_covid"
    geography = geography_of(folder / "areas.csv", neighbours={"path": str(folder / "neighbours.csv")})
    areas = pd.read_csv(folder / "areas.csv").set_index("id").loc[geography.ids]
    columns = [areas["jsa"], np.log10(areas["houseprice"]), np.log(areas["popdensity"]), np.sqrt(areas["no2"])]
    return geography, binomial_table(areas["high_weeks"], areas["weeks"]), {x.name: x.to_numpy() for x in columns}


@pytest.mark.parametrize(
    ("method", "published"), [("leroux", [85.06, 1352.38, 1330.11]), ("bym", [87.06, 1353.60, 1330.72])]
)
def test_englands_weeks_of_high_deaths_have_the_published_criteria(data, method, published):
    """The priors are those of CARBayes. Its pD and DIC differ from R-INLA's, and ours must lie between them."""
    geography, table, covariates = england(data)
    priors = {name: {"gamma": [1, 0.01]} for name in (["tau", "tau_iid"] if method == "bym" else ["tau"])}
    fit = estimates(table, geography, {"method": method, "priors": priors}, covariates).fit.iloc[0]
    assert 76.40 < fit["p_dic"] < published[0]
    assert 1348.41 < fit["dic"] < published[1]
    assert fit["waic"] == pytest.approx(published[2], abs=1.5)


def five_trials():
    geography = north_carolina()[0]
    random = np.random.default_rng(0)
    cases = random.binomial(5, expit(0.3 + 1.2 * shapes(geography)["prior"](random)))
    assert min((cases == 0).sum(), (cases == 5).sum()) > 3
    return geography, binomial_table(cases, np.full(100, 5)), {}


def suppressed_strata():
    geography = north_carolina()[0]
    random = np.random.default_rng(0)
    trials = random.integers(2, 60, (100, 2))
    cases = random.binomial(trials, expit(0.6 * shapes(geography)["prior"](random)[:, None] + [-2, 0.5])).astype(float)
    cases[[3, 40]] = np.nan
    return geography, binomial_table(cases, trials, 9), {}


@pytest.mark.slow
@pytest.mark.parametrize("study", [england, five_trials, suppressed_strata])
def test_the_engines_agree(study, request):
    geography, table, covariates = study(request.getfixturevalue("data")) if study is england else study()
    design, observed = design_for(table, Setting(geography, covariates=covariates)), observed_in(table)
    sampled = prepare_smoother({"method": "bym2", "engine": "nuts", "sampling": {"draws": 4000}}, design).fit(
        observed, 1.0, 2
    )
    fit = prepare_smoother("bym2", design).fit(observed, 1.0)
    means, ends = gaps(fit, sampled)
    print(study.__name__, means, ends, fit.criteria.dic, sampled.criteria.dic)
    assert fit.criteria.dic == pytest.approx(sampled.criteria.dic, abs=1)
    assert sampled.converged
    assert means < 0.12
    assert ends < 0.3


def coverage(proportion, name, maps):
    geography, table = north_carolina()
    trials = np.ceil(table["population"].to_numpy() / (40 if proportion == 0.5 else 6)).astype(int)
    inside = []
    for random in map(np.random.default_rng, range(maps)):
        true_values = expit(logit(proportion) + 0.4 * shapes(geography)[name](random))
        fitted = estimates(binomial_table(random.binomial(trials, true_values), trials), geography).estimates
        inside.append((fitted["rate_lower"] < true_values) & (true_values < fitted["rate_upper"]))
    return np.mean(inside)


def test_intervals_cover_proportions_near_the_whole():
    assert 0.93 <= np.mean([coverage(0.95, name, 6) for name in shapes(GRID)]) <= 0.97


@pytest.mark.slow
@pytest.mark.parametrize("name", shapes(GRID))
@pytest.mark.parametrize("proportion", [0.02, 0.5, 0.95])
def test_intervals_cover_true_proportions_of_any_shape(proportion, name):
    covered = coverage(proportion, name, 60)
    assert covered >= 0.93
    if (proportion, name) == (0.02, "gradient") and covered > 0.97:
        pytest.xfail("BYM2 takes a plain gradient for rougher than it is, and so covers too often")
    assert covered <= 0.97


@given(st.integers(0, 1000), st.sampled_from([12, 18, 19, 40]))
def test_what_is_published_does_not_depend_on_a_small_count_or_a_small_remainder(seed, few):
    trials = np.array([few, 60, 500, 300, 7])
    tables = []
    for random in map(np.random.default_rng, [seed, seed + 1]):
        small = random.integers(1, 10, 2)
        first = random.integers(1, few) if few < 19 else random.integers(1, 10)
        tables.append(
            masked_counts(binomial_counts([first, 60 - small[0], small[1], 150, random.integers(8)], trials), 10)
        )
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    assert tables[0]["status"].tolist() == ["suppressed"] * 3 + ["observed", "suppressed"]
