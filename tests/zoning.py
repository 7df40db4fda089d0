"""Interpolation in memory, on a plane in km."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from ratemap.analyses.interpolate.methods.outcome import outcomes_on_units
from ratemap.analyses.interpolate.options import Interpolate
from ratemap.analyses.interpolate.results import InterpolationRun, interpolate
from ratemap.geometry.overlay import build_overlay
from ratemap.geometry.zones import Zones
from ratemap.io.crs import PLANES
from ratemap.io.record import Record
from sample_maps import lattice

CARTOGRAPHIC = ["centroid", "weighted_centroid", "area", "population_area"]


def layer(shapes, crs=PLANES["km"], **columns):
    """Return the shapes as a map with the ids 00000, 00001 and so on."""
    return gpd.GeoDataFrame({"id": [f"{n:05}" for n in range(len(shapes))], **columns}, geometry=list(shapes), crs=crs)


def boxes(columns, rows, side=10.0):
    """Return a lattice of squares, row by row."""
    x, y = lattice(columns, rows).T * side
    return shapely.box(x, y, x + side, y + side)


def voronoi(count, random, side=40):
    """Return a random partition of a square into Voronoi cells."""
    sites, frame = shapely.multipoints(random.uniform(0, side, (count, 2))), shapely.box(0, 0, side, side)
    return shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(sites, extend_to=frame)), frame)


def moved(sources, cases, zones, fine=None, population=None, true_cases=None, record=None, crs=PLANES["km"], **options):
    """Return the tables from moving the cases to the zones. `population` and `true_cases` are by fine area."""
    record = record or Record()
    tracts = []
    if fine is not None:
        tracts = [layer(fine, crs, source="", **{"population:n": population, "cases:y": true_cases})]
        options["fine"] = {"path": "fine", "population": "n", "cases": None if true_cases is None else "y"}
    options = Interpolate(zones={"path": "zones", "id": "id"}, **options)
    outlines = layer(sources, crs)
    zones = Zones([f"z{n}" for n in range(len(zones))], np.array(zones, object), False)
    overlay = build_overlay(outlines, zones, [("fine", table) for table in tracts], options.needs_cells, record)
    counts = pd.DataFrame({"id": outlines["id"], "low": cases, "high": cases}).astype({"low": float, "high": float})
    counts = counts.assign(outcome="y", population=np.nan, expected=1.0, status="observed")
    outcomes = outcomes_on_units(counts, overlay.units, tracts, None, options, "counts", record)
    return interpolate(outcomes, overlay, options, InterpolationRun(1000), record)


def cases_by_method(tables, column="cases"):
    """Return one column of the estimates, as an array by zone for each method."""
    return {method: rows[column].to_numpy() for method, rows in tables["estimates"].groupby("method")}
