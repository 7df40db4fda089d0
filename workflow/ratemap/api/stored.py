"""Opens a study's folder of results, from this release or an earlier one."""

import json
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from ratemap.errors import InputError, listing, suggestion
from ratemap.io.results import read_csv
from ratemap.runtime.provenance import RESULTS_FORMAT


class Results(Mapping[str, pd.DataFrame]):
    """A study's tables by name, such as `rates/estimates`. Each is read when it is asked for, with its ids as text."""

    def __init__(self, folder: Path, run: dict[str, Any]) -> None:
        """Store the folder of a study's results and the content of its run.json."""
        self.folder = folder
        self.run = run
        """The content of run.json: the versions, the seed and the config. Empty for `publish/`, which has none."""

    def _files(self, ending: str) -> dict[str, Path]:
        """Return the result files with this ending, by their paths in the folder without it."""
        files = sorted([*self.folder.glob(f"[!.]*{ending}"), *self.folder.glob(f"[!.]*/[!.]*{ending}")])
        # Version 0.1.0 kept its work files beside the results.
        other_folders = self.folder / "publish", self.folder / "ingest"
        files = [file for file in files if file.parent not in other_folders and not file.stem.endswith(".notes")]
        return {file.relative_to(self.folder).with_suffix("").as_posix(): file for file in files}

    def _file(self, name: str, ending: str) -> Path:
        """Return the path of the result file with this name and ending, or raise a KeyError that suggests another."""
        if name not in (files := self._files(ending)):
            raise KeyError(f"{self.folder} has no {name}{ending}. {suggestion(name, files)}")
        return files[name]

    def __getitem__(self, name: str) -> pd.DataFrame:
        """Read the CSV table of results with this name, such as `rates/estimates`."""
        return read_csv(self._file(name, ".csv"))

    def __iter__(self) -> Iterator[str]:
        """Iterate over the names of the CSV tables of results."""
        return iter(self._files(".csv"))

    def __len__(self) -> int:
        """Return the number of CSV tables of results."""
        return len(self._files(".csv"))

    def __repr__(self) -> str:
        """Return the folder and the names of its tables."""
        return f"Results of {self.folder}: {listing(self, 99)}"

    def map(self, name: str, layer: str | None = None) -> gpd.GeoDataFrame:
        """Read a GeoPackage of results with outlines, such as `rates/estimates`. Name its `layer` if it has several."""
        file = self._file(name, ".gpkg")
        layers = gpd.list_layers(file)["name"].tolist()
        if layer not in layers and (layer or len(layers) > 1):
            raise InputError(f"{file}: choose a `layer`. {suggestion(layer or '', layers)}")
        return gpd.read_file(file, layer=layer or layers[0])


def load(folder: str | PathLike[str]) -> Results:
    """Open a study's results, such as `results/my_study`, or its `publish` folder.

    Raises:
        InputError: If the folder holds no study's results, or those of a later format.
    """
    path = Path(folder)
    run = {}
    if (run_file := path / "run.json").is_file():
        try:
            run = json.loads(run_file.read_text(encoding="utf-8"))
        except ValueError as error:
            raise InputError(f"{run_file}: cannot be read ({error}). Run the study again.") from None
    elif not path.is_dir():
        raise InputError(f"{path}: no such folder.")
    elif not (path / "report.html").is_file():
        studies = sorted(file.parent for file in [*path.glob("*/run.json"), *path.glob("results/*/run.json")])
        cure = f"Give one study's: {listing(studies)}." if studies else "It has no run.json; finish the run first."
        raise InputError(f"{path}: not a study's folder of results. {cure}")
    if run.get("format", 1) > RESULTS_FORMAT:
        raise InputError(
            f"{run_file}: a later ratemap wrote these results, in format {run['format']}. Upgrade to open them."
        )
    return Results(path, run)
