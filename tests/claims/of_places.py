"""Simulated studies that measure the claims of `surface`, `variogram` and `interpolate`."""

from functools import cache

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from claims.registry import outside, simulates
from fields import gaussian_field, patch_uniforms
from ratemap.analyses.interpolate import findings as interpolate
from ratemap.analyses.interpolate.methods.outcome import outcomes_on_units
from ratemap.analyses.interpolate.options import Interpolate
from ratemap.analyses.interpolate.results import InterpolationRun as ZoneRun
from ratemap.analyses.interpolate.results import interpolate as move
from ratemap.analyses.surface import findings as surface
from ratemap.analyses.surface.methods.areas import surface_areas
from ratemap.analyses.surface.options import Surface
from ratemap.analyses.surface.results import surface_tables
from ratemap.analyses.variogram import findings as variogram
from ratemap.analyses.variogram.methods.polish import polish_points
from ratemap.analyses.variogram.methods.residuals import regression_residuals
from ratemap.analyses.variogram.options import Variogram
from ratemap.analyses.variogram.results import VariogramRun, variogram_tables
from ratemap.geometry.overlay import build_overlay
from ratemap.geometry.zones import Zones, rings_around
from ratemap.ingest.cells import Counts
from ratemap.io.crs import PLANES
from ratemap.io.individual_sources import PointsSource
from ratemap.io.record import Record
from suppressed_tables import table_with
from surfacing import nodes_at, square_moments
from zoning import boxes, layer

MOMENTS = square_moments(8)
NODES = nodes_at(MOMENTS.mean).assign(inside=True, area=range(64))
SIZES = np.random.default_rng(0).lognormal(3, 0.7, 64)


def fit_surface_study(random, suppressed, risks, method, weekend=None):
    """Simulate counts with these risks, and return the findings and the tables. A rate of 1 is a risk of 1."""
    options = Surface(methods=[method])
    cases = random.poisson(SIZES * risks)
    table = table_with(cases[:, None], 1000 * SIZES[:, None], most=9 * suppressed).assign(id=list(map(str, range(64))))
    areas = surface_areas(table, Counts("", [], {}, True), [], 1000, None, Record())
    if weekend:
        areas = areas.assign(
            weekend_share=2 / 7, weekend_cases=areas["cases"] * random.binomial(cases, weekend) / np.maximum(cases, 1)
        )
    results = surface_tables(options.methods[0], areas, MOMENTS, NODES)
    tables = {"grid": results.nodes, "fit": results.fit}
    return list(surface.findings("y", tables, options, {id: id for id in table["id"]})), results


@simulates(runs=200, surface_end=lambda facts: facts)
def a_peak_under_the_kernel(random, suppressed, effect):
    risks = 1 + 2 * np.exp(-(np.hypot(*(MOMENTS.mean - random.uniform(0, 80, 2)).T) ** 2) / 150)
    findings, results = fit_surface_study(random, suppressed, risks, "poisson")
    ends = risks[[results.nodes["rate"].idxmax(), results.nodes["rate"].idxmin()]]
    limits = results.fit[["highest_lower", "lowest_lower", "highest_upper", "lowest_upper"]].to_numpy().reshape(2, 2)
    return findings, outside(ends, *limits) > 0


@simulates("weekday_effect", "scatter_beyond_chance", runs=200)
def poisson_counts_about_a_slope(random, suppressed, effect):
    risks = np.exp(0.005 * (MOMENTS.mean[:, 0] - 40) + effect * random.normal(0, 0.3, 64))
    return fit_surface_study(random, suppressed, risks, "lognormal", 0.22 if effect else 2 / 7)


def fit_points_study(xy_km, response, seed=1, **options):
    """Return the findings on these points, and their classical variogram fits by kind of residual."""
    kind = "status" if len(np.unique(response)) == 2 else "value"
    source, options = PointsSource(path="points", x="x", y="y", crs="km", **{kind: "y0"}), Variogram(**options)
    given = {"id": np.arange(len(response)), "region": "all", "response": response * 1.0}
    points = gpd.GeoDataFrame(given, geometry=shapely.points(xy_km), crs=PLANES["km"])
    points = polish_points(
        regression_residuals(points, source, Record(), options.trend_km)[0], options.polish, source, Record()
    )
    fits = variogram_tables(points, VariogramRun(options, seed, ""), kind == "status")["parameters"].query(
        "estimator == 'classical'"
    )
    return list(variogram.findings("y", fits, pd.DataFrame({"range_km": []}))), fits.set_index("values")


