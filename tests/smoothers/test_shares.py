"""Binomial counts: the likelihood against SciPy's, and each method against closed forms, samplers and known truths."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, logit, logsumexp

from car_maps import MODELS, gaps, rook_lattice
from other_data import estimates, shapes, share_counts, share_table
from ratemap.inference.laplace import sites
from ratemap.ingest.observed import observed_in
from ratemap.privacy.masking import masked_counts
from ratemap.smoothers.interface import Setting, design_for
from ratemap.smoothers.registry import prepare
from sample_maps import geography_of, north_carolina

GRID = rook_lattice(6, 5)


def log_chance(low, high, trials, shares):
    return logsumexp(stats.binom.logpmf(np.arange(low, high + 1)[:, None], trials, shares), axis=0)


@given(st.integers(0, 1000), st.sampled_from([0, 4, 9]), st.sampled_from([0.05, 0.5, 0.9]))
def test_the_likelihood_is_that_of_each_cell_at_its_stratums_odds(seed, hidden_to, share):
    random = np.random.default_rng(seed)
    trials = random.integers(1, 80, (12, 3))
    table = share_table(random.binomial(trials, expit(logit(share) + np.array([-1, 0, 1]))), trials, hidden_to)
    effects = np.linspace(-3, 3, 7)
    found = sites.log_likelihoods(
        observed_in(table).likelihood(table["expected"].to_numpy()), np.outer(effects, np.ones(12))
    )
    for own, row in zip(found.T, table.itertuples(), strict=True):
        odds = logit(np.minimum(row.cell_share * row.expected / row.cell_trials, 1 - 1e-9))
        cells = zip(row.cell_low, row.cell_high, row.cell_trials, odds, strict=True)
        slow = sum(log_chance(low, high, n, expit(at + effects)) for low, high, n, at in cells)
        assert own - own[3] == pytest.approx(slow - slow[3], abs=1e-4)


@given(
    st.sampled_from([(0, 5), (5, 5), (3, 5), (1, 1), (4, 300), (700, 1000), (99_990, 10**5)]),
    st.sampled_from([0, 9]),
    st.floats(-6, 6),
    st.sampled_from([0.05, 0.3, 1.0, 4.0]),
)
def test_a_tilted_density_has_the_moments_of_fine_quadrature(cell, hidden_to, centre, sd):
    table = share_table([cell[0], 50], [cell[1], 100], hidden_to)
    counts = observed_in(table).likelihood(table["expected"].to_numpy())
    bounds, terms = (counts.low[0], counts.high[0]), counts.terms[: counts.starts[1]]
    log_mass, mean, variance, cases, *_ = sites.tilt(counts.family, *bounds, terms, centre, sd**2, centre)
    places = mean + np.sqrt(variance) * np.linspace(-14, 14, 3001)
    log_density = log_chance(*bounds, cell[1], expit(places)) + stats.norm.logpdf(places, centre, sd)
    weights = np.exp(log_density - logsumexp(log_density))
    assert log_mass == pytest.approx(logsumexp(log_density) + np.log(places[1] - places[0]), abs=1e-4)
    assert mean == pytest.approx(weights @ places, abs=1e-3 * np.sqrt(variance))
    assert variance == pytest.approx(weights @ (places - mean) ** 2, rel=1e-3)
    assert cases == pytest.approx(cell[1] * weights @ expit(places), rel=2e-3)


def test_raw_shares_have_the_limits_of_clopper_and_pearson():
    cases, trials = np.arange(30) % 11, np.full(30, 10)
    found = estimates(share_table(cases, trials), GRID, "raw").estimates
    limits = [stats.binomtest(count, 10).proportion_ci() for count in cases]
    assert found["rate"].tolist() == pytest.approx(cases / 10)
    assert found[["rate_lower", "rate_upper"]].to_numpy() == pytest.approx(np.array(limits))
    assert found["risk"].tolist() == pytest.approx(cases / cases.mean())


@pytest.mark.parametrize("hidden_to", [0, 9])
def test_empirical_bayes_finds_a_beta_prior_and_gives_its_posterior(hidden_to):
    random, geography = np.random.default_rng(0), rook_lattice(50, 40)
    trials = random.integers(5, 60, 2000)
    table = share_table(random.binomial(trials, random.beta(8, 12, 2000)), trials, hidden_to)
    found, parameters, _ = estimates(table, geography, "eb")
    mean, sd = parameters["mean"] * found["average"][0]
    assert (mean, sd) == pytest.approx((0.4, stats.beta(8, 12).std()), rel=0.05)
    prior, shares = (
        stats.beta(*(mean * (1 - mean) / sd**2 - 1) * np.array([mean, 1 - mean])),
        np.linspace(1e-4, 1 - 1e-4, 5000),
    )
    for area in range(12):
        weights = prior.pdf(shares) * np.exp(log_chance(table["low"][area], table["high"][area], trials[area], shares))
        ends = np.interp([0.025, 0.975], np.cumsum(weights) / weights.sum(), shares)
        slow = [weights @ shares / weights.sum(), *ends]
        assert found.loc[area, ["rate", "rate_lower", "rate_upper"]].tolist() == pytest.approx(slow, abs=1e-3)


@pytest.mark.parametrize("method", ["raw", "eb", "headbang", "local_median", *MODELS])
def test_no_share_or_limit_leaves_0_to_1_whatever_the_strata(method):
    random = np.random.default_rng(1)
    trials = random.integers(1, 40, (30, 2))
    cases = random.binomial(trials, expit(random.normal(0, 1.5, (30, 1)) + np.array([0.0, 3.0]))).astype(float)
    cases[4] = np.nan
    found = estimates(share_table(cases, trials, 2), GRID, method).estimates[["rate_lower", "rate", "rate_upper"]]
    assert found["rate"].count() > 20
    assert found.stack().dropna().between(0, 1).all()
    assert not (found.diff(axis=1) < -1e-9).any(axis=None)


def test_swapping_cases_and_the_rest_mirrors_the_map():
    random = np.random.default_rng(2)
    trials = random.integers(3, 200, 30)
    cases = random.binomial(trials, expit(random.normal(2, 0.7, 30)))
    one, other = (estimates(share_table(own, trials), GRID).estimates for own in (cases, trials - cases))
    assert one["rate"].tolist() == pytest.approx(1 - other["rate"], abs=3e-4)
    assert one["rate_lower"].tolist() == pytest.approx(1 - other["rate_upper"], abs=1e-3)


def england(data):
    folder = data / "england_covid"
    geography = geography_of(folder / "areas.csv", neighbours={"path": str(folder / "neighbours.csv")})
    areas = pd.read_csv(folder / "areas.csv").set_index("id").loc[geography.ids]
    columns = [areas["jsa"], np.log10(areas["houseprice"]), np.log(areas["popdensity"]), np.sqrt(areas["no2"])]
    return geography, share_table(areas["high_weeks"], areas["weeks"]), {own.name: own.to_numpy() for own in columns}


@pytest.mark.parametrize(
    ("method", "published"), [("leroux", [85.06, 1352.38, 1330.11]), ("bym", [87.06, 1353.60, 1330.72])]
)
def test_englands_weeks_of_high_deaths_have_the_published_criteria(data, method, published):
    """With the priors of CARBayes. Its pD and DIC differ from R-INLA's, and ours must lie between them."""
    geography, table, covariates = england(data)
    priors = {name: {"gamma": [1, 0.01]} for name in (["tau", "tau_iid"] if method == "bym" else ["tau"])}
    fit = estimates(table, geography, {"method": method, "priors": priors}, covariates).fit.iloc[0]
    assert 76.40 < fit["p_dic"] < published[0]
    assert 1348.41 < fit["dic"] < published[1]
    assert fit["waic"] == pytest.approx(published[2], abs=1.5)


