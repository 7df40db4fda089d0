"""The data behind the report's interactive map and table."""

import base64
import gzip
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from jinja2.utils import htmlsafe_json_dumps

from ratemap.arrays import Floats, Ints
from ratemap.figures.basemap import Basemap
from ratemap.geometry.geography import Geography
from ratemap.geometry.projection import in_km
from ratemap.report.layers import Layer
from ratemap.report.parts import Outline, View
from ratemap.smoothers.registry import method_headings

# Coordinates are whole numbers up to this, which is finer than any screen and keeps the page small.
_EXTENT = 4000
# Past this many characters, the data are compressed.
_MAX_UNCOMPRESSED = 500_000


class StudyMap(NamedTuple):
    """The geometry that the report's map needs."""

    outlines: gpd.GeoDataFrame
    geography: Geography
    outside: gpd.GeoDataFrame
    """The areas of the user's map that the counts did not set out to cover."""


def _svg_path(rings: Iterable[np.ndarray]) -> str:
    """Return SVG path data for closed rings of integer coordinates, as relative moves to keep it short."""
    parts = []
    for ring in rings:
        steps = np.diff(ring[:-1], axis=0)
        moves = " ".join(map(str, steps[steps.any(axis=1)].ravel().tolist())).replace(" -", "-")
        parts.append(f"M{ring[0, 0]} {ring[0, 1]}l{moves or '1 0'}z")
    return "".join(parts)


def _to_svg_units(basemap: Basemap, xy_km: Floats) -> Ints:
    """Return the base map's coordinates as integers in the SVG's frame, whose y axis points down."""
    west, south, east, north = basemap.bounds
    scale = _EXTENT / max(east - west, north - south)
    return np.rint((xy_km - [west, north]) * [scale, -scale]).astype(np.int64)


def _surroundings(basemap: Basemap, places: StudyMap) -> list[shapely.Geometry]:
    """Return the areas of the user's map that are outside the study, clipped to the frame."""
    if basemap.insets or places.outside.empty or not places.outside.crs:
        return []
    west, south, east, north = basemap.bounds
    shapes = in_km(places.outside.to_crs(places.outlines.crs))
    shapes = shapes[np.isfinite(shapely.bounds(shapes)).all(axis=1)]
    clipped = shapely.get_parts(shapely.clip_by_rect(shapes, west, south, east, north))
    return list(shapely.simplify(clipped[shapely.area(clipped) > 0], (east - west) / _EXTENT))


def svg_map(basemap: Basemap, places: StudyMap, outlines: Sequence[Outline] = ()) -> dict[str, Any]:
    """Return the geometry that the interactive map draws, as SVG paths and coordinates.

    That is its `size`, the `paths` of the areas, one path of the areas `outside` the study, the `outlines` around
    groups of areas, and the insets' `frames` as (x, y, width, height).
    """
    to_svg = partial(_to_svg_units, basemap)

    def path_of(shape: shapely.Geometry) -> str:
        """Return the SVG path data of all the rings of a shape."""
        return _svg_path(to_svg(shapely.get_coordinates(ring)) for ring in shapely.get_rings(shapely.get_parts(shape)))

    def describe_outline(outline: Outline) -> dict[str, Any]:
        """Return an outline's fields, with its SVG path and the coordinates of a point inside it."""
        shape = basemap.outline_of(outline.areas)
        x, y = to_svg(shapely.get_coordinates(shapely.point_on_surface(shape))[0])
        return outline._asdict() | {"path": path_of(shape), "x": x, "y": y}

    frames = [to_svg(np.reshape(box, (2, 2))) for box, _ in basemap.insets]
    return {
        "size": to_svg(basemap.bounds[[2, 1]]).tolist(),
        "paths": [path_of(shape) for shape in basemap.shapes],
        "outside": "".join(map(path_of, _surroundings(basemap, places))),
        "outlines": [describe_outline(outline) for outline in outlines],
        "frames": [(left, top, right - left, bottom - top) for (left, bottom), (right, top) in frames],
    }


