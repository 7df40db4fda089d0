"""What rows mean: strata, outcomes, dates, suppression, absence and second tables."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from ratemap.errors import InputError
from ratemap.io.record import Record
from sample_maps import counts_of, said

pytestmark = pytest.mark.usefixtures("here")
NAN = np.nan
BY_AGE = "id,age,y,n\na,<40,1,100\na,40+,6,100\nb,<40,3,300\nb,40+,2,100\n"


def read(text, record=None, ids="abc", **options):
    Path("areas.csv").write_text("\n".join(["id", *ids]))
    Path("counts.csv").write_text(text)
    source = {"path": "counts.csv", "cases": "y", "population": "n", **options}
    return counts_of({"path": "areas.csv", "id": "id"}, record, **source)[1]


def population_table(text, **options):
    Path("people.csv").write_text(text)
    return {"path": "people.csv", "id": "id", "population": "n", **options}


def wonder(rows, suppressed, zeros, states=""):
    footer = f'"---"\n{states}"Show Zero Values: {zeros}"\n"Show Suppressed: {suppressed}"\n"---"\n'
    return '"Notes",id,y,n\n' + "".join(f",{row}\n" for row in rows) + '"Total",,999,999\n' + footer


def test_expected_counts_apply_the_studys_rates_to_each_areas_population():
    np.testing.assert_allclose(read(BY_AGE, strata=["age"])["expected"], [1 + 4, 3 + 4, NAN])


def test_reference_rates_match_age_groups_by_bounds_not_position():
    Path("rates.csv").write_text("Age group,rate\n40 years and over,50\n0-39,20\n")
    reference = {"path": "rates.csv", "rate": "rate", "per": 1000, "strata": ["age group"]}
    np.testing.assert_allclose(read(BY_AGE, strata=["age"], reference=reference)["expected"], [2 + 5, 6 + 5, NAN])
    Path("rates.csv").write_text("Age group,rate\n45+,50\n0-44,20\n")
    with pytest.raises(InputError, match="no rate for age '0-39'"):
        read(BY_AGE, strata=["age"], reference=reference)


def test_totals_within_strata_are_not_counted_twice():
    pd.testing.assert_frame_equal(read(BY_AGE + "a,All ages,7,200\n", strata=["age"]), read(BY_AGE, strata=["age"]))


def test_rows_that_need_a_stratum_say_so():
    with pytest.raises(InputError, match=r"lines 2, 3: these rows repeat one key \(id a\).*differ in 'age'"):
        read(BY_AGE)
    np.testing.assert_allclose(read(BY_AGE, sum_over=["age"])["expected"], [4, 8, NAN])


def test_suppressed_missing_zero_and_unpopulated_are_kept_apart():
    table = read("id,y,n\na,0,50\nb,Suppressed,50\nc,,50\ne,0,0\nf,20,50\ng,<5,50\n", ids="abcdefg", suppressed=[1, 9])
    assert table["status"].tolist() == [
        "observed",
        "suppressed",
        "missing",
        "missing",
        "unpopulated",
        "observed",
        "suppressed",
    ]
    np.testing.assert_array_equal(
        table[["low", "high"]].T, [[0, 1, NAN, NAN, NAN, 20, 1], [0, 9, NAN, NAN, NAN, 20, 4]]
    )


def test_the_overall_rate_is_the_censored_likelihoods_maximum():
    def misfit(rate):
        return -stats.poisson.logpmf(30, rate * 1000) - np.log(stats.poisson.pmf(range(1, 10), rate * 800).sum())

    best = optimize.minimize_scalar(misfit, bounds=(0.01, 0.05), options={"xatol": 1e-12}).x
    table = read("id,y,n\na,30,1000\nb,*,800\n", suppressed=[1, 9])
    np.testing.assert_allclose(table["expected"][:2], [1000 * best, 800 * best], rtol=1e-6)


def test_a_missing_stratum_leaves_both_the_cases_and_the_expected_count():
    record = Record()
    table = read(BY_AGE.replace("40+,6", "40+,NA"), record, strata=["age"])
    assert table.loc[0, ["low", "expected", "population"]].tolist() == [1, 1, 100]
    assert "warning: counts.csv: Some strata have a missing count of y (a, age '40+')" in said(record)


def test_outcomes_in_columns_and_in_rows_give_the_same():
    wide = read("id,p,q,n\na,1,4,10\nb,3,0,30\n", cases={"lung": "p", "oral": "q"})
    long = read("id,site,y,n\nb,oral,0,30\na,lung,1,10\nb,lung,3,30\na,oral,4,10\n", outcome="site")
    pd.testing.assert_frame_equal(wide, long)
    np.testing.assert_allclose(wide["expected"], [1, 3, NAN, 1, 3, NAN])


def test_a_population_repeated_on_each_day_counts_once():
    text = "id,day,y,n\na,2020-01-01,1,100\na,2020-01-02,2,100\nb,2020-01-01,4,50\n"
    with pytest.raises(InputError, match="1 row absent for dates"):
        read(text, date="day")
    assert read(text, date="day", absent="zero")[["low", "population"]][:2].to_numpy().tolist() == [[3, 100], [4, 50]]
    assert read(text, date="day", absent="missing")["population"][1] == 25


def test_cases_that_match_no_area_stop_the_run_unless_dropped_or_recoded():
    text, ids, record = "id,y,n\n46113,7,70\n46103,1,30\n", ["46102", "46103"], Record()
    with pytest.raises(InputError, match=r"46113\), with 7 cases. 46113 became 46102 in 2015.*no row: 46102"):
        read(text, ids=ids)
    assert read(text, record, ids, drop_unmatched=True)["status"].tolist() == ["missing", "observed"]
    assert "warning: counts.csv: Left out 7 cases" in said(record)
    assert read(text, ids=ids, recode={46113: 46102})["low"].tolist() == [7, 1]
    assert read(text, ids=ids, recode={46113: 46103}).loc[1, ["low", "population"]].tolist() == [8, 100]


def test_cases_without_a_population_stop_the_run_unless_dropped():
    text = BY_AGE + "a,Not Stated,2,Not Applicable\n"
    with pytest.raises(InputError, match=r"2 cases of y with no population \(a, age 'not stated'\)"):
        read(text, strata=["age"])
    pd.testing.assert_frame_equal(read(text, strata=["age"], drop_unmatched=True), read(BY_AGE, strata=["age"]))


@pytest.mark.parametrize(
    ("suppressed", "zeros", "bounds"),
    [(False, False, [0, 9]), (False, True, [1, 9]), (True, False, [0, 0]), (True, True, [NAN, NAN])],
)
def test_a_wonder_footer_says_what_an_absent_county_had(suppressed, zeros, bounds):
    population = population_table("id,n\na,500\nb,50\n", years=2)
    table = read(wonder(["a,20,1000"], suppressed, zeros), population_table=population)
    np.testing.assert_array_equal(table.loc[1, ["low", "high", "population"]].tolist(), [*bounds, 100])


def test_counties_outside_a_wonder_query_are_not_taken_as_suppressed():
    text = wonder(["47001,20,1000"], False, False, '"States: Tennessee (47)"\n')
    population = population_table("id,n\n01001,50\n47001,1000\n47003,50\n")
    table = read(text, ids=["01001", "47001", "47003"], population_table=population)
    assert table.set_index("id")["status"].to_dict() == {"47001": "observed", "47003": "suppressed"}


def test_left_out_suppressed_rows_without_populations_get_a_warning():
    record = Record()
    read(wonder(["a,20,1000"], False, False), record)
    assert "warning: counts.csv: RATES ARE BIASED UPWARD" in said(record)


def test_populations_are_not_mixed_with_person_years():
    with pytest.raises(InputError, match=r"typically 7 times.*`years`"):
        read(wonder(["a,20,700"], False, False), population_table=population_table("id,n\na,100\nb,50\n"))


def test_a_population_table_with_finer_ages_supplies_strata_without_cases():
    population = population_table("id,age,n\na,0-19,40\na,20-39,60\na,40+,100\nb,0-19,150\nb,20-39,150\nb,40+,100\n")
    text, options = "id,age,y\na,<40,4\na,40+,6\nb,40+,2\n", {"population": None, "population_table": population}
    with pytest.raises(InputError, match=r"people and no row of y \(b, age '0-39'\)"):
        read(text, strata=["age"], **options)
    np.testing.assert_allclose(read(text, strata=["age"], absent="zero", **options)["expected"], [5, 7, NAN])
    with pytest.raises(InputError, match="do not add up to the cases' group 0-29"):
        read(text.replace("40", "30"), strata=["age"], **options)


def test_no_cases_at_all_is_named():
    with pytest.raises(InputError, match="y has no cases in any area"):
        read("id,y,n\na,0,10\nb,0,20\n")


@given(st.integers(0, 10**6))
def test_expected_counts_are_the_obvious_ones_and_have_the_same_bits_in_any_order(seed):
    random = np.random.default_rng(seed)
    keys = pd.MultiIndex.from_product(
        [list("abc"), ["0-9", "10+"], list("fm"), range(4)], names=["id", "age", "sex", "t"]
    )
    rows = keys.to_frame(index=False).assign(y=random.poisson(2, 48), n=random.uniform(1, 99, 48))
    options = {"strata": ["age", "sex"], "sum_over": ["t"]}
    table = read(rows.to_csv(), **options)
    totals = rows.groupby(["age", "sex"])[["y", "n"]].transform("sum")
    np.testing.assert_allclose(table["expected"], (rows["n"] * totals["y"] / totals["n"]).groupby(rows["id"]).sum())
    pd.testing.assert_frame_equal(
        read(rows.sample(frac=1, random_state=seed).to_csv(), **options), table, check_exact=True
    )
