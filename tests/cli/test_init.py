"""`init` chooses a column only on evidence, and otherwise asks."""

import re
from pathlib import Path

import pandas as pd
import pytest
import yaml

from ratemap.cli.main import main
from sample_maps import US_COUNTIES, squares
from small_cases import CASES, read_study

pytestmark = pytest.mark.usefixtures("here")


def init(areas, counts, *more):
    assert main(["init", ".", "--areas", str(areas), "--counts", str(counts), *map(str, more)]) == 0
    text = Path("config.yaml").read_text()
    return next(iter(yaml.safe_load(text)["studies"].values())), dict(re.findall(r'([\w"]+): CHOOSE  # (.*)', text))


def init_case(case, counts):
    return init(CASES / "init" / case / "areas.geojson", CASES / "init" / case / counts)


def test_a_rank_is_not_taken_for_population_and_check_names_the_open_keys(capsys):
    study, _ = init_case("init_takes_a_rank_for_people", "incidence.csv")
    assert study["measurements"]["value"] == "Age-Adjusted Incidence Rate"
    folder = CASES / "init/init_takes_a_rank_for_people"
    table = pd.read_csv(folder / "incidence.csv", skiprows=2, dtype=str)
    table.drop(columns=table.filter(like="Confidence")).to_csv("incidence.csv", index=False)
    Path("config.yaml").unlink()
    study, asked = init(folder / "areas.geojson", "incidence.csv")
    assert "population" not in study["counts"]
    assert asked["population_table"].startswith("the table has no population")
    assert main(["check"]) == 1
    assert re.search(r"line \d+: studies.incidence.counts.population_table: is left open", capsys.readouterr().err)


def test_small_counts_are_not_taken_for_codes():
    study, asked = init_case("init_takes_counts_for_ids", "cases.csv")
    assert (study["areas"]["id"], study["counts"]["id"], asked) == ("NAME", "County", {})
    assert read_study(study).ledger.loc["used", ["cases_low", "population"]].tolist() == [22, 360_000]


def test_a_table_of_percentages_is_one_of_measurements_or_without_limits_is_told_what_it_lacks(capsys):
    study, _ = init_case("init_takes_prevalence_for_cases", "prevalence.csv")
    assert (study["measurements"]["value"], study["measurements"]["upper"]) == ("Data_Value", "High_Confidence_Limit")
    folder = CASES / "init/init_takes_prevalence_for_cases"
    pd.read_csv(folder / "prevalence.csv").drop(columns="High_Confidence_Limit").to_csv("bare.csv", index=False)
    assert main(["init", "bare", "--areas", str(folder / "areas.geojson"), "--counts", "bare.csv"]) == 1
    assert re.search("no column of counts. Rates, percentages .* cannot be used as cases", capsys.readouterr().err)


def test_a_repeated_heading_is_offered_by_the_name_above_it():
    study, asked = init_case("workbook_with_repeated_headers", "rankings.xlsx")
    assert study["counts"]["sheet"] == "Measures"
    assert '"Drug overdose deaths # Deaths" (sum 121)' in asked["cases"]


def test_one_year_is_not_taken_for_the_population_of_another():
    assert set(init_case("years_as_columns", "observed.csv")[1]) == {"cases", "population_table"}


def test_check_gives_the_columns_and_the_rate_and_no_all_clear_beside_a_warning(capsys):
    assert main(["check", str(CASES / "init/cases_far_above_people/config.yaml")]) == 0
    printed = capsys.readouterr().out
    assert "Columns: cases: cases; population: people" in printed
    assert "83,080,000 per 100,000, among 65" in printed
    assert "no problems" not in printed


def answered(study, asked, **answers):
    """With just the edits that were asked for."""
    assert set(asked) == set(answers)
    study["counts"] = {key: value for key, value in (study["counts"] | answers).items() if value is not None}
    return read_study(study)


def test_lyme_disease_by_year_and_a_code_in_two_columns(data):
    study, asked = init(US_COUNTIES, data / "exports/lyme_by_county.csv")
    population = {"path": str(US_COUNTIES), "id": "fips", "population": "population_2010"}
    reading = answered(study, asked, population_table=population)
    assert reading.ledger.loc["in the file", ["rows", "cases_low"]].tolist() == [3_153 * 23, 751_335]
    study["counts"]["cases"] = "cases2023"
    reading = read_study(study)
    assert reading.ledger["cases_low"]["in the file"] == 88_672
    assert reading.table["low"][reading.table.index.str.startswith("47")].sum() == 50


