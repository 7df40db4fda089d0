"""Treats a data frame as a study: it is checked and read as the workflow would, and results are joined to its rows."""

import json
import os
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ratemap.analyses.inputs import Inputs
from ratemap.config.load import ConfigFile, validate_config
from ratemap.config.model import Study
from ratemap.errors import InputError, listing
from ratemap.geometry.moments import polygon_moments
from ratemap.geometry.projection import in_km
from ratemap.geometry.triples import TripleRule, find_triples
from ratemap.io.record import Record
from ratemap.io.table import as_text
from ratemap.io.tables.read import frame_as_file
from ratemap.runtime.check import read_study
from ratemap.runtime.setting import fitting_seed
from ratemap.smoothers.interface import Method, Setting

_PATH = "the frame"
"""What stands for a file's name, in the config and so in messages."""
_ARGUMENTS = {"cases", "population", "expected", "trials", "covariates", "per", "suppressed", "id", "neighbours"}
THREADS = min(os.cpu_count() or 1, 4)


@dataclass
class FrameStudy:
    """A user's frame, with the options and inputs of the study that was made from it."""

    frame: pd.DataFrame
    ids: pd.Index
    """The id of each of the frame's rows, in the frame's order."""
    options: Study
    inputs: Inputs
    seed: int
    record: Record

    def setting(self, method: Method | None = None) -> Setting:
        """Return the setting that the workflow would give a job, with the triples and moments that the method needs."""
        inputs = self.inputs
        assert inputs.geography
        rule = method and method.triple_rule
        covariates = inputs.covariates.by_area if inputs.covariates else pd.DataFrame()
        return Setting(
            geography=inputs.geography,
            triples=find_triples(inputs.geography.xy_km, TripleRule(*rule)) if rule else None,
            covariates={str(name): column.to_numpy() for name, column in covariates.items()},
            seed=self.seed,
            moments=polygon_moments(in_km(inputs.outlines)) if method and method.needs_moments else None,
        )

    def warn(self, messages: Iterable[str]) -> None:
        """Record a warning for each distinct message that is neither empty nor missing."""
        for message in filter(None, pd.Series(messages).dropna()):
            self.record.warn(_PATH, message)

    def joined(self, table: pd.DataFrame) -> Any:
        """Return a copy of the frame with a table's columns, matched by id. A name that is taken gets `_ratemap`."""
        rows = table.set_index("id").drop(columns=["name", "outcome"]).reindex(self.ids)
        taken = rows.columns.intersection(self.frame.columns)
        if clashes := [name for name in taken if name not in _ARGUMENTS]:
            message = f"{_PATH} already has {listing(clashes, 4)}, so the new columns end in `_ratemap`."
            warnings.warn(message, stacklevel=3)
        return self.frame.assign(**{f"{name}_ratemap" if name in taken else name: rows[name].array for name in rows})


def _with_id_column(frame: pd.DataFrame, id: str | None) -> tuple[pd.DataFrame, str]:
    """Return a copy of the frame that has a column of ids, and that column's name. By default ids are positions."""
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise InputError(f"{_PATH}: expected a GeoDataFrame with a row for each area.")
    if isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name and not frame.crs:
        raise InputError(f"{_PATH}: it has no coordinate system. Give it one with `set_crs`.")
    if id is None:
        id = "(row)"
        # Leading zeros keep the rows in order when the areas are sorted by id.
        frame = frame.assign(**{id: np.char.zfill(np.arange(len(frame)).astype(str), len(str(len(frame))))})
    elif id not in frame.columns and id in frame.index.names:
        frame = frame.assign(**{id: frame.index.get_level_values(id).to_numpy()})
    return frame.reset_index(drop=True).rename(columns=str), id


def _for_python(message: str) -> str:
    """Return a message without the later sentences that advise a config key which the functions do not take."""
    first, *others = re.split(r"(?<=\.) (?=[A-Z])", message)
    advice = [sentence for sentence in others if set(re.findall(r"`(\w+)", sentence)) <= _ARGUMENTS]
    numbering = ["Rows are counted by position, from 0."] if re.search(r"\brows? \d", message) else []
    return " ".join([first, *advice, *numbering])


def _validated(study: dict[str, Any], seed: int, name: str) -> Study:
    """Return the study that a config with these blocks would give. Keys of its sources that are None are removed."""
    for key in ("cases", "population", "expected", "trials"):
        if not isinstance(study["counts"][key], str | int | None):
            raise InputError(f"`{key}` is the name of one column. For several outcomes, make a call for each.")
    for source in ("areas", "counts"):
        study[source] = {key: value for key, value in study[source].items() if value is not None}
    # As JSON, NumPy's numbers and arrays become plain ones.
    content = json.dumps({"seed": seed, "studies": {name: study}}, default=lambda value: np.array(value).tolist())
    try:
        return validate_config(ConfigFile("", json.loads(content))).studies[name]
    except InputError as error:
        raise InputError(*(text.replace(f": studies.{name}", "").lstrip(".: ") for text in error.problems)) from None


@contextmanager
def as_study(
    frame: pd.DataFrame, id: str | None, neighbours: Any, blocks: Mapping[str, Any], seed: int, name: str
) -> Iterator[FrameStudy]:
    """Check and read a frame as a study, whose other `blocks`, `counts` and an analysis, are as in a config.

    Problems, from the inputs or from the `with` body, are raised as an InputError. When the body ends, the record's
    repairs and warnings become Python warnings.
    """
    table, id = _with_id_column(frame, id)
    options = _validated({"areas": {"path": _PATH, "id": id, "neighbours": neighbours}, **blocks}, seed, name)
    record = Record()
    try:
        with frame_as_file(_PATH, table), threadpool_limits(1):
            inputs = read_study(options, record)
            record.stop_on_problems()
            assert inputs.areas
            ids = pd.Index(table[inputs.areas.table.find(id, "id", record)].map(as_text))
            yield FrameStudy(frame, ids, options, inputs, fitting_seed(int(seed), name), record)
            record.stop_on_problems()
    except InputError as error:
        raise InputError(*map(_for_python, error.problems)) from None
    for note in record.notes:
        if note.level != "note":
            warnings.warn(f"{note.file}: {_for_python(note.message)}", stacklevel=4)
