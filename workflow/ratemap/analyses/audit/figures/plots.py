"""The audit's scatter plots: Figures 4 to 9 of Gelman, Price and Lin (2000), and the one they describe."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, PercentFormatter

from ratemap.figures.style import BLUE, INK, ORANGE, PLAIN, RED, WIDTH, legend_below, new_figure, wrapped

_COLOURS = {"Inner point": BLUE, "Edge point": ORANGE, "Corner point": RED, "Area": "#555555"}
_MARKERS = dict(zip(_COLOURS, "o^so", strict=True))
_BAND = "#e6e6e6"
_MOST_COLUMNS = 3
_PANEL_HEIGHT = 1.55


class Across(NamedTuple):
    """What a plot has on its horizontal axis."""

    column: str
    label: str
    log: bool = False
    whole: bool = False
    """Whole numbers are jittered, as in the paper, so that equal ones can be told apart."""
    shared: bool = True


def truth_heading(truth: str) -> str:
    return f"{truth.capitalize()} truth"


def _panel(axes: Axes, areas: pd.DataFrame, across: Across, fair: pd.Series) -> None:
    axes.axhspan(
        fair["fair_lower"], fair["fair_upper"], color=_BAND, linewidth=0, zorder=0, label="95% range by chance"
    )
    axes.axhline(fair["p_fair"], color=INK, linewidth=0.6, linestyle="--", zorder=0.5, label="Fair share")
    x = areas[across.column].to_numpy(float)
    if across.whole:
        jitter = np.random.default_rng(0).uniform(-1, 1, len(x))
        x = x * np.exp(0.06 * jitter) if across.log else x + 0.2 * jitter
    kind = (areas["kind"].astype("str").str.capitalize() + " point").fillna("Area").to_numpy()
    look = {"s": np.clip(150 / math.sqrt(len(x)), 3, 12), "alpha": 0.7, "linewidth": 0, "rasterized": len(x) > 500}
    y = areas["p_highlight"].to_numpy()
    sns.scatterplot(x=x, y=y, hue=kind, style=kind, palette=_COLOURS, markers=_MARKERS, ax=axes, **look)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0 if fair["p_fair"] >= 0.05 else 1))
    if across.log:
        axes.set_xscale("log")
        narrow = x.max() < 30 * x.min()
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if narrow else (1,), numticks=8 if narrow else 4))
        axes.xaxis.set_major_formatter(PLAIN)
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6 if across.whole else 5, steps=[1, 2, 5, 10], integer=across.whole))


def highlight_plot(
    areas: pd.DataFrame, headings: Mapping[str, str], across: Across, fair: pd.Series, largest: float, title: str
) -> Figure:
    """A column for each method in `headings` and a row for each truth; further methods continue below."""
    areas = areas[areas["method"].isin(list(headings))]
    truths = areas["truth"].unique().tolist()
    columns = min(_MOST_COLUMNS, len(headings))
    bands = math.ceil(len(headings) / columns)
    width = WIDTH if columns > 1 else 5.6
    figure = new_figure(title, bands * (len(truths) * _PANEL_HEIGHT + 0.55) + 0.3, width)
    grid = figure.add_gridspec(bands * len(truths), columns)
    for number, (method, heading) in enumerate(headings.items()):
        band, column = divmod(number, columns)
        for row, truth in enumerate(truths):
            shared = figure.axes[0] if figure.axes and across.shared else None
            axes = figure.add_subplot(grid[band * len(truths) + row, column], sharex=shared)
            _panel(axes, areas[(areas["method"] == method) & (areas["truth"] == truth)], across, fair)
            axes.set_ylim(-0.02 * largest, 1.05 * largest)
            axes.tick_params(labelleft=column == 0)
            if row == 0:
                axes.set_title(wrapped(heading, width / columns - 0.05, 7.5))
            if row == len(truths) - 1:
                axes.set_xlabel(wrapped(across.label, width / columns))
            if column == 0:
                axes.set_ylabel(f"{truth_heading(truth)}\nProbability highlighted")
    legend_below(figure, 6, columnspacing=1, handletextpad=0.4)
    return figure
