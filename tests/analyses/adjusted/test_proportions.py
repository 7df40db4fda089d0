"""Test age-standardised proportions against simulated true values, direct standardisation and the NCHS rule."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit, logit

from ages import AGE_DISTRIBUTION, US_2000, counts_by_age, fit_adjusted, true_rates
from ratemap.errors import InputError
from ratemap.privacy.masking import masked_by_cell
from sample_maps import north_carolina

GEOGRAPHY, TABLE = north_carolina()
SIZES = TABLE["expected"].to_numpy() / TABLE["expected"].mean()
WEIGHTS = 100 * US_2000 / US_2000.sum()
PREVALENCES = np.array([0.5, 0.65, 0.75, 0.85, 0.9, 0.93])


def simulate(random, mean_trials):
    """Return cases, denominators and true proportions as areas x ages. The age pattern tilts from place to place."""
    ageing = np.exp(np.outer(random.normal(0, 0.5, 100), np.linspace(-0.5, 0.5, 6)))
    trials = np.ceil(mean_trials * SIZES[:, None] * AGE_DISTRIBUTION * ageing).astype(int)
    proportions = expit(np.log(true_rates("tilted", GEOGRAPHY, random, PREVALENCES / (1 - PREVALENCES))))
    return random.binomial(trials, proportions), trials, proportions


def fit_proportions(counts, **options):
    return fit_adjusted(counts, GEOGRAPHY, per=100, **options)


def coverage(rows, true_values):
    return ((rows["lower"].to_numpy() < true_values) & (true_values < rows["upper"].to_numpy())).mean()


OBSERVATIONS = {
    "complete": lambda cases, trials: counts_by_age(cases, trials, trials=True),
    "suppressed": lambda cases, trials: counts_by_age(cases, trials, (1, 9), trials=True),
    # Publishing also suppresses a count that leaves 1 to 9 people without a case.
    "published": lambda cases, trials: masked_by_cell(counts_by_age(cases, trials, trials=True), 10),
    "poisson": counts_by_age,
}


def mean_coverages(observation, maps):
    """Return the coverage of the standardised and of the age-specific intervals, and the highest upper limit."""
    rows = []
    for number in range(maps):
        cases, trials, proportions = simulate(np.random.default_rng([6, number]), 400)
        tables = fit_proportions(OBSERVATIONS[observation](cases, trials))
        assert tables["fit"]["converged"].all()
        standardised = coverage(tables["estimates"], proportions @ WEIGHTS)
        by_age = coverage(tables["by_age"], 100 * proportions.ravel())
        rows.append([standardised, by_age, tables["by_age"]["upper"].max()])
    standardised, by_age, highest = np.transpose(rows)
    se = standardised.std() / np.sqrt(maps)
    print(f"{observation}: {standardised.mean():.3f} (se {se:.3f}), by age {by_age.mean():.3f}, to {highest.max():.1f}")
    return standardised.mean(), by_age.mean(), highest.max()


@pytest.mark.slow
@pytest.mark.parametrize("observation", ["complete", "suppressed", "published"])
def test_the_intervals_cover_93_to_97_percent_of_true_proportions(observation):
    standardised, by_age, highest = mean_coverages(observation, 60)
    assert 0.93 <= standardised <= 0.97
    assert 0.93 <= by_age <= 0.97
    assert highest < 100


@pytest.mark.slow
def test_a_poisson_model_of_the_same_counts_fails_that_test():
    standardised, by_age, _ = mean_coverages("poisson", 20)
    assert not 0.93 <= standardised <= 0.97
    assert not 0.93 <= by_age <= 0.97


def test_with_cells_suppressed_the_error_is_below_that_of_direct_standardisation_on_full_counts():
    cases, trials, proportions = simulate(np.random.default_rng(7), 200)
    assert ((cases > 0) & (cases < 10)).mean() > 0.3
    estimates = fit_proportions(OBSERVATIONS["suppressed"](cases, trials))["estimates"]
    errors = estimates["rate"] - proportions @ WEIGHTS
    assert np.mean(errors**2) < np.mean(((cases / trials - proportions) @ WEIGHTS) ** 2)
    assert abs(errors.mean()) < 1
    assert ((estimates["cases_low"] <= cases.sum(axis=1)) & (cases.sum(axis=1) <= estimates["cases_high"])).all()


def test_large_areas_have_the_binomial_limits_and_effective_sample_size_of_direct_standardisation():
    random = np.random.default_rng(8)
    trials = np.tile(np.rint(50_000 * AGE_DISTRIBUTION[::-1]).astype(int), (100, 1))
    cases = random.binomial(trials, expit(logit(PREVALENCES) + random.normal(0, 0.5, trials.shape)))
    direct = cases / trials @ WEIGHTS
    se = np.sqrt(cases * (trials - cases) / trials**3 @ WEIGHTS**2)
    estimates = fit_proportions(counts_by_age(cases, trials, trials=True))["estimates"]
    for column, z in {"rate": 0, "lower": -1.96, "upper": 1.96}.items():
        assert (abs(estimates[column] - direct - z * se) / se).max() < 0.5
    # Kish's effective sample size is that of a simple random sample with the same variance.
    effective_size = 100 * estimates["own_cases"] / estimates["rate"]
    assert effective_size.to_numpy() == pytest.approx(direct * (100 - direct) / se**2, rel=0.05)


def test_a_proportion_is_reliable_from_30_effective_trials_and_not_from_10_cases():
    """The areas differ so much that even small ones borrow little."""
    random = np.random.default_rng(9)
    trials = np.ceil(np.outer(np.geomspace(10, 600, 100), US_2000 / US_2000.sum())).astype(int)
    cases = random.binomial(trials, expit(random.normal(0, 2.5, (100, 1))))
    estimates = fit_proportions(counts_by_age(cases, trials, trials=True))["estimates"]
    reliable = estimates["reliable"].to_numpy()
    many_cases = cases.sum(axis=1) >= 10
    too_small = trials.sum(axis=1) < 28
    assert (too_small & many_cases).any()
    assert not reliable[too_small].any()
    assert reliable[~many_cases].any()
    assert reliable[trials.sum(axis=1) > 150].all()
    assert (estimates["upper"] - estimates["lower"])[reliable].max() < 30


def test_a_missing_stratum_is_predicted_by_its_odds_ratio_and_stays_below_100_percent():
    """Women have nine times men's odds. A rate ratio would put them above 100% in the area where they are missing."""
    log_odds = np.linspace(-1.5, 1.5, 100)[:, None] + np.repeat([0, np.log(9)], 6)
    trials = np.full(log_odds.shape, 5000)
    cases = np.random.default_rng(10).binomial(trials, expit(log_odds)) * 1.0
    cases[-1, 6:] = np.nan
    counts = counts_by_age(cases, trials, starts=range(12), trials=True)
    ages = counts_by_age(cases[:, :6], trials[:, :6]).ages
    estimates = fit_proportions(replace(counts, ages=2 * ages))["estimates"]
    assert estimates["rate"].to_numpy() == pytest.approx(100 * expit(log_odds).mean(axis=1), abs=1)


