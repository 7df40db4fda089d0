"""Tests of the path from dated rows to a surface's rates per person-year."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely

from ratemap.analyses.surface.checks import check_counts, check_weights
from ratemap.analyses.surface.methods.areas import surface_areas
from ratemap.analyses.surface.options import Surface
from ratemap.analyses.surface.results import surface_tables
from ratemap.errors import InputError
from ratemap.geometry.moments import polygon_moments
from ratemap.io.record import Record
from ratemap.privacy.masking import masked_counts
from sample_maps import counts_of, said
from surfacing import nodes_at, square_moments

pytestmark = pytest.mark.usefixtures("here")
IDS = list("abcd")


def daily(first="1986-01-01", last="1986-12-31", freq="D"):
    """Return rows with 4 cases on each weekday and 1 on each day of the weekend, in a population of 1,000."""
    rows = pd.MultiIndex.from_product([IDS, pd.date_range(first, last, freq=freq)], names=["id", "day"]).to_frame(False)
    return rows.assign(y=np.where(rows["day"].dt.day_of_week < 5, 4, 1), n=1000)


def areas_of(rows, record, weekend=("saturday", "sunday"), below=None, **source):
    """Read the rows as a file of counts, and return their `surface_areas` and their cells."""
    Path("areas.csv").write_text("\n".join(["id", *IDS]))
    rows.to_csv("counts.csv", index=False)
    source = {"path": "counts.csv", "cases": "y", "population": "n", "date": "day"} | source
    counts, table = counts_of({"path": "areas.csv", "id": "id"}, record, **source)
    table = masked_counts(counts, below) if below else table
    return surface_areas(table, counts, weekend, 1000, below, record), counts


def fitted(rows, method="weekday", record=None, **options):
    """Return the surface's fit at one node."""
    record = record or Record()
    surface = Surface(methods=[method], bandwidth_km=5)
    areas, counts = areas_of(rows, record, **options)
    check_counts(areas, surface.methods, counts, record)
    record.stop_on_problems()
    nodes = nodes_at([[5, 5]]).assign(area=0, inside=True)
    return surface_tables(surface.methods[0], areas, square_moments(2), nodes).nodes.iloc[0]


@pytest.mark.parametrize("method", ["weekday", "lognormal"])
@pytest.mark.parametrize(("year", "days"), [(1986, 365), (1988, 366)])
def test_the_population_counts_once_and_each_kind_of_day_has_its_own_share_of_the_year(method, year, days):
    node = fitted(daily(f"{year}-01-01", f"{year}-12-31"), method)
    assert (node["rate"], node["weekday"]) == pytest.approx((2 * days, np.log(2)))


def test_totals_by_day_of_the_week_equal_the_daily_rows():
    rows = daily()
    rows = rows.groupby(["id", rows["day"].dt.strftime("%a")]).agg(y=("y", "sum"), n=("n", "max"), k=("y", "size"))
    options = {"date": None, "day_of_week": "day", "days": "k"}
    node = fitted(rows.reset_index(), **options)
    assert (node["rate"], node["weekday"]) == pytest.approx((730, np.log(2)))
    with pytest.raises(InputError, match="line 2: '1' is not a day of the week"):
        fitted(rows.reset_index().assign(day=[1, *rows.reset_index()["day"][1:]]), **options)
    with pytest.raises(InputError, match="line 2: each day of the week needs one number of days"):
        fitted(rows.reset_index().assign(k=[3, *rows["k"][1:]]), **options)


