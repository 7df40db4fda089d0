"""Small tables with suppressed counts, each of which has one right reading."""

from contextlib import chdir

import numpy as np
import pytest
import yaml

from ratemap.analyses.rates.methods.direct import standardised_rates
from ratemap.analyses.rates.results import autocorrelation
from ratemap.analyses.variogram.methods.residuals import regression_residuals
from ratemap.analyses.variogram.options import Variogram
from ratemap.analyses.variogram.results import VariogramRun, variogram_tables
from ratemap.cli.init import guess_config
from ratemap.ingest.standards import read_standard
from ratemap.io.individual_sources import PointsSource
from ratemap.io.inputs.point_table import read_point_table
from ratemap.io.record import Record
from ratemap.privacy.masking import masked_counts, masked_strata
from ratemap.report.notes import _without_numbers
from sample_maps import geography_of
from small_cases import CASES, config_of, read_case, read_study

BOUNDS = ("cases_low", "cases_high", "population")


@pytest.mark.parametrize(
    ("absent", "status", "bounds", "risk"),
    [
        ("missing", "observed", [12, 12, 10_000], 1),
        ("suppressed", "suppressed", [14, 30, 30_000], None),
        ("zero", "observed", [12, 12, 30_000], 0.4),
    ],
)
def test_absent_years_mean_what_the_config_says(absent, status, bounds, risk):
    reading = read_case("hidden/absent_ignored_by_sum_over", absent)
    assert (reading.table["status"]["A"], reading.rows(*BOUNDS)[0]) == (status, bounds)
    assert risk is None or reading.table["raw"]["A"] == pytest.approx(risk)


@pytest.mark.parametrize("more", [{}, {"where": {"Sex": "Total"}}])
def test_a_total_row_gives_the_cases_of_its_blank_parts(more):
    reading = read_case("hidden/blank_cells_under_a_total", **more)
    assert reading.rows(*BOUNDS)[:3:2] == [[151, 151, 200_000], [16, 16, 20_000]]
    assert reading.ledger["cases_low"]["used"] == 167
    assert more or "17 cases more than their parts, of which 2 cells are empty" in reading.warnings


def test_an_empty_cell_can_be_named_as_suppressed():
    assert "no cell is marked as hidden" in read_case("hidden/blank_means_suppressed").warnings
    reading = read_case("hidden/blank_means_suppressed", suppressed_as=[""])
    assert reading.rows("status", "low", "high")[1:] == [["observed", 45, 45]] + [["suppressed", 1, 9]] * 2
    assert reading.ledger["cases_shown"]["used"] == 165


def test_causes_count_their_population_once():
    reading = read_case("hidden/causes_share_one_population")
    assert reading.rows("low", "population") == [[200, 100_000], [100, 50_000], [40, 20_000], [20, 10_000]]


def test_islands_take_no_part_in_morans_i():
    table = read_case("hidden/moran_with_islands").table
    moran = autocorrelation(table, geography_of(CASES / "hidden/moran_with_islands/squares.geojson"), 1, "a").iloc[0]
    assert (round(moran["moran_i"], 3), moran["areas"]) == (-0.118, 16)
    assert moran["p_value"] > 0.5


def test_a_national_map_is_cropped_to_the_state_of_the_query():
    reading = read_case("hidden/national_map_one_state")
    assert reading.summary.startswith("95 areas")
    assert (len(reading.table), reading.table["low"].sum()) == (95, 84)


def test_check_gives_the_reported_cases_and_the_range():
    reading = read_case("hidden/one_hidden_year_in_each_county")
    assert "1,620 cases of Deaths shown and 4 suppressed cells (1,620 to 1,656 in all)" in reading.summary
    assert "No area has an exact total" in reading.warnings


def test_a_year_without_population_is_left_out_alone():
    reading = read_case("hidden/one_year_without_people")
    assert reading.rows(*BOUNDS)[2] == [10, 10, 20_000]
    assert reading.ledger["cases_low"].to_dict() == {"in the file": 165, "no population": 11, "used": 154}
    assert "Left out 11 cases of Deaths among no people (47005, 2020)" in reading.warnings


def test_populations_are_matched_by_year():
    assert read_case("hidden/population_years_differ", "more_years").rows("low", "population") == [[36, 30_000]] * 4
    assert "no population (A, 2020)" in read_case("hidden/population_years_differ", "one_year_lacking").problems


