"""Tables of measurements and of trials, as `ratemap check` reads them."""

import numpy as np
import pandas as pd
import pytest
import yaml
from pydantic import ValidationError

from ratemap.cli.init import guess_config
from ratemap.errors import InputError
from ratemap.options import PLACEHOLDER
from sample_maps import squares
from small_cases import read_study

AREAS = {"path": "map.gpkg", "id": "id"}
MEASURED = {"path": "table.csv", "value": "mean", "se": "se"}
PROPORTIONS = {"path": "table.csv", "cases": "screened", "trials": "invited"}


def write(**changes):
    """Each change is a column's second cell."""
    areas = squares(3, 2)
    areas.to_file("map.gpkg")
    table = pd.DataFrame(
        {"id": areas["id"], "mean": np.arange(6) + 1.5, "se": 0.5, "invited": 40, "screened": 25 + np.arange(6)}
    )
    table = table.assign(lower=table["mean"] - 1, upper=table["mean"] + 1).astype(object)
    for column, cell in changes.items():
        table.loc[1, column] = cell
    table.to_csv("table.csv", index=False)
    return table


@pytest.mark.parametrize(
    ("change", "keys", "problem"),
    [
        ({"se": 0}, {}, "column 'se', line 3: 0 is not above 0"),
        ({"mean": -2}, {"scale": "log"}, "column 'mean', line 3: -2 has no logarithm"),
        ({"mean": 100}, {"scale": "logit"}, "line 3: 100 is not between 0 and 100"),
        ({"lower": 3}, {"se": None, "lower": "lower", "upper": "upper"}, "line 3: 2.5 does not lie between two limits"),
        ({"id": "01001"}, {}, "lines 2, 3: 01001 has several rows"),
        ({"id": "99999"}, {}, "1 id is not in map.gpkg (99999)"),
        ({"mean": "high"}, {}, "'high' cannot be read as a number"),
    ],
)
def test_a_bad_measurement_is_refused_by_its_place(here, change, keys, problem):
    write(**change)
    assert problem in read_study({"areas": AREAS, "measurements": MEASURED | keys, "rates": {}}).problems


@pytest.mark.parametrize("change", [{"mean": "*"}, {"mean": ""}, {"se": "NA"}, {"id": "99999"}])
def test_a_row_without_a_usable_value_is_counted_and_warned_of(here, change):
    write(**change)
    reading = read_study({"areas": AREAS, "measurements": MEASURED | {"drop_unmatched": True}})
    assert "5 values of mean" in reading.summary
    assert "1 area has no value of mean" in reading.warnings


def test_cases_above_trials_are_refused_by_row(here):
    write(screened=41)
    problems = read_study({"areas": AREAS, "counts": PROPORTIONS}).problems
    assert "column 'invited', line 3: there are more cases than trials, such as 41 of 40" in problems


def test_a_large_proportion_of_a_population_is_told_of_trials(here):
    write()
    assert (
        "as `trials`"
        in read_study({"areas": AREAS, "counts": PROPORTIONS | {"trials": None, "population": "invited"}}).warnings
    )
    assert not read_study({"areas": AREAS, "counts": PROPORTIONS}).warnings


def test_a_suppressed_count_is_at_most_its_trials(here):
    write(screened="*", invited=4)
    assert read_study({"areas": AREAS, "counts": PROPORTIONS | {"suppressed": [1, 9]}}).rows("low", "high")[1] == [1, 4]


@pytest.mark.parametrize(
    ("study", "problem"),
    [
        ({"counts": PROPORTIONS, "surface": {}}, "`surface` does not take `trials`"),
        ({"counts": PROPORTIONS, "rates": {"methods": ["eb_local"]}}, "eb_local does not take shares"),
        ({"counts": PROPORTIONS | {"date": "day"}}, "`trials` does not go with `date`"),
        ({"measurements": MEASURED, "scan": {}}, "`scan` does not take `measurements`"),
        ({"measurements": MEASURED, "hotspots": {"method": "eb"}}, "eb does not take Gaussian data"),
        ({"measurements": MEASURED | {"size": "n"}}, "give one of"),
    ],
)
def test_what_does_not_suit_the_data_is_refused(study, problem):
    with pytest.raises(ValidationError, match=problem):
        read_study({"areas": AREAS} | study)


@pytest.mark.parametrize(
    ("columns", "block", "keys"),
    [
        (["invited", "screened"], "counts", {"cases": "screened", "trials": "invited", "per": 100}),
        (["mean", "se"], "measurements", {"value": "mean", "se": "se", "scale": "plain"}),
        (["mean", "lower", "upper"], "measurements", {"value": "mean", "lower": "lower", "upper": "upper"}),
    ],
)
def test_init_knows_proportions_and_measurements(here, columns, block, keys):
    write()[["id", *columns]].to_csv("table.csv", index=False)
    (study,) = yaml.safe_load(guess_config(here, "map.gpkg", "table.csv"))["studies"].values()
    assert study[block].items() >= keys.items()
    assert not read_study(study).problems


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ({"se": "Margin of Error"}, 'margin: "Margin of Error"\n      confidence: TODO'),
        ({"lower": "Lower CI 99.8 limit", "upper": "Upper CI 99.8 limit"}, "confidence: 0.998"),
        ({"se": "sd", "invited": "n"}, 'sd: "sd"'),
        ({"se": "relative_standard_error"}, None),
        ({"se": "se_log"}, None),
        ({"lower": "lower_quartile", "upper": "upper_quartile"}, None),
    ],
)
def test_init_takes_no_other_kind_of_error_for_a_standard_one(here, names, expected):
    write()[["id", "mean", *names]].rename(columns=names).to_csv("table.csv", index=False)
    if expected:
        assert expected.replace("TODO", PLACEHOLDER) in guess_config(here, "map.gpkg", "table.csv")
    else:
        with pytest.raises(InputError, match="write a block of `measurements`"):
            guess_config(here, "map.gpkg", "table.csv")


def test_the_reading_of_proportions_is_stated_and_must_suit_their_unit(here):
    write(mean="2.5%")
    study = {"areas": AREAS, "measurements": MEASURED | {"scale": "logit"}}
    assert "were read as per cent" in read_study(study).notes
    study["measurements"]["unit"] = "per 1,000"
    assert "Give `per`" in read_study(study).problems


def test_proportions_that_leave_a_few_of_their_trials_are_not_published_together(here):
    table = write()
    table.assign(declined=37 - table["screened"]).to_csv("table.csv", index=False)
    counts = PROPORTIONS | {"cases": {"yes": "screened", "no": "declined"}}
    assert "leave only a few" in read_study({"areas": AREAS, "counts": counts, "publish": {}}).problems


def test_init_takes_no_dated_cases_for_a_proportion(here):
    table = write()[["id"]].assign(cases=20, population=100)
    pd.concat([table.assign(date=f"2020-01-0{day}") for day in (1, 2, 3)]).to_csv("table.csv", index=False)
    (study,) = yaml.safe_load(guess_config(here, "map.gpkg", "table.csv"))["studies"].values()
    assert study["counts"]["population"] == "population"
    assert not read_study(study).problems
