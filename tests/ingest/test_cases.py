"""Small tables and maps in the shapes that people really have, each of which has one right reading."""

import warnings

import geopandas as gpd
import numpy as np
import pytest
from matplotlib import font_manager

from ratemap.analyses.rates.methods.direct import standardised_rates
from ratemap.figures import fonts
from ratemap.figures.style import new_figure, save_figures
from ratemap.ingest.standards import read_standard
from ratemap.io.record import Record
from sample_maps import geography_of, said
from small_cases import CASES, config_of, read_case

NAN = np.nan


@pytest.mark.parametrize(
    ("case", "more", "cases", "population", "words"),
    [
        ("blank_id_with_drop_unmatched", {}, 65, None, "warning: counts.csv: Left out 4 cases"),
        ("choose_rows", {"where": {"Parent": "Region", "Time period": 2017}}, 167, 180_000, "4 of 12 rows"),
        ("columns_split_by_spaces", {}, 178, None, "at spaces"),
        ("county_names_with_suffix", {}, 10, 180_000, "'Anderson County' as 'Anderson'"),
        ("cumulative_counts", {"cumulative": True}, [110, 55, 22, 11], 180_000, "running totals"),
        ("cumulative_counts", {}, 535, None, "never fall"),
        ("dash_means_zero", {"zero_as": ["-"]}, 18, 180_000, ""),
        ("eurostat_tsv", {}, [1020, 510, 190, NAN], 170_000, "XX11"),
        ("fingertips_short_rows", {}, 167, 180_000, "'Compared to goal', which is taken as empty"),
        ("fips_in_two_columns", {}, [6, 3, 0, 1], None, "Left out 2 cases: 1 id is not in areas.geojson (01001)"),
        ("line_list", {"line_list": True, "absent": None}, [4, 2, 1, 0], 180_000, "Left out 1 case"),
        ("missing_code_with_decimal_point", {}, [12, NAN, 30, NAN], None, ""),
        ("point_as_thousands_separator", {"decimal": ","}, 65, 12_345 + 23_456 + 34_567 + 987, ""),
        ("subtype_ALL_dropped", {}, [14, 15, 16, 17], 40_000, "'ALL' in column 'subtype' are not the sum"),
        ("tabnet_code_and_name", {}, [4, 9, 0, 2], 1_250, "Left out 1 case"),
        ("total_coded_T", {}, 52, 40_000, "Left out totals: 'T'"),
        ("us_advice_for_german_codes", {}, 205, 640_000, "3 ids match no area (09162, 09180, 09190).\n"),
        ("workbook_stray_far_cell", {}, 65, None, "AZ1048576"),
        ("../init/workbook_with_repeated_headers", {}, 121, 180_000, ""),
        ("../init/years_as_columns", {}, [330, 150, 63, 30], 540_000, ""),
        ("../init/cases_far_above_people", {}, 54_000, None, "CASES EXCEED PEOPLE in 4 of 4 areas"),
        ("../maps/area_covers_the_others", {}, 58, 40_000, "warning: squares.geojson: S overlaps A, B, C, D"),
    ],
)
def test_a_table_gives_its_cases_and_population_and_says_what_was_done(case, more, cases, population, words):
    reading = read_case(f"tables/{case}", **more)
    np.testing.assert_array_equal(reading.table["low"] if np.ndim(cases) else reading.table["low"].sum(), cases)
    assert population is None or reading.ledger["population"]["used"] == population
    assert words in reading.notes + "\n"


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("tables/choose_rows", "choose some with `where`"),
        ("tables/dash_means_zero", "`zero_as`"),
        ("tables/point_as_thousands_separator", "Set `decimal"),
        ("tables/workbook_error_cells", "column 'cases', rows 3, 4"),
        ("maps/points_at_zero_zero", "lines 2, 3, 4, 5, 6 and 5 more: 0, 0 looks like a missing location"),
    ],
)
def test_a_doubtful_file_is_stopped_with_its_cure(case, words):
    assert words in read_case(case).problems


