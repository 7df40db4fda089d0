"""The one-line calls give what the workflow gives."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import ratemap as library
from running import ratemap, write_config
from sample_maps import NORTH_CAROLINA, ROOT, squares

COUNTS = {"cases": "deaths_1974", "population": "births_1974"}
METHODS = ["raw", "eb", "headbang", "local_poisson", "bym2"]


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calls")
    study = {"areas": {"path": str(NORTH_CAROLINA), "id": "fips"}, "counts": COUNTS, "rates": {"methods": METHODS}}
    write_config(folder, study | {"hotspots": {"method": "eb", "replicates": 100}, "scan": {"replicates": 99}})
    ratemap("run", cwd=folder)
    return library.load(folder / "results/mine")


@pytest.fixture
def frame():
    return gpd.read_file(NORTH_CAROLINA).sample(frac=1, random_state=0).set_index("county")


def assert_same(result, table):
    table = table.set_index("id").loc[result["fips"]].drop(columns=["name", "outcome"])
    numbers = table.select_dtypes("number").columns
    assert set(table) < set(result)
    np.testing.assert_allclose(result[numbers].astype(float), table[numbers].astype(float), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_smooth_equals_the_workflow_keeps_the_rows_and_writes_nothing(stored, frame, here, method):
    original = frame.copy()
    result = library.smooth(frame, **COUNTS, method=method)
    pd.testing.assert_frame_equal(result[original.columns], original)
    pd.testing.assert_frame_equal(frame, original)
    assert (type(result), result.crs, list(here.iterdir())) == (gpd.GeoDataFrame, original.crs, [])
    assert_same(result, stored["rates/estimates"].query("method == @method"))


def test_hot_spots_and_the_scan_equal_the_workflows(stored, frame):
    same = {**COUNTS, "id": "fips", "study": "mine"}
    assert_same(library.hotspots(frame, method="eb", replicates=100, **same), stored["hotspots/areas"])
    areas, clusters = library.scan(frame, replicates=99, **same)
    assert_same(areas, stored["scan/areas"])
    assert clusters["p_value"].tolist() == pytest.approx(stored["scan/clusters"]["p_value"].tolist())


def test_expected_counts_trials_and_suppressed_counts():
    frame = squares().assign(y=range(20), e=8.0, tested=40)
    np.testing.assert_allclose(library.smooth(frame, "y", expected="e", method="raw")["risk"], frame["y"] / 8)
    np.testing.assert_allclose(library.smooth(frame, "y", trials="tested", method="raw")["rate"], 2.5 * frame["y"])
    frame["y"] = frame["y"].astype(object).mask(frame["y"].between(1, 4), "Suppressed").mask(frame["y"] == 9)
    with pytest.warns(UserWarning, match="no count of y"):
        result = library.smooth(frame, "y", expected="e", suppressed=(1, 4))
    assert result["status"].value_counts().to_dict() == {"observed": 15, "suppressed": 4, "missing": 1}
    assert result["risk"].notna().all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cases": "death_1974"}, "no column 'death_1974'.*deaths_1974"),
        ({"method": "leroox"}, "Did you mean 'leroux'"),
        ({"cases": "births_1974", "population": "deaths_1974"}, "cases"),
        ({"cases": ["deaths_1974", "deaths_1979"]}, "one column"),
        ({"id": "deaths_1979"}, "deaths_1979"),
    ],
)
def test_bad_input_is_an_input_error(frame, change, message):
    with pytest.raises(library.InputError, match=message):
        library.smooth(frame, **COUNTS | change)


def test_load_names_what_there_is(stored):
    assert stored.run["versions"]["ratemap"] == library.__version__
    assert stored["rates/estimates"]["id"][0] == "37001"
    assert len(stored.map("hotspots/areas")) == 100
    with pytest.raises(KeyError, match="rates/estimates"):
        stored["rates/estimate"]
    with pytest.raises(library.InputError, match=r"Give one study's: .*mine"):
        library.load(stored.folder.parent)


def test_the_manuals_page_runs(stored, here):
    (here / "resources").symlink_to(ROOT / "resources")
    (here / "results").mkdir()
    (here / "results/demo").symlink_to(stored.folder)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S):
        exec(block, names)
    assert names["smoothed"].nlargest(1, "risk")["county"].item().startswith("Anson")


def test_numpy_numbers_numbered_columns_and_an_id_in_the_index_are_taken():
    frame = squares().assign(e=4.0).rename(columns={"n": 2019}).set_index(["id", "name"], drop=False).drop(columns="id")
    result = library.smooth(frame, 2019, expected="e", method="raw", id="id", seed=np.int64(1))
    np.testing.assert_allclose(result["risk"], frame[2019] / 4)
    with pytest.warns(UserWarning, match="the new columns end in `_ratemap`"):
        library.smooth(result, 2019, expected="e", method="raw")


def test_an_error_offers_no_cure_that_only_a_config_could_take():
    frame = squares().assign(y=3, people=[0, *[100] * 19])
    with pytest.raises(library.InputError) as caught:
        library.smooth(frame, "y", "people")
    assert "drop_unmatched" not in str(caught.value)
    with pytest.raises(library.InputError, match="set_crs"):
        library.smooth(frame.set_crs(None, allow_override=True), "y", "people")
