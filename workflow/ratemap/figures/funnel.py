"""The funnel plot: each area's raw ratio against its expected count, within the limits of chance."""

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from matplotlib.transforms import Bbox

from ratemap.figures.style import BLUE, GREY, INK, PLAIN, RED, legend_below, new_figure

_MOST_NAMES = 10
_COLOURS = {"Within the limits": GREY, "Above 99.8%": RED, "Below 99.8%": BLUE}


def _name_areas(figure: Figure, axes: Axes, areas: pd.DataFrame) -> None:
    """Name the points in order, passing over any whose name would cover another or leave the plot."""
    figure.draw_without_rendering()
    taken: list[Bbox] = []
    for area in areas.itertuples():
        for offset, side in ((4, "left"), (-4, "right")):
            name = area.name if isinstance(area.name, str) else area.id
            label = axes.annotate(
                name, (area.expected, area.ratio), (offset, 1), textcoords="offset points", ha=side, size=6.5
            )
            label.set_in_layout(False)
            box = label.get_window_extent()
            if not box.count_overlaps(taken) and axes.bbox.contains(box.x1, box.y1):
                taken.append(box)
                break
            label.remove()


def funnel_plot(areas: pd.DataFrame, limits: pd.DataFrame, title: str) -> Figure:
    figure = new_figure(title, 4)
    axes = figure.add_subplot()
    shown = areas[areas["cases"].notna() & (areas["expected"] > 0)]
    shown = shown.assign(ratio=shown["cases"] / shown["expected"])
    lower, upper = (
        np.interp(shown["expected"], limits["expected"], limits[side]) for side in ("lower_998", "upper_998")
    )
    above, below = shown["ratio"] > upper, shown["ratio"] < lower
    size = float(np.clip(150 / np.sqrt(len(areas)), 3, 14))
    kind = np.select([above, below], list(_COLOURS)[1:], "Within the limits")
    look = {"palette": _COLOURS, "markers": dict(zip(_COLOURS, "o^v", strict=True)), "s": size, "linewidth": 0}
    sns.scatterplot(shown, x="expected", y="ratio", hue=kind, style=kind, ax=axes, **look)
    axes.axhline(1, color=INK, linewidth=0.6)
    for level, style, label in (("95", "--", "95% limits"), ("998", "-", "99.8% limits")):
        lines = axes.plot(limits["expected"], limits[[f"lower_{level}", f"upper_{level}"]], style, color=INK, lw=0.6)
        lines[0].set_label(label)
    top = 1.08 * max(1.2, *shown["ratio"], limits["upper_998"].iloc[len(limits) // 2])
    left_out = (
        f"; {len(areas) - len(shown):,} areas without an exact count are not shown" if len(shown) < len(areas) else ""
    )
    axes.set(xscale="log", xlim=limits["expected"].iloc[[0, -1]], ylim=(-0.02 * top, top))
    axes.set(xlabel=f"Expected cases (log scale){left_out}", ylabel="Cases / expected")
    narrow = limits["expected"].iloc[-1] < 1000 * limits["expected"].iloc[0]
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if narrow else (1,)))
    axes.xaxis.set_major_formatter(PLAIN)
    axes.xaxis.set_minor_formatter(NullFormatter())
    legend_below(figure, 5, markerscale=np.sqrt(14 / size))
    outside = shown.assign(excess=(shown["ratio"] - 1).abs() * np.sqrt(shown["expected"]))[above | below]
    _name_areas(figure, axes, outside.nlargest(_MOST_NAMES, "excess"))
    return figure
