import json
import os
import shutil

import geopandas as gpd
import pytest
import yaml

from ratemap.cli.main import main
from ratemap.io.files import checksum
from ratemap.io.results import read_csv
from running import modified, ratemap, snakemake, write_config
from sample_maps import TENNESSEE

TABLES = ["results/mine/audit/areas.csv", "results/mine/audit/summary.csv", "results/mine/geometry/areas.csv"]
METHODS = ["spatial_bayes", "headbang"]


def study(**audit):
    return {
        "areas": {"path": "map {1}.gpkg", "id": "fips", "name": "county"},
        "audit": {"size": "sample_size", "replicates": 150, "methods": METHODS, **audit},
    }


def set_up(folder, counties=None, **audit):
    write_config(folder, study(**audit), "mine.yaml")
    (gpd.read_file(TENNESSEE) if counties is None else counties).to_file(folder / "map {1}.gpkg")
    return folder


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = set_up(tmp_path_factory.mktemp("é study"))
    shutil.copy(TENNESSEE.parents[1] / "config.yaml", folder)
    snakemake("--configfile", "mine.yaml", cwd=folder)
    return folder


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def test_a_users_config_replaces_the_examples(finished):
    assert {path.name for path in (finished / "results").iterdir()} == {"mine", "index.html"}


def test_probabilities_sum_to_the_places_and_what_does_not_apply_is_empty(finished):
    areas = read_csv(finished / TABLES[0])
    assert areas.groupby(["truth", "method"])["p_highlight"].sum().tolist() == pytest.approx([9] * 4)
    filled = areas.groupby("method")[["kind", "triples", "relative_weight"]].count()
    assert filled.loc[METHODS].to_numpy().tolist() == [[0] * 3, [190] * 3]


def test_the_run_is_recorded(finished):
    run = json.loads((finished / "results/mine/run.json").read_text())
    assert run["inputs"] == {"map {1}.gpkg": {"sha256": checksum(finished / "map {1}.gpkg")}}
    assert run["config"]["studies"]["mine"]["audit"]["methods"][1]["max_triples"] == 10


def test_tables_are_identical_for_other_cores_blocks_and_row_order(finished, tmp_path):
    set_up(tmp_path, gpd.read_file(TENNESSEE).sample(frac=1, random_state=1), block_size=77)
    ratemap("run", "mine.yaml", *TABLES, "--cores", "1", cwd=tmp_path)
    for table in TABLES:
        assert (tmp_path / table).read_bytes() == (finished / table).read_bytes()


def test_a_second_run_does_nothing(finished):
    before = modified(finished / "results")
    assert "Nothing to be done" in snakemake("--configfile", "mine.yaml", cwd=finished)
    assert "Nothing to be done" in ratemap("run", "mine.yaml", cwd=finished)
    assert modified(finished / "results") == before


def test_a_changed_option_reruns_only_its_method_and_what_follows(copy):
    before = modified(copy / "results/mine")
    write_config(copy, study(methods=["spatial_bayes", {"method": "headbang", "rule": "median"}]), "mine.yaml")
    ratemap("run", "mine.yaml", *TABLES, cwd=copy)
    assert {file for file, time in modified(copy / "results/mine").items() if time != before.get(file)} == {
        ".work/audit/estimates/headbang/1-150.npy",
        ".work/audit/estimates/headbang/1-150.json",
        ".work/audit/scores/headbang.hotspots.parquet",
        ".work/audit/scores/headbang.areas.parquet",
        ".work/audit/scores/headbang.summary.parquet",
        "audit/areas.csv",
        "audit/summary.csv",
    }


def test_a_dropped_method_leaves_the_tables(copy):
    write_config(copy, study(methods=["headbang"]), "mine.yaml")
    ratemap("run", "mine.yaml", *TABLES, cwd=copy)
    assert set(read_csv(copy / TABLES[1])["method"]) == {"headbang"}


def test_an_input_replaced_by_an_older_file_is_noticed(copy):
    (copy / "map {1}.gpkg").unlink()
    set_up(copy, gpd.read_file(TENNESSEE).iloc[:50])
    os.utime(copy / "map {1}.gpkg", (1e9, 1e9))
    ratemap("run", "mine.yaml", TABLES[2], cwd=copy)
    assert len(read_csv(copy / TABLES[2])) == 50


SPOILT = {
    "no column 'samples'": (None, {"size": "samples"}),
    "repeated id 47001 in rows 1, 2": (lambda counties: counties.replace({"47003": "47001"}), {}),
    "no coordinate system": (lambda counties: counties.set_crs(None, allow_override=True), {}),
    "47157 has 0": (lambda counties: counties.replace({"sample_size": {173: 0}}), {}),
    "too few areas": (lambda counties: counties.iloc[:3], {}),
    "8 are too few": (lambda counties: counties.iloc[:8], {"top": 0.5}),
}


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize("messages", [["Did you mean 'replicates'?"], ["no such file"], list(SPOILT)])
def test_bad_input_gets_one_plain_message_before_any_job(tmp_path, capsys, messages):
    studies = {}
    for number, message in enumerate(messages):
        spoil, audit = SPOILT.get(message, (None, {"replicats": 5} if "replicates" in message else {}))
        studies[f"bad{number}"] = study(**audit)
        studies[f"bad{number}"]["areas"]["path"] = f"{number}.gpkg"
        if message != "no such file":
            (spoil or gpd.GeoDataFrame)(gpd.read_file(TENNESSEE)).to_file(tmp_path / f"{number}.gpkg")
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump({"studies": studies}))
    assert main(["check", str(tmp_path / "mine.yaml")]) == 1
    for output in (capsys.readouterr().err, snakemake("--configfile", "mine.yaml", cwd=tmp_path, fails=True)):
        assert [output.count(text) for text in ("Error", *messages)] == [1] * (1 + len(messages)), output
        assert len(messages) == 1 or f"{len(messages)} problems" in output
    assert not (tmp_path / "results").exists()
