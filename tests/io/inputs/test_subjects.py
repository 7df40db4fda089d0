"""Reading subjects' times and covariates, without quoting anyone's data."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ratemap.errors import InputError
from ratemap.io.individual_sources import SubjectsSource
from ratemap.io.inputs.subjects import read_subjects
from ratemap.io.record import Record
from sample_maps import said

pytestmark = pytest.mark.usefixtures("here")
TIMES = "area,t,d,age,stage\n01,5.5,1,61,II\n2,7,no,72,I\n01,9,yes,48,I\n02,3,1,55,None\n01,4,0,66,ii\n02,8,1,59,I\n"
INTERVALS = "area,a,b\n01,2,2\n01,3,\n01,,4\n01,0,5\n02,1,6\n02,7,Inf\n"


def read(text, record=None, **options):
    Path("subjects.csv").write_text(text)
    times = {"left": "a", "right": "b"} if text.startswith("area,a") else {"time": "t", "event": "d"}
    source = SubjectsSource(path="subjects.csv", area="area", **times, **options)
    return read_subjects(source, ["01", "02"], "map.gpkg", record or Record())


def test_exact_and_all_three_kinds_of_censored_time_become_intervals():
    record = Record()
    assert read(INTERVALS, record).to_numpy().tolist() == [
        [0, 0, 4],
        [0, 0, 5],
        [0, 2, 2],
        [0, 3, np.inf],
        [1, 1, 6],
        [1, 7, np.inf],
    ]
    assert "1 exact, 2 right-censored, 2 left-censored, 1 interval-censored" in said(record)


def test_words_become_categories_against_the_commonest_or_a_named_one():
    subjects = read(TIMES, covariates=["stage"])
    assert subjects.filter(like="stage").sum().to_dict() == {"covariate:stage=II": 2, "covariate:stage=None": 1}
    assert "covariate:stage=I" in read(TIMES, covariates=["stage"], categories={"stage": "none"})


@given(st.permutations(TIMES.splitlines()[1:]), st.sampled_from([",", ";", "\t"]))
def test_the_order_of_rows_and_the_delimiter_change_nothing(rows, delimiter):
    text = "\n".join([TIMES.splitlines()[0], *rows]).replace(",", delimiter)
    pd.testing.assert_frame_equal(read(text, covariates=["age", "stage"]), read(TIMES, covariates=["age", "stage"]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TIMES.replace("5.5", "-777"), "column 't', line 2: the time is negative"),
        (TIMES.replace("5.5", "777 days"), "column 't', line 2: the cell is not a number"),
        (TIMES.replace("5.5", ""), "line 2: the time is missing"),
        (TIMES.replace("5.5", "0"), "line 2: an event at time 0"),
        (TIMES.replace("no", "777"), "column 'd', line 3: the cell is neither 0 nor 1"),
        (TIMES.replace("\n2,", "\n777,"), "column 'area', line 3: the area is empty or not in map.gpkg"),
        (TIMES.replace(",1,", ",0,").replace("yes", "no"), "no subject has an event"),
        (TIMES.replace("72", "NA"), "column 'age', line 3: the covariate is missing"),
        (INTERVALS.replace("1,6", "777,6"), "column 'b', line 6: the time is before 'a'"),
        (INTERVALS.replace(",,4", ",,"), "line 4: this time and 'a' are both missing"),
    ],
)
def test_a_bad_row_is_named_and_not_quoted(text, message):
    with pytest.raises(InputError, match=f"^subjects.csv.*{message}") as raised:
        read(text, covariates=["age"] * ("age" in text))
    assert "777" not in str(raised.value)


def test_neither_a_missing_header_nor_a_wrong_reference_quotes_anyone():
    with pytest.raises(InputError, match="have a header") as raised:
        read("01,5.5,1,Smith\n02,7,0,Roe\n")
    assert "Smith" not in str(raised.value)
    with pytest.raises(InputError, match=r"no row has '1'\. Check `categories`"):
        read(TIMES, covariates=["age"], categories={"age": "1"})


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (INTERVALS.replace("3,\n", "3,9\n").replace("Inf", "9"), "2 share the last time"),
        (TIMES.replace("5.5", "20190305"), "Column 't' is far from its median in line 2"),
        (TIMES.replace("61", "999"), "Column 'age' is far from its median in line 2"),
        (TIMES, "a category of under 5 rows in lines 2,"),
        (TIMES.replace("3,1,55", "3,0,55"), "One group of 'stage' has no event"),
    ],
)
def test_likely_codes_and_rare_categories_draw_a_warning(text, warning):
    record = Record()
    read(text, record, covariates=["age", "stage"] * ("age" in text))
    assert warning in said(record)
