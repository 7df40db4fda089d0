"""Tests of Brillinger's further cases: covariates in the local mean, normal data, and a resistant fit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from claims.of_places import MOMENTS, NODES, SIZES, fit_surface_study
from ratemap.analyses.surface.methods.fits import poisson
from ratemap.analyses.surface.methods.normal import MeasuredData, normal
from ratemap.analyses.surface.methods.tuning import tune
from ratemap.analyses.surface.options import SurfaceMethod
from ratemap.analyses.surface.results import fit_surface
from ratemap.ingest.scale import Scale
from surfacing import fit_at, simulate

PLAIN = Scale(between=0.5)
EAST = MOMENTS.mean[:, 0] / 80


def test_covariates_maximise_the_weighted_likelihood():
    random = np.random.default_rng(0)
    x, weights = random.normal(size=(64, 2)) * [1, 30], random.uniform(size=(3, 64))
    data = replace(simulate(random, SIZES, x @ [0.3, -0.01]), covariates=pd.DataFrame(x, columns=["a", "b"]))
    fit, design = poisson(weights, data), np.column_stack([np.ones(64), x / [1, 30]])
    for node, row in enumerate(weights):
        best = minimize(
            lambda theta, row=row: row @ (SIZES * np.exp(design @ theta) - data.cases * (design @ theta)), np.zeros(3)
        ).x
        ours = np.log(fit["risk"][node]), fit["beta[a]"][node], 30 * fit["beta[b]"][node]
        np.testing.assert_allclose(ours, best, atol=1e-5)


def test_a_coefficient_that_changes_across_the_map_is_followed_and_its_intervals_cover():
    covered, ends = [], []
    for seed in range(40):
        random = np.random.default_rng(seed)
        x = pd.DataFrame({"x": random.normal(size=64)})
        maps = [simulate(random, SIZES, beta * x["x"].to_numpy()) for beta in (0.3, 0.6 * (EAST > 0.5))]
        fits = [fit_at("poisson", replace(data, covariates=x), MOMENTS, NODES, "ellipse", 12.0) for data in maps]
        covered.append(abs(fits[0]["beta[x]"] - 0.3) < 1.96 * fits[0]["beta[x]_se"])
        ends.append([fits[1]["beta[x]"][side].mean() for side in (EAST < 0.1, EAST > 0.9)])
    assert 0.93 < np.mean(covered) < 0.97
    np.testing.assert_allclose(np.mean(ends, axis=0), [0, 0.6], atol=0.05)


def test_with_equal_errors_the_normal_case_is_the_weighted_mean():
    random = np.random.default_rng(0)
    values, weights = random.normal(size=64), random.uniform(size=(5, 64))
    fit = normal(weights, MeasuredData(values, np.full(64, 4.0), PLAIN))
    np.testing.assert_allclose(fit["rate"], weights @ values / weights.sum(axis=1))
    np.testing.assert_allclose(fit["rate_se"], 0.5 * np.linalg.norm(weights, axis=1) / weights.sum(axis=1))


def test_the_normal_surface_covers_a_constant_mean_though_areas_scatter_beyond_their_errors():
    covered = []
    for seed in range(60):
        random = np.random.default_rng(seed)
        given = MeasuredData(random.normal(0, np.sqrt(1 / SIZES + 0.25)), SIZES, PLAIN)
        tuned = tune(SurfaceMethod(method="normal", weights="ellipse", bandwidth_km=12), given, MOMENTS)
        fit = fit_surface("normal", tuned.data, tuned.weighting, NODES)
        covered.append((fit["rate_lower"] < 0) & (fit["rate_upper"] > 0))
    assert 0.93 < np.mean(covered) < 0.98


@pytest.mark.parametrize("model", ["poisson", "normal"])
def test_a_resistant_surface_ignores_an_outlier_and_costs_little_without_one(model):
    errors = np.zeros((2, 2))
    for seed, has_outlier, resistant in np.ndindex(10, 2, 2):
        random, logs = np.random.default_rng(seed), EAST + 2.0 * has_outlier * (np.arange(64) == 27)
        data = simulate(random, np.full(64, 40.0), logs)
        if model == "normal":
            data = MeasuredData(random.normal(logs, 0.16), np.full(64, 40.0), PLAIN)
        method = SurfaceMethod(method=model, weights="ellipse", bandwidth_km=8, resistant=bool(resistant))
        data, weighting, _ = tune(method, data, MOMENTS)
        fit = fit_surface(model, data, weighting, NODES)
        errors[has_outlier, resistant] += (
            ((fit["rate"] if model == "normal" else np.log(fit["risk"])) - EAST) ** 2
        ).sum()
        assert weighting.robustness[27] == 0 or not (has_outlier and resistant)
    assert errors[:, 1].max() < 1.15 * errors[0, 0] < 0.75 * errors[1, 0]


def test_the_interval_quoted_for_the_highest_place_holds_a_real_peak():
    risks, held = 1 + 2.0 * (np.arange(64) == 27), []
    for seed in range(30):
        findings, tables = fit_surface_study(np.random.default_rng(seed), False, risks, "poisson")
        held.append(
            tables.fit["highest_lower"][0] < risks[tables.nodes["rate"].idxmax()] < tables.fit["highest_upper"][0]
        )
        assert f"{tables.fit['highest_upper'][0]:.3g}" in str(findings) or "everywhere" in findings[0].lead
    assert np.mean(held) >= 0.95


def test_a_covariate_that_runs_across_the_map_is_not_extrapolated_from_a_few_areas():
    data = simulate(np.random.default_rng(0), np.full(64, 60.0), -1.5 * np.isin(np.arange(64), [0, 1]))
    data = replace(data, covariates=pd.DataFrame({"x": EAST - 0.5}))
    method = SurfaceMethod(method="poisson", weights="ellipse", bandwidth_km="auto", covariates=["x"])
    fit = fit_surface("poisson", data, tune(method, data, MOMENTS).weighting, NODES)
    assert fit["risk"].between(0.8, 1.25).all()
