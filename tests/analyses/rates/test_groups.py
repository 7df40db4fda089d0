"""Groups of areas, benchmarks, and the checks of a model."""

import os
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.special import expit, logit
from scipy.stats import beta, binom, poisson

from ages import grouped, indices
from joint_maps import counts_table
from other_data import binomial_table
from panels import smooth_field
from ratemap.analyses.rates.comparisons import compare_outcomes
from ratemap.analyses.rates.options import Rates
from ratemap.analyses.rates.posteriors import joint_draws, model_checks
from ratemap.errors import InputError
from ratemap.ingest.observed import observed_in
from ratemap.io.inputs.areas import read_areas
from ratemap.io.inputs.groups import Grouping, read_groups
from ratemap.io.record import Record
from ratemap.io.sources import AreasSource
from ratemap.smoothers.interface import Setting, design_for
from ratemap.smoothers.registry import prepare_smoother
from sample_maps import lattice, north_carolina, points, said

GEOGRAPHY, TABLE = north_carolina()
SIZES = 15 * TABLE["expected"].to_numpy() / TABLE["expected"].mean()


def table_of(cases, population, max_suppressed=0, rate=0.01):
    table = counts_table({"flu": np.array(cases)}, {"flu": rate * np.array(population)}).assign(population=population)
    table.loc[table["low"].between(1, max_suppressed), ["low", "high", "status"]] = 1, max_suppressed, "suppressed"
    return table


def compared(table, groups, geography=None, methods=("raw",), per=1000, **options):
    geography = geography or points(lattice(len(table), 1), np.empty((0, 2), int))
    options = Rates(methods=list(methods), groups=list(groups), **options)
    return compare_outcomes(options, table, None, groups, Setting(geography), per, 1)


def test_raw_groups_have_exact_limits_and_ratios_near_the_exact_conditional_ones():
    result = compared(table_of([30, 11, 20, 8], [15_000, 13_010, 9000, 10_017]), grouped(x=list("bbaa"))).groups
    assert result[["group", "reference", "areas"]].to_numpy().tolist() == [["a", "b", 2], ["b", "b", 2]]
    assert result["rate"].tolist() == pytest.approx([28_000 / 19_017, 41_000 / 28_010])
    assert poisson.sf(27, result["rate_lower"][0] * 19.017) == pytest.approx(0.025)
    proportions = beta.ppf([0.025, 0.975], 28.5, 41.5)
    assert result.iloc[0][["ratio_lower", "ratio_upper"]].tolist() == pytest.approx(
        proportions / (1 - proportions) * 28_010 / 19_017, rel=0.02
    )


def test_the_indices_are_those_of_a_weighted_regression_and_only_for_ordered_groups():
    cases, population = np.array([50, 90, 40, 200]), np.array([10_000, 12_000, 4000, 15_000])
    result = compared(table_of(cases, population), grouped(rank=[1, 2, 3, 4], name=list("abcd"))).inequality
    assert result[["by", "first", "last"]].to_numpy().tolist() == [["rank", "1", "4"]]
    assert result[["sii", "rii"]].to_numpy()[0] == pytest.approx(indices(1000 * cases / population, population))


def test_the_indices_are_those_of_public_health_englands_worked_example():
    """Child obesity by tenth of deprivation, in the workbook testdata_SII.xlsx of its package PHEindicatormethods."""
    if not (file := os.environ.get("RATEMAP_SII_WORKBOOK")):
        pytest.skip("RATEMAP_SII_WORKBOOK does not name that workbook, which the project may not ship")
    example = pd.read_excel(file, engine="calamine").query("TestDescription.str.contains(r'multiplier \\(x 100')")
    assert example["Area"].nunique() == 2
    for _, rows in example.groupby("Area"):
        table = binomial_table(*(rows[name].to_numpy() for name in ("Count", "Population")))
        ours, theirs = compared(table, grouped(tenth=rows["Quantile"]), per=100).inequality.iloc[0], rows.iloc[0]
        print(ours["sii":"rii_upper"].tolist(), theirs["sii":"rii_uppercl_1"].tolist())
        assert ours[["sii", "rii"]].tolist() == pytest.approx(theirs[["sii", "rii"]].tolist(), rel=1e-5)
        for index in ("sii", "rii"):
            limits = theirs[[f"{index}_lowercl_1", f"{index}_uppercl_1"]].tolist()
            assert ours[[f"{index}_lower", f"{index}_upper"]].tolist() == pytest.approx(limits, rel=0.01)


