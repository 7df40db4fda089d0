"""What was written against an earlier release, or stored by it, still works. Each release's code comes from git."""

import json
import re
import sys

import numpy as np
import pandas as pd
import yaml

import ratemap as library
from ratemap.config.load import read_config_file, validate_config
from ratemap.config.reference import SCHEMA_FILE, config_schema
from ratemap.io.results import read_csv
from running import command, ratemap, write_config
from sample_maps import ROOT, squares

# This prints the public interface of whichever ratemap is on the path, with its commands in the module that is named.
PRINT_INTERFACE = """
import importlib, inspect, json, sys
import ratemap

public = {name: getattr(ratemap, name) for name in ratemap.__all__}
if "Results" in public:
    public |= {f"Results.{name}": value for name, value in vars(ratemap.Results).items() if name[0] != "_"}
parameters = {
    name: [[each.name, each.kind.name, repr(each.default)] for each in inspect.signature(value).parameters.values()]
    for name, value in public.items() if inspect.isfunction(value)
}
parser = importlib.import_module(sys.argv[1])._parser()
parsers = {"ratemap": parser, **parser._subparsers._group_actions[0].choices}
arguments = [
    f"{name} {flag} {action.nargs} {action.default} {action.required}"
    for name, command in parsers.items() for action in command._actions
    for flag in action.option_strings or [action.metavar]
]
print(json.dumps({"names": list(public), "parameters": parameters, "arguments": arguments}))
"""
NO_DEFAULT = "<class 'inspect._empty'>"


def interface_of(checkout, monkeypatch):
    commands = "ratemap.commands.cli" if (checkout / "workflow/ratemap/commands").exists() else "ratemap.cli.main"
    with monkeypatch.context() as patch:
        patch.setenv("PYTHONPATH", str(checkout / "workflow"))
        return json.loads(command(sys.executable, "-c", PRINT_INTERFACE, commands, cwd=checkout))


def config_keys(node, schema, path=""):
    """Yield the dotted path of every key in a JSON schema, and of every word that a key takes from a list."""
    if "$ref" in node:
        node = schema["$defs"][node["$ref"].rpartition("/")[2]]
    if method := node.get("properties", {}).get("method", {}).get("const"):
        path += f".{method}"
    yield path
    yield from (f"{path}={choice}" for choice in node.get("enum", ()))
    for key, child in node.get("properties", {}).items():
        yield from config_keys(child, schema, f"{path}.{key}")
    for child in (*node.get("anyOf", ()), node.get("items"), node.get("additionalProperties")):
        if isinstance(child, dict):
            yield from config_keys(child, schema, path)


def rule_names(checkout):
    text = "".join(path.read_text() for path in checkout.glob("workflow/rules/*.smk"))
    return set(re.findall(r"^(?:rule|use rule \w+ as) (\w+)", text, re.MULTILINE))


def test_its_example_configs_validate_and_its_keys_and_rules_remain(release):
    for file in [release.folder / "config.yaml", *release.folder.glob("resources/*.yaml")]:
        assert validate_config(read_config_file(str(file))).studies
    old_schema = json.loads((release.folder / SCHEMA_FILE).read_text())
    old_keys = set(config_keys(old_schema, old_schema))
    assert {".studies.counts.cases", ".studies.rates.methods.headbang.neighbours"} <= old_keys
    schema = config_schema()
    assert old_keys - set(config_keys(schema, schema)) == set()
    assert "rates_estimate" in rule_names(release.folder)
    assert rule_names(release.folder) <= rule_names(ROOT)


def test_its_commands_and_public_functions_take_the_same_arguments_with_the_same_defaults(release, monkeypatch):
    old = interface_of(release.folder, monkeypatch)
    new = interface_of(ROOT, monkeypatch)
    assert "init --areas None None False" in old["arguments"]
    assert set(old["arguments"]) <= set(new["arguments"])
    assert all(line.endswith("False") for line in set(new["arguments"]) - set(old["arguments"]))
    assert set(old["names"]) <= set(new["names"])
    assert ("smooth" in old["parameters"]) == (release.version != "0.1.0")
    for function, old_parameters in old["parameters"].items():
        parameters = new["parameters"][function]
        positional = [parameter for parameter in old_parameters if parameter[1] != "KEYWORD_ONLY"]
        assert parameters[: len(positional)] == positional, function
        assert all(parameter in parameters for parameter in old_parameters), function
        assert all(parameter in old_parameters for parameter in parameters if parameter[2] == NO_DEFAULT), function
    assert library.SNAKEFILE == ROOT / "Snakefile"


def test_its_result_folder_opens_reruns_to_the_same_numbers_and_can_be_extended(release, tmp_path, monkeypatch):
    random = np.random.default_rng(0)
    squares(5, 4).assign(y=random.poisson(25, 20), n=random.integers(4000, 6000, 20)).to_file(tmp_path / "map.gpkg")
    (tmp_path / "own.py").write_text("def shrunk(cases, expected):\n    return (cases + 2) / (expected + 2)\n")
    study = {"areas": {"path": "map.gpkg", "id": "id"}, "counts": {"cases": "y", "population": "n"}}
    write_config(tmp_path, study | {"rates": {"methods": ["raw", "eb", "own:shrunk"]}})
    with monkeypatch.context() as patch:
        patch.setenv("PYTHONPATH", str(release.folder / "workflow"))
        command(sys.executable, "-m", "ratemap", "run", cwd=tmp_path)
    folder = tmp_path / "results/mine"
    files = {path for path in folder.rglob("*") if path.suffix in (".csv", ".gpkg", ".png", ".pdf", ".html", ".json")}
    old_tables = {path: read_csv(path) for path in files if path.suffix == ".csv"}
    old = library.load(folder)
    assert old.run["versions"]["ratemap"] == release.version
    assert {"rates/estimates", "rates/fit", "geometry/areas", "repairs"} < set(old)
    assert all(table.equals(old_tables[folder / f"{name}.csv"]) for name, table in old.items())
    assert len(old.map("rates/estimates")) == 20

    # The config that the release resolved and stored is run again, with one more analysis.
    config = old.run["config"]
    config["studies"]["mine"]["audit"] = {"methods": ["raw"], "replicates": 40}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    written_at = (folder / "rates/estimates.csv").stat().st_mtime_ns
    ratemap("run", cwd=tmp_path)
    assert (folder / "rates/estimates.csv").stat().st_mtime_ns > written_at
    assert all(path.exists() for path in [*files, folder / "ledger.csv"])
    new = library.load(folder)
    assert new.run["format"] == old.run["format"]
    assert set(new["audit/summary"]["replicates"]) == {40}
    if release.version == "0.1.0":
        # Its rule for a reliable raw rate asked for 20 cases, and later ones ask for 10.
        estimates = old_tables[folder / "rates/estimates.csv"]
        estimates["reliable"] |= (estimates["method"] != "eb") & (estimates["cases"] >= 10)
    for path, table in old_tables.items():
        pd.testing.assert_frame_equal(read_csv(path)[table.columns], table, rtol=1e-9, obj=path.name)