def _rounded(value: float, digits: int) -> float:
    """Round to significant digits, unless the result would end in 5, which the page might wrongly round up again."""
    text = f"{value:.{digits - 1}e}"
    return float(f"{value:.12g}" if text.partition("e")[0].rstrip("0.").endswith("5") else text)


def _json_values(column: pd.Series, layer: Layer) -> list[float | None]:
    """Return a column's values with two more digits than the layer shows, and None for any that is not finite."""
    digits = 12 if layer.form == "count" else layer.digits + 2
    rounded = (_rounded(value, digits) for value in column.to_numpy(float, na_value=np.nan).tolist())
    return [(int(value) if value.is_integer() else value) if math.isfinite(value) else None for value in rounded]


def _method_identity(view: View) -> str:
    """Return a string that identifies a view's method: its name, or else its options as JSON."""
    return view.method if isinstance(view.method, str) else view.method.model_dump_json()


def _method_headings(views: Sequence[View]) -> dict[str, str]:
    """Return a distinct heading for each smoother, by identity. Two analyses may give one label different options."""
    methods = {_method_identity(view): view.method for view in views if not isinstance(view.method, str)}
    uses: Counter[str] = Counter()
    relabelled = []
    for method in methods.values():
        uses[method.key] += 1
        label = method.key if uses[method.key] == 1 else f"{method.key}_{uses[method.key]}"
        relabelled.append(method.model_copy(update={"label": label}))
    return dict(zip(methods, method_headings(relabelled).values(), strict=True))


def _merge_views(views: Sequence[View], centre_label: str) -> tuple[list[dict[str, Any]], list[Any]]:
    """Return one view for each outcome and method, and the distinct columns of values that their layers index.

    Where two analyses give the same layer for one outcome and method, the first one's is kept.
    """
    columns: dict[tuple[float | None, ...], int] = {}
    merged: dict[tuple[str, str], dict[str, Any]] = {}
    headings = _method_headings(views)
    for view in views:
        identity = _method_identity(view)
        heading = headings.get(identity, identity)
        entry: dict[str, Any] = {"outcome": view.outcome, "method": heading, "warning": view.warning, "layers": {}}
        if view.overall is not None:
            overall = _json_values(view.overall, view.layers["risk"][0])
            entry["periods"] = {"labels": view.overall.index.tolist(), "times": list(view.times), "overall": overall}
        layers = merged.setdefault((view.outcome, identity), entry)["layers"]
        for key, (layer, values) in view.layers.items():
            if key not in layers and values.notna().any():
                column = columns.setdefault(tuple(_json_values(values, layer)), len(columns))
                layers[key] = {"key": key, **layer._asdict(), "centre_label": centre_label, "column": column}
    return [view | {"layers": list(view["layers"].values())} for view in merged.values()], list(columns)


def explorer_data(places: StudyMap, basemap: Basemap | None, views: Sequence[View], internal: bool) -> dict[str, Any]:
    """Return the page's JSON data as `text`, with `gzip` saying whether it is compressed and in base 64.

    `internal` says that areas are compared with the study's own level, and not with an external reference.
    """
    merged, columns = _merge_views(views, "the study's average" if internal else "the expected level")
    adjacency = places.geography.adjacency
    anchors = []
    if basemap:
        anchors = _to_svg_units(basemap, shapely.get_coordinates(shapely.point_on_surface(basemap.shapes))).tolist()
    data = {
        "ids": places.outlines["id"].tolist(),
        "names": places.outlines["name"].fillna("").tolist(),
        "neighbours": [neighbours.tolist() for neighbours in np.split(adjacency.indices, adjacency.indptr[1:-1])],
        "anchors": anchors,
        "views": merged,
        "columns": columns,
    }
    text = htmlsafe_json_dumps(data, separators=(",", ":"), ensure_ascii=False, allow_nan=False)
    if len(text) <= _MAX_UNCOMPRESSED:
        return {"text": text, "gzip": False}
    return {"text": base64.b64encode(gzip.compress(text.encode(), 6, mtime=0)).decode(), "gzip": True}