def five_trials():
    geography, random = north_carolina()[0], np.random.default_rng(0)
    cases = random.binomial(5, expit(0.3 + 1.2 * shapes(geography)["prior"](random)))
    assert min((cases == 0).sum(), (cases == 5).sum()) > 3
    return geography, share_table(cases, np.full(100, 5)), {}


def hidden_strata():
    geography, random = north_carolina()[0], np.random.default_rng(0)
    trials = random.integers(2, 60, (100, 2))
    cases = random.binomial(trials, expit(0.6 * shapes(geography)["prior"](random)[:, None] + [-2, 0.5])).astype(float)
    cases[[3, 40]] = np.nan
    return geography, share_table(cases, trials, 9), {}


@pytest.mark.slow
@pytest.mark.parametrize("study", [england, five_trials, hidden_strata])
def test_the_engines_agree(study, request):
    geography, table, covariates = study(request.getfixturevalue("data")) if study is england else study()
    design, observed = design_for(table, Setting(geography, covariates=covariates)), observed_in(table)
    sampled = prepare({"method": "bym2", "engine": "nuts", "sampling": {"draws": 4000}}, design).fit(observed, 1.0, 2)
    fit = prepare("bym2", design).fit(observed, 1.0)
    means, ends = gaps(fit, sampled)
    print(study.__name__, means, ends, fit.criteria.dic, sampled.criteria.dic)
    assert fit.criteria.dic == pytest.approx(sampled.criteria.dic, abs=1)
    assert sampled.converged
    assert means < 0.12
    assert ends < 0.3


def coverage(share, name, maps):
    geography, table = north_carolina()
    trials, inside = np.ceil(table["population"].to_numpy() / (40 if share == 0.5 else 6)).astype(int), []
    for random in map(np.random.default_rng, range(maps)):
        truth = expit(logit(share) + 0.4 * shapes(geography)[name](random))
        found = estimates(share_table(random.binomial(trials, truth), trials), geography).estimates
        inside.append((found["rate_lower"] < truth) & (truth < found["rate_upper"]))
    return np.mean(inside)


def test_intervals_cover_shares_near_the_whole():
    assert 0.93 <= np.mean([coverage(0.95, name, 6) for name in shapes(GRID)]) <= 0.97


@pytest.mark.slow
@pytest.mark.parametrize("name", shapes(GRID))
@pytest.mark.parametrize("share", [0.02, 0.5, 0.95])
def test_intervals_cover_true_shares_of_any_shape(share, name):
    covered = coverage(share, name, 60)
    assert covered >= 0.93
    if (share, name) == (0.02, "gradient") and covered > 0.97:
        pytest.xfail("BYM2 takes a plain gradient for rougher than it is, and so covers too often")
    assert covered <= 0.97


@given(st.integers(0, 1000), st.sampled_from([12, 18, 19, 40]))
def test_what_is_published_does_not_depend_on_a_small_count_or_a_small_remainder(seed, few):
    trials, tables = np.array([few, 60, 500, 300, 7]), []
    for random in map(np.random.default_rng, [seed, seed + 1]):
        small = random.integers(1, 10, 2)
        first = random.integers(1, few) if few < 19 else random.integers(1, 10)
        tables.append(
            masked_counts(share_counts([first, 60 - small[0], small[1], 150, random.integers(8)], trials), 10)
        )
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    assert tables[0]["status"].tolist() == ["suppressed"] * 3 + ["observed", "suppressed"]
