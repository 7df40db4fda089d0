"""The units that are laid over zones: the study's areas (sources), fragments of fine areas, and grid cells.

Fine areas, such as census blocks, say where the population lives within a source.
"""

from collections.abc import Sequence

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from ratemap.arrays import Floats
from ratemap.errors import InputError, listing, pluralise
from ratemap.geometry.overlap import cap_row_sums, edges_of, overlap_proportions
from ratemap.io.ids import positions_of
from ratemap.io.record import Record

# A fine area with less than this proportion outside a source, or outside the map, is taken to follow its border.
SLIVER = 0.01
_MIN_COVERAGE = 0.6
_MAX_CELLS = 12_000
_CELLS_PER_SOURCE = 36


def _polygons_only(shapes: np.ndarray) -> np.ndarray:
    """Remove, in place, the stray lines and points that an intersection can leave among polygons."""
    for index in np.flatnonzero(shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION):
        parts = shapely.get_parts(shapely.get_parts(shapes[index]))
        shapes[index] = shapely.multipolygons(parts[shapely.get_dimensions(parts) == 2])
    return shapes


def _fragments_by_column(fine: gpd.GeoDataFrame, ids: Sequence[str], file: str, record: Record) -> pd.DataFrame:
    """Return one whole fragment for each fine area, in the source that its column `source` names."""
    source = positions_of(fine["source"].tolist(), ids)
    if (source < 0).all():
        raise InputError(f"{file}: the column `source` has none of the study's ids ({listing(ids, 3)}).")
    if (source < 0).any():
        unmatched = listing(sorted(set(fine["source"][source < 0])))
        record.note(file, f"Left out the fine areas in {unmatched}, not in the study.")
    table = pd.DataFrame({"fine": range(len(fine)), "source": source, "share": 1.0})
    return table.assign(geometry=fine.geometry.to_numpy())[source >= 0]


def _without_slivers(
    overlap: sparse.csr_array, areas: Floats, outlines: gpd.GeoDataFrame, file: str, record: Record
) -> sparse.csr_array:
    """Check how well the fine areas cover each source, and drop the slivers from one that has nothing else.

    `overlap` is fine areas x sources, and `areas` has the fine areas' sizes. A source that holds only slivers of its
    neighbours' fine areas is unpopulated.
    """
    ids = outlines["id"]
    coverage = areas @ overlap / outlines.area.to_numpy()
    if (overlapping := coverage > 1 + 2 * SLIVER).any():
        raise InputError(
            f"{file}: fine areas overlap within {listing(ids[overlapping])}, so people would count twice. Remove any "
            "totals or copies."
        )
    if (uncovered := (coverage > SLIVER) & (coverage < _MIN_COVERAGE)).any():
        record.warn(
            file,
            f"The fine areas cover under {_MIN_COVERAGE:.0%} of {listing(ids[uncovered])}. Unless the rest is empty, "
            "its people are missing and its cases are placed wrongly.",
        )
    overlap.data[(coverage[overlap.indices] <= SLIVER) & (overlap.data <= SLIVER)] = 0
    overlap.eliminate_zeros()
    return overlap


def fine_fragments(fine: gpd.GeoDataFrame, outlines: gpd.GeoDataFrame, file: str, record: Record) -> pd.DataFrame:
    """Return the intersections of the fine areas with the sources.

    Each has `fine` (its fine area's position), `source`, `share` (its proportion of that fine area's population, by
    area) and `geometry`. A column `source` in `fine`, if filled, takes the place of the geometry's answer.
    """
    if (fine["source"] != "").any():
        return _fragments_by_column(fine, outlines["id"].tolist(), file, record)
    shapes = fine.geometry.to_numpy()
    sources = outlines.geometry.to_numpy()
    overlap = cap_row_sums(overlap_proportions(edges_of(shapes), edges_of(sources)))
    overlap = _without_slivers(overlap, shapely.area(shapes), outlines, file, record)
    inside = overlap.sum(axis=1)
    if not (inside > SLIVER).any():
        raise InputError(f"{file}: no fine area lies on the study's areas. Check the file and its coordinate system.")
    if (outside := inside <= SLIVER).any():
        record.note(file, f"Left out {pluralise(outside.sum(), 'fine area')} off the study's map.")
    if (partly_outside := ~outside & (inside < 1 - SLIVER)).any():
        record.warn(
            file,
            f"{pluralise(partly_outside.sum(), 'fine area lies', 'fine areas lie')} partly off the study's map "
            f"({listing(fine['id'][partly_outside], 5)}), and people are left out in proportion. If only the outlines "
            "differ, as along a coast, name the column of each one's area as `source`.",
        )
    if (split := ~outside & (overlap.max(axis=1).toarray().ravel() < inside - SLIVER)).any():
        record.note(
            file,
            f"{pluralise(split.sum(), 'fine area does', 'fine areas do')} not nest in one of the study's areas "
            f"({listing(fine['id'][split], 5)}), and people are split by area.",
        )
    entries = overlap.tocoo()
    rows, source, proportion = (part[~outside[entries.coords[0]]] for part in (*entries.coords, entries.data))
    fragments = shapes[rows]
    cut = proportion < 1
    fragments[cut] = _polygons_only(shapely.intersection(fragments[cut], sources[source[cut]]))
    proportion = proportion / np.where(partly_outside, 1, inside)[rows]
    table = pd.DataFrame({"fine": rows, "source": source, "share": proportion, "geometry": fragments})
    return table[shapely.area(fragments) > 0]


def grid_cells(outlines: gpd.GeoDataFrame) -> pd.DataFrame:
    """Return the `source` and `geometry` of cells that cut each source by a grid over its own bounding box.

    Small sources are then resolved as well as large ones.
    """
    sources = outlines.geometry.to_numpy()
    across = max(2, int(np.sqrt(min(_CELLS_PER_SOURCE, _MAX_CELLS / len(sources)))))
    west, south, east, north = shapely.bounds(sources).T[:, :, None]
    i, j = np.divmod(np.arange(across**2), across)
    x = west + (east - west) * np.array([i, i + 1])[:, None] / across
    y = south + (north - south) * np.array([j, j + 1])[:, None] / across
    source = np.repeat(np.arange(len(sources)), across**2)
    cells = _polygons_only(shapely.intersection(shapely.box(x[0], y[0], x[1], y[1]).ravel(), sources[source]))
    return pd.DataFrame({"source": source, "geometry": cells})[shapely.area(cells) > 0]


def build_units(outlines: gpd.GeoDataFrame, fragments: Sequence[pd.DataFrame], with_cells: bool) -> gpd.GeoDataFrame:
    """Return the sources in order, then each period's fragments, then any grid cells.

    `kind` is `source`, `piece` (a fragment) or `cell`. `period` and `fine` are -1, and `share` is 1, except for
    fragments.
    """
    sources = outlines.geometry.to_numpy()
    tables = [pd.DataFrame({"kind": "source", "source": range(len(sources)), "geometry": sources})]
    tables += [table.assign(kind="piece", period=period) for period, table in enumerate(fragments)]
    tables += [grid_cells(outlines).assign(kind="cell")] if with_cells else []
    columns = ["kind", "source", "period", "fine", "share", "geometry"]
    units = pd.concat(tables, ignore_index=True).reindex(columns=columns).fillna({"period": -1, "fine": -1, "share": 1})
    return gpd.GeoDataFrame(units.astype({"period": int, "fine": int}), crs=outlines.crs)
