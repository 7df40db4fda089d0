"""Draw an audit's maps: Figures 1 to 3 of Gelman, Price and Lin (2000), and the effect of calibration."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import shapely
from matplotlib import colormaps
from matplotlib.colors import BoundaryNorm, TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ratemap.arrays import Floats
from ratemap.figures.basemap import Basemap, area_key, colour_bar
from ratemap.figures.style import BLUE, GREY, INK, PALE, RED

# Each `verdict` of audit/hotspots.csv has a label and a colour.
VERDICTS = {
    "holds": ("Holds up", "#a50f15"),
    "artefact": ("Likely the method's doing", "#f0b429"),
    "overlooked": ("Only after calibration", "#3690c0"),
    "tied": ("Tied for the last places", "#cbc9e2"),
    "none": ("Not highlighted", PALE),
}
KIND_FILLS = {"inner": PALE, "edge": "#f6d795", "corner": "#e8945a"}
# Below these distances between areas, in points, symbols and digits run together; colour takes over.
_ROOM_FOR_DIGITS = 9.0
_ROOM_FOR_CIRCLES = 7.0
_MAX_DOTS = 4000


def _dots(shape: shapely.Geometry, count: int, random: np.random.Generator) -> Floats:
    """Return `count` points drawn uniformly from a polygon, as points x 2."""
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(shape))
    areas = shapely.area(triangles)
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
    vertices = corners[random.choice(len(areas), count, p=areas / areas.sum())]
    return np.einsum("dc,dcx->dx", random.dirichlet(np.ones(3), count), vertices)


def size_map(basemap: Basemap, sizes: Floats, title: str, size_name: str) -> Figure:
    """Draw Figure 1, with a dot for each unit of sample size, or for each 10, 100, ... if there are too many."""
    figure, (axes,) = basemap.panels(f"{title}: {size_name}", [""], 0.3)
    basemap.draw(axes)
    max_dots = max(_MAX_DOTS, 10 * len(sizes))
    per_dot = 10.0 ** np.ceil(np.log10(sizes.sum() / max_dots))
    if (sizes % 1 == 0).all() or sizes.sum() > 3 * len(sizes):
        per_dot = max(per_dot, 1)
    random = np.random.default_rng(0)
    counts = np.rint(sizes / per_dot).astype(int)
    dots = np.concatenate([_dots(*area, random) for area in zip(basemap.shapes, counts, strict=True) if area[1]])
    size = min(1.6, 2000 / len(dots))
    axes.scatter(dots[:, 0], dots[:, 1], s=size, color=INK, linewidths=0, rasterized=len(dots) > 5000)
    handle = Line2D([], [], marker="o", markersize=1.5, color=INK, linestyle="")
    label = f"One dot = {size_name} of {per_dot:,.10g}; dots lie at random within their area"
    figure.legend([handle], [label], loc="outside lower center", handletextpad=0)
    return figure


def triples_map(basemap: Basemap, settings: Mapping[str, pd.DataFrame], title: str) -> Figure:
    """Draw Figure 2, with each area's number of headbanging triples, from rows of areas.csv for each setting."""
    figure, panels = basemap.panels(f"{title}: triples used by headbanging", list(settings))
    room = basemap.spacing_points(figure, panels[0])
    if room < _ROOM_FOR_DIGITS:
        max_triples = max(int(areas["triples"].max()) for areas in settings.values())
        norm = BoundaryNorm(np.arange(max_triples + 2) - 0.5, max_triples + 1)
        colours = colormaps["viridis"].resampled(max_triples + 1)
        for axes, areas in zip(panels, settings.values(), strict=True):
            drawn = basemap.draw(axes, array=areas["triples"].to_numpy(float), cmap=colours, norm=norm)
        colour_bar(figure, drawn, panels, "Number of triples", ticks=MaxNLocator(integer=True)).minorticks_off()
        return figure
    for axes, areas in zip(panels, settings.values(), strict=True):
        basemap.draw(axes, facecolor=areas["kind"].map(KIND_FILLS).tolist())
        for (x, y), triples in zip(basemap.xy_km, areas["triples"], strict=True):
            axes.text(x, y, f"{triples:.0f}", ha="center", va="center", size=min(8, 0.4 * room), in_layout=False)
    handles = [area_key(f"{kind.capitalize()} point", fill) for kind, fill in KIND_FILLS.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=3)
    return figure


def highlight_map(
    basemap: Basemap, probabilities: Mapping[str, Floats], fair: pd.Series, max_probability: float, title: str
) -> Figure:
    """Draw Figure 3, with a panel for each pattern and circles whose area is the probability of a highlight.

    `fair` is a row of summary.csv, and `max_probability` sets the scale. A crowded map gets colours instead.
    """
    figure, panels = basemap.panels(title, list(probabilities), 0.65)
    room = basemap.spacing_points(figure, panels[0])
    label = f"Probability of being highlighted (a fair method gives {fair['p_fair']:.1%})"
    if room < _ROOM_FOR_CIRCLES:
        norm = TwoSlopeNorm(fair["p_fair"], 0, max_probability)
        for axes, p_highlight in zip(panels, probabilities.values(), strict=True):
            drawn = basemap.draw(axes, array=p_highlight, cmap="RdBu_r", norm=norm)
        bar = colour_bar(figure, drawn, panels, label)
        bar.ax.set_xscale("linear")
        bar.ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0 if max_probability > 0.1 else 1))
        return figure

    x, y = basemap.xy_km.T
    points_per_unit = min(0.9 * room, 20) ** 2 / max_probability
    colours = {"More than fair": RED, "Within chance of fair": GREY, "Less than fair": BLUE}
    for axes, p_highlight in zip(panels, probabilities.values(), strict=True):
        basemap.draw(axes)
        colour = np.select([p_highlight > fair["fair_upper"], p_highlight < fair["fair_lower"]], [RED, BLUE], GREY)
        axes.scatter(x, y, s=p_highlight * points_per_unit, c=colour, edgecolors="w", linewidths=0.3)
    ticks = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(0, max_probability)
    handles = [
        panels[0].scatter([], [], s=p * points_per_unit, c="w", edgecolors=INK, linewidths=0.5, label=f"{100 * p:g}%")
        for p in ticks
        if 0 < p <= max_probability
    ]
    handles += [panels[0].scatter([], [], s=30, c=colour, linewidths=0, label=name) for name, colour in colours.items()]
    figure.legend(
        handles=handles, title=label, loc="outside lower center", ncols=len(handles), columnspacing=1, handletextpad=0.3
    )
    return figure


def hotspot_maps(basemap: Basemap, hotspots: pd.DataFrame, title: str) -> Figure:
    """Map the highlighted areas before and after calibration, from one method's rows of hotspots.csv."""
    figure, panels = basemap.panels(title, ["Before calibration", "After calibration"], 0.5)
    verdicts = hotspots["verdict"].fillna("unranked")
    for axes, column in zip(panels, ("highlighted", "highlighted_calibrated"), strict=True):
        fills = verdicts.where(hotspots[column] > 0, "none").map(lambda verdict: VERDICTS[verdict][1])
        basemap.draw(axes, facecolor=fills.tolist())
        if (verdicts == "unranked").any():
            basemap.draw(axes, (verdicts == "unranked").to_numpy(), facecolor="w", hatch="//////", hatchcolor=GREY)
    handles = [area_key(words, colour) for verdict, (words, colour) in VERDICTS.items() if verdict in set(verdicts)]
    if (verdicts == "unranked").any():
        handles.append(area_key("Not ranked", hatch="//////"))
    figure.legend(handles=handles, loc="outside lower center", ncols=3)
    return figure