def test_missing_days_leave_their_time_out_whether_one_area_or_all_lack_them():
    rows, record = daily(), Record()
    july = rows["day"].dt.month == 7
    node = fitted(rows[~july], record=record)
    assert (node["rate"], node["weekday"]) == pytest.approx((730, np.log(2)))
    assert "No area has a row for 31 dates (1986-07-01" in said(record)
    kept = ~((rows["id"] == "a") & (rows["day"].dt.day_of_week == 0))
    with pytest.raises(InputError, match="52 rows absent for dates"):
        fitted(rows[kept])
    Path("population.csv").write_text("id,n\na,1000\nb,1000\nc,1000\nd,1000")
    table = {"population": None, "population_table": {"path": "population.csv", "id": "id", "population": "n"}}
    for population in ({}, table):
        node = fitted(rows[kept], absent="missing", **population)
        assert (node["rate"], node["weekday"]) == pytest.approx((730, np.log(2)))
    assert fitted(rows[~july], "poisson", absent="zero")["rate"] == pytest.approx(rows["y"][~july].sum() / 4)


@pytest.mark.parametrize("absent", [None, "zero"])
def test_weekdays_alone_give_the_weekday_rate_and_no_weekday_effect(absent):
    rows = daily(freq="B")
    with pytest.raises(InputError, match="the rows of y have no days of the weekend"):
        fitted(rows, absent=absent)
    node = fitted(rows, "lognormal", absent=absent)
    assert node["rate"] == pytest.approx(4 * 365)
    assert np.isnan(node["weekday"])


def test_the_weekend_is_an_option():
    assert fitted(daily(), weekend=["friday", "saturday"])["weekday"] == pytest.approx(
        np.log((209 * 4 + 52) / 261 / 2.5) / 2
    )


@pytest.mark.parametrize(("freq", "in_a_year"), [("MS", 12), ("ME", 12), ("YS", 1), ("W", 365.25 / 7)])
def test_a_row_for_each_week_month_or_year_covers_that_long(freq, in_a_year):
    rows = daily("1985-01-01", "1988-12-31", freq).assign(y=3)
    assert fitted(rows, "poisson")["rate"] == pytest.approx(3 * in_a_year, rel=1e-4)
    with pytest.raises(InputError, match="are not by day"):
        fitted(rows)


def test_what_is_published_does_not_depend_on_a_small_count_at_weekends_or_in_all():
    rows, tables = daily(last="1986-03-31"), []
    weekend = rows["day"].dt.day_of_week > 4
    for small_count in (2, 7):
        rows.loc[(rows["id"] == "a") | ((rows["id"] == "b") & weekend), "y"] = 0
        rows.loc[[small_count, 90 + 3, 90], "y"] = small_count, small_count, 20 - small_count
        tables.append(areas_of(rows, Record(), below=10)[0])
    pd.testing.assert_frame_equal(*tables)


def test_scattered_parts_draw_a_warning_and_a_straight_sliver_does_not():
    apart, record = shapely.union(shapely.box(0, 0, 1, 1), shapely.box(90, 0, 91, 1)), Record()
    check_weights(polygon_moments(np.array([apart, shapely.box(0, 5, 90, 5.001)])), IDS[:2], ["ellipse"], "map", record)
    assert "An ellipse fits 1 area badly (a)" in said(record)


def yearly_rates(rows, record=None, **source):
    areas = areas_of(rows, record or Record(), **source)[0]
    return (areas["cases"] / areas["expected"] * areas["overall"]).to_numpy()


def rows_on(dates, cases):
    return pd.DataFrame([(name, date, cases, 1000) for name in IDS for date in dates], columns=["id", "day", "y", "n"])


def test_rows_that_take_turns_share_one_population():
    rows = daily("1985-01-01", "1987-12-31").assign(y=1, year=lambda rows: rows["day"].dt.year)
    renamed = rows.assign(id=rows["id"].mask((rows["id"] == "a") & (rows["year"] == 1985), "old"))
    for table, options in ((rows, {"sum_over": ["year"]}), (renamed, {"recode": {"old": "a"}})):
        for absent in (None, "missing", "zero"):
            assert yearly_rates(table, absent=absent, **options) == pytest.approx(365)


