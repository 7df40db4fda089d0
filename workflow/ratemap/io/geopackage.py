"""Per-area results for GIS users."""

import operator
import re
from collections.abc import Iterable, Sequence
from functools import reduce
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyogrio

from ratemap.io.results import whole_file


def file_names(names: Iterable[str]) -> dict[str, str]:
    """A distinct name for each, that is safe for a file or a layer."""
    safe: dict[str, str] = {}
    for name in names:
        stem = candidate = re.sub(r"\W+", "_", name).strip("_")[:60] or "outcome"
        while candidate.casefold() in map(str.casefold, safe.values()):
            candidate = f"{stem}_{len(safe) + 1}" if candidate == stem else candidate + "_"
        safe[name] = candidate
    return safe


def write_layers(
    table: pd.DataFrame, areas: gpd.GeoDataFrame, layer: Sequence[str], shared: Sequence[str], path: str | Path
) -> None:
    """A layer for each value of the columns `layer`, with a row for each area and columns `<method>_<column>`.

    The `shared` columns keep their names, as all do in a table without methods.
    """
    own = [column for column in table if column not in (*shared, *layer, "method", "id", "name")]
    frame = areas[["id", "name", "geometry"]] if areas.crs else pd.DataFrame(areas[["id", "name"]])
    layers = reduce(operator.add, (table[column].fillna("") + " " for column in layer)).to_numpy()
    with whole_file(path) as partial:
        for value, name in file_names(dict.fromkeys(layers)).items():
            rows = table[layers == value].set_index("id")
            columns = [rows.loc[~rows.index.duplicated(), list(shared) if "method" in rows else own]]
            for method, part in rows.groupby("method", sort=False) if "method" in rows else ():
                columns.append(part[own].dropna(axis=1, how="all").add_prefix(f"{method}_"))
            wide = frame.join(pd.concat(columns, axis=1), on="id")
            flags = {column: "boolean" for column in wide if column.endswith(("reliable", "converged"))}
            pyogrio.write_dataframe(wide.astype(flags), partial, name, "GPKG", promote_to_multi=True)
