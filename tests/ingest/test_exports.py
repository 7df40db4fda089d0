"""Real exports, read as they are, against the check values that come with them."""

import re

import numpy as np
import pandas as pd
import pytest

from ratemap.errors import InputError
from ratemap.io.numbers import read_numbers
from ratemap.io.record import Record
from ratemap.io.sources import TableSource
from ratemap.io.tables.read import read_table
from real_exports import suppressed_count_studies
from sample_maps import NORTH_CAROLINA, US_COUNTIES, counts_of, geography_of, north_carolina, said
from small_cases import read_study

US = {"path": str(US_COUNTIES), "id": "fips"}
WONDER = {"id": "County Code", "cases": "Deaths", "population": "Population"}


@pytest.mark.parametrize(
    ("file", "rows", "suppressed", "deaths"),
    [("wonder_us_county_cmf.txt", 3147, 202, 739_467), ("wonder_us_county_overdose_2013_2019.csv", 2175, 0, 374_944)],
)
def test_wonder_exports_have_their_check_values(data, file, rows, suppressed, deaths):
    source = TableSource(path=str(data / "exports" / file))
    numbers = read_numbers(read_table(source, Record()), "Deaths", source, Record())
    assert (len(numbers.values), numbers.suppressed.sum(), np.nansum(numbers.values)) == (rows, suppressed, deaths)


def test_every_unmatched_county_of_the_breast_cancer_export_is_explained(data):
    source, record = {"path": str(data / "exports/wonder_us_county_cmf.txt"), **WONDER}, Record()
    with pytest.raises(InputError, match="7 ids are not in") as caught:
        counts_of(US, **source)
    for code in ("02201", "02232", "02270", "02280", "46113", "51515", "51560"):
        assert f". {code} " in str(caught.value)
    table = counts_of(US, record, **source, drop_unmatched=True)[1].set_index("id")
    assert table.index[table["status"] == "missing"].tolist() == ["02158", "46102"]
    assert "2 areas have no row of Deaths, taken as missing (02158, 46102). 02270 became 02158" in said(record)
    assert table.loc["02013", ["status", "low", "high"]].tolist() == ["suppressed", 0, 9]
    # No zero is reported, not even for the smallest counties, so zeros must be among the suppressed.
    assert table["high"].min() == 9


@pytest.mark.parametrize(
    ("name", "areas", "rows", "reported", "suppressed"),
    [
        ("wonder_massachusetts_by_year", 14, 266, 8_982, 115),
        ("wonder_arkansas_by_month", 157, 1_150, 17_967, 157 * 132 - 1_150),
        ("wonder_us_county_suicide_2018_2024", 3_142, 2_661, 334_996, 3_142 - 2_661),
        ("nchs_covid_by_county", 3_142, 3_025, 698_443, 601),
    ],
)
def test_the_ledger_of_an_export_with_suppressed_counts_has_its_check_values(
    data, name, areas, rows, reported, suppressed
):
    reading = read_study(suppressed_count_studies(data / "exports")[name])
    assert len(reading.table) == areas
    for step in ("in the file", "used"):
        assert reading.ledger.loc[step, ["rows", "cases_shown", "hidden_cells"]].tolist() == [
            rows,
            reported,
            suppressed,
        ]


def test_arkansas_keeps_its_stated_ranges_but_is_fitted_as_suppressing_its_zeros_too(data):
    reading = read_study(suppressed_count_studies(data / "exports")["wonder_arkansas_by_month"])
    assert reading.table.loc["05055", ["cases_low", "cases_high", "low"]].tolist() == [141, 1_189, 10]
    assert (reading.table[["cases_low", "cases_high"]] == [132, 1_188]).all(axis=1).sum() == 117
    assert "zeros must be hidden too" in reading.warnings


def test_colorados_causes_have_their_own_suppressed_years_and_a_sum_of_them_is_warned_of(data):
    study = suppressed_count_studies(data / "exports")["wonder_colorado_by_year_and_cause"]
    reading, flu = read_study(study), "#Influenza and pneumonia (J09-J18)"
    assert reading.ledger[reading.ledger["outcome"] == flu]["cases_shown"].tolist() == [11_508] * 2
    assert reading.table[reading.table["outcome"] == flu]["status"].value_counts().to_dict() == {
        "observed": 10,
        "suppressed": 54,
    }
    study["counts"] |= {"outcome": None, "sum_over": ["ICD-10 113 Cause List"]}
    assert "CASES SEEM TO COUNT TWICE" in read_study(study).warnings


