"""Test the search for a threshold on lists whose FDR is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from listing import state
from ratemap.analyses.hotspots.methods.scenarios import DIRECTIONS, Scenario, Scenarios
from ratemap.analyses.hotspots.methods.threshold import THRESHOLDS, FdrTally, find_thresholds
from ratemap.smoothers.interface import Design


@given(st.lists(st.tuples(st.floats(0, 1), st.booleans()), min_size=1, max_size=20), st.sampled_from(range(0, 611, 7)))
def test_a_maps_fdp_is_its_false_discoveries_over_all_its_discoveries(areas, index):
    tally, listed = FdrTally(), [true for probability, true in areas if probability >= THRESHOLDS[index]]
    for _ in range(2):
        tally.add(*map(np.array, zip(*areas, strict=True)))
    estimates = tally.estimates(index)
    assert (estimates["false_share"], estimates["found"]) == pytest.approx(
        (listed.count(False) / max(len(listed), 1), sum(listed))
    )


def test_the_hardest_scenario_sets_the_threshold_and_the_target_fdr_is_seldom_exceeded():
    """With n ordinary areas whose probabilities are uniform, the FDR at t is 1 - t^n."""
    scenarios, chosen = [Scenario("easy", DIRECTIONS, 1), Scenario("hard", DIRECTIONS, 5)], []
    for seed in range(40):
        random = np.random.default_rng(seed)

        def replicate(scenario, _, random=random):
            return dict.fromkeys(DIRECTIONS, (random.random(scenario.strength), np.zeros(scenario.strength, bool)))

        index, tallies = find_thresholds(scenarios, replicate, 0.05, 400, 1, "")
        chosen.append(THRESHOLDS[index["high"]])
        assert tallies[scenarios[0], "high"].maps <= tallies[scenarios[1], "high"].maps == 400
    fdrs = 1 - np.array(chosen) ** 5
    assert (fdrs > 0.05).mean() <= 0.1
    assert fdrs.mean() > 0.025


def test_a_method_that_is_sure_of_false_discoveries_may_list_nothing():
    def replicate(*_):
        return dict.fromkeys(DIRECTIONS, (np.ones(3), np.zeros(3, bool)))

    chosen, _ = find_thresholds([Scenario("any", DIRECTIONS, 1)], replicate, 0.05, 100, 1, "")
    assert THRESHOLDS[chosen["high"]] == np.inf


@pytest.mark.parametrize("range_km", [50.0, np.nan])
def test_every_scenario_has_the_studys_total_and_its_stated_shape(range_km):
    geography, _, population = state("Tennessee")
    design = Design(geography, 3e-4 * population)
    scenarios = Scenarios(design, 1.0, 0.3, range_km, 1.0, internal_reference=True)
    for scenario in scenarios:
        risks = scenarios.draw(scenario, np.random.default_rng(1))
        assert risks @ design.size == pytest.approx(design.size.sum())
        if scenario.name in ("cluster", "spikes"):
            assert np.isclose(risks, np.exp(scenario.strength)).sum() == {"cluster": 10, "spikes": 4}[scenario.name]
            assert (scenario.strength > 0) == (scenario.directions == ("high",))
