"""Tests of the search against a slow one, and of the p-values where nothing clusters."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from car_maps import rook_lattice
from other_data import binomial_counts
from ratemap.analyses.scan.methods.search import Scanner
from ratemap.analyses.scan.methods.significance import p_values
from ratemap.analyses.scan.methods.windows import build_windows
from ratemap.analyses.scan.options import Scan
from ratemap.io.record import Record
from ratemap.smoothers.variation import Variation
from sample_maps import said
from scanning import scan_cells, slow_llr, slow_windows
from suppressed_tables import counts_with

GRID = rook_lattice(7, 6)
POPULATION = np.random.default_rng(0).integers(500, 5000, 42)


def cells(cases, population=POPULATION, suppress_to=0):
    """Return the cells for counts by area, or by area and period, with those from 1 to `suppress_to` suppressed."""
    cases = cases.reshape(len(cases), 1, -1)
    counts = counts_with(cases, np.broadcast_to(population[:, None, None], cases.shape), most=suppress_to)
    return replace(counts, periods=[str(2001 + number) for number in range(cases.shape[2])])


@given(
    st.integers(0, 10**6),
    st.sampled_from(["circle", "flexible"]),
    st.sampled_from(["high", "low", "both"]),
    st.sampled_from([4, 30, 1000, 10**6]),
    st.sampled_from([1, 4]),
    st.booleans(),
    st.sampled_from([0, 0, 1.05, 3]),
)
def test_each_maps_clusters_are_those_of_a_slow_search(
    seed, shape, direction, total, periods, on_lattice, trials_factor
):
    random, geography = np.random.default_rng(seed), rook_lattice(4, 3)
    if not on_lattice:
        geography = replace(geography, xy_km=geography.xy_km + random.normal(0, 0.3, (12, 2)))
    options = Scan(shape=shape, direction=direction, nearest=4, max_share=random.uniform(0.2, 0.5))
    expected = total * random.dirichlet(np.ones(periods * 12)).reshape(periods, 12)
    means = expected.ravel() * random.lognormal(0, random.choice([0.001, 0.3, 2]), (3, periods * 12))
    maps = random.multinomial(total, means / means.sum(axis=1, keepdims=True)).reshape(3, periods, 12) * 1.0
    trials = np.ceil(trials_factor * np.maximum(maps.max(axis=0), expected))
    windows, spans = build_windows(options, geography, expected.sum(axis=0), ""), options.spans(periods)
    clusters = list(Scanner(windows, expected, spans, direction, trials).clusters(maps, 2))
    slow = slow_windows(geography, expected.sum(axis=0), options)
    for number, cases in enumerate(maps):
        map_clusters, taken = [cluster for index, cluster in clusters if index == number], set()
        for cluster in [*map_clusters, None][:2]:
            places = [
                np.s_[first : last + 1, window] for first, last in spans for window in slow if not taken & set(window)
            ]
            amounts = (
                (cases[index].sum(), expected[index].sum(), total, trials[index].sum(), trials.sum())
                for index in places
            )
            best = max((slow_llr(*sums, direction) for sums in amounts), default=0)
            assert (cluster.llr if cluster else 0) == pytest.approx(best, rel=1e-6, abs=1e-6)
            taken |= set(cluster.members if cluster else ())


def null_p_values(maps, draw, column="p_value", suppress_to=0, **options):
    """Return the most likely cluster's p-value in each of so many maps from `draw`."""
    values = []
    for seed in range(maps):
        counts = cells(draw(np.random.default_rng(seed)), suppress_to=suppress_to)
        first = scan_cells(GRID, counts, seed, replicates=99, clusters=1, **options).clusters.iloc[0]
        values.append(first[column] if pd.notna(first[column]) else first["p_value"])
    return np.array(values)


def is_uniform(values):
    """Return whether p-values from 99 replicates, which are whole hundredths, pass a Kolmogorov-Smirnov test."""
    jittered = np.clip(values - np.random.default_rng(0).uniform(0, 0.01, len(values)), 0, 1)
    print(stats.kstest(jittered, "uniform").pvalue, (values <= 0.05).mean())
    return stats.kstest(jittered, "uniform").pvalue > 0.01


@pytest.mark.parametrize("options", [{}, {"direction": "both", "shape": "flexible", "nearest": 5}])
def test_null_p_values_are_uniform(options):
    assert is_uniform(null_p_values(120, lambda random: random.poisson(POPULATION * 0.003), **options))


