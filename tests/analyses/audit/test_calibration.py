from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from auditing import audit_of, gaussian
from car_maps import rook_lattice, with_suppression
from ratemap.analyses.audit.findings import section
from ratemap.analyses.audit.methods.replicates import DATA, TRUTH, draw_replicates
from ratemap.analyses.audit.methods.scenario import Scenario, describe_counts, scenarios_in
from ratemap.analyses.audit.options import Audit
from ratemap.analyses.audit.results import rank_observed
from ratemap.ingest.observed import AreaCells, Observed
from ratemap.privacy.suppression_rule import SuppressionRule
from ratemap.smoothers.interface import Design, Setting
from ratemap.smoothers.registry import prepare_smoother
from ratemap.smoothers.scenarios import effect_simulator
from ratemap.smoothers.variation import Variation, estimate_range_km, estimate_variation
from sample_maps import north_carolina, tennessee

METHODS = ["raw", "eb", "headbang", "bym2"]
DEFAULTS = {"outcomes": None, "tau": None, "range_km": None}


def suppression_of_totals(areas, low, high):
    return SuppressionRule(
        AreaCells(np.arange(areas), np.ones(areas), *np.full((2, areas), [[low], [high]], float)), (low, high)
    )


@cache
def scenario_of(state):
    """North Carolina's own counts; for Tennessee, one expected case in 5,000 people."""
    if state == "Tennessee":
        return Scenario(replace(tennessee(), gaussian=None), 0.3, 50.0)
    geography, counts = north_carolina()
    return scenarios_in(describe_counts(counts, Setting(geography), DEFAULTS), Setting(geography))[0]


@cache
def audited(state, method):
    return audit_of(scenario_of(state), method, replicates=4000)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("state", ["Tennessee", "North Carolina"])
def test_calibration_evens_out_the_highlights_and_keeps_the_hit_rate(state, method):
    scores = audited(state, method)
    row = scores.summary.iloc[0]
    before, after = row["p_max"] / row["p_min"], row["p_max_calibrated"] / row["p_min_calibrated"]
    print(f"{state} {method}: {before:.1f} to {after:.2f}", row[["hit_rate", "hit_rate_calibrated"]].tolist())
    assert after <= 1.8 < before
    assert row["unfair"]
    assert row["hit_rate_calibrated"] >= row["hit_rate"] - 0.02
    assert scores.areas[["p_highlight", "p_calibrated"]].sum().tolist() == pytest.approx([row["places"]] * 2)


def test_weighted_headbanging_matches_the_check_values_of_a_separate_trial():
    row = audit_of(gaussian(tennessee()), "headbang", replicates=4000).summary.iloc[0]
    assert [row["p_min_calibrated"], row["p_max_calibrated"]] == pytest.approx([0.074, 0.116], abs=0.012)
    assert [row["hit_rate"], row["hit_rate_calibrated"]] == pytest.approx([0.30, 0.31], abs=0.015)


@pytest.mark.parametrize("method", METHODS)
def test_a_planted_cluster_is_still_highlighted(method):
    """Ten counties, since headbanging wears a cluster of seven away before any calibration."""
    design, random = scenario_of("North Carolina").design, np.random.default_rng(0)
    xy = design.geography.xy_km
    cluster = np.argsort(np.linalg.norm(xy - np.median(xy, axis=0), axis=1))[:10]
    risk, highlighted = np.where(np.isin(np.arange(100), cluster), 4, 1), []
    for _ in range(20):
        fit = prepare_smoother(method, design).fit(with_suppression(random.poisson(design.size * risk) * 1.0), 1.0)
        highlighted.append(rank_observed(fit, audited("North Carolina", method))["highlighted_calibrated"][cluster])
    assert np.mean(highlighted) > 0.85


def test_the_studys_overall_level_does_not_move_the_calibrated_ranking():
    design, cases = scenario_of("North Carolina").design, north_carolina()[1]["low"].to_numpy()
    fit, scores = prepare_smoother("eb", design).fit(with_suppression(cases), 1.0), audited("North Carolina", "eb")
    doubled = rank_observed(replace(fit, risk=2 * fit.risk), scores)
    pd.testing.assert_series_equal(doubled["verdict"], rank_observed(fit, scores)["verdict"])


def test_a_flat_map_has_no_hot_spot():
    design = scenario_of("North Carolina").design
    fit = prepare_smoother("eb", design).fit(with_suppression(design.size.round()), 1.0)
    assert set(rank_observed(fit, audited("North Carolina", "eb"))["verdict"]) == {"none"}


def test_an_area_too_small_for_the_fair_rate_is_not_highlighted_without_a_case():
    design = Design(rook_lattice(10, 5), np.r_[np.full(5, 0.01), np.full(45, 20.0)])
    scores = audit_of(Scenario(design, 0.3, 1.0), "raw")
    assert scores.areas["p_calibrated"][:5].max() < 0.03
    assert scores.areas["p_calibrated"][5:].between(0.06, 0.17).all()


