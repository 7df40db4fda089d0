"""Intervals, lists and sentences on simulated counts, from truths that are none of the models."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

from panels import TRUTHS, counts_of, fit_trends, grid, simulated
from ratemap.analyses.trends.findings import overall_finding
from ratemap.analyses.trends.methods.choice import lead_method
from ratemap.analyses.trends.methods.own import own_evidence
from ratemap.analyses.trends.methods.panel import Panel
from ratemap.analyses.trends.options import Trends
from ratemap.figures.quantity import RISK
from ratemap.inference.discoveries import listed
from ratemap.smoothers.comparison import compare_models
from sample_maps import north_carolina

GEOGRAPHY, TABLE = north_carolina()
SIZES = 15 * TABLE["expected"].to_numpy() / TABLE["expected"].mean()
PERIODS = 8
SLOPE = (np.arange(PERIODS) - 3.5) / 42


def false_share(found, true):
    return (found & ~true).sum() / max(found.sum(), 1)


def quoted(counts):
    """The tables of the method that the report goes by, among the default ones."""
    fits = {method.key: fit_trends(method.model_dump(), counts, GEOGRAPHY) for method in Trends().methods[1:]}
    estimates, fit = (pd.concat(getattr(one, name) for one in fits.values()) for name in ("estimates", "fit"))
    return fits[lead_method(Trends(), compare_models(estimates, fit))]


def tally(truth, method, most_hidden, maps):
    """Means over maps. The swings are passing, so for the lists their slopes do not count."""
    sums = Counter()
    for number in range(maps):
        counts, effects = simulated(truth, GEOGRAPHY, SIZES, PERIODS, np.random.default_rng([1, number]), most_hidden)
        tables = quoted(counts) if method == "default" else fit_trends(method, counts, GEOGRAPHY)
        slopes = effects @ SLOPE
        areas, weights = tables.areas, SIZES * np.exp(effects).sum(axis=1)
        excess = (slopes - np.average(slopes, weights=weights)) * (truth not in TRUTHS[:3])
        whole, change = SIZES @ np.exp(effects) / SIZES.sum(), 100 * np.expm1(slopes)
        true = np.where(areas["excess_pct"] > 0, excess > 1e-9, excess < -1e-9)
        sums.update(
            cells=((grid(tables, "lower") < np.exp(effects)) & (np.exp(effects) < grid(tables, "upper"))).mean(),
            slopes=((areas["lower"] < change) & (change < areas["upper"])).mean(),
            overall=((tables.overall["lower"] < whole) & (whole < tables.overall["upper"])).mean(),
            false_rising=false_share(areas["direction"] == "rising", slopes > 1e-9),
            false_falling=false_share(areas["direction"] == "falling", slopes < -1e-9),
            false_unusual=false_share(areas["unusual"], true),
            rising=(areas["direction"] == "rising").sum(),
            unusual=areas["unusual"].sum(),
            converged=tables.fit["converged"][0] * 1.0,
        )
    found = {name: total / maps for name, total in sums.items()}
    print(truth, method, most_hidden, {name: round(float(value), 3) for name, value in found.items()})
    return found


@pytest.mark.slow
@pytest.mark.parametrize("most_hidden", [0, 9])
@pytest.mark.parametrize(
    ("truth", "method"), [*((truth, "default") for truth in TRUTHS[3:]), ("rough", "anova"), ("rough", "ar1")]
)
def test_intervals_cover_and_lists_hold_where_areas_depart(truth, method, most_hidden):
    found = tally(truth, method, most_hidden, 100)
    assert 0.93 <= found["cells"] <= 0.97
    # A level truth is smoother than any walk, so there the whole study's intervals are wider than they need be.
    assert 0.93 <= found["overall"] <= (0.97 if truth in ("smooth", "rough") else 1)
    assert max(found["false_rising"], found["false_falling"], found["false_unusual"]) <= 0.05
    assert found["converged"] >= 0.99


@pytest.mark.parametrize("most_hidden", [0, 9])
@pytest.mark.parametrize("truth", TRUTHS[:3])
@pytest.mark.parametrize("maps", [25, pytest.param(1000, marks=pytest.mark.slow)])
def test_no_list_is_made_where_no_area_departs(truth, most_hidden, maps):
    """Any method's list is a part of this one, so here it has no more errors."""
    wrong = Counter()
    for number in range(maps):
        counts, _ = simulated(truth, GEOGRAPHY, SIZES, PERIODS, np.random.default_rng([2, number]), most_hidden)
        panel = Panel.of(counts, "cases", GEOGRAPHY)
        own = own_evidence(panel.likelihood, panel.years)
        wrong["unusual"] += (listed(own.excess.p_up, 0.05) | listed(1 - own.excess.p_up, 0.05)).any()
        wrong["direction"] += (listed(own.p_falling, 0.05) | listed(own.p_rising, 0.05) & (truth == "constant")).any()
    print(truth, most_hidden, {name: count / maps for name, count in wrong.items()})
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
        one, two = (fit_trends(method, counts, GEOGRAPHY, threads=threads) for threads in (1, 2))
        assert one.areas["change_pct"].mean() == pytest.approx(-3, abs=0.15)
        assert (one.areas["direction"] == "falling").mean() > 0.9
        assert all(table.equals(other) for table, other in zip(one, two, strict=True))


