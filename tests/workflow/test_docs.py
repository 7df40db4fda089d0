"""The manual's commands and config snippets, run on simulated files with the names and columns that they use."""

import re
import shlex
import sys

import numpy as np
import pandas as pd
import pytest
import yaml

from ratemap.config.load import ConfigFile, validate_config
from ratemap.io.results import read_csv
from running import command, ratemap
from sample_maps import ROOT, squares
from small_cases import read_study

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
AREAS = {"path": "counties.gpkg", "id": "fips"}
COUNTS = {"path": "deaths.csv", "cases": "deaths", "population": "people"}
BRIEF = {"chains": 2, "draws": 10, "tune": 10}
TABLES = {"rates": "estimates", "audit": "summary", "joint": "comparison", "surface": "grid", "survival": "areas"}
TABLES |= {"variogram": "parameters", "interpolate": "estimates", "hotspots": "areas", "scan": "clusters"}
TABLES |= {"trends": "areas", "adjusted": "estimates"}


def blocks(language, pages=PAGES):
    return [
        (page.stem, text) for page in pages for text in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)
    ]


def simulate_shapes(folder, totals, days):
    """Write the same deaths in the shape of each recipe."""
    fips = totals["fips"]
    deaths = totals["deaths"]
    parts = {"0-44": deaths // 3, "45+": deaths - deaths // 3}
    running = days.to_frame(index=False).assign(women=900)
    tables = {
        "marked": totals.assign(deaths=["", "-", *deaths[2:]]),
        "line_list": fips.repeat(deaths).to_frame(),
        "by_year": pd.DataFrame(
            {"state": 1, "county": fips.str[2:].astype(int), "cases_2019": parts["0-44"], "cases_2020": parts["45+"]}
        ),
        "by_age": pd.DataFrame({"fips": fips, **parts}),
        "people_by_age": pd.DataFrame({"fips": fips, "0-44": 4000, "45+": 3000}),
        "running": running.assign(total=deaths.repeat(28).to_numpy() * running["day"].dt.day // 28),
        "expected": pd.DataFrame({"fips": fips, "expected": 25.5}),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    with pd.ExcelWriter(folder / "rankings.xlsx") as book:
        rows = [["", "Injury", "Overdose"], ["fips", "Deaths", "Deaths"], *zip(fips, 2 * deaths, deaths, strict=True)]
        pd.DataFrame(rows).to_excel(book, sheet_name="Measures", header=False, index=False)
        totals[["fips", "people"]].to_excel(book, sheet_name="People", index=False)


def simulate_screening(folder, fips, random):
    """Write attendance at screening: in all, for two programmes, and by age."""
    screening = pd.DataFrame({"fips": fips, "invited": 90, "screened": random.binomial(90, 0.7, 25)})
    for programme, invited in {"breast": 50, "bowel": 120}.items():
        screening[f"{programme}_invited"] = invited
        screening[f"{programme}_screened"] = random.binomial(invited, 0.6, 25)
    screening.to_csv(folder / "screening.csv", index=False)
    ages = pd.DataFrame({"fips": fips.repeat(2), "age": ["0-44", "45+"] * 25, "invited": 90})
    ages.assign(screened=random.binomial(90, 0.7, 50)).to_csv(folder / "screening_by_age.csv", index=False)


def simulate_files(folder):
    random = np.random.default_rng(0)
    counties = squares(5, 5).rename(columns={"id": "fips", "name": "county"})
    groups = {"state": ["Alabama"] * 20 + ["Georgia"] * 5, "deprivation": np.arange(25) * 7 % 25}
    counties[["fips", "county", "geometry"]].assign(**groups).to_file(folder / "counties.gpkg")
    fips = counties["fips"]
    places = counties.centroid.to_crs(4326).get_coordinates().set_axis(["lon", "lat"], axis=1)
    cases = {
        name: random.poisson(random.gamma(9, 3, 25))
        for name in ("deaths", "deaths_m", "deaths_f", "lung_deaths", "larynx_deaths")
    }
    totals = pd.DataFrame({"fips": fips, "people": 7000, "births": 7000, "poverty": random.normal(size=25), **cases})
    totals.to_csv(folder / "deaths.csv", index=False)
    totals.assign(people=1000).to_csv(folder / "county_populations.csv", index=False)
    keys = {"County Code": fips, "Age group": ["0-44", "45+"], "Sex": ["F", "M"], "Year": [2015, 2016]}
    rows = pd.MultiIndex.from_product(keys.values(), names=keys).to_frame(index=False)
    rows.assign(Deaths=random.poisson(9, len(rows)), Population=900).to_excel(folder / "deaths.xlsx", index=False)
    years = pd.concat(totals.assign(year=year, deaths=random.poisson(20, 25)) for year in range(2015, 2019))
    years.to_csv(folder / "deaths_by_year.csv", index=False)
    days = pd.MultiIndex.from_product([fips, pd.date_range("2020-01-01", periods=28)], names=["fips", "day"])
    days.to_frame().assign(births=random.poisson(3, len(days)), women=900).to_csv(folder / "births.csv", index=False)
    simulate_screening(folder, fips, random)
    pd.DataFrame({"fips": fips, "mean": random.lognormal(size=25), "error": 0.1}).to_csv(
        folder / "radon.csv", index=False
    )
    simulate_shapes(folder, totals, days)
    places[:1].to_csv(folder / "hospitals.csv", index=False)
    tracts = squares(10, 10, 5000).rename(columns={"id": "geoid"}).assign(males=500, females=600)
    for year in (2000, 2010):
        tracts.to_file(folder / f"tracts_{year}.gpkg")
    herds = pd.DataFrame(random.uniform(places.min(), places.max(), (400, 2)), columns=["lon", "lat"])
    herds = herds.assign(positive=random.integers(2, size=400), animals=random.poisson(50, 400), region="North")
    herds.to_csv(folder / "herds.csv", index_label="herd")
    patients = {
        "district": random.choice(fips, 200),
        "days": random.exponential(99, 200),
        "died": random.integers(2, size=200),
    }
    pd.DataFrame(patients).assign(age=random.normal(60, 9, 200), stage=["I", "II"] * 100).to_csv(
        folder / "patients.csv"
    )
    (folder / "my_smoothers.py").write_text(blocks("python", [ROOT / "docs/audit.md"])[0][1])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    simulate_files(folder)
    return folder


def as_study(snippet):
    """Return a snippet in a study that supplies what it leaves out, with little sampling and few replicates."""
    if "studies" in snippet:
        return next(iter(yaml.safe_load(yaml.safe_dump(snippet).replace("../", ""))["studies"].values()))
    if "measurements" in snippet:
        return {"areas": AREAS} | snippet
    if "population_table" in snippet:
        return {"areas": AREAS, "counts": COUNTS | snippet, "rates": {}}
    study = {"areas": AREAS, "counts": COUNTS} | snippet | ({"rates": {}} if list(snippet) == ["publish"] else {})
    for name, brief in {
        "joint": {"sampling": BRIEF},
        "survival": {"sampling": BRIEF},
        "audit": {"replicates": 40},
        "hotspots": {"replicates": 100},
    }.items():
        study |= {name: study[name] | brief} if name in study else {}
    for method in study.get("rates", {}).get("methods", []):
        if isinstance(method, dict) and method.get("engine") == "nuts":
            method["sampling"] = BRIEF
    return study


def test_each_recipe_reads_its_shape_of_table(folder):
    deaths = pd.read_csv(folder / "deaths.csv")["deaths"].tolist()
    recipes = [yaml.safe_load(text) for _, text in blocks("yaml", [ROOT / "docs/your-data.md"])]
    marked, chosen, *others = (read_study(as_study(recipe), folder) for recipe in recipes if "counts" in recipe)
    assert marked.table["high"].tolist() == [9, 0, *deaths[2:]]
    rows = pd.read_excel(folder / "deaths.xlsx", engine="calamine")
    rows = rows.query("`County Code` <= 1020 and Sex == 'F' and Year == 2016")
    assert chosen.table["low"].tolist() == rows.groupby("County Code")["Deaths"].sum().tolist()
    assert [counts.table["low"].tolist() for counts in others] == [deaths] * 6


def run_snippets(folder, pages):
    """Run each YAML snippet of the pages as a study, and return the analyses that gave a table."""
    snippets = enumerate(blocks("yaml", pages))
    studies = {f"{page}_{number}": as_study(yaml.safe_load(text)) for number, (page, text) in snippets}
    validate_config(ConfigFile("docs", {"studies": studies}))
    (folder / "snippets.yaml").write_text(yaml.safe_dump({"studies": studies}, sort_keys=False))
    tables = [
        f"results/{name}/{key}/{TABLES[key]}.csv" for name, study in studies.items() for key in TABLES if key in study
    ]
    ratemap("run", "snippets.yaml", *tables, cwd=folder)
    return {table.split("/")[2] for table in tables if len(read_csv(folder / table))}


def test_every_config_snippet_runs(folder):
    assert run_snippets(folder, PAGES) == set(TABLES)


@pytest.mark.slow
def test_every_config_snippet_of_an_earlier_release_runs(release, tmp_path):
    simulate_files(tmp_path)
    ran = run_snippets(tmp_path, [release.folder / "README.md", *sorted(release.folder.glob("docs/*.md"))])
    added_later = {"hotspots", "scan", "trends", "adjusted"} if release.version == "0.1.0" else set()
    assert ran == set(TABLES) - added_later


def shell_lines(*pages):
    lines = [line for _, text in blocks("sh", [ROOT / page for page in pages]) for line in text.splitlines()]
    return [shlex.split(line, comments=True) for line in lines]


def test_the_walk_through_ends_with_a_report(folder):
    for words in shell_lines("docs/your-data.md"):
        ratemap(*words[1:], cwd=folder)
    assert "Relative risks were estimated" in next(folder.glob("mine/results/*/report.html")).read_text()


def test_every_other_command_is_understood(tmp_path, data):
    """Runs stop after planning their jobs. test_installed.py covers `pip install`."""
    simulate_files(tmp_path)
    # With several columns of cases, `init` would rightly ask which one.
    plain = pd.read_csv(tmp_path / "deaths.csv", dtype=str)[["fips", "deaths", "people"]]
    plain.to_csv(tmp_path / "deaths.csv", index=False)
    others = [page.relative_to(ROOT) for page in PAGES if page.name != "your-data.md"]
    for program, *words in shell_lines(*others):
        if program == "make":
            assert command("make", "--dry-run", *words, cwd=ROOT)
        elif program == "ratemap":
            words = [word.replace("FOLDER", str(data)).replace("resources/", f"{ROOT}/resources/") for word in words]
            ratemap(*words, *["--dry-run"] * (words[0] == "run"), cwd=tmp_path)
        else:
            assert program == "pip", program


def test_another_workflow_uses_ratemap_as_a_module(tmp_path):
    simulate_files(tmp_path)
    (tmp_path / "Snakefile").write_text(blocks("python", [ROOT / "docs/clusters.md"])[0][1])
    study = {"areas": AREAS, "counts": COUNTS, "rates": {"methods": ["raw"]}}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump({"other": 1, "maps": {"studies": {"lung": study}}}))
    command(sys.executable, "-m", "snakemake", "--cores", "2", cwd=tmp_path)
    assert (tmp_path / "lines.txt").read_text().strip() == "26"
