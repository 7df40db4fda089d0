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
    """Scan the study whose `areas` and `counts` blocks name files in the folder, without a bootstrap."""
    study = Study(areas=areas, counts=counts, scan={"bootstraps": 0} | options)
    with chdir(folder):
        cells, table = counts_of(areas, **counts)
        return scan(study.scan, table, cells, False, Setting(geography_of(**areas)), Record())


def scan_cells(geography, counts, seed=0, threads=1, record=None, **options):
    """Scan counts that are in memory, by default over time and without a bootstrap."""
    table = expected_counts(counts, Record())
    options = Scan(**{"bootstraps": 0, "over_time": True} | options)
    return scan(options, table, counts, False, Setting(geography, seed=seed), record or Record(), threads)


def slow_windows(geography, expected, options):
    """Return every window as a list of areas, by trying each radius or each subset of the nearest areas."""
    windows = set()
    for centre, centre_km in enumerate(geography.xy_km):
        distances = np.hypot(*(geography.xy_km - centre_km).T)
        if options.shape == "circle":
            windows |= {tuple(np.flatnonzero(distances <= radius + 1e-9)) for radius in distances}
            continue
        near = [area for area in np.argsort(distances, kind="stable") if area != centre][: options.nearest - 1]
        for size in range(options.nearest):
            for areas in (sorted([centre, *others]) for others in combinations(near, size)):
                if connected_components(geography.adjacency[areas][:, areas])[0] == 1:
                    windows.add(tuple(areas))
    return [list(areas) for areas in windows if expected[list(areas)].sum() <= options.max_share * expected.sum()]


def slow_llr(cases, expected, total, trials, all_trials, direction):
    """Return half the G statistic of the cases inside and outside a window and, with trials, of the non-cases."""
    if (direction == "low" or cases < 2) if cases > expected else direction == "high":
        return 0.0
    rest = all_trials - total - trials
    observed, means = (
        np.array([inside, total - inside, trials - inside, rest + inside]) for inside in (cases, expected)
    )
    return xlogy(observed, observed / np.maximum(means, 1e-300))[: 4 if all_trials else 2].sum()
