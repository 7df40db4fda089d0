"""Test the intervals, lists and sentences on counts simulated from scenarios that are none of the models."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

from panels import SCENARIOS, counts_of, fit_trends, grid, simulated
from ratemap.analyses.trends.findings import findings, overall_finding
from ratemap.analyses.trends.methods.choice import leading_method
from ratemap.analyses.trends.methods.panel import Panel
from ratemap.analyses.trends.methods.unsmoothed import unsmoothed_tests
from ratemap.analyses.trends.options import Trends
from ratemap.figures.quantity import RISK
from ratemap.inference.discoveries import benjamini_hochberg
from ratemap.inference.fit import fit as fit_model
from ratemap.ingest.options import CountsSource
from ratemap.smoothers.comparison import compare_models
from sample_maps import north_carolina

GEOGRAPHY, TABLE = north_carolina()
SIZES = 15 * TABLE["expected"].to_numpy() / TABLE["expected"].mean()
PERIODS = 8
SLOPE = (np.arange(PERIODS) - 3.5) / 42


def fdp(discoveries, true):
    return (discoveries & ~true).sum() / max(discoveries.sum(), 1)


def quoted(counts):
    """Return the tables of the lead method among the default ones."""
    fits = {method.key: fit_trends(method.model_dump(), counts, GEOGRAPHY) for method in Trends().methods[1:]}
    estimates, fit = (pd.concat(getattr(tables, name) for tables in fits.values()) for name in ("estimates", "fit"))
    return fits[leading_method(Trends(), compare_models(estimates, fit))]


def tally(scenario, method, suppress_to, maps):
    """Return mean coverages and FDPs over maps. Swings are transient, so for the lists their slopes do not count."""
    sums = Counter()
    for number in range(maps):
        counts, effects = simulated(
            scenario, GEOGRAPHY, SIZES, PERIODS, np.random.default_rng([1, number]), suppress_to
        )
        tables = quoted(counts) if method == "default" else fit_trends(method, counts, GEOGRAPHY)
        slopes = effects @ SLOPE
        areas, weights = tables.areas, SIZES * np.exp(effects).sum(axis=1)
        excess = (slopes - np.average(slopes, weights=weights)) * (scenario not in SCENARIOS[:3])
        overall, change = SIZES @ np.exp(effects) / SIZES.sum(), 100 * np.expm1(slopes)
        true = np.where(areas["excess_pct"] > 0, excess > 1e-9, excess < -1e-9)
        sums.update(
            cells=((grid(tables, "lower") < np.exp(effects)) & (np.exp(effects) < grid(tables, "upper"))).mean(),
            slopes=((areas["lower"] < change) & (change < areas["upper"])).mean(),
            overall=((tables.overall["lower"] < overall) & (overall < tables.overall["upper"])).mean(),
            false_rising=fdp(areas["direction"] == "rising", slopes > 1e-9),
            false_falling=fdp(areas["direction"] == "falling", slopes < -1e-9),
            false_unusual=fdp(areas["unusual"], true),
            rising=(areas["direction"] == "rising").sum(),
            unusual=areas["unusual"].sum(),
            converged=tables.fit["converged"][0] * 1.0,
        )
    means = {name: total / maps for name, total in sums.items()}
    print(scenario, method, suppress_to, {name: round(float(value), 3) for name, value in means.items()})
    return means


@pytest.mark.slow
@pytest.mark.parametrize("suppress_to", [0, 9])
@pytest.mark.parametrize(
    ("scenario", "method"),
    [*((scenario, "default") for scenario in SCENARIOS[3:]), ("rough", "anova"), ("rough", "ar1")],
)
def test_intervals_cover_and_lists_hold_where_areas_depart(scenario, method, suppress_to):
    means = tally(scenario, method, suppress_to, 100)
    assert 0.93 <= means["cells"] <= 0.97
    # A level truth is smoother than any walk, so there the whole study's intervals are wider than they need be.
    assert 0.93 <= means["overall"] <= (0.97 if scenario in ("smooth", "rough") else 1)
    assert max(means["false_rising"], means["false_falling"], means["false_unusual"]) <= 0.05
    assert means["converged"] >= 0.99


@pytest.mark.parametrize("suppress_to", [0, 9])
@pytest.mark.parametrize("scenario", SCENARIOS[:3])
@pytest.mark.parametrize("maps", [25, pytest.param(1000, marks=pytest.mark.slow)])
def test_no_list_is_made_where_no_area_departs(scenario, suppress_to, maps):
    """Any method's list is a part of this one, so here it has no more errors."""
    wrong = Counter()
    for number in range(maps):
        counts, _ = simulated(scenario, GEOGRAPHY, SIZES, PERIODS, np.random.default_rng([2, number]), suppress_to)
        panel = Panel(counts, "cases", GEOGRAPHY)
        tests = unsmoothed_tests(panel.likelihood, panel.years)
        assert tests.converged
        wrong["unusual"] += (
            benjamini_hochberg(tests.excess.p_positive, 0.05) | benjamini_hochberg(1 - tests.excess.p_positive, 0.05)
        ).any()
        wrong["direction"] += (
            benjamini_hochberg(tests.p_falling, 0.05)
            | benjamini_hochberg(tests.p_rising, 0.05) & (scenario == "constant")
        ).any()
    print(scenario, suppress_to, {name: count / maps for name, count in wrong.items()})
    assert max(wrong.values()) <= binom.ppf(0.99, maps, 0.05)


