"""Test that the lists control their FDR on fresh maps, and that the blind spots are what a refit would show."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from car_maps import rook_lattice
from listing import error_rates, exact_test_discoveries, scaled, scenarios, state, study
from other_data import binomial_table, measured_table, shapes
from ratemap.analyses.hotspots.findings import findings
from ratemap.analyses.hotspots.methods.blind_spots import unsmoothed_upper_limit
from ratemap.analyses.hotspots.options import Hotspots
from ratemap.analyses.hotspots.results import classify, find_hotspots, screen_for
from ratemap.ingest.observed import observed_in
from ratemap.smoothers.interface import Design, Setting, design_for
from ratemap.smoothers.registry import prepare_smoother
from sample_maps import NORTH_CAROLINA, geography_of
from suppressed_tables import table_with

EIGHT = {"Anson", "Bertie", "Bladen", "Columbus", "Halifax", "Hertford", "Northampton", "Robeson"}


@cache
def carolina(method="bym2", suppress_to=0):
    return study(*state("North Carolina"), suppress_to, method=method, threads=2)


def controls_fdr(fdps):
    return fdps.mean() <= 0.05 + 2.5 * stats.sem(fdps)


def test_north_carolina_lists_its_known_excesses():
    areas, errors, _ = carolina()
    names = np.array(geography_of(NORTH_CAROLINA, "fips", name="county").names)
    high = set(names[areas["class"] == "high"])
    assert {"Anson", "Halifax", "Robeson"} <= high
    assert len(high ^ EIGHT) <= 2
    assert set(errors["truth"]) == {"constant", "independent", "correlated", "cluster", "spikes"}
    assert errors["false_share"].max() <= 0.05


@pytest.mark.parametrize("name", ["correlated", "cluster"])
def test_it_finds_twice_the_true_areas_that_exact_tests_do(name):
    _, errors, screen = carolina()
    scenario = scenarios(screen.smoother.design, 0.4, screen.scenarios.range_km)[name]
    fdps, discoveries = error_rates(screen, errors, scenario, 300)["high"]
    exact = exact_test_discoveries(screen.smoother.design, scenario, 300)
    print(name, discoveries.mean(), exact)
    assert controls_fdr(fdps)
    assert discoveries.mean() >= 2 * exact


@pytest.mark.slow
@pytest.mark.parametrize("suppress_to", [0, 9])
@pytest.mark.parametrize("name", ["North Carolina", "Tennessee", "Minnesota"])
def test_the_fdr_is_controlled_on_fresh_maps_in_eight_scenarios(name, suppress_to, request):
    data = request.getfixturevalue("data") if name == "Minnesota" else None
    _, errors, screen = study(*state(name, data), suppress_to)
    draws = scenarios(screen.smoother.design, screen.scenarios.tau, screen.scenarios.range_km)
    by_list = {
        (key, direction): rows[0]
        for key in draws
        for direction, rows in error_rates(screen, errors, draws[key], 400).items()
    }
    print(
        name,
        suppress_to,
        pd.Series({key: fdps.mean() for key, fdps in by_list.items()}).unstack().round(3).T.to_string(),
    )
    assert [key for key, fdps in by_list.items() if not controls_fdr(fdps)] == []


def test_strong_spikes_on_a_large_map_do_not_get_ordinary_areas_listed():
    """They widen the fitted spread, so that every other area is smoothed less."""
    geography, random = rook_lattice(40, 30), np.random.default_rng(0)
    population = random.gamma(4, 2500, 1200)

    def scenario(random):
        return np.where(np.isin(np.arange(1200), random.choice(1200, 5, replace=False)), 5.0, 1.0)

    _, errors, screen = study(geography, random.poisson(0.01 * population * scenario(random)), population, method="eb")
    fdps, discoveries = error_rates(screen, errors, scenario, 200)["high"]
    assert controls_fdr(fdps)
    assert discoveries.mean() > 4.5


@pytest.mark.slow
@pytest.mark.parametrize("data", ["proportions", "suppressed proportions", "measurements"])
def test_the_fdr_and_the_needed_data_hold_for_proportions_and_measurements(data):
    geography, _, births = state("North Carolina")
    trials, errors, setting = np.ceil(births / 60).astype(int), 25 / np.sqrt(births), Setting(geography)

    def table_of(values):
        if data == "measurements":
            return measured_table(values, se=errors)
        return binomial_table(values, trials, 9 * (data == "suppressed proportions"))

    def draw(effects, random):
        if data == "measurements":
            average = np.average(effects, weights=1 / (errors**2 + effects.var()))
            return random.normal(10 + effects, errors), effects > average + 1e-9
        proportions = expit(1 + effects / 2)
        return random.binomial(trials, proportions) * 1.0, proportions > np.average(proportions, weights=trials) + 1e-9

    def probabilities(values):
        design = design_for(table := table_of(values), setting)
        return prepare_smoother("bym2", design).exceedance(observed_in(table), [design.family.null_risk])[0]

    random, shape = np.random.default_rng(0), shapes(geography)
    values = draw(shape["prior"](random), random)[0]
    areas, measured = find_hotspots(Hotspots(replicates=200), table_of(values), setting, True, 1)
    threshold = measured["threshold"].iloc[0]
    others = {"constant": lambda _: np.zeros(100), "spikes": lambda random: 3.0 * (random.permutation(100) < 5)}
    for name, scenario in (shape | others).items():
        maps = [draw(scenario(random), random) for _ in range(100)]
        listed = [(probabilities(simulated) >= threshold, true) for simulated, true in maps]
        assert controls_fdr(
            np.array([(is_listed & ~true).sum() / max(is_listed.sum(), 1) for is_listed, true in listed])
        ), name
    needed = areas["value_needed" if data == "measurements" else "cases_needed"].dropna()
    step = 0.1 * errors if data == "measurements" else np.ones(100)
    right = [
        [
            probabilities(np.where(np.arange(100) == area, candidate, values))[area] >= threshold
            for candidate in (minimum - step[area], minimum + step[area] % 1)
        ]
        == [False, True]
        for area, minimum in needed.items()
    ]
    print(data, np.mean(right))
    assert np.mean(right) >= 0.95


def test_empirical_bayes_lists_a_flat_map_that_is_twice_its_supplied_expected_counts():
    design = Design(rook_lattice(6, 6), np.full(36, 12.0))
    probabilities = prepare_smoother("eb", design).exceedance(design.observe(np.full(36, 24.0)), [1.0, 2.0, 3.0])
    assert probabilities[:, 0] == pytest.approx([1, 0.5, 0], abs=0.02)


def test_the_simulated_maps_are_suppressed_as_the_study_is():
    geography, cases, population = state("North Carolina")
    screen = screen_for(Hotspots(), table_with(cases[:, None], population[:, None]), Setting(geography), True)
    counts = np.arange(100.0)
    assert screen.smoother.design.observe(counts).suppressed.tolist() == [1 <= count <= 9 for count in counts]


@pytest.mark.slow
def test_the_fdr_is_controlled_for_empirical_bayes_on_suppressed_counts():
    _, errors, screen = carolina("eb", 9)
    for name, scenario in scenarios(screen.smoother.design, 0.4, 80).items():
        assert all(controls_fdr(rows[0]) for rows in error_rates(screen, errors, scenario, 200).values()), name


@pytest.mark.parametrize(
    ("method", "suppress_to"),
    [("bym2", 0), ("eb", 0), *(pytest.param(method, 9, marks=pytest.mark.slow) for method in ("bym2", "eb"))],
)
def test_an_area_is_listed_at_its_needed_count_and_not_at_one_fewer(method, suppress_to):
    areas, errors, _ = carolina(method, suppress_to)
    geography, cases, population = state("North Carolina")

    def is_listed(area, count):
        table = table_with(
            np.where(np.arange(100) == area, count, cases)[:, None], population[:, None], most=suppress_to
        )
        observed = observed_in(table)
        smoother = prepare_smoother(method, design_for(table, Setting(geography)))
        return smoother.exceedance(observed, [1.0])[0, area] >= errors["threshold"].iloc[0]

    right = [
        is_listed(area, count) and not is_listed(area, count - 1) for area, count in enumerate(areas["cases_needed"])
    ]
    print(method, suppress_to, np.mean(right))
    assert np.mean(right) >= 0.95
    assert ((areas["cases_low"] >= areas["cases_needed"]) == (areas["class"] == "high")).all()


def test_the_detectable_risk_reaches_the_needed_count_four_times_in_five():
    areas = carolina()[0]
    assert stats.poisson.sf(areas["cases_needed"] - 1, areas["detectable_risk"] * areas["expected"]) == pytest.approx(
        0.8
    )


def test_a_lone_notable_risk_is_seldom_called_not_high_though_the_model_alone_would_smooth_it_away():
    screen, missed = carolina()[2], []
    smoother, design = screen.smoother, screen.smoother.design
    for number in range(60):
        random = np.random.default_rng(number)
        spikes = random.choice(100, 5, replace=False)
        risks = scaled(np.where(np.isin(np.arange(100), spikes), 1.6, 1.0), design)
        observed = design.observe(random.poisson(risks * design.size).astype(float))
        by_model = smoother.fit(observed, 1.0).upper[spikes] < risks[spikes]
        missed.append([by_model, by_model & (unsmoothed_upper_limit(observed, design.family)[spikes] < risks[spikes])])
    by_model, by_both = np.mean(missed, axis=(0, 2))
    print(by_model, by_both)
    assert by_both <= 0.05 < by_model


def test_the_tables_are_the_same_on_any_number_of_threads():
    serial, threaded = (study(*state("Tennessee"), method="iid", replicates=100, threads=threads) for threads in (1, 2))
    pd.testing.assert_frame_equal(serial[0], threaded[0], check_exact=True)
    pd.testing.assert_frame_equal(serial[1], threaded[1], check_exact=True)


@pytest.mark.parametrize("method", ["bym2", "leroux", "eb"])
def test_the_quick_probabilities_are_those_of_a_full_fit(method):
    geography, cases, population = state("North Carolina")
    for suppress_to in (0, 4):
        table = table_with(cases[:, None], population[:, None], most=suppress_to)
        observed = observed_in(table)
        smoother = prepare_smoother(method, design_for(table, Setting(geography)))
        for bound, quick in zip((1.0, 1.5), smoother.exceedance(observed, [1.0, 1.5]), strict=True):
            assert quick == pytest.approx(smoother.fit(observed, bound).p_exceed, abs=0.01)


@pytest.mark.parametrize("failing", ["probabilities", "scenarios"])
def test_no_area_is_listed_if_any_fit_behind_the_lists_did_not_converge(failing, monkeypatch):
    geography, cases, population = state("North Carolina")
    table = table_with(cases[:, None], population[:, None], most=0)
    screen = screen_for(Hotspots(method="eb"), table, Setting(geography), True)
    thresholds = {"high": 0.95, "low": 0.95}
    assert (classify(Hotspots(), table, screen, thresholds, 1)[0]["class"] == "high").any()
    exceedance = screen.smoother.exceedance

    def failing_exceedance(*arguments):
        screen.smoother.failures.append("the search was stopped")
        return exceedance(*arguments)

    if failing == "probabilities":
        monkeypatch.setattr(screen.smoother, "exceedance", failing_exceedance)
    areas, warning = classify(Hotspots(), table, replace(screen, converged=failing != "scenarios"), thresholds, 1)
    assert warning.startswith("NOT CONVERGED")
    assert set(areas["class"]) == {"uncertain"}
    assert findings("y", areas, Hotspots())[0].lead == "The model did not converge, so no area is listed."
