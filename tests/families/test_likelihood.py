"""The cell-by-cell likelihood, and the methods that use it, against slow sums and against known truths."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from car_maps import draw_effects, gaps
from hidden_cells import by_age_and_sex, slow_log_likelihood, table_with
from ratemap.analyses.joint.methods.model import JointModel
from ratemap.analyses.joint.options import JointMethod
from ratemap.inference.laplace.sites import log_likelihoods, total_and_slopes
from ratemap.ingest.observed import observed_in
from ratemap.privacy.suppression_rule import Hiding
from ratemap.smoothers.interface import Setting, design_for
from ratemap.smoothers.moran import moran_of_counts, residual_moran
from ratemap.smoothers.poisson_gamma import fill_in
from ratemap.smoothers.registry import prepare
from sample_maps import US_COUNTIES, counts_of, geography_of, north_carolina


def simulated(seed, cases_in_all=3000, sigma=0.3):
    """North Carolina by 11 ages x 2 sexes: the cases, the people and the true risks."""
    (geography, table), random = north_carolina(), np.random.default_rng(seed)
    people, rates = by_age_and_sex(100 * table["population"].to_numpy(), cases_in_all, random)
    risks = np.exp(draw_effects("bym2", geography, sigma, 0.7, random))
    return random.poisson(people * rates * risks[:, None]), people, risks


def fit(method, table, geography=None):
    return prepare(method, design_for(table, Setting(geography or north_carolina()[0]))).fit(observed_in(table), 1.0)


@given(st.integers(0, 999), st.sampled_from([(1, 9), (0, 9), (1, 4), (1, 19), (0, 49)]), st.sampled_from([300, 30_000]))
def test_the_likelihood_is_the_product_over_cells_inside_its_table_and_beyond(seed, bounds, cases_in_all):
    cases, people, _ = simulated(seed, cases_in_all)
    cases[0] += 60
    table = table_with(cases, people, *bounds)
    counts, log_risks = observed_in(table).likelihood(table["expected"].to_numpy()), np.linspace(-6, 5, 38)
    found = log_likelihoods(counts, np.repeat(log_risks[:, None], 100, axis=1))
    for area in (1, seed % 100):
        slow = slow_log_likelihood(table.loc[area], np.exp(log_risks))
        np.testing.assert_allclose(found[:, area] - found[20, area], slow - slow[20], atol=2e-4, rtol=1e-8)
    at, step = np.full(100, 0.123), np.eye(100)[seed % 100] * 1e-5
    rise = total_and_slopes(counts, at + step)[0] - total_and_slopes(counts, at - step)[0]
    assert total_and_slopes(counts, at)[1][seed % 100] == pytest.approx(rise / 2e-5, abs=1e-3)


def test_raw_is_the_maximum_with_likelihood_ratio_limits_and_never_rests_on_a_small_count():
    table = table_with(*simulated(0)[:2])
    found, partly = fit("raw", table), (table["status"] == "suppressed").to_numpy()
    np.testing.assert_array_equal(np.isnan(found.risk), partly & (table["low"] <= 9))
    for area in np.flatnonzero(partly & (table["low"] > 9))[:5]:

        def height(risk, row=table.loc[area]):
            return slow_log_likelihood(row, [risk])[0]

        best = optimize.minimize_scalar(lambda risk: -height(risk), bounds=(0.05, 9), options={"xatol": 1e-9}).x
        assert found.risk[area] == pytest.approx(best, rel=1e-5)
        drops = [2 * (height(best) - height(end[area])) for end in (found.lower, found.upper)]
        assert drops == pytest.approx([stats.chi2.ppf(0.95, 1)] * 2, abs=1e-3)


def test_empirical_bayes_is_the_gamma_prior_times_the_cells():
    table, risks = table_with(*simulated(1)[:2]), np.linspace(1e-4, 5, 20_000)
    found = fit("eb", table)
    mean, sd = (row.mean for row in found.parameters)
    for area in (0, 17, table["low"].idxmax()):
        log_density = slow_log_likelihood(table.loc[area], risks)
        density = np.exp(log_density - log_density.max()) * stats.gamma.pdf(risks, (mean / sd) ** 2, scale=sd**2 / mean)
        density /= density.sum()
        true = [density @ risks, *np.interp([0.025, 0.975], density.cumsum(), risks), density[risks > 1].sum()]
        assert [one[area] for one in (found.risk, found.lower, found.upper, found.p_exceed)] == pytest.approx(
            true, abs=1e-3
        )


@pytest.mark.parametrize("cases_in_all", [1000, 5000])
def test_hiding_rare_causes_by_age_and_sex_adds_no_bias_and_keeps_the_coverage(cases_in_all):
    errors, covered = [], []
    for seed in range(24):
        cases, people, risks = simulated(seed, cases_in_all)
        for table in (table_with(cases, people, most=0), table_with(cases, people)):
            # The truth, on the scale of the expected counts that were made from each table.
            truth = (
                risks
                * (
                    by_age_and_sex(
                        100 * north_carolina()[1]["population"].to_numpy(), cases_in_all, np.random.default_rng(seed)
                    )[1]
                    @ people.T
                )
                / table["expected"]
            )
            found = fit("bym2", table)
            errors.append([np.log(found.risk / truth).mean(), np.log(found.risk / risks).mean()])
        covered.append((found.lower < truth) & (truth < found.upper))
    bias = np.abs(np.mean(errors[1::2], axis=0) - np.mean(errors[::2], axis=0)).max()
    print(f"{cases_in_all} cases: within {bias:.4f} of the full data's mean error, covers {np.mean(covered):.1%}")
    assert bias < 0.03
    assert 0.93 < np.mean(covered) < 0.97


def test_a_trend_over_the_years_does_not_bias_the_hidden_early_ones():
    random = np.random.default_rng(0)
    people = np.repeat(random.lognormal(0, 1, (300, 1, 1)), 15, axis=2)
    cases = random.poisson(people * np.geomspace(0.3, 30, 15))
    table = table_with(cases, people)
    filled = fill_in(observed_in(table), table["expected"].to_numpy()).cases
    assert (table["expected"].sum(), filled.sum()) == pytest.approx((cases.sum(), cases.sum()), rel=0.01)


def test_filled_in_totals_have_the_stated_error():
    scores = []
    for seed in range(150):
        random = np.random.default_rng(seed)
        people = random.lognormal(0.7, 0.6, (300, 1))
        cases = random.poisson(people * random.lognormal(0, 0.3, (300, 1)))
        table = table_with(cases, people)
        filled = fill_in(observed_in(table), table["expected"].to_numpy())
        scores.append((filled.cases.sum() - cases.sum()) / np.sqrt(filled.doubt.sum() + filled.shared.sum() ** 2))
    assert abs(np.mean(scores)) < 0.4
    assert 0.7 < np.std(scores) < 1.2


def test_replicates_are_hidden_cell_by_cell_like_the_study():
    cases, people, _ = simulated(2)
    table = table_with(cases, people)
    observed, design = observed_in(table), design_for(table, Setting(north_carolina()[0]))
    design = replace(design, shown=None, hiding=Hiding.of(observed))
    totals = cases.sum(axis=1) * 1.0
    again = design.observe(totals)
    assert ((again.low <= totals) & (totals <= again.high)).all()
    assert len(again.hidden_cells.area) == pytest.approx(len(observed.hidden_cells.area), rel=0.06)
    for method in ("eb", "bym2"):
        smoother = prepare(method, design)
        np.testing.assert_array_equal(smoother.smooth(totals[None])[0], smoother.fit(again, 1.0).risk)


def test_a_joint_model_has_each_outcomes_own_cells():
    tables = {name: table_with(*simulated(seed)[:2]) for seed, name in enumerate("ab")}
    data = {name: (design_for(one, Setting(north_carolina()[0])), observed_in(one)) for name, one in tables.items()}
    model = JointModel(JointMethod(method="mcar"), data)
    found = np.diff(log_likelihoods(model.counts, np.log([[0.5] * 200, [2.0] * 200])), axis=0).reshape(2, 100)
    for own, name in zip(found, model.outcomes, strict=True):
        assert own[7] == pytest.approx(np.diff(slow_log_likelihood(tables[name].loc[7], [0.5, 2]))[0], abs=1e-3)


def pennsylvania(data, folder):
    rows = pd.read_csv(data / "pennsylvania_lung_cancer/strata.csv")
    rows.assign(cases=rows["cases"].astype(object).mask(rows["cases"].between(1, 9), "*")).to_csv(folder / "hidden.csv")
    areas = {"path": str(data / "pennsylvania_lung_cancer/counties.geojson"), "id": "county"}
    source = {"cases": "cases", "population": "population", "strata": ["race", "gender", "age"], "suppressed": [1, 9]}
    return counts_of(areas, path=str(folder / "hidden.csv"), **source)[1], geography_of(**areas)


def test_pennsylvanias_hidden_cells_give_back_its_cases(data, tmp_path):
    table, geography = pennsylvania(data, tmp_path)
    for method in ("eb", "bym2"):
        assert fit(method, table, geography).risk @ table["expected"] == pytest.approx(10_279, rel=0.02)


@pytest.mark.slow
def test_pennsylvanias_hidden_cells_give_the_same_in_both_engines(data, tmp_path):
    table, geography = pennsylvania(data, tmp_path)
    sampled = fit({"method": "bym2", "engine": "nuts", "sampling": {"draws": 10_000}}, table, geography)
    means, ends = gaps(fit("bym2", table, geography), sampled)
    print(f"means within {means:.3f} sd, ends within {ends:.3f}; {sampled.risk @ table['expected']:.0f} cases")
    assert sampled.converged
    assert (means < 0.15, ends < 0.3) == (True, True)


def rejections(people, geography, rate, maps, sigma=0.0, residual=False):
    found = []
    for seed in range(maps):
        random = np.random.default_rng(seed)
        cases = random.poisson(people * rate * random.lognormal(0, sigma, (len(people), 1)))
        table = table_with(cases, people)
        test = residual_moran if residual else moran_of_counts
        found.append(test(observed_in(table), table["expected"].to_numpy(), geography.adjacency, random).p_value)
    return np.mean(np.array(found) <= 0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("per_100_000", "sigma"), [(2.5, 0), (10, 0), (30, 0), (10, 0.4)])
def test_morans_test_holds_its_level_on_the_us_counties_when_hidden(per_100_000, sigma):
    people = gpd.read_parquet(US_COUNTIES).sort_values("fips")[["population_2010"]].to_numpy()
    share = rejections(people, geography_of(US_COUNTIES, "fips"), per_100_000 / 1e5, 200, sigma)
    print(f"{per_100_000} per 100,000, sd {sigma}: rejects in {share:.1%}")
    assert 0.02 <= share <= 0.08


@pytest.mark.parametrize("residual", [False, True])
def test_morans_test_does_not_take_hiding_for_clustering(residual):
    geography = north_carolina()[0]
    people = np.exp(4 * np.argsort(np.argsort(geography.xy_km[:, 0])) / 100)[:, None] * [0.2, 0.5]
    assert rejections(people, geography, 1.0, 40, residual=residual) <= 0.125


def test_morans_test_finds_clustering_through_hidden_cells():
    table, random = table_with(*simulated(0, sigma=0.5)[:2]), np.random.default_rng(0)
    found = moran_of_counts(observed_in(table), table["expected"].to_numpy(), north_carolina()[0].adjacency, random)
    assert found.p_value < 0.01
