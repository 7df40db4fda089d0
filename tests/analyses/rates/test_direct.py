from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from ratemap.analyses.rates.methods.direct import gamma_interval, standardised_rates
from ratemap.errors import InputError
from ratemap.ingest.standards import STANDARDS, read_standard
from ratemap.io.record import Record
from ratemap.io.sources import StandardTable
from sample_maps import counts_of, said

pytestmark = pytest.mark.usefixtures("here")


def direct(rows, standard="europe2013", record=None):
    Path("areas.csv").write_text("id\na\nb\n")
    Path("counts.csv").write_text("id,age,y,n\n" + rows)
    source = {"path": "counts.csv", "cases": "y", "population": "n", "strata": ["age"], "suppressed": [1, 9]}
    counts = counts_of({"path": "areas.csv", "id": "id"}, **source)[0]
    return standardised_rates(counts, read_standard(standard, Record()), 1000, record or Record())


def test_the_standards_have_their_published_totals():
    assert {name: sum(population.values()) for name, population in STANDARDS.items()} == {
        "us2000": 1_000_000,
        "who": 100_035,
        "europe2013": 100_000,
    }


def test_the_example_of_fay_and_feuer():
    """Down syndrome in Michigan: fifth and later births, standardised to all births by the mother's age."""
    cases, births = np.array([[0, 8, 63, 112, 262, 295]]), np.array([[327, 30666, 123419, 149919, 104088, 34392]])
    standard = np.array([319933, 931318, 786511, 488235, 237863, 61313])
    rate_and_limits = np.ravel(gamma_interval(cases, births, standard / standard.sum())) * 100_000
    assert rate_and_limits == pytest.approx([75.5, 67.7, 188.3], abs=0.05)


def test_one_age_band_gives_the_exact_poisson_limits():
    _, lower, upper = gamma_interval(np.array([[0.0], [7]]), np.full((2, 1), 100), np.ones(1))
    np.testing.assert_allclose(200 * upper, stats.chi2.ppf(0.975, [2, 16]))
    np.testing.assert_allclose(200 * lower, [0, stats.chi2.ppf(0.025, 14)])


def test_the_standards_groups_are_pooled_to_the_datas():
    # The European standard has 19.5% of its people at 65 and over.
    table = direct("a,65+,30,100\na,Under 65,10,1000\nb,65+,*,10\nb,Under 65,0,10\n")
    assert table["rate"][0] == pytest.approx(0.805 * 10 + 0.195 * 300)
    assert table.loc[1, ["rate", "cases", "lower"]].isna().all()


def test_a_restricted_range_of_ages_takes_that_part_of_the_standard():
    record = Record()
    assert direct("a,80-84,1,100\na,85-89,3,100\n", record=record)["rate"][0] == pytest.approx((25 * 10 + 15 * 30) / 40)
    assert "for ages 80-89 only" in said(record)


def test_a_users_own_standard_is_matched_by_bounds():
    Path("standard.csv").write_text("Age,people\n50 and over,1\n0 to 49,3\nTotal,4\n")
    standard = StandardTable(path="standard.csv", age="age", population="people")
    assert direct("a,<50,4,1000\na,50+,8,1000\n", standard)["rate"][0] == pytest.approx(5)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,1,1,10\na,2,1,10\n", "needs an age group with bounds"),
        ("a,0-4,1,10\na,05-Sep,1,10\n", "turned into dates"),
        ("a,0-4,1,10\na,10+,1,10\n", "jump from 0-4 to 10"),
        ("a,18-44,1,10\na,45+,1,10\n", "do not start and end where the standard's groups do"),
    ],
)
def test_ages_that_do_not_fit_the_standard_are_refused(rows, message):
    with pytest.raises(InputError, match=message):
        direct(rows)


@pytest.mark.parametrize(
    ("rows", "reliable"),
    [
        ("a,0-64,12,1000\na,65+,3,250\n", True),
        ("a,0-64,7,1000\na,65+,2,250\n", False),
        ("a,0-64,150,100000\na,65+,0,13\n", False),
    ],
)
def test_a_reliable_rate_has_ten_cases_and_an_interval_within_160_per_cent_of_it(rows, reliable):
    """The last case has a rate of 121 per 100,000 with an upper limit of 5,600."""
    assert direct(rows)["reliable"][0] == reliable
