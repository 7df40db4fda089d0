"""Reads the files that earlier jobs stored, and writes a job's tables.

Nearly every job imports this module, so it imports neither the config nor a smoother: a change to those would rerun
them all. An optional input of a rule is a list of one file or none.
"""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ratemap.geometry.geography import Geography
from ratemap.geometry.moments import Moments
from ratemap.ingest.cells import stored_list
from ratemap.io.inputs.areas import Areas, read_areas
from ratemap.io.record import Record
from ratemap.io.results import read_csv, write_csv, write_parquet
from ratemap.io.sources import AreasSource


def read_study_areas(snakemake: Any, record: Record) -> Areas:
    """Read the user's areas by the job's param `areas`, and keep those that its optional input `counts` covers."""
    areas = read_areas(AreasSource(**snakemake.params.areas), record)
    return areas.subset(stored_list(snakemake.input.counts[0], "ids")) if snakemake.input.counts else areas


def load_geography(path: str) -> Geography:
    """Return the areas' ids, centroids and neighbours, as the `geography` rule stored them."""
    return Geography.from_table(pd.read_parquet(path))


def load_moments(path: str) -> Moments:
    """Return the mean and covariance of each outline, as the `moments` rule stored them."""
    return Moments.from_table(pd.read_parquet(path))


def load_optional(snakemake: Any, name: str) -> pd.DataFrame:
    """Return the Parquet table of an optional input, or an empty table if the job lacks it."""
    paths = snakemake.input.get(name)
    return pd.read_parquet(paths[0]) if paths else pd.DataFrame()


def load_tables(snakemake: Any) -> dict[str, pd.DataFrame]:
    """Return a job's CSV inputs by name, without the optional ones that it lacks."""
    paths = {name: files if isinstance(files, str) else files[0] for name, files in snakemake.input.items() if files}
    return {name: read_csv(path) for name, path in paths.items() if path.endswith(".csv")}


def write_tables(tables: Any, snakemake: Any) -> None:
    """Write each table of a mapping or named tuple to the job's output of its name, as CSV or Parquet by its suffix."""
    for name, table in (tables if isinstance(tables, Mapping) else tables._asdict()).items():
        path = snakemake.output[name]
        write = write_csv if path.endswith(".csv") else write_parquet
        write(table, path)
