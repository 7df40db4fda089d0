"""Gathers a study's stored results for its report."""

import json
from pathlib import Path
from typing import Any

from ratemap.analyses.loader import analysis_module
from ratemap.config.model import Study
from ratemap.ingest.cells import stored_list
from ratemap.io.results import read_csv
from ratemap.report.parts import Section, StudyResults
from ratemap.runtime.paths import study_name


def load_results(snakemake: Any) -> StudyResults:
    """Return the tables, figures and options of a study, from the input `files` of its report's job."""
    folder = Path("results", snakemake.wildcards.study)
    run = json.loads((folder / "run.json").read_text(encoding="utf-8"))
    study = Study(**run["config"]["studies"][study_name(snakemake.wildcards)])
    paths = {Path(file).relative_to(folder).as_posix(): Path(file) for file in snakemake.input.files}
    tables = {name.removesuffix(".csv"): read_csv(path) for name, path in paths.items() if path.suffix == ".csv"}
    figures = {path.parent.name: sorted(path.glob("*.png")) for path in paths.values() if path.name == "figures"}
    periods = stored_list(snakemake.input.counts[0], "periods") if snakemake.input.counts else []
    return StudyResults(snakemake.params.title, tables, figures, run, study, snakemake.params.suppress_below, periods)


def report_sections(results: StudyResults) -> dict[str, Section]:
    """Return each analysis's section of the report, by the analysis's name."""
    sections = {}
    for name, options in results.options.analyses.items():
        tables = {Path(key).name: table for key, table in results.tables.items() if key.startswith(f"{name}/")}
        sections[name] = analysis_module(name, "findings").section(options, tables, results)
    return sections
