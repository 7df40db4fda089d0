"""Draw an audit's plots: scatter plots such as Figures 4 to 9 of Gelman, Price and Lin (2000), and the scorecard."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ratemap.figures.axes import log_x_axis, name_rows
from ratemap.figures.style import BLUE, GREY, INK, ORANGE, RED, WIDTH, legend_below, new_figure, wrapped

_COLOURS = {"Inner point": BLUE, "Edge point": ORANGE, "Corner point": RED, "Area": "#555555"}
_MARKERS = dict(zip(_COLOURS, "o^so", strict=True))
# Each ranking has a suffix of its columns, a colour, a vertical shift and a marker.
_RANKINGS = {"Plain ranking": ("", ORANGE, -0.15, "s"), "Calibrated": ("_calibrated", BLUE, 0.15, "o")}
_MAX_COLUMNS = 3
_PANEL_HEIGHT = 1.55


class XAxis(NamedTuple):
    """The column of areas.csv that a plot has on its horizontal axis, and how it is drawn."""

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
    band = fair["fair_lower"], fair["fair_upper"]
    axes.axhspan(*band, color="#e6e6e6", linewidth=0, zorder=0, label="95% range by chance")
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
        narrow = x.max() < 30 * x.min()
        log_x_axis(axes, narrow, 8 if narrow else 4)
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


def scorecard(summary: pd.DataFrame, headings: Mapping[str, str], title: str) -> Figure:
    """Plot each method's range of highlight probabilities, hit rate and RMSE, in a row for each spatial pattern."""
    patterns = summary["truth"].unique().tolist()
    positions = np.arange(len(headings))
    figure = new_figure(title, len(patterns) * (0.55 + 0.3 * len(headings)) + 0.6)
    grid = figure.subplots(len(patterns), 3, sharex="col", sharey=True, squeeze=False, width_ratios=[2, 1.2, 1])
    for (fairness, hits, errors), pattern in zip(grid, patterns, strict=True):
        rows = summary[summary["truth"] == pattern].set_index("method").loc[list(headings)]
        fairness.axvline(rows["p_fair"].iloc[0], color=INK, linewidth=0.6, linestyle="--")
        for suffix, colour, shift, marker in _RANKINGS.values():
            y = positions + shift
            fairness.hlines(y, rows[f"p_min{suffix}"], rows[f"p_max{suffix}"], color=colour, linewidth=3)
            hits.plot(rows[f"hit_rate{suffix}"], y, marker, color=colour, markersize=3.5)
        errors.barh(positions, rows["rmse"], 0.4, color=GREY)
        fairness.set_title(pattern_heading(pattern), loc="left")
        name_rows(fairness, headings.values())
    labels = "Least to most often highlighted area\n(narrower is fairer)", "Hit rate\n(higher is better)"
    for axes, label in zip(grid[-1], labels, strict=False):
        axes.set(xlabel=label, xlim=(0, 1.05 * axes.get_xlim()[1]))
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0 if axes.get_xlim()[1] > 0.05 else 1))
    grid[-1, 2].set_xlabel("RMSE\n(lower is better)")
    handles = [Line2D([], [], color=colour, linewidth=3, label=name) for name, (_, colour, *_) in _RANKINGS.items()]
    handles.append(Line2D([], [], color=INK, linewidth=0.6, linestyle="--", label="Fair share"))
    figure.legend(handles=handles, loc="outside lower center", ncols=3)
    return figure
