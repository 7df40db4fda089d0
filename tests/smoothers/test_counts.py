"""The smoothers of Poisson counts, against PySAL, closed forms and numerical integration."""

from functools import cache

import esda
import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import slow_headbang
from ratemap.analyses.rates.results import autocorrelation, estimate_rates
from ratemap.families.poisson import Poisson
from ratemap.ingest.censoring import moments_in_range
from ratemap.ingest.observed import observed_in
from ratemap.smoothers.interface import Setting, design_for
from ratemap.smoothers.registry import parse_method, prepare_smoother
from sample_maps import NORTH_CAROLINA, north_carolina, points

METHODS = ["raw", "eb", "eb_local", "headbang"]


@cache
def for_esda():
    counties = gpd.read_file(NORTH_CAROLINA)
    weights = libpysal.weights.Queen.from_dataframe(counties, use_index=False)
    weights.id_order = list(range(100))
    return counties["deaths_1974"].to_numpy(), counties["births_1974"].to_numpy(), weights


def estimates(method, counts=None, geography=None, threshold=1.0):
    counts = north_carolina()[1] if counts is None else counts
    return estimate_rates(parse_method(method), counts, Setting(geography or north_carolina()[0]), threshold, 1000)


def table_of(low, expected, high=None):
    high = low if high is None else high
    status = np.select([np.isnan(low), np.less(low, high)], ["missing", "suppressed"], "observed")
    columns = {"low": low, "high": high, "cases_low": low, "cases_high": high}
    columns |= {"expected": expected, "population": np.multiply(expected, 100)}
    return pd.DataFrame(columns, dtype=float).assign(outcome="y", status=status)


def with_gaps():
    """Return North Carolina with counts of 1 to 3 suppressed, and one county missing."""
    counts = north_carolina()[1]
    suppressed = counts["low"].between(1, 3)
    low = counts["low"].mask(counts.index == 9)
    return table_of(low.mask(suppressed & low.notna(), 1), counts["expected"], low.mask(suppressed & low.notna(), 3))


def test_raw_rates_are_cases_over_population_with_exact_limits():
    table = estimates("raw").estimates
    deaths, births, _ = for_esda()
    np.testing.assert_allclose(table["rate"], 1000 * deaths / births)
    np.testing.assert_allclose(stats.poisson.cdf(deaths, table["upper"] * table["expected"]), 0.025)
    np.testing.assert_allclose(stats.poisson.sf(deaths - 1, table["lower"] * table["expected"])[deaths > 0], 0.025)
    assert (table["lower"][deaths == 0] == 0).all()
    assert table["p_exceed"].isna().all()


def test_empirical_bayes_is_esdas():
    deaths, births, weights = for_esda()
    np.testing.assert_allclose(
        estimates("eb").estimates["rate"], 1000 * esda.smoothing.Empirical_Bayes(deaths, births).r.ravel()
    )
    local = esda.smoothing.Spatial_Empirical_Bayes(deaths, births, weights).r.ravel()
    np.testing.assert_allclose(estimates("eb_local").estimates["rate"], 1000 * local)


def test_morans_i_is_esdas():
    peer = esda.Moran_Rate(*for_esda(), permutations=0)
    moran = autocorrelation(*north_carolina()[::-1], 1, "study").iloc[0]
    assert moran["moran_i"] == pytest.approx(peer.I, rel=1e-10)
    assert peer.p_rand < 0.001
    assert moran["p_value"] <= 0.003


def test_morans_test_holds_its_level_when_populations_differ():
    geography, counts = north_carolina()
    random = np.random.default_rng(0)
    noise = pd.concat(
        table_of(random.poisson(counts["expected"]), counts["expected"]).assign(outcome=n) for n in range(60)
    )
    assert stats.kstest(autocorrelation(noise, geography, 1, "study")["p_value"], "uniform").pvalue > 0.01


def test_empirical_bayes_posteriors_are_those_of_numerical_integration():
    counts = with_gaps()
    tables = estimates("eb", counts, threshold=1.2)
    mean, sd = tables.parameters["mean"]
    risk = np.linspace(1e-6, 8, 80_001)
    for area in (9, *np.flatnonzero(counts["status"] == "suppressed")[:2], counts["low"].idxmax()):
        low, high, expected = counts.loc[area, ["low", "high", "expected"]]
        likelihood = (
            1
            if np.isnan(low)
            else stats.poisson.cdf(high, risk * expected) - stats.poisson.cdf(low - 1, risk * expected)
        )
        density = stats.gamma.pdf(risk, (mean / sd) ** 2, scale=sd**2 / mean) * likelihood
        density /= density.sum()
        true = [density @ risk, *np.interp([0.025, 0.975], density.cumsum(), risk), density[risk > 1.2].sum()]
        assert tables.estimates.loc[area, ["risk", "lower", "upper", "p_exceed"]].tolist() == pytest.approx(
            true, abs=3e-4
        )


