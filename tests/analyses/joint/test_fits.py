"""Fits of the joint models to simulated Poisson counts, and the checks of their inputs."""

import numpy as np
import pandas as pd
import pytest

from joint_maps import counts_table, fit_jointly, grid_map, mixed_covariance
from ratemap.analyses.inputs import Inputs
from ratemap.analyses.joint.checks import check
from ratemap.analyses.joint.methods.comparison import compare_joint
from ratemap.analyses.joint.options import Joint
from ratemap.errors import InputError
from ratemap.ingest.cells import Counts
from ratemap.io.record import Record
from sample_maps import said

GEOGRAPHY = grid_map(14, 14)
SIZE = len(GEOGRAPHY)
ROOT = np.array([[0.9, 0.436], [0.436, 0.9]])
SCENARIOS = {
    "gmcar": (
        [[0.7, 0], [0.6 * 0.7, 0.3]],
        0.15 * 0.7,
        {"eta0": 0.6, "eta1": 0.15, "sigma[common]": 0.7, "sigma[rare]": 0.3},
    ),
    "mcar": (np.diag([0.7, 0.9]) @ ROOT, 0, {"r[rare, common]": 0.785, "sigma[common]": 0.7, "sigma[rare]": 0.9}),
    "sanova": (np.array([[1, -1], [1, 1]]) / 2**0.5 * [1, 0.3], 0, {"sigma[area]": 1, "sigma[contrast 1]": 0.3}),
}


def inputs_with(expected):
    return Inputs(None, counts=Counts("counts.csv", [], {}, True), expected=expected)


def simulated(method):
    (loadings, spill, _), random = SCENARIOS[method], np.random.default_rng(0)
    covariance, x = mixed_covariance(GEOGRAPHY, loadings, [0.8, 0.8], spill), random.normal(10, 2, SIZE)
    common, rare = (np.linalg.cholesky(covariance) @ random.normal(size=2 * SIZE)).reshape(2, SIZE)
    log_risks, expected = {"rare": rare + 0.1 * (x - 10), "common": common}, {"rare": 4.0, "common": 150.0}
    table = counts_table(
        {name: random.poisson(expected[name] * np.exp(log_risks[name])) for name in expected}, expected
    )
    table.loc[:9, ["low", "high", "status"]] = np.nan, np.nan, "missing"
    table.loc[table["low"].between(1, 2), ["low", "high", "status"]] = 1, 2, "suppressed"
    return table, x, log_risks


@pytest.mark.parametrize(("method", "engine"), [("gmcar", "nuts"), ("mcar", "laplace"), ("sanova", "laplace")])
def test_simulated_parameters_are_recovered_and_the_rare_outcome_gains(method, engine):
    (table, x, log_risks), true_values = simulated(method), SCENARIOS[method][2]
    joint, apart = (
        fit_jointly(
            {"method": name, "engine": its_engine, "covariates": {"rare": ["x"]}}, table, GEOGRAPHY, {"x": x}, 300
        )
        for name, its_engine in ((method, engine), ("separate", "laplace"))
    )
    parameters = joint.parameters.set_index("parameter")
    for name, value in (true_values | {"beta[x]": 0.1}).items():
        assert parameters.loc[name, "median"] == pytest.approx(value, abs=3 * parameters.loc[name, "sd"]), name
    assert parameters.loc["beta[x]", "outcome"] == "rare"
    rare, rare_apart = (fit.estimates.query("outcome == 'rare'") for fit in (joint, apart))
    errors = [np.sqrt(np.mean((np.log(rows["risk"]) - log_risks["rare"]) ** 2)) for rows in (rare, rare_apart)]
    print(f"{method}: the rare outcome's RMSE is {errors[0]:.3f} against {errors[1]:.3f}")
    assert errors[0] < 0.85 * errors[1]
    assert ((rare["lower"] < np.exp(log_risks["rare"])) & (np.exp(log_risks["rare"]) < rare["upper"])).mean() > 0.88
    both = [pd.concat(parts) for parts in zip(joint, apart, strict=True)]
    assert compare_joint(both[0], both[2]).iloc[0][["outcome", "method"]].tolist() == ["all outcomes", method]


