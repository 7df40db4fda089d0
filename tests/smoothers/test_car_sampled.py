"""The two engines against each other. tests/benchmarks/compare_engines.py does so for every model, on more maps."""

import numpy as np
import pytest

from car_maps import carolina, gaps
from ratemap.smoothers.registry import prepare_smoother

PRIORS = {"car": {"tau": {"gamma": [2, 2]}, "rho": {"uniform": [0.2, 1]}}, "bym2": {"sigma": {"exponential": 2}}}


@pytest.mark.slow
@pytest.mark.parametrize("model", ["car", "bym2"])
def test_the_engines_agree_on_small_counts_with_islands_and_suppressed_and_missing_cells(model):
    design, observed = carolina(3, 0.5, islands=True, suppress=2, missing=[3, 40])
    entry = {"method": model, "priors": PRIORS.get(model, {})}
    fit = prepare_smoother(entry, design).fit(observed, 1.0)
    sampled = prepare_smoother(entry | {"engine": "nuts", "sampling": {"draws": 5000}}, design).fit(observed, 1.0, 2)
    assert sampled.converged
    means, ends = gaps(fit, sampled)
    assert means < 0.1
    assert ends < 0.3
    np.testing.assert_allclose(fit.p_exceed, sampled.p_exceed, atol=0.03)
    assert np.nansum(fit.criteria.waic) == pytest.approx(np.nansum(sampled.criteria.waic), abs=1)
    assert fit.criteria.dic == pytest.approx(sampled.criteria.dic, abs=1)
    for approximate, exact in zip(fit.parameters, sampled.parameters, strict=True):
        assert approximate.parameter == exact.parameter
        np.testing.assert_allclose(approximate[1:4], exact[1:4], atol=0.1 * exact.sd)
        assert exact.ess > 400


@pytest.mark.slow
@pytest.mark.parametrize("model", ["bym2", "bym"])
def test_a_convolution_model_converges_on_rich_data_with_the_default_sampling(model):
    """The counts fix the sum of the two fields, so the structured one tightens as the other's sd nears 0."""
    design, observed = carolina(300, 0.3)
    sampled = prepare_smoother({"method": model, "engine": "nuts"}, design).fit(observed, 1.0, 2)
    assert sampled.converged, sampled.warning
    means, ends = gaps(prepare_smoother(model, design).fit(observed, 1.0), sampled)
    assert means < 0.1
    assert ends < 0.3


def test_a_short_run_on_rich_data_mixes_and_agrees_with_the_approximation():
    design, observed = carolina(300, 0.3)
    entry = {"method": "bym2", "engine": "nuts", "sampling": {"chains": 2, "draws": 1000, "tune": 300}}
    sampled = prepare_smoother(entry, design).fit(observed, 1.0)
    assert sampled.diagnostics["ess"] > 150
    means, _ = gaps(prepare_smoother("bym2", design).fit(observed, 1.0), sampled)
    assert means < 0.15
