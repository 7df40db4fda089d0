"""Draw the figures of `trends`."""

from collections.abc import Iterator
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from ratemap.analyses.trends.display import DIRECTIONS, TimeUnit, as_rates, rate_label
from ratemap.analyses.trends.methods.choice import leading_method
from ratemap.analyses.trends.options import Trends
from ratemap.figures import style
from ratemap.figures.axes import time_axis
from ratemap.figures.basemap import Basemap
from ratemap.figures.comparisons import comparison_plot
from ratemap.figures.quantity import Quantity
from ratemap.figures.risk_maps import Scale, choropleth, class_map, estimate_maps
from ratemap.figures.style import Drawing, Tables, each_outcome, facets, legend_below, mark_unconverged, new_plot
from ratemap.options import entry_headings
from ratemap.report.formatting import area_names

_MAX_PANELS = 12


def _series(axes: Axes, years: pd.Series, rows: pd.DataFrame, raw: pd.DataFrame | None, label: str) -> None:
    """Plot estimates by period with their 95% band, and any raw values as points."""
    axes.fill_between(years, rows["lower"], rows["upper"], color=style.BLUE, alpha=0.2, lw=0, label="95% interval")
    axes.plot(years, rows["risk"], color=style.BLUE, linewidth=1.2, label=label)
    if raw is not None:
        axes.plot(years, raw["risk"], "o", ms=2.5, color=style.INK, label="Raw data")


def _overall_plot(overall: pd.DataFrame, raw: pd.DataFrame | None, label: str, heading: str, title: str) -> Figure:
    """Plot the whole study's series. `label` is the title of the y axis, and `heading` names the method."""
    figure, axes = new_plot(title, 3.0, xlabel="Period", ylabel=label)
    _series(axes, overall["year"], overall, raw, heading)
    time_axis(axes, overall, 90)
    legend_below(figure)
    return figure


def _unusual_plot(
    areas: pd.DataFrame, rows: pd.DataFrame, raw: pd.DataFrame | None, overall: pd.DataFrame, label: str, title: str
) -> Figure:
    """Plot the series of the areas that depart furthest from the common trend, beside the whole study's."""
    furthest = areas.loc[areas["excess_pct"].abs().nlargest(_MAX_PANELS).index]
    furthest = furthest.sort_values("excess_pct", ascending=False)
    unit = TimeUnit.of(overall)
    changes = [f"{change:+.1f}% a {unit.word}".replace("-", "\u2212") for change in furthest["change_pct"]]
    headings = [f"{name}: {change}" for name, change in zip(furthest["label"], changes, strict=True)]
    title += "\nAreas whose trend is unusual"
    title += f": the {len(furthest)} furthest of {len(areas):,}" if len(furthest) < len(areas) else ""
    figure, panels = facets(title, headings, 3, 1.6 if len(furthest) > 1 else 2.4, sharey=True)
    for axes, area in zip(panels, furthest["id"], strict=True):
        area_raw = None if raw is None else raw[raw["id"] == area]
        _series(axes, overall["year"], rows[rows["id"] == area], area_raw, "Estimate")
        axes.plot(overall["year"], overall["risk"], "--", color=style.GREY, linewidth=1, label="The whole study")
        time_axis(axes, overall, 28)
    figure.supylabel(label)
    legend_below(figure, 4)
    return figure


def _period_maps(basemap: Basemap, rows: pd.DataFrame, quantity: Quantity, title: str) -> Figure:
    """Map the estimates on one scale, for each period or for an even selection of them."""
    periods = rows["period"].unique()
    mapped = periods[np.unique(np.linspace(0, len(periods) - 1, _MAX_PANELS).round().astype(int))]
    panels = {period: quantity.displayed(rows[rows["period"] == period]) for period in mapped}
    title += f"; {len(mapped)} of {len(periods):,} periods" if len(mapped) < len(periods) else ""
    label = "Relative risk (log scale; 1 is as expected over all periods)"
    return estimate_maps(basemap, panels, title, quantity, label=label)


def _change_map(basemap: Basemap, areas: pd.DataFrame, label: str, title: str) -> Figure:
    """Map the percent changes, with white for none. If nearly all have one sign, the scale spans only those."""
    changes = areas["change_pct"].to_numpy()
    low, high = np.nanquantile(changes, [0.015, 0.985]) + np.array([-0.01, 0.01])
    colour_range = (0.0, 1.0) if low < 0 < high else (0.6, 1.0) if low > 0 else (0.0, 0.4)
    low, high = (-max(-low, high), max(-low, high)) if low < 0 < high else (low, high)
    scale = Scale(label, ListedColormap(colormaps["RdBu_r"](np.linspace(*colour_range, 256))), Normalize(low, high))
    panels = {"": areas.assign(status=np.where(np.isnan(changes), "sparse", "observed"))}
    return choropleth(basemap, panels, "change_pct", title, scale)


def trend_figures(tables: Tables, outlines: gpd.GeoDataFrame, options: Trends, title: str) -> Iterator[Drawing]:
    """Yield each figure's name and the function that draws it, for each outcome's lead method.

    `tables` has `estimates`, `areas`, `overall` and `comparison`. Areas without coordinates get no maps.
    """
    basemap = Basemap(outlines) if outlines.crs else None
    raw = next((method.key for method in options.methods if method.method == "raw"), None)
    for name, rows, heading in each_outcome(tables, "areas", title):
        names = mark_unconverged(entry_headings(options.methods), rows["estimates"])
        quantity = Quantity.of(rows["estimates"])
        unit = TimeUnit.of(rows["overall"])
        lead = leading_method(options, rows["comparison"])
        map_heading = f"{heading}\n{names[lead]}"
        estimates, areas = (rows[key][rows[key]["method"] == lead] for key in ("estimates", "areas"))
        areas = unit.rescale(areas)
        cells = dict(list(as_rates(rows["estimates"], quantity).groupby("method")))
        overall = dict(list(as_rates(rows["overall"], quantity).groupby("method")))
        label = rate_label(overall[lead], quantity)
        yield f"overall_{name}", partial(_overall_plot, overall[lead], overall.get(raw), label, names[lead], heading)
        if len(unusual := areas.assign(label=area_names(areas))[areas["unusual"]]):
            draw = partial(_unusual_plot, unusual, cells[lead], cells.get(raw), overall[lead], label, heading)
            yield f"unusual_{name}", draw
        if len(rows["comparison"]) > 1:
            yield f"comparison_{name}", partial(comparison_plot, rows["comparison"], names, heading)
        if basemap and estimates["risk"].notna().any():
            yield f"periods_{name}", partial(_period_maps, basemap, estimates, quantity, map_heading)
        if basemap and areas["change_pct"].notna().any():
            change = f"Change in the {quantity.wording.trend_noun} (% a {unit.word})"
            yield f"change_{name}", partial(_change_map, basemap, areas, change, map_heading)
            yield f"direction_{name}", partial(class_map, basemap, areas["direction"], DIRECTIONS, map_heading, "")
