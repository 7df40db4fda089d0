"""The unsmoothed rates of groups of areas."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ratemap.analyses.rates.methods.direct import by_band, gamma_interval
from ratemap.arrays import Floats, sums_by
from ratemap.families.base import Family
from ratemap.families.registry import count_family
from ratemap.inference.groups import GroupRates, membership
from ratemap.ingest.bands import Bands
from ratemap.ingest.cells import Cells
from ratemap.ingest.observed import Observed


class PooledRisks(NamedTuple):
    """The relative risks of some groups, in the terms of `GroupRates.independent`."""

    estimates: Floats
    """Three rows: the maximum likelihood estimates, and their lower and upper 95% confidence limits."""
    per_case: Floats
    """The risk that one case stands for, in a reported count with the same precision."""
    max_risks: Floats
    """The risk at which the whole denominator would be cases, or infinity if the counts have no bound."""


def pooled_risks(family: Family, observed: Observed, groups: pd.Series) -> PooledRisks:
    """Return each group's unsmoothed risk, as if all of its cells belonged to one area."""
    codes = groups.cat.codes.to_numpy(np.int64)
    members = membership(groups)
    expected = members @ (family.size * observed.informative)
    cells = observed.all_cells.subset(codes[observed.all_cells.area] >= 0)
    group = codes[cells.area]
    cells = cells._replace(area=group, fraction=cells.fraction * family.size[cells.area] / expected[group])
    cells = cells.subset(np.argsort(group, kind="stable"))
    low, high = (np.where(expected > 0, members @ np.nan_to_num(end), np.nan) for end in (observed.low, observed.high))
    pooled = count_family(expected, cells)
    risks = pooled.unsmoothed(Observed(low, high, cells))
    # Suppressed cells widen the interval, and so make a group's count worth a smaller one.
    lower, upper = pooled.as_risks(np.array(pooled.confidence_limits(risks[0] * expected)))
    has_suppressed = sums_by(cells.area, cells.high > cells.low, len(expected)) > 0
    variance_inflation = np.where(has_suppressed, np.fmax(((risks[2] - risks[1]) / (upper - lower)) ** 2, 1), 1)
    return PooledRisks(risks, pooled.as_risks(variance_inflation), pooled.as_risks(pooled.max_counts))


def direct_rates(cells: Cells, bands: Bands, groups: pd.Series, per: float, random: np.random.Generator) -> GroupRates:
    """Return each group's directly age-standardised rate, per `per`.

    A group has one only if all of its population has reported counts, and it has population in every age band.
    """
    cases, population, complete = by_band(cells, bands)
    members = membership(groups)
    populated = cells.any_in_area(cells.exposure > 0) | cells.any_in_area(np.isnan(cells.exposure))
    cases, population = members @ cases, members @ population
    has_rate = (members @ (populated & ~complete) == 0) & population.all(axis=1)
    estimates = per * np.where(has_rate, gamma_interval(cases, population, bands.weights), np.nan)
    weights = per * bands.weights / np.where(has_rate[:, None], population, np.nan)
    # The precision comes from the study's own rates by age, so that a group without cases has one too.
    expected = population * (cases.sum(axis=0) + 0.5) / np.maximum(population.sum(axis=0), 1)
    per_case = (weights**2 * expected).sum(axis=1) / (weights * expected).sum(axis=1)
    return GroupRates.independent(estimates, per_case, population.sum(axis=1), random)
