"""Simulated tables by stratum whose small counts are hidden, and their likelihood written out slowly."""

import numpy as np
from scipy import stats

from ratemap.ingest.cells import Cells, Counts
from ratemap.ingest.expected import expected_counts
from ratemap.io.record import Record

# The shares of people in 11 age groups, and a rate that rises steeply with age.
AGES = np.array([1.3, 5.2, 13.3, 14.1, 13.3, 13.3, 14.6, 11.8, 7.0, 4.2, 1.9]) / 100
RISE = np.array([0.5, 0.1, 0.1, 0.3, 0.6, 1.5, 4, 10, 25, 60, 140])


def by_age_and_sex(people, cases_in_all, random):
    """Areas x 22 strata of people, and each stratum's rate."""
    strata = people[:, None] * np.tile(AGES, 2) / 2 * random.lognormal(0, 0.15, (len(people), 22))
    rates = np.concatenate([RISE, 1.4 * RISE])
    return strata, rates * cases_in_all / (strata @ rates).sum()


def counts_with(cases, people, least=1, most=9):
    """For areas x strata, or areas x strata x periods."""
    cases, people = (np.reshape(values, (*values.shape[:2], -1, 1)).astype(float) for values in (cases, people))
    hidden = (cases >= least) & (cases <= most)
    low, high = np.where(hidden, least, cases), np.where(hidden, most, cases)
    cells = Cells(np.arange(len(cases)), low, high, people, np.full(cases.shape[1], np.nan), np.zeros(low.shape, bool))
    return Counts("simulated", list(map(str, range(len(cases)))), {"y": cells}, True, [""] * cases.shape[1])


def table_with(cases, people, least=1, most=9):
    return expected_counts(counts_with(cases, people, least, most), Record())


def slow_log_likelihood(row, risks):
    """Of one row of a table of expected counts, up to a constant."""
    means, total = row["expected"] * np.outer(row["cell_share"], risks), 0
    for low, high, mean in zip(row["cell_low"], row["cell_high"], means, strict=True):
        total += np.logaddexp.reduce(stats.poisson.logpmf(np.arange(low, high + 1)[:, None], mean))
    return total