def test_an_age_at_which_everyone_is_a_case_is_fitted_and_a_table_of_nothing_else_is_refused():
    cases, trials, _ = simulate(np.random.default_rng(11), 400)
    cases[:, -1] = trials[:, -1]
    tables = fit_proportions(counts_by_age(cases, trials, trials=True))
    assert tables["fit"]["converged"].all()
    assert tables["by_age"].query("age == '85+'")[["rate", "upper"]].stack().between(98, 100).all()
    with pytest.raises(InputError, match="cases has nothing but cases, so it has no share to adjust"):
        fit_proportions(counts_by_age(trials, trials, trials=True))


@pytest.mark.slow
def test_the_sampler_agrees_with_the_approximation_on_suppressed_proportions():
    cases, trials, _ = simulate(np.random.default_rng(12), 400)
    counts = OBSERVATIONS["suppressed"](cases, trials)
    fast = fit_proportions(counts)["estimates"]
    tables = fit_proportions(counts, engine="nuts", sampling={"chains": 2, "draws": 2000, "tune": 500})
    assert tables["fit"]["converged"].all()
    sampled = tables["estimates"]
    gaps = {name: (abs(fast[name] - sampled[name]) / sampled["sd"]).max() for name in ("rate", "lower", "upper")}
    print(gaps)
    assert gaps["rate"] < 0.2
    assert max(gaps.values()) < 0.5
