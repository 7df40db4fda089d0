"""The map of the significant clusters, drawn over each area's bootstrap membership."""

from collections.abc import Iterator
from functools import partial

import geopandas as gpd
import pandas as pd
import shapely
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.patheffects import withStroke

from ratemap.analyses.scan.methods.significance import SIGNIFICANCE_LEVEL, significant_clusters
from ratemap.figures.basemap import Basemap, outline_path
from ratemap.figures.risk_maps import choropleth, percent_scale
from ratemap.figures.style import INK, Drawing, Tables, each_outcome

MEMBERSHIP_BREAKS = (0.05, 0.25, 0.5, 0.75, 0.95)
MEMBERSHIP_COLOURS = ("#f7f7f7", "#feebe2", "#fcc5c0", "#fa9fb5", "#f768a1", "#c51b8a")


def _cluster_map(basemap: Basemap, clusters: pd.DataFrame, areas: pd.DataFrame, title: str) -> Figure:
    """Outline and number one outcome's significant clusters. Those of low rates are dashed."""
    clusters = significant_clusters(clusters)
    heading = f"{'Clusters with' if len(clusters) else 'No cluster has'} p \u2264 {SIGNIFICANCE_LEVEL:g}"
    if (clusters["direction"] == "low").any():
        heading += "; a dashed one is of low rates"
    if len(clusters) and areas["membership"].notna().any():
        label = "Share of resampled maps in which the area is in a cluster"
        scale = percent_scale(label, MEMBERSHIP_COLOURS, MEMBERSHIP_BREAKS)
        figure = choropleth(basemap, {heading: areas}, "membership", title, scale)
    else:
        figure = basemap.panels(title, [heading], 0.1)[0]
        basemap.draw(figure.axes[0])
    axes = figure.axes[0]
    halo = [withStroke(linewidth=2, foreground="w")]
    for row in clusters.itertuples():
        shape = basemap.outline_of((areas["cluster"] == row.cluster).to_numpy())
        line = "-" if row.direction == "high" else (0, (3, 1.5))
        axes.add_artist(PathPatch(outline_path(shape), fill=False, edgecolor=INK, linewidth=1.1, linestyle=line))
        x, y = shapely.get_coordinates(shapely.point_on_surface(shape))[0]
        axes.text(x, y, str(row.cluster), ha="center", va="center", weight="bold", path_effects=halo)
    return figure


def scan_figures(tables: Tables, outlines: gpd.GeoDataFrame, title: str) -> Iterator[Drawing]:
    """Yield the file name and drawing function of each outcome's map, from the result tables by name."""
    basemap = Basemap(outlines)
    for name, rows, heading in each_outcome(tables, "areas", title):
        yield f"clusters_{name}", partial(_cluster_map, basemap, rows["clusters"], rows["areas"], heading)