@pytest.mark.slow
@pytest.mark.parametrize("method", [{"method": "mcar"}, {"method": "mcar", "form": "separable"}, {"method": "sanova"}])
@pytest.mark.parametrize("outcomes", [2, 3])
def test_the_approximation_agrees_with_a_long_run_of_the_sampler(method, outcomes):
    table, x, log_risks = simulated("mcar")
    third = counts_table({"rarest": np.random.default_rng(1).poisson(np.exp(log_risks["rare"] / 2))}, {"rarest": 1.0})
    table = pd.concat([table, third][: outcomes - 1], ignore_index=True)
    laplace, sampled = (
        fit_jointly(method | {"engine": engine}, table, GEOGRAPHY, {"x": x}, 6000) for engine in ("laplace", "nuts")
    )
    assert laplace.parameters[["outcome", "parameter"]].equals(sampled.parameters[["outcome", "parameter"]])
    gaps = {
        (name, column): (abs(approximate[column] - other[column]) / other["sd"]).max()
        for name, approximate, other, middle in (
            ("cells", laplace.estimates, sampled.estimates, "risk"),
            ("parameters", laplace.parameters, sampled.parameters, "median"),
        )
        for column in (middle, "lower", "upper")
    }
    print(method, outcomes, {key: round(float(gap), 2) for key, gap in gaps.items()}, sampled.fit["ess"][0])
    assert laplace.fit["converged"].all()
    assert gaps["cells", "risk"] < 0.2
    # With one case in an area, the third outcome leaves its hyperparameters flat and skewed.
    assert gaps["parameters", "median"] < (0.2 if outcomes == 2 else 0.3)
    assert max(gaps["cells", "lower"], gaps["cells", "upper"]) < 0.5


@pytest.mark.parametrize(
    ("block", "engines"),
    [
        ({}, ["laplace", "laplace", "laplace"]),
        ({"sampling": {"draws": 50}}, ["nuts", "nuts", "nuts"]),
        (
            {"sampling": {"draws": 50}, "methods": ["gmcar", {"method": "mcar", "engine": "laplace"}]},
            ["nuts", "laplace"],
        ),
    ],
)
def test_a_config_that_sets_the_sampler_keeps_it(block, engines):
    assert ["nuts" if method.samples else "laplace" for method in Joint(**block).methods] == engines


def test_the_draws_do_not_depend_on_the_cores():
    table = counts_table({"a": np.arange(9), "b": np.arange(9)[::-1]}, {"a": 4.0, "b": 4.0})
    serial, parallel = (
        fit_jointly({"method": "mcar"}, table, grid_map(3, 3), draws=20, threads=count) for count in (1, 2)
    )
    assert serial.estimates.equals(parallel.estimates)
    assert "NOT CONVERGED" in serial.fit["warning"][0]


@pytest.mark.parametrize(
    ("method", "outcomes", "message"),
    [
        ("mcar", ["lung"], "needs two outcomes or more, and there is only lung. For one, use `car` under `rates`"),
        ({"method": "gmcar", "order": ["lnug", "b"]}, ["lung", "b"], "'lnug' in `order`.*Did you mean 'lung'"),
        ("gmcar", list("abcd"), "takes two or three outcomes, and there are 4 .*Use `mcar` or `sanova`"),
        ({"method": "gmcar", "order": list("abcd")}, list("abcd"), "For more, use `mcar` or `sanova`"),
        ({"method": "sanova", "contrasts": [{"a": 1, "b": -1}, {"a": 1, "c": -1}]}, list("abc"), "orthogonal"),
        ({"method": "mcar", "covariates": {"z": []}}, list("ab"), "'z' in `covariates`"),
    ],
)
def test_a_model_that_does_not_suit_the_outcomes_names_the_one_that_does(method, outcomes, message):
    with pytest.raises((InputError, ValueError), match=message):
        check(Joint(methods=[method]), inputs_with(pd.DataFrame({"outcome": outcomes})), Record())


def test_outcomes_that_seem_to_share_cases_are_named():
    def checked(**outcomes):
        record = Record()
        check(Joint(), inputs_with(counts_table(outcomes, dict.fromkeys(outcomes, 2.0))), record)
        return said(record)

    part, rest = np.random.default_rng(0).poisson(2, (2, 200)) * 1.0
    assert "The cases of lung seem to include those of small_cell" in checked(lung=part + rest, small_cell=part)
    assert "seem to include" in checked(all_cancers=part + rest + 100, lung=part)
    assert checked(lung=rest + 100, larynx=part) == checked(a=rest, b=part) == ""
    with pytest.raises(InputError, match="a and b have the same counts"):
        checked(a=part, b=part)