def simulated(random, gradient, max_suppressed):
    """Deprivation is partly smooth over the map, and the risks are so apart from it."""
    fifth = (smooth_field(GEOGRAPHY, random) + random.normal(0, 1, 100)).argsort().argsort() // 20
    risks = np.exp(gradient * (fifth - 2) + 0.25 * smooth_field(GEOGRAPHY, random) + random.normal(0, 0.1, 100))
    return fifth, risks, table_of(random.poisson(SIZES * risks), 100 * SIZES, max_suppressed)


@pytest.mark.slow
@pytest.mark.parametrize("max_suppressed", [0, 9])
def test_ratios_indices_and_benchmarks_cover_under_correlated_risks(max_suppressed):
    sums, maps = Counter(), 400
    for number in range(maps):
        fifth, risks, table = simulated(np.random.default_rng([1, number]), 0.1 * (number % 2), max_suppressed)
        result = compared(table, grouped(fifth=fifth), GEOGRAPHY, ["bym2"], benchmark="group")
        rates = 10 * np.bincount(fifth, SIZES * risks) / np.bincount(fifth, SIZES)
        sii, rii = indices(rates, np.bincount(fifth, SIZES))
        checks = [("ratio", result.groups.query("group != '0'"), rates[1:] / rates[0]), ("sii", result.inequality, sii)]
        checks += [
            ("rii", result.inequality, rii),
            ("ratio", result.benchmarks.query("method == 'bym2'"), 10 * risks / rates[fifth]),
        ]
        for at, (name, table, true_value) in enumerate(checks):
            for method, rows in table.groupby("method"):
                sums[at, name, method] += (
                    (rows[f"{name}_lower"] < true_value) & (true_value < rows[f"{name}_upper"])
                ).mean() / maps
    print(max_suppressed, {key: round(float(coverage), 3) for key, coverage in sums.items()})
    *of_groups, of_areas = sums.values()
    assert of_groups == pytest.approx([0.95] * 6, abs=0.02)
    # An area's interval is its model's, which is a little wide on such smooth risks.
    assert 0.93 <= of_areas <= 0.98


@pytest.mark.parametrize("max_suppressed", [0, 9])
def test_equal_groups_are_seldom_said_to_differ(max_suppressed):
    groups, random, maps = grouped(region=np.arange(100) % 7), np.random.default_rng(2), 30
    tables = (table_of(random.poisson(SIZES), 100 * SIZES, max_suppressed) for _ in range(maps))
    wrong = sum(compared(table, groups).groups["p_differ"][0] <= 0.05 for table in tables)
    assert wrong <= binom.ppf(0.99, maps, 0.05)


def test_a_model_keeps_a_gradient_that_smoothing_would_flatten_and_each_benchmark_is_its_own():
    fifth = np.arange(100) % 5
    cases = np.random.default_rng(3).poisson(SIZES * np.exp(0.08 * (fifth - 2)))
    table, groups = table_of(cases, 100 * SIZES), grouped(fifth=fifth)
    result = compared(table, groups, GEOGRAPHY, ["bym2"])
    raw, modelled = result.inequality["rii"]
    assert modelled == pytest.approx(raw, rel=0.03)
    group_rates = np.bincount(fifth, cases) / np.bincount(fifth, SIZES) * 10
    for benchmark, rates in [("study", 10 * cases.sum() / SIZES.sum()), ("fifth", group_rates[fifth]), (12, 12)]:
        rows = compared(table, groups, benchmark=benchmark).benchmarks
        assert rows["ratio"].tolist() == pytest.approx(10 * cases / SIZES / rates)


@pytest.mark.parametrize("method", ["bym2", "leroux", "iid"])
def test_the_joint_draws_have_the_estimates_margins(method):
    table = simulated(np.random.default_rng(4), 0, 4)[2]
    design, observed = design_for(table, Setting(GEOGRAPHY)), observed_in(table)
    fit = prepare_smoother(method, design).fit(observed, 1.0)
    draws = joint_draws(Rates(methods=[method]).models[0], design, observed).risks
    assert abs((draws.mean(axis=0) - fit.risk) / fit.sd).max() < 0.15
    assert abs(draws.std(axis=0) / fit.sd - 1).max() < 0.15


def test_leave_one_out_scores_are_those_of_refits_and_too_many_zeros_fail_the_checks():
    table = simulated(np.random.default_rng(5), 0, 0)[2]
    setting = Setting(GEOGRAPHY)
    models = Rates(methods=["bym2"]).models
    checks, left_out = model_checks(models, table, setting)
    assert checks["p_value"].min() > 0.01
    for area in (0, int(SIZES.argmax())):
        without = table.assign(low=table["low"].mask(table.index == area), high=table["high"].mask(table.index == area))
        risks = joint_draws(models[0], design_for(without, setting), observed_in(without)).risks[:, area]
        score = np.log(poisson.pmf(table["low"][area], SIZES[area] * risks).mean())
        assert left_out["elpd_loo"][area] == pytest.approx(score, abs=0.06)
    table.loc[::5, ["low", "high"]] = 0
    assert model_checks(models, table, setting)[0].set_index("check")["p_value"]["zeros"] < 0.01


