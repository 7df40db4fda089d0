"""The figures of `surface`, after Brillinger's Figures 1 to 9."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import seaborn as sns
import shapely
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter

from ratemap.analyses.surface.methods.grid import region_of
from ratemap.analyses.surface.methods.influence import Influence
from ratemap.analyses.surface.options import SurfaceMethod, quoted_method
from ratemap.figures import style
from ratemap.figures.basemap import Basemap
from ratemap.figures.contours import contour_maps
from ratemap.figures.quantity import RISK, Quantity
from ratemap.figures.risk_maps import Scale, choropleth, count_scale
from ratemap.figures.style import INK, PLAIN_NUMBERS, Drawing, Tables, each_outcome, legend_below, new_plot
from ratemap.geometry.projection import in_km
from ratemap.options import entry_headings

_COLOURS = (style.BLUE, style.RED, style.GREEN, style.ORANGE, "#CC79A7", "#56B4E9", INK, "#8c6d31")
_MAX_LABELLED = 120


def weight_map(basemap: Basemap, influence: Influence, names: Sequence[str], title: str) -> Figure:
    """Map the contours at which a few areas' weights fall to 99% and 50%. `names` has the name of every area."""
    heading = f"{influence.kind.capitalize()} weights, with a bandwidth of {influence.bandwidth_km:,.3g} km"
    basemap = copy(basemap)
    basemap.set_extent(influence.x[0], influence.y[0], influence.x[-1], influence.y[-1])
    figure, (axes,) = basemap.panels(title, [heading], 0.6)
    basemap.draw(axes)
    keys = []
    for area, weights, colour in zip(influence.areas, influence.weights, _COLOURS, strict=False):
        basemap.draw(axes, np.arange(len(names)) == area, facecolor=colour, alpha=0.3)
        lines: Any = {"colors": colour, "linestyles": ["dashed", "solid"], "linewidths": 0.9}
        axes.contour(influence.x, influence.y, weights, [0.5, 0.99], **lines)
        keys.append(Line2D([], [], color=colour, label=names[area]))
    for level, line in (("99%", "-"), ("50%", "--")):
        keys.append(Line2D([], [], color=INK, ls=line, label=f"{level} of its greatest"))
    figure.legend(handles=keys, loc="outside lower center", ncols=3)
    return figure


def _written_map(basemap: Basemap, areas: pd.DataFrame, title: str, scale: Scale) -> Figure:
    """Map each area's `shade`, and write its `text` there unless the areas are too many.

    The largest area's text comes first. One is left out if it would overlap another, or if its area has no shade.
    """
    figure = choropleth(basemap, {"": areas}, "shade", title, scale)
    if len(areas) > _MAX_LABELLED:
        return figure
    axes = figure.axes[0]
    shades = areas["shade"].to_numpy()
    dark = np.ma.filled(scale.norm(np.nan_to_num(shades, nan=0.5)), 0) > 0.65
    taken: list[shapely.Geometry] = []
    figure.draw_without_rendering()
    for area in np.argsort(-shapely.area(basemap.shapes), kind="stable"):
        x, y = shapely.get_coordinates(shapely.maximum_inscribed_circle(basemap.shapes[area]))[0]
        colour = "w" if dark[area] else INK
        label = axes.text(x, y, areas["text"].iloc[area], size=5.5, ha="center", va="center", color=colour)
        box = shapely.box(*label.get_window_extent().extents)
        if np.isnan(shades[area]) or shapely.intersects(box, taken).any():
            label.remove()
        else:
            taken.append(box)
    return figure


def count_map(basemap: Basemap, areas: pd.DataFrame, title: str) -> Figure:
    """Map the reported counts on a log scale, each written over its population or expected cases."""
    cases = areas["cases"].where(areas["status"] == "observed")
    has_population = areas["overall"].notna().any()
    denominators = areas["population" if has_population else "expected"]
    texts = [f"{count:,.0f}\n{size:,.{int(size < 100)}f}" for count, size in zip(cases, denominators, strict=True)]
    written = f". Written: cases over {'people' if has_population else 'expected cases'}"
    label = "Cases (log scale)" + (written if len(areas) <= _MAX_LABELLED else "")
    scale = count_scale(label, np.fmax(cases.min(), 0.5), 3 * np.fmax(cases.max(), 1))
    return _written_map(basemap, areas.assign(shade=cases.clip(0.5), text=texts), title, scale)


def raw_map(
    basemap: Basemap, areas: pd.DataFrame, values: pd.Series, quantity: Quantity, label: str, title: str
) -> Figure:
    """Map the unsmoothed rates or measurements of the areas that report one, as shades and in writing."""
    shades = values.where(areas["status"] == "observed").to_numpy()
    texts = [f"{value:#.3g}".rstrip(".") if value < 1000 else f"{value:,.0f}" for value in shades]
    low, high = (0, 1) if np.isnan(shades).all() else np.nanquantile(shades, [0.02, 0.98])
    scale = Scale(label, "YlOrBr", Normalize(low, high if high > low else low + 1), format=PLAIN_NUMBERS, extend="both")
    return _written_map(basemap, areas.assign(shade=shades, text=texts), title, scale._replace(quantity=quantity))


