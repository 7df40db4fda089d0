"""The funnel plot: each area's raw ratio against its expected count, within the limits of chance."""

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from matplotlib.transforms import Bbox

from ratemap.errors import counted
from ratemap.figures.quantity import RISK, Quantity
from ratemap.figures.style import BLUE, GREY, INK, PLAIN, RED, legend_below, new_figure

_MOST_NAMES = 10
_COLOURS = {"Within the outer limits": GREY, "Above them": RED, "Below them": BLUE}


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


def _points(areas: pd.DataFrame, limits: pd.DataFrame, quantity: Quantity) -> tuple[pd.DataFrame, pd.DataFrame]:
    """With each area's height as `ratio`, and the limits in the same units."""
    if quantity.data == "measurements":
        return areas.dropna(subset="value").assign(expected=areas["precision"], ratio=areas["value"]), limits
    shown = areas[areas["cases"].notna() & (areas["expected"] > 0)]
    ends = {name: quantity.average * limits[name] for name in limits if name.startswith(("lower", "upper"))}
    return shown.assign(ratio=quantity.average * shown["cases"] / shown["expected"]), limits.assign(**ends)


def _set_axes(axes: Axes, shown: pd.DataFrame, left_out: int, limits: pd.DataFrame, quantity: Quantity) -> None:
    middle, across, datum = limits.iloc[len(limits) // 2], "Expected cases", "an exact count"
    if quantity.is_risk:
        top = 1.08 * max(1.2, *shown["ratio"], middle["upper_998"])
        axes.set(ylim=(-0.02 * top, top), ylabel="Cases / expected")
    else:
        low, high = min(*shown["ratio"], middle["lower_998"]), max(*shown["ratio"], middle["upper_998"])
        label = quantity.label.replace("Share", "Raw share").replace("Estimate", "Value")
        axes.set(ylim=(low - 0.06 * (high - low), high + 0.06 * (high - low)), ylabel=label)
    if quantity.data == "measurements":
        across, datum = f"Precision: 1 / variance of the {quantity.effect}", "a value"
    note = f"; not shown: {counted(left_out, 'area')} without {datum}" if left_out else ""
    axes.set(xscale="log", xlim=limits["expected"].iloc[[0, -1]], xlabel=f"{across} (log scale){note}")


def funnel_plot(areas: pd.DataFrame, limits: pd.DataFrame, title: str, quantity: Quantity = RISK) -> Figure:
    figure = new_figure(title, 4)
    axes = figure.add_subplot()
    shown, limits = _points(areas, limits, quantity)
    lower, upper = (
        np.interp(shown["expected"], limits["expected"], limits[side]) for side in ("lower_998", "upper_998")
    )
    above, below = shown["ratio"] > upper, shown["ratio"] < lower
    size = float(np.clip(150 / np.sqrt(len(areas)), 3, 14))
    kind = np.select([above, below], list(_COLOURS)[1:], "Within the outer limits")
    look = {"palette": _COLOURS, "markers": dict(zip(_COLOURS, "o^v", strict=True)), "s": size, "linewidth": 0}
    sns.scatterplot(shown, x="expected", y="ratio", hue=kind, style=kind, ax=axes, **look)
    axes.axhline(quantity.average, color=INK, linewidth=0.6)
    for level, style, label in (("95", "--", "95% limits"), ("998", "-", "99.8% limits")):
        lines = axes.plot(limits["expected"], limits[[f"lower_{level}", f"upper_{level}"]], style, color=INK, lw=0.6)
        lines[0].set_label(label)
    _set_axes(axes, shown, len(areas) - len(shown), limits, quantity)
    narrow = limits["expected"].iloc[-1] < 1000 * limits["expected"].iloc[0]
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if narrow else (1,)))
    axes.xaxis.set_major_formatter(PLAIN)
    axes.xaxis.set_minor_formatter(NullFormatter())
    legend_below(figure, 5, markerscale=np.sqrt(14 / size))
    outside = shown.assign(excess=(shown["ratio"] - quantity.average).abs() * np.sqrt(shown["expected"]))[above | below]
    _name_areas(figure, axes, outside.nlargest(_MOST_NAMES, "excess"))
    return figure
