"""Test a simulated study of trends from its files to its report, and a real export from `init`."""

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from browsing import chromium, opened
from ratemap.io.results import read_csv
from running import ratemap, write_config
from sample_maps import US_COUNTIES, squares

YEARS, RISING, NAME = [2011, 2012, 2013, 2015, 2016], 12, "<img src=x onerror=alert(1)> $x^$"
STUDY = {
    "areas": {"path": "map.gpkg", "id": "id", "name": "name"},
    "counts": {"path": "counts.csv", "cases": "flu", "population": "n", "time": "year", "covariates": ["cold"]},
    "rates": {"methods": ["raw"]},
    "trends": {"methods": ["raw", "anova"]},
    "publish": {"suppress_below": 10},
}


def set_up(folder, small_count_seed=0):
    """Write a study in which only the small counts depend on the seed. Some areas have one, beside a large total."""
    grid, random = squares(5, 5), np.random.default_rng(0)
    grid.loc[RISING, "name"] = NAME
    rows = pd.MultiIndex.from_product([grid["id"], YEARS], names=["id", "year"]).to_frame(index=False)
    rows = rows.assign(n=np.repeat(np.geomspace(800, 60_000, 25).round(), 5), cold=random.normal(size=len(rows)))
    growth = np.where(rows["id"] == grid["id"][RISING], 0.3 * (rows["year"] - 2013), 0)
    cases = random.poisson(0.01 * rows["n"] * np.exp(growth + 0.1 * rows["cold"]))
    cases = np.where(
        (cases > 0) & (cases < 10), np.random.default_rng(small_count_seed).integers(1, 10, len(cases)), cases
    )
    write_config(folder, STUDY)
    grid.to_file(folder / "map.gpkg")
    rows.assign(flu=cases).sample(frac=1, random_state=0).to_csv(folder / "counts.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = set_up(tmp_path_factory.mktemp("trends"))
    ratemap("run", cwd=folder)
    return folder / "results/mine"


def test_the_rising_area_and_the_covariates_effect_are_found(results):
    areas = read_csv(results / "trends/areas.csv").query("method == 'anova'")
    assert areas.query("unusual")["name"].tolist() == areas.query("direction == 'rising'")["name"].tolist() == [NAME]
    beta = read_csv(results / "trends/parameters.csv").set_index("parameter").loc["beta[cold]"]
    assert beta["mean"] == pytest.approx(0.1, abs=3 * beta["sd"])
    assert beta["sd"] < 0.02
    given = pd.read_csv(results.parents[1] / "counts.csv", dtype={"id": str}).sort_values(["year", "id"])
    raw = read_csv(results / "trends/estimates.csv").query("method == 'raw'")
    assert raw["rate"].tolist() == pytest.approx((1e5 * given["flu"] / given["n"]).tolist())
    figures = {file.stem for file in results.glob("trends/figures/*.png")}
    assert figures == {f"{name}_flu" for name in ("overall", "periods", "change", "direction", "unusual")}


def test_the_slider_moves_the_map_and_choosing_an_area_shows_its_series(results):
    rows = read_csv(results / "trends/estimates.csv").query("method == 'anova' and name == @NAME")
    with chromium() as browser, opened(browser, results / "report.html") as page:
        page.select_option("#method", "Raw data")
        expect(page.locator("#period")).to_be_hidden()
        page.select_option("#method", "Type IV space-time model, by period")
        shape = page.locator("#shapes path").nth(RISING)
        last = shape.get_attribute("fill")
        page.locator("#period").press("Home")
        expect(page.locator("#period-name")).to_have_text("2011")
        assert shape.get_attribute("fill") != last
        expect(page.locator("#series circle")).to_have_count(0)
        shape.click()
        expect(page.locator("#card-title")).to_contain_text(NAME)
        x, y = (
            np.array([float(circle.get_attribute(key)) for circle in page.locator("#series circle").all()])
            for key in ("cx", "cy")
        )
        assert np.corrcoef(x, YEARS)[0, 1] == pytest.approx(1)
        assert np.corrcoef(y, rows["risk"])[0, 1] == pytest.approx(-1)
        assert page.locator("#series .band").get_attribute("d").count("L") == 9
        page.fill("#search", "onerror")
        expect(page.locator("#areas tbody tr")).to_contain_text(f"{rows['risk'].iloc[0]:.3f}")
        page.wait_for_url("**period=2011**")


def test_nothing_that_is_published_depends_on_a_small_count(results, tmp_path):
    tables = [file.relative_to(results / "publish") for file in results.glob("publish/*/*.csv")]
    theirs = set_up(tmp_path, small_count_seed=1) / "results/mine/.work/masked"
    ratemap("run", "config.yaml", *(f"results/mine/.work/masked/{table}" for table in tables), cwd=tmp_path)
    assert (tmp_path / "counts.csv").read_text() != (results.parents[1] / "counts.csv").read_text()
    assert {"trends/estimates.csv", "rates/estimates.csv"} < set(map(str, tables))
    for table in tables:
        assert (results / "publish" / table).read_text() == (theirs / table).read_text(), table


@pytest.mark.slow
def test_a_wonder_export_goes_from_init_to_a_report_of_trends(data, tmp_path):
    counts = data / "exports/wonder_massachusetts_by_year.txt"
    ratemap("init", ".", "--areas", US_COUNTIES, "--counts", counts, cwd=tmp_path)
    ratemap("run", cwd=tmp_path)
    folder = tmp_path / "results/wonder_massachusetts_by_year"
    estimates = read_csv(folder / "trends/estimates.csv").query("method == 'anova'")
    assert (estimates["risk"].count(), estimates["cases"].sum()) == (266, 8982)
    assert 8982 < (estimates["risk"] * estimates["expected"]).sum() < 10_017
    assert "The overall rate trended upward between 1999 and 2017." in (folder / "report.html").read_text()
