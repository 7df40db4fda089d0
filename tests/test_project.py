"""Rules that hold across the whole tree."""

import ast
import logging
import re
import sys
import tomllib
from importlib.metadata import packages_distributions

import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from ratemap.analyses import ANALYSES
from ratemap.progress import Progress
from running import command, write_config
from sample_maps import ROOT, squares

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
LIBRARY = ROOT / "workflow/ratemap"


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield node.module.split(".")
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def test_no_file_outside_the_analyses_names_one():
    """As a key, a folder or an attribute. The words themselves, such as rates, are free. `make lint` checks imports."""
    names = "|".join(ANALYSES)
    named = re.compile(rf"""`({names})[`.]|["']({names})(["'/]|\.\w)|(study|options)\.({names})\b|<code>({names})<""")
    for path in [
        *LIBRARY.rglob("*.py"),
        *LIBRARY.glob("report/templates/*.*"),
        *LIBRARY.glob("report/templates/scripts/*"),
    ]:
        # The public functions are named for their analyses.
        if (
            not path.is_relative_to(LIBRARY / "analyses")
            and LIBRARY / "api" not in path.parents
            and path != LIBRARY / "__init__.py"
        ):
            assert not named.search(path.read_text(encoding="utf-8")), path


def test_every_analysis_has_the_same_parts_and_its_own_rules_and_tests():
    assert {path.parent.name for path in LIBRARY.glob("analyses/*/options.py")} == set(ANALYSES)
    for name in ANALYSES:
        parts = {path.stem for path in (LIBRARY / "analyses" / name).iterdir()}
        assert parts >= {"options", "checks", "methods", "results", "figures", "findings"}, name
        assert (ROOT / "tests/analyses" / name).is_dir()
        rules = (ROOT / f"workflow/rules/{name}.smk").read_text()
        assert set(re.findall(r"use rule (\w+)", rules)) <= {"stack_tables", "geopackage"}, name


def test_every_imported_package_is_declared():
    declared = {canonicalize_name(Requirement(line).name) for line in PROJECT["dependencies"]} | {"pydantic-core"}
    used = {name[0] for path in (ROOT / "workflow").rglob("*.py") for name in imports(path)}
    provider = packages_distributions()
    for module in used - set(sys.stdlib_module_names) - {"ratemap"}:
        assert declared & set(map(canonicalize_name, provider[module])), module


def test_the_conda_environment_lists_the_projects_dependencies():
    listed = yaml.safe_load((ROOT / "envs/environment.yaml").read_text())["dependencies"]
    named = [line.replace("qdldl", "qdldl-python") for line in PROJECT["dependencies"]]
    assert listed == [f"python{PROJECT['requires-python']}", *named]


def test_every_dependency_is_pinned_within_its_range():
    pins = [Requirement(line) for line in (ROOT / "envs/pins.txt").read_text().splitlines()]
    for wanted in map(Requirement, PROJECT["dependencies"] + PROJECT["optional-dependencies"]["dev"]):
        versions = [next(iter(pin.specifier)).version for pin in pins if pin.name == canonicalize_name(wanted.name)]
        assert versions, wanted
        assert all(version in wanted.specifier for version in versions), wanted


# Another workflow's rule comes first, and its script has the name of one of ours.
INSPECTING = """
import ratemap

rule theirs:
    output: "theirs.txt"
    script: "scripts/report.py"

module maps:
    snakefile: str(ratemap.SNAKEFILE)
    config: config

use rule * from maps as maps_*

for each in workflow.rules:
    parts = [each.log, each.script, each.conda_env, "digest" in dict(each.params.items())]
    parts += [each.ruleinfo.resources and set(each.ruleinfo.resources[1]) == {"mem_mb", "runtime"}]
    print("complete" if all(parts) else "bare" if not any(parts[2:]) else "partial", each.name)
"""


def test_every_rule_has_a_log_resources_an_environment_and_a_digest_and_other_workflows_rules_are_left_alone(tmp_path):
    squares().to_file(tmp_path / "map.gpkg")
    write_config(tmp_path, {"areas": {"path": "map.gpkg", "id": "id"}})
    (tmp_path / "Snakefile").write_text(INSPECTING)
    output = command(sys.executable, "-m", "snakemake", "--configfile", "config.yaml", "--list-rules", cwd=tmp_path)
    assert "complete maps_rates_tables" in output
    assert re.findall(r"^(?:bare|partial) .*", output, re.MULTILINE) == ["bare theirs", "bare maps_all"]


def test_links_in_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md"), ROOT / "resources/README.md", ROOT / "results/README.md"]:
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page, target)


def test_a_long_job_reports_progress_and_a_short_one_stays_quiet(caplog):
    caplog.set_level(logging.INFO, "ratemap")
    progress = Progress("task", 10, clock=iter([0, 1, 6, 7]).__next__)
    for _ in range(3):
        progress.advance()
    assert caplog.messages == ["task: 2 of 10, about 24 s left"]
