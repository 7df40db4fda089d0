"""The Poisson likelihood of suppressed cells, and the methods that use it, against slow sums and known risks."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from car_maps import draw_effects, gaps
from ratemap.families.dispatch import log_likelihoods, total_and_gradient
from ratemap.families.registry import count_family, family_of
from ratemap.ingest.observed import Observed, observed_in
from ratemap.privacy.suppression_rule import SuppressionRule
from ratemap.smoothers.interface import Setting, design_for
from ratemap.smoothers.moran import moran_of_data
from ratemap.smoothers.poisson_gamma import impute_counts
from ratemap.smoothers.registry import prepare_smoother
from sample_maps import US_COUNTIES, counts_of, geography_of, north_carolina
from suppressed_tables import by_age_and_sex, slow_log_likelihood, table_with


def simulated(seed, total_cases=3000, sigma=0.3):
    """Return the cases, the population and the true risks of North Carolina by 11 ages x 2 sexes."""
    geography, table = north_carolina()
    random = np.random.default_rng(seed)
    population, rates = by_age_and_sex(100 * table["population"].to_numpy(), total_cases, random)
    risks = np.exp(draw_effects("bym2", geography, sigma, 0.7, random))
    return random.poisson(population * rates * risks[:, None]), population, risks


def fit(method, table, geography=None):
    return prepare_smoother(method, design_for(table, Setting(geography or north_carolina()[0]))).fit(
        observed_in(table), 1.0
    )


@given(st.integers(0, 999), st.sampled_from([(1, 9), (0, 9), (1, 4), (1, 19), (0, 49)]), st.sampled_from([300, 30_000]))
def test_the_likelihood_is_the_product_over_cells_inside_its_table_and_beyond(seed, bounds, total_cases):
    cases, population, _ = simulated(seed, total_cases)
    cases[0] += 60
    table = table_with(cases, population, *bounds)
    likelihood = family_of(table).likelihood(observed_in(table))
    log_risks = np.linspace(-6, 5, 38)
    compiled = log_likelihoods(likelihood, np.repeat(log_risks[:, None], 100, axis=1))
    for area in (1, seed % 100):
        slow = slow_log_likelihood(table.loc[area], np.exp(log_risks))
        np.testing.assert_allclose(compiled[:, area] - compiled[20, area], slow - slow[20], atol=2e-4, rtol=1e-8)
    effects = np.full(100, 0.123)
    step = np.eye(100)[seed % 100] * 1e-5
    rise = total_and_gradient(likelihood, effects + step)[0] - total_and_gradient(likelihood, effects - step)[0]
    assert total_and_gradient(likelihood, effects)[1][seed % 100] == pytest.approx(rise / 2e-5, abs=1e-3)


def test_raw_is_the_maximum_with_likelihood_ratio_limits_and_never_rests_on_a_small_count():
    table = table_with(*simulated(0)[:2])
    fitted = fit("raw", table)
    partly = (table["status"] == "suppressed").to_numpy()
    np.testing.assert_array_equal(np.isnan(fitted.risk), partly & (table["low"] <= 9))
    for area in np.flatnonzero(partly & (table["low"] > 9))[:5]:

        def log_likelihood(risk, row=table.loc[area]):
            return slow_log_likelihood(row, [risk])[0]

        best = optimize.minimize_scalar(lambda risk: -log_likelihood(risk), bounds=(0.05, 9), options={"xatol": 1e-9}).x
        assert fitted.risk[area] == pytest.approx(best, rel=1e-5)
        drops = [2 * (log_likelihood(best) - log_likelihood(end[area])) for end in (fitted.lower, fitted.upper)]
        assert drops == pytest.approx([stats.chi2.ppf(0.95, 1)] * 2, abs=1e-3)


def test_empirical_bayes_is_the_gamma_prior_times_the_cells():
    table = table_with(*simulated(1)[:2])
    risks = np.linspace(1e-4, 5, 20_000)
    fitted = fit("eb", table)
    mean, sd = (row.mean for row in fitted.parameters)
    for area in (0, 17, table["low"].idxmax()):
        log_density = slow_log_likelihood(table.loc[area], risks)
        density = np.exp(log_density - log_density.max()) * stats.gamma.pdf(risks, (mean / sd) ** 2, scale=sd**2 / mean)
        density /= density.sum()
        true = [density @ risks, *np.interp([0.025, 0.975], density.cumsum(), risks), density[risks > 1].sum()]
        assert [column[area] for column in (fitted.risk, fitted.lower, fitted.upper, fitted.p_exceed)] == pytest.approx(
            true, abs=1e-3
        )


@pytest.mark.parametrize("total_cases", [1000, 5000])
def test_suppressing_rare_causes_by_age_and_sex_adds_no_bias_and_keeps_the_coverage(total_cases):
    errors, covered = [], []
    for seed in range(24):
        cases, population, risks = simulated(seed, total_cases)
        births = north_carolina()[1]["population"].to_numpy()
        rates = by_age_and_sex(100 * births, total_cases, np.random.default_rng(seed))[1]
        for table in (table_with(cases, population, most=0), table_with(cases, population)):
            # This is the true risk on the scale of the expected counts that were made from each table.
            true_risks = risks * (rates @ population.T) / table["expected"]
            fitted = fit("bym2", table)
            errors.append([np.log(fitted.risk / true_risks).mean(), np.log(fitted.risk / risks).mean()])
        covered.append((fitted.lower < true_risks) & (true_risks < fitted.upper))
    bias = np.abs(np.mean(errors[1::2], axis=0) - np.mean(errors[::2], axis=0)).max()
    print(f"{total_cases} cases: within {bias:.4f} of the full data's mean error, covers {np.mean(covered):.1%}")
    assert bias < 0.03
    assert 0.93 < np.mean(covered) < 0.97


def test_a_trend_over_the_years_does_not_bias_the_suppressed_early_ones():
    random = np.random.default_rng(0)
    population = np.repeat(random.lognormal(0, 1, (300, 1, 1)), 15, axis=2)
    cases = random.poisson(population * np.geomspace(0.3, 30, 15))
    table = table_with(cases, population)
    imputed = impute_counts(observed_in(table), table["expected"].to_numpy()).cases
    assert (table["expected"].sum(), imputed.sum()) == pytest.approx((cases.sum(), cases.sum()), rel=0.01)


def test_imputed_totals_have_the_stated_error():
    scores = []
    for seed in range(150):
        random = np.random.default_rng(seed)
        population = random.lognormal(0.7, 0.6, (300, 1))
        cases = random.poisson(population * random.lognormal(0, 0.3, (300, 1)))
        table = table_with(cases, population)
        imputed = impute_counts(observed_in(table), table["expected"].to_numpy())
        scores.append(
            (imputed.cases.sum() - cases.sum()) / np.sqrt(imputed.variance.sum() + imputed.shared_error.sum() ** 2)
        )
    assert abs(np.mean(scores)) < 0.4
    assert 0.7 < np.std(scores) < 1.2


def test_replicates_are_suppressed_cell_by_cell_like_the_study():
    cases, population, _ = simulated(2)
    table = table_with(cases, population)
    observed, design = observed_in(table), design_for(table, Setting(north_carolina()[0]))
    design = replace(design, included=None, suppression=SuppressionRule.of(observed))
    totals = cases.sum(axis=1) * 1.0
    replicate = design.observe(totals)
    assert ((replicate.low <= totals) & (totals <= replicate.high)).all()
    assert len(replicate.suppressed_cells.area) == pytest.approx(len(observed.suppressed_cells.area), rel=0.06)
    for method in ("eb", "bym2"):
        smoother = prepare_smoother(method, design)
        np.testing.assert_array_equal(smoother.smooth(totals[None])[0], smoother.fit(replicate, 1.0).risk)


def test_joined_outcomes_keep_their_cells_in_any_order():
    tables = [table_with(*simulated(seed)[:2]) for seed in range(2)]
    observed = Observed.joined([observed_in(table) for table in tables])
    family = count_family(np.concatenate([table["expected"] for table in tables]), observed.cells)
    by_area = np.arange(200).reshape(2, 100).T.ravel()
    values = log_likelihoods(family.likelihood(observed, by_area), np.log([[0.5] * 200, [2.0] * 200]))
    for difference, table in zip(np.diff(values, axis=0).reshape(100, 2)[7], tables, strict=True):
        assert difference == pytest.approx(np.diff(slow_log_likelihood(table.loc[7], [0.5, 2]))[0], abs=1e-3)


def pennsylvania(data, folder):
    rows = pd.read_csv(data / "pennsylvania_lung_cancer/strata.csv")
    rows.assign(cases=rows["cases"].astype(object).mask(rows["cases"].between(1, 9), "*")).to_csv(
        folder / "suppressed.csv"
    )
    areas = {"path": str(data / "pennsylvania_lung_cancer/counties.geojson"), "id": "county"}
    source = {"cases": "cases", "population": "population", "strata": ["race", "gender", "age"], "suppressed": [1, 9]}
    return counts_of(areas, path=str(folder / "suppressed.csv"), **source)[1], geography_of(**areas)


def test_pennsylvanias_suppressed_cells_give_back_its_cases(data, tmp_path):
    table, geography = pennsylvania(data, tmp_path)
    for method in ("eb", "bym2"):
        assert fit(method, table, geography).risk @ table["expected"] == pytest.approx(10_279, rel=0.02)


@pytest.mark.slow
def test_pennsylvanias_suppressed_cells_give_the_same_in_both_engines(data, tmp_path):
    table, geography = pennsylvania(data, tmp_path)
    sampled = fit({"method": "bym2", "engine": "nuts", "sampling": {"draws": 10_000}}, table, geography)
    means, ends = gaps(fit("bym2", table, geography), sampled)
    print(f"means within {means:.3f} sd, ends within {ends:.3f}; {sampled.risk @ table['expected']:.0f} cases")
    assert sampled.converged
    assert (means < 0.15, ends < 0.3) == (True, True)


def rejections(population, geography, rate, maps, sigma=0.0, residual=False):
    """Return how often Moran's test rejects at 5%, on maps of independent counts with those of 1 to 9 suppressed."""
    p_values = []
    for seed in range(maps):
        random = np.random.default_rng(seed)
        cases = random.poisson(population * rate * random.lognormal(0, sigma, (len(population), 1)))
        table = table_with(cases, population)
        fitted = np.ones(len(table)) if residual else None
        p_values.append(
            moran_of_data(observed_in(table), family_of(table), geography.adjacency, random, fitted).p_value
        )
    return np.mean(np.array(p_values) <= 0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("per_100_000", "sigma"), [(2.5, 0), (10, 0), (30, 0), (10, 0.4)])
def test_morans_test_holds_its_level_on_the_us_counties_when_suppressed(per_100_000, sigma):
    population = gpd.read_parquet(US_COUNTIES).sort_values("fips")[["population_2010"]].to_numpy()
    size = rejections(population, geography_of(US_COUNTIES, "fips"), per_100_000 / 1e5, 200, sigma)
    print(f"{per_100_000} per 100,000, sd {sigma}: rejects in {size:.1%}")
    assert 0.02 <= size <= 0.08


@pytest.mark.parametrize("residual", [False, True])
def test_morans_test_does_not_take_suppression_for_clustering(residual):
    geography = north_carolina()[0]
    population = np.exp(4 * np.argsort(np.argsort(geography.xy_km[:, 0])) / 100)[:, None] * [0.2, 0.5]
    assert rejections(population, geography, 1.0, 40, residual=residual) <= 0.125


def test_morans_test_finds_clustering_through_suppressed_cells():
    table = table_with(*simulated(0, sigma=0.5)[:2])
    moran = moran_of_data(observed_in(table), family_of(table), north_carolina()[0].adjacency, np.random.default_rng(0))
    assert moran.p_value < 0.01
