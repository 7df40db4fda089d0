"""Time adjusted rates against RSTr, if R has it; and on the US counties, with simulated counts."""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from bench_car import counties
from measuring import best_seconds, peak_mb, r_has, r_seconds, show
from threadpoolctl import threadpool_limits

from ages import AGE_DISTRIBUTION, RATES, STARTS, counts_by_age, fit_adjusted, michigan, standard_1980, true_rates
from panels import real_map


def against_rstr(data, folder):
    counts, geography = counts_by_age(*michigan(data)), real_map(data / "michigan_heart")
    options = {"standard": standard_1980(folder), "ages": ["all", "35-64"]}
    rates = fit_adjusted(counts, geography, **options)["estimates"].query("ages == 'all'")["rate"]
    ours, theirs = best_seconds(lambda: fit_adjusted(counts, geography, **options))[0], r_seconds("rstr.R", folder)
    assert np.log(rates / pd.read_csv(folder / "fit.csv")["mean"]).std() < 0.12
    show(f"Michigan, 1988 ({ours:.2f} s) against RSTr's rcar ({theirs:.0f} s)", f"{theirs / ours:.0f}x", ">= 30x")


def national(file):
    """Fit the US counties with counts of 1 to 9 suppressed, in a separate process so that memory can be measured."""
    design, random = counties(exact=False)[0], np.random.default_rng(0)
    population = 1.6e8 * np.outer(
        design.size / design.size.sum(), np.append([0.03, 0.1, 0.27, 0.27, 0.27], AGE_DISTRIBUTION)
    )
    rates = true_rates("tilted", design.geography, random, np.append([8e-5, 1e-5, 5e-6, 2e-5, 7e-5], RATES))
    counts = counts_by_age(random.poisson(population * rates), population, (1, 9), [0, 1, 5, 15, 25, *STARTS])
    started = time.perf_counter()
    fit_adjusted(counts, design.geography, threads=2)["fit"].assign(seconds=time.perf_counter() - started).to_csv(file)


def main(folder):
    if (data := os.environ.get("RATEMAP_DATA")) and r_has("RSTr"):
        against_rstr(Path(data), folder)
    memory = peak_mb(sys.executable, __file__, folder / "one.csv")
    fit_row = pd.read_csv(folder / "one.csv").iloc[0]
    assert fit_row["converged"]
    show("3,142 counties x 11 ages, on two cores", f"{fit_row['seconds']:.0f} s, {memory:.0f} MB", "< 120 s, 2 GB")


if __name__ == "__main__":
    with threadpool_limits(1), tempfile.TemporaryDirectory() as temporary:
        national(sys.argv[1]) if sys.argv[1:] else main(Path(temporary))
