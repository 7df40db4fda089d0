"""Polygon moments and areas' weights, against closed forms and quadrature."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import log_ndtr
from shapely.affinity import rotate, translate

from ratemap.analyses.surface.methods.grid import grid_nodes
from ratemap.geometry.moments import Moments, polygon_moments
from ratemap.geometry.weights import log_weights, relative_weights


def moments_of(*shapes):
    return Moments.from_table(polygon_moments(np.array(shapes)).to_table())


@given(st.floats(1e-4, 100), st.floats(1, 100), st.floats(0, 360), st.floats(-5000, 5000))
def test_a_rotated_and_shifted_rectangle_has_the_known_covariance(a, b, degrees, shift):
    moments = moments_of(translate(rotate(shapely.box(0, 0, a, b), degrees), shift, -shift))
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    rotation = np.array([[cos, -sin], [sin, cos]])
    expected = rotation @ np.diag([a * a, b * b]) @ rotation.T / 12
    np.testing.assert_allclose(moments.covariance[0], expected.ravel()[[0, 1, 3]], atol=1e-6 * expected.max())
    np.testing.assert_allclose(moments.mean[0], [a / 2 + shift, b / 2 - shift], atol=1e-6)


def test_holes_and_parts_match_points_spread_evenly():
    shape = shapely.union(shapely.box(0, 0, 6, 4) - shapely.box(1, 1, 2, 3), shapely.Polygon([(8, 5), (9, 9), (10, 6)]))
    points = (np.mgrid[0:1000, 0:1000].reshape(2, -1) + 0.5) / 100
    points = points[:, shapely.contains_xy(shape, *points)]
    moments = moments_of(shapely.box(0, 0, 1, 1), shape.reverse())
    np.testing.assert_allclose(moments.covariance[1], np.cov(points).ravel()[[0, 1, 3]], rtol=1e-3)
    places = np.array([(1.5, 2), (3, 3), (7, 4), (6, 4), (9, 7), (20, 0)])
    for tau in (0.5, 3, 40):
        average = np.exp(-((places[:, :, None] - points) ** 2).sum(axis=1) / (2 * tau**2)).mean(axis=1)
        skip = np.array([True, False])
        np.testing.assert_allclose(np.exp(log_weights(moments, "kernel", places, tau, skip)[:5, 1]), average[:5], 2e-3)


@given(st.floats(-60, 60), st.floats(-60, 60), st.floats(0.01, 30), st.sampled_from([1e-3, 4.0]))
def test_the_kernel_over_a_rectangle_is_a_product_of_normal_probabilities(x, y, tau, height):
    def log_between(low, high):
        low, high = sorted([low, high] if low + high < 0 else [-low, -high])
        return log_ndtr(high) + np.log1p(-np.exp(log_ndtr(low) - log_ndtr(high)))

    logs = log_weights(moments_of(shapely.box(0, 0, 30, height)), "kernel", np.array([[x, y]]), tau)
    mass = log_between(-x / tau, (30 - x) / tau) + log_between(-y / tau, (height - y) / tau)
    assert logs[0, 0] == pytest.approx(mass + np.log(2 * np.pi * tau**2 / (30 * height)), abs=1e-4)


def test_the_ellipse_has_weight_1_inside_and_falls_with_the_distance_from_its_rim():
    rim = np.sqrt(5.991 / 12) * np.array([10, 4])
    places = np.array([(0, 0), (rim[0] - 0.01, 0), (rim[0] + 3, 0), (0, -rim[1] - 6)])
    logs = log_weights(moments_of(shapely.box(-5, -2, 5, 2)), "ellipse", places, 3)
    np.testing.assert_allclose(logs[:, 0], [0, 0, -0.5, -2], atol=1e-12)


@pytest.mark.parametrize("kind", ["ellipse", "kernel"])
def test_points_have_gaussian_weights_which_cannot_all_underflow(kind):
    moments = moments_of(shapely.Point(0, 0), shapely.Point(0.001, 0))
    logs = log_weights(moments, kind, np.array([(0, 0), (1000, 0)]), 1)
    np.testing.assert_allclose(relative_weights(logs), [[1, 1], [np.exp(-1), 1]], rtol=1e-5)


def test_the_grid_has_the_cells_centres_on_the_map():
    nodes = grid_nodes(np.array([shapely.box(0, 0, 4, 1), shapely.box(0, 1, 1, 4)]), 4, "map")
    inside = nodes[nodes["inside"]]
    expected = [(x + 0.5, 0.5, 0) for x in range(4)] + [(0.5, y + 0.5, 1) for y in (1, 2, 3)]
    assert list(inside[["x", "y", "area"]].itertuples(index=False, name=None)) == expected
    assert not ((nodes["x"] > 2) & (nodes["y"] > 2)).any()
