"""Cases and populations must be of the same groups and years, and each must count once. The data are simulated."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ratemap.io.ids import positions_of
from sample_maps import squares
from small_cases import read_study

pytestmark = pytest.mark.usefixtures("here")
AREAS = squares(6, 5)


def simulated(**keys):
    random = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product([AREAS["id"], *map(list, keys.values())], names=["id", *keys]).to_frame(
        index=False
    )
    population = random.integers(2_000, 9_000, len(rows))
    return rows.assign(y=random.poisson(population * 0.005), n=population)


def read(rows, population_rows=None, table_options=None, **counts):
    AREAS.to_file("map.gpkg")
    if rows is not None:
        rows.to_csv("counts.csv", index=False)
    given = {"population": "n"}
    if population_rows is not None:
        population_rows.to_csv("people.csv", index=False)
        given = {"population_table": {"path": "people.csv", "id": "id", "population": "n"} | (table_options or {})}
    source = {"path": "counts.csv", "cases": "y"} | given | counts
    return read_study({"areas": {"path": "map.gpkg", "id": "id"}, "counts": source})


def used(reading):
    return reading.ledger.loc["used", ["cases_low", "population"]].tolist()


def sums(rows):
    return rows[["y", "n"]].sum().tolist()


def with_sum(rows, column, parts, label):
    added = rows[rows[column].isin(parts)].groupby("id", as_index=False)[["y", "n"]].sum()
    return pd.concat([rows, added.assign(**{column: label})])


@pytest.mark.parametrize("line_list", [False, True])
@pytest.mark.parametrize(("column", "values"), [("year", [2019, 2020]), ("sex", ["M", "F"])])
def test_counts_of_one_year_or_sex_get_only_its_population(column, values, line_list):
    rows = simulated(**{column: values})
    chosen = rows[rows[column] == values[1]]
    given, shape = chosen, {}
    if line_list:
        given, shape = chosen.loc[chosen.index.repeat(chosen["y"])], {"line_list": True, "cases": None}
    assert used(read(given.drop(columns="n"), rows, {"sum_over": [column]}, **shape)) == sums(chosen)


def test_a_choice_of_sex_reaches_a_column_named_gender():
    rows = simulated(sex="FM")
    reading = read(rows, rows.rename(columns={"sex": "gender"}), {"sum_over": ["gender"]}, where={"sex": "F"})
    assert used(reading) == sums(rows[rows["sex"] == "F"])


def test_several_years_of_population_for_counts_of_no_stated_year_draw_a_warning():
    population, table_options = simulated(year=[2019, 2020]), {"sum_over": ["year"]}
    assert "2019, 2020 were added up" in read(simulated(), population, table_options).warnings
    assert not read(simulated(), population, table_options | {"where": {"year": [2019, 2020]}}).warnings


def test_a_span_of_years_counts_one_without_a_case():
    population, cases = simulated(year=[2018, 2019, 2020]), pd.DataFrame({"id": AREAS["id"][:2], "year": [2018, 2019]})
    span = {"year": {"least": 2018, "most": 2020}}
    reading = read(cases, population, {"time": "year"}, cases=None, line_list=True, time="year", where=span)
    assert used(reading) == [2, population["n"].sum()]


def test_a_span_of_ages_chooses_whole_groups_and_never_part_of_one():
    rows = simulated(age=["0-44", "45-64", "65+"])
    assert used(read(rows, strata=["age"], where={"age": {"least": 45}})) == sums(rows[rows["age"] != "0-44"])
    assert "'45-64' is not a number, or an age group" in read(rows, where={"age": {"least": 50}}).problems


@pytest.mark.parametrize("in_second_table", [False, True])
def test_a_subtotal_and_an_unlabelled_total_are_left_out(in_second_table):
    rows = simulated(race="abc")
    given = with_sum(with_sum(rows, "race", list("ab"), "not c"), "race", list("abc"), "T")
    if in_second_table:
        reading = read(rows.groupby("id", as_index=False)["y"].sum(), given, {"sum_over": ["race"]})
    else:
        reading = read(given, strata=["race"])
    assert used(reading) == sums(rows)
    assert "'not c' in column 'race' is the sum of" in reading.warnings


def test_groups_that_merely_have_the_right_sizes_are_no_subtotals():
    rows = simulated(group="abcd")
    rows["n"] = rows.groupby("id")["n"].transform("first") * np.tile([1, 2, 3, 5], len(AREAS))
    rows["y"] = np.random.default_rng(1).poisson(rows["n"] * 0.005)
    assert used(read(rows, strata=["group"])) == sums(rows)


def test_a_total_is_found_among_rounded_counts():
    given = with_sum(simulated(sex="12"), "sex", list("12"), "0")
    given["y"] = (given["y"] / 5).round() * 5
    assert used(read(given, strata=["sex"])) == sums(given[given["sex"] != "0"])


def test_a_total_among_groups_of_cases_is_refused():
    given = with_sum(simulated(sex="FM"), "sex", list("FM"), "Total")
    assert "'Total' looks like a total" in read(given.drop(columns="n"), simulated(), line_list=True).problems


def test_chosen_periods_of_running_totals_have_their_increases():
    rows = simulated(year=[2018, 2019, 2020])
    running = rows.assign(y=rows.groupby("id")["y"].cumsum())
    reading = read(running, time="year", cumulative=True, where={"year": {"least": 2019}})
    assert used(reading) == sums(rows[rows["year"] > 2018])


def test_totals_for_the_year_to_date_start_again():
    rows = simulated(day=pd.date_range("2018-01-01", periods=8, freq="QS"))
    running = rows.assign(y=rows.groupby(["id", rows["day"].dt.year])["y"].cumsum())
    assert "If they are running totals" in read(running, date="day").warnings
    reading = read(running, date="day", cumulative=True)
    assert (used(reading)[0], reading.warnings) == (rows["y"].sum(), "")


def test_expected_counts_for_twice_the_time_draw_a_warning():
    rows = simulated()
    assert "0.5 times as many" in read(rows.assign(e=2 * rows["y"]), population=None, expected="e").warnings


@pytest.mark.parametrize(("cell", "message"), [("103\u00b9", "cannot be read as a number"), ("9999", "is a code")])
def test_a_footnote_mark_or_a_code_is_not_silently_a_count(cell, message):
    rows = simulated().astype({"y": object})
    rows.loc[3, "y"] = cell
    reading = read(rows)
    assert message in reading.problems + reading.warnings


def test_populations_in_powers_of_ten_are_read():
    rows = simulated()
    assert used(read(rows.assign(n=rows["n"].map("{:.3e}".format)))) == sums(rows)


@pytest.mark.parametrize("column", "AC")
def test_a_merged_id_is_each_rows_and_a_merged_count_is_refused(column):
    rows = simulated(sex="FM")
    rows.to_excel("counts.xlsx", index=False)
    book = openpyxl.load_workbook("counts.xlsx")
    for first in range(2, len(rows) + 2, 2):
        book.active.merge_cells(f"{column}{first}:{column}{first + 1}")
    book.save("counts.xlsx")
    reading = read(None, path="counts.xlsx", strata=["sex"])
    assert used(reading) == sums(rows) if column == "A" else "some cells span several rows" in reading.problems


def test_cases_without_an_id_in_a_list_of_one_column_are_warned_of():
    Path("counts.csv").write_text("id\n{0}\n\n{0}\n".format(AREAS["id"][0]))
    assert "cases without an id" in read(None, simulated(), cases=None, line_list=True).warnings


def test_names_that_end_in_one_state_match_and_those_of_two_states_do_not():
    names = ["Blount County, Tennessee", "Anderson County, Tennessee"]
    assert positions_of(names, ["Anderson", "Blount"]).tolist() == [1, 0]
    assert positions_of([names[0], "Anderson County, Texas"], ["Anderson", "Blount"]).tolist() == [-1, -1]
