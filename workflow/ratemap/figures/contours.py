"""Contour maps of values on a grid, clipped to the map."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.ticker import MaxNLocator

from ratemap.arrays import Floats
from ratemap.figures.basemap import Basemap, area_key, colour_bar, outline_path
from ratemap.figures.style import GREY, INK

_LINES: Any = {"colors": INK, "linewidths": 0.3, "linestyles": "solid", "corner_mask": False}
_HATCH: Any = {"facecolor": "w", "hatch": "xxxxx", "hatchcolor": GREY}
_MAX_VECTOR_NODES = 10_000


def _as_grid(nodes: pd.DataFrame, column: str) -> tuple[Floats, Floats, Floats]:
    """Return the grid's x and y, and a column's values as rows x columns, with NaN where there is no node."""
    first = nodes.iloc[0]
    values = np.full((nodes["row"].max() + 2, nodes["column"].max() + 2), np.nan)
    values[nodes["row"] + 1, nodes["column"] + 1] = nodes[column]
    x = first["x"] + (np.arange(values.shape[1]) - 1 - first["column"]) * first["dx"]
    y = first["y"] + (np.arange(values.shape[0]) - 1 - first["row"]) * first["dy"]
    return x, y, values


def contour_maps(
    basemap: Basemap,
    region: shapely.Geometry,
    panels: Mapping[str, pd.DataFrame],
    column: str,
    title: str,
    label: str,
    colours: str,
    centre: float | None = None,
) -> Figure:
    """Return a figure with a filled contour map of `column` for each heading in `panels`, clipped to the `region`.

    Each panel's table has a row for each node of the grid. All share one scale in the colour map `colours`, or a
    diverging one if the values lie on both sides of `centre`. A cell with a corner that has no value is hatched.
    """
    inside = pd.concat(nodes.loc[nodes["inside"], column] for nodes in panels.values())
    low, high = inside.min(), inside.max()
    if centre is not None and low < centre < high:
        colours = "RdBu_r"
        half_range = max(centre - low, high - centre)
        low, high = centre - half_range, centre + half_range
    margin = max(0.0, 1e-3 * (abs(high) or 1) - (high - low))
    locator = MaxNLocator(10, steps=[1, 2, 2.5, 5, 10], symmetric=low == -high != 0)
    levels = locator.tick_values(low - margin * (low != 0), high + margin)
    tiny = 1e-9 * (levels[1] - levels[0])
    figure, all_axes = basemap.panels(title, list(panels), 0.8)
    path = outline_path(shapely.orient_polygons(region))
    for axes, nodes in zip(all_axes, panels.values(), strict=True):
        outline = PathPatch(path, lw=0, zorder=0, **_HATCH if nodes[column].hasnans else {"fill": False})
        axes.add_artist(outline)
        x, y, values = _as_grid(nodes, column)
        values = np.clip(values, levels[0], levels[-1])
        filled = axes.contourf(x, y, values.clip(levels[0] + tiny), levels, cmap=colours, corner_mask=False)
        filled.set(clip_path=outline, rasterized=len(nodes) > _MAX_VECTOR_NODES)
        if np.isfinite(values).any():
            axes.contour(x, y, values, levels[1:-1], **_LINES).set_clip_path(outline)
        basemap.draw(axes, facecolor="none", edgecolor="#77777766", zorder=1.5)
        axes.add_artist(PathPatch(path, fill=False, edgecolor=INK, linewidth=0.5, zorder=3))
    colour_bar(figure, filled, all_axes, label)
    if any(nodes[column].hasnans for nodes in panels.values()):
        key = area_key("No estimate: no cases in reach, or not converged", **_HATCH)
        figure.legend(handles=[key], loc="outside lower center")
    return figure
