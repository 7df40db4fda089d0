"""`po` with an ICAR frailty against a centred transcription, a gradient's cost, and 100,000 simulated subjects.

The first needs RATEMAP_DATA. Compiling is left out on both sides.
"""

import os
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import best_seconds, peak_mb, show
from threadpoolctl import threadpool_limits

from cohorts import cohort, leukaemia
from joint_maps import grid_map
from ratemap.analyses.survival.methods.fixed import FixedEffects
from ratemap.analyses.survival.methods.model import SurvivalModel
from ratemap.analyses.survival.options import SurvivalMethod
from ratemap.inference.options import Sampling
from ratemap.inference.sampling.chains import Chains
from ratemap.io.results import read_csv
from running import write_config

SAMPLING = Sampling(chains=2, draws=2000, tune=500)
# The least ESS of one run varies by a quarter.
ROUNDS = 6
METHOD = SurvivalMethod(method="po", frailty="icar")


def centred_sampler(fixed, geography):
    """Return a sampler of the model in PyMC, with the library's priors, standardised covariates and scaled times."""
    from pymc_oracle import pm, sampler_of

    area, times, design = fixed.data.area, fixed.data.log_times, fixed.data.design
    (first, second), size = geography.links.T, len(geography)
    with pm.Model() as model:
        a, log_shape, beta = (pm.Normal("a", 0, 10), pm.Normal("log_shape", 0, 1.5), pm.Normal("beta", 0, 10, shape=4))
        sigma, frailty = pm.HalfNormal("sigma", 1), pm.ZeroSumNormal("frailty", 1000, shape=size)
        pm.Potential(
            "icar", -((frailty[first] - frailty[second]) ** 2).sum() / (2 * sigma**2) - (size - 1) * pm.math.log(sigma)
        )
        log_odds = a + pm.math.exp(log_shape) * times[:, 0] + design @ beta + frailty[area]
        died, hazard = np.isfinite(times[:, 1]), pm.math.log1pexp(log_odds)
        pm.Potential("times", (died * (log_shape + log_odds - hazard) - hazard).sum())
    sample = sampler_of(model, ["a", "log_shape", "beta", "sigma", "frailty"])
    return lambda random: Chains(sample(**SAMPLING.model_dump(), seed=int(random.integers(2**63)), cores=2), 0)


def against_centred(data):
    (subjects, geography), random, rates, betas = leukaemia(data), np.random.default_rng(0), [], []
    fixed = FixedEffects(METHOD, subjects, len(geography))
    model, peer = SurvivalModel(fixed, geography.adjacency), centred_sampler(fixed, geography)
    model.evaluate(model.start(random))
    for run, name in ((lambda: model.sample(SAMPLING, random, 2), "theta"), (lambda: peer(random), "beta")):
        started, runs = time.perf_counter(), [run() for _ in range(ROUNDS)]
        seconds = time.perf_counter() - started
        rates.append(sum(chains.diagnostics["ess"] for chains in runs) / seconds)
        betas.append(runs[0].draws[name][..., -4:].mean(axis=(0, 1)))
    np.testing.assert_allclose(*betas, atol=0.01)
    show(
        f"Leukaemia: least ESS a second ({rates[0]:.0f}) against centred PyMC ({rates[1]:.1f})",
        f"{rates[0] / rates[1]:.1f}x",
        ">= 2x",
    )


def registry(folder):
    geography, random = grid_map(40, 25), np.random.default_rng(0)
    frailty = 0.2 * np.sin(geography.xy_km / 3).sum(axis=1) + random.normal(0, 0.1, 1000)
    subjects = cohort(METHOD, frailty, 100_000, random, kinds=(0,))
    models = [
        SurvivalModel(FixedEffects(METHOD, some, 1000), geography.adjacency) for some in (subjects[::10], subjects)
    ]
    seconds = best_seconds(*(partial(model.evaluate, model.start(random)) for model in models), rounds=200)
    show("A gradient's time for 10 times the subjects", f"{seconds[1] / seconds[0]:.1f}x", "linear")
    subjects.to_parquet(folder / "subjects.parquet")
    pd.DataFrame({"id": range(1000)}).to_csv(folder / "areas.csv", index=False)
    pd.DataFrame(geography.links, columns=["a", "b"]).to_csv(folder / "pairs.csv", index=False)
    study = {"areas": {"path": "areas.csv", "id": "id", "neighbours": {"path": "pairs.csv"}}}
    study["subjects"] = {
        "path": "subjects.parquet",
        "area": "area",
        "left": "left",
        "right": "right",
        "covariates": ["covariate:x"],
    }
    study["survival"] = {
        "methods": [{"method": "po", "frailty": "icar"}],
        "sampling": {"chains": 2, "draws": 250, "tune": 150},
    }
    write_config(folder, study)
    started = time.perf_counter()
    memory = peak_mb(sys.executable, "-m", "ratemap", "run", cwd=folder)
    words = (
        f"ESS {read_csv(folder / 'results/mine/survival/fit.csv')['ess'][0]:.0f}, {time.perf_counter() - started:.0f} s"
    )
    show(f"100,000 subjects in 1,000 areas, 2 x 250 draws ({words})", f"{memory:.0f} MB", "< 4000 MB")


if __name__ == "__main__":
    with threadpool_limits(1), tempfile.TemporaryDirectory() as temporary:
        if "RATEMAP_DATA" in os.environ:
            against_centred(Path(os.environ["RATEMAP_DATA"]))
        registry(Path(temporary))
