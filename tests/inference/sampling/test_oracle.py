"""Both engines against a BYM2 model that was written independently in PyMC."""

import numpy as np
import pytest

from joint_maps import grid_map
from ratemap.ingest.observed import Observed
from ratemap.smoothers.interface import Design
from ratemap.smoothers.registry import prepare_smoother
from sample_maps import points


@pytest.mark.slow
def test_both_engines_have_the_posterior_of_pymc_with_components_an_island_and_suppressed_and_missing_counts():
    from pymc_oracle import bym2, sampler_of

    grid, random = grid_map(6, 5), np.random.default_rng(0)
    geography = points(np.zeros((35, 2)), [*grid.links, (30, 31), (31, 32), (32, 33)])
    expected = random.uniform(2, 12, 35)
    log_risks = np.r_[0.5 * np.cos(grid.xy_km[:, 0]), [0.7] * 4, -0.5] + random.normal(0, 0.2, 35)
    cases = random.poisson(expected * np.exp(log_risks)).astype(float)
    cases[7] = np.nan
    is_small = (cases >= 1) & (cases <= 3)
    observed = Observed(np.where(is_small, 1, cases), np.where(is_small, 3, cases))
    assert is_small.any()

    model = bym2(geography.adjacency, expected, observed.low, observed.high)
    sample = sampler_of(model, ["log_risk", "intercept", "sigma", "rho"])
    draws = sample(chains=2, draws=6000, target_accept=0.95, seed=0, cores=1)
    risks = np.exp(np.concatenate(draws["log_risk"]))
    sds = risks.std(axis=0)
    for engine in ({}, {"engine": "nuts", "sampling": {"chains": 2, "draws": 4000}}):
        fit = prepare_smoother({"method": "bym2"} | engine, Design(geography, expected)).fit(observed, 1.0)
        assert fit.converged
        assert (abs(fit.risk - risks.mean(axis=0)) / sds).max() < 0.1
        assert (abs([fit.lower, fit.upper] - np.quantile(risks, [0.025, 0.975], axis=0)) / sds).max() < 0.3
        for row in fit.parameters:
            oracle = draws[row.parameter]
            assert (row.mean, row.sd) == pytest.approx((oracle.mean(), oracle.std()), abs=0.1 * oracle.std()), row