def test_two_tabnet_files_and_a_map_with_longer_codes(data):
    files = [data / "exports" / name for name in ("paraiba.geojson", "tabnet_infant_deaths.csv", "tabnet_births.csv")]
    reading = answered(*init(*files[:2], "--population", files[2]), cases="Total", zero_as=["-"], absent="zero")
    assert (len(reading.table), reading.ledger["population"]["used"]) == (223, 56_854)
    assert reading.ledger["cases_low"][["in no area of the map", "used"]].tolist() == [2, 826]


def test_county_health_rankings_with_cases_and_population_on_different_sheets(data):
    file = data / "exports/county_health_rankings_mn.xlsx"
    study, asked = init(US_COUNTIES, file, "--sheet", "Ranked Measure Data")
    assert re.search(r'"Additional Measure Data": .*"Population" \(sum 5,611,179\)', asked["population"])
    study["counts"]["population_table"] = {
        "path": str(file),
        "sheet": "Additional Measure Data",
        "id": "FIPS",
        "population": "Population",
    }
    table = answered(study, asked, cases="# Chlamydia Cases", population=None).table
    assert (len(table), table["low"].count(), table["low"].sum(), table["population"].sum()) == (
        87,
        86,
        23_055,
        5_611_179,
    )


def test_fingertips_with_several_kinds_of_area(data):
    rows = pd.read_csv(data / "exports/fingertips_indicators.csv", index_col=False)
    rows[rows["Area Type"] == "County & UA"][["Area Code", "Area Name"]].drop_duplicates().to_csv(
        "areas.csv", index=False
    )
    study, asked = init("areas.csv", data / "exports/fingertips_indicators.csv")
    assert set(asked) == {'"Age"'}
    study["counts"]["where"] |= {"Age": "All ages", "Time period": 2017}
    del study["trends"]
    reading = read_study(study)
    assert (reading.table["low"].count(), *reading.ledger.loc["used", ["cases_low", "population"]]) == (
        150,
        53_395,
        55_268_067,
    )


def test_state_cancer_profiles_are_measurements_of_one_state(data):
    study, asked = init(US_COUNTIES, data / "exports/state_cancer_profiles_iowa.csv")
    assert (study["areas"]["where"], asked) == ({"state": "Iowa"}, {})
    assert study["measurements"]["value"].startswith("Age-Adjusted Incidence Rate")
    assert [study["measurements"][key] for key in ("scale", "lower")] == ["log", "Lower 95% Confidence Interval (1)"]


def test_one_states_names_find_their_part_of_a_national_map(data):
    study, asked = init(US_COUNTIES, data / "exports/california_std.csv")
    assert (study["areas"]["where"], asked) == ({"state": "California"}, {})
    assert read_study(study).table["low"].sum() == 2_596_428 + 618_289 + 86_148


def small_files(counts, names=None):
    areas = squares(4, 3).assign(name=names or [f"Place {letter}" for letter in "ABCDEFGHIJKL"])
    areas.to_file("map.gpkg")
    pd.DataFrame({"name": areas["name"].unique()}).assign(**counts).to_csv("counts.csv", index=False)
    return areas


def test_a_rate_written_with_a_stroke_is_not_taken_for_cases(capsys):
    small_files({"Deaths/100k": 31, "population": 9000})
    assert main(["init", ".", "--areas", "map.gpkg", "--counts", "counts.csv"]) == 1
    assert "no column of counts" in capsys.readouterr().err


def test_two_areas_of_one_name_are_not_merged_unasked():
    small_files({"deaths": 31, "population": 9000}, [f"Place {letter}" for letter in "ABCDEFGHIJKK"])
    assert "12 rows share 11 of these ids" in init("map.gpkg", "counts.csv")[1]["merge_parts"]


def test_counts_by_name_and_population_by_code_are_told_so(capsys):
    small_files({"deaths": 31})[["id"]].assign(population=9000).to_csv("people.csv", index=False)
    assert main(["init", ".", "--areas", "map.gpkg", "--counts", "counts.csv", "--population", "people.csv"]) == 1
    assert "must name the areas in the same way" in capsys.readouterr().err
