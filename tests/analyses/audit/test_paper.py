"""Test Tennessee against the check values of a separate implementation of Gelman, Price and Lin.

The tolerances take both sides to have the Monte Carlo error of the paper's 1,000 replicates.
"""

from functools import cache

import numpy as np
import pytest

from auditing import audit_of, gaussian
from ratemap.analyses.audit.methods.highlight import highlight
from ratemap.smoothers.registry import prepare_smoother
from sample_maps import tennessee

REPLICATES = 1000


@cache
def audited(method="headbang", pattern="independent", replicates=REPLICATES, **options):
    scores = audit_of(gaussian(tennessee()), {"method": method, **options}, pattern, replicates, "tennessee")
    return scores.areas.assign(log_size=np.log(scores.areas["size"])), scores.summary.iloc[0]


def near(p, areas=1):
    """Three standard errors of the difference between two runs, plus the check value's rounding."""
    return pytest.approx(p, abs=3 * np.sqrt(2 * p * (1 - p) / REPLICATES / areas) + 0.005)


def correlation(areas, column, method="pearson"):
    return areas["p_highlight"].corr(areas[column].astype(float), method=method)


def test_sample_sizes_are_close_to_the_papers():
    size = tennessee().size
    assert (size.min(), size.max(), np.median(size), round(size.mean(), 1)) == (1, 173, 6, 11.4)


@pytest.mark.parametrize(
    ("options", "lowest", "highest"),
    [
        ({"weighted": False}, 0.05, 0.21),
        ({"weighted": False, "neighbours": 4, "max_triples": 6}, 0.03, 0.28),
        ({}, 0.02, 0.25),
        ({"weighted": False, "pattern": "correlated"}, 0.06, 0.17),
    ],
)
def test_range_of_highlight_probabilities(options, lowest, highest):
    areas, summary = audited(**options)
    assert (summary["p_min"], summary["p_max"]) == (near(lowest), near(highest))
    assert areas["p_highlight"].sum() == pytest.approx(9)


@pytest.mark.parametrize(
    ("setting", "expected"),
    [((8, 10), {"inner": 0.09, "edge": 0.15, "corner": 0.18}), ((4, 6), {"inner": 0.07, "edge": 0.11, "corner": 0.24})],
)
def test_corners_are_favoured_over_edges_and_edges_over_inner_points(setting, expected):
    areas, _ = audited(weighted=False, neighbours=setting[0], max_triples=setting[1])
    for kind, rows in areas.groupby("kind"):
        assert rows["p_highlight"].mean() == near(expected[kind], len(rows))


def test_fewer_triples_mean_more_highlights():
    assert correlation(audited(weighted=False)[0], "triples", "spearman") == pytest.approx(-0.66, abs=0.08)


def test_weighting_favours_the_four_largest_counties():
    areas, summary = audited()
    assert areas.nlargest(4, "size")["p_highlight"].mean() == near(0.22, 4)
    assert summary["hit_rate"] == pytest.approx(0.30, abs=0.02)


def test_only_the_screen_rule_gives_the_papers_dependence_on_sample_size():
    assert correlation(audited()[0], "log_size") == pytest.approx(0.55, abs=0.08)
    assert 0.1 <= round(correlation(audited(rule="median")[0], "log_size"), 1) <= 0.2


@pytest.mark.parametrize(("rule", "span"), [("screen", (0.6, 0.8)), ("median", (0.1, 0.3))])
def test_only_the_screen_rule_gives_the_papers_dependence_on_relative_weight(rule, span):
    """The check values span the three settings, to one decimal. Enough replicates leave only that rounding."""
    random, correlations = np.random.default_rng(1), []
    data = random.normal(random.normal(size=(20_000, 95)), 0.7 / np.sqrt(tennessee().size))
    for neighbours in (8, 6, 4):
        entry = {"method": "headbang", "rule": rule, "neighbours": neighbours, "max_triples": neighbours + 2}
        smoother = prepare_smoother(entry, tennessee())
        areas = smoother.area_traits().assign(p_highlight=highlight(smoother.smooth(data, 2), 9).mean(axis=0))
        correlations.append(correlation(areas, "relative_weight"))
    assert (min(correlations), max(correlations)) == pytest.approx(span, abs=0.05)


@pytest.mark.parametrize(("method", "expected"), [("raw", -0.7), ("bayes", 0.8)])
def test_raw_data_favour_small_samples_and_bayes_large_ones(method, expected):
    # Chance is much of the scatter for these two, and weakens the correlation to about 0.66 at 1,000 replicates.
    # At 4,000 its standard error is 0.023.
    observed = correlation(audited(method, replicates=4000)[0], "log_size")
    assert observed == pytest.approx(expected, abs=3 * 0.023 + 0.05)


def test_spatial_bayes_is_nearly_fair_under_its_prior():
    _, summary = audited("spatial_bayes", "correlated")
    assert (summary["p_min"], summary["p_max"]) == (near(9 / 95), near(9 / 95))


def test_areas_whose_estimates_vary_most_are_highlighted_most():
    assert correlation(audited()[0], "sd") > 0.9


def test_errors_of_raw_and_bayes_have_their_closed_forms():
    noise = 0.49 / tennessee().size
    assert audited("raw")[1]["rmse"] == pytest.approx(np.sqrt(noise.mean()), rel=0.01)
    assert audited("bayes")[1]["rmse"] == pytest.approx(np.sqrt((noise / (1 + noise)).mean()), rel=0.01)
    np.testing.assert_allclose(audited("raw")[0]["sd"], np.sqrt(1 + noise), rtol=4 / np.sqrt(2 * REPLICATES))


def test_a_constant_pattern_has_no_hit_rate():
    assert np.isnan(audited("raw", "constant")[1]["hit_rate"])
