"""The map of the significant clusters, drawn over each area's bootstrap membership."""

from collections.abc import Iterator, Mapping
from functools import partial

import geopandas as gpd
import pandas as pd
import shapely
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import PercentFormatter

from ratemap.analyses.scan.methods.significance import SIGNIFICANCE_LEVEL, significant_clusters
from ratemap.figures.basemap import Basemap, outline_path
from ratemap.figures.risk_maps import choropleth
from ratemap.figures.style import INK, Drawing
from ratemap.io.geopackage import safe_file_names
from ratemap.io.results import select_outcome

MEMBERSHIP_BREAKS = (0.05, 0.25, 0.5, 0.75, 0.95)
MEMBERSHIP_COLOURS = ("#f7f7f7", "#feebe2", "#fcc5c0", "#fa9fb5", "#f768a1", "#c51b8a")


def _cluster_map(basemap: Basemap, clusters: pd.DataFrame, areas: pd.DataFrame, title: str) -> Figure:
    """Outline and number one outcome's significant clusters. Those of low rates are dashed."""
    clusters = significant_clusters(clusters)
    heading = f"{'Clusters with' if len(clusters) else 'No cluster has'} p \u2264 {SIGNIFICANCE_LEVEL:g}"
    if (clusters["direction"] == "low").any():
        heading += "; a dashed one is of low rates"
    if len(clusters) and areas["membership"].notna().any():
        style = {"cmap": ListedColormap(MEMBERSHIP_COLOURS), "norm": BoundaryNorm([0, *MEMBERSHIP_BREAKS, 1], 6)}
        label = "Share of resampled maps in which the area is in a cluster"
        values = areas["membership"].to_numpy()
        formatter = PercentFormatter(1, decimals=0)
        figure = choropleth(basemap, {heading: areas}, {heading: values}, title, label, style, format=formatter)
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


def scan_figures(tables: Mapping[str, pd.DataFrame], outlines: gpd.GeoDataFrame, title: str) -> Iterator[Drawing]:
    """Yield the file name and drawing function of each outcome's map, from the result tables by name."""
    basemap = Basemap(outlines)
    for outcome, name in safe_file_names(tables["areas"]["outcome"].unique()).items():
        rows = select_outcome(tables, outcome)
        yield f"clusters_{name}", partial(_cluster_map, basemap, rows["clusters"], rows["areas"], f"{title}: {outcome}")
