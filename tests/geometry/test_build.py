"""Projection, centroids and neighbours, against geodesics and libpysal."""

import geopandas as gpd
import libpysal
import numpy as np
import pytest
import shapely
from pyproj import Geod

from ratemap.geometry.geography import Geography
from ratemap.io.record import Record
from sample_maps import TENNESSEE, US_COUNTIES, geography_of, squares, tennessee

GEOD = Geod(ellps="WGS84")


def saved(frame):
    frame.to_file("map.gpkg")
    return "map.gpkg"


@pytest.mark.parametrize("crs", [4269, 3857, 32136, 2274], ids=["degrees", "web mercator", "metres", "feet"])
def test_distances_and_areas_are_geodesic_whatever_the_files_crs(here, crs):
    counties = gpd.read_file(TENNESSEE)
    geography = geography_of(saved(counties.to_crs(crs)), "fips")
    lon, lat = shapely.get_coordinates(shapely.centroid(counties.geometry.values)).T
    true_km = GEOD.inv(lon[1:], lat[1:], lon[:-1], lat[:-1])[2] / 1000
    true_km2 = [abs(GEOD.geometry_area_perimeter(shape)[0]) / 1e6 for shape in counties.geometry]
    np.testing.assert_allclose(np.hypot(*np.diff(geography.xy_km, axis=0).T), true_km, rtol=2e-3)
    np.testing.assert_allclose(geography.area_km2, true_km2, rtol=1e-3)


def test_a_sound_projection_is_kept(here):
    geography = geography_of(saved(squares()))
    np.testing.assert_allclose(geography.xy_km[0], [455, 4005])


@pytest.mark.parametrize(("unit", "side_km"), [("km", 10_000), ("m", 10)])
@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_planar_coordinates_take_their_unit_from_the_config(here, unit, side_km):
    geography = geography_of(saved(squares().set_crs(None, allow_override=True)), crs=unit)
    np.testing.assert_allclose(geography.area_km2, side_km**2)


def test_the_antimeridian_does_not_move_a_centroid(here):
    split = shapely.union(shapely.box(179, 51, 180, 52), shapely.box(-180, 51, -179, 52))
    shapes = [shapely.box(177, 51, 179, 52), split, shapely.box(-179, 51, -177, 52)]
    x = geography_of(saved(gpd.GeoDataFrame({"id": list("abc")}, geometry=shapes, crs=4326))).xy_km[:, 0]
    np.testing.assert_allclose(np.diff(x), GEOD.inv(178, 51.5, 180, 51.5)[2] / 1000, rtol=2e-3)


@pytest.mark.parametrize("rook", [False, True])
def test_neighbours_are_libpysals(rook):
    graph = libpysal.graph.Graph.build_contiguity(gpd.read_file(TENNESSEE), rook=rook)
    geography = geography_of(TENNESSEE, "fips", neighbours="rook" if rook else "queen")
    assert (geography.adjacency != graph.sparse).nnz == 0


@pytest.mark.parametrize("gap_m", [0, 0.5])
@pytest.mark.parametrize(("rule", "pairs"), [("rook", 31), ("queen", 55), ({"within_km": 10}, 31)])
def test_a_grid_has_its_known_links_even_across_hairline_gaps(here, gap_m, rule, pairs):
    record = Record()
    assert len(geography_of(saved(squares(gap_m=gap_m)), record=record, neighbours=rule).links) == pairs
    assert any("Bridged" in note.message for note in record.notes) == (gap_m > 0 and isinstance(rule, str))


def test_a_real_gap_is_not_bridged(here):
    assert len(geography_of(saved(squares(gap_m=50))).links) == 0


def test_islands_are_kept_and_named():
    record = Record()
    geography = geography_of(US_COUNTIES, "fips", record, name="county")
    assert len(geography) == 3142
    assert geography.degree[geography.ids.index("25019")] == 0
    assert geography.component[geography.ids.index("47037")] == 1
    assert any("25019 Nantucket" in note.message for note in record.notes)


def test_a_geography_survives_its_table():
    before = tennessee().geography
    after = Geography.from_table(before.to_table())
    for name in ("ids", "names", "xy_km", "area_km2", "links"):
        np.testing.assert_array_equal(getattr(after, name), getattr(before, name))
