"""BYM2 on one core against TMB, if R has it; and binomial counts against Poisson ones. The counts are simulated."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from bench_car import counties, fit, tracts
from measuring import best_seconds, peak_mb, show
from scipy import sparse
from threadpoolctl import threadpool_limits

from car_maps import spain
from other_data import binomial_table
from ratemap.geometry.geography import unique_links
from ratemap.inference.linalg.graph import NeighbourGraph
from ratemap.smoothers.interface import Setting, design_for


def joined(design):
    """Link each detached component to the largest, so that the two programs' models are the same."""
    geography, links = design.geography, []
    main = np.flatnonzero(geography.component == np.bincount(geography.component).argmax())
    for first in np.unique(geography.component, return_index=True)[1]:
        if first not in main:
            links.append([first, main[np.hypot(*(geography.xy_km[main] - geography.xy_km[first]).T).argmin()]])
    return replace(design, geography=replace(geography, links=unique_links([*geography.links, *links])))


def write_for_tmb(design, cases, folder):
    """A constraint would make TMB's matrices dense, so the field's level is held by a tiny ridge."""
    field = NeighbourGraph(design.geography.adjacency)
    structure = sparse.diags_array(field.degree + 1e-7) - field.adjacency
    entries = (sparse.diags_array(field.icar_scale) @ structure).tocoo()
    columns = {"i": field.order[entries.row], "j": field.order[entries.col], "x": entries.data}
    pd.DataFrame(columns).to_csv(folder / "precision.csv", index=False)
    pd.DataFrame({"cases": cases, "expected": design.size}).to_csv(folder / "areas.csv", index=False)
    shutil.copy(Path(__file__).with_name("bym2.cpp"), folder)


def against_tmb(name, design, cases, folder):
    """Time the fit against each of TMB's two frameworks for differentiation."""
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", "library(TMB)"], capture_output=True).returncode:
        show(f"{name}: TMB is not installed", f"{best_seconds(lambda: fit(design, cases))[0]:.2f} s")
        return
    design = joined(design)
    for framework in ("TMBad", "CppAD"):
        work = folder / framework
        work.mkdir(exist_ok=True)
        write_for_tmb(design, cases, work)
        command, ours, theirs = ["Rscript", Path(__file__).with_name("tmb.R").resolve(), framework], [], []
        for _ in range(3):
            output = subprocess.check_output(
                command, cwd=work, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}, stderr=subprocess.DEVNULL
            )
            theirs.append(float(output.split()[-1]))
            ours += best_seconds(lambda: fit(design, cases), rounds=2)
        fitted, (mode, sd) = fit(design, cases), pd.read_csv(work / "fit.csv").to_numpy().T
        gaps, ratios = abs(np.log(fitted.risk) - mode) / sd, fitted.sd / fitted.risk / sd
        print(f"  Means differ by up to {gaps.max():.2f} sd, and sds by up to {abs(ratios - 1).max():.1%}.")
        assert gaps.max() < 0.3
        assert abs(ratios - 1).max() < 0.1
        show(
            f"{name} ({min(ours):.2f} s) against {framework} ({min(theirs):.2f} s)",
            f"{min(theirs) / min(ours):.1f}x",
            ">= 5x",
        )


def binomial(design, cases):
    """Time a binomial fit of the same cases, as about a third of their denominators."""
    table = binomial_table(cases, np.maximum(np.ceil(3 * design.size), cases))
    proportions = design_for(table, Setting(design.geography))
    poisson, ours = best_seconds(lambda: fit(design, cases), lambda: fit(proportions, cases), rounds=5)
    show(f"A binomial fit ({ours:.2f} s) in Poisson fits", f"{ours / poisson:.2f}", "<= 1.5")


def main(folder):
    design, cases = counties(exact=False)
    against_tmb("3,142 US counties", design, cases, folder)
    binomial(design, cases)
    if data := os.environ.get("RATEMAP_DATA"):
        against_tmb("7,907 Spanish municipalities", *spain(Path(data)), folder)
    started = time.perf_counter()
    memory = peak_mb(sys.executable, __file__, "tracts")
    show(f"Memory on 73,000 areas ({time.perf_counter() - started:.0f} s)", f"{memory:.0f} MB", "< 2000 MB")


if __name__ == "__main__":
    with threadpool_limits(1), tempfile.TemporaryDirectory() as temporary:
        fit(*tracts()) if "tracts" in sys.argv else main(Path(temporary))