def villages(random, side=100, count=120, herds=3000):
    """Return the coordinates of herds that cluster in villages of unequal size."""
    centres = random.uniform(5, side - 5, (count, 2))
    sizes = random.lognormal(0, 0.8, count)
    return abs(centres[random.choice(count, herds, p=sizes / sizes.sum())] + random.normal(0, 1.2, (herds, 2)))


def herds_in_villages(random, effect, side=100):
    """Return herds and their statuses. Prevalence runs from 2% to 25%, and the effect adds patches of range 5 km."""
    xy_km = villages(random, side, side * side // 80, side * side * 3 // 10)
    prevalence = 0.02 * 12.5 ** ((1 - np.cos(np.pi * xy_km[:, 0] / side)) / 2)
    if effect:
        prevalence = np.where(patch_uniforms(xy_km, 5, random) < 1.5 * prevalence, 0.6, 0.01)
    return xy_km, random.random(len(xy_km)) < prevalence


def _missed_range(fits):
    return outside(5, *fits.iloc[-1][["corrected_lower", "corrected_upper"]])


@simulates("points_correlated", runs=100, range_interval=_missed_range)
def independent_herds_in_villages(random, suppressed, effect):
    """Points are never suppressed, so half of the maps are instead large enough to need no simulated null."""
    return fit_points_study(*herds_in_villages(random, effect, 160 if suppressed else 100), resamples=100)


@simulates("points_correlated", runs=100, range_interval=_missed_range)
def values_with_a_trend(random, suppressed, effect):
    """The noise is three times as large in the east. Half of the maps have villages."""
    xy_km = villages(random, 70, 100, 2500) if suppressed else random.uniform(0, 70, (2500, 2))
    values = 0.06 * xy_km[:, 1] + random.normal(0, 0.35 + xy_km[:, 0] / 100) + effect * gaussian_field(xy_km, 5, random)
    return fit_points_study(xy_km, values, resamples=100)


SOURCES, TRACTS = boxes(8, 8), boxes(24, 24, 10 / 3)
POPULATION = np.random.default_rng(1).lognormal(6, 0.8, len(TRACTS))
SOURCE_OF = (shapely.get_coordinates(shapely.centroid(TRACTS)) // 10 @ [1, 8]).astype(int)
RINGS = Interpolate(
    zones={"around": {"path": "sites", "x": "x", "y": "y", "crs": "km"}, "rings": [12, 24]},
    fine={"path": "tracts", "population": "n"},
    methods=["population_area"],
)


@cache
def _rings():
    outlines, fine = layer(SOURCES), layer(TRACTS, source="", **{"population:n": POPULATION})
    shapes = rings_around(np.array([[22.0, 27.0], [63.0, 55.0]]), [12, 24], outlines.crs, outlines.total_bounds)
    return build_overlay(outlines, Zones(RINGS.zones.ring_names, shapes, True), [("", fine)], False, Record()), fine


@simulates("zone_trend", runs=400, zone_interval=lambda facts: facts[0], zone_ratio=lambda facts: facts[1])
def rings_over_areas_that_differ_at_random(random, suppressed, effect):
    """With the effect, the risk also rises by a quarter from ring to ring, within the areas too."""
    overlay, fine = _rings()
    proportions = overlay.unit_overlap[64:].toarray()[np.argsort(overlay.units["fine"][64:].to_numpy())]
    means = (
        0.003
        * POPULATION[:, None]
        * proportions
        * random.lognormal(0, 0.2, 64)[SOURCE_OF, None]
        * 1.25 ** (effect * np.arange(3))
    )
    cases = np.bincount(SOURCE_OF, random.poisson(means).sum(axis=1))
    table = table_with(cases[:, None], np.bincount(SOURCE_OF, POPULATION)[:, None], most=9 * suppressed)
    outcomes = outcomes_on_units(
        table.assign(id=layer(SOURCES)["id"]), overlay.units, [fine], None, RINGS, "", Record()
    )
    tables = move(outcomes, overlay, RINGS, ZoneRun(1000), Record())
    rates, ratios = means.sum(axis=0) / (POPULATION @ proportions), tables["comparisons"][1:]
    facts = (
        outside(means.sum(axis=0), tables["estimates"]["lower"], tables["estimates"]["upper"]),
        outside(rates[1:] / rates[0], ratios["ratio_lower"], ratios["ratio_upper"]),
    )
    return list(interpolate.findings("y", tables, RINGS)), facts
