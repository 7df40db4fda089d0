import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist

from auditing import gaussian
from ratemap.analyses.audit.methods.calibration import Moments
from ratemap.analyses.audit.methods.highlight import highlight, places_for
from ratemap.analyses.audit.methods.replicates import draw_replicates
from ratemap.analyses.audit.methods.scores import Tally, fair_range
from ratemap.smoothers.scenarios import effect_simulator, field_loadings
from sample_maps import lattice, tennessee


@given(st.integers(0, 10**6), st.floats(0.5, 5000))
def test_the_correlated_pattern_has_the_papers_covariance(seed, range_km):
    xy = np.random.default_rng(seed).uniform(-100, 100, (60, 2))
    loadings = field_loadings(xy, range_km)
    np.testing.assert_allclose((loadings @ loadings.T).toarray(), np.exp(-((cdist(xy, xy) / range_km) ** 2)), atol=1e-6)


@pytest.mark.parametrize(("name", "correlation"), [("independent", 0), ("correlated", np.exp(-1))])
def test_drawn_effects_have_sd_tau(name, correlation):
    draw, random = effect_simulator(name, lattice(2, 1) * 30, 2.0, 30.0), np.random.default_rng(0)
    covariance = np.cov([draw(random) for _ in range(20_000)], rowvar=False)
    np.testing.assert_allclose(covariance, 4 * np.array([[1, correlation], [correlation, 1]]), atol=0.15)


def test_a_replicate_depends_on_its_seed_study_and_number_alone():
    def last(patterns=("independent", "correlated"), seed=1, study="a", numbers=range(1, 6)):
        return list(draw_replicates([gaussian(tennessee())], patterns, seed, study, numbers))[-1][..., -1, :]

    np.testing.assert_array_equal(last(), last(patterns=["correlated"], numbers=range(5, 6)))
    for other in (last(seed=2), last(study="b"), last(numbers=range(1, 5))):
        assert not np.isin(other, last()).any()


def test_areas_tied_at_the_cut_share_the_places_that_are_left():
    assert highlight(np.array([[5, 3, 1, 3, 3, 3.0]]), 3).tolist() == [[1, 0.5, 0, 0.5, 0.5, 0.5]]


@given(st.lists(st.integers(0, 4), min_size=6, max_size=30), st.integers(1, 5))
def test_highlights_sum_to_the_places_in_any_order(values, places):
    highlights = highlight(np.array(values, float), places)
    assert highlights.sum() == pytest.approx(places)
    np.testing.assert_array_equal(highlight(np.array(values[::-1], float), places), highlights[::-1])


def test_a_failed_estimate_is_never_ranked():
    with pytest.raises(ValueError, match="finite"):
        highlight(np.array([1, np.inf, 2]), 1)
    assert highlight(np.array([np.nan, np.nan, 2]), 2).tolist() == [0, 0, 1]


@pytest.mark.parametrize(("top", "areas", "places"), [(0.1, 95, 9), (0.29, 100, 29), (0.1, 9, 0)])
def test_places_are_rounded_down_as_on_paper(top, areas, places):
    assert places_for(top, areas) == places


@given(st.integers(1, 49))
def test_totals_have_the_same_bits_for_any_batching(cut):
    true_values, estimates = np.random.default_rng(0).normal(size=(2, 50, 20)).round(1)
    estimates[estimates < -1.5] = np.nan
    totals = []
    for batches in ([slice(None)], [slice(cut), slice(cut, None)]):
        tally, moments = Tally(20, 3), Moments(20)
        for rows in batches:
            tally.add(highlight(true_values[rows], 3), estimates[rows])
            moments.add(estimates[rows])
        totals.append(vars(tally) | vars(moments))
    np.testing.assert_equal(*totals)
    np.testing.assert_allclose(moments.sd, np.nanstd(estimates, axis=0, ddof=1))


def test_the_fair_range_is_the_binomials():
    np.testing.assert_allclose(fair_range(9 / 95, 1000) * 1000, stats.binom.interval(0.95, 1000, 9 / 95))