@given(st.integers(1, 60))
def test_scores_have_the_same_bits_for_any_batching(batch):
    design = Design(rook_lattice(5, 4), np.linspace(1, 9, 20), suppression=suppression_of_totals(20, 1, 2))
    whole, parts = (audit_of(Scenario(design, 0.3, 1.0), "raw", replicates=60, batch=size) for size in (60, batch))
    pd.testing.assert_frame_equal(whole.areas, parts.areas, check_exact=True)
    pd.testing.assert_frame_equal(whole.summary, parts.summary, check_exact=True)


def test_counts_are_poisson_around_the_truth_and_the_two_halves_differ():
    scenario = Scenario(Design(rook_lattice(3, 1), np.array([0.5, 5, 50])), 0.4, 1.0, level=2.0)
    drawn = np.array(list(draw_replicates([scenario], ["independent"], 1, "a", range(4000))))[:, :, 0, :, 0]
    fitted = drawn[:, TRUTH] * scenario.design.size
    np.testing.assert_allclose(((drawn[:, DATA] - fitted) ** 2 / fitted).mean(axis=0), 1, atol=0.12)
    np.testing.assert_allclose(np.log(drawn[:, TRUTH] / 2).std(axis=0), 0.4, atol=0.02)
    assert not np.isin(drawn[:, TRUTH, 0], drawn[:, TRUTH, 1]).any()


def test_the_raw_ratios_rmse_has_its_closed_form():
    scenario = scenario_of("Tennessee")
    exact = np.sqrt(np.mean(np.exp(0.3**2 / 2) / scenario.design.size))
    assert audited("Tennessee", "raw").summary["rmse"].iloc[0] == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("range_km", [3, 6])
def test_tau_and_the_range_are_recovered(range_km):
    design, random = Design(rook_lattice(50, 40), np.tile([2.0, 20.0], 1000)), np.random.default_rng(0)
    effects = effect_simulator("correlated", design.geography.xy_km, 0.4, range_km)(random)
    observed = with_suppression(random.poisson(design.size * np.exp(effects)) * 1.0, 2)
    assert estimate_variation(design, observed).tau == pytest.approx(effects.std(), rel=0.1)
    assert estimate_range_km(design, observed, 0.4) == pytest.approx(range_km, rel=0.25)


def test_a_reported_count_is_suppressed_in_replicates_only_when_one_range_explains_the_study():
    simulated = np.array([4, 20, 9.0])
    assert SuppressionRule.of(with_suppression(np.array([0, 3, 12.0]), 9)).suppress(simulated).high.tolist() == [
        9,
        20,
        9,
    ]
    irregular = SuppressionRule.of(Observed(np.array([1, 3.0, 1]), np.array([9, 3.0, 9])))
    assert irregular.suppress(np.array([4, 4, 20.0])).high.tolist() == [9, 4, 20]


@pytest.mark.parametrize("method", [*METHODS, "eb_local"])
def test_a_replicate_is_fitted_as_the_same_suppressed_counts_would_be_in_rates(method):
    design, cases = scenario_of("North Carolina").design, north_carolina()[1]["low"].to_numpy()
    observed = with_suppression(cases, 4)
    mapped = prepare_smoother(method, replace(design, included=~observed.suppressed)).fit(observed, 1.0).risk
    np.testing.assert_array_equal(
        prepare_smoother(method, replace(design, suppression=suppression_of_totals(100, 1, 4))).smooth(cases[None])[0],
        mapped,
    )


def test_equal_areas_are_not_called_unfair():
    scenario = Scenario(Design(rook_lattice(30, 30), np.full(900, 50.0)), 0.3, 1.0)
    assert not audit_of(scenario, "raw", replicates=300).summary["unfair"].item()


def test_places_stay_empty_rather_than_go_to_areas_without_a_case():
    design = Design(rook_lattice(5, 4), np.full(20, 0.1))
    fit = prepare_smoother("raw", design).fit(with_suppression(np.isin(np.arange(20), [3, 7]) * 1.0), 1.0)
    rankings = rank_observed(fit, audit_of(Scenario(design, 0.3, 1.0), "raw", top=0.2))
    assert rankings.index[rankings["verdict"] != "none"].tolist() == [3, 7]
    assert rankings["highlighted_calibrated"].sum() == 2


def test_a_failed_estimate_of_tau_reaches_the_summary_and_the_report(monkeypatch):
    failed = Variation(0.3, 50.0, converged=False)
    monkeypatch.setattr("ratemap.analyses.audit.methods.scenario.estimate_variation", lambda *_: failed)
    geography, counts = north_carolina()
    (scenario,) = scenarios_in(describe_counts(counts, Setting(geography), DEFAULTS), Setting(geography))
    scores = audit_of(scenario, "raw", replicates=20)
    assert not scores.summary["tau_converged"].item()
    tables = {"areas": scores.areas, "summary": scores.summary.assign(not_converged=0)}
    study = SimpleNamespace(options=SimpleNamespace(by_area=SimpleNamespace(covariates=[]), rates=None))
    assert "NOT CONVERGED" in section(Audit(methods=["raw"]), tables, study).warnings[0]
