"""Test a simulated table by age, sex and year from its file to its published report, and tables that are refused."""

import arviz
import numpy as np
import pandas as pd
import pytest

from ages import US_2000
from ratemap.analyses.adjusted.findings import level_finding
from ratemap.io.results import read_csv
from running import ratemap, write_config
from sample_maps import squares

AGES = {"35-44": 0.001, "45-49": 0.002, "50-54": 0.003, "55-64": 0.008}
WEIGHTS = np.array([162_613, 72_118, 62_716, 87_247]) / US_2000[:3].sum()
ATTENDANCE = [0.6, 0.7, 0.8, 0.9]
COUNTS = {"path": "counts.csv", "cases": "deaths", "population": "n", "strata": ["age", "sex"], "time": "year"}
ASKED = {"groups": ["side"], "draws": True, "checks": True}
STUDY = {
    "areas": {"path": "map.gpkg", "id": "id", "name": "name"},
    "counts": COUNTS,
    "adjusted": {"standard": "us2000", "ages": ["all", "45-64"], "apart": ["sex"], "periods": "pooled"} | ASKED,
    "rates": {"methods": ["raw", "bym2"], "standard": "us2000"} | ASKED,
    "publish": {"suppress_below": 10},
}


def set_up(folder, small_count_seed=0, study=STUDY, ages=AGES):
    """Men's rates are twice women's, and the east's 1.5 times the west's. Only the small counts depend on the seed."""
    grid = squares(4, 4).assign(side=["=east", "west"] * 8)
    keys = {"id": grid["id"], "age": list(ages), "sex": ["F", "M"], "year": [2020, 2021]}
    rows = pd.MultiIndex.from_product(keys.values(), names=keys).to_frame(index=False)
    rows["n"] = np.repeat(np.geomspace(500, 50_000, 16).round(), len(rows) // 16)
    risks = np.where(rows["sex"] == "M", 2, 1) * np.where(rows["id"].isin(grid["id"][::2]), 1.5, 1)
    cases = np.random.default_rng(0).poisson(rows["n"] * rows["age"].map(ages) * risks)
    cases = np.where(
        (cases > 0) & (cases < 10), np.random.default_rng(small_count_seed).integers(1, 10, len(cases)), cases
    )
    write_config(folder, study)
    grid.to_file(folder / "map.gpkg")
    rows.assign(deaths=cases).to_csv(folder / "counts.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = set_up(tmp_path_factory.mktemp("adjusted"))
    ratemap("run", cwd=folder)
    return folder / "results/mine"


@pytest.mark.parametrize("part", ["", "publish"])
def test_the_groups_rates_are_the_true_ones_for_the_ages_that_the_data_cover(results, part):
    groups = read_csv(results / part / "adjusted/groups.csv").query("ages == 'all'").set_index(["stratum", "group"])
    true_rate = 1e5 * WEIGHTS @ list(AGES.values())
    true_rates = {("sex F", "west"): true_rate, ("sex F", "=east"): 1.5 * true_rate, ("sex M", "west"): 2 * true_rate}
    assert groups["rate"][list(true_rates)].tolist() == pytest.approx(list(true_rates.values()), rel=0.05)
    assert set(read_csv(results / part / "adjusted/by_age.csv")["age"]) == {"35-44", "45-49", "50-54", "55-64"}
    report = (results / part / "report.html").read_text()
    assert "The age-adjusted rate at ages 35-64 for sex M differs between the groups of side." in report


def test_arviz_opens_the_draws_and_they_give_the_tables_limits(results):
    rows = read_csv(results / "adjusted/estimates.csv").query("ages == '45-64' and stratum == 'sex M'")
    draws = arviz.from_netcdf(results / "adjusted/draws.nc").posterior["rate"]
    upper = draws.sel(outcome="deaths, sex M", ages="45-64", id=rows["id"].tolist()).quantile(0.975, ["chain", "draw"])
    assert upper.to_numpy().ravel() == pytest.approx(rows["upper"], rel=1e-5)
    risks = read_csv(results / "rates/estimates.csv").query("method == 'bym2'")["risk"]
    assert arviz.summary(arviz.from_netcdf(results / "rates/draws.nc"), kind="stats")["mean"].tolist() == pytest.approx(
        risks.tolist(), rel=0.02
    )


def test_nothing_that_is_published_depends_on_a_small_count(results, tmp_path):
    files = [
        file.relative_to(results / "publish") for kind in ("csv", "nc") for file in results.glob(f"publish/*/*.{kind}")
    ]
    theirs = set_up(tmp_path, small_count_seed=1) / "results/mine/.work/masked"
    ratemap("run", "config.yaml", *(f"results/mine/.work/masked/{file}" for file in files), cwd=tmp_path)
    names = ("groups.csv", "draws.nc", "left_out.csv")
    assert {f"{folder}/{name}" for folder in ("rates", "adjusted") for name in names} < set(map(str, files))
    for file in files:
        assert (results / "publish" / file).read_bytes() == (theirs / file).read_bytes(), file


@pytest.mark.parametrize(
    ("options", "ages", "message"),
    [
        ({"ages": ["60-64"]}, AGES, "the ages 60-64 cannot be made from the groups"),
        ({}, {"37-44": 0.01, "45-54": 0.01}, "the ages 37-54 do not start and end where the standard's groups do"),
    ],
)
def test_ages_that_do_not_fit_the_standard_are_refused_by_name(tmp_path, options, ages, message):
    study = {"areas": STUDY["areas"], "counts": COUNTS, "adjusted": {"standard": "us2000"} | options}
    assert f"counts.csv: {message}" in ratemap("check", cwd=set_up(tmp_path, 0, study, ages), fails=True)


def test_the_report_counts_the_reliable_rates_of_the_table_also_when_there_are_none(results):
    rows = read_csv(results / "adjusted/estimates.csv").query("ages == 'all' and stratum == 'sex M'")
    overall = read_csv(results / "adjusted/overall.csv").iloc[0]
    for reliable in (0, 3):
        finding = level_finding("deaths", rows.assign(reliable=np.arange(16) < reliable), overall, "rate")
        assert finding.text.startswith(f"{reliable} of 16 areas")


def test_a_published_direct_rate_is_of_the_whole_group_or_empty(results):
    private, published = (
        read_csv(results / part / "rates/groups.csv").query("method == 'standardised'") for part in ("", "publish")
    )
    reported = published["rate"].notna()
    assert private["rate"].notna().all()
    assert published["population"][reported].tolist() == private["population"][reported].tolist()
    assert published["reference"].nunique() == 1


def set_up_proportions(folder, small_count_seed=0):
    """Attendance rises with age from 60% to 90%. Only counts with 1 to 9 cases, or non-cases, depend on the seed."""
    grid = squares(4, 4).assign(side=["east", "west"] * 8)
    rows = pd.MultiIndex.from_product([grid["id"], list(AGES)], names=["id", "age"]).to_frame(index=False)
    trials = np.repeat(np.geomspace(20, 5000, 16).astype(int), len(AGES))
    cases = np.random.default_rng(0).binomial(trials, np.tile(ATTENDANCE, 16))
    small = np.random.default_rng(small_count_seed).integers(1, 10, len(rows))
    cases = np.select(
        [np.isin(cases, range(1, 10)), np.isin(trials - cases, range(1, 10))], [small, trials - small], cases
    )
    counts = {"path": "counts.csv", "cases": "screened", "trials": "invited", "strata": ["age"]}
    adjusted = {"standard": "us2000"} | ASKED
    write_config(folder, {"areas": STUDY["areas"], "counts": counts, "adjusted": adjusted, "publish": {}})
    grid.to_file(folder / "map.gpkg")
    rows.assign(screened=cases, invited=trials).to_csv(folder / "counts.csv", index=False)
    return folder


@pytest.mark.slow
def test_proportions_are_published_without_their_small_counts_or_small_remainders(tmp_path_factory):
    first, second = (set_up_proportions(tmp_path_factory.mktemp("proportions"), seed) for seed in (0, 1))
    assert (first / "counts.csv").read_text() != (second / "counts.csv").read_text()
    ratemap("run", cwd=first)
    published = first / "results/mine/publish"
    for folder in (published.parent, published):
        assert read_csv(folder / "adjusted/overall.csv")["rate"][0] == pytest.approx(
            100 * WEIGHTS @ ATTENDANCE, abs=1.5
        )
        assert "The age-adjusted share at ages 35-64 was" in (folder / "report.html").read_text()
    files = [f"adjusted/{file.name}" for file in (published / "adjusted").iterdir() if file.suffix in (".csv", ".nc")]
    assert {"adjusted/estimates.csv", "adjusted/by_age.csv", "adjusted/left_out.csv", "adjusted/draws.nc"} < set(files)
    ratemap("run", "config.yaml", *(f"results/mine/.work/masked/{file}" for file in files), cwd=second)
    for file in files:
        assert (published / file).read_bytes() == (second / "results/mine/.work/masked" / file).read_bytes(), file
