"""Measure the Poisson audit on all US counties: each method's cost, the memory and the report's size."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from bench_car import counties
from measuring import best_seconds, peak_mb, show
from threadpoolctl import threadpool_limits

from auditing import audit_of
from ratemap.analyses.audit.methods.scenario import Scenario
from ratemap.smoothers.registry import prepare_smoother
from running import write_config
from sample_maps import US_COUNTIES

METHODS = ["raw", "eb", "headbang", "bym2"]


def costs(design):
    maps = np.random.default_rng(1).poisson(
        design.size * np.random.default_rng(2).lognormal(0, 0.2, (40, len(design.size)))
    )
    (overhead,) = best_seconds(lambda: audit_of(Scenario(design, 0.2, 100.0), "raw"), rounds=2)
    show("Drawing, calibrating and scoring 1,000 + 1,000 maps", f"{overhead:.1f} s")
    seconds = best_seconds(*(partial(prepare_smoother(name, design).smooth, maps, 2) for name in METHODS), rounds=2)
    for name, cost in zip(METHODS, seconds, strict=True):
        cost *= 2000 / len(maps)
        show(f"{name}: its 2,000 fits on two threads ({cost:.2g} s) against that", f"{cost / overhead:.2g}x")


def run(folder, methods, replicates, *targets):
    areas, counts = {"path": str(US_COUNTIES), "id": "fips", "name": "county"}, {"path": "simulated.csv", "cases": "y"}
    study = {"title": "Simulated counts", "areas": areas, "counts": counts | {"expected": "e"}}
    audit = {"methods": methods, "replicates": replicates, "truths": ["independent"], "block_size": replicates}
    write_config(folder, study | {"rates": {"methods": METHODS}, "audit": audit})
    return peak_mb(sys.executable, "-m", "ratemap", "run", "config.yaml", *targets, cwd=folder)


def main(folder):
    design, cases = counties(exact=False)
    costs(design)
    pd.DataFrame({"fips": design.geography.ids, "y": cases, "e": design.size}).to_csv(folder / "simulated.csv")
    show("Memory of a whole run: four methods, 50 replicates", f"{run(folder, METHODS, 50):.0f} MB")
    show("Its report", f"{(folder / 'results/mine/report.html').stat().st_size / 1e6:.1f} MB", "< 10 MB")
    for replicates in (500, 5000):
        memory = run(folder, ["eb"], replicates, "results/mine/.work/audit/scores/eb.areas.parquet")
        show(f"Memory for eb's scores from {replicates:,} replicates in one block", f"{memory:.0f} MB", "flat")


if __name__ == "__main__":
    with threadpool_limits(1), tempfile.TemporaryDirectory() as temporary:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else temporary))
