"""Counts by area and age, real and simulated, and fits of `adjusted` to them."""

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
SHARES = np.array([0.29, 0.24, 0.2, 0.15, 0.09, 0.03])
RATES = np.array([15, 70, 200, 480, 1100, 2300]) / 1e5


def counts_by_age(cases, people, hidden=None, starts=STARTS):
    """From arrays of areas x ages, or areas x ages x periods. `hidden` is the range of the counts that are hidden."""
    cases, people = (np.reshape(values, (*np.shape(values)[:2], -1, 1)) * 1.0 for values in (cases, people))
    low = high = cases
    if hidden:
        low, high = (np.where((cases >= hidden[0]) & (cases <= hidden[1]), end, cases) for end in hidden)
    cells = Cells(np.arange(len(low)), low, high, people, np.full(len(starts), np.nan), np.zeros(low.shape, bool))
    ages, years = list(pairwise([*starts, np.inf])), range(2000, 2000 + low.shape[2])
    timed = {"periods": list(map(str, years)), "times": [(year, 1) for year in years]}
    return Counts(
        "counts.csv", list(map(str, range(len(low)))), {"cases": cells}, True, list(map(str, ages)), ages, **timed
    )


def fit_adjusted(counts, geography, groups=None, threads=1, **options):
    options, groups = Adjusted(**{"standard": "us2000"} | options), pd.DataFrame() if groups is None else groups
    return adjust(options, counts, True, groups, Setting(geography), 1e5, Record(), threads)[0]


def michigan(data, year=1988):
    """The deaths and people, as areas x ages."""
    table = pd.read_csv(data / "michigan_heart/strata.csv", dtype={"id": str}).query("year == @year")
    return (table.pivot(index="id", columns="age", values=name).to_numpy() for name in ("deaths", "population"))


def standard_1980(folder):
    labels = [*(f"{start}-{start + 9}" for start in STARTS[:-1]), "85+"]
    pd.DataFrame({"age": labels, "people": US_1980}).to_csv(folder / "standard.csv", index=False)
    return {"path": str(folder / "standard.csv"), "age": "age", "population": "people"}


def true_rates(pattern, geography, random, rates=RATES):
    """Areas x ages. The pattern of age is the `same` everywhere, `tilted` from place to place, or `erratic`."""
    areas, ages = len(geography), np.linspace(-0.5, 0.5, len(rates))
    logs = np.outer(0.2 * smooth_field(geography, random) + random.normal(0, 0.1, areas), np.ones(len(rates)))
    if pattern == "tilted":
        logs += np.outer(0.4 * smooth_field(geography, random) + random.normal(0, 0.25, areas), ages)
    if pattern == "erratic":
        logs += random.normal(0, 0.15, logs.shape)
    return rates * np.exp(logs)


def grouped(**columns):
    """As `read_groups` gives them. Numbers are ordered."""
    groups = pd.DataFrame(
        {
            name: pd.Categorical(np.array(own).astype(str), np.unique(own).astype(str), np.array(own).dtype.kind == "i")
            for name, own in columns.items()
        }
    )
    groups.attrs["references"] = dict.fromkeys(columns)
    return groups


def indices(rates, people):
    """The slope and relative indices of inequality, by a library's weighted regression."""
    ranks = (np.cumsum(people) - people / 2) / people.sum()
    slope, start = np.polyfit(ranks, rates, 1, w=np.sqrt(people))
    return slope, (start + slope) / start
