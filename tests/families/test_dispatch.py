"""What the engines may assume of every family, with and without compilation."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from car_maps import rook_lattice
from other_data import binomial_table, estimates, measured_table
from ratemap.families import FAMILIES
from ratemap.families.dispatch import log_likelihoods, quadratic_expansion, risks_at, terms_of
from ratemap.families.likelihood import Likelihood
from ratemap.families.registry import choose_family, family_of
from ratemap.inference.laplace.sites import tilt
from ratemap.ingest.observed import observed_in
from suppressed_tables import table_with


def table_of(family, level=0.2):
    """Return a table of 12 areas, of which the fourth has no data. Counts have two strata, and some are suppressed."""
    random = np.random.default_rng(0)
    population = random.integers(10, 90, (12, 2))
    cases = random.binomial(population, level * random.uniform(0.3, 1.7, (12, 1))).astype(float)
    cases[3] = np.nan
    if family == "gaussian":
        return measured_table(cases[:, 0], se=random.uniform(1, 3, 12))
    return table_with(cases, population, most=4) if family == "poisson" else binomial_table(cases, population, 4)


def likelihood_of(table):
    return family_of(table).likelihood(observed_in(table))


@pytest.mark.parametrize("name", FAMILIES)
def test_the_score_and_the_curvature_are_the_log_likelihoods_derivatives(name):
    likelihood = likelihood_of(table_of(name))
    effects = np.linspace(-0.8, 0.8, 12)
    below, at, above = log_likelihoods(likelihood, effects + np.array([[-1e-3], [0], [1e-3]]))
    neg_hessian, linear = quadratic_expansion(likelihood, effects)
    np.testing.assert_allclose(linear - neg_hessian * effects, (above - below) / 2e-3, atol=1e-4)
    np.testing.assert_allclose(neg_hessian, (2 * at - above - below) / 1e-6, atol=1e-4)


@pytest.mark.parametrize("name", FAMILIES)
def test_effects_and_risks_are_inverses_and_simulated_data_have_those_risks(name):
    table = table_of(name)
    family = family_of(table)
    used = observed_in(table).informative
    effects = np.random.default_rng(0).normal(0, 0.5, (2, 3, 12))
    np.testing.assert_allclose(family.effects(family.risks(effects)), effects, atol=1e-9)
    risks = family.risks(effects[0, 0])
    random = np.random.default_rng(1)
    simulated = family.as_risks(np.array([family.simulate(risks, random) for _ in range(500)]))[:, used]
    assert (abs(simulated.mean(axis=0) - risks[used]) < 4 * simulated.std(axis=0) / np.sqrt(500)).all()


@pytest.mark.parametrize("name", FAMILIES)
def test_joining_slicing_and_reordering_leave_each_area_its_likelihood_and_its_risk(name):
    parts = [likelihood_of(table_of(name, 0.05)), likelihood_of(table_of(name, 0.4)).part(2, 9)]
    order = np.random.default_rng(0).permutation(19)
    joined = Likelihood.joined(parts).take(order)
    for function in (log_likelihoods, risks_at):
        apart = np.hstack([function(part, np.full((1, len(part.low)), 0.7)) for part in parts])
        np.testing.assert_array_equal(function(joined, np.full((1, 19), 0.7)), apart[:, order])


@pytest.mark.parametrize("name", ["gausian", "poisson"])
def test_measurements_take_only_a_family_of_measurements(name):
    with pytest.raises(ValueError, match=f"`measurements.family` cannot be '{name}'.*gaussian"):
        choose_family(name, False)


def kernel_results():
    """Return numbers that pass through every kernel of the families and the smoothers, at absurd inputs too."""
    results = {}
    for name in FAMILIES:
        table = table_of(name)
        for method in ["raw", "iid", "headbang", "local_median", *(["eb"] if FAMILIES[name] == "counts" else [])]:
            fitted = estimates(table, rook_lattice(4, 3), method).estimates
            results[name, method] = fitted[["rate", "rate_lower", "rate_upper", "p_exceed"]].to_numpy()
        likelihood = likelihood_of(table)
        results[name, "extreme"] = log_likelihoods(likelihood, np.outer([-800, 800], np.ones(12)))
        for i in np.flatnonzero(likelihood.low >= 0):
            area = likelihood.family, likelihood.low[i], likelihood.high[i], terms_of(likelihood, i)
            results[name, "improper cavity", i] = np.isfinite(tilt(*area, 0.0, -50.0, 1.0)[0])
    return results


def test_the_kernels_give_the_same_results_without_compilation(tmp_path):
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-W", "ignore", __file__, tmp_path / "results"], env=environment, check=True)
    interpreted = pickle.loads((tmp_path / "results").read_bytes())
    for key, compiled in kernel_results().items():
        np.testing.assert_allclose(interpreted[key], compiled, rtol=1e-6, err_msg=str(key))


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(pickle.dumps(kernel_results()))
