"""Tests of regional polish and median polish, against the paper and a slow obvious version."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from ratemap.analyses.variogram.methods.polish import median_polish_trend, regional_trend
from ratemap.analyses.variogram.options import Polish
from ratemap.ingest.observed import Observed
from ratemap.smoothers.interface import Design
from ratemap.smoothers.registry import prepare_smoother
from sample_maps import lattice, points


def slow_medians(xy, values, radius, power):
    """Return the weighted median around each point, from the full matrix of distances."""
    order = np.argsort(values)
    distances = cdist(xy, xy[order])
    cumulative = np.cumsum((distances <= radius) / (1 + distances) ** power, axis=1)
    return values[order][(cumulative >= cumulative[:, -1:] / 2 - 1e-11).argmax(axis=1)]


def test_table_1_of_the_paper():
    xy = np.array([(3, 0), (0, 1), (-3, 0), (0, -1), (0, 0)], float)
    assert regional_trend(xy, np.arange(1.0, 6), Polish())[4] == 4
    assert regional_trend(xy, np.arange(1.0, 6), Polish(power=0))[4] == 3


@given(st.integers(0, 999), st.sampled_from([0.5, 3, 5, 100]), st.sampled_from([0, 1, 1.5, 2]), st.booleans())
def test_the_trend_is_the_obvious_weighted_median_with_ties_and_repeated_places(seed, radius, power, rounded):
    random = np.random.default_rng(seed)
    xy, values = random.uniform(0, 12, (80, 2)), random.normal(0, 2, 80)
    xy, values = (xy.round(), values.round()) if rounded else (xy, values)
    first = slow_medians(xy, values, radius, power)
    np.testing.assert_array_equal(regional_trend(xy, values, Polish(radius_km=radius, power=power), 2), first)
    twice = regional_trend(xy, values, Polish(radius_km=radius, power=power, passes=2))
    np.testing.assert_array_equal(twice, first + slow_medians(xy, values - first, radius, power))


def test_median_polish_takes_out_rows_and_columns_and_leaves_an_outlier():
    xy = lattice(7, 5) * 10
    effects, outlier = xy[:, 0] ** 2 - 3 * xy[:, 1], 99 * (np.arange(35) == 17)
    np.testing.assert_allclose(median_polish_trend(xy, effects + outlier, 10), effects, atol=1e-9)


def test_local_median_smooths_ratios_and_says_when_it_changes_nothing():
    xy, cases = lattice(6, 6) * 30, np.random.default_rng(0).poisson(50, 36) * 1.0
    design, observed = Design(points(xy), np.full(36, 50.0)), Observed(cases, cases)
    fit = prepare_smoother("local_median", design).fit(observed, 1)
    np.testing.assert_array_equal(fit.risk, slow_medians(xy / 7.5, cases / 50, 10, 1))
    assert not fit.warning
    fit = prepare_smoother({"method": "local_median", "radius_km": 50}, design).fit(observed, 1)
    assert fit.risk == pytest.approx(cases / 50)
    assert "keeps its raw value" in fit.warning
