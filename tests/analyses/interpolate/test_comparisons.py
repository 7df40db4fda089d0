"""Tests of placing each period on its own geography, and of comparing the zones' rates."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.stats import norm

from ratemap.analyses.interpolate.methods.outcome import outcomes_on_units
from ratemap.analyses.interpolate.options import Interpolate
from ratemap.analyses.interpolate.results import InterpolationRun, interpolate
from ratemap.errors import InputError
from ratemap.geometry.overlay import build_overlay
from ratemap.geometry.zones import Zones
from ratemap.ingest.expected import expected_counts
from ratemap.io.record import Record
from suppressed_tables import counts_with
from zoning import boxes, cases_by_method, layer, moved

AROUND = {"around": {"path": "sites", "x": "x", "y": "y", "crs": "km"}, "rings": [1, 2]}


def in_zones(counts, sources, zones, fine=(), entries=()):
    """Return the result tables for counts moved to ordered zones, as if they were rings."""
    options = Interpolate(zones=AROUND, methods=["population_area" if fine else "area"], fine=list(entries))
    outlines = layer(sources)
    names = [f"z{n}" for n in range(len(zones))]
    overlay = build_overlay(
        outlines, Zones(names, np.array(zones), True), [("", table) for table in fine], False, Record()
    )
    table = expected_counts(counts, Record()).assign(id=outlines["id"])
    outcomes = outcomes_on_units(table, overlay.units, fine, None, options, "", Record(), counts)
    return interpolate(outcomes, overlay, options, InterpolationRun(1000), Record())


def test_nested_zones_give_the_textbook_ratios_and_test_of_trend():
    cases, population = np.array([100, 108, 117]), np.array([10_000, 10_000, 10_000])
    comparisons = in_zones(counts_with(cases[:, None], population[:, None], most=0), boxes(3, 1), boxes(3, 1))[
        "comparisons"
    ]
    ratios, errors = cases[1:] / cases[0], np.sqrt(1 / cases[1:] + 1 / cases[0])
    np.testing.assert_allclose(comparisons["ratio"], [1, *ratios])
    np.testing.assert_allclose(comparisons["ratio_upper"][1:], ratios * np.exp(1.96 * errors), rtol=0.002)
    # Cochran and Armitage's statistic, for Poisson counts.
    z = (cases[2] - cases[0]) / np.sqrt(2 * cases.mean())
    assert comparisons["p_trend"][0] == pytest.approx(2 * norm.sf(z))


def test_a_gradient_that_is_only_age_goes_when_strata_are_given():
    population = np.array([[9000, 1000], [7000, 3000], [5000, 5000]]).repeat(4, axis=0)
    cases, zones = population * [0.01, 0.1], [shapely.box(40 * at, 0, 40 * at + 40, 10) for at in range(3)]
    adjusted, crude = (
        in_zones(counts_with(*given, most=0), boxes(12, 1), zones)["comparisons"]
        for given in ((cases, population), (cases.sum(axis=1)[:, None], population.sum(axis=1)[:, None]))
    )
    np.testing.assert_allclose(crude["ratio"], [1, 37 / 19, 55 / 19])
    np.testing.assert_allclose(adjusted["ratio"], 1)
    assert crude["p_trend"][0] < 0.05 < 0.99 < adjusted["p_trend"][0]
    assert (adjusted["adjusted"].all(), crude["adjusted"].any()) == (True, False)


def test_each_periods_cases_are_placed_by_its_own_population():
    """One county, whose population moves from its west to its east while its cases fall from 90 to 10."""
    halves = [shapely.box(0, 0, 5, 10), shapely.box(5, 0, 10, 10)]
    fine = [layer(halves, source="", **{"population:n": population}) for population in ([800.0, 200.0], [200.0, 800.0])]
    counts = counts_with(np.array([[[90, 10]]]), np.full((1, 1, 2), 1000), most=0)
    counts = replace(counts, periods=["2000", "2010"])

    def placed(*periods):
        entries = [{"path": "fine", "population": "n", "periods": span} for span in periods]
        return cases_by_method(in_zones(counts, boxes(1, 1), halves, fine, entries))["population_area"]

    np.testing.assert_allclose(placed(["2000"], ["2010"]), [0.8 * 90 + 0.2 * 10, 0.2 * 90 + 0.8 * 10])
    np.testing.assert_allclose(placed([], []), [50, 50])
    with pytest.raises(InputError, match="each period must be among the `periods` of one entry"):
        placed(["2000..2010"], ["2010"])


def test_a_crude_methods_error_owes_nothing_to_what_better_methods_know():
    sources, zones, cases = boxes(4, 4), [shapely.box(0, 0, 17, 40), shapely.box(17, 0, 40, 40)], np.arange(20, 36)
    even, uneven = (
        cases_by_method(moved(sources, cases, zones, boxes(8, 8, 5), population, methods=["centroid", "area"]), "se")
        for population in (np.full(64, 100.0), np.resize([10.0, 190.0], 64))
    )
    pd.testing.assert_frame_equal(pd.DataFrame(even), pd.DataFrame(uneven))


def test_a_fall_over_time_while_the_population_moves_outward_is_no_fall_with_distance():
    population = np.array([[8000.0, 2000], [5000, 5000], [2000, 8000]])
    counts = replace(
        counts_with((population * [0.1, 0.05])[:, None], population[:, None], most=0), periods=["2000", "2010"]
    )
    fine = [layer(boxes(3, 1), source="", **{"population:n": column}) for column in population.T]
    entries = [{"path": "fine", "population": "n", "periods": [period]} for period in counts.periods]
    comparisons = in_zones(counts, boxes(3, 1), boxes(3, 1), fine, entries)["comparisons"]
    np.testing.assert_allclose(comparisons[["ratio", "p_trend"]], 1, rtol=1e-6)