def bandwidth_plot(rows: pd.DataFrame, kinds: Mapping[str, str], title: str) -> Figure:
    """Plot the cross-validation curves in rows of bandwidths.csv. `kinds` maps each method to its kind of weights."""
    figure, axes = new_plot(title, 2.7, 5, xscale="log")
    rows = rows.assign(kind=rows["method"].map(kinds)).drop_duplicates(["kind", "bandwidth_km"], ignore_index=True)
    best = rows.loc[rows.groupby("kind")["deviance"].idxmin()].set_index("kind")
    labels = {kind: f"{kind.capitalize()} weights: best at {km:,.3g} km" for kind, km in best["bandwidth_km"].items()}
    sns.lineplot(rows, x="bandwidth_km", y="deviance", hue=rows["kind"].map(labels), marker=".", mew=0, ax=axes)
    axes.plot(best["bandwidth_km"], best["deviance"], "o", color=INK, markersize=8, fillstyle="none")
    axes.xaxis.set(major_formatter=PLAIN_NUMBERS, minor_formatter=NullFormatter())
    axes.set(xlabel="Bandwidth (km)", ylabel="Left-out deviance (lower is better)")
    legend_below(figure, 2)
    return figure


def _outcome_figures(
    tables: Tables, basemap: Basemap, region: Any, methods: Sequence[SurfaceMethod], title: str
) -> Iterator[Drawing]:
    """Yield the figures for one outcome's rows of the tables, each with the start of its file name."""
    areas = tables["areas"]
    nodes = tables["nodes"]
    fit = tables["fit"].set_index("method")
    value = "rate"
    if methods[0].takes_measurements:
        unit = "Value" + (f" ({given})" if (given := areas["unit"].iloc[0]) else "")
        raw = areas["value"]
        quantity = Quantity("measurements")
    else:
        per = areas["per"].iloc[0]
        period = " a year" if fit["yearly"].any() else ""
        value, unit = ("rate", f"Rate per {per:,.10g}{period}") if per > 0 else ("risk", "Relative risk")
        raw = areas["cases"] / areas["expected"] * areas["overall"].fillna(1)
        quantity = RISK
        yield "counts", partial(count_map, basemap, areas, title)
    yield "raw", partial(raw_map, basemap, areas, raw, quantity, f"{unit}, by area", title)
    if len(tables["bandwidths"]):
        yield "bandwidth", partial(bandwidth_plot, tables["bandwidths"], fit["weights"].to_dict(), title)
    flags = {key: f"\nNOT CONVERGED at {count:,} nodes" if count else "" for key, count in fit["not_converged"].items()}
    panels = {text + flags[key]: nodes[nodes["method"] == key] for key, text in entry_headings(methods).items()}
    contours = partial(contour_maps, basemap, region)
    rate_scale = (unit, "YlOrBr", 1 if value == "risk" else None)
    quoted = quoted_method(methods, nodes["method"][nodes["inside"] & nodes["converged"]].unique())
    if quoted and len(panels) > 1:
        panel = {quoted.title + flags[quoted.key]: nodes[nodes["method"] == quoted.key]}
        yield "surface", partial(contours, panel, value, title, *rate_scale)
    # Each map has its column, and the label, colours and centre of its scale.
    maps = {
        "rate": (value, *rate_scale),
        "weekday": ("weekday", "Weekday effect: half the log ratio of weekday to weekend rates", "YlGnBu", 0),
        "sigma": ("sigma", "Sigma: the sd of areas' log rates about the surface", "Purples", None),
        "uncertainty": (f"{value}_se", f"Standard error ({unit[0].lower()}{unit[1:]})", "GnBu", None),
    }
    for number, column in enumerate(nodes.filter(regex=r"^beta\[.*\]$"), 1):
        maps[f"beta_{number}"] = (column, f"Change in the log rate for one unit of {column[5:-1]}", "PuBu", 0)
    for name, (column, *scale) in maps.items():
        if fitted := {key: rows for key, rows in panels.items() if rows.loc[rows["inside"], column].notna().any()}:
            yield name, partial(contours, fitted, column, title, *scale)


def surface_figures(
    tables: Tables,
    outlines: gpd.GeoDataFrame,
    influence: Influence | None,
    methods: Sequence[SurfaceMethod],
    title: str,
) -> Iterator[Drawing]:
    """Yield the file name and drawing function of each figure.

    `tables` has `areas`, `nodes`, `fit` and `bandwidths`, and is empty for a study without data.
    """
    basemap = Basemap(outlines, insets=False)
    if influence:
        names = outlines["name"].where(outlines["name"] != "", outlines["id"]).tolist()
        yield "weights", partial(weight_map, basemap, influence, names, title)
    if not tables:
        return
    region = shapely.union_all(region_of(in_km(outlines)))
    region = shapely.simplify(region, np.ptp(np.reshape(basemap.bounds, (2, 2)), axis=0).max() / 5000)
    for name, rows, heading in each_outcome(tables, "areas", title):
        for start, draw in _outcome_figures(rows, basemap, region, methods, heading):
            yield f"{start}_{name}", draw
