"""Scans of small studies, and the scan written out slowly."""

from contextlib import chdir
from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import xlogy

from ratemap.analyses.scan.options import Scan
from ratemap.analyses.scan.results import scan
from ratemap.config.model import Study
from ratemap.ingest.expected import expected_counts
from ratemap.io.record import Record
from ratemap.smoothers.interface import Setting
from sample_maps import counts_of, geography_of


def scan_files(folder, areas, counts, **options):
    study = Study(areas=areas, counts=counts, scan={"bootstraps": 0} | options)
    with chdir(folder):
        cells, table = counts_of(areas, **counts)
        return scan(study.scan, table, cells, False, Setting(geography_of(**areas)), Record())


def scan_cells(geography, counts, seed=0, threads=1, **options):
    table, options = expected_counts(counts, Record()), Scan(**{"bootstraps": 0, "over_time": True} | options)
    return scan(options, table, counts, False, Setting(geography, seed=seed), Record(), threads)


def slow_windows(geography, expected, options):
    found = set()
    for centre, place in enumerate(geography.xy_km):
        distances = np.hypot(*(geography.xy_km - place).T)
        if options.shape == "circle":
            found |= {tuple(np.flatnonzero(distances <= radius + 1e-9)) for radius in distances}
            continue
        near = [area for area in np.argsort(distances, kind="stable") if area != centre][: options.nearest - 1]
        for size in range(options.nearest):
            for areas in (sorted([centre, *others]) for others in combinations(near, size)):
                if connected_components(geography.adjacency[areas][:, areas])[0] == 1:
                    found.add(tuple(areas))
    return [list(areas) for areas in found if expected[list(areas)].sum() <= options.max_share * expected.sum()]


def slow_llr(cases, expected, total, trials, all_trials, direction):
    """The G statistic of a table of inside and outside, halved; with trials, by cases and the rest."""
    if (direction == "low" or cases < 2) if cases > expected else direction == "high":
        return 0.0
    rest = all_trials - total - trials
    seen, means = (np.array([own, total - own, trials - own, rest + own]) for own in (cases, expected))
    return xlogy(seen, seen / np.maximum(means, 1e-300))[: 4 if all_trials else 2].sum()
