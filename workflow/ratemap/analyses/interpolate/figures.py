"""The figures of `interpolate`."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import seaborn as sns
import shapely
from matplotlib import colormaps
from matplotlib.collections import PathCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, NullLocator

from ratemap.analyses.interpolate.options import Transfer
from ratemap.figures import style
from ratemap.figures.axes import name_rows
from ratemap.figures.basemap import Basemap, colour_bar, outline_path
from ratemap.figures.quantity import rate_unit_text
from ratemap.figures.style import BLUE, INK, RED, Drawing, Tables, each_outcome, facets, legend_below, new_plot
from ratemap.geometry.projection import in_km, km_per_unit
from ratemap.options import entry_headings

_COLOURS = (style.ORANGE, RED, "#56B4E9", BLUE, style.GREEN, "#CC79A7", style.GREY)
_MARKERS = "os^Dv<>"
_MAX_NAMED_ZONES = 12
_MAX_ROWS = 20
# The kriged map's colour scale runs from 1 / limit to limit.
_MIN_COLOUR_LIMIT, _MAX_COLOUR_LIMIT = 1.25, 8.0


def zone_map(outlines: gpd.GeoDataFrame, zones: gpd.GeoDataFrame, facilities: gpd.GeoDataFrame, title: str) -> Figure:
    """Map the zones under the outlines of the sources, with any facilities."""
    basemap = Basemap(outlines, insets=False)
    figure, (axes,) = basemap.panels(f"{title}: zones", [""], 0.55)
    zones = zones[~zones.is_empty]
    if zones["within_map"].all():
        fills = colormaps["YlGnBu_r"](np.linspace(0.2, 0.95, len(zones)))
    else:
        fills = colormaps["Set3"](np.arange(len(zones)) % 12)
    paths = list(map(outline_path, shapely.orient_polygons(in_km(zones))))
    axes.add_collection(PathCollection(paths, facecolors=fills, edgecolors="w", linewidths=0.5), autolim=False)
    basemap.draw(axes, facecolor="none", edgecolor="#444444")
    keys: list[Patch | Line2D] = [Line2D([], [], color="#444444", linewidth=0.5, label="Areas with the counts")]
    if len(zones) <= _MAX_NAMED_ZONES:
        keys += [Patch(facecolor=fill, label=zone) for fill, zone in zip(fills, zones["zone"], strict=True)]
    if len(facilities):
        xy = facilities.get_coordinates().to_numpy() * km_per_unit(outlines.crs)
        keys += axes.plot(*xy.T, "o", ms=5 if len(facilities) < 30 else 2, mfc=RED, mec="w", mew=0.4, label="Facility")
    figure.legend(handles=keys, loc="outside lower center", ncols=4)
    return figure


def count_histogram(cases: pd.Series, title: str) -> Figure:
    """Plot the distribution of the sources' reported counts."""
    figure, axes = new_plot(title, 2.6, 5)
    step = max(1, math.ceil(cases.max() / 40))
    sns.histplot(x=cases, bins=np.arange(-0.5, cases.max() + step, step).tolist(), color=BLUE, edgecolor="w", ax=axes)
    axes.set(xlabel=f"Cases in an area, for the {len(cases):,} areas with a shown count", ylabel="Areas")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def estimate_plot(estimates: pd.DataFrame, headings: Mapping[str, str], title: str) -> Figure:
    """Plot each method's cases and rates with their 95% confidence intervals, for the 20 zones with most cases."""
    sizes = estimates.groupby("zone", sort=False)["cases"].mean().dropna()
    zones = sizes.index[sizes.rank(ascending=False, method="first") <= _MAX_ROWS]
    if len(zones) < len(sizes):
        title += f"\nThe {len(zones)} of {len(sizes):,} zones with most cases"
    panels = [("cases", "", "Cases")]
    if estimates["rate"].notna().any():
        panels.append(("rate", "rate_", f"Rate {rate_unit_text(estimates.dropna(subset='per'))}"))
    figure = style.new_figure(title, 1.1 + len(zones) * (0.12 + 0.075 * len(headings)))
    panel_axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    y = np.arange(len(zones))
    for axes, (column, prefix, label) in zip(panel_axes, panels, strict=True):
        for number, (key, heading) in enumerate(headings.items()):
            rows = estimates[estimates["method"] == key].set_index("zone").loc[zones]
            positions = y + 0.75 * ((number + 0.5) / len(headings) - 0.5)
            colour = _COLOURS[number % 7]
            axes.hlines(positions, rows[f"{prefix}lower"], rows[f"{prefix}upper"], color=colour, linewidth=1)
            axes.plot(rows[column], positions, _MARKERS[number % 7], color=colour, markersize=3.2, label=heading)
        if rows[f"true_{column}"].notna().any():
            axes.vlines(rows[f"true_{column}"], y - 0.42, y + 0.42, color=INK, linewidth=1, label="Truth")
        axes.set(xlabel=f"{label}, with 95% interval", xlim=(-0.02 * axes.get_xlim()[1], None))
    name_rows(panel_axes[0], zones, 1.4)
    legend_below(figure)
    return figure