def read(folder, values, **options):
    pd.DataFrame({"id": [f"a{at:02}" for at in range(len(values))], "x": values}).to_csv(
        folder / "areas.csv", index=False
    )
    areas, record = read_areas(AreasSource(path=str(folder / "areas.csv"), id="id"), Record()), Record()
    return read_groups([Grouping(column="x", **options)], areas, record)["x"], said(record)


def test_groups_are_read_as_names_codes_or_scores(tmp_path):
    names, warned = read(tmp_path, ["Q10", "Q9", "", "Q9"])
    assert (names.cat.codes.tolist(), names.cat.ordered) == ([1, 0, -1, 0], False)
    assert "empty for 1 area (a02)" in warned
    codes = read(tmp_path, [10, 2, 1])[0]
    assert (codes.cat.categories.tolist(), codes.cat.ordered) == (["1", "2", "10"], True)
    assert read(tmp_path, np.arange(20)[::-1] / 7)[0].tolist() == list("55554444333322221111")
    assert read(tmp_path, ["low", "high", "mid"], order=["low", "mid", "high"])[0].cat.codes.tolist() == [0, 2, 1]


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (["rural", "urban"], {"reference": "urbn"}, "Did you mean 'urban'"),
        (["a", "b", "c"], {"order": ["a", "b"]}, "must name every group, and lacks c"),
        (["a", "a"], {}, "there is 1 group"),
        (["a", "b"], {"quantiles": 2}, "needs numbers"),
    ],
)
def test_groups_that_cannot_be_compared_are_refused(tmp_path, values, options, message):
    with pytest.raises(InputError, match=f"areas.csv, column 'x': .*{message}"):
        read(tmp_path, values, **options)


def test_a_group_whose_trials_are_all_cases_is_no_surer_than_its_trials_allow():
    result = compared(binomial_table(np.array([40, 4810]), np.array([40, 5000])), grouped(x=list("ab")), per=100).groups
    assert result["ratio_lower"][0] == pytest.approx(beta.ppf(0.025, 40.5, 0.5) / 0.962, rel=0.005)
    assert result["p_differ"][0] > 0.05


def test_a_group_without_a_case_where_thirty_are_expected_differs():
    result = compared(table_of([0, 30, 28, 33], [3000] * 4), grouped(x=list("abcd"))).groups
    assert result["p_differ"][0] < 1e-8


def test_a_group_without_counts_has_no_rate_and_spoils_no_other_grouping():
    fifth, _, table = simulated(np.random.default_rng(6), 0, 0)
    table.loc[0, ["low", "high", "status"]] = np.nan, np.nan, "missing"
    alone, both = (
        compared(table, grouped(fifth=fifth, **more), GEOGRAPHY, ["bym2"]).groups.query("method == 'bym2'")
        for more in ({}, {"other": ["empty", *["rest"] * 99]})
    )
    assert both["rate_upper"][:5].tolist() == pytest.approx(alone["rate_upper"].tolist(), rel=0.02)
    assert both["rate"].isna().tolist()[5:] == [True, False]


def test_stratified_proportions_of_groups_and_benchmarks_are_standardised_through_the_odds_ratio():
    """The young are seldom vaccinated, except in a campaign, where a ratio to the expected would give over 100%."""
    trials = np.array([[900, 100]] * 4 + [[2000, 8000]] * 8)
    cases = np.round(trials * np.array([[0.9, 0.98]] * 4 + [[0.2, 0.8]] * 8))
    groups = grouped(zone=["campaign"] * 4 + ["other"] * 8)
    groups.loc[11, "zone"] = np.nan
    table = binomial_table(cases, trials)
    result = compared(table, groups, methods=["raw", "iid"], per=100, benchmark=95.0)

    log_odds = logit(cases.sum(axis=0) / trials.sum(axis=0))
    shift = brentq(lambda shift: trials[0] @ expit(log_odds + shift) - cases[0].sum(), -9, 9)
    standardised = 100 * np.average(expit(log_odds + shift), weights=trials.sum(axis=0))
    campaign = result.groups.query("group == 'campaign'")
    assert campaign["rate"].tolist() == pytest.approx([standardised] * 2, abs=0.1)
    assert campaign["crude"].tolist() == pytest.approx([90.8] * 2, abs=0.2)
    assert result.groups["rate_upper"].max() < 100
    assert result.benchmarks.groupby("method")["ratio"].first().tolist() == pytest.approx(
        [standardised / 95] * 2, abs=0.005
    )
