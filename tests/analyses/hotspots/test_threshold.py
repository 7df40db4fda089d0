"""The search for a threshold, on lists whose error is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from listing import state
from ratemap.analyses.hotspots.methods.threshold import THRESHOLDS, Errors, find_thresholds
from ratemap.analyses.hotspots.methods.truths import DIRECTIONS, Truth, Truths
from ratemap.smoothers.interface import Design


@given(st.lists(st.tuples(st.floats(0, 1), st.booleans()), min_size=1, max_size=20), st.sampled_from(range(0, 611, 7)))
def test_a_maps_false_share_is_its_wrong_names_over_all_its_names(areas, at):
    errors, listed = Errors(), [true for chance, true in areas if chance >= THRESHOLDS[at]]
    for _ in range(2):
        errors.add(*map(np.array, zip(*areas, strict=True)))
    share, _, found = errors.measured(at)
    assert (share, found) == pytest.approx((listed.count(False) / max(len(listed), 1), sum(listed)))


def test_the_hardest_truth_sets_the_threshold_and_the_promise_is_seldom_broken():
    """With n ordinary areas whose probabilities are uniform, the false share at t is 1 - t^n."""
    truths, chosen = [Truth("easy", DIRECTIONS, 1), Truth("hard", DIRECTIONS, 5)], []
    for seed in range(40):
        random = np.random.default_rng(seed)

        def trial(truth, _, random=random):
            return dict.fromkeys(DIRECTIONS, (random.random(truth.strength), np.zeros(truth.strength, bool)))

        at, errors = find_thresholds(truths, trial, 0.05, 400, 1, "")
        chosen.append(THRESHOLDS[at["high"]])
        assert errors[truths[0], "high"].maps <= errors[truths[1], "high"].maps == 400
    shares = 1 - np.array(chosen) ** 5
    assert (shares > 0.05).mean() <= 0.1
    assert shares.mean() > 0.025


def test_a_method_that_is_sure_of_wrong_names_may_list_nothing():
    def trial(*_):
        return dict.fromkeys(DIRECTIONS, (np.ones(3), np.zeros(3, bool)))

    chosen, _ = find_thresholds([Truth("any", DIRECTIONS, 1)], trial, 0.05, 100, 1, "")
    assert THRESHOLDS[chosen["high"]] == np.inf


@pytest.mark.parametrize("range_km", [50.0, np.nan])
def test_every_truth_has_the_studys_total_and_its_stated_shape(range_km):
    geography, _, people = state("Tennessee")
    design = Design(geography, 3e-4 * people)
    truths = Truths(design, 1.0, 0.3, range_km, 1.0, own_rates=True)
    for truth in truths:
        risks = truths.draw(truth, np.random.default_rng(1))
        assert risks @ design.size == pytest.approx(design.size.sum())
        if truth.name in ("cluster", "spikes"):
            assert np.isclose(risks, np.exp(truth.strength)).sum() == {"cluster": 10, "spikes": 4}[truth.name]
            assert (truth.strength > 0) == (truth.directions == ("high",))
