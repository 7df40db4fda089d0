"""Lays one outcome's cases, population and any true cases on the units of an overlay.

The units are the sources, then the parts of the fine areas within each source (of the kind `piece`), then any grid
cells. An array "by source" or "by unit" follows that order.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from ratemap.analyses.interpolate.methods.cartographic import ratio_or
from ratemap.analyses.interpolate.options import Interpolate
from ratemap.analyses.interpolate.sources import FineSource
from ratemap.arrays import Bools, Floats, sums_by
from ratemap.errors import InputError, listing, pluralise
from ratemap.families.units import rate_unit
from ratemap.geometry.overlay import Overlay
from ratemap.geometry.zones import Zones
from ratemap.ingest.cells import Counts
from ratemap.ingest.expected import expected_by_period
from ratemap.ingest.observed import observed_in
from ratemap.ingest.population import LARGEST_POPULATION_RATIO
from ratemap.ingest.table.columns import for_outcome
from ratemap.io.record import Record
from ratemap.smoothers.poisson_gamma import ImputedCounts, impute_counts

# The table from `read_fine` for each entry of the option `fine`.
_FineTables = Sequence[pd.DataFrame]


class Period(NamedTuple):
    """A span of time whose cases are placed by one population."""

    proportion: Floats
    """The proportion of each source's cases that falls in the span."""
    population: Floats
    """The span's population, by unit."""


@dataclass(frozen=True)
class Outcome:
    """All that the methods of interpolation know of one outcome."""

    name: str
    cases: Floats
    """The count in each source. A suppressed count is imputed by its posterior mean, and a missing one is 0."""
    imputation_variance: Floats
    """The posterior variance of each source's count, which is 0 unless it is suppressed."""
    prior_error: Floats
    """How far each imputed count moves for one standard error in the fitted prior. All of them move together."""
    has_count: Bools
    """Whether each source's count is reported, suppressed or known to be 0, and so not missing."""
    population: Floats | None
    """The population by unit, or 0 where the count is missing. It lies on the fine areas, or else on the sources."""
    periods: Sequence[Period]
    """The spans that are placed separately: one unless `fine.periods` is given, and none without a population."""
    expected: Floats | None
    """The expected cases in each source, if the counts have strata."""
    true_cases: Floats | None
    """The true cases by unit, if `fine.cases` is given."""
    true_locations: np.ndarray | None
    """The point of each case, if `locations` is given."""
    rate_factor: float
    """The factor that turns cases over population into a rate for `rate_time`."""
    rate_time: str | None

    def true_cases_in(self, overlay: Overlay) -> Floats:
        """Return each zone's true cases, or NaN if they are not known."""
        if self.true_locations is None:
            return zone_totals(self.true_cases, overlay)
        zone = overlay.zones.locate(self.true_locations)
        return np.bincount(zone[zone >= 0], minlength=len(overlay.zones.ids)).astype(float)


def zone_totals(amounts: Floats | None, overlay: Overlay) -> Floats:
    """Return each zone's total of amounts by unit, or NaN if the amounts are not known."""
    return np.full(len(overlay.zones.ids), np.nan) if amounts is None else amounts @ overlay.unit_overlap


def _fine_amounts(units: pd.DataFrame, fine: _FineTables, options: Interpolate, key: str, name: str) -> Floats:
    """Return, by unit, the fine areas' `population` or `cases` (the `key`) for the named outcome."""
    amounts = np.zeros(len(units))
    for period, (table, source) in enumerate(zip(fine, options.fine, strict=True)):
        parts = units[units["period"] == period]
        column = for_outcome(name, getattr(source, key), source.path)
        amounts[parts.index] = table[f"{key}:{column}"].to_numpy()[parts["fine"]] * parts["share"]
    return amounts


def _population(
    rows: pd.DataFrame, units: pd.DataFrame, fine: _FineTables, options: Interpolate, record: Record
) -> Floats | None:
    """Return the population by unit for one outcome's rows, from the fine areas or else the counts, or None."""
    given = rows["population"].to_numpy()
    source = units["source"].to_numpy()
    if not fine:
        return None if np.isnan(given).all() else np.nan_to_num(given)[source] * (units["kind"] == "source").to_numpy()
    outcome = rows["outcome"].iloc[0]
    file = options.fine[0].path
    population = _fine_amounts(units, fine, options, "population", outcome)
    totals = sums_by(source, population, len(rows))
    if not totals.any():
        raise InputError(f"{file}: nobody lives in the study's areas, by the population column for {outcome}.")
    if len(empty := rows[(totals == 0) & (rows["high"] > 0)]):
        record.warn(
            file,
            f"{pluralise(len(empty), 'area has', 'areas have')} cases of {outcome} and no people in the fine areas "
            f"({listing(empty['id'])}). Those cases are placed by outline alone, and rates there are too high.",
        )
    if options.population_from == "counts":
        return population * ratio_or(np.nan_to_num(given), totals, 0)[source]
    in_both = (given > 0) & (totals > 0)
    ratio = totals[in_both].sum() / given[in_both].sum() if in_both.any() else 1
    if not 1 / LARGEST_POPULATION_RATIO < ratio < LARGEST_POPULATION_RATIO:
        record.warn(
            file,
            f"Its population is {ratio:.3g} times that of the counts of {outcome}, and the zones' rates use it. Set "
            "`years`, or `population_from: counts`.",
        )
    return population


