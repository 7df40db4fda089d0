"""Faults of outlines that would give wrong neighbours without a word."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from ratemap.arrays import Floats
from ratemap.errors import listing
from ratemap.io.record import Record

# An area that holds this share of all the others is their sum, such as the state on a map of its counties.
_NEARLY_ALL = 0.9


def _jumps(shape: shapely.Geometry) -> bool:
    """An edge from -180 to 180 runs round a pole, and crosses nothing."""
    for ring in shapely.get_rings(shapely.get_parts(shape)):
        steps = np.abs(np.diff(shapely.get_coordinates(ring)[:, 0]))
        if ((steps > 180) & (steps < 360)).any():
            return True
    return False


def _cut_at_180(shape: shapely.Geometry) -> shapely.Geometry:
    def eastward(xy: Floats) -> Floats:
        return xy + np.outer(xy[:, 0] < 0, [360, 0])

    whole = shapely.make_valid(shapely.transform(shape, eastward), method="structure", keep_collapsed=False)
    west, east = (shapely.intersection(whole, shapely.box(start, -90, start + 180, 90)) for start in (0, 180))
    parts = shapely.get_parts([west, shapely.transform(east, lambda xy: xy - [360, 0])])
    return shapely.multipolygons(parts[shapely.area(parts) > 0])


def cut_at_antimeridian(shapes: gpd.GeoSeries, ids: pd.Series, file: str, record: Record) -> gpd.GeoSeries:
    """A ring from 179 to -179 degrees would otherwise go the long way round the world."""
    if not shapes.crs.is_geographic:
        return shapes
    wide = shapes[shapes.bounds["maxx"] - shapes.bounds["minx"] > 180]
    crossing = [row for row, shape in wide.items() if _jumps(shape)]
    if crossing:
        shapes = shapes.copy()
        shapes[crossing] = [_cut_at_180(shapes[row]) for row in crossing]
        record.repair(file, f"Cut {listing(ids[crossing])} in two at longitude 180.")
    return shapes


def covering_areas(shapes: gpd.GeoSeries, file: str, record: Record) -> list[str]:
    """The ids of areas that cover nearly all the others. One that covers only some draws a warning."""
    outlines = shapes.to_numpy()
    areas = shapely.area(outlines)
    if not areas.all():
        return []
    outer, inner = shapely.STRtree(shapely.point_on_surface(outlines)).query(outlines, "contains")
    outer, inner = (own[(outer != inner) & (areas[outer] >= areas[inner])] for own in (outer, inner))
    mostly = shapely.area(shapely.intersection(outlines[outer], outlines[inner])) > 0.5 * areas[inner]
    outer, inner, covering = outer[mostly], inner[mostly], []
    for area in np.unique(outer)[:20]:
        opening = f"{shapes.index[area]} overlaps {listing(shapes.index[inner[outer == area]], 5)}"
        if (outer == area).sum() >= max(2, _NEARLY_ALL * (len(outlines) - 1)):
            record.warn(file, f"{opening}, so it is taken as their total, and left out with its counts.")
            covering.append(shapes.index[area])
        else:
            record.warn(
                file,
                f"{opening}. If its counts include theirs, those cases count twice: choose areas of one level with "
                "`where`.",
            )
    return covering
