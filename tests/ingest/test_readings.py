"""What `where`, totals and periods mean for a study, on tables whose right reading is plain."""

from pathlib import Path

import numpy as np
import pytest

from ratemap.privacy.masking import masked_counts
from small_cases import read_study
from suppressed_tables import counts_with

pytestmark = pytest.mark.usefixtures("here")
FOOTER = ['"---"', '"Year/Month: 2018; 2019; 2020"', '"Show Zero Values: True"', '"Show Suppressed: False"', '"---"']


def read(header, rows, population_table=None, publish=False, **counts):
    Path("areas.csv").write_text("id\na\nb\nc")
    Path("counts.csv").write_text("\n".join([header, *rows]))
    counts = {"path": "counts.csv", "cases": "y", "population": "n" if header.endswith(",n") else None} | counts
    if population_table:
        lines, options = population_table
        Path("people.csv").write_text("\n".join(lines))
        counts["population_table"] = {"path": "people.csv", "id": "id", "population": "n", **options}
    return read_study(
        {"areas": {"path": "areas.csv", "id": "id"}, "counts": counts} | ({"publish": {}} if publish else {})
    )


def test_a_year_that_where_leaves_out_does_not_come_back_from_the_footer():
    rows = [f",{id_},{year},{20 + year % 2},1000" for id_ in "abc" for year in (2018, 2019, 2020)]
    reading = read("Notes,id,year,y,n", [*rows[:-1], *FOOTER], time="year", where={"year": [2019, 2020]})
    assert reading.rows("low", "high", "population") == [[41, 41, 2000], [41, 41, 2000], [22, 30, 2000]]


@pytest.mark.parametrize("where", [{"id": ["a", "b"]}, {"region": "north"}])
def test_areas_that_where_leaves_out_are_outside_the_study_and_not_zeros(where):
    reading = read("id,region,y,n", ["a,north,5,100", "b,north,0,100", "c,south,<5,100"], where=where, absent="zero")
    assert reading.table.index.tolist() == ["a", "b"]
    assert reading.ledger.loc["not chosen by where", ["rows", "cases_low", "cases_high"]].tolist() == [1, 1, 4]


@pytest.mark.parametrize(
    ("column", "values", "population_column"), [("sex", "fm", "sex"), ("year", [2019, 2020], "estimate")]
)
def test_the_populations_are_chosen_as_the_cases_are(column, values, population_column):
    rows = [f"{id_},{value},{index + 3}" for id_ in "abc" for index, value in enumerate(values)]
    reading = read(
        f"id,{column},y",
        rows,
        ([f"id,{population_column},n", *rows], {"sum_over": [population_column]}),
        where={column: values[0]},
    )
    assert reading.rows("low", "population") == [[3, 3]] * 3


@pytest.mark.parametrize(
    ("labels", "span"),
    [
        ([2018, 2019, 2020], {"least": 2019}),
        (["30/12/2020", "31/12/2020", "01/01/2021"], {"least": "2020-12-31", "most": "2021-06-01"}),
    ],
)
def test_where_takes_a_span_of_numbers_or_dates(labels, span):
    rows = [f"{id_},{label},{y},100" for id_ in "abc" for label, y in zip(labels, (5, 30, 2), strict=True)]
    assert read("id,day,y,n", rows, date="day", where={"day": span}).rows("low") == [[32]] * 3


def test_a_large_count_that_is_suppressed_or_marked_as_zero_is_not_taken_as_small():
    rows = [
        f"{id_},{year},{'x' if (id_, year) == ('a', 2019) else 4000},9999" for id_ in "abc" for year in (2018, 2019)
    ]
    reading = read("id,year,y,n", rows, time="year", suppressed=[1, 9], suppressed_as=["x"])
    assert "cannot be as small as 9 (a, 2019)" in reading.warnings
    assert reading.rows("low", "population")[0] == [4000, 9999]
    assert "are 0 where dozens" in read("id,year,y,n", rows, time="year", zero_as=["x"]).warnings


@pytest.mark.parametrize(
    ("periods", "overlap"),
    [(["2016-2018", "2017-2019"], True), (["2015 - 17", "2017"], True), (["2009-10", "2010-11"], False)],
)
def test_periods_that_overlap_stop_the_run(periods, overlap):
    reading = read("id,period,y,n", [f"{id_},{period},7,100" for id_ in "abc" for period in periods], time="period")
    assert ("overlap" in reading.problems) == overlap


def test_a_years_population_counts_once_over_its_months():
    rows = [f"{id_},2020-{month:02},{month % 3},1000" for id_ in "abc" for month in range(1, 13)]
    np.testing.assert_allclose(read("id,month,y,n", rows, time="month").rows("low", "population"), [[12, 1000]] * 3)


def test_parts_of_an_area_keep_their_own_suppressed_cells():
    rows = ["a,t1,*,100", "a,t2,*,100", "b,t3,30,900", "b,t4,0,50", "c,t5,12,300"]
    reading = read("id,tract,y,n", rows, sum_over=["tract"], suppressed=[1, 9])
    assert reading.rows("low", "high", "population") == [[2, 18, 200], [30, 30, 950], [12, 12, 300]]
    assert reading.table["cell_high"]["a"].tolist() == [9, 9]


def test_a_total_fills_suppressed_cells_only_within_their_range_and_its_fractions_are_not_published():
    cells = {"a": ["*", "*", 41, 59], "b": [12, 30, 40, 82], "c": ["*", 0, 20, "*"]}
    labels, population = ["0-9", "10-59", "60+", "Total"], [100, 900, 500, 1500]
    rows = [
        f"{id_},{label},{y},{n}"
        for id_, counts_by_age in cells.items()
        for label, y, n in zip(labels, counts_by_age, population, strict=True)
    ]
    counts = read("id,age,y,n", rows, strata=["age"], suppressed=[1, 9]).counts
    assert counts.outcomes["y"].low[0].ravel().tolist() == [9, 9, 41]
    assert masked_counts(counts, 10)[["low", "high"]].to_numpy().tolist() == [[43, 59], [82, 82], [21, 29]]


@pytest.mark.parametrize(
    ("cases", "cause"),
    [
        ({"all": "t", "men": "m", "women": "w"}, "all is the sum of men, women"),
        ({"all": "t", "men": "m"}, "the rest is a small"),
    ],
)
def test_publishing_stops_when_outcomes_differ_by_a_small_count(cases, cause):
    rows = ["a,49,42,*,900", "b,61,59,*,900", "c,35,31,*,900"]
    assert cause in read("id,t,m,w,n", rows, publish=True, cases=cases, suppressed=[1, 9]).problems


def test_published_rates_of_strata_do_not_use_the_count_that_shields_a_small_one():
    population = np.array([[900, 500, 300.0]] * 4) * [[1], [1.1], [1.3], [0.9]]
    tables = []
    for first in ([3, 17, 41], [6, 14, 41]):
        tables.append(
            masked_counts(
                counts_with(np.array([first, [12, 20, 50], [14, 25, 33], [11, 15, 30]]), population, most=0), 10
            )
        )
    assert tables[0].equals(tables[1])