def test_person_years_are_compared_year_by_year():
    reading = read_case("hidden/right_years_refused")
    assert reading.rows(*BOUNDS) == [[41, 41, 300_000], [13, 29, 150_000], [12, 28, 60_000], [3, 27, 30_000]]


def test_an_age_that_is_not_stated_and_has_no_cases_adds_nothing():
    counts = read_case("hidden/wonder_age_not_stated").counts
    np.testing.assert_allclose(
        standardised_rates(counts, read_standard("us2000", Record()), 1e5, Record())["rate"], 200
    )


def test_each_absent_year_of_a_wonder_export_is_suppressed():
    reading = read_case("hidden/wonder_hidden_years")
    assert reading.rows(*BOUNDS) == [[120, 120, 300_000], [60, 60, 150_000], [14, 30, 60_000], [3, 27, 30_000]]
    assert reading.table["status"].tolist() == ["observed"] * 2 + ["suppressed"] * 2
    alone = read_case("hidden/wonder_hidden_years", population_table=None)
    assert "leaves out 5 rows" in alone.warnings
    assert alone.rows(*BOUNDS)[2] == [14, 30, 60_000]


def test_an_absent_county_of_two_million_was_outside_the_query():
    reading = read_case("hidden/wonder_query_of_rural_counties")
    assert reading.table["raw"].round(3).to_dict() == {"47003": 0.976, "47005": 1.073, "47007": 0.976}
    assert "47001 (about 2,050 expected)" in reading.warnings
    assert len(read_case("hidden/wonder_query_of_rural_counties", covers_map=True).table) == 4


def test_a_wonder_export_is_known_without_its_notes():
    folder = CASES / "hidden/wonder_tidied_in_a_spreadsheet"
    config = yaml.safe_load(guess_config(folder, str(folder / "areas.geojson"), str(folder / "deaths.xlsx")))
    reading = read_study(*config["studies"].values(), folder)
    assert (reading.table["low"].sum(), reading.table["low"].count()) == (52, 2)
    assert "CDC WONDER export without its footer" in reading.warnings


def test_published_standardised_rates_and_expected_counts_do_not_show_small_strata():
    counts = read_case("publish/publish_age_cells").counts
    rates = standardised_rates(masked_strata(counts, 10), read_standard("us2000", Record()), 1e5, Record())
    assert rates["rate"].isna().all()
    before, cells = masked_counts(counts, 10), counts.outcomes["cases"]
    for bound in (cells.low, cells.high):
        bound[5, 7:, 0, 0] = 5, 4, 2, 2
    assert masked_counts(counts, 10).equals(before)


def test_names_keep_their_digits_when_counts_are_withheld():
    text = "For the surface of COVID-19 and of 2020, 19 areas have 2020 cases."
    assert (
        _without_numbers(text, ["COVID-19", "2020"]) == "For the surface of COVID-19 and of 2020, … areas have … cases."
    )


def test_a_small_denominator_is_withheld_with_its_expected_count():
    table = masked_counts(read_case("publish/publish_denominator_is_a_count").counts, 10).set_index(["outcome", "id"])
    assert table.loc["fatality"].loc[["E", "H"], ["population", "expected", "low", "high"]].isna().all(axis=None)
    assert table.loc["incidence"].loc[["E", "H"], ["low", "high"]].to_numpy().tolist() == [[1, 9]] * 2


@pytest.mark.parametrize(
    ("case", "cause"),
    [("expected_with_suppressed_cell", "add up to the cases"), ("nearly_a_sum", "everyone is the sum of men, women")],
)
def test_publishing_stops_where_subtraction_would_give_a_count_away(case, cause):
    assert cause in read_case(f"publish/publish_{case}").problems


def test_a_region_that_is_left_out_cannot_be_found_from_the_others():
    config = config_of("publish/publish_variogram_region")
    source = PointsSource(**config["points"])
    with chdir(CASES / "publish/publish_variogram_region"):
        points = regression_residuals(read_point_table(source, Record()), source, Record())[0]
    points = points.assign(trend=0.0, polished=points["residual"])
    tables = variogram_tables(points, VariogramRun(Variogram(**config["variogram"]), 1, "a"), True, 10)
    assert set(tables["parameters"]["region"]) == set(tables["empirical"]["region"]) == {"all", "west"}
