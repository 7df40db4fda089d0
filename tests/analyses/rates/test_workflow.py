import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

from ratemap.io.results import read_csv
from running import modified, ratemap, write_config
from sample_maps import squares

TABLES = [f"results/mine/rates/{name}.csv" for name in ("estimates", "standardised", "autocorrelation")]
STUDY = {
    "areas": {"path": "map.gpkg", "id": "id", "name": "name"},
    "counts": {"path": "counts.csv", "cases": "y", "population": "n", "strata": ["age"], "suppressed": [1, 2]},
    "rates": {"methods": ["eb", "headbang"], "standard": "who"},
}


def set_up(folder, order):
    """Simulated counts, with one cell suppressed and one area absent."""
    grid, random = squares(), np.random.default_rng(0)
    grid.loc[0, "name"] = "=1+$x$"
    rows = pd.MultiIndex.from_product([grid["id"][:-1], ["0-49", "50+"]], names=["id", "age"]).to_frame(index=False)
    rows = rows.assign(y=random.poisson(random.gamma(4, 3, 38)).astype(str), n=random.uniform(500, 900, 38))
    rows.loc[3, "y"] = "*"
    write_config(folder, STUDY)
    grid.sample(frac=1, random_state=order).to_file(folder / "map.gpkg")
    rows.sample(frac=1, random_state=order).to_csv(folder / "counts.csv")
    return folder


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = set_up(tmp_path_factory.mktemp("rates"), 1)
    ratemap("run", cwd=folder)
    return folder


def test_the_geopackage_has_the_tables_values_on_the_users_outlines(finished):
    layer = gpd.read_file(finished / "results/mine/rates/estimates.gpkg", layer="y")
    table = read_csv(finished / TABLES[0]).query("method == 'eb'")
    assert layer.geom_equals(squares()).all()
    assert layer["name"][0] == table["name"][0] == "=1+$x$"
    assert layer["status"].value_counts().to_dict() == {"observed": 18, "suppressed": 1, "missing": 1}
    np.testing.assert_array_equal(layer["eb_risk"], table["risk"])
    np.testing.assert_array_equal(layer["standardised_rate"], read_csv(finished / TABLES[1])["rate"])


def test_the_figures_and_the_record_of_repairs_are_written(finished):
    figures = {path.stem for path in finished.glob("results/mine/rates/figures/*.png")}
    assert figures == {f"{kind}_y" for kind in ("risk", "uncertainty", "exceedance", "funnel", "standardised")}
    assert "1 area has no row of y, taken as missing (01020)" in (finished / "results/mine/repairs.csv").read_text()


@pytest.mark.slow
def test_shuffled_rows_change_no_table(finished, tmp_path):
    ratemap("run", "config.yaml", *TABLES, cwd=set_up(tmp_path, 2))
    for table in TABLES:
        assert (tmp_path / table).read_bytes() == (finished / table).read_bytes()
    before = modified(tmp_path / "results/mine/ingest")
    write_config(tmp_path, STUDY | {"counts": STUDY["counts"] | {"per": 1000}})
    ratemap("run", "config.yaml", TABLES[0], cwd=tmp_path)
    assert modified(tmp_path / "results/mine/ingest") == before
    np.testing.assert_allclose(read_csv(tmp_path / TABLES[0])["rate"] * 100, read_csv(finished / TABLES[0])["rate"])


@pytest.mark.slow
def test_areas_given_as_a_table_and_a_graph_get_tables_and_a_funnel_plot(tmp_path):
    (tmp_path / "areas.csv").write_text("id,y,e\nNA,2,4\nb,30,9\nc,5,11\n")
    (tmp_path / "pairs.csv").write_text("a,b\nNA,b\nb,c\n")
    areas = {"path": "areas.csv", "id": "id", "neighbours": {"path": "pairs.csv"}}
    write_config(tmp_path, {"areas": areas, "counts": {"cases": "y", "expected": "e"}, "rates": None})
    ratemap("run", cwd=tmp_path)
    raw = read_csv(tmp_path / TABLES[0]).query("method == 'raw'")
    assert dict(zip(raw["id"], raw["risk"], strict=True)) == {"NA": 2 / 4, "b": 30 / 9, "c": 5 / 11}
    assert raw["rate"].isna().all()
    assert [path.name for path in tmp_path.glob("results/mine/rates/figures/*.png")] == ["funnel_y.png"]