def test_a_cluster_that_rises_is_found_and_a_last_years_outbreak_is_no_trend():
    random, time = np.random.default_rng(3), np.linspace(-0.5, 0.5, PERIODS)
    effects, inside = np.zeros((100, PERIODS)), np.argsort(GEOGRAPHY.xy_km[:, 0])[:10]
    outbreak = GEOGRAPHY.xy_km[:, 0].argmax()
    effects[inside], effects[outbreak, -1] = time, 1.0
    counts = counts_of(random.poisson(100 * np.exp(effects)), np.full(effects.shape, 100))
    areas, raw = (fit_trends(method, counts, GEOGRAPHY).areas for method in ("anova", "raw"))
    assert (
        set(np.flatnonzero(areas["direction"] != "uncertain")) == set(np.flatnonzero(areas["unusual"])) == set(inside)
    )
    assert raw["change_pct"][inside].mean() == pytest.approx(100 * np.expm1(1 / 7), abs=1)


def test_a_change_is_per_year_whatever_the_spacing_and_the_threads(monkeypatch):
    monkeypatch.setattr("ratemap.inference.laplace.blocks.engine._WORTH_THREADS", 0)
    years, expected = np.array([1990, 1991, 1995, 2005]), np.full((100, 4), 500.0)
    counts = counts_of(np.random.default_rng(4).poisson(expected * 0.97 ** (years - 1995)), expected, years)
    for method in ("raw", "anova", "linear", "ar1"):
        serial, threaded = (fit_trends(method, counts, GEOGRAPHY, threads=threads) for threads in (1, 2))
        assert serial.areas["change_pct"].mean() == pytest.approx(-3, abs=0.15)
        assert (serial.areas["direction"] == "falling").mean() > 0.9
        assert all(table.equals(other) for table, other in zip(serial, threaded, strict=True))


def overall_text(rates, population, years=None):
    """Return the finding on the overall trend and the tables, for rates and populations as areas x periods."""
    expected = np.broadcast_to(rates * population, (100, np.shape(rates)[-1]))
    cases = np.where(np.isnan(expected), np.nan, np.random.default_rng(6).poisson(np.nan_to_num(expected)))
    tables = fit_trends("anova", counts_of(cases, np.broadcast_to(population, cases.shape), years), GEOGRAPHY)
    finding = overall_finding("cases", tables._asdict(), RISK)
    return f"{finding.lead} {finding.text}", tables


