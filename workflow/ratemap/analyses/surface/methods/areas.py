"""Builds the table that a surface is fitted to: each area's observed and expected cases, in all and at weekends."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ratemap.arrays import Floats
from ratemap.errors import InputError, pluralise
from ratemap.ingest.cell_rates import fitted_cell_means
from ratemap.ingest.cells import Counts
from ratemap.ingest.censoring import moments_in_range
from ratemap.ingest.observed import observed_in
from ratemap.ingest.table.columns import DAY_NAMES
from ratemap.io.record import Record
from ratemap.smoothers.poisson_gamma import impute_counts


def _by_day_of_week(counts: Counts, outcome: str, risks: Floats) -> tuple[Floats, Floats]:
    """Return the cases and the time at risk, each as areas x 7 days of the week.

    A suppressed cell takes its conditional mean at the area's relative risk. An area without rows has every day's time.
    """
    cells = counts.outcomes[outcome].with_effective_ranges()
    cases = cells.low.copy()
    day_indicators = np.equal.outer(counts.day_of_week, range(7)) * 1.0
    if (suppressed := cells.informative & cells.suppressed).any():
        means = fitted_cell_means(cells) * risks[cells.area, None, None, None]
        bounds = cells.low[suppressed], cells.high[suppressed]
        cases[suppressed] = moments_in_range(*bounds, np.nan_to_num(means[suppressed]))[0]
    cases = cells.by_area(cases.sum(axis=(1, 3), where=cells.informative))
    time = cells.by_area(cells.exposure.sum(axis=(1, 3), where=cells.informative))
    time[~time.any(axis=1)] = counts.days
    return cases @ day_indicators, time @ day_indicators


def _weekend_proportions(
    cases: Floats, time: Floats, weekend: Sequence[str], reported: Floats, suppress_below: int | None
) -> tuple[Floats, Floats]:
    """Return the proportion of each area's cases, and of its time at risk, that falls at weekends.

    `cases` and `time` are areas x 7. An area without cases takes the other areas' pooled ratio of weekend cases to
    time. For publishing, so does one whose total is not `reported`, or whose split has a count under `suppress_below`.
    """
    is_weekend = np.isin(DAY_NAMES, weekend)
    time_proportion = time[:, is_weekend].sum(axis=1) / time.sum(axis=1)
    at_weekend, totals = cases[:, is_weekend].sum(axis=1), cases.sum(axis=1)
    usable = totals > 0
    if suppress_below:
        parts = np.array([at_weekend, totals - at_weekend])
        usable &= ~np.isnan(reported) & ~((parts > 0) & (parts < suppress_below)).any(axis=0)
    expected = (totals * time_proportion)[usable].sum()
    typical = np.minimum(time_proportion * (at_weekend[usable].sum() / expected if expected > 0 else 1), 1)
    return np.divide(at_weekend, totals, np.where(time_proportion == 1, 1, typical), where=usable), time_proportion


def surface_areas(
    table: pd.DataFrame, counts: Counts, weekend: Sequence[str], per: float, suppress_below: int | None, record: Record
) -> pd.DataFrame:
    """Return a row for each outcome and area, from the table of `expected_counts`.

    `cases` has suppressed counts imputed, with their posterior variance `doubt` and the error `shared` through their
    prior. `weekend_cases` are the cases at weekends, and `weekend_share` is the weekends' proportion of the time.
    `overall` is the rate that a relative risk of 1 stands for, and is for one year if `yearly`.
    """
    years = counts.years or 1.0
    if np.isnan(years) and counts.has_people:
        raise InputError(
            f"{counts.file}: with one date, nothing says how long the counts cover, and `surface` gives dated counts "
            "as rates per year. Give `period`, or remove `date` from the config."
        )
    tables = []
    for outcome, rows in table.groupby("outcome", sort=False):
        observed = observed_in(rows)
        used = observed.informative
        expected = rows["expected"].fillna(0).to_numpy()
        cases, variance, prior_error = impute_counts(observed, expected)
        if suppressed := int(observed.suppressed.sum()):
            record.warn(
                counts.file,
                f"For the surface of {outcome}, {pluralise(suppressed, 'area has its', 'areas have their')} suppressed "
                "cases filled in by their mean under a fitted prior. The standard errors allow for that, but the "
                "surface is flatter there, and sigma and any weekday effect are too small.",
            )
        proportions = np.zeros((2, len(rows)))
        if counts.day_of_week:
            week = _by_day_of_week(counts, str(outcome), cases / np.where(used, expected, np.nan))
            proportions[:] = _weekend_proportions(*week, weekend, observed.reported, suppress_below)
        population = rows["population"].to_numpy()
        overall = per * expected[used].sum() / population[used].sum() / years
        columns = {"cases": cases, "population": population, "expected": np.where(used, expected, np.nan)}
        columns |= {"weekend_cases": cases * proportions[0], "weekend_share": proportions[1], "overall": overall}
        columns |= {"doubt": variance, "shared": prior_error, "per": np.nan if np.isnan(overall) else per}
        tables.append(rows[["id", "outcome", "status", "low", "high"]].assign(**columns))
    return pd.concat(tables, ignore_index=True).assign(yearly=counts.years is not None)


def measured_areas(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table of measurements, which are fitted as they are, with the columns `per` and `yearly`."""
    return table.assign(per=np.nan, yearly=False)


def has_both_kinds_of_day(areas: pd.DataFrame) -> bool:
    """Return whether one outcome's rows of `surface_areas` have time at risk on both weekdays and weekends."""
    proportion = areas["weekend_share"][areas["cases"].notna()]
    return bool((proportion > 0).any() and (proportion < 1).any())
