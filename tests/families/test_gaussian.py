"""Measurements: the models against closed forms and known values, and each way of giving an error."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

from car_maps import gaps, rook_lattice
from other_data import estimates, measured_table, shapes
from ratemap.errors import InputError
from ratemap.ingest.measurement_source import MeasurementsSource
from ratemap.ingest.measurement_table import standardise_measurements
from ratemap.ingest.measurements import Measured
from ratemap.ingest.observed import observed_in
from ratemap.io.record import Record
from ratemap.smoothers.interface import Setting, design_for
from ratemap.smoothers.registry import prepare_smoother, smoother_class
from sample_maps import north_carolina, said

GRID = rook_lattice(6, 5)


def simulated(areas=30, missing=()):
    random = np.random.default_rng(0)
    errors = random.uniform(0.2, 1.5, areas)
    values = random.normal(np.sin(np.arange(areas) / 3) * 1.5, errors)
    values[list(missing)] = np.nan
    return values, errors


@pytest.mark.parametrize("method", ["raw", "bayes", "spatial_bayes", "headbang", "local_median", "bym2", "leroux"])
def test_the_units_change_nothing_and_a_missing_value_is_predicted_or_left_empty(method):
    values, errors = simulated(missing=[8])
    plain, rescaled = (
        estimates(measured_table(shift + factor * values, se=factor * errors), GRID, method).estimates
        for shift, factor in ((0, 1), (5000, 250))
    )
    for column in ("rate", "rate_lower", "rate_upper"):
        assert ((rescaled[column] - 5000) / 250).tolist() == pytest.approx(
            plain[column].tolist(), abs=1e-5, nan_ok=True
        )
    assert plain["status"][8] == "missing"
    assert plain.index[plain["predicted"]].tolist() == ([] if method in ("raw", "headbang") else [8])
    assert plain["risk"].isna().all()


def test_the_papers_bayes_estimate_fails_with_the_fit_that_gives_its_variation(monkeypatch):
    iid = smoother_class("iid")
    fit = iid.fit
    monkeypatch.setattr(iid, "fit", lambda *arguments: replace(fit(*arguments), converged=False))
    values, errors = simulated()
    tables = estimates(measured_table(values, se=errors), GRID, "bayes")
    assert not tables.estimates["converged"].any()
    assert tables.fit["warning"][0].startswith("NOT CONVERGED")


def test_the_papers_bayes_estimate_shrinks_by_each_areas_error():
    values, errors = simulated()
    table = measured_table(values, se=errors)
    fitted = estimates(table, GRID, "bayes").estimates
    tau = estimates(table, GRID, "iid").parameters["median"][1]
    average = fitted["average"][0]
    assert fitted["rate"].tolist() == pytest.approx(average + (values - average) * tau**2 / (tau**2 + errors**2))


@pytest.mark.parametrize(
    ("scale", "link", "back"), [("plain", np.array, np.array), ("log", np.log, np.exp), ("logit", logit, expit)]
)
def test_raw_values_give_back_their_limits_on_each_scale(scale, link, back):
    values = np.linspace(0.1, 0.9, 30)
    lower, upper = (back(link(values) + z * 0.05) for z in stats.norm.ppf([0.025, 0.975]))
    fitted = estimates(measured_table(values, scale, lower=lower, upper=upper), GRID, "raw").estimates
    assert pytest.approx(np.array([values, lower, upper])) == fitted[["rate", "rate_lower", "rate_upper"]].to_numpy().T
    again = estimates(measured_table(values, scale, se=fitted["se"]), GRID, "raw").estimates
    assert again["rate_upper"].tolist() == pytest.approx(upper)


def test_one_precise_area_does_not_become_the_average_and_a_given_one_is_kept():
    values, errors = np.r_[10, np.linspace(15, 25, 29)], np.r_[1e-5, np.ones(29)]
    assert estimates(measured_table(values, se=errors), GRID, "raw").estimates["average"][0] == pytest.approx(
        values.mean(), abs=0.1
    )
    given = measured_table(values, "log", se=errors, options={"average": 12})
    assert estimates(given, GRID, "raw").estimates["risk"].tolist() == pytest.approx(values / 12)


def test_errors_that_rise_with_the_values_are_warned_of_on_the_plain_scale_alone():
    proportions = np.linspace(0.02, 0.2, 30)
    for scale in ("plain", "logit"):
        measured_table(
            proportions, scale, record=(record := Record()), se=np.sqrt(proportions * (1 - proportions) / 100)
        )
        assert ("rise with its values" in said(record)) == (scale == "plain")


def test_a_proportion_that_implies_a_small_count_is_withheld_for_publishing():
    rows = pd.DataFrame({"value": [8.0, 20, 50, 85, 60], "size": [50, 50, 100, 60, 200]})
    source = MeasurementsSource(value="y", size="n", scale="logit")
    table = standardise_measurements(Measured("simulated", {"y": rows}, 100, []), source, list("abcde"), Record(), 10)
    assert table["value"].isna().tolist() == [True, False, False, True, False]


def test_sample_sizes_give_errors_by_a_known_sd_a_binomial_proportion_or_the_values_scatter():
    random = np.random.default_rng(0)
    record = Record()
    sizes = random.integers(1, 40, 3000).astype(float)
    values = random.normal(10, np.sqrt(1 + 9 / sizes))
    assert measured_table(values, size=sizes, options={"sd": 3})["se"].tolist() == pytest.approx(3 / np.sqrt(sizes))
    assert measured_table(values, size=sizes, record=record)["se"].tolist() == pytest.approx(
        3 / np.sqrt(sizes), rel=0.1
    )
    assert "was estimated as" in said(record)
    proportions = np.array([20.0, 50.0, 90.0])
    assert measured_table(proportions, "logit", 100, size=100)["se"].tolist() == pytest.approx([4, 5, 3])
    assert measured_table(proportions, margin=3.29, options={"confidence": 0.9})["se"].tolist() == pytest.approx(
        [2] * 3, abs=1e-3
    )
    with pytest.raises(InputError, match="too alike in size"):
        measured_table(values, size=30.0)


@pytest.mark.parametrize("maps", [8, pytest.param(60, marks=pytest.mark.slow)])
def test_intervals_cover_true_values_of_any_shape(maps):
    geography, table = north_carolina()
    errors = 1.0 / np.sqrt(table["expected"].to_numpy()) * 2
    covered = {}
    for name, shape in shapes(geography).items():
        inside = []
        for random in map(np.random.default_rng, range(maps)):
            true_values = 50 + shape(random)
            values = np.where(np.arange(100) % 20 == 0, np.nan, random.normal(true_values, errors))
            fitted = estimates(measured_table(values, se=errors), geography).estimates
            inside.append((fitted["rate_lower"] < true_values) & (true_values < fitted["rate_upper"]))
        covered[name] = np.mean(inside)
    print(covered)
    assert all(
        0.93 <= coverage <= 0.97 for coverage in (covered.values() if maps > 50 else [np.mean([*covered.values()])])
    )


@pytest.mark.slow
def test_the_engines_agree():
    values, errors = simulated(missing=[8])
    table = measured_table(values, se=errors)
    design, observed = design_for(table, Setting(GRID)), observed_in(table)
    sampled = prepare_smoother({"method": "bym2", "engine": "nuts", "sampling": {"draws": 4000}}, design).fit(
        observed, 0.0, 2
    )
    means, ends = gaps(prepare_smoother("bym2", design).fit(observed, 0.0), sampled)
    print(means, ends)
    assert means < 0.1
    assert ends < 0.3