@pytest.mark.parametrize("name", ["over", "starts"])
def test_common_labels_of_age_leave_no_year_out(name):
    counts = read_case("tables/age_labels_misleading_cure", name).counts
    np.testing.assert_allclose(
        standardised_rates(counts, read_standard("us2000", Record()), 1e5, Record())["rate"], 200
    )


def test_expected_counts_from_a_second_table_are_not_rescaled():
    assert read_case("tables/expected_in_a_second_table").table["raw"].round(3).tolist() == [0.909, 0.945, 0.773, 0.692]


@pytest.mark.parametrize("label", ["0", "Male and female", "All people", "Ensemble", "Ambos sexos"])
def test_a_total_is_told_by_arithmetic_whatever_its_label(tmp_path, label):
    text = (CASES / "tables/total_coded_T/counts.csv").read_text().replace(",T,", f",{label},")
    (tmp_path / "counts.csv").write_text(text)
    assert read_case("tables/total_coded_T", path=str(tmp_path / "counts.csv")).table["low"].sum() == 52


def pairs_of(case, name=None, record=None):
    areas = config_of(f"maps/{case}", name)["areas"]
    for block in (areas, areas.get("neighbours", {})):
        block |= {"path": str(CASES / "maps" / case / block["path"])} if block else {}
    geography = geography_of(**areas, record=record)
    return sorted("".join(geography.ids[index] for index in link) for link in geography.links)


@pytest.mark.parametrize(
    ("case", "name", "pairs"),
    [
        ("area_covers_the_others", None, ["AB", "BC", "CD"]),
        ("common_neighbour_files_refused", "gwt", ["AB", "BC", "CD"]),
        ("common_neighbour_files_refused", "island_row", ["AB", "BC"]),
        ("gal_keyed_by_another_column", None, ["13", "14", "24"]),
        ("pairs_with_zero_value", None, ["AB", "BC", "CD"]),
    ],
)
def test_a_map_gives_its_neighbours(case, name, pairs):
    assert pairs_of(case, name) == pairs


def test_a_gal_file_that_numbers_the_rows_is_told_from_one_of_ids_by_the_outlines(tmp_path):
    folder = CASES / "maps/gal_keyed_by_another_column"
    (tmp_path / "short.gal").write_text("4\n" + (folder / "links.gal").read_text().partition("\n")[2])
    geography = geography_of(folder / "squares.geojson", neighbours={"path": str(tmp_path / "short.gal")})
    assert geography.links.tolist() == [[0, 2], [0, 3], [1, 3]]


def test_an_outline_across_180_degrees_has_only_its_own_neighbours():
    record = Record()
    assert pairs_of("outline_across_180", record=record) == ["AB", "BC", "CD", "DE"]
    assert "latitude -16.5" in said(record)
    assert "warning" not in said(record)


def test_a_name_keeps_its_letters_and_one_warning_says_what_no_font_has(monkeypatch):
    monkeypatch.setattr(fonts, "_installed", list)
    folder = CASES / "tables/text_in_other_scripts"
    assert (
        geography_of(folder / "squares.geojson", name="name").names
        == gpd.read_file(folder / "squares.geojson")["name"].tolist()
    )
    assert read_case("tables/text_in_other_scripts").warnings.count("No installed font has the letters of 肺癌") == 1


def test_a_figure_takes_an_installed_font_for_letters_that_the_usual_one_lacks(tmp_path, monkeypatch):
    """The circled letter is in matplotlib's STIX fonts, and not in DejaVu Sans."""
    monkeypatch.setattr(fonts, "_installed", lambda: [str(font_manager.findfont("STIXGeneral"))])
    figure = new_figure("Ⓐ", 1)
    figure.add_subplot()
    save_figures([("one", lambda: figure)], tmp_path, "figures")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        figure.draw_without_rendering()
    assert b"STIXGeneral" in (tmp_path / "one.pdf").read_bytes()
