"""One known table, written in any mixture of shapes and spellings, gives the same cells."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ratemap.io.ids import positions_of
from ratemap.io.record import Record
from sample_maps import counts_of, said

pytestmark = pytest.mark.usefixtures("here")
CODES, YEARS = ["01001", "01003", "01015", "47001", "47123"], [2018, 2019, 2020]
NAMES = ["Autauga", "St. Clair", "Doña Ana", "Fuente de la Cruz", "De Witt"]
IDS = {
    "code": lambda index: {"id": CODES[index]},
    "number": lambda index: {"id": f"{int(CODES[index])}.0"},
    "code and name": lambda index: {"id": f"{CODES[index]} {NAMES[index]}"},
    "name and code": lambda index: {"id": f"{NAMES[index]} ({CODES[index]})"},
    "two columns": lambda index: {"st": int(CODES[index][:2]), "cty": int(CODES[index][2:])},
    "name": lambda index: {"id": f"{NAMES[index].replace('St.', 'Saint').replace('ñ', 'n').upper()} County"},
}


def write(table, file, form):
    if form == "workbook":
        table.to_excel(f"{file}.xlsx", index=False, startrow=2)
        Path(f"{file}.xlsx").replace(file)
    elif form == "spaces":
        cells = [table.columns, *table.to_numpy()]
        Path(file).write_text(
            "\n".join("  ".join(f'"{cell}"' if isinstance(cell, str) else str(cell) for cell in row) for row in cells)
        )
    else:
        text = table.to_csv(index=False, sep=";" if form == "semicolons" else ",")
        text = (
            text.replace("\n", ",Unused\n", 1) if form == "short rows" else f"A title\n{text}\nSource: simulated data\n"
        )
        Path(file).write_text(text, encoding="cp1252" if form == "semicolons" else "utf-8")


@settings(max_examples=100)
@given(
    st.integers(0, 10**6),
    st.sampled_from(list(IDS)),
    st.sampled_from(["long", "wide", "running", "wide running", "lines", "groups"]),
    st.sampled_from(["commas", "semicolons", "spaces", "short rows", "workbook"]),
    st.sampled_from([None, "T", "0", "Total"]),
    st.booleans(),
)
def test_any_shape_and_spelling_gives_the_same_cells(seed, spelling, shape, form, total, dashes):
    random = np.random.default_rng(seed)
    population = random.integers(2_000, 9_000, (5, 2, 3))
    cases = random.poisson(population * 0.001) + np.array([0, 0, 1])
    keys = [(index, sex, year) for index in range(5) for sex in "fm" for year in YEARS]
    rows = pd.DataFrame([IDS[spelling](index) | {"sex": sex, "year": year} for index, sex, year in keys])
    rows, id_ = rows.assign(y=cases.ravel(), n=population.ravel()), list(IDS[spelling](0))
    options = {"id": id_ if len(id_) > 1 else "id", "strata": ["sex"], "time": "year", "cases": "y", "zero_as": ["-"]}
    with_totals = (
        pd.concat([rows, rows.groupby([*id_, "year"], as_index=False)[["y", "n"]].sum().assign(sex=total)])
        if total
        else rows
    )
    write(with_totals.drop(columns="y"), "people", form)
    options["population_table"] = {"path": "people", "id": options["id"], "population": "n", "time": "year"}
    if shape in ("lines", "groups"):
        rows = rows.reset_index(drop=True).loc[rows.index.repeat(rows["y"])].assign(y=1).drop(columns="n")
        options |= {"line_list": True, "cases": "y" if shape == "groups" else None}
    else:
        rows = with_totals.drop(columns="n").reset_index(drop=True)
    if "running" in shape:
        rows["y"], options["cumulative"] = rows.groupby([*id_, "sex"])["y"].cumsum(), True
    rows["y"] = rows["y"].astype(object).mask((rows["y"] == 0) & dashes, "-")
    if "wide" in shape:
        rows = rows.pivot(index=[*id_, "sex"], columns="year", values="y").add_prefix("Y").reset_index()
        options |= {"cases": [f"Y{year}" for year in YEARS], "time": None}
    write(rows.sample(frac=1, random_state=seed), "counts", form)
    pd.DataFrame({"code": CODES, "name": NAMES}).to_csv("areas.csv", index=False)
    counts = counts_of({"path": "areas.csv", "id": "name" if spelling == "name" else "code"}, path="counts", **options)[
        0
    ]
    (cells,), order = counts.outcomes.values(), np.argsort(NAMES if spelling == "name" else CODES)
    np.testing.assert_array_equal(
        [cells.low[..., 0], cells.high[..., 0], cells.exposure[..., 0]], [cases[order], cases[order], population[order]]
    )


@pytest.mark.parametrize(
    ("texts", "ids", "positions"),
    [
        (["Baltimore County", "Baltimore city"], ["Baltimore", "Cecil"], [0, -1]),
        (["Alexandria city"], ["Alexandria", "Cecil"], [0]),
        (["250010", "250020 Aguiar"], ["2500106", "2500205"], [0, 1]),
        (["GM0003", "GM0010"], ["3", "10"], [0, 1]),
        (["E0003", "W0003"], ["3", "10"], [-1, -1]),
        (["1.10"], ["11.0", "2"], [-1]),
    ],
)
def test_a_loose_spelling_matches_only_where_it_can_mean_one_area(texts, ids, positions):
    assert positions_of(texts, ids).tolist() == positions


def read(text, record=None, **options):
    Path("areas.csv").write_text("id\na\nb")
    Path("counts.csv").write_text(text)
    return counts_of({"path": "areas.csv", "id": "id"}, record, path="counts.csv", **options)[1]


def test_a_line_lists_ages_go_into_the_groups_of_its_population():
    Path("people.csv").write_text("id,age,n\na,0-39,100\na,40+,100\nb,0-39,300\nb,40+,100")
    population = {"path": "people.csv", "id": "id", "population": "n"}
    table = read("id,age\na,7\na,61.5\na,40\nb,39\n", line_list=True, strata=["age"], population_table=population)
    assert table[["low", "expected"]].to_numpy().tolist() == [[3, 1.5], [1, 2.5]]


def test_a_running_total_that_is_corrected_or_skips_a_day_ends_at_its_last_value():
    text = "id,day,y,n\na,2020-03-01,5,90\na,2020-03-02,9,90\na,2020-03-03,7,90\nb,2020-03-02,,50\nb,2020-03-03,<5,50"
    table = read(text, cases="y", population="n", date="day", cumulative=True)
    assert table[["low", "high", "population"]].to_numpy().tolist() == [[7, 7, 90], [0, 4, 50]]


def test_the_running_totals_of_unknown_places_count_once():
    text = "id,year,y\na,2019,5\na,2020,9\n,2019,2\n,2020,3\nb,2019,1\nb,2020,1"
    read(text, record := Record(), cases="y", time="year", cumulative=True, drop_unmatched=True)
    assert "Left out 3 cases" in said(record)


def test_a_country_that_is_listed_among_its_districts_is_their_total():
    Path("areas.csv").write_text("id,y\nall,61\na,5\nb,9\nc,30\nd,2\ne,15")
    assert counts_of({"path": "areas.csv", "id": "id"}, cases="y")[1]["low"].tolist() == [5, 9, 30, 2, 15]


def test_areas_or_strata_may_be_the_columns():
    Path("people.csv").write_text("id,young,old\na,10,30\nb,20,40")
    population = {"path": "people.csv", "id": "id", "population": ["young", "old"]}
    table = read(
        "year,a,b\n2019,1,2\n2020,3,4",
        id="area",
        cases=["a", "b"],
        columns_as="area",
        sum_over=["year"],
        population_table=population,
    )
    assert table[["low", "population"]].to_numpy().tolist() == [[4, 40], [6, 60]]
    by_age = {"columns_as": "age", "strata": ["age"]}
    table = read("id,young,old\na,3,0\nb,0,7", cases=["young", "old"], population_table=population | by_age, **by_age)
    assert table["expected"].tolist() == pytest.approx([1 + 3, 2 + 4])
