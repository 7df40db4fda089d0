"""An analysis is one folder, one rule file and one line."""

import os
import sys

import yaml

from ratemap.io.results import read_csv
from running import command, copy_workflow
from sample_maps import squares

FOLDER = {
    "__init__.py": "",
    "options.py": '''
from ratemap.analyses.declaration import Analysis

class Largest(Analysis):
    """Lists the areas with most cases."""

    NEEDS, TABLES = "counts", ("areas",)

    top: int = 3
    """How many."""
''',
    "checks.py": """
def check(options, inputs, record):
    if options.top > len(inputs.expected):
        record.problems.append("`top` is more than the areas.")
""",
    "results.py": """
def largest(expected, top):
    return expected.nlargest(top, "low")[["id", "outcome", "low"]]
""",
    "findings.py": """
from ratemap.report.parts import Finding, Section

def section(options, tables, study):
    first = tables["areas"].iloc[0]
    return Section("The largest", "", findings=[Finding(first["outcome"], f"Area {first['id']} leads {options.top}.")])
""",
}
RULES = """
rule largest:
    input: EXPECTED
    output: "<study_results>/largest/areas.csv"
    params: top=plan.option("largest.top")
    run:
        import pandas as pd
        from ratemap.analyses.largest.results import largest
        largest(pd.read_parquet(input[0]), params.top).to_csv(output[0], index=False)
"""


def test_a_toy_analysis_gets_its_key_its_check_its_table_and_its_part_of_both_reports(tmp_path, monkeypatch):
    analyses = copy_workflow(tmp_path) / "workflow/ratemap/analyses"
    (analyses / "largest").mkdir()
    for name, text in FOLDER.items():
        (analyses / "largest" / name).write_text(text)
    (tmp_path / "workflow/rules/largest.smk").write_text(RULES)
    listed = (analyses / "__init__.py").read_text()
    (analyses / "__init__.py").write_text(listed.replace("ANALYSES = (\n", 'ANALYSES = (\n    "largest",\n'))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "workflow"), os.pathsep)
    areas = squares(3, 2).assign(y=[12, 40, 0, 25, 11, 13], n=900)
    areas.to_file(tmp_path / "map.gpkg")

    def ratemap(word, top, **options):
        study = {"areas": {"path": "map.gpkg", "id": "id"}, "counts": {"cases": "y", "population": "n"}}
        study |= {"largest": {"top": top}, "publish": {}}
        (tmp_path / "config.yaml").write_text(yaml.safe_dump({"studies": {"mine": study}}))
        return command(sys.executable, "-m", "ratemap", word, cwd=tmp_path, **options)

    assert "`top` is more than the areas" in ratemap("check", 7, fails=True)
    ratemap("run", 2)
    for folder in (tmp_path / "results/mine", tmp_path / "results/mine/publish"):
        assert read_csv(folder / "largest/areas.csv")["low"].tolist() == [40, 25]
        assert f"Area {areas['id'][1]} leads 2." in (folder / "report.html").read_text()
    names = {path.name for path in (tmp_path / "results/mine").iterdir()}
    assert names == {".work", "geometry", "largest", "publish", "ledger.csv", "repairs.csv", "report.html", "run.json"}
