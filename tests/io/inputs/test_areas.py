"""Reading and checking a map of areas."""

import shutil
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from ratemap.analyses.audit.checks import read_sizes
from ratemap.errors import InputError
from ratemap.io.inputs.areas import read_areas
from ratemap.io.record import Record
from ratemap.io.sources import AreasSource
from sample_maps import squares

pytestmark = [pytest.mark.usefixtures("here"), pytest.mark.filterwarnings("ignore:'crs' was not provided")]


def read(frame=None, path="map.gpkg", record=None, **options):
    if frame is not None:
        Path(path).unlink(missing_ok=True)
        frame.to_parquet(path) if path.endswith("parquet") else frame.to_file(path)
    return read_areas(AreasSource(**{"path": path, "id": "id", "name": "name", **options}), record or Record())


def assert_is_the_grid(areas):
    assert areas.frame["id"].tolist() == squares()["id"].tolist()
    assert areas.frame["name"].tolist() == squares()["name"].tolist()
    assert areas.frame.geom_equals(squares()).all()
    assert read_sizes(areas, "n", Record()).tolist() == squares()["n"].tolist()


def with_second_half(**changes):
    """Return the grid with its first square split between two rows."""
    grid = squares()
    west, south, east, north = grid.geometry[0].bounds
    half = grid.iloc[[0]].assign(geometry=shapely.box(west, south, west + 4000, north), **changes)
    grid.loc[0, "geometry"] = shapely.box(west + 4000, south, east, north)
    return gpd.GeoDataFrame(pd.concat([grid, half.set_crs(grid.crs)], ignore_index=True))


@pytest.mark.parametrize("path", ["map.gpkg", "map.shp", "map.geojson", "map.parquet"])
def test_every_format_gives_the_same_areas(path):
    assert_is_the_grid(read(squares(), path))


def test_a_zipped_shapefile_is_read(here):
    (here / "layer").mkdir()
    squares().to_file("layer/map.shp")
    assert_is_the_grid(read(path=shutil.make_archive("map", "zip", "layer")))


@given(st.permutations(range(20)))
def test_the_order_of_the_rows_does_not_matter(order):
    assert_is_the_grid(read(squares().iloc[order], "map.parquet"))


def test_parts_of_one_area_are_merged_and_recorded():
    record = Record()
    assert_is_the_grid(read(with_second_half(), record=record))
    assert "Merged the parts of 1 area: 01001" in record.notes[0].message


def test_rows_that_differ_in_a_text_column_are_parts_only_when_the_config_says_so():
    parts = with_second_half().assign(part=list("abcdefghijklmnopqrstu"))
    with pytest.raises(InputError, match=r"repeated id 01001 in rows 1, 21, which differ in 'part'"):
        read(parts)
    assert_is_the_grid(read(parts, merge_parts=True))


def test_parts_with_different_sizes_are_refused():
    with pytest.raises(InputError, match=r"column 'n', rows 1, 21: rows with a repeated id \(01001\)"):
        read_sizes(read(with_second_half(n=50)), "n", Record())


def test_a_copied_row_is_refused():
    with pytest.raises(InputError, match=r"repeated id 01003 in rows 3, 21, which are not separate parts"):
        read(squares().iloc[[*range(20), 2]], merge_parts=True)


def test_a_self_crossing_outline_is_repaired_with_its_area():
    grid, record = squares(), Record()
    grid.loc[0, "geometry"] = shapely.Polygon([(0, 0), (200, 200), (200, 0), (0, 200)])
    assert read(grid, record=record).frame.area[0] == 20_000
    assert "Repaired 1 invalid outline: 01001" in record.notes[0].message


def test_numeric_ids_become_text_and_na_is_an_id():
    assert read(squares(2, 1).assign(id=[47001.0, 47003.0])).frame["id"].tolist() == ["47001", "47003"]
    assert read(squares(2, 1).assign(id=["NA", " ZA"])).frame["id"].tolist() == ["NA", "ZA"]


def test_geojson_with_projected_coordinates_takes_the_configs_crs():
    without_crs = squares().set_crs(None, allow_override=True)
    with pytest.raises(InputError, match="is in degrees, but the coordinates are not"):
        read(without_crs, "map.geojson")
    assert read(without_crs, "map.geojson", crs="EPSG:32616").frame.crs == 32616


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (squares().to_crs(4326).set_crs(None, allow_override=True), {}, "no coordinate system.*`crs: EPSG:4326`"),
        (squares().set_crs(None, allow_override=True), {}, "no coordinate system.*or km or m"),
        (squares(), {"crs": "EPSG:4326"}, "the file is in WGS 84 / UTM zone 16N, but the config"),
        (squares(), {"crs": "nonsense"}, "not a map's coordinate system"),
        (squares().to_crs(4326).set_crs(32616, allow_override=True), {}, "look like degrees"),
        (squares(), {"id": "idd"}, r"no column 'idd' \(areas.id\). Did you mean 'id'\?"),
        (squares().assign(id=[None, *"abcdefghijklmnopqrs"]), {}, "row 1: the id is empty"),
        (squares().assign(geometry=lambda grid: grid.boundary), {}, "all polygons or all points"),
        (squares().assign(geometry=lambda grid: grid.geometry.mask(grid.index == 4)), {}, "no outline for 01005"),
        (squares().iloc[:0], {}, "no rows"),
    ],
)
def test_a_bad_map_gets_a_message_with_its_cause(frame, options, message):
    with pytest.raises(InputError, match=f"^map.gpkg.*{message}"):
        read(frame, **options)


@pytest.mark.parametrize("size", [0, -2, None])
def test_a_bad_sample_size_is_named_with_its_area(size):
    grid = squares().astype({"n": float})
    grid.loc[3, "n"] = size
    with pytest.raises(InputError, match=r"column 'n', row 4: .*01004"):
        read_sizes(read(grid), "n", Record())


def test_several_layers_need_a_choice():
    squares().to_file("map.gpkg", layer="counties")
    squares(2, 2).to_file("map.gpkg", layer="states")
    with pytest.raises(InputError, match=r"several layers \(counties, states\)"):
        read()
    assert_is_the_grid(read(layer="counties"))


@given(st.sampled_from(["map.gpkg", "map.geojson", "map.parquet"]), st.floats(0, 0.6))
def test_a_cut_off_file_gets_a_message(path, fraction):
    read(squares(), path)
    content = Path(path).read_bytes()
    Path(path).write_bytes(content[: int(fraction * len(content))])
    with pytest.raises(InputError, match=f"^{path}"):
        read(path=path)
