"""Provide real and simulated counts by area and age, and fit `adjusted` to them."""

from itertools import pairwise

import numpy as np
import pandas as pd

from panels import smooth_field
from ratemap.analyses.adjusted.options import Adjusted
from ratemap.analyses.adjusted.results import adjust
from ratemap.ingest.cells import Cells, Counts
from ratemap.io.record import Record
from ratemap.smoothers.interface import Setting

STARTS = [35, 45, 55, 65, 75, 85]
US_2000 = np.array([162_613, 134_834, 87_247, 66_037, 44_842, 15_508])
"""The standard million at those ages, from the National Center for Health Statistics."""
US_1980 = np.array([113_154, 100_640, 95_799, 68_775, 34_116, 9_888])
AGE_DISTRIBUTION = np.array([0.29, 0.24, 0.2, 0.15, 0.09, 0.03])
RATES = np.array([15, 70, 200, 480, 1100, 2300]) / 1e5


def counts_by_age(cases, population, suppressed=None, starts=STARTS, trials=False):
    """Return the counts for arrays of areas x ages, or areas x ages x periods, suppressing those in a range."""
    cases, population = (np.reshape(values, (*np.shape(values)[:2], -1, 1)) * 1.0 for values in (cases, population))
    low = high = cases
    if suppressed:
        low, high = (np.where((cases >= suppressed[0]) & (cases <= suppressed[1]), end, cases) for end in suppressed)
    high = np.minimum(high, population) if trials else high
    reference = np.full(len(starts), np.nan)
    cells = Cells(np.arange(len(low)), low, high, population, reference, np.zeros(low.shape, bool), of_trials=trials)
    ages, years = list(pairwise([*starts, np.inf])), range(2000, 2000 + low.shape[2])
    timed = {"periods": list(map(str, years)), "times": [(year, 1) for year in years]}
    return Counts(
        "counts.csv", list(map(str, range(len(low)))), {"cases": cells}, True, list(map(str, ages)), ages, **timed
    )


def fit_adjusted(counts, geography, groups=None, threads=1, per=1e5, **options):
    """Return the tables of `adjusted`, by default for the US standard of 2000."""
    options, groups = Adjusted(**{"standard": "us2000"} | options), pd.DataFrame() if groups is None else groups
    return adjust(options, counts, True, groups, Setting(geography), per, Record(), threads)[0]


def michigan(data, year=1988):
    """Return Michigan's deaths and population, as areas x ages."""
    table = pd.read_csv(data / "michigan_heart/strata.csv", dtype={"id": str}).query("year == @year")
    return (table.pivot(index="id", columns="age", values=name).to_numpy() for name in ("deaths", "population"))


def standard_1980(folder):
    """Write the US standard of 1980, and return the config that names it."""
    labels = [*(f"{start}-{start + 9}" for start in STARTS[:-1]), "85+"]
    pd.DataFrame({"age": labels, "people": US_1980}).to_csv(folder / "standard.csv", index=False)
    return {"path": str(folder / "standard.csv"), "age": "age", "population": "people"}


def true_rates(pattern, geography, random, rates=RATES):
    """Return true rates as areas x ages. The pattern of age is the `same` everywhere, `tilted` or `erratic`."""
    areas, ages = len(geography), np.linspace(-0.5, 0.5, len(rates))
    logs = np.outer(0.2 * smooth_field(geography, random) + random.normal(0, 0.1, areas), np.ones(len(rates)))
    if pattern == "tilted":
        logs += np.outer(0.4 * smooth_field(geography, random) + random.normal(0, 0.25, areas), ages)
    if pattern == "erratic":
        logs += random.normal(0, 0.15, logs.shape)
    return rates * np.exp(logs)


def grouped(**columns):
    """Return groups as `read_groups` gives them. Numbers are ordered."""
    groups = pd.DataFrame(
        {
            name: pd.Categorical(
                np.array(labels).astype(str), np.unique(labels).astype(str), np.array(labels).dtype.kind == "i"
            )
            for name, labels in columns.items()
        }
    )
    groups.attrs["references"] = dict.fromkeys(columns)
    return groups


def indices(rates, population):
    """Return the slope and relative indices of inequality, by NumPy's weighted regression."""
    ranks = (np.cumsum(population) - population / 2) / population.sum()
    slope, start = np.polyfit(ranks, rates, 1, w=np.sqrt(population))
    return slope, (start + slope) / start
