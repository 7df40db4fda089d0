from pathlib import Path

import pytest
import yaml

from ratemap.cli.main import main
from running import write_config
from sample_maps import NORTH_CAROLINA, US_COUNTIES, squares

pytestmark = pytest.mark.usefixtures("here")


def test_the_examples_pass_the_check_from_another_folder(capsys):
    assert main(["init", "demo"]) == main(["check", "demo/config.yaml"]) == 0
    assert "tennessee: 95 areas" in capsys.readouterr().out


def test_init_never_replaces_a_users_file(here, capsys):
    Path("config.yaml").write_text("mine")
    assert main(["init", "."]) == 1
    assert "nothing was written" in capsys.readouterr().err
    assert [path.read_text() for path in here.iterdir()] == ["mine"]


def test_check_lists_every_problem(here, capsys):
    squares(3, 2).to_file("map.gpkg")
    write_config(here, {"areas": {"path": "map.gpkg", "id": "id"}, "audit": {"size": "people"}})
    assert main(["check"]) == 1
    error = capsys.readouterr().err
    assert "no column 'people'" in error
    assert "too few areas" in error


def test_a_missing_config_is_named(capsys):
    assert main(["run", "absent.yaml"]) == 1
    assert capsys.readouterr().err.startswith("Error: absent.yaml: no such file.")


def test_check_lists_the_problems_of_the_counts_even_when_the_map_has_its_own(here, capsys):
    squares().to_file("map.gpkg")
    Path("counts.csv").write_text("id,y,n\n01001,-1,5\n01002,1,many\n")
    counts = {"path": "counts.csv", "id": "id", "cases": "y", "population": "n"}
    write_config(here, {"areas": {"path": "map.gpkg", "id": "code"}, "counts": counts})
    assert main(["check"]) == 1
    assert capsys.readouterr().err.startswith("Error: 3 problems")


def guessed(areas, counts=None):
    assert main(["init", "mine", "--areas", str(areas), *(["--counts", str(counts)] if counts else [])]) == 0
    assert main(["check", "mine/config.yaml"]) == 0
    text = Path("mine/config.yaml").read_text()
    assert "# GUESS" in text
    return next(iter(yaml.safe_load(text)["studies"].values()))


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_init_finds_ids_strata_and_a_likely_crs():
    squares().to_crs(4326).set_crs(None, allow_override=True).to_file("map.shp")
    rows = [
        f"{n},{year},{age},{n % 5},90" for n in range(1001, 1021) for year in (2019, 2020) for age in ("<40", "40+")
    ]
    Path("counts.csv").write_text("\n".join(["A title", "Code,Year,Age group,Deaths,Population", *rows]))
    study = guessed("map.shp", "counts.csv")
    assert study["areas"] == {"path": "../map.shp", "id": "id", "name": "name", "crs": "EPSG:4326"}
    counts = {"id": "Code", "cases": "Deaths", "population": "Population", "strata": ["Age group"], "time": "Year"}
    assert study["counts"].items() >= counts.items()


def test_init_finds_counts_inside_the_map():
    assert (
        guessed(NORTH_CAROLINA)["counts"].items()
        >= {"cases": ["deaths_1974", "deaths_1979"], "population": ["births_1974", "births_1979"]}.items()
    )


def test_init_recodes_the_renamed_counties_of_a_wonder_export(data):
    counts = guessed(US_COUNTIES, data / "exports/wonder_us_county_cmf.txt")["counts"]
    assert counts["recode"] == {"02270": "02158", "46113": "46102", "51515": "51019", "51560": "51005"}
