"""Draw Figures 4 to 9 of Gelman, Price and Lin (2000), which are scatter plots, and one that they describe."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, PercentFormatter

from ratemap.figures.style import BLUE, INK, ORANGE, PLAIN_NUMBERS, RED, WIDTH, legend_below, new_figure, wrapped

_COLOURS = {"Inner point": BLUE, "Edge point": ORANGE, "Corner point": RED, "Area": "#555555"}
_MARKERS = dict(zip(_COLOURS, "o^so", strict=True))
_BAND = "#e6e6e6"
_MAX_COLUMNS = 3
_PANEL_HEIGHT = 1.55


class XAxis(NamedTuple):
    """This says which column of areas.csv a plot has on its horizontal axis, and how it is drawn."""

    column: str
    label: str
    log: bool = False
    jitter: bool = False
    """Whole numbers are jittered, as in the paper, so that equal ones can be told apart."""
    shared: bool = True


def pattern_heading(pattern: str) -> str:
    """Return the heading of a panel that shows one spatial pattern of true values."""
    return f"{pattern.capitalize()} truth"


def _panel(axes: Axes, areas: pd.DataFrame, x_axis: XAxis, fair: pd.Series) -> None:
    """Plot the areas' highlight probabilities over the band in which a fair method would put 95% of them."""
    axes.axhspan(
        fair["fair_lower"], fair["fair_upper"], color=_BAND, linewidth=0, zorder=0, label="95% range by chance"
    )
    axes.axhline(fair["p_fair"], color=INK, linewidth=0.6, linestyle="--", zorder=0.5, label="Fair share")
    x = areas[x_axis.column].to_numpy(float)
    if x_axis.jitter:
        jitter = np.random.default_rng(0).uniform(-1, 1, len(x))
        x = x * np.exp(0.06 * jitter) if x_axis.log else x + 0.2 * jitter
    kind = (areas["kind"].astype("str").str.capitalize() + " point").fillna("Area").to_numpy()
    style = {"s": np.clip(150 / math.sqrt(len(x)), 3, 12), "alpha": 0.7, "linewidth": 0, "rasterized": len(x) > 500}
    y = areas["p_highlight"].to_numpy()
    sns.scatterplot(x=x, y=y, hue=kind, style=kind, palette=_COLOURS, markers=_MARKERS, ax=axes, **style)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0 if fair["p_fair"] >= 0.05 else 1))
    if x_axis.log:
        axes.set_xscale("log")
        narrow = x.max() < 30 * x.min()
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if narrow else (1,), numticks=8 if narrow else 4))
        axes.xaxis.set_major_formatter(PLAIN_NUMBERS)
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6 if x_axis.jitter else 5, steps=[1, 2, 5, 10], integer=x_axis.jitter))


def highlight_plot(
    areas: pd.DataFrame, headings: Mapping[str, str], x_axis: XAxis, fair: pd.Series, max_probability: float, title: str
) -> Figure:
    """Plot highlight probabilities, with a column for each method in `headings` and a row for each pattern.

    Further methods continue below. `fair` is a row of summary.csv, and `max_probability` sets the vertical scale.
    """
    areas = areas[areas["method"].isin(list(headings))]
    patterns = areas["truth"].unique().tolist()
    columns = min(_MAX_COLUMNS, len(headings))
    bands = math.ceil(len(headings) / columns)
    width = WIDTH if columns > 1 else 5.6
    figure = new_figure(title, bands * (len(patterns) * _PANEL_HEIGHT + 0.55) + 0.3, width)
    grid = figure.add_gridspec(bands * len(patterns), columns)
    for number, (method, heading) in enumerate(headings.items()):
        band, column = divmod(number, columns)
        for row, pattern in enumerate(patterns):
            shared = figure.axes[0] if figure.axes and x_axis.shared else None
            axes = figure.add_subplot(grid[band * len(patterns) + row, column], sharex=shared)
            _panel(axes, areas[(areas["method"] == method) & (areas["truth"] == pattern)], x_axis, fair)
            axes.set_ylim(-0.02 * max_probability, 1.05 * max_probability)
            axes.tick_params(labelleft=column == 0)
            if row == 0:
                axes.set_title(wrapped(heading, width / columns - 0.05, 7.5))
            if row == len(patterns) - 1:
                axes.set_xlabel(wrapped(x_axis.label, width / columns))
            if column == 0:
                axes.set_ylabel(f"{pattern_heading(pattern)}\nProbability highlighted")
    legend_below(figure, 6, columnspacing=1, handletextpad=0.4)
    return figure
