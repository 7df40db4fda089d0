"""A run that is killed in the middle of an analysis finishes with the tables of one that was not."""

import os
import signal
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

from running import ratemap, wait_until, write_config
from sample_maps import ROOT, TENNESSEE

AREAS = {"path": str(TENNESSEE), "id": "fips"}
BY_YEAR = {"path": str(ROOT / "resources/tennessee_deaths.csv"), "cases": "deaths", "population": "people"}
BY_YEAR |= {"time": "year"}
BY_AGE = {"path": str(ROOT / "resources/simulated_heart.csv"), "cases": "deaths", "population": "people"}
BY_AGE |= {"strata": ["age"], "suppressed": [1, 9]}
STUDIES = {
    "hotspots_find": (BY_AGE, {"hotspots": {"method": "eb", "replicates": 100}}, "hotspots/areas"),
    "scan_clusters": (BY_YEAR, {"scan": {"replicates": 99}}, "scan/clusters"),
    "trends_estimate": (BY_YEAR, {"trends": {"methods": ["anova"]}}, "trends/estimates"),
    "adjusted_estimate": (BY_AGE, {"adjusted": {"standard": "us2000"}}, "adjusted/estimates"),
}


def is_running(rule, run):
    with suppress(psutil.Error):
        return any(word.endswith(f"{rule}.py") for job in run.children(recursive=True) for word in job.cmdline())


@pytest.mark.slow
@pytest.mark.parametrize("rule", STUDIES)
def test_a_killed_analysis_resumes_to_the_same_tables(tmp_path, rule):
    counts, analysis, name = STUDIES[rule]
    folders = [tmp_path / "whole", tmp_path / "killed"]
    table = f"results/mine/{name}.csv"
    for folder in folders:
        write_config(folder, {"areas": AREAS, "counts": counts, **analysis})
    ratemap("run", "config.yaml", table, cwd=folders[0])
    arguments = [sys.executable, "-m", "ratemap", "run", "config.yaml", table]
    with psutil.Popen(arguments, cwd=folders[1], stderr=subprocess.DEVNULL, start_new_session=True) as run:
        try:
            wait_until(lambda: is_running(rule, run))
        finally:
            os.killpg(run.pid, signal.SIGKILL)
    assert not (folders[1] / table).exists()
    ratemap("run", "config.yaml", table, cwd=folders[1])
    whole, resumed = (
        {file.name: file.read_bytes() for file in (folder / table).parent.glob("*.csv")} for folder in folders
    )
    assert resumed == whole
