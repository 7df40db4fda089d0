"""Counts by area and period, real and simulated, and fits of `trends` to them."""

import numpy as np
import pandas as pd

from ratemap.analyses.trends.options import TrendMethod, Trends
from ratemap.analyses.trends.results import estimate_trends
from ratemap.ingest.cells import Cells, Counts
from ratemap.smoothers.interface import Setting
from sample_maps import points


def counts_of(cases, exposure, years=None, most_hidden=0, trials=False):
    """From arrays of areas x periods. The exposures are expected counts, or trials."""
    years = 2000 + np.arange(cases.shape[1]) if years is None else years
    hidden = (cases >= 1) & (cases <= most_hidden)
    bounds = np.where(hidden, 1.0, cases), np.where(hidden, np.fmin(most_hidden, exposure if trials else 99), cases)
    low, high, exposure = (np.array(values, float)[:, None, :, None] for values in (*bounds, exposure))
    reference = np.full(1, np.nan if trials else 1.0)
    cells = Cells(np.arange(len(low)), low, high, exposure, reference, np.zeros(low.shape, bool), of_trials=trials)
    ids, times = [str(at) for at in range(len(low))], [(year, 1) for year in years]
    return Counts("counts.csv", ids, {"cases": cells}, trials, periods=list(map(str, years)), times=times)


def real_map(folder):
    """From its pairs of neighbours, with places that mean nothing."""
    pairs = pd.read_csv(folder / "neighbours.csv", dtype=str).to_numpy()
    ids, links = np.unique(pairs, return_inverse=True)
    return points(np.random.default_rng(0).uniform(0, 100, (len(ids), 2)), links.reshape(-1, 2))


def real_panel(folder):
    """The geography, and a function from a column to its areas x periods."""
    table = pd.read_csv(folder / "counts.csv", dtype={"id": str})
    return real_map(folder), lambda column: table.pivot(index="id", columns="year", values=column).to_numpy(float)


def fit_trends(method, counts, geography, covariates=None, threads=1, **options):
    """Covariates are areas x periods."""
    method = TrendMethod(**({"method": method} if isinstance(method, str) else method))
    covariates = {name: values.T.ravel() for name, values in (covariates or {}).items()}
    return estimate_trends(method, Trends(**options), counts, Setting(geography, covariates=covariates), 100, threads)


def grid(tables, column):
    """A column of the estimates, as areas x periods."""
    return tables.estimates[column].to_numpy(float).reshape(-1, len(tables.areas)).T


TRUTHS = ["constant", "common", "swings", "smooth", "rough", "cluster", "lone"]
"""In the first three, no area departs from the trend. None is drawn from a model that is fitted."""


def smooth_field(geography, random):
    """With a variance of about 1, and a few hills across the map."""
    xy = geography.xy_km
    return np.cos(xy @ random.normal(0, 6 / np.ptp(xy), (2, 40)) + random.uniform(0, 7, 40)).sum(axis=1) / 20**0.5


def log_risks(truth, geography, periods, random):
    """Areas x periods."""
    xy, time, areas = geography.xy_km, np.linspace(-0.5, 0.5, periods), len(geography)

    found = np.outer(0.2 * smooth_field(geography, random) + random.normal(0, 0.1, areas), np.ones(periods))
    if truth in ("common", "swings", "smooth", "rough"):
        found += 0.4 * time + 0.1 * np.sin(7 * time + random.uniform(0, 7))
    if truth == "swings":
        found += random.normal(0, 0.15, found.shape)
    if truth == "smooth":
        found += np.outer(0.3 * smooth_field(geography, random) + random.normal(0, 0.1, areas), time)
        found += np.outer(0.07 * smooth_field(geography, random), np.cos(7 * time)) + random.normal(
            0, 0.02, found.shape
        )
    if truth == "rough":
        found += np.cumsum(random.normal(0, 0.06, found.shape), axis=1)
    if truth == "cluster":
        found[np.argsort(np.hypot(*(xy - xy[random.integers(areas)]).T))[: areas // 10]] += 0.9 * time
    if truth == "lone":
        found[random.choice(areas, 5, replace=False)] += 1.2 * time
    return found


def simulated(truth, geography, sizes, periods, random, most_hidden=0):
    """The counts, and the true log risks."""
    effects = log_risks(truth, geography, periods, random)
    expected = np.outer(sizes, np.ones(periods))
    return counts_of(random.poisson(expected * np.exp(effects)), expected, most_hidden=most_hidden), effects
