"""The shapes that are laid over zones: sources, pieces of fine areas within them, and grid cells within them."""

from collections.abc import Sequence

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from ratemap.arrays import Floats
from ratemap.errors import InputError, counted, listing
from ratemap.geometry.overlap import at_most_whole, edges_of, overlap_shares
from ratemap.io.ids import positions_of
from ratemap.io.record import Record

# A fine area with less than this outside a source, or outside the map, is taken to follow its border.
SLIVER = 0.01
_WELL_COVERED = 0.6
_MOST_CELLS = 12_000
_CELLS_PER_SOURCE = 36


def _polygons_only(shapes: np.ndarray) -> np.ndarray:
    """An intersection can come with stray lines and points."""
    for at in np.flatnonzero(shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION):
        parts = shapely.get_parts(shapely.get_parts(shapes[at]))
        shapes[at] = shapely.multipolygons(parts[shapely.get_dimensions(parts) == 2])
    return shapes


def _by_column(fine: gpd.GeoDataFrame, ids: Sequence[str], file: str, record: Record) -> pd.DataFrame:
    source = positions_of(fine["source"].tolist(), ids)
    if (source < 0).all():
        raise InputError(f"{file}: the column `source` has none of the study's ids ({listing(ids, 3)}).")
    if (source < 0).any():
        record.note(
            file, f"Left out the fine areas in {listing(sorted(set(fine['source'][source < 0])))}, not in the study."
        )
    kept = np.flatnonzero(source >= 0)
    return pd.DataFrame(
        {"fine": kept, "source": source[kept], "share": 1.0, "geometry": fine.geometry.to_numpy()[kept]}
    )


def _without_strays(
    shares: sparse.csr_array, areas: Floats, outlines: gpd.GeoDataFrame, file: str, record: Record
) -> sparse.csr_array:
    """Check how well the fine areas cover each source. One that has only its neighbours' slivers has nobody."""
    covered, ids = areas @ shares / outlines.area.to_numpy(), outlines["id"]
    if (twice := covered > 1 + 2 * SLIVER).any():
        raise InputError(
            f"{file}: fine areas overlap within {listing(ids[twice])}, so people would count twice. Remove any "
            "totals or copies."
        )
    if (thin := (covered > SLIVER) & (covered < _WELL_COVERED)).any():
        record.warn(
            file,
            f"The fine areas cover under {_WELL_COVERED:.0%} of {listing(ids[thin])}. Unless the rest is empty, its "
            "people are missing and its cases are placed wrongly.",
        )
    shares.data[(covered[shares.indices] <= SLIVER) & (shares.data <= SLIVER)] = 0
    shares.eliminate_zeros()
    return shares


def fine_pieces(fine: gpd.GeoDataFrame, outlines: gpd.GeoDataFrame, file: str, record: Record) -> pd.DataFrame:
    """Each piece's row in `fine`, its `source`, its `share` of the fine area's people, and its `geometry`."""
    if (fine["source"] != "").any():
        return _by_column(fine, outlines["id"].tolist(), file, record)
    shapes, sources = fine.geometry.to_numpy(), outlines.geometry.to_numpy()
    shares = at_most_whole(overlap_shares(edges_of(shapes), edges_of(sources)))
    shares = _without_strays(shares, shapely.area(shapes), outlines, file, record)
    inside, largest = shares.sum(axis=1), shares.max(axis=1).toarray().ravel()
    if not (inside > SLIVER).any():
        raise InputError(f"{file}: no fine area lies on the study's areas. Check the file and its coordinate system.")
    if (off := inside <= SLIVER).any():
        record.note(file, f"Left out {counted(off.sum(), 'fine area')} off the study's map.")
    if (partly := ~off & (inside < 1 - SLIVER)).any():
        record.warn(
            file,
            f"{counted(partly.sum(), 'fine area lies', 'fine areas lie')} partly off the study's map "
            f"({listing(fine['id'][partly], 5)}), and people are left out in proportion. If only the outlines differ, "
            "as along a coast, name the column of each one's area as `source`.",
        )
    if (split := ~off & (largest < inside - SLIVER)).any():
        record.note(
            file,
            f"{counted(split.sum(), 'fine area does', 'fine areas do')} not nest in one of the study's areas "
            f"({listing(fine['id'][split], 5)}), and people are split by area.",
        )
    found = shares.tocoo()
    rows, source, share = (part[~off[found.coords[0]]] for part in (*found.coords, found.data))
    pieces = shapes[rows]
    pieces[share < 1] = _polygons_only(shapely.intersection(pieces[share < 1], sources[source[share < 1]]))
    share = share / np.where(partly, 1, inside)[rows]
    table = pd.DataFrame({"fine": rows, "source": source, "share": share, "geometry": pieces})
    return table[shapely.area(pieces) > 0]


def grid_cells(outlines: gpd.GeoDataFrame) -> pd.DataFrame:
    """Each source cut by a grid of its own, so that small sources are resolved as well as large ones."""
    sources = outlines.geometry.to_numpy()
    across = max(2, int(np.sqrt(min(_CELLS_PER_SOURCE, _MOST_CELLS / len(sources)))))
    west, south, east, north = shapely.bounds(sources).T[:, :, None]
    i, j = np.divmod(np.arange(across**2), across)
    x = west + (east - west) * np.array([i, i + 1])[:, None] / across
    y = south + (north - south) * np.array([j, j + 1])[:, None] / across
    source = np.repeat(np.arange(len(sources)), across**2)
    cells = _polygons_only(shapely.intersection(shapely.box(x[0], y[0], x[1], y[1]).ravel(), sources[source]))
    return pd.DataFrame({"source": source, "geometry": cells})[shapely.area(cells) > 0]


def build_units(outlines: gpd.GeoDataFrame, pieces: Sequence[pd.DataFrame], with_cells: bool) -> gpd.GeoDataFrame:
    """The sources in order, then each period's pieces, then any cells. `kind` says which."""
    tables = [
        pd.DataFrame({"kind": "source", "source": range(len(outlines)), "geometry": outlines.geometry.to_numpy()})
    ]
    tables += [table.assign(kind="piece", period=period) for period, table in enumerate(pieces)]
    tables += [grid_cells(outlines).assign(kind="cell")] if with_cells else []
    units = pd.concat(tables, ignore_index=True).reindex(
        columns=["kind", "source", "period", "fine", "share", "geometry"]
    )
    return gpd.GeoDataFrame(
        units.fillna({"period": -1, "fine": -1, "share": 1}).astype({"period": int, "fine": int}), crs=outlines.crs
    )
