"""Tests that known surfaces are recovered, with honest standard errors."""

import numpy as np
import pytest

from ratemap.analyses.surface.methods.count_data import CountData
from ratemap.smoothers.bandwidth import candidate_bandwidths, leave_one_out_deviance
from surfacing import fit_at, nodes_at, simulate, square_moments

MOMENTS = square_moments(20)
PLACES = np.array([(x, y) for x in (55, 100, 145) for y in (60, 100, 140)], float)


def log_risk(xy):
    return 0.002 * (xy[:, 0] - 100) - 0.001 * (xy[:, 1] - 100)


@pytest.mark.parametrize(
    ("model", "size", "beta", "sigma"),
    [("poisson", 5, None, 0), ("weekday", 20, 0.15, 0), ("lognormal", 200, 0.15, 0.25), ("lognormal", 4, None, 0.6)],
)
def test_a_known_surface_is_recovered_and_standard_errors_match_the_spread(model, size, beta, sigma):
    random = np.random.default_rng(0)
    expected = size * random.lognormal(0, 0.5, len(MOMENTS))
    maps = [simulate(random, expected, log_risk(MOMENTS.mean), beta, sigma) for _ in range(150)]
    fits = [fit_at(model, data, MOMENTS, nodes_at(PLACES), "ellipse", 12) for data in maps]
    true_values = {"risk": np.exp(log_risk(PLACES)), "weekday": beta, "sigma": sigma or None}

    def column(name):
        return np.array([fit[name] for fit in fits])

    for name, true_value in true_values.items():
        if true_value is not None:
            sd = column(name).std(axis=0, ddof=1)
            bias = (column(name).mean(axis=0) - true_value) / sd
            ratio = np.mean(np.nanmedian(column(f"{name}_se"), axis=0) / sd)
            print(f"{model} {size} {name}: bias up to {abs(bias).max():.2f} sd, se / spread {ratio:.2f}")
            # A variance by maximum likelihood is low by about one area in those that bear on it.
            assert abs(bias).max() < (0.6 if name == "sigma" else 0.35)
            assert ratio == pytest.approx(1, abs=0.15 if name == "sigma" else 0.08)
    covered = ((column("lower") < true_values["risk"]) & (true_values["risk"] < column("upper"))).mean()
    print(f"{model} {size}: coverage {covered:.3f}")
    assert covered == pytest.approx(0.95, abs=0.025)


@pytest.mark.parametrize("kind", ["ellipse", "kernel"])
def test_a_huge_bandwidth_gives_the_pooled_rate_and_a_tiny_one_the_unsmoothed_rates(kind):
    random, moments = np.random.default_rng(0), square_moments(4)
    data = simulate(random, random.uniform(5, 50, 16), sigma=0.5)
    huge, tiny = (fit_at("poisson", data, moments, nodes_at(moments.mean), kind, km) for km in (1e9, 1e-4))
    np.testing.assert_allclose(huge["risk"], data.cases.sum() / data.expected.sum())
    np.testing.assert_allclose(huge["risk_se"], np.sqrt(data.cases.sum()) / data.expected.sum())
    np.testing.assert_allclose(tiny["risk"], data.cases / data.expected)


def test_cross_validation_leaves_each_area_out_and_follows_the_scale_of_the_true_surface():
    random, expected, bandwidths = np.random.default_rng(0), np.full(400, 30.0), candidate_bandwidths(MOMENTS)
    waves = [0.4 * np.sin(MOMENTS.mean[:, 0] / length) for length in (6, 40, 1e9)]
    cases = random.poisson(expected * np.exp(waves)) * 1.0
    deviance = leave_one_out_deviance(MOMENTS, "ellipse", cases, expected, bandwidths)
    short, long, flat = bandwidths[deviance.argmin(axis=1)]
    assert short < long < 20 < 50 < flat
    y, others = cases[2], cases[2].sum() - cases[2]
    assert deviance[2, -1] == pytest.approx(2 * (y * np.log(y * 399 / others) - y + others / 399).sum(), rel=1e-3)


@pytest.mark.parametrize("model", ["weekday", "lognormal"])
def test_no_cases_give_a_rate_of_0_and_cases_on_one_kind_of_day_do_not_converge(model):
    moments = square_moments(2, 1000)
    data = CountData(np.array([0, 9, 9, 9.0]), np.full(4, 5.0), np.array([0, 0, 9, 3.0]), np.full(4, 2 / 7), True)
    fits = fit_at(model, data, moments, nodes_at(moments.mean), "ellipse", 1)
    assert fits["converged"].tolist() == [True, False, False, True]
    np.testing.assert_allclose(fits["risk"], [0, np.nan, np.nan, np.sqrt(6 / 5 * 3 / 2) * 7 / 5])
    np.testing.assert_allclose(fits["weekday"], [np.nan] * 3 + [np.log(6 / 5 / (3 / 2)) / 2])
