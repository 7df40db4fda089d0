"""Builds the result tables of `interpolate`."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from ratemap.analyses.interpolate.methods.cartographic import SLIVER, ratio_or
from ratemap.analyses.interpolate.methods.comparisons import compare_zones
from ratemap.analyses.interpolate.methods.estimates import Interpolator
from ratemap.analyses.interpolate.methods.nesting import nesting
from ratemap.analyses.interpolate.methods.outcome import Outcome, zone_totals
from ratemap.analyses.interpolate.methods.scores import agreement, paired_tests, random_layouts, rank_methods
from ratemap.analyses.interpolate.options import Interpolate
from ratemap.arrays import Bools, Floats
from ratemap.errors import listing, pluralise
from ratemap.geometry.overlay import Overlay
from ratemap.io.record import Record

_ESTIMATE_COLUMNS = ["cases", "lower", "upper", "se", "rate", "rate_lower", "rate_upper"]
_RATIO_COLUMNS = ["ratio", "ratio_lower", "ratio_upper"]
_KRIGING_COLUMNS = ["sd", "range_km", "shape", "dispersion", "standardised_rmse"]
_CENTROID_NOTE = "A centroid method gives a zone all the cases of an area that only partly lies in the zones."
_FULL_COVERAGE = 0.99


class InterpolationRun(NamedTuple):
    """What `interpolate` needs to know of the study, beside its own options."""

    per: float
    """The population that a rate is given for."""
    facilities: int = 0
    """The number of facilities, and so of points in a random layout of rings."""
    seed: int = 1
    study: str = ""
    suppress_below: int | None = None
    """For publishing: estimates of fewer cases are left blank."""


def _coverage(overlay: Overlay, has_count: Bools) -> Floats:
    """Return the proportion of each zone's area that lies in sources with a count."""
    areas = shapely.area(overlay.units.geometry.to_numpy()[: len(has_count)])
    zone_areas = areas @ overlay.source_overlap if overlay.zones.within_map else shapely.area(overlay.zones.shapes)
    return np.minimum(ratio_or((areas * has_count) @ overlay.source_overlap, zone_areas, 0), 1)


