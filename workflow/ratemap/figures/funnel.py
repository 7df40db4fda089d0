"""The funnel plot, of each area's unsmoothed estimate against its precision, with control limits."""

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from ratemap.errors import pluralise
from ratemap.figures.axes import log_x_axis
from ratemap.figures.quantity import Quantity
from ratemap.figures.style import BLUE, GREY, INK, RED, legend_below, new_plot

_MAX_LABELS = 10
_COLOURS = {"Within the outer limits": GREY, "Above them": RED, "Below them": BLUE}


def _label_areas(figure: Figure, axes: Axes, areas: pd.DataFrame) -> None:
    """Label the points in order, skipping any whose name would cover another or leave the plot."""
    figure.draw_without_rendering()
    taken: list[Bbox] = []
    for area in areas.itertuples():
        name = area.name if isinstance(area.name, str) else area.id
        xy = area.expected, area.ratio
        for offset, side in ((4, "left"), (-4, "right")):
            label = axes.annotate(name, xy, (offset, 1), textcoords="offset points", ha=side, size=6.5)
            label.set_in_layout(False)
            box = label.get_window_extent()
            if not box.count_overlaps(taken) and axes.bbox.contains(box.x1, box.y1):
                taken.append(box)
                break
            label.remove()


def _points(areas: pd.DataFrame, limits: pd.DataFrame, quantity: Quantity) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the areas that have data, with x as `expected` and y as `ratio`, and the limits in the same units."""
    if not quantity.is_count:
        return areas.dropna(subset="value").assign(expected=areas["precision"], ratio=areas["value"]), limits
    plotted = areas[areas["cases"].notna() & (areas["expected"] > 0)]
    ends = {name: quantity.average * limits[name] for name in limits if name.startswith(("lower", "upper"))}
    return plotted.assign(ratio=quantity.average * plotted["cases"] / plotted["expected"]), limits.assign(**ends)


def _set_axes(axes: Axes, plotted: pd.DataFrame, omitted: int, limits: pd.DataFrame, quantity: Quantity) -> None:
    """Set the scales, ranges and titles of the axes. `omitted` is the number of areas that have no point."""
    middle = limits.iloc[len(limits) // 2]
    low = min([*plotted["ratio"], middle["lower_998"]])
    high = max([*plotted["ratio"], middle["upper_998"]])
    top = 1.08 * max(1.2, high)
    axes.set_ylim((-0.02 * top, top) if quantity.is_risk else (low - 0.06 * (high - low), high + 0.06 * (high - low)))
    wording = quantity.wording
    axes.set_ylabel(quantity.label.replace(wording.label, wording.raw_label, 1))
    first, last = limits["expected"].iloc[[0, -1]]
    log_x_axis(axes, narrow=last < 1000 * first)
    note = f"; not shown: {pluralise(omitted, 'area')} without {wording.datum}" if omitted else ""
    axes.set(xlim=(first, last), xlabel=f"{wording.size_label.format(effect=quantity.effect)} (log scale){note}")


def funnel_plot(areas: pd.DataFrame, limits: pd.DataFrame, title: str, quantity: Quantity) -> Figure:
    """Return a funnel plot of one outcome's areas, in which the furthest outliers are named.

    `limits` has the control limits `lower_95`, `upper_95`, `lower_998` and `upper_998` at increasing values of
    `expected`. For counts they are ratios to the expected count.
    """
    figure, axes = new_plot(title, 4)
    plotted, limits = _points(areas, limits, quantity)
    above = plotted["ratio"] > np.interp(plotted["expected"], limits["expected"], limits["upper_998"])
    below = plotted["ratio"] < np.interp(plotted["expected"], limits["expected"], limits["lower_998"])
    size = float(np.clip(150 / np.sqrt(len(areas)), 3, 14))
    kind = np.select([above, below], list(_COLOURS)[1:], "Within the outer limits")
    markers = {"palette": _COLOURS, "markers": dict(zip(_COLOURS, "o^v", strict=True)), "s": size, "linewidth": 0}
    sns.scatterplot(plotted, x="expected", y="ratio", hue=kind, style=kind, ax=axes, **markers)
    axes.axhline(quantity.average, color=INK, linewidth=0.6)
    for level, style, label in (("95", "--", "95% limits"), ("998", "-", "99.8% limits")):
        lines = axes.plot(limits["expected"], limits[[f"lower_{level}", f"upper_{level}"]], style, color=INK, lw=0.6)
        lines[0].set_label(label)
    _set_axes(axes, plotted, len(areas) - len(plotted), limits, quantity)
    legend_below(figure, 5, markerscale=np.sqrt(14 / size))
    deviation = (plotted["ratio"] - quantity.average).abs() * np.sqrt(plotted["expected"])
    _label_areas(figure, axes, plotted.assign(deviation=deviation)[above | below].nlargest(_MAX_LABELS, "deviation"))
    return figure
