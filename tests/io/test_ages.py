"""Parsing age groups."""

import math

import pytest

from ratemap.errors import InputError
from ratemap.io.ages import parse_age, parse_ages


@pytest.mark.parametrize(
    ("labels", "bounds"),
    [
        (["<1", "< 1 year", "Under 1", "0", "00 years", "Y_LT1"], (0, 1)),
        (["5-9 years", "05\u201309", "5 to 9", "Age 5-9", "age_5_9", "[5,10)", "Y5-9"], (5, 10)),
        (["85+", "85+ years", "85 years and over", "\u226585", ">=85", "85plus", ">84"], (85, math.inf)),
        (["Under.40", "0-39"], (0, 40)),
        (["40.59"], (40, 60)),
    ],
)
def test_age_groups_are_known_by_their_bounds(labels, bounds):
    assert [parse_age(label) for label in labels] == [bounds] * len(labels)


def test_age_groups_are_read_in_the_light_of_each_other():
    assert parse_ages(["1", "1-4", "5+"], "") == [(0, 1), (1, 5), (5, math.inf)]
    assert parse_ages(["0-5", "5-10", "10-15"], "") == [(0, 5), (5, 10), (10, 15)]
    assert parse_ages(["1", "2", "3"], "") == [None] * 3
    assert parse_ages(["05-Sep", "Not Stated"], "") == [None] * 2
    with pytest.raises(InputError, match="'0-14' and '5-9' overlap"):
        parse_ages(["0-14", "5-9"], "")