def _outcome_tables(interpolator: Interpolator, overlay: Overlay, per: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return one outcome's rows of estimates.csv, and of fit.csv, which accounts for every case."""
    outcome = interpolator.outcome
    true_cases = outcome.true_cases_in(overlay)
    coverage = _coverage(overlay, outcome.has_count)
    population = zone_totals(outcome.population, overlay)
    rate_per_case = ratio_or(per * outcome.rate_factor, population, np.nan)
    # A zone that has only slivers of the sources, and of their population, is as good as off the map.
    only_slivers = (coverage < SLIVER) & (outcome.has_count @ overlay.source_overlap < SLIVER)
    off_map = only_slivers & ~(population > 0.1 * SLIVER * population.sum())
    tables, fits = [], []
    for method in interpolator.methods:
        cases, se, lower, upper = interpolator.estimate(method, overlay)
        values = {"cases": cases, "lower": lower, "upper": upper, "population": population}
        values |= {"rate": cases * rate_per_case, "coverage": coverage, "se": se}
        values |= {"rate_lower": lower * rate_per_case, "rate_upper": upper * rate_per_case}
        values["per"] = np.where(population > 0, per, np.nan)
        values |= {"true_cases": true_cases, "true_rate": true_cases * rate_per_case}
        table = pd.DataFrame(values).mask(pd.Series(off_map), axis=0)
        table = table.assign(coverage=coverage, rate_time=outcome.rate_time)
        keys = {"outcome": outcome.name, "method": method.key}
        tables.append(pd.DataFrame({"zone": overlay.zones.ids, **keys}).join(table))
        outside = round(interpolator.cases_outside(method, overlay) + cases[off_map].sum(), 6)
        fit = {**keys, "cases": outcome.cases.sum(), "in_zones": table["cases"].sum(), "outside": outside}
        if kriging := interpolator.kriging.get(method.key):
            fit |= kriging.model._asdict() | {"standardised_rmse": kriging.standardised_rmse}
        fits.append(fit)
    return pd.concat(tables), pd.DataFrame(fits, columns=[*keys, "cases", "in_zones", "outside", *_KRIGING_COLUMNS])


def _warn_of_gaps(estimates: pd.DataFrame, fits: pd.DataFrame, file: str, record: Record) -> None:
    """Warn of cases outside the zones, of zones that the counts do not cover, and of doubtful kriging errors."""
    for outcome, rows in fits[fits["outside"] > 0].groupby("outcome", sort=False):
        amounts = listing(f"{row.outside:,.4g} by {row.method}" for row in rows.itertuples())
        record.warn(file, f"Some cases of {outcome} fall outside every zone: {amounts}. {_CENTROID_NOTE}")
    coverage = estimates.groupby("zone", sort=False)["coverage"].min()
    if len(empty := estimates["zone"][estimates["cases"].isna()].unique()):
        zones_cover = pluralise(len(empty), "zone covers", "zones cover")
        record.warn(file, f"{zones_cover} no area with a count ({listing(empty)}).")
    if len(partly := coverage.index[~coverage.index.isin(empty) & (coverage < _FULL_COVERAGE)]):
        record.warn(file, f"Cases and people are for only the covered part of {listing(partly)}; see `coverage`.")
    for row in fits[(fits["standardised_rmse"] - 1).abs() > 0.3].itertuples():
        record.warn(
            file,
            f"The errors of {row.method} for {row.outcome} are {row.standardised_rmse:.2f} times its standard "
            "errors in cross-validation, so its intervals are doubtful.",
        )


def _suppress_small(table: pd.DataFrame, columns: list[str], below: int | None) -> pd.DataFrame:
    """Blank the columns where 0 < `cases` < `below`. Data agreements often forbid even an estimate of a small count."""
    return table.assign(**table[columns].mask((table["cases"] > 0) & (table["cases"] < (below or 0)), axis=0))


def _comparisons(interpolator: Interpolator, overlay: Overlay, ordered: bool, run: InterpolationRun) -> pd.DataFrame:
    """Return one outcome's rate ratios between zones for comparisons.csv, with small counts suppressed.

    If the reference zone is suppressed, so is every ratio.
    """
    table = compare_zones(interpolator, overlay, run.per, ordered)
    table = _suppress_small(table, ["cases", "rate", *_RATIO_COLUMNS], run.suppress_below)
    if table["cases"][table["zone"] == table["reference"]].isna().any():
        table[_RATIO_COLUMNS] = np.nan
    return table


def _kriging_tables(interpolators: Sequence[Interpolator]) -> dict[str, pd.DataFrame]:
    """Return the kriging methods' semivariograms as the table `covariance`, and their risks by unit as `kriged`."""
    bins, risks = [], []
    for interpolator in interpolators:
        for method, kriging in interpolator.kriging.items():
            keys = {"outcome": interpolator.outcome.name, "method": method}
            bins.append(pd.DataFrame({**keys, **kriging.semivariogram}))
            risks.append(pd.DataFrame({**keys, "risk": kriging.unit_risks}).dropna().reset_index(names="unit"))
    return {
        "covariance": pd.concat(bins) if bins else pd.DataFrame(columns=["outcome", "method", "distance_km"]),
        "kriged": pd.concat(risks) if risks else pd.DataFrame({"outcome": [], "method": []}),
    }


def interpolate(
    outcomes: Iterable[Outcome], overlay: Overlay, options: Interpolate, run: InterpolationRun, record: Record
) -> dict[str, pd.DataFrame]:
    """Move each outcome's cases to the overlay's zones, and return the result tables by name.

    `agreement`, `tests` and `ranking` score the methods, and have no rows unless the true cases are known.
    """
    interpolators = [Interpolator(outcome, overlay.units, options.methods) for outcome in outcomes]
    tables = [_outcome_tables(interpolator, overlay, run.per) for interpolator in interpolators]
    estimates, fits = (pd.concat(parts, ignore_index=True) for parts in zip(*tables, strict=True))
    has_rings = bool(options.zones.around)
    _warn_of_gaps(estimates, fits, options.zones.file, record)
    layouts: Iterable[Overlay] = []
    if options.layouts and options.has_true_cases:
        sites = max(1, run.facilities) if has_rings else max(2, estimates.dropna(subset="cases")["zone"].nunique())
        outcome = interpolators[0].outcome
        layouts = random_layouts(overlay, outcome, options.zones.rings_km, sites, run.seed, run.study, options.layouts)
    return {
        "estimates": _suppress_small(estimates, _ESTIMATE_COLUMNS, run.suppress_below),
        "comparisons": pd.concat(_comparisons(interpolator, overlay, has_rings, run) for interpolator in interpolators),
        **_kriging_tables(interpolators),
        "fit": fits,
        "nesting": nesting(overlay, options.sliver),
        "agreement": agreement(estimates),
        "tests": paired_tests(estimates),
        "ranking": rank_methods(interpolators, layouts),
    }
