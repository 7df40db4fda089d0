"""A frame as a study: checked and read as the workflow would, with the results put back beside its rows."""

import json
import os
import re
import warnings
from collections.abc import Iterator, Mapping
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
from ratemap.io.tables.lent import lending
from ratemap.runtime.check import read_study
from ratemap.runtime.setting import fitting_seed
from ratemap.smoothers.interface import Method, Setting

_PATH, _ROW = "the frame", "(row)"
_ARGUMENTS = {"cases", "population", "expected", "trials", "covariates", "per", "suppressed", "id", "neighbours"}
THREADS = min(os.cpu_count() or 1, 4)


@dataclass
class Call:
    frame: pd.DataFrame
    ids: pd.Index
    study: Study
    inputs: Inputs
    seed: int
    record: Record

    def setting(self, method: Method | None = None) -> Setting:
        geography, covariates = self.inputs.geography, self.inputs.covariates
        assert geography
        rule, outlines = method and method.triple_rule, self.inputs.outlines
        return Setting(
            geography,
            find_triples(geography.xy_km, TripleRule(*rule)) if rule else None,
            {str(name): column.to_numpy() for name, column in covariates.by_area.items()} if covariates else {},
            self.seed,
            polygon_moments(in_km(outlines)) if method and method.needs_moments else None,
        )

    def warn(self, texts: pd.Series) -> None:
        for text in texts.dropna().unique():
            if text:
                self.record.warn(_PATH, text)

    def beside(self, table: pd.DataFrame) -> Any:
        """A copy of the frame with the table's columns. One whose name is taken gets `_ratemap` after it."""
        rows = table.set_index("id").drop(columns=["name", "outcome"]).reindex(self.ids)
        found, taken = self.frame.copy(), rows.columns.intersection(self.frame.columns)
        for name, column in rows.items():
            found[f"{name}_ratemap" if name in taken else name] = column.array
        if results := [name for name in taken if name not in _ARGUMENTS]:
            words = f"{_PATH} already has {listing(results, 4)}, so the new columns end in `_ratemap`."
            warnings.warn(words, stacklevel=3)
        return found


def _named(frame: pd.DataFrame, id: str | None) -> tuple[pd.DataFrame, str]:
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise InputError(f"{_PATH}: expected a GeoDataFrame with a row for each area.")
    if isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name and not frame.crs:
        raise InputError(f"{_PATH}: it has no coordinate system. Give it one with `set_crs`.")
    if id is None:
        frame, id = frame.assign(**{_ROW: np.char.zfill(np.arange(len(frame)).astype(str), len(str(len(frame))))}), _ROW
    elif id not in frame.columns and id in frame.index.names:
        frame = frame.assign(**{id: frame.index.get_level_values(id).to_numpy()})
    return frame.reset_index(drop=True).rename(columns=str), id


def _for_python(text: str) -> str:
    """Without the cures that only a config can take."""
    first, *others = re.split(r"(?<=\.) (?=[A-Z])", text)
    kept = [one for one in others if set(re.findall(r"`(\w+)", one)) <= _ARGUMENTS]
    places = ["Rows are counted by position, from 0."] if re.search(r"\brows? \d", text) else []
    return " ".join([first, *kept, *places])


def _study(blocks: Mapping[str, Mapping[str, Any]], analysis: Mapping[str, Any], seed: int, name: str) -> Study:
    for key in ("cases", "population", "expected", "trials"):
        if not isinstance(blocks["counts"][key], str | int | None):
            raise InputError(f"`{key}` is the name of one column. For several outcomes, make a call for each.")
    given = {key: {name: own for name, own in block.items() if own is not None} for key, block in blocks.items()}
    # As JSON, NumPy's numbers and arrays become plain ones.
    content = json.dumps(
        {"seed": seed, "studies": {name: given | dict(analysis)}}, default=lambda own: np.array(own).tolist()
    )
    try:
        return validate_config(ConfigFile("", json.loads(content))).studies[name]
    except InputError as error:
        raise InputError(*(text.replace(f": studies.{name}", "").lstrip(".: ") for text in error.problems)) from None


@contextmanager
def calling(
    frame: pd.DataFrame,
    counts: Mapping[str, Any],
    areas: Mapping[str, Any],
    analysis: Mapping[str, Any],
    seed: int,
    name: str,
) -> Iterator[Call]:
    """The mappings are those of a config, in which None stands for a key that was not given."""
    (lent, id), record = _named(frame, areas.get("id")), Record()
    study = _study({"areas": {**areas, "path": _PATH, "id": id}, "counts": counts}, analysis, seed, name)
    try:
        with lending(_PATH, lent), threadpool_limits(1):
            inputs = read_study(study, record)[0]
            record.stop_on_problems()
            assert inputs.areas
            ids = pd.Index(lent[inputs.areas.table.find(id, "id", record)].map(as_text))
            yield Call(frame, ids, study, inputs, fitting_seed(int(seed), name), record)
            record.stop_on_problems()
    except InputError as error:
        raise InputError(*map(_for_python, error.problems)) from None
    for note in record.notes:
        if note.level != "note":
            warnings.warn(f"{note.file}: {_for_python(note.message)}", stacklevel=4)
