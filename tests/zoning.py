"""Interpolation in memory, on a plane in km."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from ratemap.analyses.interpolate.methods.outcome import lay_out
from ratemap.analyses.interpolate.options import Interpolate
from ratemap.analyses.interpolate.results import Run, interpolate
from ratemap.geometry.overlay import build_overlay
from ratemap.geometry.zones import Zones
from ratemap.io.crs import PLANES
from ratemap.io.record import Record
from sample_maps import lattice

CARTOGRAPHIC = ["centroid", "weighted_centroid", "area", "population_area"]


def layer(shapes, crs=PLANES["km"], **columns):
    return gpd.GeoDataFrame({"id": [f"{n:05}" for n in range(len(shapes))], **columns}, geometry=list(shapes), crs=crs)


def boxes(columns, rows, side=10.0):
    x, y = lattice(columns, rows).T * side
    return shapely.box(x, y, x + side, y + side)


def voronoi(count, random, side=40):
    sites, frame = shapely.multipoints(random.uniform(0, side, (count, 2))), shapely.box(0, 0, side, side)
    return shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(sites, extend_to=frame)), frame)


def moved(sources, cases, zones, fine=None, people=None, truth=None, record=None, crs=PLANES["km"], **options):
    """The result tables."""
    record, tracts = record or Record(), []
    if fine is not None:
        tracts = [layer(fine, crs, source="", **{"population:n": people, "cases:y": truth})]
        options["fine"] = {"path": "fine", "population": "n", "cases": None if truth is None else "y"}
    options, outlines = Interpolate(zones={"path": "zones", "id": "id"}, **options), layer(sources, crs)
    zones = Zones([f"z{n}" for n in range(len(zones))], np.array(zones, object), False)
    overlay = build_overlay(outlines, zones, [("fine", one) for one in tracts], options.needs_cells, record)
    counts = pd.DataFrame({"id": outlines["id"], "low": cases, "high": cases}).astype({"low": float, "high": float})
    counts = counts.assign(outcome="y", population=np.nan, expected=1.0, status="observed")
    return interpolate(
        lay_out(counts, overlay.units, tracts, None, options, "counts", record), overlay, options, Run(1000), record
    )


def cases_by_method(tables, column="cases"):
    return {method: rows[column].to_numpy() for method, rows in tables["estimates"].groupby("method")}
