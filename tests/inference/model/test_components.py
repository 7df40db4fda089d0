"""A detached connected component of the map has a level of its own."""

import numpy as np
import pytest

from car_maps import cut
from cohorts import cohort, fitted
from joint_maps import counts_table, grid_map
from panels import counts_of, fit_trends
from ratemap.analyses.rates.options import Rates
from ratemap.analyses.rates.results import estimate_rates
from ratemap.analyses.survival.options import SurvivalMethod
from ratemap.smoothers.interface import Setting

WHOLE = grid_map(10, 6)
DETACHED = WHOLE.xy_km[:, 0] < 2
MAP = cut(WHOLE, np.flatnonzero(DETACHED))
RISKS = np.where(DETACHED, 0.6, 1.0)


@pytest.mark.parametrize("model", ["icar", "bym", "dean", "bym2"])
def test_its_risks_are_not_shrunk_to_the_overall_level(model):
    means, covered = [], []
    for seed in range(10):
        table = counts_table({"y": np.random.default_rng(seed).poisson(30 * RISKS)}, {"y": np.full(60, 30.0)})
        estimates = estimate_rates(Rates(methods=[model]).methods[0], table, Setting(MAP), 1.0, 1000).estimates[
            DETACHED
        ]
        means.append(estimates["risk"].mean())
        covered.append((estimates["lower"] < 0.6) & (estimates["upper"] > 0.6))
    assert np.mean(means) == pytest.approx(0.6, abs=0.03)
    assert np.mean(covered) > 0.9


def test_nor_are_its_risks_over_time():
    expected = np.full((60, 5), 30.0)
    cases = np.random.default_rng(0).poisson(expected * RISKS[:, None])
    estimates = fit_trends("anova", counts_of(cases, expected), MAP).estimates["risk"].to_numpy().reshape(5, 60)
    assert estimates[:, DETACHED].mean() / estimates[:, ~DETACHED].mean() == pytest.approx(0.6, abs=0.06)


def test_nor_are_its_frailties():
    method = SurvivalMethod(method="ph", frailty="icar")
    estimates = fitted(method, cohort(method, np.log(RISKS), 2400, np.random.default_rng(0)), MAP, 200).areas["frailty"]
    assert estimates[DETACHED].mean() - estimates[~DETACHED].mean() == pytest.approx(np.log(0.6), abs=0.15)
