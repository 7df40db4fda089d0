"""Fits of the survival models to simulated cohorts, and what may be published of them."""

import numpy as np
import pandas as pd
import pytest

from cohorts import cohort, fitted, survival
from joint_maps import grid_map
from ratemap.analyses.survival.checks import require_publishable
from ratemap.analyses.survival.methods.fixed import FixedEffects
from ratemap.analyses.survival.options import SurvivalMethod
from ratemap.analyses.survival.results import masked
from ratemap.errors import InputError

GEOGRAPHY = grid_map(5, 4)
FRAILTY = 0.7 * np.cos(GEOGRAPHY.xy_km[:, 0] * np.pi / 4)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "ph", "frailty": "iid"},
        {"method": "po", "frailty": "car", "baseline": "piecewise"},
        {"method": "aft", "frailty": "bym2", "baseline": "lognormal"},
        {"method": "cure", "frailty": "icar", "latent": "poisson", "cure_covariates": ["x"]},
        {"method": "cure", "shape": "bivariate"},
    ],
    ids=str,
)
def test_coefficients_frailties_and_the_cure_fraction_are_recovered(options):
    method, random = SurvivalMethod(**options), np.random.default_rng(0)
    log_shapes = 0.5 * FRAILTY * (method.shape != "common")
    subjects = cohort(method, FRAILTY, 1200, random, shapes=1.4 * np.exp(log_shapes), follow_up=12, kinds=(0, 1))
    tables = fitted(method, subjects[subjects["area"] != 7], GEOGRAPHY, 200)
    parameters, areas = tables.parameters.set_index("parameter"), tables.areas
    for name, true_value in {"beta[x]": 0.5, "cure_fraction": 0.35, "cure_beta[x]": 0, "shape": 1.4}.items():
        if name in parameters.index:
            assert parameters.loc[name, "mean"] == pytest.approx(true_value, abs=3 * parameters.loc[name, "sd"]), name
    assert np.corrcoef(areas["frailty"], FRAILTY)[0, 1] > 0.85
    assert ((areas["lower"] < FRAILTY) & (areas["upper"] > FRAILTY)).sum() >= 17
    assert (areas["subjects"][7], areas["upper"][7] > areas["lower"][7]) == (0, True)
    assert (areas["p_worse"][0] > 0.5) == (method.method != "aft")
    assert method.shape == "common" or np.corrcoef(areas["log_shape"], log_shapes)[0, 1] > 0.8
    assert (tables.curves["survival"] - tables.curves["observed"]).abs().max() < 0.06
    assert "cannot identify" not in tables.fit["warning"][0]


def test_days_and_years_give_the_same_ratios():
    method = SurvivalMethod(method="ph", baseline="piecewise", frailty="icar")
    years = cohort(method, FRAILTY, 300, np.random.default_rng(0))
    days = years.assign(left=years["left"] * 365.25, right=years["right"] * 365.25)
    in_years, in_days = (fitted(method, subjects, GEOGRAPHY).parameters.iloc[0] for subjects in (years, days))
    assert in_years["ml"] == pytest.approx(in_days["ml"], rel=1e-5)
    assert in_years["mean"] == pytest.approx(in_days["mean"], abs=4 * in_years["sd"] * np.sqrt(2 / in_years["ess"]))


def test_a_short_follow_up_draws_a_warning_and_small_areas_are_not_published():
    method = SurvivalMethod(method="cure", frailty="none")
    subjects = cohort(method, np.zeros(20), 500, np.random.default_rng(0), follow_up=1.7, kinds=(0,))
    tables = fitted(method, subjects, GEOGRAPHY, 150)
    assert "The follow-up cannot identify the cure fraction" in tables.fit["warning"][0]
    assert tables.areas["frailty"].isna().all()
    counts = masked(tables, 6).areas[["subjects", "events"]].dropna()
    assert 0 < len(counts) < 20
    assert pd.concat([counts["events"], counts["subjects"] - counts["events"]]).min() >= 6


def test_a_group_with_short_follow_up_cannot_have_its_cure_fraction_identified():
    method, random = SurvivalMethod(method="cure", frailty="none", cure_covariates=["new"]), np.random.default_rng(0)
    subjects = cohort(method, 0 * FRAILTY, 1200, random, follow_up=12, kinds=(0,))
    new = random.uniform(size=1200) < 0.2
    end = np.sort(subjects["right"])[120]
    cut = new & (subjects["right"] > end)
    subjects = subjects.assign(
        left=subjects["left"].mask(cut, np.minimum(subjects["left"], end)), right=subjects["right"].mask(cut, np.inf)
    )
    tables = fitted(method, subjects.assign(**{"covariate:new": new * 1.0}), GEOGRAPHY, 100)
    assert "cannot identify the cure fraction in one group of 'new'" in tables.fit["warning"][0]
    assert masked(tables, 10).parameters["ml"].isna().all()


def test_a_small_group_is_not_published_and_one_without_events_has_no_maximum():
    method = SurvivalMethod(method="ph", frailty="none")
    subjects = cohort(method, FRAILTY, 400, np.random.default_rng(0), kinds=(0,))
    require_publishable(subjects, 10, "subjects.csv")
    rare = subjects.index.isin(subjects[np.isinf(subjects["right"])].index[:2])
    for marks in (rare, ~rare):
        with pytest.raises(InputError, match="one group of 'stage' has too few"):
            require_publishable(subjects.assign(**{"covariate:stage=IV": marks * 1.0}), 10, "subjects.csv")
    for table, is_infinite in ((subjects, False), (subjects.assign(**{"covariate:rare": rare * 1.0}), True)):
        fixed = FixedEffects(method, table, len(FRAILTY))
        assert fixed.at_boundary(fixed.maximise(False)[0]) == is_infinite


def test_a_cure_fraction_that_varies_by_area_is_mapped():
    method, random = SurvivalMethod(method="cure", frailty="none", cure_frailty="icar"), np.random.default_rng(0)
    cured = 1 / (1 + np.exp(0.4 - 1.5 * FRAILTY))
    subjects = pd.concat(
        cohort(method, np.zeros(1), 80, random, cured=fraction, follow_up=12, kinds=(0,)).assign(area=area)
        for area, fraction in enumerate(cured)
    )
    areas = fitted(method, subjects.reset_index(drop=True), GEOGRAPHY, 200).areas
    assert np.corrcoef(areas["cure_fraction"], cured)[0, 1] > 0.9
    assert ((areas["cure_lower"] < cured) & (cured < areas["cure_upper"])).sum() >= 17


def test_the_band_of_a_large_cohort_holds_its_own_curve():
    """A strong covariate makes the mean curve of any 2,000 subjects stray further than the band is wide."""
    method, random = SurvivalMethod(method="ph", frailty="none"), np.random.default_rng(0)
    subjects = cohort(method, np.zeros(20), 30_000, random, beta=3, kinds=(0,))
    curves = fitted(method, subjects, GEOGRAPHY, 60).curves[1:]
    true_value = survival(method, curves["time"].to_numpy(), 3 * subjects[["covariate:x"]].to_numpy(), 1.4, 1.5).mean(
        axis=0
    )
    assert (abs(curves["survival"] - true_value) < curves["upper"] - curves["lower"]).all()
    assert (curves["upper"] - curves["lower"]).max() < 0.01
