"""Headbanging, against a slow version and against the shapes that it should remove or keep."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import slow_headbang
from ratemap.smoothers.registry import prepare_smoother
from sample_maps import design_on, lattice, tennessee

GRID = lattice(12, 12)
X, Y = GRID.T
rules = st.sampled_from(["screen", "median"])
seeds = st.integers(0, 10**6)


def headbang(values, design, **options):
    return prepare_smoother({"method": "headbang", **options}, design).smooth(np.array([values], float))[0]


def random_case(seed, weights=(1, 2, 3, 10)):
    random = np.random.default_rng(seed)
    return random.normal(size=30), design_on(random.uniform(0, 100, (30, 2)), random.choice(weights, 30))


@given(seeds, rules, st.sampled_from([(1,), (1, 2, 3, 10), (0.1, 0.2, 0.3)]), st.integers(3, 9), st.integers(1, 8))
def test_kernel_gives_the_slow_versions_result(seed, rule, weights, neighbours, iterations):
    values, design = random_case(seed, weights)
    options = {"rule": rule, "neighbours": neighbours, "max_triples": 6, "iterations": iterations}
    expected = slow_headbang.headbang(values, design.geography.xy_km, design.size, **options)
    np.testing.assert_allclose(headbang(values, design, **options), expected, atol=1e-9)


@pytest.mark.parametrize("rule", ["screen", "median"])
@pytest.mark.parametrize("decimals", [0, 8], ids=["many ties", "no ties"])
def test_kernel_gives_the_slow_versions_result_on_tennessee(rule, decimals):
    design = tennessee()
    values = np.random.default_rng(3).normal(size=95).round(decimals)
    expected = slow_headbang.headbang(values, design.geography.xy_km, design.size, rule)
    np.testing.assert_allclose(headbang(values, design, rule=rule), expected, atol=1e-9)


@given(seeds, rules)
def test_negated_data_give_a_negated_result(seed, rule):
    values, design = random_case(seed)
    np.testing.assert_array_equal(headbang(-values, design, rule=rule), -headbang(values, design, rule=rule))


@given(seeds)
def test_the_rules_agree_without_weights(seed):
    values, design = random_case(seed)
    screen, median = (headbang(values, design, weighted=False, rule=rule) for rule in ("screen", "median"))
    np.testing.assert_array_equal(screen, median)


@given(seeds, rules)
def test_the_order_of_the_areas_does_not_matter(seed, rule):
    values, design = random_case(seed)
    order = np.random.default_rng(seed).permutation(30)
    shuffled = design_on(design.geography.xy_km[order], design.size[order])
    np.testing.assert_allclose(headbang(values[order], shuffled, rule=rule), headbang(values, design, rule=rule)[order])


@pytest.mark.parametrize("position", [(6, 6), (0, 5), (0, 0)], ids=["inner", "border", "corner"])
@pytest.mark.parametrize("height", [9, -9])
def test_a_spike_goes(position, height):
    assert not headbang(height * (position == GRID).all(axis=1), design_on(GRID)).any()


@pytest.mark.parametrize("feature", [X >= 6, (X == 5) | (X == 6), (Y >= 4) & (Y <= 6)], ids=["step", "ridge", "wide"])
def test_steps_and_ridges_stay_while_a_spike_beside_them_goes(feature):
    smoothed = headbang(feature + 9.0 * ((X == 2) & (Y == 9)), design_on(GRID))
    # Where a narrow ridge meets the border, every triple lies across it, so there it looks like a spike.
    inside = (Y > 0) & (Y < 11)
    np.testing.assert_array_equal(smoothed[inside], feature[inside])


def test_a_plane_stays_even_at_the_corners():
    plane = 2 * X - 3 * Y
    np.testing.assert_allclose(headbang(plane, design_on(GRID)), plane, atol=1e-12)


def test_a_spike_that_outweighs_its_screens_stays():
    spike = 1.0 * ((X == 6) & (Y == 6))
    assert headbang(spike, design_on(GRID, 1 + spike)).max() == 1
    assert headbang(spike, design_on(GRID, 1 + 0.9 * spike)).max() == 0


def test_relative_weight_counts_each_used_point_once_and_is_one_without_triples():
    on_grid = prepare_smoother("headbang", design_on(GRID, 1 + 3 * ((X == 6) & (Y == 6)))).area_traits()
    assert on_grid["relative_weight"][6 * 12 + 6] == 4 / (4 + 8)
    triangle = prepare_smoother({"method": "headbang", "neighbours": 2}, design_on([(0, 0), (1, 0), (0, 1)]))
    assert triangle.area_traits()["relative_weight"].tolist() == [1, 1, 1]
    assert triangle.smooth([[1, 5, 2]]).tolist() == [[1, 5, 2]]