def _locate_cases(
    locations: gpd.GeoDataFrame, outcomes: list[str], units: pd.DataFrame, file: str, record: Record
) -> pd.DataFrame:
    """Return the `outcome`, `source` and `point` of each case that lies on the map."""
    names = locations["outcome"].replace("", outcomes[0] if len(outcomes) == 1 else "")
    if not names.isin(outcomes).all():
        cure = "Name or correct the column."
        raise InputError(f"{file}: each case's `outcome` must be one of {listing(outcomes)}. {cure}")
    points = locations.geometry.to_numpy()
    outlines = units["geometry"][units["kind"] == "source"].to_numpy()
    source = Zones([""] * len(outlines), outlines, False).locate(points)
    if (source < 0).any():
        record.warn(file, f"Left out of the truth: {pluralise((source < 0).sum(), 'case')} off the study's map.")
    return pd.DataFrame({"outcome": names, "source": source, "point": points})[source >= 0]


def _impute(rows: pd.DataFrame, population: Floats | None) -> ImputedCounts:
    """Impute the suppressed counts. Where the counts have no denominators, the sources' `population` stands in."""
    observed = observed_in(rows)
    expected = rows["expected"].fillna(0).to_numpy()
    if population is not None and np.ptp(expected[observed.informative]) == 0 and rows["population"].isna().all():
        expected = np.maximum(population / population.mean(), 0.01) * expected
    imputed = impute_counts(observed, expected)
    return imputed._replace(cases=np.where(observed.informative, imputed.cases, rows["low"].fillna(0)))


def _case_proportions(counts: Counts, outcome: str, fine: Sequence[FineSource]) -> Floats:
    """Return entries of `fine` x sources: the proportion of each source's cases in each entry's `periods`.

    Suppressed counts are imputed. A source without cases has equal proportions.
    """
    covered = np.array([source.covers(counts.periods) for source in fine])
    if (not_once := covered.sum(axis=0) != 1).any():
        raise InputError(
            f"{counts.file}: each period must be among the `periods` of one entry of `fine`, unlike "
            f"{listing(np.array(counts.periods)[not_once])}."
        )
    table = expected_by_period(counts, outcome)
    imputed = impute_counts(observed_in(table), table["expected"].fillna(0).to_numpy())
    cases = covered @ np.nan_to_num(imputed.cases).reshape(len(counts.periods), -1)
    return np.divide(cases, cases.sum(axis=0), np.full(cases.shape, 1 / len(cases)), where=cases.any(axis=0))


def outcomes_on_units(
    counts: pd.DataFrame,
    units: gpd.GeoDataFrame,
    fine: _FineTables,
    locations: gpd.GeoDataFrame | None,
    options: Interpolate,
    file: str,
    record: Record,
    cells: Counts | None = None,
) -> Iterator[Outcome]:
    """Yield each outcome of `counts`, the table of expected counts that was read from `file`, and warn of its gaps.

    `fine` has a table from `read_fine` for each entry of `options.fine`, and `locations` is from `read_locations`.
    `cells` supplies the counts' strata and periods.
    """
    source = units["source"].to_numpy()
    located = None
    if locations is not None and options.locations:
        located = _locate_cases(locations, list(counts["outcome"].unique()), units, options.locations.path, record)
    for name, rows in counts.groupby("outcome", sort=False):
        has_count = (rows["low"].notna() | (rows["status"] == "unpopulated")).to_numpy()
        if suppressed := (rows["high"] > rows["low"]).sum():
            amount = pluralise(suppressed, "suppressed count")
            record.warn(file, f"In the zones, its mean under a fitted prior stands in for each of {amount} of {name}.")
        if not has_count.all():
            record.warn(
                file,
                f"The zones leave out the cases and people of {pluralise((~has_count).sum(), 'area')} with no count of "
                f"{name} ({listing(rows['id'][~has_count])}); see `coverage`.",
            )
        population = _population(rows, units, fine, options, record)
        imputed = _impute(rows, None if population is None else sums_by(source, population, len(rows)))
        true_cases = true_locations = total = None
        if located is not None:
            true_locations = located["point"][(located["outcome"] == name) & has_count[located["source"]]].to_numpy()
            total = len(true_locations)
        elif options.has_true_cases:
            true_cases = _fine_amounts(units, fine, options, "cases", str(name)) * has_count[source]
            total = true_cases.sum()
        if total is not None and not 0.99 * rows["low"].sum() <= total <= 1.01 * rows["high"].sum():
            mismatch = f"It has {imputed.cases.sum():,.6g} cases of {name} and the truth has {total:,.6g}"
            record.warn(file, f"{mismatch}, which distorts the scores.")
        periods = []
        if population is not None:
            population = population * has_count[source]
            periods = [Period(np.ones(len(rows)), population)]
            if cells and options.by_cell:
                proportions = enumerate(_case_proportions(cells, str(name), options.fine))
                periods = [Period(row, population * (units["period"] == i).to_numpy()) for i, row in proportions]
        expected = rows["expected"].fillna(0).to_numpy() * has_count if cells and len(cells.strata) > 1 else None
        unit = rate_unit(rows) if not fine or options.population_from == "counts" else (1.0, None)
        yield Outcome(str(name), *imputed, has_count, population, periods, expected, true_cases, true_locations, *unit)


def centroids(units: gpd.GeoDataFrame) -> Floats:
    """Return the x and y of each unit's centroid, in the units of the map's coordinate system."""
    return shapely.get_coordinates(shapely.centroid(units.geometry.to_numpy()))