def said_of(rates, people, years=None):
    """For rates per person and people, each as areas x periods or what broadcasts to it."""
    expected = np.broadcast_to(rates * people, (100, np.shape(rates)[-1]))
    cases = np.where(np.isnan(expected), np.nan, np.random.default_rng(6).poisson(np.nan_to_num(expected)))
    tables = fit_trends("anova", counts_of(cases, np.broadcast_to(people, cases.shape), years), GEOGRAPHY)
    finding = overall_finding("cases", tables._asdict(), RISK)
    return f"{finding.lead} {finding.text}", tables


def test_years_without_a_count_at_either_end_are_neither_estimated_nor_quoted():
    said, tables = said_of(np.array([np.nan, np.nan, 1, 1.1, np.nan]), 200)
    assert "was higher in 2003 than in 2002" in said
    assert set(tables.estimates["period"]) == {"2002", "2003"}
    assert tables.areas["change_pct"].mean() == pytest.approx(10, abs=2)


def test_the_whole_can_rise_while_every_area_falls():
    high, time = np.arange(100)[:, None] < 30, np.arange(PERIODS)
    rates, people = np.where(high, 4, 1) * 0.98**time, 300 * np.where(high, 1.16**time, 1)
    said, tables = said_of(rates, people)
    whole = np.log((rates * people).sum(axis=0) / people.sum(axis=0)) @ SLOPE
    assert tables.parameters.set_index("parameter").loc["overall_slope", "median"] == pytest.approx(whole, abs=0.002)
    assert "trended upward" in said
    assert "Within areas, the average change is \u2212" in said


def test_a_rise_that_ends_in_a_collapse_says_so():
    assert (
        "trended upward between 2000 and 2014, but ended below its start"
        in said_of(np.append(1.08 ** np.arange(14), 0.85), 100)[0]
    )


def test_a_few_weeks_change_is_quoted_by_the_week():
    assert "+50% a week" in said_of(1.5 ** np.arange(6), 300, 2021 + np.arange(6) * 7 / 365)[0]


@pytest.mark.slow
@pytest.mark.parametrize("most_hidden", [0, 9])
@pytest.mark.parametrize(("swings", "slope"), [(0, 0), (0.1, 0), (0.02, 0.03)])
def test_the_overall_rate_is_said_to_have_a_trend_only_if_it_has(swings, slope, most_hidden):
    """Without the test against the swings nothing is said, so only the maps that pass it are fitted."""
    said, expected, maps = 0, np.outer(SIZES, np.ones(PERIODS)), 40 if slope else 600
    for number in range(maps):
        random = np.random.default_rng([5, number])
        effects = random.normal(0, 0.2, (100, 1)) + random.normal(0, swings, PERIODS) + slope * np.arange(PERIODS)
        counts = counts_of(random.poisson(expected * np.exp(effects)), expected, most_hidden=most_hidden)
        panel = Panel.of(counts, "cases", GEOGRAPHY)
        if own_evidence(panel.likelihood, panel.years).p_steady <= 0.05:
            said += " trended " in overall_finding("cases", fit_trends("anova", counts, GEOGRAPHY)._asdict(), RISK).lead
    print(swings, slope, most_hidden, said / maps)
    assert said >= 0.9 * maps if slope else said <= binom.ppf(0.99, maps, 0.05)