def test_californias_total_rows_give_the_cases_of_its_blank_cells(data):
    table = read_study(suppressed_count_studies(data / "exports")["california_std"]).table
    assert table.groupby("outcome")["low"].sum().tolist() == [2_596_428, 86_148, 618_289]
    assert table.loc["Lassen"].set_index("outcome")["low"]["Gonorrhea"] == 98


def test_connecticuts_lack_of_population_is_explained_and_a_renamed_county_is_not_taken_as_suppressed(data):
    study = suppressed_count_studies(data / "exports")["wonder_us_county_suicide_2018_2024"]
    population = study["counts"].pop("population_table")
    assert re.search("2,765 cases .* Connecticut's 8 counties .* `population_table`", read_study(study).problems)
    study["counts"] |= {"population_table": population, "recode": {}, "drop_unmatched": True}
    assert read_study(study).table["status"][["02158", "46102"]].tolist() == ["missing"] * 2


def test_counties_left_out_of_the_overdose_export_become_censored_given_their_populations(data):
    source = {"path": str(data / "exports/wonder_us_county_overdose_2013_2019.csv"), **WONDER}
    record = Record()
    alone = counts_of(US, record, **source)[1]
    assert "BIASED UPWARD" in said(record)
    table = counts_of(US, **source, population_table={**US, "population": "population_2010", "years": 7})[1]
    for result in (alone, table):
        assert result["status"].value_counts().to_dict() == {"observed": 2175, "suppressed": 3142 - 2175}
    assert (alone["high"].count(), table["high"].count()) == (2175, 3142)
    assert table["expected"][0] < alone["expected"][0]


@pytest.mark.parametrize("column", ["B01003_001E", "b01003_001e"])
def test_the_census_export_gives_washingtons_39_counties(data, column):
    path = str(data / "exports/acs_wa_county_B01003.csv")
    table = counts_of(US, path=path, id="GEO_ID", cases=column, population=column)[1].dropna(subset="low")
    assert set(table["id"].str[:2]) == {"53"}
    assert (len(table), table["low"].iloc[0]) == (39, 20690)


def test_the_gal_file_has_north_carolinas_rook_links(data):
    listed = geography_of(NORTH_CAROLINA, "fips", neighbours={"path": str(data / "exports/sids2.gal")})
    assert (listed.degree > 0).sum() == 100
    assert set(map(tuple, listed.links)) <= set(map(tuple, north_carolina()[0].links))
    assert listed.links.tolist() == geography_of(NORTH_CAROLINA, "fips", neighbours="rook").links.tolist()


def test_the_geobugs_graph_has_scotlands_links_and_islands(data):
    graph = {"path": str(data / "exports/geobugs_scot.txt")}
    scotland = geography_of(data / "scotland_lip_cancer/districts.csv", "area", neighbours=graph)
    assert (len(scotland), scotland.degree.sum()) == (56, 234)
    assert {scotland.ids[area] for area in np.flatnonzero(scotland.degree == 0)} == {"6", "8", "11"}


def test_pennsylvanias_strata_give_expected_counts_that_sum_to_the_cases(data):
    folder = data / "pennsylvania_lung_cancer"
    areas = {"path": str(folder / "counties.geojson"), "id": "county"}
    strata = ["race", "gender", "age"]
    table = counts_of(areas, path=str(folder / "strata.csv"), cases="cases", population="population", strata=strata)[1]
    assert table[["low", "expected", "population"]].sum().tolist() == pytest.approx([10_279, 10_279, 12_281_054])
    rows = pd.read_csv(folder / "strata.csv")
    totals = rows.groupby(strata)[["cases", "population"]].transform("sum")
    expected = (rows["population"] * totals["cases"] / totals["population"]).groupby(rows["county"]).sum()
    np.testing.assert_allclose(table["expected"], expected)
    assert len(geography_of(**areas).links) == len(pd.read_csv(folder / "adjacency.csv")) == 173
