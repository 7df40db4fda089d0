"""Tests of the layers as users have them, through the check and through the workflow."""

import numpy as np
import pandas as pd
import pytest
import shapely
import yaml

from ratemap.config.model import Study
from ratemap.io.results import read_csv
from ratemap.runtime.check import check_study
from running import ratemap, write_config
from sample_maps import ROOT, said, squares
from zoning import layer

WEST, SOUTH = 450_000, 4_000_000


def box(left, right):
    return shapely.box(WEST + 1000 * left, SOUTH, WEST + 1000 * right, SOUTH + 20_000)


def set_up(folder, zones=None, **options):
    """Return a study of 4 x 2 squares with 1 to 8 cases, two zones in degrees, and two periods of fine areas."""
    squares(4, 2).assign(y=range(1, 9)).to_file(folder / "map.gpkg")
    (
        layer([box(0, 15), box(15, 40)], 32616).segmentize(1000).to_crs(4326).to_frame("geometry").assign(id=["a", "b"])
        if zones is None
        else zones
    ).to_file(folder / "zones.gpkg")
    squares(8, 4, 5000).assign(population=10).to_file(folder / "early.gpkg")
    layer([box(0, 16), box(16, 40)], 32616, population=[160, 480]).to_file(folder / "late.gpkg")
    fine = [
        {"path": "early.gpkg", "population": "population", "years": 7},
        {"path": "late.gpkg", "population": "population", "years": 6},
    ]
    interpolate = {"zones": {"path": "zones.gpkg", "id": "id"}, "fine": fine, **options}
    return {"areas": {"path": "map.gpkg", "id": "id"}, "counts": {"cases": "y"}, "interpolate": interpolate}


@pytest.mark.parametrize(
    ("zones", "message"),
    [
        (layer([box(0, 20), box(15, 40)], 32616), "zones overlap (00000 and 00001)"),
        (layer([box(100, 120)], 32616), "no zone lies on the study's areas"),
        (layer([box(0, 20).centroid], 32616), "needs a map of polygons"),
        (layer([box(0, 20)]), "one cannot be laid over the other"),
    ],
)
def test_zones_that_cannot_be_used_are_refused(here, zones, message):
    (problem,) = check_study(Study(**set_up(here, zones)))[1].problems
    assert problem.startswith("zones.gpkg")
    assert message in problem


def test_repairs_are_noted(here):
    corners = shapely.get_coordinates(box(0, 40))
    record = check_study(Study(**set_up(here, layer([shapely.Polygon(corners[[0, 2, 1, 3]])], 32616).to_crs(3857))))[1]
    assert not record.problems
    for words in ("Repaired 1 invalid outline", "Converted from WGS 84 / Pseudo-Mercator", "2 fine areas do not nest"):
        assert words in said(record)


@pytest.mark.slow
def test_periods_add_up_and_no_location_reaches_the_report(tmp_path):
    places = squares(4, 2).centroid.get_coordinates().loc[np.repeat(range(8), range(1, 9))] - 1234.5
    places.to_csv(tmp_path / "cases.csv")
    locations = {"path": "cases.csv", "x": "x", "y": "y", "crs": "EPSG:32616"}
    write_config(tmp_path, set_up(tmp_path, locations=locations, layouts=5) | {"publish": {"suppress_below": 3}})
    ratemap(
        "run",
        "config.yaml",
        "results/mine/report.html",
        "results/mine/.work/masked/interpolate/estimates.csv",
        cwd=tmp_path,
    )
    table = read_csv(tmp_path / "results/mine/interpolate/estimates.csv").query("method == 'area'")
    np.testing.assert_allclose(table["population"], [7 * 120 + 6 * 150, 7 * 200 + 6 * 490], rtol=1e-5)
    np.testing.assert_allclose(table["cases"], [1 + 5 + (2 + 6) / 2, 26], rtol=1e-5)
    assert table["true_cases"].tolist() == [14, 22]
    assert "453765" not in (tmp_path / "results/mine/report.html").read_text().split("base64")[0]
    assert read_csv(tmp_path / "results/mine/.work/masked/interpolate/estimates.csv")["true_cases"].isna().all()


def test_the_new_york_example_ranks_population_and_area_first(tmp_path):
    config = yaml.safe_load((ROOT / "config.yaml").read_text())
    (tmp_path / "config.yaml").write_text(
        yaml.safe_dump({"data": str(ROOT), "studies": {"ny": config["studies"]["new_york"]}})
    )
    ratemap("run", cwd=tmp_path)
    results = tmp_path / "results/ny/interpolate"
    assert read_csv(results / "ranking.csv")["method"].tolist()[:2] == ["population_area", "kriging"]
    sums = read_csv(results / "estimates.csv").groupby("method")[["cases", "true_cases", "population"]].sum()
    np.testing.assert_allclose(sums, [[592, 592, 5 * 1_057_673]] * 5, rtol=1e-4)
    figures = " ".join(sorted(file.stem.removesuffix("_leukaemia") for file in results.glob("figures/*.png")))
    assert figures == "agreement counts covariance estimates kriged ranking ratios zones"
    assert read_csv(results / "ranking.csv").set_index("method").loc["area", "covered"] < 0.9


@pytest.mark.slow
def test_georgias_nesting_is_near_the_papers(data, tmp_path):
    """The paper has 52.2% and 88.7% for counties, and 81.7% and 96.6% for tracts, around other hospitals."""
    target = "results/georgia/interpolate/nesting.csv"
    ratemap("run", ROOT / "resources/published.yaml", target, "-d", ".", "--config", f"data={data}", cwd=tmp_path)
    measures = read_csv(tmp_path / target).query("zone == 'all'")[["hierarchy", "fit"]]
    print(measures, pd.read_csv(tmp_path / target.replace("nesting", "fit")).round(2).to_string())
    np.testing.assert_allclose(measures, [[0.522, 0.887], [0.817, 0.966]], atol=0.06)
