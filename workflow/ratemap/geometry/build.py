"""Building a Geography from checked areas."""

import geopandas as gpd
import numpy as np
import shapely

from ratemap.arrays import Floats, Ints
from ratemap.errors import InputError, listing, pluralise
from ratemap.geometry.geography import Geography, unique_links
from ratemap.geometry.neighbours import bridged_links, contiguity_links, distance_links
from ratemap.geometry.projection import km_per_unit, project
from ratemap.io.record import Record
from ratemap.io.sources import AreasSource

_MAX_DEFAULT_SNAP_M = 5.0


def _snapped_contiguity(
    areas: gpd.GeoDataFrame, projected: gpd.GeoSeries, area_km2: Floats, source: AreasSource, record: Record
) -> Ints:
    """Return the queen or rook links, with those across gaps no wider than the snapping distance."""
    if np.isnan(area_km2).all():
        record.note(source.path, "Points do not touch, so no area has neighbours. Use `within_km` for some.")
        return unique_links([])
    rook = source.neighbours.touching == "rook"
    # Exact contact is judged before projecting, which opens gaps where a corner meets a straight border.
    links = contiguity_links(areas.geometry.to_numpy(), rook)
    snap_m = source.snap_m
    if snap_m is None:
        # The default is a thousandth of a typical area's width, which in metres is that width in km.
        snap_m = min(_MAX_DEFAULT_SNAP_M, float(np.sqrt(np.median(area_km2))))
    if snap_m == 0:
        return links
    bridged = bridged_links(projected.to_numpy(), links, snap_m / 1000 / km_per_unit(projected.crs), rook)
    if len(bridged):
        pairs = f"{pluralise(len(bridged), 'pair')}: {listing(map(' and '.join, areas['id'].to_numpy()[bridged]), 5)}"
        record.repair(source.path, f"Bridged gaps of up to {snap_m:.2g} m for {pairs}.")
    return unique_links(np.concatenate([links, bridged]))


def _note_islands(geography: Geography, file: str, record: Record) -> None:
    """Note the areas that have no neighbour, and the connected components other than the largest."""
    labels = np.array([f"{id_} {name}".strip() for id_, name in zip(geography.ids, geography.names, strict=True)])
    islands = geography.degree == 0
    if islands.any() and not islands.all():
        record.note(file, f"{pluralise(islands.sum(), 'area')} with no neighbour: {listing(labels[islands], 20)}.")
    if len(smaller := np.unique(geography.component[~islands])[1:]):
        members = (f"({listing(labels[geography.component == component], 3)})" for component in smaller[:8])
        record.note(file, f"{pluralise(len(smaller), 'group')} of areas apart from the largest: {listing(members)}.")


def build_geography(
    areas: gpd.GeoDataFrame, source: AreasSource, record: Record, file_links: Ints | None = None
) -> tuple[Geography, gpd.GeoDataFrame]:
    """Return the geography, and the areas in the projection that it uses.

    `file_links` are the pairs of positions from a neighbour file, which take the place of the source's rule. Areas
    without coordinates have NaN centroids.
    """
    ids = areas["id"].tolist()
    names = areas["name"].tolist()
    if areas.crs is None:
        if source.neighbours.within_km:
            raise InputError(f"{source.path}: `within_km` needs outlines, or the columns `x` and `y`.")
        if file_links is None:
            record.note(source.path, "With no outlines and no neighbour file, no area has neighbours.")
        unknown_xy = np.full((len(ids), 2), np.nan)
        links = unique_links([] if file_links is None else file_links)
        geography = Geography(ids, names, unknown_xy, unknown_xy[:, 0], links)
        _note_islands(geography, source.path, record)
        return geography, areas
    projected = project(areas.geometry, source.path, record)
    scale = km_per_unit(projected.crs)
    centroids = shapely.centroid(projected.to_numpy())
    xy_km = np.column_stack([shapely.get_x(centroids), shapely.get_y(centroids)]) * scale
    if not np.isfinite(xy_km).all():
        unprojected = areas["id"][~np.isfinite(xy_km).all(axis=1)]
        raise InputError(f"{source.path}: {listing(unprojected)} cannot be projected. Check their coordinates.")
    area_km2 = shapely.area(projected.to_numpy()) * scale**2
    area_km2[area_km2 == 0] = np.nan
    if file_links is not None:
        links = unique_links(file_links)
    elif source.neighbours.within_km is not None:
        links = distance_links(xy_km, source.neighbours.within_km, source.path)
    else:
        links = _snapped_contiguity(areas, projected, area_km2, source, record)
    geography = Geography(ids, names, xy_km, area_km2, links)
    _note_islands(geography, source.path, record)
    return geography, areas.set_geometry(projected)
