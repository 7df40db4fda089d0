"""The cost of GMCAR's gradient, and three outcomes on the US counties.

The counts are simulated.
"""

import sys
import tempfile
import time
import timeit
from pathlib import Path

import geopandas as gpd
import numpy as np
from measuring import peak_mb, show
from scipy.linalg import sqrtm
from threadpoolctl import threadpool_limits

from joint_maps import car_covariance, grid_map
from ratemap.analyses.joint.methods.model import joint_model
from ratemap.analyses.joint.options import JointMethod
from ratemap.inference.sampling.posterior import PosteriorDensity
from ratemap.ingest.observed import Observed
from ratemap.io.results import read_csv
from ratemap.smoothers.interface import Design
from running import write_config
from sample_maps import US_COUNTIES, geography_of


def gmcar_density(geography, cases, expected):
    data = {
        name: (Design(geography, size), Observed(row, row))
        for name, row, size in zip("ba", cases, expected, strict=True)
    }
    model = joint_model(JointMethod(method="gmcar", order=["a", "b"]), data)
    return PosteriorDensity(model.latent, model.likelihood)


def gradient_cost():
    seconds = []
    for columns in (50, 500):
        counts = np.full((2, 50 * columns), 20.0)
        model = gmcar_density(grid_map(columns, 50), counts, counts)
        x = model.start(np.random.default_rng(0))
        seconds.append(min(timeit.repeat(lambda model=model, x=x: model.evaluate(x), number=20, repeat=5)))
    show("A gradient's time for 10 times the areas", f"{seconds[1] / seconds[0]:.1f}x", "linear")


def effects_of_mcar(counties, random):
    geography, rhos = geography_of(US_COUNTIES, "fips"), (0.98, 0.95, 0.9)
    fields = [np.linalg.cholesky(car_covariance(geography, rho)) @ random.normal(size=len(counties)) for rho in rhos]
    return 0.3 * sqrtm(0.6 + 0.4 * np.eye(3)) @ fields


def effects_of_no_car(counties, random):
    """One smooth field, and noise for each outcome."""
    xy = counties.representative_point().get_coordinates().to_numpy()
    shared = np.cos(xy @ random.normal(0, 0.4, (2, 60)) + random.uniform(0, 7, 60)).sum(axis=1) / 30**0.5
    return 0.15 * shared + random.normal(0, 0.1, (3, len(counties)))


def national(folder, simulate):
    counties, random = gpd.read_parquet(US_COUNTIES).sort_values("fips"), np.random.default_rng(0)
    rates = {"common": 2e-3, "middling": 2e-4, "rare": 4e-5}
    for (name, rate), log_risk in zip(rates.items(), simulate(counties, random), strict=True):
        counties[name] = random.poisson(rate * counties["population_2010"] * np.exp(log_risk))
    counties.to_parquet(folder / "counties.parquet")
    counts = {"cases": {name: name for name in rates}, "population": "population_2010"}
    joint = {"methods": ["mcar"]}
    write_config(folder, {"areas": {"path": "counties.parquet", "id": "fips"}, "counts": counts, "joint": joint})
    started = time.perf_counter()
    memory = peak_mb(sys.executable, "-m", "ratemap", "run", "config.yaml", "results/mine/joint/fit.csv", cwd=folder)
    fit = read_csv(folder / "results/mine/joint/fit.csv").iloc[0]
    words = f"{simulate.__name__}, ESS {fit['ess']:.0f}, {memory:.0f} MB"
    show(f"mcar, 3,142 counties x 3 ({words})", f"{time.perf_counter() - started:.0f} s", "< 120 s")
    assert fit["converged"]


if __name__ == "__main__":
    with threadpool_limits(1), tempfile.TemporaryDirectory() as temporary:
        gradient_cost()
        for simulate in (effects_of_no_car, effects_of_mcar):
            national(Path(temporary), simulate)
