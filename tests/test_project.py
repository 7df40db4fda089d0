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

from ratemap.progress import Progress
from sample_maps import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
LIBRARY = ROOT / "workflow/ratemap"
FLOORS = [
    "io",
    "geometry",
    "counts",
    "inference",
    "smoothers",
    "rates",
    "audit",
    "surface",
    "variogram",
    "joint",
    "survival",
    "interpolate",
    "figures",
    "report",
    "config",
    "commands",
]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield node.module.split(".")
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def test_a_floor_imports_only_from_those_below_it():
    assert {path.parent.name for path in LIBRARY.glob("*/__init__.py")} == set(FLOORS)
    for height, floor in enumerate(FLOORS):
        for path in (LIBRARY / floor).rglob("*.py"):
            used = {name[1] for name in imports(path) if name[0] == "ratemap" and len(name) > 1}
            assert not used & set(FLOORS[height + 1 :]), path


def test_every_imported_package_is_declared():
    declared = {canonicalize_name(Requirement(line).name) for line in PROJECT["dependencies"]} | {"pydantic-core"}
    used = {name[0] for path in (ROOT / "workflow").rglob("*.py") for name in imports(path)}
    provider = packages_distributions()
    for module in used - set(sys.stdlib_module_names) - {"ratemap"}:
        assert declared & set(map(canonicalize_name, provider[module])), module


def test_the_conda_environment_lists_the_projects_dependencies():
    listed = yaml.safe_load((ROOT / "envs/environment.yaml").read_text())["dependencies"]
    assert listed == [f"python{PROJECT['requires-python']}", *PROJECT["dependencies"]]


def test_every_dependency_is_pinned_within_its_range():
    pins = [Requirement(line) for line in (ROOT / "envs/pins.txt").read_text().splitlines()]
    for wanted in map(Requirement, PROJECT["dependencies"] + PROJECT["optional-dependencies"]["dev"]):
        versions = [next(iter(pin.specifier)).version for pin in pins if pin.name == canonicalize_name(wanted.name)]
        assert versions, wanted
        assert all(version in wanted.specifier for version in versions), wanted


def test_every_rule_has_a_log_threads_and_resources():
    rules = [rule for path in ROOT.glob("workflow/rules/*.smk") for rule in re.split(r"\nrule ", path.read_text())[1:]]
    assert rules
    for rule in rules:
        assert all(f"\n    {key}:" in rule for key in ("log", "threads", "resources", "script")), rule


def test_links_in_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md"), ROOT / "resources/README.md"]:
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page, target)


def test_a_long_job_reports_progress_and_a_short_one_stays_quiet(caplog):
    caplog.set_level(logging.INFO, "ratemap")
    progress = Progress("task", 10, clock=iter([0, 1, 6, 7]).__next__)
    for _ in range(3):
        progress.advance()
    assert caplog.messages == ["task: 2 of 10, about 24 s left"]
