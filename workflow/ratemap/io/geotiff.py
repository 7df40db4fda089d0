"""Writing values on a grid as a GeoTIFF, for GIS users."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import geopandas as gpd
import numpy as np
import pandas as pd
import tifffile
from pyproj import CRS

from ratemap.io.results import atomic_file

# These are TIFF tags of the GeoTIFF standard (OGC 19-008r4), and the last two are GDAL's.
_PIXEL_SCALE = 33550
_TIE_POINT = 33922
_KEYS = 34735
_KEY_TEXT = 34737
_METADATA = 42112
_NO_DATA = 42113
# These are the standard's keys.
_MODEL = 1024
_RASTER = 1025
_CITATION = 1026
_PROJECTED = 3072
_PROJECTED_CITATION = 3073
_UNITS = 3076
_USER_DEFINED = 32767
_UNIT_CODES = {1.0: 9001, 1000.0: 9036}


def _crs_tags(crs: CRS) -> list[Any]:
    """Return the GeoTIFF tags for a CRS. One without an EPSG code is written as text that GDAL and ArcGIS read."""
    code = crs.to_epsg(100)
    text = ""
    keys = [(_MODEL, 0, 1, 1 if code else _USER_DEFINED), (_RASTER, 0, 1, 1)]
    if code:
        keys.append((_PROJECTED, 0, 1, code))
    elif crs.is_engineering:
        text = "Plane|"
        unit = _UNIT_CODES.get(crs.axis_info[0].unit_conversion_factor, _USER_DEFINED)
        keys += [(_CITATION, _KEY_TEXT, len(text), 0), (_UNITS, 0, 1, unit)]
    else:
        text = f"ESRI PE String = {crs.to_wkt('WKT1_ESRI')}|".encode("ascii", "replace").decode()
        keys.append((_PROJECTED_CITATION, _KEY_TEXT, len(text), 0))
    directory = [1, 1, 0, len(keys), *(number for key in keys for number in key)]
    return [(_KEYS, "H", len(directory), directory, True), *([(_KEY_TEXT, "s", 0, text, True)] if text else [])]


def write_geotiff(
    nodes: pd.DataFrame, columns: Sequence[str], side: int, outlines: gpd.GeoDataFrame, path: str | Path
) -> None:
    """Write a raster of `side` x `side` cells over the outlines' bounds.

    `nodes` has a row for each outcome, method and cell, with the cell's `row` (from the south) and `column`. There is a
    band for each outcome, method and one of the `columns` or `converged`, unless it has no values.
    """
    bands = [
        (f"{outcome}/{method}/{name}", rows, name)
        for (outcome, method), rows in nodes.groupby(["outcome", "method"], sort=False)
        for name in [*columns, "converged"]
        if rows[name].notna().any()
    ]
    cells = np.full((len(bands), side, side), np.nan)
    items = ""
    for band, (description, rows, name) in enumerate(bands):
        cells[band, side - 1 - rows["row"], rows["column"]] = rows[name]
        # GDAL unescapes an item twice.
        items += f'<Item name="DESCRIPTION" sample="{band}" role="description">{escape(escape(description))}</Item>'
    west, south, east, north = outlines.total_bounds
    tags = [
        (_PIXEL_SCALE, "d", 3, [(east - west) / side, (north - south) / side, 0], True),
        (_TIE_POINT, "d", 6, [0, 0, 0, west, north, 0], True),
        (_METADATA, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>".encode(), True),
        (_NO_DATA, "s", 0, "nan", True),
        *_crs_tags(outlines.crs),
    ]
    layout: Any = {"photometric": "minisblack", "planarconfig": "separate" if len(bands) > 1 else None}
    with atomic_file(path) as partial:
        tifffile.imwrite(partial, cells, compression="zlib", metadata=None, extratags=tags, **layout)
