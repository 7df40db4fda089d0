"""Each area's cases and expected cases, on weekdays and at weekends: what a surface is fitted to."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ratemap.arrays import Floats
from ratemap.errors import InputError, counted
from ratemap.ingest.cells import Counts
from ratemap.ingest.censoring import moments_between
from ratemap.ingest.observed import observed_in
from ratemap.ingest.options import DAY_NAMES
from ratemap.ingest.pattern import fitted_cells
from ratemap.io.record import Record
from ratemap.smoothers.poisson_gamma import fill_in


def _by_day_of_week(counts: Counts, outcome: str, risks: Floats) -> Floats:
    """(cases, time) x areas x 7. A hidden cell has its mean at the area's risk, and an area without rows every day."""
    cells = counts.outcomes[outcome].as_possible()
    used, cases, days = cells.counted, cells.low.copy(), np.equal.outer(counts.day_of_week, range(7)) * 1.0
    if (hidden := used & cells.hidden).any():
        means = fitted_cells(cells) * risks[cells.area, None, None, None]
        cases[hidden] = moments_between(cells.low[hidden], cells.high[hidden], np.nan_to_num(means[hidden]))[0]
    week = np.array([cells.by_area(values.sum(axis=(1, 3), where=used)) @ days for values in (cases, cells.exposure)])
    week[1, ~week[1].any(axis=1)] = np.array(counts.days) @ days
    return week


def _weekend_shares(week: Floats, weekend: Sequence[str], shown: Floats, below: int | None) -> tuple[Floats, Floats]:
    """Of each area's cases, and of its time. For publishing, a split that holds a small count is never used."""
    at_weekend, whole = week[..., np.isin(DAY_NAMES, weekend)].sum(axis=2), week.sum(axis=2)
    time, known = at_weekend[1] / whole[1], whole[0] > 0
    if below:
        parts = np.array([at_weekend[0], whole[0] - at_weekend[0]])
        known &= ~np.isnan(shown) & ~((parts > 0) & (parts < below)).any(axis=0)
    expected = (whole[0] * time)[known].sum()
    usual = np.minimum(time * (at_weekend[0, known].sum() / expected if expected > 0 else 1), 1)
    return np.divide(at_weekend[0], whole[0], np.where(time == 1, 1, usual), where=known), time


def surface_areas(
    table: pd.DataFrame, counts: Counts, weekend: Sequence[str], per: float, below: int | None, record: Record
) -> pd.DataFrame:
    """The table of `expected_counts`, as a row for each outcome and area.

    `cases` has suppressed counts filled in, and `overall` is the rate that a relative risk of 1 stands for.
    """
    years = counts.years or 1.0
    if np.isnan(years) and counts.has_people:
        raise InputError(
            f"{counts.file}: with one date, nothing says how long the counts cover, and `surface` gives dated counts "
            "as rates per year. Give `period`, or remove `date` from the config."
        )
    tables = []
    for outcome, rows in table.groupby("outcome", sort=False):
        observed, expected = observed_in(rows), rows["expected"].fillna(0).to_numpy()
        (cases, doubt, shared), used = fill_in(observed, expected), observed.informative
        if hidden := int(observed.suppressed.sum()):
            record.warn(
                counts.file,
                f"For the surface of {outcome}, {counted(hidden, 'area has its', 'areas have their')} suppressed "
                "cases filled in by their mean under a fitted prior. The standard errors allow for that, but the "
                "surface is flatter there, and sigma and any weekday effect are too small.",
            )
        shares = np.zeros((2, len(rows)))
        if counts.day_of_week:
            week = _by_day_of_week(counts, str(outcome), cases / np.where(used, expected, np.nan))
            shares[:] = _weekend_shares(week, weekend, observed.shown, below)
        population = rows["population"].to_numpy()
        overall = per * expected[used].sum() / population[used].sum() / years
        columns = {"cases": cases, "population": population, "expected": np.where(used, expected, np.nan)}
        columns |= {"weekend_cases": cases * shares[0], "weekend_share": shares[1], "overall": overall}
        columns |= {"doubt": doubt, "shared": shared}
        columns |= {"per": np.nan if np.isnan(overall) else per, "yearly": counts.years is not None}
        tables.append(rows[["id", "outcome", "status", "low", "high"]].assign(**columns))
    return pd.concat(tables, ignore_index=True)


def measured_areas(table: pd.DataFrame) -> pd.DataFrame:
    """The same for measurements, which are fitted as they are."""
    return table.assign(per=np.nan, yearly=False)


def has_both_kinds_of_day(areas: pd.DataFrame) -> bool:
    share = areas["weekend_share"][areas["cases"].notna()]
    return bool((share > 0).any() and (share < 1).any())
