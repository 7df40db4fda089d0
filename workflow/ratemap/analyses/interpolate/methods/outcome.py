"""One outcome's cases, people and truth, laid on the units."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from ratemap.analyses.interpolate.methods.periods import cases_by_layer
from ratemap.analyses.interpolate.options import Interpolate
from ratemap.arrays import Bools, Floats, sums_by
from ratemap.errors import InputError, counted, listing
from ratemap.geometry.zones import Zones
from ratemap.ingest.cells import Counts
from ratemap.ingest.observed import observed_in
from ratemap.ingest.options import for_outcome
from ratemap.ingest.population import LARGEST_POPULATION_RATIO
from ratemap.io.record import Record
from ratemap.smoothers.poisson_gamma import FilledIn, fill_in
from ratemap.smoothers.units import rate_unit


@dataclass(frozen=True)
class Outcome:
    name: str
    cases: Floats
    """By source: a suppressed count is its mean under a fitted prior, and a missing one 0."""
    doubt: Floats
    """The variance that suppression adds."""
    known: Bools
    people: Floats | None
    """By unit, and 0 in a source whose count is missing. They lie on the pieces, or without those on the sources."""
    true_cases: Floats | None = None
    """By unit."""
    true_places: np.ndarray | None = None
    shared: Floats | None = None
    """By source: the error that suppressed counts share, through their prior."""
    expected: Floats | None = None
    """By source, if the counts have strata."""
    layers: Sequence[tuple[Floats, Floats]] = ()
    """If periods are placed apart: for each, its share of each source's cases, and its people by unit."""
    rate_unit: tuple[float, str | None] = (1.0, None)


def _on_pieces(
    units: pd.DataFrame, fine: Sequence[pd.DataFrame], options: Interpolate, key: str, outcome: str
) -> Floats:
    amounts = np.zeros(len(units))
    for period, (table, source) in enumerate(zip(fine, options.fine, strict=True)):
        own, column = units[units["period"] == period], for_outcome(outcome, getattr(source, key), source.path)
        amounts[own.index] = table[f"{key}:{column}"].to_numpy()[own["fine"]] * own["share"]
    return amounts


def _people(
    rows: pd.DataFrame, units: pd.DataFrame, fine: Sequence[pd.DataFrame], options: Interpolate, record: Record
) -> Floats | None:
    given, source, outcome = rows["population"].to_numpy(), units["source"].to_numpy(), rows["outcome"].iloc[0]
    if not fine:
        return None if np.isnan(given).all() else np.nan_to_num(given)[source] * (units["kind"] == "source").to_numpy()
    people, file = _on_pieces(units, fine, options, "population", outcome), options.fine[0].path
    totals = np.bincount(source, people, len(rows))
    if not totals.any():
        raise InputError(f"{file}: nobody lives in the study's areas, by the population column for {outcome}.")
    if len(empty := rows[(totals == 0) & (rows["high"] > 0)]):
        record.warn(
            file,
            f"{counted(len(empty), 'area has', 'areas have')} cases of {outcome} and no people in the fine areas "
            f"({listing(empty['id'])}). Those cases are placed by outline alone, and rates there are too high.",
        )
    if options.population_from == "counts":
        return people * np.divide(np.nan_to_num(given), totals, np.zeros(len(rows)), where=totals > 0)[source]
    both = (given > 0) & (totals > 0)
    ratio = totals[both].sum() / given[both].sum() if both.any() else 1
    if not 1 / LARGEST_POPULATION_RATIO < ratio < LARGEST_POPULATION_RATIO:
        record.warn(
            file,
            f"Its population is {ratio:.3g} times that of the counts of {outcome}, and the zones' rates use it. Set "
            "`years`, or `population_from: counts`.",
        )
    return people