def test_person_years_from_a_second_table_are_not_divided_by_the_years_again():
    rows, population = (
        daily("1985-01-01", "1987-12-31").assign(y=1),
        {"path": "population.csv", "id": "id", "population": "n"},
    )
    for column, values, options in (
        ("estimate", [1985, 1986, 1987], {"sum_over": ["estimate"]}),
        ("estimate", [1985], {"years": 3}),
        ("sex", ["f", "m"], {"sum_over": ["sex"]}),
    ):
        rows_on(values, 0).rename(columns={"day": column}).to_csv("population.csv", index=False)
        rates = yearly_rates(rows, population=None, population_table=population | options)
        assert rates == pytest.approx(365 / 2 if column == "sex" else 365)


def test_reference_rates_are_for_a_year():
    Path("rates.csv").write_text("sex,rate\nf,365")
    rows, reference = daily("1985-01-01", "1987-12-31"), {"path": "rates.csv", "rate": "rate", "per": 1000}
    areas = areas_of(rows.assign(y=1, sex="f"), Record(), strata=["sex"], reference=reference)[0]
    np.testing.assert_allclose(areas[["expected", "overall"]], [[3 * 365, 365]] * 4)


@pytest.mark.parametrize(
    ("dates", "days", "options"),
    [
        ([pd.Timestamp(year, 1, 1) + pd.Timedelta(weeks=n) for year in (2021, 2022) for n in range(52)], 7, {}),
        (pd.date_range("2021", periods=12, freq="BMS"), 365 / 12, {}),
        ([2010, 2015, 2021], 365, {"period": "year"}),
        ([2010, 2015], 5 * 365, {"period": "5 years"}),
        ([2021], 365, {"period": "year"}),
        (["2009-10", "2010-11", "2011-12"], 365, {}),
        ([f"2021-Q{n}" for n in range(1, 5)], 365 / 4, {}),
        ([f"2021{n:02}" for n in range(1, 13)], 365 / 12, {}),
        ([f"2021-{n}" for n in range(1, 53)], 7, {"date_format": "%Y-%W"}),
        (["1 Aug 2021", "1 Sept 2021"], 30.5, {}),
    ],
    ids=range(10),
)
def test_the_period_is_told_from_the_dates_or_given(dates, days, options):
    assert yearly_rates(rows_on(dates, 3), **options) == pytest.approx(3 * 365 / days)


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        ([2010, 2015, 2020], "does not say how long a row covers"),
        (["2021-03-02", "2021-05-12", "2021-09-18"], "does not say how long a row covers"),
        (["2021-01-01", *pd.date_range("2021-01-04", periods=20, freq="7D").date], "are closer than that"),
        ([f"2021-{n}" for n in range(1, 5)], "could be a month or a quarter"),
    ],
    ids=range(4),
)
def test_a_doubtful_period_stops_the_run(dates, message):
    with pytest.raises(InputError, match=message):
        yearly_rates(rows_on(dates, 3))


def test_sparse_days_keep_all_their_time_and_a_stray_date_draws_a_warning():
    sparse, record = rows_on(["2021-03-02", "2021-03-11", "2021-03-31"], 10), Record()
    assert yearly_rates(sparse, absent="zero", period="day") == pytest.approx(365)
    yearly_rates(pd.concat([daily(), rows_on([pd.Timestamp("1968-01-01")], 1)]), record, absent="zero")
    assert "No row lies between 1968-01-01 and 1986-01-01" in said(record)


def test_far_cases_do_not_make_a_place_without_any_look_certain():
    rows = daily(last="1986-01-28")
    areas = areas_of(rows.assign(y=rows["y"] * (rows["id"] == "d")), Record())[0]
    nodes, surface = nodes_at([[0, 0]]).assign(area=0, inside=True), Surface(methods=["weekday"], bandwidth_km=2.5)
    node = surface_tables(surface.methods[0], areas, square_moments(2), nodes).nodes.iloc[0]
    assert node["risk"] < 1e-3
    # No cases among three areas' expected 66 allow a risk of 3 / 66.
    assert node["upper"] > 3 / 66