def ratio_plot(zones: pd.DataFrame, title: str) -> Figure:
    """Plot each zone's rate ratio with its 95% confidence interval, from rows of comparisons.csv."""
    figure, axes = new_plot(title, 0.9 + 0.25 * len(zones), 5.6, xscale="log")
    y = np.arange(len(zones))
    axes.axvline(1, color=style.GREY, linewidth=0.6)
    axes.hlines(y, zones["ratio_lower"], zones["ratio_upper"], color=BLUE, linewidth=1)
    axes.plot(zones["ratio"].where(zones["ratio"] > 0), y, "o", color=BLUE, markersize=3.5)
    kind = "standardised rate" if zones["adjusted"].any() else "rate"
    axes.set(xlabel=f"Ratio to the {kind} of {zones['reference'].iloc[0]}, with 95% interval (log scale)")
    name_rows(axes, zones["zone"], 1.4)
    axes.xaxis.set(major_locator=MaxNLocator(6), major_formatter=style.PLAIN_NUMBERS, minor_locator=NullLocator())
    return figure


def bland_altman(estimates: pd.DataFrame, limits: pd.DataFrame, headings: Mapping[str, str], title: str) -> Figure:
    """Draw a Bland-Altman plot of each method's rates. `limits` has one outcome's rows of agreement.csv."""
    figure, panels = facets(title, list(headings.values()), 3, 1.7, sharex=True, sharey=True)
    for axes, key in zip(panels, headings, strict=True):
        row = limits.set_index("method").loc[key]
        axes.axhline(row["bias"], color=RED, linewidth=0.8)
        for limit in row[["lower", "upper"]].dropna():
            axes.axhline(limit, color=INK, linewidth=0.6, linestyle="--")
        true, estimated = estimates.loc[estimates["method"] == key, ["true_rate", "rate"]].to_numpy().T
        sns.scatterplot(x=(true + estimated) / 2, y=true - estimated, color=BLUE, s=12, linewidth=0, ax=axes)
    figure.supylabel("True less estimated rate")
    unit = rate_unit_text(estimates.dropna(subset="per"))
    figure.supxlabel(f"Mean of the true and estimated rate {unit}. Solid line: bias. Dashed: 95% limits of agreement.")
    return figure


def ranking_plot(ranking: pd.DataFrame, headings: Mapping[str, str], title: str) -> Figure:
    """Plot each method's mean absolute error over the random layouts, from one outcome's rows of ranking.csv."""
    title += f"\nOver {ranking['layouts'].iloc[0]:,} random layouts of zones"
    figure, axes = new_plot(title, 0.6 + 0.3 * len(ranking), 5.6)
    names = ranking["method"].map(headings).to_numpy()
    sns.barplot(x=ranking["mae"].to_numpy(), y=names, width=0.6, color=BLUE, ax=axes)
    axes.errorbar(ranking["mae"], names, xerr=2 * ranking["mae_se"].fillna(0), fmt="none", color=INK, linewidth=1)
    axes.set_xlabel("Mean absolute error in a zone's cases, with 2 standard errors")
    return figure


