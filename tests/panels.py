"""Provide real and simulated counts by area and period, and fit `trends` to them."""

import numpy as np
import pandas as pd

from ratemap.analyses.trends.options import TrendMethod, Trends
from ratemap.analyses.trends.results import estimate_trends
from ratemap.ingest.cells import Cells, Counts
from ratemap.smoothers.interface import Setting
from sample_maps import points


def counts_of(cases, exposure, years=None, suppress_to=0, trials=False):
    """Return the counts for arrays of areas x periods. The exposures are expected counts, or denominators."""
    years = 2000 + np.arange(cases.shape[1]) if years is None else years
    suppressed = (cases >= 1) & (cases <= suppress_to)
    bounds = (
        np.where(suppressed, 1.0, cases),
        np.where(suppressed, np.fmin(suppress_to, exposure if trials else 99), cases),
    )
    low, high, exposure = (np.array(values, float)[:, None, :, None] for values in (*bounds, exposure))
    reference = np.full(1, np.nan if trials else 1.0)
    cells = Cells(np.arange(len(low)), low, high, exposure, reference, np.zeros(low.shape, bool), of_trials=trials)
    ids, times = [str(at) for at in range(len(low))], [(year, 1) for year in years]
    return Counts("counts.csv", ids, {"cases": cells}, trials, periods=list(map(str, years)), times=times)


def real_map(folder):
    """Return a geography from a folder's pairs of neighbours, with coordinates that mean nothing."""
    pairs = pd.read_csv(folder / "neighbours.csv", dtype=str).to_numpy()
    ids, links = np.unique(pairs, return_inverse=True)
    return points(np.random.default_rng(0).uniform(0, 100, (len(ids), 2)), links.reshape(-1, 2))


def real_panel(folder):
    """Return a folder's geography, and a function from a column's name to its areas x periods."""
    table = pd.read_csv(folder / "counts.csv", dtype={"id": str})
    return real_map(folder), lambda column: table.pivot(index="id", columns="year", values=column).to_numpy(float)


def fit_trends(method, counts, geography, covariates=None, threads=1, **options):
    """Return one method's tables. Each covariate is areas x periods."""
    method = TrendMethod(**({"method": method} if isinstance(method, str) else method))
    covariates = {name: values.T.ravel() for name, values in (covariates or {}).items()}
    return estimate_trends(method, Trends(**options), counts, Setting(geography, covariates=covariates), 100, threads)


def grid(tables, column):
    """Return a column of the estimates, as areas x periods."""
    return tables.estimates[column].to_numpy(float).reshape(-1, len(tables.areas)).T


SCENARIOS = ["constant", "common", "swings", "smooth", "rough", "cluster", "lone"]
"""In the first three scenarios, no area departs from the trend. None is drawn from a model that is fitted."""


def smooth_field(geography, random):
    """Return a random field with a variance of about 1, and a few hills across the map."""
    xy = geography.xy_km
    return np.cos(xy @ random.normal(0, 6 / np.ptp(xy), (2, 40)) + random.uniform(0, 7, 40)).sum(axis=1) / 20**0.5


def log_risks(scenario, geography, periods, random):
    """Return a scenario's true log relative risks, as areas x periods."""
    xy, time, areas = geography.xy_km, np.linspace(-0.5, 0.5, periods), len(geography)

    effects = np.outer(0.2 * smooth_field(geography, random) + random.normal(0, 0.1, areas), np.ones(periods))
    if scenario in ("common", "swings", "smooth", "rough"):
        effects += 0.4 * time + 0.1 * np.sin(7 * time + random.uniform(0, 7))
    if scenario == "swings":
        effects += random.normal(0, 0.15, effects.shape)
    if scenario == "smooth":
        effects += np.outer(0.3 * smooth_field(geography, random) + random.normal(0, 0.1, areas), time)
        effects += np.outer(0.07 * smooth_field(geography, random), np.cos(7 * time)) + random.normal(
            0, 0.02, effects.shape
        )
    if scenario == "rough":
        effects += np.cumsum(random.normal(0, 0.06, effects.shape), axis=1)
    if scenario == "cluster":
        effects[np.argsort(np.hypot(*(xy - xy[random.integers(areas)]).T))[: areas // 10]] += 0.9 * time
    if scenario == "lone":
        effects[random.choice(areas, 5, replace=False)] += 1.2 * time
    return effects


def simulated(scenario, geography, sizes, periods, random, suppress_to=0):
    """Return a scenario's simulated counts, and its true log relative risks."""
    effects = log_risks(scenario, geography, periods, random)
    expected = np.outer(sizes, np.ones(periods))
    return counts_of(random.poisson(expected * np.exp(effects)), expected, suppress_to=suppress_to), effects
