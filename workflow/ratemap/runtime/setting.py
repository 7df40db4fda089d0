"""Builds the `Setting` that a job's smoothers and models share, from the files that earlier jobs stored."""

from typing import Any

import pandas as pd

from ratemap.geometry.triples import Triples
from ratemap.runtime.paths import study_name
from ratemap.runtime.stored import load_geography, load_moments, load_optional
from ratemap.smoothers.interface import Setting
from ratemap.streams import random_stream


def fitting_seed(seed: int, study: str) -> int:
    """Return the seed of a study's fits, from the config's seed and the study's name."""
    return int(random_stream(seed, study, "fits").integers(2**63))


def load_setting(snakemake: Any) -> Setting:
    """Load what a smoother needs besides the data, from a job's input `geography` and its param `seed`.

    The inputs `triples`, `moments` and `covariates` are optional.
    """
    inputs = snakemake.input
    return Setting(
        geography=load_geography(inputs.geography),
        triples=Triples.from_table(pd.read_parquet(inputs.triples[0])) if inputs.get("triples") else None,
        covariates={str(name): column.to_numpy() for name, column in load_optional(snakemake, "covariates").items()},
        seed=fitting_seed(snakemake.params.seed, study_name(snakemake.wildcards)),
        moments=load_moments(inputs.moments[0]) if inputs.get("moments") else None,
    )
