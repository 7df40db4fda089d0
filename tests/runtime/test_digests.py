"""A job's digest covers all the code that could alter its result, and no other analysis's code."""

import ast
import importlib.util
import inspect
import io
import re
import tokenize
from pathlib import Path

import pytest
import yaml

from ratemap.analyses import ANALYSES
from ratemap.runtime.digests import files_run_by, without_commentary
from ratemap.smoothers.registry import SMOOTHERS, smoother_class
from running import copy_workflow, ratemap
from sample_maps import ROOT, squares

LIBRARY = ROOT / "workflow/ratemap"
SCRIPTS = ROOT / "workflow/scripts"
NEW_CODE = "\nEDITED = True\n"
NEW_COMMENTARY = '\n"""This is a new docstring."""\n# This is a new comment.\n'


def append(file, text):
    file.write_text(file.read_text() + text)


def scripts_of(analysis):
    return set(re.findall(r"scripts/(\w+\.py)", (ROOT / f"workflow/rules/{analysis}.smk").read_text()))


def digests_in(checkout, analyses=ANALYSES):
    """Return each script's digest, by a fresh copy of that checkout's own module."""
    spec = importlib.util.spec_from_file_location("digests", checkout / "workflow/ratemap/runtime/digests.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return {script.name: module.code_digest(script, analyses) for script in checkout.glob("workflow/scripts/*.py")}


def changed(before, after):
    return {script for script in before if before[script] != after[script]}


@pytest.mark.parametrize(
    ("first", "second", "same"),
    [
        ("x = 1  # One.\n", "# It's two.\n\nx = 1\n", True),
        ('def f():\n    """One."""\n    return 1\n', 'def f():\n    """Two (.\n\n    More."""\n    return 1\n', True),
        ('x: int = 1\n"""One."""\n', "x: int = 1\n", True),
        ('x = "# one"\n', 'x = "# two"\n', False),
        ('x = "\\"# one"\n', 'x = "\\"# two"\n', False),
        ("x = '\"' + f(1)  # \"\n", "x = '\"' + f(2)  # \"\n", False),
        ('x = f(\n    """one"""\n)\n', 'x = f(\n    """two"""\n)\n', False),
        ('x = \\\n    "one"\n', 'x = \\\n    "two"\n', False),
        ('x = """a\n\n# one\n"""\n', 'x = """a\n# one\n"""\n', False),
        ('"one".join(x)\n', '"two".join(x)\n', False),
        ("if x:\n    y()\n    z()\n", "if x:\n    y()\nz()\n", False),
    ],
)
def test_only_comments_and_docstrings_are_ignored(first, second, same):
    assert (without_commentary(first) == without_commentary(second)) == same


def code_tokens(source, skipped_lines=()):
    tokens = tokenize.generate_tokens(io.StringIO(source).readline)
    kept = (token for token in tokens if token.type != tokenize.COMMENT and token.start[0] not in skipped_lines)
    return [token.string for token in kept if token.string.strip()]


def imported_files(tree):
    """Yield the library's files that a module imports, other than for type checking alone."""
    statements = [node for node in tree.body if "TYPE_CHECKING" not in ast.unparse(getattr(node, "test", ast.Pass()))]
    for node in (node for statement in statements for node in ast.walk(statement)):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "The digests do not follow relative imports."
            names = [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
        for path in (LIBRARY.parent.joinpath(*name.split(".")) for name in names):
            yield from filter(Path.is_file, [path.with_suffix(".py"), path / "__init__.py"])


def test_the_regular_expressions_agree_with_pythons_parser_on_the_whole_library():
    for file in [*LIBRARY.rglob("*.py"), *SCRIPTS.glob("*.py")]:
        source = file.read_text(encoding="utf-8")
        tree = ast.parse(source)
        docstrings = [
            node for node in ast.walk(tree) if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
        ]
        lines = {node.lineno for node in docstrings if isinstance(node.value.value, str)}
        stripped = without_commentary(source).replace("\0", "\n")
        assert code_tokens(stripped) in (code_tokens(source, lines), code_tokens(source)), file
        assert set(imported_files(tree)) <= files_run_by(file), file


def test_what_is_loaded_by_name_is_covered():
    smoothers = {Path(inspect.getfile(smoother_class(name))) for name in [*SMOOTHERS, "module:function"]}
    families = set(LIBRARY.glob("families/*.py"))
    for script in ("rates_estimate.py", "audit_smooth.py", "hotspots_find.py"):
        assert smoothers | families <= files_run_by(SCRIPTS / script), script
    reported = files_run_by(SCRIPTS / "report.py")
    assert {*LIBRARY.glob("analyses/*/findings.py"), *LIBRARY.glob("report/templates/**/*.*")} <= reported


def test_reading_the_inputs_does_not_depend_on_the_models():
    for script in ("ingest_areas.py", "ingest_counts.py", "geography.py"):
        layers = {file.relative_to(LIBRARY).parts[0] for file in files_run_by(SCRIPTS / script) - {SCRIPTS / script}}
        assert not layers & {"config", "smoothers"}, script


def test_an_edit_to_one_analysis_changes_its_digests_and_those_of_no_other(tmp_path):
    copy = copy_workflow(tmp_path)
    before = digests_in(copy)
    for analysis in ANALYSES:
        for file in copy.glob(f"workflow/ratemap/analyses/{analysis}/**/*.py"):
            append(file, NEW_CODE)
        after = digests_in(copy)
        # The script that compares models is shared, and runs no analysis's code.
        specific = {name for name in scripts_of(analysis) if "ratemap.analyses" in (SCRIPTS / name).read_text()}
        assert specific
        assert changed(before, after) == specific | {"report.py"}, analysis
        before = after


def test_docstrings_count_only_where_they_are_read(tmp_path):
    copy = copy_workflow(tmp_path)
    append(copy / "workflow/ratemap/analyses/scan/figures.py", "\nTITLE = __doc__\n")
    before = digests_in(copy, ("rates",))
    for file in copy.glob("workflow/ratemap/**/*.py"):
        append(file, NEW_COMMENTARY)
    assert changed(before, digests_in(copy, ("rates",))) == {"scan_figures.py"}


def test_snakemake_reruns_the_edited_analysis_and_no_other(tmp_path, monkeypatch):
    analyses = copy_workflow(tmp_path / "copy") / "workflow/ratemap/analyses"
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "copy/workflow"))
    squares().assign(e=4).to_file(tmp_path / "map.gpkg")
    study = {"areas": {"path": "map.gpkg", "id": "id"}, "counts": {"cases": "n", "expected": "e"}}
    study["rates"] = {"methods": ["raw"]}
    studies = {"plain": study, "audited": study | {"audit": {"methods": ["raw"], "replicates": 40}}}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump({"studies": studies}))
    targets = ["results/plain/report.html", "results/audited/rates/estimates.csv", "results/audited/audit/areas.csv"]
    ratemap("run", "config.yaml", *targets, cwd=tmp_path)

    def pending_rules():
        output = ratemap("run", "config.yaml", *targets, "--dry-run", cwd=tmp_path)
        return set(re.findall(r"^(?:local)?rule (\w+):", output, re.MULTILINE))

    append(analyses / "survival/options.py", NEW_CODE)
    append(analyses / "rates/results.py", NEW_COMMENTARY)
    assert pending_rules() == set()
    append(analyses / "audit/results.py", NEW_CODE)
    assert pending_rules() == {"audit_score", "audit_tables"}
    append(analyses / "rates/results.py", NEW_CODE)
    assert pending_rules() & {"rates_estimate", "report", "ingest_areas", "audit_smooth"} == {
        "rates_estimate",
        "report",
    }
