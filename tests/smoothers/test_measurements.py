"""Measurements: the models against closed forms and known truths, and each way of giving an error."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

from car_maps import MODELS, covariance, cut, gaps, level_covariance, rook_lattice
from other_data import estimates, measured_table, shapes
from ratemap.errors import InputError
from ratemap.families.likelihood import gaussian_likelihood
from ratemap.inference.laplace.single.conditional import Problem, _propagate
from ratemap.inference.laplace.single.hyperparameters import form_of, setting_at, values_at
from ratemap.inference.laplace.sites import MEAN, VARIANCE, expand
from ratemap.inference.model.single_field import Model
from ratemap.ingest.measurement_source import MeasurementsSource
from ratemap.ingest.measurement_table import standardised
from ratemap.ingest.measurements import Measured
from ratemap.ingest.observed import observed_in
from ratemap.io.record import Record
from ratemap.smoothers.interface import Setting, design_for
from ratemap.smoothers.registry import parse_method, prepare
from sample_maps import north_carolina, said

GRID = rook_lattice(6, 5)


def simulated(areas=30, missing=()):
    random = np.random.default_rng(0)
    errors = random.uniform(0.2, 1.5, areas)
    values = random.normal(np.sin(np.arange(areas) / 3) * 1.5, errors)
    values[list(missing)] = np.nan
    return values, errors


@pytest.mark.parametrize("name", MODELS)
def test_at_fixed_hyperparameters_the_posterior_is_the_closed_form(name):
    """With two pieces, an island, a covariate and a missing value."""
    geography, (values, errors), x = cut(GRID, [0], [4, 5, 11]), simulated(missing=[8]), np.arange(30.0) % 7
    priors = parse_method(name).priors
    model = Model(name, priors, geography.adjacency, None, {"x": x})
    order, (means, sds) = model.field.order, model.coefficient_priors.T.copy()
    counts = gaussian_likelihood(values[order], errors[order] ** -2.0)
    problem = Problem(
        model.field.pattern,
        form_of(name, priors, model.field),
        (model.design_matrix, means, sds**-2.0),
        counts,
        6.0,
        1.0,
    )
    point = _propagate.py_func(problem, setting_at(problem.form, 0.1, 0.4), expand(counts, counts.guess), 5e-4)

    sigma, *second = values_at(name, priors, np.array(0.1), np.array(0.4)).values()
    fixed = np.array([np.ones(30), stats.zscore(x, ddof=1)])
    prior = covariance(name, geography, sigma, second[0] if second else 0) + 100 * fixed.T @ fixed
    prior += level_covariance(name, geography)
    seen = ~np.isnan(values)
    gain = np.linalg.solve(prior[np.ix_(seen, seen)] + np.diag(errors[seen] ** 2), prior[seen]).T
    assert model.field.restore(point.summary[MEAN]) == pytest.approx(gain @ values[seen], abs=1e-8)
    assert model.field.restore(point.summary[VARIANCE]) == pytest.approx(np.diag(prior - gain @ prior[seen]), abs=1e-8)


@pytest.mark.parametrize("method", ["raw", "bayes", "spatial_bayes", "headbang", "local_median", "bym2", "leroux"])
def test_the_units_change_nothing_and_a_missing_value_is_predicted_or_left_empty(method):
    values, errors = simulated(missing=[8])
    one, other = (
        estimates(measured_table(shift + factor * values, se=factor * errors), GRID, method).estimates
        for shift, factor in ((0, 1), (5000, 250))
    )
    for column in ("rate", "rate_lower", "rate_upper"):
        assert ((other[column] - 5000) / 250).tolist() == pytest.approx(one[column].tolist(), abs=1e-5, nan_ok=True)
    assert one["status"][8] == "missing"
    assert one.index[one["predicted"]].tolist() == ([] if method in ("raw", "headbang") else [8])
    assert one["risk"].isna().all()


def test_the_papers_bayes_estimate_shrinks_by_each_areas_error():
    values, errors = simulated()
    table = measured_table(values, se=errors)
    found, tau = estimates(table, GRID, "bayes").estimates, estimates(table, GRID, "iid").parameters["median"][1]
    average = found["average"][0]
    assert found["rate"].tolist() == pytest.approx(average + (values - average) * tau**2 / (tau**2 + errors**2))


@pytest.mark.parametrize(
    ("scale", "link", "back"), [("plain", np.array, np.array), ("log", np.log, np.exp), ("logit", logit, expit)]
)
def test_raw_values_give_back_their_limits_on_each_scale(scale, link, back):
    values = np.linspace(0.1, 0.9, 30)
    lower, upper = (back(link(values) + z * 0.05) for z in stats.norm.ppf([0.025, 0.975]))
    found = estimates(measured_table(values, scale, lower=lower, upper=upper), GRID, "raw").estimates
    assert pytest.approx(np.array([values, lower, upper])) == found[["rate", "rate_lower", "rate_upper"]].to_numpy().T
    again = estimates(measured_table(values, scale, se=found["se"]), GRID, "raw").estimates
    assert again["rate_upper"].tolist() == pytest.approx(upper)


def test_one_precise_area_does_not_become_the_average_and_a_given_one_is_kept():
    values, errors = np.r_[10, np.linspace(15, 25, 29)], np.r_[1e-5, np.ones(29)]
    assert estimates(measured_table(values, se=errors), GRID, "raw").estimates["average"][0] == pytest.approx(
        values.mean(), abs=0.1
    )
    given = measured_table(values, "log", se=errors, options={"average": 12})
    assert estimates(given, GRID, "raw").estimates["risk"].tolist() == pytest.approx(values / 12)


def test_errors_that_rise_with_the_values_are_warned_of_on_the_plain_scale_alone():
    shares = np.linspace(0.02, 0.2, 30)
    for scale in ("plain", "logit"):
        measured_table(shares, scale, record=(record := Record()), se=np.sqrt(shares * (1 - shares) / 100))
        assert ("rise with its values" in said(record)) == (scale == "plain")


def test_a_share_that_implies_a_small_count_is_withheld_for_publishing():
    rows = pd.DataFrame({"value": [8.0, 20, 50, 85, 60], "size": [50, 50, 100, 60, 200]})
    source = MeasurementsSource(value="y", size="n", scale="logit")
    table = standardised(Measured("simulated", {"y": rows}, 100, []), source, list("abcde"), Record(), 10)
    assert table["value"].isna().tolist() == [True, False, False, True, False]


def test_sample_sizes_give_errors_by_a_known_sd_a_binomial_share_or_the_values_scatter():
    random, record = np.random.default_rng(0), Record()
    sizes = random.integers(1, 40, 3000).astype(float)
    values = random.normal(10, np.sqrt(1 + 9 / sizes))
    assert measured_table(values, size=sizes, options={"sd": 3})["se"].tolist() == pytest.approx(3 / np.sqrt(sizes))
    assert measured_table(values, size=sizes, record=record)["se"].tolist() == pytest.approx(
        3 / np.sqrt(sizes), rel=0.1
    )
    assert "was estimated as" in said(record)
    shares = np.array([20.0, 50.0, 90.0])
    assert measured_table(shares, "logit", 100, size=100)["se"].tolist() == pytest.approx([4, 5, 3])
    assert measured_table(shares, margin=3.29, options={"confidence": 0.9})["se"].tolist() == pytest.approx(
        [2] * 3, abs=1e-3
    )
    with pytest.raises(InputError, match="too alike in size"):
        measured_table(values, size=30.0)


@pytest.mark.parametrize("maps", [8, pytest.param(60, marks=pytest.mark.slow)])
def test_intervals_cover_true_values_of_any_shape(maps):
    geography, table = north_carolina()
    errors, covered = 1.0 / np.sqrt(table["expected"].to_numpy()) * 2, {}
    for name, shape in shapes(geography).items():
        inside = []
        for random in map(np.random.default_rng, range(maps)):
            truth = 50 + shape(random)
            values = np.where(np.arange(100) % 20 == 0, np.nan, random.normal(truth, errors))
            found = estimates(measured_table(values, se=errors), geography).estimates
            inside.append((found["rate_lower"] < truth) & (truth < found["rate_upper"]))
        covered[name] = np.mean(inside)
    print(covered)
    assert all(0.93 <= own <= 0.97 for own in (covered.values() if maps > 50 else [np.mean([*covered.values()])]))


@pytest.mark.slow
def test_the_engines_agree():
    values, errors = simulated(missing=[8])
    table = measured_table(values, se=errors)
    design, observed = design_for(table, Setting(GRID)), observed_in(table)
    sampled = prepare({"method": "bym2", "engine": "nuts", "sampling": {"draws": 4000}}, design).fit(observed, 0.0, 2)
    means, ends = gaps(prepare("bym2", design).fit(observed, 0.0), sampled)
    print(means, ends)
    assert means < 0.1
    assert ends < 0.3
