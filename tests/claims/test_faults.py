"""Single studies in which a sentence is easy to get wrong. Their error rates are in test_claims.py."""

import re

import numpy as np
import pandas as pd
import pytest

from car_maps import draw_effects
from claims import of_counts, of_places, of_subjects
from fields import gaussian_field, herds
from ratemap.analyses.survival.findings import _cure_finding
from ratemap.report.page import _kept_findings
from ratemap.report.parts import Section
from ratemap.report.risk_findings import leading_method


def claims_of(result):
    return {claim for finding in (result[0] if isinstance(result, tuple) else result) for claim in finding.claims}


def test_independent_smooth_maps_are_not_called_related():
    asserted = [claims_of(of_counts.two_smooth_maps(np.random.default_rng(seed), False, False)) for seed in range(8)]
    assert sum("outcomes_related" in claims for claims in asserted) <= 2
    assert "outcomes_related" in claims_of(of_counts.two_smooth_maps(np.random.default_rng(0), False, True))


def test_independent_herds_in_villages_have_no_range():
    maps = [of_places.herds_in_villages(np.random.default_rng(seed), False) for seed in range(6)]
    assert (
        sum("points_correlated" in claims_of(of_places.fit_points_study(*points, resamples=50)) for points in maps) <= 1
    )


def test_the_polish_rescues_a_variogram_with_no_sill_and_the_corrected_interval_holds_the_range():
    random = np.random.default_rng(0)
    xy_km = random.uniform(0, 100, (5000, 2))
    values = 0.15 * xy_km[:, 0] + gaussian_field(xy_km, 5, random) + random.normal(0, 0.7, 5000)
    fits = of_places.fit_points_study(xy_km, values, cutoff_km=20, polish={"radius_km": 15}, resamples=100)[1]
    assert fits["verdict"].tolist() == ["no_sill", "found"]
    assert fits.loc["polished", "corrected_lower"] < 5 < fits.loc["polished", "corrected_upper"]
    assert fits.loc["polished", "range_km"] < fits.loc["polished", "range_corrected"]


def test_the_polish_hardly_changes_the_residuals_of_a_rare_status():
    table = herds(np.random.default_rng(0))
    fits = of_places.fit_points_study(
        table[["x", "y"]].to_numpy(), table["positive"], resamples=50, residuals="deviance"
    )[1]
    assert fits.loc["polished", "range_km"] == pytest.approx(fits.loc["residual", "range_km"], rel=0.25)


def test_a_spatial_model_leads_unless_it_is_clearly_worse():
    def lead(gap):
        waic = {"iid": np.full(50, 5.0), "bym2": 5 + gap / 50 + 0.1 * np.resize([-1, 1], 50)}
        areas = pd.DataFrame(waic).rename_axis("id").reset_index().melt("id", var_name="method", value_name="waic")
        fits = areas.groupby("method", sort=False)["waic"].sum().reset_index().assign(dic=0, converged=True)
        return leading_method(areas.assign(outcome="y"), fits.assign(outcome="y"), ["iid"])

    assert [lead(gap) for gap in (-5, 0.1, 3, 20)] == ["bym2", "bym2", "bym2", "iid"]


def test_independent_areas_alone_establish_no_link_with_a_covariate_on_a_smooth_map():
    random = np.random.default_rng(0)
    field, other = (draw_effects("car", of_counts.MAP, 1, 0.99, random) for _ in range(2))
    table = of_counts.observe(random, False, 0.3 * field + 0.3 * other, 300)
    finding = of_counts.of_rates(table, ["iid"], {"x": other})[-1]
    assert (finding.claims, "far too narrow" in finding.text) == ([], True)


@pytest.mark.parametrize("method", ["raw", "eb", "bym2"])
def test_no_area_is_named_as_high_beside_an_interval_that_holds_1(method):
    lowers = []
    for seed in range(10):
        random = np.random.default_rng(seed)
        table = of_counts.observe(random, seed % 2, of_counts.patch(random, 0.6))
        lowers += re.findall(r"95% interval ([\d.]+) to", " ".join(of_counts.of_rates(table, [method])[0].points))
    assert min(map(float, lowers)) >= 1


def test_a_covariate_that_changes_who_is_cured_is_reported_with_each_groups_fraction_and_the_map():
    findings, _ = of_subjects.one_chance_of_cure(np.random.default_rng(0), False, True)
    text = "\n".join(" ".join([finding.lead, finding.text, *finding.points]) for finding in findings)
    assert "The chance of cure goes with late." in text
    assert "no association" not in text
    fractions = [float(percent) for percent in re.findall(r"^.*By group:.*?: (\d+)%.*?: (\d+)%", text, re.M)[0]]
    assert sorted(fractions) == pytest.approx([22, 69], abs=10)
    assert "fewer_cured" in claims_of(findings)


def test_a_question_gets_one_answer_and_a_failed_fit_gives_way_to_it():
    table = of_counts.observe(np.random.default_rng(0), False, 0.0)
    good = of_counts.of_rates(table, ["eb"])
    failed = [good[0]._replace(lead="No method converged.", answers=False)]
    for first, second, kept in ((good, good, [2, 0]), (good, failed, [2, 0]), (failed, good, [0, 2])):
        sections = {key: Section("", "", findings=findings) for key, findings in (("rates", first), ("joint", second))}
        assert [len(findings) for findings in _kept_findings(sections).values()] == kept


def test_a_published_count_of_areas_with_fewer_cured_says_that_others_are_suppressed():
    areas = pd.DataFrame({"id": ["a", "b", "c"], "name": "", "cure_fraction": [0.1, np.nan, 0.5]})
    areas = areas.assign(cure_lower=0.05, cure_upper=0.2, p_fewer_cured=[0.99, np.nan, 0.5])
    finding = _cure_finding("y", areas, "the model")
    assert finding.lead.startswith("In 1 of the 2 areas shown")
    assert "1 area is hidden" in finding.text
