"""Time `hotspots` on the US counties with simulated counts, and what a refit with probabilities costs."""

import sys
import time

import numpy as np
from bench_car import counties
from measuring import best_seconds, peak_mb, show
from threadpoolctl import threadpool_limits

from listing import study
from ratemap.smoothers.interface import Design
from ratemap.smoothers.registry import prepare_smoother
from sample_maps import north_carolina


def refits(name, design, maps):
    smoother = prepare_smoother("bym2", design)
    plain, with_probabilities = best_seconds(
        lambda: smoother.smooth(maps), lambda: [smoother.exceedance(design.observe(counts), [1.0]) for counts in maps]
    )
    show(f"A refit with p_exceed in plain refits, {name}", f"{with_probabilities / plain:.2f}", "<= 2")


def national(replicates):
    design, cases = counties(exact=False)
    errors = study(design.geography, cases, design.size, replicates=replicates, threads=2)[1]
    assert errors["false_share"].max() <= 0.05


def main():
    geography, table = north_carolina()
    design = Design(geography, table["expected"].to_numpy())
    random = np.random.default_rng(1)
    refits("North Carolina", design, random.poisson(design.size * random.lognormal(0, 0.4, (100, 100))) * 1.0)
    design, cases = counties(exact=False)
    refits("US counties", design, cases[None])
    for replicates, target in ((400, "< 300 s"), (100, "the same memory")):
        started = time.perf_counter()
        memory = peak_mb(sys.executable, __file__, replicates)
        show(
            f"US counties, {replicates} replicates ({memory:.0f} MB)", f"{time.perf_counter() - started:.0f} s", target
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        national(int(sys.argv[1])) if sys.argv[1:] else main()