def covariance_plot(bins: pd.DataFrame, title: str) -> Figure:
    """Plot the observed and fitted semivariograms, from one outcome's and method's rows of covariance.csv."""
    figure, axes = new_plot(f"{title}\nThe covariance behind kriging", 2.9, 5)
    axes.plot(bins["distance_km"], bins["observed"], "o", color=BLUE, markersize=3.5, label="Pairs of areas")
    axes.plot(bins["distance_km"], bins["fitted"], "+-", color=INK, lw=0.9, label="The model, with Poisson noise")
    axes.set(xlabel="Distance between the areas (km)", ylabel="Semivariance of relative risks")
    axes.set(xlim=(0, None), ylim=(0, None))
    legend_below(figure, 2)
    return figure


def kriged_map(outlines: gpd.GeoDataFrame, units: gpd.GeoDataFrame, risks: pd.DataFrame, title: str) -> Figure:
    """Map the kriged relative risk. `risks` has a `risk` for each `unit`, which is a position in `units`."""
    basemap = Basemap(outlines, insets=False)
    log_risks = np.log(risks["risk"].clip(1e-3))
    figure, (axes,) = basemap.panels(f"{title}\nThe kriged surface", [""], 0.8)
    limit = float(np.clip(np.exp(log_risks.abs().quantile(0.98)), _MIN_COLOUR_LIMIT, _MAX_COLOUR_LIMIT))
    paths = list(map(outline_path, shapely.orient_polygons(in_km(units.iloc[risks["unit"]]))))
    surface = PathCollection(paths, array=np.exp(log_risks), cmap="RdBu_r", norm=LogNorm(1 / limit, limit))
    surface.set(edgecolor="face", linewidth=0.1, rasterized=True)
    axes.add_collection(surface, autolim=False)
    basemap.draw(axes, facecolor="none", edgecolor="#444444")
    ticks = [0.2, 0.5, 1, 2, 5] if limit > 2 else [0.6, 0.8, 1, 1.25, 1.5]
    label = "Relative risk (log scale)"
    colour_bar(figure, surface, [axes], label, extend="both", ticks=ticks, format=style.PLAIN_NUMBERS).minorticks_off()
    return figure


def interpolate_figures(
    tables: Tables, shapes: Mapping[str, gpd.GeoDataFrame], methods: Sequence[Transfer], title: str
) -> Iterator[Drawing]:
    """Yield the file name and drawing function of each figure.

    `tables` has the result tables, `counts` and `kriged`. `shapes` has `outlines`, `zones`, `facilities` and `units`.
    """
    headings = entry_headings(methods)
    yield "zones", partial(zone_map, shapes["outlines"], shapes["zones"], shapes["facilities"], title)
    for name, results, heading in each_outcome(tables, "estimates", title):
        estimates = results["estimates"]
        if len(reported := results["counts"].query("status == 'observed'")["low"]):
            yield f"counts_{name}", partial(count_histogram, reported, heading)
        if estimates["cases"].notna().any():
            yield f"estimates_{name}", partial(estimate_plot, estimates, headings, heading)
        if results["agreement"]["bias"].notna().any():
            yield f"agreement_{name}", partial(bland_altman, estimates, results["agreement"], headings, heading)
        if len(ratios := results["comparisons"].dropna(subset="ratio")) > 1:
            yield f"ratios_{name}", partial(ratio_plot, ratios[:_MAX_ROWS], heading)
        for key, risks in results["kriged"].groupby("method", sort=False):
            bins = results["covariance"][results["covariance"]["method"] == key]
            suffix = name if key == "kriging" else f"{name}_{key}"
            yield f"covariance_{suffix}", partial(covariance_plot, bins, heading)
            yield f"kriged_{suffix}", partial(kriged_map, shapes["outlines"], shapes["units"], risks, heading)
        if len(results["ranking"]):
            yield f"ranking_{name}", partial(ranking_plot, results["ranking"], headings, heading)
