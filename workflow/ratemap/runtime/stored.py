"""The library's objects, from the files that earlier jobs stored."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ratemap.analyses import part
from ratemap.config.model import Study
from ratemap.geometry.geography import Geography
from ratemap.geometry.moments import Moments
from ratemap.geometry.triples import Triples
from ratemap.ingest.cells import stored_list
from ratemap.io.areas import Areas, read_areas
from ratemap.io.record import Record
from ratemap.io.results import read_csv
from ratemap.io.sources import AreasSource
from ratemap.runtime.plan import MASKED
from ratemap.smoothers.interface import Setting
from ratemap.streams import stream

if TYPE_CHECKING:
    from ratemap.report.parts import Section, StudyResults


def study_name(snakemake: Any) -> str:
    """The same for a study's run for publishing, so that the two share their random streams."""
    return snakemake.wildcards.study.removesuffix(MASKED)


def read_study_areas(snakemake: Any, options: dict[str, Any], record: Record) -> Areas:
    """Cropped to those of the job's input `counts`, which is empty for a study without them."""
    areas = read_areas(AreasSource(**options), record)
    return areas.only(stored_list(snakemake.input.counts[0], "ids")) if snakemake.input.counts else areas


def load_geography(path: str) -> Geography:
    return Geography.from_table(pd.read_parquet(path))


def load_moments(path: str) -> Moments:
    return Moments.from_table(pd.read_parquet(path))


def load_triples(snakemake: Any) -> Triples | None:
    """From a job's input `triples`, which is empty for a method without them."""
    paths = snakemake.input.get("triples")
    return Triples.from_table(pd.read_parquet(paths[0])) if paths else None


def fitting_seed(seed: int, study: str) -> int:
    return int(stream(seed, study, "fits").integers(2**63))


def load_setting(snakemake: Any) -> Setting:
    """From a job's inputs `geography`, `triples`, `moments` and `covariates`, and its param `seed`."""
    paths = snakemake.input.get("covariates")
    covariates = {str(name): column.to_numpy() for name, column in pd.read_parquet(paths[0]).items()} if paths else {}
    seed = fitting_seed(snakemake.params.seed, study_name(snakemake))
    moments = next(map(load_moments, snakemake.input.get("moments") or []), None)
    return Setting(load_geography(snakemake.input.geography), load_triples(snakemake), covariates, seed, moments)


def load_groups(snakemake: Any) -> pd.DataFrame:
    """From a job's input `groups`, which is empty for an analysis without them."""
    return pd.read_parquet(snakemake.input.groups[0]) if snakemake.input.groups else pd.DataFrame()


def load_tables(snakemake: Any) -> dict[str, pd.DataFrame]:
    """A job's CSV inputs by name, without those that this study does not have."""
    paths = {name: given if isinstance(given, str) else "".join(given[:1]) for name, given in snakemake.input.items()}
    return {name: read_csv(path) for name, path in paths.items() if path.endswith(".csv")}


def load_results(snakemake: Any) -> tuple["StudyResults", dict[str, "Section"]]:
    """From the input `files` of the report's job, with each analysis's section."""
    # Imported here because no other job should wait for the plotting libraries.
    from ratemap.report.parts import StudyResults

    folder, paths = Path("results", snakemake.wildcards.study), list(map(Path, snakemake.input.files))
    run = json.loads((folder / "run.json").read_text(encoding="utf-8"))
    study = Study(**run["config"]["studies"][study_name(snakemake)])
    tables = {
        path.relative_to(folder).with_suffix("").as_posix(): read_csv(path) for path in paths if path.suffix == ".csv"
    }
    figures = {path.parent.name: sorted(path.glob("*.png")) for path in paths if path.name == "figures"}
    periods = stored_list(snakemake.input.counts[0], "periods") if snakemake.input.counts else []
    results = StudyResults(snakemake.params.title, tables, figures, run, study, snakemake.params.hidden_below, periods)
    sections = {}
    for name, options in study.analyses.items():
        own = {Path(key).name: table for key, table in tables.items() if key.startswith(f"{name}/")}
        sections[name] = part(name, "findings").section(options, own, results)
    return results, sections
