"""The scan on one core against SaTScan and smerc, where they are installed. The US counts are simulated.

SaTScan is the program `satscan` on the PATH, or the one that the variable SATSCAN names.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bench_car import counties, fit
from measuring import best_seconds, peak_mb, show
from threadpoolctl import threadpool_limits

from ratemap.analyses.scan.options import Scan
from ratemap.analyses.scan.results import scan_outcome
from ratemap.io.record import Record
from ratemap.smoothers.interface import Setting
from sample_maps import north_carolina
from suppressed_tables import table_with

SATSCAN_SETTINGS = """
[Input] CaseFile=cases.txt PopulationFile=people.txt CoordinatesFile=places.txt CoordinatesType=0
PrecisionCaseTimes=0 StartDate=2000/1/1 EndDate=2000/12/31
[Analysis] AnalysisType=1 ModelType=0 ScanAreas=1
[Output] ResultsFile=out.txt
[Spatial_Window] MaxSpatialSizeInPopulationAtRisk=50
[Inference] MonteCarloReps=999 PValueReportType=1
[Spatial_Output] ReportGiniClusters=n ReportHierarchicalClusters=y CriteriaForReportingSecondaryClusters=0
[Run_Options] NumberParallelProcesses=1 SuppressWarnings=y
[System] Version=10.3.2
"""
SMERC = """
a <- read.csv("areas.csv"); links <- as.matrix(read.csv("links.csv")) + 1
w <- matrix(0, nrow(a), nrow(a)); w[rbind(links, links[, 2:1])] <- 1
seconds <- system.time(found <- smerc::flex.test(cbind(a$x, a$y), a$cases, a$people, w, k = 10, nsim = 999, alpha = 1))
cat("\\n", seconds[["elapsed"]], format(found$clusters[[1]]$test_statistic, digits = 12))
"""


def ours(geography, cases, population, **options):
    """Return a function that scans and gives the greatest LLR. Like the peers, it does no bootstrap unless asked."""
    table, options = table_with(cases[:, None], population[:, None], most=0), Scan(**{"bootstraps": 0} | options)
    return lambda: scan_outcome(options, table, {}, Setting(geography), "simulated", Record()).clusters["llr"][0]


def with_one_cluster():
    """Return counts with a cluster too faint to make them overdispersed, which would double the simulation."""
    design, _ = counties(exact=False)
    near = np.hypot(*(design.geography.xy_km - design.geography.xy_km[1500]).T).argsort()[:30]
    risks = np.where(np.isin(np.arange(len(design.size)), near), 1.1, 1.0)
    return design, np.random.default_rng(2).poisson(design.size * risks) * 1.0


def circles(folder):
    design, cases = with_one_cluster()
    geography, scan = design.geography, ours(design.geography, cases, design.size)
    varied = counties(exact=False)
    program = os.environ.get("SATSCAN") or shutil.which("satscan")
    if program:
        files = {
            "cases": [cases.astype(int)],
            "people": [[2000] * len(cases), design.size],
            "places": geography.xy_km.T,
        }
        for name, columns in files.items():
            pd.DataFrame(dict(enumerate([geography.ids, *columns]))).to_csv(
                folder / f"{name}.txt", sep=" ", header=False, index=False
            )
        (folder / "run.prm").write_text("\n".join(SATSCAN_SETTINGS.split()).replace("_", " "))
        seconds, theirs = best_seconds(
            scan, lambda: subprocess.run([program, "run.prm"], cwd=folder, check=True, capture_output=True), rounds=2
        )
        llr = re.search(r"Log likelihood ratio\.*: (\S+)", (folder / "out.txt").read_text())[1]
        assert scan() == pytest.approx(float(llr), abs=1e-4)
        show(f"US counties ({seconds:.2f} s) against SaTScan ({theirs:.1f} s)", f"{theirs / seconds:.1f}x", ">= 10x")
    else:
        print("SaTScan is not installed.")
    seconds, bym2 = best_seconds(scan, lambda: fit(*varied))
    show(f"US counties ({seconds:.2f} s) in fits of bym2", f"{seconds / bym2:.1f}")
    (full_seconds,) = best_seconds(ours(geography, varied[1], design.size, bootstraps=200), rounds=1)
    show("Overdispersed counts, with the second p-value and membership", f"{full_seconds:.1f} s")
    show("Memory of that", f"{peak_mb(sys.executable, __file__, 'memory'):.0f} MB", "< 1000 MB")


def flexible(folder):
    geography, table = north_carolina()
    cases, population = table["low"].to_numpy(), table["population"].to_numpy()
    scan = ours(geography, cases, population, shape="flexible")
    (seconds,) = best_seconds(scan)
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(smerc)"], capture_output=True).returncode
    ):
        print("smerc is not installed.")
        design, varied = counties(exact=False)
        scan = ours(design.geography, with_one_cluster()[1], design.size, shape="flexible")
        national, bym2 = best_seconds(scan, lambda: fit(design, varied))
        show(f"Flexible shapes on the US counties ({national:.2f} s) in fits of bym2", f"{national / bym2:.1f}")
        return
    x, y = geography.xy_km.T
    pd.DataFrame({"x": x, "y": y, "cases": cases, "people": population}).to_csv(folder / "areas.csv", index=False)
    pd.DataFrame(geography.links).to_csv(folder / "links.csv", index=False)
    theirs, llr = map(float, subprocess.check_output(["Rscript", "-e", SMERC], cwd=folder, text=True).split()[-2:])
    assert scan() == pytest.approx(llr, abs=1e-4)
    show(
        f"Flexible shapes on North Carolina ({seconds:.2f} s) against smerc ({theirs:.0f} s)",
        f"{theirs / seconds:.0f}x",
    )


if __name__ == "__main__":
    with threadpool_limits(1), tempfile.TemporaryDirectory() as temporary:
        if "memory" in sys.argv:
            design, cases = counties(exact=False)
            ours(design.geography, cases, design.size, bootstraps=200)()
        else:
            circles(Path(temporary))
            flexible(Path(temporary))
