"""Timing and memory for the benchmarks, which print ratios from one run and assert only that answers agree."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1"}
_PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
"""


def best_seconds(*tasks, rounds=3):
    """Return each task's least time. The tasks take turns, so that a busy moment does not fall on one alone."""
    times = [[] for _ in tasks]
    for _ in range(rounds):
        for task, task_times in zip(tasks, times, strict=True):
            started = time.perf_counter()
            task()
            task_times.append(time.perf_counter() - started)
    return [min(task_times) for task_times in times]


def peak_mb(*command, cwd=None):
    """Return the peak resident memory, in MB, of the largest process that a command starts."""
    # Forked jobs are not the command's descendants, and would go uncounted.
    cold = os.environ | {"RATEMAP_WARM_START": "0"}
    return float(subprocess.check_output([sys.executable, "-c", _PEAK, *map(str, command)], cwd=cwd, env=cold))


def r_has(package):
    """Return whether R and this package are installed."""
    loading = ["Rscript", "-e", f"library({package})"]
    return bool(shutil.which("Rscript")) and not subprocess.run(loading, capture_output=True).returncode


def r_seconds(script, folder, *arguments):
    """Run one of the R scripts here in the folder, and return the last number that it prints."""
    command = ["Rscript", Path(__file__).with_name(script).resolve(), *arguments]
    return float(subprocess.check_output(command, cwd=folder, env=os.environ | ONE_THREAD).split()[-1])


def show(what, figure, target=""):
    """Print one line of a benchmark's results."""
    print(f"{what:<72} {figure:>12}   {target}", flush=True)
