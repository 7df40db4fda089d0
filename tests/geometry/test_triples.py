"""Headbanging's triples, against the paper and a slow implementation."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import slow_headbang
from ratemap.geometry.triples import TripleRule, find_triples
from sample_maps import TENNESSEE, lattice

STATE_PLANE = 32136


def centroids(crs, scale):
    counties = gpd.read_file(TENNESSEE).to_crs(crs)
    return shapely.get_coordinates(shapely.centroid(counties.geometry.values)) * scale, counties["county"].tolist()


@pytest.mark.parametrize(("setting", "split"), [((8, 10), [87, 4, 4]), ((6, 8), [81, 9, 5]), ((4, 6), [56, 32, 7])])
def test_tennessee_splits_into_inner_edge_and_corner_as_a_separate_implementation_found(setting, split):
    kinds = find_triples(centroids(STATE_PLANE, 0.001)[0], TripleRule(*setting, 135)).kinds(95)
    assert [(kinds == kind).sum() for kind in ("inner", "edge", "corner")] == split


@pytest.mark.parametrize(("crs", "scale", "count"), [(STATE_PLANE, 0.001, 8), (4269, 1, 9)])
def test_johnson_county_is_the_papers_corner_with_many_triples(crs, scale, count):
    xy, names = centroids(crs, scale)
    triples, johnson = find_triples(xy, TripleRule(8, 10, 135)), names.index("Johnson")
    assert (triples.kinds(95)[johnson], triples.counts(95)[johnson]) == ("corner", count)


@given(st.integers(0, 10**6), st.integers(2, 9), st.integers(1, 12), st.floats(95, 170))
def test_triples_are_those_of_the_slow_version(seed, neighbours, max_triples, angle):
    xy = np.random.default_rng(seed).uniform(0, 100, (25, 2))
    triples = find_triples(xy, TripleRule(neighbours, max_triples, angle))
    for i in range(len(xy)):
        expected, real_count = slow_headbang.triples_of(i, xy, neighbours, max_triples, angle)
        centred_on_i = triples.centre == i
        assert (
            list(
                zip(
                    triples.first[centred_on_i],
                    triples.second[centred_on_i],
                    triples.artificial[centred_on_i],
                    strict=True,
                )
            )
            == expected
        )
        assert triples.kinds(25)[i] == ["corner", "edge", "inner"][min(real_count, 2)]


def test_an_artificial_end_extrapolates_a_plane_to_the_far_side():
    xy = np.random.default_rng(1).uniform(0, 100, (60, 2))
    triples = find_triples(xy, TripleRule(8, 10, 135))
    i, j, k, reach = (a[triples.artificial] for a in (triples.centre, triples.first, triples.second, triples.reach))
    end = xy[j] + reach[:, None] * (xy[k] - xy[j])
    assert len(end) > 10
    np.testing.assert_allclose(np.hypot(*(end - xy[i]).T), np.hypot(*(xy[j] - xy[i]).T))
    assert all(slow_headbang.angle_at(*corner) > 135 for corner in zip(xy[i], xy[j], end, strict=True))


@pytest.mark.parametrize("neighbours", [6, 8])
def test_rounding_does_not_choose_among_a_lattices_equal_angles_and_distances(neighbours):
    rule = TripleRule(neighbours, 10, 135)
    exact, moved = find_triples(lattice(7, 7), rule), find_triples(lattice(7, 7) * 0.1 + 4321.7, rule)
    assert exact.first.tolist() == moved.first.tolist()
    assert exact.second.tolist() == moved.second.tolist()


def test_an_angle_of_exactly_135_degrees_does_not_exceed_it():
    assert find_triples(lattice(5, 5), TripleRule(8, 10, 135)).counts(25)[12] == 4


def test_points_at_one_place_are_never_in_one_triple():
    xy = np.concatenate([lattice(4, 4), [[1, 1]] * 12])
    triples = find_triples(xy, TripleRule(8, 10, 135))
    for a, b in [(triples.centre, triples.first), (triples.centre, triples.second), (triples.first, triples.second)]:
        assert (xy[a] != xy[b]).any(axis=1).all()
    assert np.isfinite(triples.reach).all()
