"""Tests of `variogram` from a file of points to its residuals, verdicts and report."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Geod

from fields import gaussian_field
from ratemap.analyses.variogram.methods.polish import polish_points
from ratemap.analyses.variogram.methods.residuals import regression_residuals
from ratemap.analyses.variogram.options import Polish, Variogram
from ratemap.analyses.variogram.results import VariogramRun, variogram_tables
from ratemap.errors import InputError
from ratemap.io.individual_sources import PointsSource
from ratemap.io.inputs.point_table import read_point_table
from ratemap.io.record import Record
from ratemap.io.results import read_csv
from running import ratemap, write_config
from sample_maps import said

pytestmark = pytest.mark.usefixtures("here")
SOURCE = {"path": "herds.csv", "id": "herd", "x": "x", "y": "y", "crs": "km", "status": "ill"}


def herds(count=200):
    """Return a table of simulated herds whose prevalence varies over the map."""
    random = np.random.default_rng(0)
    x, y = random.uniform(100, 140, (2, count))
    ill = random.uniform(size=count) < 0.3 + 0.25 * np.sin(x / 2) * np.sin(y / 2)
    kind, size = random.choice(["beef", "dairy", "mixed"], count), random.integers(5, 90, count)
    return pd.DataFrame(
        {"herd": [f"H{n:05}" for n in range(count)], "x": x, "y": y, "ill": ill * 1, "kind": kind, "size": size}
    )


def read(table, record=None, csv=None, **options):
    """Read the table as a file of points, and return its residuals and regression coefficients."""
    table.to_csv("herds.csv", index=False, **csv or {})
    source, record = PointsSource(**SOURCE | options), record or Record()
    return regression_residuals(read_point_table(source, record), source, record)


def test_deviance_residuals_with_a_category_come_from_each_groups_prevalence():
    table = herds()
    points, coefficients = read(table, covariates=["kind"], categories={"kind": "Beef"})
    prevalence = table.groupby("kind")["ill"].transform("mean")
    expected = np.where(table["ill"], np.sqrt(-2 * np.log(prevalence)), -np.sqrt(-2 * np.log(1 - prevalence)))
    np.testing.assert_allclose(points.sort_values("id")["residual"], expected)
    assert coefficients["parameter"].tolist() == ["intercept", "beta[kind=dairy]", "beta[kind=mixed]"]


def test_a_value_is_regressed_on_the_density_of_other_points():
    table = herds()
    density = np.array(
        [(np.hypot(table["x"] - x, table["y"] - y) <= 5).sum() - 1 for x, y in table[["x", "y"]].to_numpy()]
    )
    coefficients = read(table, status=None, value="size", density_km=5)[1]
    np.testing.assert_allclose(coefficients["estimate"][::-1], np.polyfit(density / (25 * np.pi), table["size"], 1))


@given(st.integers(0, 99), st.sampled_from([("no", "YES"), ("Negative", "positive"), ("0.0", "1.0")]), st.booleans())
def test_spelling_and_the_order_of_rows_change_nothing(seed, words, european):
    table, options = herds(30).round(3), {"covariates": ["size"]}
    other = table.assign(ill=np.array(words)[table["ill"]]).sample(frac=1, random_state=seed)
    result = read(other, csv={"sep": ";", "decimal": ","} if european else {}, **options)[0]
    pd.testing.assert_frame_equal(result, read(table, **options)[0], check_exact=True)


def test_degrees_become_true_kilometres_and_repeated_places_are_kept():
    table, record = herds(), Record()
    table[["x", "y"]] = table[["x", "y"]] / 40 + [6, 53]
    table.loc[1, ["x", "y"]] = table.loc[0, ["x", "y"]]
    points = read(table, record, crs="EPSG:4326")[0].sort_values("id")
    metres = Geod(ellps="WGS84").inv(*table[["x", "y"]][:-1].to_numpy().T, *table[["x", "y"]][1:].to_numpy().T)[2]
    np.testing.assert_allclose(np.hypot(*points[["x", "y"]].diff()[1:].to_numpy().T), metres / 1000, rtol=1e-3)
    assert "1 row at the same location" in said(record)
    gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table["x"], table["y"]), crs=4326).to_file("herds.gpkg")
    assert read(table, path="herds.gpkg", x=None, y=None, crs=None)[0]["x"].sort_values().tolist() == pytest.approx(
        sorted(points["x"])
    )


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"ill": 0}, {}, "column 'ill': every point is negative"),
        ({"size": 7}, {"status": None, "value": "size"}, "the value is constant"),
        ({"ill": [2, *[0, 1] * 99, 0]}, {}, "line 2: the cell is neither 0 nor 1"),
        ({"herd": ["SECRET", "SECRET", *range(198)]}, {}, "lines 2, 3: an id is repeated"),
        ({"size": ["SECRET", *range(199)]}, {"covariates": ["size"]}, "line 2: the cell is not a number"),
        ({"size": ["", *range(199)]}, {"covariates": ["size"]}, "line 2: the covariate is missing"),
        ({"size": lambda table: table["ill"]}, {"covariates": ["size"]}, "the covariates explain 'ill' wholly"),
    ],
)
def test_bad_points_get_a_message_that_quotes_no_cell(change, options, message):
    with pytest.raises(InputError, match=message) as raised:
        read(herds().assign(**change), **options)
    assert "secret" not in str(raised.value).lower()


def test_a_study_of_points_reports_its_range_and_publishes_no_point(here):
    table = herds(4000)
    table.assign(region=np.where(table.index < 5, "Handful", "Main")).to_csv("herds.csv", index=False)
    study = {"points": SOURCE | {"region": "region"}, "publish": None}
    write_config(here, study | {"variogram": {"cutoff_km": 7, "bins": 7, "sweep": {"radii_km": []}}})
    ratemap("run", cwd=here)
    results = here / "results/mine"
    fits = read_csv(results / "variogram/parameters.csv").query("estimator == 'classical' and values == 'polished'")
    assert fits.set_index("region").loc["Handful", "warning"] == "No range: too few pairs."
    assert read_csv(results / "variogram/points.csv")["id"].tolist() == table["herd"].tolist()
    page = (results / "report.html").read_text()
    assert "H00001" not in page
    assert "figures/points.png" not in page
    assert "Range of influence" in page
    published = {path.stem for path in (results / "publish/variogram").rglob("*.*")}
    # The whole map less its one other region would be the handful.
    assert published == {"empirical", "parameters", "sweep", "polished"}
    assert "Handful" not in (results / "publish/report.html").read_text()


def verdicts(xy, response, region="all"):
    """Return the classical estimator's verdict for each kind of residual and region."""
    points = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "response": response, "region": region})
    points["residual"] = response - response.mean() + np.sin(xy[:, 0]) * (np.ndim(region) > 0)
    points = polish_points(points, Polish(), PointsSource(**SOURCE), Record())
    table = variogram_tables(points, VariogramRun(Variogram(resamples=50), 1, "mine"), True)["parameters"]
    return table.query("estimator == 'classical'").set_index(["values", "region"])["verdict"]


