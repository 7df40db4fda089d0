"""Finding and repairing the faults of outlines that would silently give wrong neighbours."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from ratemap.errors import InputError, listing, pluralise
from ratemap.io.record import Record

# An area that covers this proportion of the others is their total, such as the state on a map of its counties.
_TOTAL_COVERAGE = 0.9


def make_valid(shapes: ArrayLike) -> np.ndarray:
    """Return valid versions of polygons, without the parts that collapse to lines or points."""
    return shapely.make_valid(shapes, method="structure", keep_collapsed=False)


def _crosses_antimeridian(shape: shapely.Geometry) -> bool:
    """Return whether an edge spans over 180 degrees. One from -180 to 180 runs round a pole, and does not count."""
    rings = shapely.get_rings(shapely.get_parts(shape))
    spans = (np.abs(np.diff(shapely.get_coordinates(ring)[:, 0])) for ring in rings)
    return any(((span > 180) & (span < 360)).any() for span in spans)


def _cut_at_antimeridian(shape: shapely.Geometry) -> shapely.Geometry:
    """Return the shape in parts on each side of longitude 180, so that no ring goes the long way round the world."""
    unwrapped = make_valid(shapely.transform(shape, lambda xy: xy + np.outer(xy[:, 0] < 0, [360, 0])))
    west, east = (shapely.intersection(unwrapped, shapely.box(start, -90, start + 180, 90)) for start in (0, 180))
    parts = shapely.get_parts([west, shapely.transform(east, lambda xy: xy - [360, 0])])
    return shapely.multipolygons(parts[shapely.area(parts) > 0])


def valid_shapes(shapes: gpd.GeoSeries, ids: pd.Series, file: str, record: Record) -> gpd.GeoSeries:
    """Return the shapes in two dimensions, cut at the antimeridian and with invalid outlines repaired.

    An InputError is raised if any is empty, or unless they are all polygons or all points. `ids` has the same index.
    """
    shapes = shapes.force_2d()
    if shapes.crs.is_geographic:
        wide = shapes[shapes.bounds["maxx"] - shapes.bounds["minx"] > 180]
        if crossing := [row for row, shape in wide.items() if _crosses_antimeridian(shape)]:
            shapes[crossing] = [_cut_at_antimeridian(shapes[row]) for row in crossing]
            record.repair(file, f"Cut {listing(ids[crossing])} in two at longitude 180.")
    if (invalid := ~shapes.is_valid & ~shapes.isna()).any():
        shapes[invalid] = make_valid(shapes[invalid].values)
        record.repair(file, f"Repaired {pluralise(invalid.sum(), 'invalid outline')}: {listing(sorted(ids[invalid]))}.")
    if (empty := shapes.isna() | shapes.is_empty).any():
        raise InputError(f"{file}: no outline for {listing(ids[empty])}. Add one or remove the row.")
    if set(shapely.get_dimensions(shapes.values)) not in ({0}, {2}):
        types = listing(sorted(set(shapes.geom_type)))
        raise InputError(f"{file}: areas must be all polygons or all points, but the layer has {types}.")
    return shapes


def covering_areas(shapes: gpd.GeoSeries, file: str, record: Record) -> list[str]:
    """Return the ids of the areas that cover nearly all the others. `shapes` is indexed by id.

    One area covers another if it holds over half of it. Each of the first 20 areas that cover any draws a warning.
    """
    outlines = shapes.to_numpy()
    sizes = shapely.area(outlines)
    if not sizes.all():
        return []
    pairs = shapely.STRtree(shapely.point_on_surface(outlines)).query(outlines, "contains")
    outer, inner = pairs[:, (pairs[0] != pairs[1]) & (sizes[pairs[0]] >= sizes[pairs[1]])]
    covers = shapely.area(shapely.intersection(outlines[outer], outlines[inner])) > 0.5 * sizes[inner]
    totals = []
    for area in np.unique(outer[covers])[:20]:
        covered = shapes.index[inner[covers & (outer == area)]]
        opening = f"{shapes.index[area]} overlaps {listing(covered, 5)}"
        if len(covered) >= max(2, _TOTAL_COVERAGE * (len(outlines) - 1)):
            record.warn(file, f"{opening}, so it is taken as their total, and left out with its counts.")
            totals.append(shapes.index[area])
        else:
            cure = "choose areas of one level with `where`"
            record.warn(file, f"{opening}. If its counts include theirs, those cases count twice: {cure}.")
    return totals