@pytest.mark.slow
@pytest.mark.parametrize("periods", [1, 4])
def test_null_p_values_are_uniform_with_suppressed_cells(periods):
    means = np.outer(POPULATION, 0.003 * 1.2 ** np.arange(periods))
    assert is_uniform(null_p_values(400, lambda random: random.poisson(means), suppress_to=9))


@pytest.mark.parametrize("suppress_to", [0, pytest.param(9, marks=pytest.mark.slow)])
def test_null_p_values_are_uniform_for_a_large_proportion_that_differs_by_stratum(suppress_to):
    trials, values = np.column_stack([POPULATION // 100, POPULATION[::-1] // 50]), []
    for seed in range(100):
        counts = binomial_counts(np.random.default_rng(seed).binomial(trials, [0.5, 0.9]), trials, suppress_to)
        values.append(
            scan_cells(GRID, counts, seed, replicates=99, clusters=1, direction="both").clusters["p_value"][0]
        )
    assert is_uniform(np.array(values))


def test_an_area_that_is_too_large_for_any_window_is_marked_as_not_scanned():
    population = np.where(np.arange(42) == 14, 40_000, POPULATION)
    counts = cells(np.random.default_rng(0).poisson(0.003 * population), population)
    areas = scan_cells(GRID, counts, max_share=0.2, replicates=19, bootstraps=5).areas
    assert areas.index[~areas["scanned"]].tolist() == areas.index[areas["membership"].isna()].tolist() == [14]


def test_a_cluster_does_not_reach_into_a_period_without_its_counts():
    cases = np.random.default_rng(0).poisson(np.outer(POPULATION, np.full(6, 0.004))).astype(float)
    cases[14, 4:] = 90, np.nan
    first = scan_cells(GRID, cells(cases), prospective=True, replicates=19).clusters.iloc[0]
    assert first[["first", "last", "periods"]].tolist() == ["2005", "2005", 1]


def test_a_rising_trend_is_no_cluster_unless_the_periods_are_left_unscaled():
    means = np.outer(POPULATION, 0.003 * 1.3 ** np.arange(4))
    assert is_uniform(null_p_values(60, lambda random: random.poisson(means)))
    assert null_p_values(5, lambda random: random.poisson(means), scale_periods=False).max() <= 0.01


def test_independent_area_effects_fool_the_first_p_value_and_not_the_second():
    def draw(random):
        return random.poisson(POPULATION * 0.03 * random.lognormal(0, 0.3, 42))

    plain, second = (null_p_values(60, draw, column) for column in ("p_value", "p_overdispersed"))
    assert (plain <= 0.05).mean() > 0.9
    assert (second <= 0.05).mean() <= 0.1


@pytest.mark.parametrize("converged", [True, False])
def test_a_failed_fit_of_the_overdispersion_draws_a_warning(monkeypatch, converged):
    variation = Variation(0.3, 1.0, converged)
    monkeypatch.setattr("ratemap.analyses.scan.results.estimate_variation", lambda *_, **__: variation)
    random = np.random.default_rng(0)
    record = Record()
    scan_cells(GRID, cells(random.poisson(POPULATION * random.lognormal(-3, 0.3, 42))), record=record, replicates=19)
    assert ("did not converge" in said(record)) != converged


def test_past_the_replicates_reach_the_p_value_is_a_gumbel_tail():
    maxima = stats.gumbel_r(5, 1.1).ppf((np.arange(999) + 0.5) / 999)
    assert p_values(np.array([20.0]), maxima) == pytest.approx(stats.gumbel_r(5, 1.1).sf(20), rel=0.1)
    assert p_values(np.array([maxima[-50]]), maxima) == pytest.approx(0.051)
    assert p_values(np.array([20.0]), maxima.round()) == pytest.approx(0.001)


@pytest.mark.parametrize("suppress_to", [0, 9])
def test_an_outbreak_is_found_in_its_place_and_time_on_any_number_of_threads(suppress_to):
    inside, means = [16, 17, 18, 10, 24], np.outer(POPULATION, np.full(6, 0.004))
    means[inside, 4:] *= 3
    counts = cells(np.random.default_rng(1).poisson(means), suppress_to=suppress_to)
    serial, threaded = (
        scan_cells(GRID, counts, threads=n, prospective=True, replicates=299, bootstraps=50) for n in (1, 2)
    )
    for ours, theirs in zip(serial, threaded, strict=True):
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
    assert serial.clusters.loc[0, ["first", "last", "direction"]].tolist() == ["2005", "2006", "high"]
    assert set(np.flatnonzero(serial.areas["cluster"].fillna(0) == 1)) == set(inside)
    assert serial.areas["membership"][inside].min() > 0.9 > serial.areas["membership"].drop(inside).max()
