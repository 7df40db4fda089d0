"""The unsmoothed rates of groups of areas."""

import numpy as np
import pandas as pd

from ratemap.analyses.rates.methods.direct import by_band, gamma_interval
from ratemap.arrays import Floats, sums_by
from ratemap.families.base import Binomial, Family, Poisson
from ratemap.inference.groups import GroupRates, membership
from ratemap.ingest.bands import Bands
from ratemap.ingest.cells import Cells
from ratemap.ingest.observed import Observed


def raw_risks(family: Family, observed: Observed, groups: pd.Series) -> tuple[Floats, Floats, Floats | None]:
    """Rows of each group's likeliest risk and its limits, as if its cells were one area's; and, as
    `GroupRates.independent` takes them, the risk of one case and that of every trial."""
    codes, count, cells = groups.cat.codes.to_numpy(np.int64), len(groups.cat.categories), observed.all_cells
    members, cells = membership(groups), cells.only(codes[cells.area] >= 0)
    size, group = members @ (family.size * observed.informative), codes[cells.area]
    cells = cells._replace(area=group, share=cells.share * family.size[cells.area] / size[group])
    cells = cells.only(np.argsort(group, kind="stable"))
    low, high = (np.where(size > 0, members @ np.nan_to_num(end), np.nan) for end in (observed.low, observed.high))
    pooled = Poisson(size) if cells.trials is None else Binomial(size, cells)
    risks = pooled.raw(Observed(low, high, cells))
    # Hidden cells make a group's count worth a smaller one.
    shown = pooled.as_risks(np.array(pooled.limits(risks[0] * size)))
    is_hidden = sums_by(cells.area, cells.high > cells.low, count) > 0
    widening = np.where(is_hidden, np.fmax(((risks[2] - risks[1]) / (shown[1] - shown[0])) ** 2, 1), 1)
    return risks, pooled.as_risks(widening), pooled.as_risks(pooled.trials) if isinstance(pooled, Binomial) else None


def direct_rates(cells: Cells, bands: Bands, groups: pd.Series, per: float, random: np.random.Generator) -> GroupRates:
    """A group has one only if all its people have a shown count, and it has people of every age."""
    cases, people, whole = by_band(cells, bands)
    members, has_people = (
        membership(groups),
        cells.any_in_area(cells.exposure > 0) | cells.any_in_area(np.isnan(cells.exposure)),
    )
    cases, people, known = members @ cases, members @ people, members @ (has_people & ~whole) == 0
    known &= people.all(axis=1)
    estimates = per * np.where(known, gamma_interval(cases, people, bands.weights), np.nan)
    weights = per * bands.weights / np.where(known[:, None], people, np.nan)
    # As if the study's cases by age were the group's, so that a group without cases has a precision too.
    usual = people * (cases.sum(axis=0) + 0.5) / np.maximum(people.sum(axis=0), 1)
    per_case = (weights**2 * usual).sum(axis=1) / (weights * usual).sum(axis=1)
    return GroupRates.independent(estimates, per_case, people.sum(axis=1), random)