def test_heavy_suppression_does_not_bias_the_empirical_bayes_prior():
    random = np.random.default_rng(0)
    expected = random.uniform(2, 20, 20_000)
    cases = random.poisson(expected * random.gamma(1 / 0.09, 0.09, 20_000)).astype(float)
    suppressed = (cases > 0) & (cases < 10)
    counts = table_of(np.where(suppressed, 1, cases), expected, np.where(suppressed, 9, cases))
    assert estimates("eb", counts, points(np.zeros((20_000, 2)))).parameters["mean"].tolist() == pytest.approx(
        [1, 0.3], abs=0.015
    )


def test_counts_with_no_spare_variation_get_no_interval_and_a_warning():
    tables = estimates("eb", table_of([5, 10, 15], [5, 10, 15]), points(np.eye(3, 2)))
    assert tables.estimates["risk"].tolist() == [1, 1, 1]
    assert tables.estimates["upper"].isna().all()
    assert "no more than chance" in tables.fit["warning"][0]


def test_headbanging_smooths_the_ratios_of_the_areas_that_have_one():
    counts = with_gaps()
    reported = counts[counts["status"] == "observed"]
    xy = north_carolina()[0].xy_km[reported.index]
    risk = estimates("headbang", counts).estimates["risk"]
    assert risk.dropna().index.equals(reported.index)
    slow = slow_headbang.headbang(reported["low"] / reported["expected"], xy, reported["expected"])
    np.testing.assert_allclose(risk.dropna(), np.maximum(slow, 0), atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_the_batch_path_gives_the_risks_of_the_full_fit(method):
    geography, counts = north_carolina()
    smoother = prepare_smoother(method, design_for(counts, Setting(geography)))
    batch = smoother.smooth(np.array([counts["low"][::-1], counts["low"]]))
    np.testing.assert_array_equal(batch[1], smoother.fit(observed_in(counts), 1.0).risk)
    assert (batch >= 0).all()


@pytest.mark.parametrize("method", METHODS)
def test_no_count_is_written_for_a_suppressed_or_missing_area(method):
    table = estimates(method, with_gaps()).estimates
    suppressed = table[table["status"] != "observed"]
    assert suppressed["cases"].isna().all()
    assert suppressed["risk"].notna().all() if method.startswith("eb") else suppressed["risk"].isna().all()
    assert not table["reliable"].fillna(False)[9]


def test_a_raw_rate_is_reliable_from_10_cases():
    table = estimates("raw", table_of([0, 9, 10, 21], [9, 9, 7, 9]), points(np.eye(4, 2))).estimates
    assert table["reliable"].tolist() == [False, False, True, True]


def test_a_count_is_outside_the_funnel_just_when_its_exact_tail_is_that_small():
    expected = np.geomspace(0.2, 300, 50)[:, None]
    cases = np.arange(500)
    funnel_limit = Poisson(expected.ravel()).funnel_limit
    np.testing.assert_array_equal(
        cases / expected < funnel_limit(expected, 0.025), stats.poisson.cdf(cases, expected) < 0.025
    )
    np.testing.assert_array_equal(
        cases / expected > funnel_limit(expected, 0.999), stats.poisson.sf(cases - 1, expected) < 0.001
    )


@pytest.mark.parametrize("low", [0, 1, 4])
def test_the_mean_of_a_censored_count_is_the_direct_sum(low):
    means, counts = np.array([1e-30, 0.01, 3, 40, 300]), np.arange(low, 10)
    logs = stats.poisson.logpmf(counts, means[:, None])
    probabilities = np.exp(logs - logs.max(axis=1, keepdims=True))
    imputed = moments_in_range(np.full(5, float(low)), np.full(5, 9.0), means)[0]
    np.testing.assert_allclose(imputed, probabilities @ counts / probabilities.sum(axis=1), rtol=1e-9, atol=1e-20)
