"""`lognormal` against scipy.optimize node by node, and a 400 x 400 grid over the US counties. Counts are simulated."""

import sys
import tempfile
import time
from pathlib import Path

import geopandas as gpd
import numpy as np
from measuring import best_seconds, peak_mb, show

from ratemap.analyses.surface.methods.grid import grid_nodes
from ratemap.geometry.moments import polygon_moments
from ratemap.geometry.projection import in_km
from ratemap.geometry.weights import log_weights, relative_weights
from running import write_config
from sample_maps import ROOT, US_COUNTIES
from surfacing import fit_at, log_probability, objective, optimise, plain_log_probability, simulate


def against_scipy():
    """SciPy has one start, and fits every 16th node."""
    shapes = in_km(gpd.read_parquet(ROOT / "resources/us_states.parquet").to_crs(5070))
    moments, nodes, random = polygon_moments(shapes), grid_nodes(shapes, 40, "map"), np.random.default_rng(0)
    data = simulate(random, random.lognormal(9.5, 1, len(shapes)), 0, 0.11, 0.1)
    weights = relative_weights(log_weights(moments, "ellipse", nodes[["x", "y"]].to_numpy()[::16], 300))

    def ours():
        return fit_at("lognormal", data, moments, nodes, "ellipse", 300)

    for name, function in {"NumPy": plain_log_probability, "our compiled": log_probability}.items():

        def theirs(function=function):
            return np.array([optimise(objective(row, data, function), [0, 0, 0.2])[0] for row in weights])

        fits, peer = ours()[::16], theirs()
        gaps = abs(np.column_stack([np.log(fits["risk"]), fits["weekday"], fits["sigma"]]) - peer).max(axis=1)
        assert np.quantile(gaps, 0.9) < 1e-3, gaps
        fast, slow = best_seconds(ours, theirs, rounds=2)
        ratio = slow * len(nodes) / len(weights) / fast
        show(
            f"40 x 40 lognormal, one core ({fast:.2f} s), against SciPy on {name} likelihood", f"{ratio:.0f}x", ">= 50x"
        )


def national(folder):
    counties = gpd.read_parquet(US_COUNTIES).query("state not in ['Alaska', 'Hawaii']")
    random = np.random.default_rng(0)
    data = simulate(random, counties["population_2010"].to_numpy() / 100, sigma=0.15)
    shapes = in_km(counties.to_crs(5070))
    moments, grids = polygon_moments(shapes), [grid_nodes(shapes, side, "map") for side in (25, 80)]
    tasks = [lambda nodes=nodes: fit_at("lognormal", data, moments, nodes, "ellipse", 30, 2) for nodes in grids]
    few, many = best_seconds(*tasks, rounds=1)
    show(f"Time for {len(grids[1]) / len(grids[0]):.1f} times the nodes", f"{many / few:.1f}x", "linear")
    counties.assign(y=data.cases).to_parquet(folder / "counties.parquet")
    study = {"areas": {"path": "counties.parquet", "id": "fips"}, "surface": {"grid": 400, "bandwidth_km": 30}}
    write_config(folder, study | {"counts": {"cases": "y", "population": "population_2010"}})
    started = time.perf_counter()
    memory = peak_mb(sys.executable, "-m", "ratemap", "run", cwd=folder)
    show(
        f"400 x 400 over {len(counties):,} counties ({time.perf_counter() - started:.0f} s)",
        f"{memory:.0f} MB",
        "< 2000 MB",
    )


if __name__ == "__main__":
    against_scipy()
    with tempfile.TemporaryDirectory() as temporary:
        national(Path(sys.argv[1] if len(sys.argv) > 1 else temporary))