def test_years_without_a_count_at_either_end_are_neither_estimated_nor_quoted():
    text, tables = overall_text(np.array([np.nan, np.nan, 1, 1.1, np.nan]), 200)
    assert "was higher in 2003 than in 2002" in text
    assert set(tables.estimates["period"]) == {"2002", "2003"}
    assert tables.areas["change_pct"].mean() == pytest.approx(10, abs=2)


def test_the_whole_can_rise_while_every_area_falls():
    high, time = np.arange(100)[:, None] < 30, np.arange(PERIODS)
    rates, population = np.where(high, 4, 1) * 0.98**time, 300 * np.where(high, 1.16**time, 1)
    text, tables = overall_text(rates, population)
    overall = np.log((rates * population).sum(axis=0) / population.sum(axis=0)) @ SLOPE
    assert tables.parameters.set_index("parameter").loc["overall_slope", "median"] == pytest.approx(overall, abs=0.002)
    assert "trended upward" in text
    assert "Within areas, the average change is \u2212" in text


def test_a_rise_that_ends_in_a_collapse_says_so():
    assert (
        "trended upward between 2000 and 2014, but ended below its start"
        in overall_text(np.append(1.08 ** np.arange(14), 0.85), 100)[0]
    )


def test_a_few_weeks_change_is_quoted_by_the_week():
    assert "+50% a week" in overall_text(1.5 ** np.arange(6), 300, 2021 + np.arange(6) * 7 / 365)[0]


@pytest.mark.slow
@pytest.mark.parametrize("suppress_to", [0, 9])
@pytest.mark.parametrize(("swings", "slope"), [(0, 0), (0.1, 0), (0.02, 0.03)])
def test_the_overall_rate_is_said_to_have_a_trend_only_if_it_has(swings, slope, suppress_to):
    """Without the test against the swings nothing is said, so only the maps that pass it are fitted."""
    asserted, expected, maps = 0, np.outer(SIZES, np.ones(PERIODS)), 40 if slope else 600
    for number in range(maps):
        random = np.random.default_rng([5, number])
        effects = random.normal(0, 0.2, (100, 1)) + random.normal(0, swings, PERIODS) + slope * np.arange(PERIODS)
        counts = counts_of(random.poisson(expected * np.exp(effects)), expected, suppress_to=suppress_to)
        panel = Panel(counts, "cases", GEOGRAPHY)
        if unsmoothed_tests(panel.likelihood, panel.years).p_steady <= 0.05:
            asserted += (
                " trended " in overall_finding("cases", fit_trends("anova", counts, GEOGRAPHY)._asdict(), RISK).lead
            )
    print(swings, slope, suppress_to, asserted / maps)
    assert asserted >= 0.9 * maps if slope else asserted <= binom.ppf(0.99, maps, 0.05)


@pytest.mark.parametrize("failing", ["model", "unsmoothed tests"])
def test_a_failed_fit_or_test_empties_the_lists_and_reaches_the_table_and_the_findings(failing, monkeypatch):
    def failing_fit(*arguments, **options):
        posterior = fit_model(*arguments, **options)
        posterior.failure = "the search was stopped"
        return posterior

    if failing == "model":
        monkeypatch.setattr("ratemap.analyses.trends.results.fit", failing_fit)
    else:
        monkeypatch.setattr("ratemap.analyses.trends.methods.unsmoothed._MAX_STEPS", 1)
    expected = np.full((100, 3), 500.0)
    counts = counts_of(np.random.default_rng(7).poisson(expected * [0.5, 1, 2]), expected)
    tables = fit_trends("linear", counts, GEOGRAPHY)
    assert tables.fit["warning"][0].startswith("NOT CONVERGED")
    assert not tables.estimates["converged"].any()
    assert set(tables.areas["direction"]) == {"uncertain"}
    (finding,) = findings("cases", tables._asdict(), Trends(methods=["linear"]), CountsSource(cases="y", expected="e"))
    assert finding.lead.startswith("No model of the trends converged")
