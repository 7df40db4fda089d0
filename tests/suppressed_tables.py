"""Simulated tables by stratum whose small counts are suppressed, and their likelihood written out slowly."""

import numpy as np
from scipy import stats

from ratemap.ingest.cells import Cells, Counts
from ratemap.ingest.expected import expected_counts
from ratemap.io.record import Record

# These are the proportions of the population in 11 age groups, and a rate that rises steeply with age.
AGES = np.array([1.3, 5.2, 13.3, 14.1, 13.3, 13.3, 14.6, 11.8, 7.0, 4.2, 1.9]) / 100
RISE = np.array([0.5, 0.1, 0.1, 0.3, 0.6, 1.5, 4, 10, 25, 60, 140])


def by_age_and_sex(population, cases_in_all, random):
    """Return the population as areas x 22 strata, and each stratum's rate."""
    strata = population[:, None] * np.tile(AGES, 2) / 2 * random.lognormal(0, 0.15, (len(population), 22))
    rates = np.concatenate([RISE, 1.4 * RISE])
    return strata, rates * cases_in_all / (strata @ rates).sum()


def counts_with(cases, population, least=1, most=9):
    """Return the counts of areas x strata, or areas x strata x periods, with those in a range suppressed."""
    cases, population = (np.reshape(values, (*values.shape[:2], -1, 1)).astype(float) for values in (cases, population))
    suppressed = (cases >= least) & (cases <= most)
    low, high = np.where(suppressed, least, cases), np.where(suppressed, most, cases)
    cells = Cells(
        np.arange(len(cases)), low, high, population, np.full(cases.shape[1], np.nan), np.zeros(low.shape, bool)
    )
    return Counts("simulated", list(map(str, range(len(cases)))), {"y": cells}, True, [""] * cases.shape[1])


def table_with(cases, population, least=1, most=9):
    """Return the table of expected counts for `counts_with`."""
    return expected_counts(counts_with(cases, population, least, most), Record())


def slow_log_likelihood(row, risks):
    """Return the log likelihood of one row of a table of expected counts at each risk, up to a constant."""
    means = row["expected"] * np.outer(row["cell_share"], risks)
    total = 0
    for low, high, mean in zip(row["cell_low"], row["cell_high"], means, strict=True):
        total += np.logaddexp.reduce(stats.poisson.logpmf(np.arange(low, high + 1)[:, None], mean))
    return total
