"""Writing results by area as a GeoPackage, for GIS users."""

import operator
import re
from collections.abc import Iterable, Sequence
from functools import reduce
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyogrio

from ratemap.io.results import atomic_file


def safe_file_names(names: Iterable[str]) -> dict[str, str]:
    """Return a mapping from each name to a form that is safe for a file or a layer, and distinct in any case."""
    safe: dict[str, str] = {}
    for name in names:
        stem = candidate = re.sub(r"\W+", "_", name).strip("_")[:60] or "outcome"
        while candidate.casefold() in map(str.casefold, safe.values()):
            candidate = f"{stem}_{len(safe) + 1}" if candidate == stem else candidate + "_"
        safe[name] = candidate
    return safe


def write_layers(
    table: pd.DataFrame, areas: gpd.GeoDataFrame, layer_by: Sequence[str], shared: Sequence[str], path: str | Path
) -> None:
    """Write a long table of results as a GeoPackage with one row for each area.

    Each combination of values in the `layer_by` columns becomes a layer, whose columns are named `<method>_<column>`.
    The `shared` columns are the same for every method and keep their names, as all columns do in a table without
    methods.
    """
    method_columns = [column for column in table if column not in (*shared, *layer_by, "method", "id", "name")]
    frame = areas[["id", "name", "geometry"]] if areas.crs else pd.DataFrame(areas[["id", "name"]])
    layer_of_row = reduce(operator.add, (table[column].fillna("") + " " for column in layer_by)).to_numpy()
    with atomic_file(path) as partial:
        for value, name in safe_file_names(dict.fromkeys(layer_of_row)).items():
            rows = table[layer_of_row == value].set_index("id")
            columns = [rows.loc[~rows.index.duplicated(), list(shared) if "method" in rows else method_columns]]
            for method, method_rows in rows.groupby("method", sort=False) if "method" in rows else ():
                columns.append(method_rows[method_columns].dropna(axis=1, how="all").add_prefix(f"{method}_"))
            wide = frame.join(pd.concat(columns, axis=1), on="id")
            flags = {column: "boolean" for column in wide if column.endswith(("reliable", "converged"))}
            pyogrio.write_dataframe(wide.astype(flags), partial, name, "GPKG", promote_to_multi=True)
