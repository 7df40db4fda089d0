"""Time the models against CARBayesST, if R has it; on the US counties, with simulated counts; and on Spain."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from bench_car import counties, fit
from measuring import ONE_THREAD, best_seconds, peak_mb, r_has, r_seconds, show
from threadpoolctl import threadpool_limits

from car_maps import spain
from panels import counts_of, fit_trends, real_panel, simulated
from ratemap.smoothers.interface import Design
from running import release_1

_RELEASE_1_FIT = """
from bench_car import counties, fit
from measuring import best_seconds
design, cases = counties()
fit(design, cases)
print(best_seconds(lambda: fit(design, cases), rounds=5)[0])
"""


def glasgow(data, folder):
    geography, column = real_panel(data / "glasgow_respiratory")
    counts = counts_of(column("observed"), column("expected"))
    covariates = {name: column(name) for name in ("jsa", "price", "pm10")}
    estimates = fit_trends("ar1", counts, geography, covariates).estimates
    ours = best_seconds(lambda: fit_trends("ar1", counts, geography, covariates))[0]
    if not r_has("CARBayesST"):
        pooled = Design(geography, column("expected").sum(axis=1)), column("observed").sum(axis=1)
        show(
            "Glasgow ar1 in bym2 fits; CARBayesST is not installed",
            f"{ours / best_seconds(lambda: fit(*pooled))[0]:.0f}",
        )
        return
    theirs = r_seconds("carbayesst.R", folder, data / "glasgow_respiratory")
    assert (abs(pd.read_csv(folder / "fit.csv")["mean"] - estimates["risk"]) / estimates["sd"]).max() < 0.2
    show(f"Glasgow ar1 ({ours:.2f} s) against CARBayesST ({theirs:.0f} s)", f"{theirs / ours:.0f}x", ">= 30x")


def release_1_seconds(folder):
    """Return the time of release 1's bym2 on the US counties, from the project's history."""
    release_1(folder)
    paths = os.pathsep.join(str(folder / part) for part in ("workflow", "tests", "tests/benchmarks"))
    return float(
        subprocess.check_output(
            [sys.executable, "-c", _RELEASE_1_FIT], cwd=folder, env=os.environ | ONE_THREAD | {"PYTHONPATH": paths}
        )
    )


def one_fit(study, interaction, threads, file):
    """Fit one model. It is called in a separate process, so that its peak memory can be measured."""
    if study == "counties":
        design = counties(exact=False)[0]
        counts = simulated("smooth", design.geography, design.size / 12, 20, np.random.default_rng(0))[0]
    else:
        data = Path(os.environ["RATEMAP_DATA"])
        design, table = (
            spain(data)[0],
            pd.read_csv(data / "spain_municipalities_simulated/lung.csv.gz", dtype={"id": str}),
        )
        ids = pd.read_csv(data / "spain_municipalities_simulated/areas.csv", dtype={"id": str})["id"]
        counts = counts_of(
            *(
                table.pivot(index="id", columns="year", values=name).loc[ids].to_numpy()
                for name in ("observed", "expected")
            )
        )
    method, started = {"method": "anova", "interaction": interaction}, time.perf_counter()
    method["space"] = "bym2" if study == "counties" else "icar"
    fit_row = fit_trends(method, counts, design.geography, threads=int(threads)).fit
    fit_row.assign(seconds=time.perf_counter() - started).to_csv(file)


def measured(folder, *arguments):
    memory = peak_mb(sys.executable, __file__, *arguments, folder / "one.csv")
    fit_row = pd.read_csv(folder / "one.csv").iloc[0]
    assert fit_row["converged"]
    return fit_row, memory


def main(folder):
    if data := os.environ.get("RATEMAP_DATA"):
        glasgow(Path(data), folder)
    unit = release_1_seconds(folder)
    for threads in (1, 2):
        fit_row, memory = measured(folder, "counties", "both", threads)
        words = f"{fit_row['seconds']:.0f} s, {memory:.0f} MB, {threads} of 2 cores"
        show(
            f"Type IV, 3,142 x 20 ({words}) in fits of {unit:.2f} s",
            f"{fit_row['seconds'] / unit:.0f}",
            "<= 300; toward 100",
        )
    for interaction in ("time", "both") if data else ():
        fit_row, memory = measured(folder, "spain", interaction, 2)
        words = f"{memory:.0f} MB, DIC {fit_row['dic']:.1f}, pD {fit_row['p_dic']:.0f}, WAIC {fit_row['waic']:.1f}"
        show(
            f"Spain, 7,907 x 25, `{interaction}` ({words})",
            f"{fit_row['seconds']:.0f} s",
            "bigDM, another machine: 3,071 s",
        )


if __name__ == "__main__":
    with threadpool_limits(1), tempfile.TemporaryDirectory() as temporary:
        one_fit(*sys.argv[1:]) if sys.argv[1:] else main(Path(temporary))
