"""Compiled headbanging against NumPy, and how the audit's time and memory grow."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from measuring import best_seconds, peak_mb, show

from auditing import audit_of, gaussian
from ratemap.smoothers.registry import prepare_smoother
from running import write_config
from sample_maps import US_COUNTIES, design_on, tennessee


def weighted_median(values, weights):
    order = np.argsort(values, axis=-1)
    values, up_to = np.take_along_axis(values, order, -1), np.take_along_axis(weights, order, -1).cumsum(-1)
    half = up_to[..., -1:] / 2
    lower, upper = (up_to < half).sum(-1, keepdims=True), (up_to <= half).sum(-1, keepdims=True)
    return (np.take_along_axis(values, lower, -1) + np.take_along_axis(values, upper, -1))[..., 0] / 2


def numpy_headbang(maps, triples, weights):
    """The screen rule, vectorised over replicates and over the points that have equally many triples."""
    counts, groups = triples.counts(len(weights)), []
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts[triples.centre] == count).reshape(-1, count)
        first, second, made = triples.first[rows], triples.second[rows], triples.artificial[rows]
        w_first, w_second = weights[first], weights[np.where(made, first, second)]
        centre = triples.centre[rows[:, 0]]
        moves = (w_first + w_second).mean(axis=1) > weights[centre]
        groups.append([a[moves] for a in (centre, first, second, made, triples.reach[rows], w_first, w_second)])
    for _ in range(20):
        new = maps.copy()
        for centre, first, second, made, reach, w_first, w_second in groups:
            a, b = maps[:, first], maps[:, second]
            if made.any():
                b = np.where(made, a + reach * (b - a), b)
            w_low = np.where(a == b, (w_first + w_second) / 2, np.where(a < b, w_first, w_second))
            low = weighted_median(np.minimum(a, b), w_low)
            high = weighted_median(np.maximum(a, b), w_first + w_second - w_low)
            new[:, centre] = np.clip(maps[:, centre], np.minimum(low, high), np.maximum(low, high))
        if (new == maps).all():
            break
        maps = new
    return maps


def against_numpy():
    maps = np.random.default_rng(0).normal(size=(1000, 95))
    for weighted in (True, False):
        smoother = prepare_smoother({"method": "headbang", "weighted": weighted}, tennessee())
        peer = partial(numpy_headbang, maps, smoother.triples, smoother.weights)
        np.testing.assert_allclose(smoother.smooth(maps), peer(), atol=1e-12)
        slow, fast = best_seconds(peer, partial(smoother.smooth, maps), rounds=5)
        name = f"Tennessee, {'weighted' if weighted else 'unweighted'}"
        show(f"{name}, 1,000 maps: NumPy {slow:.2f} s / compiled {fast:.3f} s", f"{slow / fast:.1f}x", "target 5x")
        # More maps, since a few hundredths of a second are too short to time two threads steadily.
        many = np.tile(maps, (10, 1))
        one, two = best_seconds(partial(smoother.smooth, many), partial(smoother.smooth, many, 2), rounds=7)
        show(f"{name}, 10,000 maps: one thread / two", f"{one / two:.2f}x", "target 1.6x")


def whole_audit(areas, replicates):
    random = np.random.default_rng(0)
    design = design_on(random.uniform(0, 33 * np.sqrt(areas), (areas, 2)), random.integers(1, 30, areas))
    for truth in ("independent", "correlated"):
        audit_of(gaussian(design), "headbang", truth, replicates)


def growth():
    sizes = [(500, 200), (5000, 200), (500, 2000)]
    base, areas, replicates = best_seconds(*(partial(whole_audit, *size) for size in sizes))
    show("Audit time, 5,000 areas / 500", f"{areas / base:.1f}x", "linear is 10x")
    show("Audit time, 2,000 replicates / 200", f"{replicates / base:.1f}x", "linear is 10x")


def national_memory():
    for replicates, methods, targets in [
        (1000, ["raw", "bayes", "spatial_bayes", "headbang"], []),
        (1000, ["headbang"], ["results/mine/audit/areas.csv"]),
        (10_000, ["headbang"], ["results/mine/audit/areas.csv"]),
    ]:
        audit = {"size": "population_2010", "sigma": 50, "replicates": replicates, "methods": methods}
        with tempfile.TemporaryDirectory() as folder:
            write_config(Path(folder), {"areas": {"path": str(US_COUNTIES), "id": "fips"}, "audit": audit})
            peak = peak_mb(sys.executable, "-m", "ratemap", "run", "config.yaml", *targets, cwd=folder)
        what = "headbang, tables" if targets else "4 methods, tables and figures"
        show(f"US counties, {replicates:,} replicates, {what}: peak", f"{peak:.0f} MB", "target 1,000 MB")


if __name__ == "__main__":
    against_numpy()
    growth()
    national_memory()