def test_noise_on_a_small_map_gets_no_range_and_a_real_field_does():
    random = np.random.default_rng(0)
    noise = [verdicts(random.uniform(0, 18, (150, 2)), (random.uniform(size=150) < 0.15) * 1.0) for _ in range(25)]
    assert sum(result["residual", "all"] == "found" for result in noise) <= 1
    xy = random.uniform(0, 25, (500, 2))
    assert verdicts(xy, gaussian_field(xy, 4, random))["residual", "all"] == "found"


def test_the_polish_makes_no_range_out_of_a_common_status():
    random = np.random.default_rng(0)
    assert set(verdicts(random.uniform(0, 100, (3000, 2)), random.integers(2, size=3000) * 1.0)) == {"flat"}


def test_a_region_of_one_status_has_no_range_whatever_the_covariates_leave():
    xy = np.random.default_rng(0).uniform(0, 30, (400, 2))
    result = verdicts(xy, (xy[:, 0] < 8) * 1.0, np.where(xy[:, 0] < 15, "west", "east"))
    assert result[:, "east"].tolist() == ["constant"] * 2


def test_a_code_among_the_values_draws_a_warning():
    record, table = Record(), herds()
    table.loc[3, "size"] = -999
    read(table, record, status=None, value="size")
    assert "Column 'size' is far from its median in line 5" in said(record)
