"""Tests of `surface` through the whole workflow."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio

from ratemap.io.results import read_csv
from running import ratemap, write_config
from sample_maps import ROOT, squares


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Run a study of simulated counts that rise to the north. One count is missing, and one is suppressed."""
    folder, grid = tmp_path_factory.mktemp("surface"), squares(5, 5)
    cases = np.random.default_rng(0).poisson(20 * 1.6 ** (grid.index // 5)).astype(str)
    grid.assign(y=["*", "", *cases[2:]], n=2000).to_file(folder / "map.gpkg")
    methods = ["poisson", {"method": "lognormal", "weights": "indicator"}]
    study = {"areas": {"path": "map.gpkg", "id": "id"}, "surface": {"methods": methods, "grid": 15}}
    study |= {"counts": {"cases": "y", "population": "n", "per": 1000, "suppressed": [10, 30]}}
    study |= {"rates": {"methods": ["local_poisson"]}, "audit": {"truths": ["independent"], "replicates": 100}}
    write_config(folder, study)
    targets = ["rates/estimates.csv", "audit/summary.csv", "surface/grid.tif", "surface/figures", "repairs.csv"]
    ratemap("run", "config.yaml", *(f"results/mine/{target}" for target in targets), cwd=folder)
    return folder / "results/mine"


def test_the_geotiff_has_the_tables_values_at_the_tables_places(results):
    grid = read_csv(results / "surface/grid.csv").query("method == 'lognormal'")
    with rasterio.open(results / "surface/grid.tif") as raster:
        assert raster.crs.to_epsg() == 32616
        band = raster.descriptions.index("y/lognormal/rate") + 1
        np.testing.assert_array_equal(
            np.ravel(list(raster.sample(grid[["x", "y"]].to_numpy() * 1000, band))), grid["rate"]
        )


def test_indicator_weights_give_each_areas_unsmoothed_rate_and_flag_the_area_without_a_count(results):
    grid = read_csv(results / "surface/grid.csv").query("method == 'lognormal'")
    unsmoothed = pd.to_numeric(gpd.read_file(results.parents[1] / "map.gpkg").set_index("id")["y"], errors="coerce") / 2
    np.testing.assert_allclose(grid.groupby("id")["rate"].max(skipna=False)[1:], unsmoothed[1:])
    assert (grid["converged"] == (grid["id"] != "01002")).all()
    assert "NOT CONVERGED at 9 of 225 nodes" in read_csv(results / "surface/fit.csv")["warning"][1]
    assert "suppressed cases filled in" in (results / "repairs.csv").read_text()


def test_local_poisson_is_the_surface_at_the_centroids_and_can_be_audited(results):
    grid = read_csv(results / "surface/grid.csv").query("method == 'poisson'")
    areas = read_csv(results / "rates/estimates.csv").join(read_csv(results / "geometry/areas.csv")[["x", "y"]])
    both = areas.round({"x": 6, "y": 6}).merge(grid.round({"x": 6, "y": 6}), on=["x", "y"])
    assert len(both) == 25
    np.testing.assert_allclose(both["rate_x"], both["rate_y"])
    assert read_csv(results / "audit/summary.csv")["hit_rate"][0] > 2 / 24


def test_a_huge_bandwidth_gives_the_pooled_weekday_effect_of_the_daily_births(data, tmp_path):
    targets = "results/daily_births/surface/grid.csv", "results/saskatchewan/report.html"
    ratemap("run", ROOT / "resources/published.yaml", *targets, "-d", ".", "--config", f"data={data}", cwd=tmp_path)
    pooled = read_csv(tmp_path / targets[0]).query("method == 'pooled'")
    births = pd.read_csv(data / "us_daily_births_1986/daily_births.csv", parse_dates=["date"])
    births = births[~births["state"].isin(["AK", "HI", "DC"])]
    weekday, weekend = births.groupby(births["date"].dt.day_of_week > 4)["births"].mean()
    np.testing.assert_allclose(pooled["weekday"], np.log(weekday / weekend) / 2, rtol=1e-6)
    np.testing.assert_allclose(pooled["weekday"], 0.112, atol=0.001)
    assert (tmp_path / "results/saskatchewan/surface/figures/weights.png").exists()
