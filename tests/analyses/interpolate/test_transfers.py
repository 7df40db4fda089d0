"""Tests of each method of interpolation, against invariants, worked examples, tobler and SciPy."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from tobler.area_weighted import area_interpolate

from ratemap.errors import InputError
from ratemap.geometry.overlap import edges_of, overlap_proportions
from ratemap.geometry.zones import rings_around
from ratemap.io.record import Record
from ratemap.smoothers.scenarios import effect_simulator
from sample_maps import ROOT, said
from zoning import CARTOGRAPHIC, boxes, cases_by_method, layer, moved, voronoi

seeds = st.integers(0, 10**6)


def random_study(seed):
    """Return sources, and fine areas that do not nest in them and are sometimes empty; and the random generator."""
    random = np.random.default_rng(seed)
    study = {"sources": voronoi(12, random), "cases": random.poisson(6, 12), "fine": voronoi(60, random)}
    return study | {"population": random.integers(0, 4, 60) * random.uniform(50, 500, 60)}, random


@given(seeds, st.booleans())
def test_overlaps_are_those_of_geos_with_holes_parts_and_shared_edges(seed, snapped):
    random = np.random.default_rng(seed)

    def blob():
        discs = shapely.buffer(shapely.points(random.uniform(0, 30, (5, 2))), random.uniform(2, 9, 5), quad_segs=3)
        shape = shapely.union_all(discs[:4]) - discs[4]
        return shapely.transform(shapely.set_precision(shape, float(snapped)), lambda xy: xy + 4e6)

    ours, theirs = (np.array([shape for _ in range(4) if (shape := blob()).area]) for _ in range(2))
    ours = np.append(ours, shapely.reverse(theirs[0]))
    exact = shapely.area(shapely.intersection(ours[:, None], theirs)) / shapely.area(ours)[:, None]
    np.testing.assert_allclose(overlap_proportions(edges_of(ours), edges_of(theirs)).toarray(), exact, atol=1e-8)


@given(seeds, st.integers(2, 30))
def test_totals_survive_any_partition(seed, zones):
    study, random = random_study(seed)
    for estimates in cases_by_method(moved(**study, zones=voronoi(zones, random), methods=CARTOGRAPHIC)).values():
        assert estimates.sum() == pytest.approx(study["cases"].sum())


@given(seeds)
def test_zones_equal_to_the_sources_return_the_input_with_exact_poisson_limits(seed):
    study = random_study(seed)[0]
    tables = moved(**study, zones=study["sources"], methods=CARTOGRAPHIC)
    for estimates in cases_by_method(tables).values():
        np.testing.assert_allclose(estimates, study["cases"], atol=1e-6)
    np.testing.assert_allclose(
        cases_by_method(tables, "upper")["area"], stats.gamma.ppf(0.975, study["cases"] + 1), 1e-4
    )


def test_a_crescent_keeps_its_cases_though_its_centroid_lies_in_its_neighbour():
    inner = shapely.box(2, 2, 8, 10)
    sources = [shapely.box(0, 0, 10, 10) - inner, inner]
    estimates = cases_by_method(moved(sources, [5, 1], sources, sources, [10, 10], methods=CARTOGRAPHIC))
    assert all(cases.tolist() == [5, 1] for cases in estimates.values())


@settings(max_examples=10)
@given(seeds, st.sampled_from(["population", "area"]))
def test_splitting_a_zone_leaves_the_sum_unchanged(seed, exposure):
    study, random = random_study(seed)
    zones, methods = voronoi(4, random), [*CARTOGRAPHIC, {"method": "kriging", "exposure": exposure}]
    half = shapely.box(-1, -1, zones[0].centroid.x, 41)
    whole = cases_by_method(moved(**study, zones=zones, methods=methods))
    parts = cases_by_method(moved(**study, zones=[zones[0] & half, zones[0] - half, *zones[1:]], methods=methods))
    for method, estimates in parts.items():
        np.testing.assert_allclose([estimates[:2].sum(), *estimates[2:]], whole[method], atol=1e-7)


def test_the_papers_check_values():
    square, cut = shapely.box(0, 0, 10, 10), lambda x: [shapely.box(0, 0, x, 10), shapely.box(x, 0, 10, 10)]
    assert cases_by_method(moved([square], [4000], cut(2.5), methods=["area"]))["area"].tolist() == [1000, 3000]
    population = moved([square], [1], cut(7.98), [square], [292], methods=["area"])["estimates"]["population"]
    assert population[0] == pytest.approx(233.02, abs=0.005)


def test_each_method_and_simpsons_measures_on_a_map_worked_by_hand():
    zones = [shapely.box(0, 0, 13, 10), shapely.box(13, 0, 20, 10)]
    fine = [shapely.box(0, 0, 10, 10), shapely.box(10, 0, 12, 10), shapely.box(12, 0, 20, 10)]
    tables = moved(boxes(2, 1), [4, 10], zones, fine, [50, 80, 20], methods=CARTOGRAPHIC)
    exact = {"centroid": [4, 10], "weighted_centroid": [14, 0], "area": [7, 7], "population_area": [12.25, 1.75]}
    assert {key: estimates.round(9).tolist() for key, estimates in cases_by_method(tables).items()} == exact
    nesting = tables["nesting"][["hierarchy", "fit"]].to_numpy()
    np.testing.assert_allclose(nesting[:4], [[1 / 2, 1.7 / 2], [1 / 2, 1.3 / 2], [0, 0.7], [2 / 3, 2.875 / 3]])


def test_area_agrees_with_tobler_on_new_yorks_tracts():
    tracts = gpd.read_parquet(ROOT / "resources/new_york_tracts.parquet")
    zones = rings_around(
        tracts.centroid.get_coordinates().to_numpy()[::40], [3, 9, 20], tracts.crs, tracts.total_bounds
    )
    ours = moved(tracts.geometry, tracts["cases"], zones, crs=tracts.crs, methods=["area"])["estimates"]["cases"]
    theirs = area_interpolate(tracts, layer(zones, tracts.crs), ["cases"], allocate_total=False)["cases"]
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)


def test_a_ring_at_the_edge_of_a_continent_has_its_radius_on_the_ground():
    plane = gpd.GeoSeries.from_xy([-150.0], [61.0], crs=4326).to_crs("+proj=laea +lat_0=38 +lon_0=-92 +datum=WGS84")
    ring = rings_around(plane.get_coordinates().to_numpy(), [80], plane.crs, plane.buffer(1e6).total_bounds)[0]
    rim = gpd.GeoSeries([ring], crs=plane.crs).to_crs("+proj=aeqd +lat_0=61 +lon_0=-150 +datum=WGS84").get_coordinates()
    np.testing.assert_allclose(np.hypot(*rim.to_numpy().T), 80_000, rtol=1e-6)


@pytest.mark.parametrize(("cases_per_source", "dispersion"), [(0.65, 1), (30, 1), (30, 3)])
def test_krigings_standard_errors_are_honest_on_simulated_fields(cases_per_source, dispersion):
    random, sources, fine = np.random.default_rng(0), boxes(12, 12), boxes(36, 36, 10 / 3)
    xy = shapely.get_coordinates(shapely.centroid(fine))
    parent, draw = (xy // 10 @ [1, 12]).astype(int), effect_simulator("correlated", xy, 0.35, 25)
    rmse, errors, zeros = [], [], []
    for _ in range(6):
        population = random.lognormal(0, 0.7, len(fine))
        true_cases = dispersion * random.poisson(
            population / population.mean() * cases_per_source / 9 * np.exp(draw(random)) / dispersion
        )
        zones = [
            shapely.union_all(fine[members])
            for members in map(np.flatnonzero, (xy + 10 / 3) // 20 @ [1, 7] == np.arange(49)[:, None])
        ]
        tables = moved(
            sources,
            np.bincount(parent, true_cases),
            zones,
            fine,
            population,
            true_cases,
            methods=["kriging"],
            layouts=0,
        )
        rows = tables["estimates"]
        rmse.append(tables["fit"]["standardised_rmse"].item())
        errors += ((rows["cases"] - rows["true_cases"]) / rows["se"]).tolist()
        zeros.append((np.bincount(parent, true_cases) == 0).mean())
        assert (rows["cases"] >= 0).all()
    print(f"{np.mean(zeros):.0%} zeros; left out", np.round(rmse, 2), "zones", np.sqrt(np.mean(np.square(errors))))
    assert 0.85 < min(rmse) <= max(rmse) < 1.15
    assert 0.85 < np.sqrt(np.mean(np.square(errors))) < 1.15
    assert cases_per_source > 1 or np.mean(zeros) > 0.5


def test_agreement_has_scipys_statistics():
    study, random = random_study(0)
    study["fine"], study["population"] = study["sources"], random.uniform(100, 900, 12)
    true_cases = study["cases"] + random.normal(0, 0.01, 12) + 0.05
    tables = moved(**study, true_cases=true_cases, zones=voronoi(7, random), methods=["centroid", "area"], layouts=20)
    rows = [tables["estimates"].query(f"method == '{method}'") for method in ("centroid", "area")]
    errors = [(table["cases"] - table["true_cases"]).abs().to_numpy() for table in rows]
    assert tables["tests"].loc[0, ["t", "p_value"]].tolist() == pytest.approx(list(stats.ttest_rel(*errors)))
    gaps, r = rows[0]["true_rate"] - rows[0]["rate"], stats.pearsonr(rows[0]["true_rate"], rows[0]["rate"])[0]
    exact = [errors[0].mean(), errors[0].max(), r, gaps.mean(), gaps.mean() + 1.96 * np.std(gaps, ddof=1)]
    assert tables["agreement"].loc[0, ["mae", "max_error", "r", "bias", "upper"]].tolist() == pytest.approx(exact)
    assert tables["ranking"][["method", "best"]].to_numpy().tolist() == [["area", 1], ["centroid", 0]]


def test_no_case_vanishes_unreported():
    """Half of one source is in no zone, one zone is off the map, one source has no population and one no count."""
    zones, record = [shapely.box(0, 0, 35, 10), shapely.box(90, 0, 99, 9)], Record()
    tables = moved(
        boxes(5, 1),
        [3, 5, np.nan, 8, 2],
        zones,
        boxes(5, 1),
        [9, 0, 9, 9, 9],
        record=record,
        methods=["population_area"],
    )
    assert tables["estimates"].loc[0, ["cases", "population", "coverage"]].tolist() == pytest.approx(
        [12, 13.5, 25 / 35]
    )
    assert pd.isna(tables["estimates"].loc[1, "cases"])
    assert tables["fit"].loc[0, ["cases", "in_zones", "outside"]].tolist() == [18, 12, 6]
    for words in (
        "outside every zone: 6 by",
        "covers no area with a count (z1)",
        "no people in the fine areas (00001)",
        "no count of y (00002)",
    ):
        assert words in said(record)


def test_kriging_invents_no_cases_beside_a_peak():
    cases = [5, 300, 20, 0, 0, 0, 900, 3, 1]
    estimates = moved(boxes(3, 3), cases, boxes(6, 6, 5.0), methods=["kriging"])["estimates"]["cases"]
    assert estimates.min() >= 0
    assert estimates.sum() == pytest.approx(sum(cases), rel=0.01)


def test_a_sliver_brings_neither_a_neighbours_cases_nor_an_estimate():
    zones = [shapely.box(10, 10, 20, 20).buffer(1e-6, join_style="mitre"), shapely.box(29.9999, 0, 40, 30)]
    tables = moved(boxes(3, 3), [100] * 9, zones, boxes(3, 3), [1000] * 9, methods=CARTOGRAPHIC)
    for estimates in cases_by_method(tables).values():
        np.testing.assert_allclose(estimates, [100, np.nan], rtol=1e-5)
    np.testing.assert_allclose(tables["fit"]["in_zones"] + tables["fit"]["outside"], 900)


def test_slivers_of_its_neighbours_give_a_source_no_population():
    fine, record = shapely.transform(np.delete(boxes(3, 3), 4), lambda xy: xy + np.array([0.001, 0])), Record()
    halves = [shapely.box(0, 0, 15, 30), shapely.box(15, 0, 30, 30)]
    tables = moved(boxes(3, 3), [100] * 9, halves, fine, [1000] * 8, record=record, methods=["population_area"])
    np.testing.assert_allclose(tables["estimates"]["cases"], 450, rtol=1e-3)
    assert "no people in the fine areas (00004)" in said(record)


def test_overlapping_fine_areas_are_refused():
    with pytest.raises(InputError, match="fine areas overlap within 00000"):
        moved(boxes(2, 1), [1, 2], boxes(2, 1), [*boxes(4, 2, 5.0), boxes(1, 1)[0]], [1] * 9)
