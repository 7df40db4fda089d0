"""The clusters that SaTScan 10.3.2 and smerc 1.8.4 find in three published studies."""

import pandas as pd
import pytest

from scanning import scan_files

FLEXIBLE = {"shape": "flexible", "nearest": 10}


def assert_matches_peer(tables, folder, peer, run):
    theirs = pd.read_csv(folder / f"reference/{peer}_clusters.csv").query("run == @run")
    ours = tables.clusters.head(len(theirs))
    assert ours["llr"].tolist() == pytest.approx(theirs["llr"].tolist(), abs=1e-4)
    assert ours["cases"].tolist() == pytest.approx(theirs["cases"].tolist(), abs=1e-3)
    assert ours["relative_risk"].tolist() == pytest.approx(theirs["rr"].tolist(), abs=0.006)
    for number, members in zip(ours["cluster"], theirs["members"], strict=True):
        assert set(tables.areas.loc[tables.areas["cluster"] == number, "id"]) == set(members.split())
    assert ours["p_monte_carlo"].tolist() == pytest.approx(theirs["p"].tolist(), abs=0.07)
    return theirs


@pytest.mark.parametrize(
    ("run", "x", "y", "cases", "options"),
    [
        ("circular_xy_50", "x", "y", "cases_floor", {}),
        ("circular_xy_50_fractional", "x", "y", "cases", {}),
        ("circular_degrees_10", "longitude", "latitude", "cases_floor", {"max_share": 0.1}),
        ("flexible_degrees_k10", "longitude", "latitude", "cases_floor", FLEXIBLE),
    ],
)
def test_new_yorks_ten_clusters_are_smercs(data, run, x, y, cases, options):
    folder = data / "new_york_leukaemia"
    areas = {"path": "counts.csv", "id": "id", "x": x, "y": y, "crs": "km", "neighbours": {"path": "neighbours.csv"}}
    assert_matches_peer(
        scan_files(folder, areas, {"cases": cases, "population": "population"}, **options), folder, "smerc", run
    )


@pytest.mark.parametrize("percent", [10, 50])
def test_the_north_easts_ten_clusters_are_smercs_and_its_counts_are_overdispersed(data, percent):
    folder, areas = data / "northeast_breast", {"path": "counts.csv", "id": "id", "x": "x", "y": "y", "crs": "m"}
    tables = scan_files(folder, areas, {"cases": "cases", "population": "population"}, max_share=percent / 100)
    assert_matches_peer(tables, folder, "smerc", f"circular_xy_{percent}")
    assert tables.fit["overdispersed"].all()
    assert (tables.clusters["p_overdispersed"] > tables.clusters["p_value"]).all()


def new_mexico(data, **options):
    areas = {"path": "centroids.csv", "id": "id", "x": "x", "y": "y", "crs": "km"}
    counts = {"path": "counts.csv", "cases": "observed", "expected": "expected", "time": "year"}
    return scan_files(data / "new_mexico_brain", areas, counts, **options)


@pytest.mark.parametrize(("run", "options"), [("nm_xy", {}), ("nm_xy_spatial", {"over_time": False})])
def test_new_mexicos_clusters_are_satscans(data, run, options):
    tables = new_mexico(data, scale_periods=False, **options)
    theirs = pd.read_csv(data / "new_mexico_brain/reference/satscan_clusters.csv").query("run == @run").head(2)
    ours = tables.clusters.head(2)
    assert ours["llr"].tolist() == pytest.approx(theirs["llr"].tolist(), abs=1e-4)
    assert ours["p_value"].tolist() == pytest.approx(theirs["p"].tolist(), abs=0.07)
    assert set(tables.areas.query("cluster == 1")["id"]) == set(theirs["members"].iloc[0].split())


@pytest.mark.parametrize(
    ("options", "llr", "years"),
    [
        ({"scale_periods": False}, 10.016706, ["1985", "1989"]),
        ({"scale_periods": False, "prospective": True}, 8.003305, ["1985", "1991"]),
        ({}, 6.182310, ["1987", "1988"]),
    ],
)
def test_new_mexicos_most_likely_cylinder(data, options, llr, years):
    first = new_mexico(data, replicates=19, **options).clusters.iloc[0]
    assert first["llr"] == pytest.approx(llr, abs=1e-4)
    assert first[["first", "last"]].tolist() == years


@pytest.mark.parametrize(
    ("x", "y", "options", "llr"),
    [("x", "y", {}, [15.014687, 7.8561]), ("longitude", "latitude", FLEXIBLE, [11.6797, 8.63552])],
)
def test_new_yorks_binomial_clusters_are_smercs(data, x, y, options, llr):
    areas = {"path": "counts.csv", "id": "id", "x": x, "y": y, "crs": "km", "neighbours": {"path": "neighbours.csv"}}
    counts = {"cases": "cases_floor", "trials": "population"}
    clusters = scan_files(data / "new_york_leukaemia", areas, counts, replicates=19, **options).clusters
    assert clusters["llr"][:2].tolist() == pytest.approx(llr, abs=1e-4)
