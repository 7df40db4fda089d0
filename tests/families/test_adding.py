"""A family is one file and one line."""

import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import stats

import ratemap
from ratemap.io.results import read_csv
from running import command, copy_workflow
from sample_maps import squares


def slow_iid_posterior(means, sizes, centre):
    """Return the mean and the 95% limits of each area's log mean time under `iid`, by summing over a grid.

    The priors are the documented defaults: normal with sd 10 for the intercept, and half-normal with sd 1 for sigma.
    """
    logs = centre + np.linspace(-6, 6, 1201)
    intercepts, sigmas = np.meshgrid(centre + np.linspace(-1.5, 1.5, 61), np.linspace(0.02, 2.5, 63))
    intercepts, sigmas = intercepts.ravel(), sigmas.ravel()
    likelihoods = stats.gamma.pdf(means[:, None], sizes[:, None], scale=np.exp(logs) / sizes[:, None])
    priors = stats.norm.pdf(logs, intercepts[:, None], sigmas[:, None])
    marginals = np.maximum(likelihoods @ priors.T, 1e-300)
    log_weights = np.log(marginals).sum(axis=0) + stats.norm.logpdf(intercepts, centre, 10) + stats.norm.logpdf(sigmas)
    densities = likelihoods * ((np.exp(log_weights - log_weights.max()) / marginals) @ priors)
    densities /= densities.sum(axis=1, keepdims=True)
    cdfs = densities.cumsum(axis=1) - densities / 2
    return np.column_stack([densities @ logs, [np.interp([0.025, 0.975], cdf, logs) for cdf in cdfs]])


@pytest.mark.slow
def test_exponential_times_are_chosen_in_a_config_and_fitted_by_the_compiled_engine(tmp_path, monkeypatch):
    random = np.random.default_rng(0)
    sizes = random.integers(1, 7, 36)
    means = random.gamma(sizes, random.lognormal(3, 0.6, 36) / sizes)
    areas = squares(6, 6).assign(wait=means, n=sizes, y=random.poisson(random.lognormal(2, 0.4, 36)), people=1000)
    areas.to_file(tmp_path / "map.gpkg")
    # The new name renumbers the other families, so their cached kernels, which this compiles, must not be used.
    poisson = ratemap.smooth(areas, "y", population="people", method="iid")

    families = copy_workflow(tmp_path) / "workflow/ratemap/families"
    shutil.copy(Path(__file__).with_name("exponential.py"), families)
    listed = (families / "__init__.py").read_text()
    line = '    "exponential": "measurements",\n'
    (families / "__init__.py").write_text(listed.replace("FAMILIES = {\n", "FAMILIES = {\n" + line))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "workflow"), os.pathsep)

    source = {"path": "map.gpkg", "id": "id"}
    waits = {"value": "wait", "size": "n", "sd": 1.0, "scale": "log", "family": "exponential", "unit": "days"}
    studies = {
        "waits": {"areas": source, "measurements": waits, "rates": {"methods": ["raw", "iid", "bym2"]}},
        "cases": {"areas": source, "counts": {"cases": "y", "population": "people"}, "rates": {"methods": ["iid"]}},
    }
    (tmp_path / "config.yaml").write_text(yaml.safe_dump({"studies": studies}))
    command(sys.executable, "-m", "ratemap", "run", cwd=tmp_path)

    estimates = read_csv(tmp_path / "results/waits/rates/estimates.csv").set_index("method")
    fitted = estimates[["rate", "rate_lower", "rate_upper"]]
    exact = [means, *(2 * sizes * means / stats.chi2.ppf(level, 2 * sizes) for level in (0.975, 0.025))]
    np.testing.assert_allclose(fitted.loc["raw"].T, exact, rtol=1e-5)
    slow = slow_iid_posterior(means, sizes, np.log(estimates["average"].iloc[0]))
    print("largest errors", abs(np.log(fitted.loc["iid"]) - slow).max())
    np.testing.assert_allclose(np.log(fitted.loc["iid"]), slow, atol=0.005)
    assert estimates["converged"].all()
    assert "mean time" in (tmp_path / "results/waits/report.html").read_text()
    in_copy = read_csv(tmp_path / "results/cases/rates/estimates.csv")
    np.testing.assert_allclose(in_copy["risk"], poisson["risk"], rtol=1e-5)