def _places(
    locations: gpd.GeoDataFrame, outcomes: list[str], units: pd.DataFrame, options: Interpolate, record: Record
) -> pd.DataFrame:
    """The locations on the map, with each one's `outcome` and `source`."""
    file, sources = options.locations.path if options.locations else "", units[units["kind"] == "source"]
    names = locations["outcome"].replace("", outcomes[0] if len(outcomes) == 1 else "")
    if not names.isin(outcomes).all():
        raise InputError(
            f"{file}: each case's `outcome` must be one of {listing(outcomes)}. Name or correct the column."
        )
    points = locations.geometry.to_numpy()
    source = Zones([""] * len(sources), sources["geometry"].to_numpy(), False).locate(points)
    if (source < 0).any():
        record.warn(file, f"Left out of the truth: {counted((source < 0).sum(), 'case')} off the study's map.")
    return pd.DataFrame({"outcome": names, "source": source, "point": points})[source >= 0]


def _fill_in(rows: pd.DataFrame, people: Floats | None) -> FilledIn:
    """Counts without denominators expect the same of every area, so the fine areas' people stand in for them."""
    observed, expected = observed_in(rows), rows["expected"].fillna(0).to_numpy()
    if people is not None and np.ptp(expected[observed.informative]) == 0 and rows["population"].isna().all():
        expected = np.maximum(people / people.mean(), 0.01) * expected
    filled = fill_in(observed, expected)
    return filled._replace(cases=np.where(observed.informative, filled.cases, rows["low"].fillna(0)))


def _layers(cases: Floats, people: Floats, units: pd.DataFrame) -> list[tuple[Floats, Floats]]:
    """From layers x sources of cases. A source without any takes its layers alike."""
    shares = np.divide(cases, cases.sum(axis=0), np.full(cases.shape, 1 / len(cases)), where=cases.any(axis=0))
    return [(share, people * (units["period"] == at).to_numpy()) for at, share in enumerate(shares)]


def lay_out(
    counts: pd.DataFrame,
    units: gpd.GeoDataFrame,
    fine: Sequence[pd.DataFrame],
    locations: gpd.GeoDataFrame | None,
    options: Interpolate,
    file: str,
    record: Record,
    cells: Counts | None = None,
) -> Iterator[Outcome]:
    """For the table that `expected_counts` gives, from the counts in `file`. `cells` has their strata and periods."""
    source = units["source"].to_numpy()
    places = (
        None if locations is None else _places(locations, counts["outcome"].unique().tolist(), units, options, record)
    )
    for name, rows in counts.groupby("outcome", sort=False):
        known = (rows["low"].notna() | (rows["status"] == "unpopulated")).to_numpy()
        low, high = rows["low"].fillna(0).to_numpy(), rows["high"].fillna(0).to_numpy()
        if (high > low).any():
            hidden = counted((high > low).sum(), "suppressed count")
            record.warn(file, f"In the zones, its mean under a fitted prior stands in for each of {hidden} of {name}.")
        if not known.all():
            record.warn(
                file,
                f"The zones leave out the cases and people of {counted((~known).sum(), 'area')} with no count of "
                f"{name} ({listing(rows['id'][~known])}); see `coverage`.",
            )
        people = _people(rows, units, fine, options, record)
        cases, doubt, shared = _fill_in(rows, None if people is None else sums_by(source, people, len(rows)))
        true_cases = true_places = None
        if places is not None:
            true_places = places["point"][(places["outcome"] == name) & known[places["source"]]].to_numpy()
        elif options.has_truth:
            true_cases = _on_pieces(units, fine, options, "cases", str(name)) * known[source]
        total = len(true_places) if true_places is not None else None if true_cases is None else true_cases.sum()
        if total is not None and not 0.99 * low.sum() <= total <= 1.01 * high.sum():
            record.warn(
                file,
                f"It has {cases.sum():,.6g} cases of {name} and the truth has {total:,.6g}, which distorts the scores.",
            )
        people = None if people is None else people * known[source]
        expected = rows["expected"].fillna(0).to_numpy() * known if cells and len(cells.strata) > 1 else None
        layers = []
        if cells and people is not None and options.by_cell:
            layers = _layers(cases_by_layer(cells, str(name), options.fine), people, units)
        unit = rate_unit(rows) if not fine or options.population_from == "counts" else (1.0, None)
        yield Outcome(str(name), cases, doubt, known, people, true_cases, true_places, shared, expected, layers, unit)


def centroids(units: gpd.GeoDataFrame) -> Floats:
    return shapely.get_coordinates(shapely.centroid(units.geometry.to_numpy()))
