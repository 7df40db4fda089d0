"""Test tables of periods as users write them, and what `trends` refuses."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from joint_maps import grid_map
from panels import counts_of
from ratemap.analyses.trends.methods.panel import Panel
from ratemap.privacy.masking import masked_by_cell
from sample_maps import squares
from small_cases import read_study

GRID = squares(3, 3)


def read(folder, periods, population=1000, trends=None, study=None, change=lambda rows: rows, **counts):
    rows = pd.MultiIndex.from_product([periods, GRID["id"]], names=["when", "id"]).to_frame(index=False)
    population = np.repeat(np.broadcast_to(population, len(periods)), len(GRID))
    change(rows.assign(cases=np.arange(len(rows)) + 10, people=population)).to_csv(folder / "counts.csv", index=False)
    GRID.to_file(folder / "map.gpkg")
    counts = {"path": "counts.csv", "cases": "cases", "population": "people"} | (counts or {"time": "when"})
    given = {"areas": {"path": "map.gpkg", "id": "id"}, "counts": counts, "trends": trends or {}}
    return read_study(given | (study or {}), folder)


@pytest.mark.parametrize(
    ("periods", "population", "years"),
    [
        ([2012, 2001, 2002], 1000, [2001.5, 2002.5, 2012.5]),
        (["2006-2010", "2001-2005", "2011-2012"], [5000, 5000, 2000], [2003.5, 2008.5, 2012]),
        (["2001-05", "2006-10"], 1000, [2003.5, 2008.5]),
        (["1999", "2000-2002"], [1000, 3000], [1999.5, 2001.5]),
        (["2009-10", "2010-11"], 1000, [2009.5, 2010.5]),
        (["2019-Q4", "2020-Q1", "2020-Q2"], 1000, [2019.875, 2020.125, 2020.375]),
        (["2001-11", "2001-12", "2002-01"], 1000, [2001.875, 2001.958, 2002.042]),
    ],
)
def test_periods_stand_at_their_middles_in_order(tmp_path, periods, population, years):
    checked = read(tmp_path, periods, population)
    assert not checked.problems
    assert checked.counts.midpoints == pytest.approx(years, abs=0.003)
    first = sorted(map(str, periods)).index(str(periods[0]))
    assert checked.counts.outcomes["cases"].low[0, 0, first, 0] == 10


@pytest.mark.parametrize("periods", [["2015/16", "2016/17"], ["2019-Q3", "2019-Q4", "2020-Q1"], ["2001-05", "2006-10"]])
def test_periods_keep_their_names(tmp_path, periods):
    assert read(tmp_path, periods).counts.periods == periods


def test_the_rates_of_dated_rows_are_yearly(tmp_path):
    counts = read(tmp_path, ["2021-01-01", "2021-02-01", "2021-03-01"], date="when").counts
    population = Panel(counts, "cases", grid_map(3, 3)).table.groupby("period")["population"].first()
    assert population.tolist() == pytest.approx([1000 * days / 365 for days in (31, 28, 31)])


@pytest.mark.parametrize(
    ("periods", "options", "message"),
    [
        (["before", "after"], {}, "cannot tell when the periods are"),
        ([2020], {}, "needs several periods"),
        (["2001-2005", "2006-2007"], {}, "differ in length, but their populations do not.*person-years"),
        ([2020, 2021], {"methods": [{"method": "anova", "time": "rw2"}]}, "needs three periods"),
        (list(range(1901, 2021)), {"memory_gb": 0.42}, r"120 periods would need about 0\.4\d* GB.*up to \d\d periods"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_cure(tmp_path, periods, options, message):
    assert pd.Series(read(tmp_path, periods, trends=options).problems).str.contains(f"counts.csv: .*{message}")[0]


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ({"method": "ar1", "interaction": "time"}, "ar1 takes no `interaction`"),
        ({"method": "raw", "engine": "nuts"}, "raw takes no `engine`"),
        ({"method": "anova", "priors": {"rho_time": {"beta": [2, 2]}}}, "no rho_time to give a prior for"),
    ],
)
def test_an_option_that_a_model_would_ignore_is_refused(tmp_path, method, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, [2020, 2021], trends={"methods": [method]})


def test_a_covariate_may_vary_by_period_but_not_within_one(tmp_path):
    def with_x(rows):
        return rows.assign(x=rows["cases"] ** 0.5, law=rows["when"] > 2020)

    options = {"time": "when", "covariates": ["x", "law"]}
    checked = read(tmp_path, [2020, 2021], change=with_x, **options)
    assert checked.problems == checked.warnings == ""
    pooled = {"rates": {"methods": [{"method": "iid", "covariates": ["x"]}]}}
    assert "'x' varies by period" in read(tmp_path, [2020, 2021], study=pooled, change=with_x, **options).warnings
    gap = read(tmp_path, [2020, 2021], change=lambda rows: with_x(rows).replace({"x": {10**0.5: np.nan}}), **options)
    assert f"no value for {GRID['id'][0]} in 2020" in gap.problems

    def by_sex(rows):
        return pd.concat(with_x(rows).assign(sex=sex, law=at) for at, sex in enumerate("FM"))

    assert (
        "one value for each area and period"
        in read(tmp_path, [2020, 2021], change=by_sex, strata=["sex"], **options).problems
    )


def test_outcomes_whose_difference_is_small_in_one_period_are_not_published(tmp_path):
    def nested(rows):
        return rows.assign(total=rows["cases"] + np.where(rows.index == 4, 3, 40))

    checked = read(
        tmp_path,
        [2020, 2021],
        study={"publish": {}},
        change=nested,
        time="when",
        cases={"total": "total", "part": "cases"},
    )
    assert "total seem to include those of part" in checked.problems


@given(st.integers(0, 999), st.booleans())
def test_the_masked_cells_do_not_depend_on_the_small_counts(seed, trials):
    random = np.random.default_rng(seed)
    cases = random.poisson(9, (6, 3))
    others = np.where((cases > 0) & (cases < 10), random.integers(1, 10, cases.shape), cases)
    first, second = (
        masked_by_cell(counts_of(counts, np.full((6, 3), 200), trials=trials), 10) for counts in (cases, others)
    )
    for name in ("low", "high", "exposure"):
        np.testing.assert_array_equal(*(getattr(masked.outcomes["cases"], name) for masked in (first, second)))
