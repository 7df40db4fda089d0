"""Plots that compare models, their parameters or groups of areas, and a model's predictions with the data."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.stats import binom

from ratemap.figures import style
from ratemap.figures.axes import name_rows
from ratemap.figures.style import BLUE, GREY, ORANGE, WIDTH, facets, legend_below, new_figure, new_plot, wrapped

_MARKERS = "osD^v"
_BINS = 20


def comparison_plot(comparison: pd.DataFrame, names: Mapping[str, str], title: str) -> Figure:
    """Return a plot of each model's WAIC and DIC above the best model's. `names` gives each method's heading."""
    figure, axes = new_plot(title, 1.0 + 0.32 * len(comparison))
    rows = np.arange(len(comparison))
    axes.axvline(0, color=GREY, linewidth=0.6)
    errors = 2 * comparison["delta_se"].fillna(0)
    label = "WAIC, with 2 standard errors of the difference"
    axes.errorbar(comparison["delta_waic"], rows - 0.12, xerr=errors, fmt="o", ms=4, lw=1, color=BLUE, label=label)
    axes.plot(comparison["delta_dic"], rows + 0.12, "D", ms=3.5, color=ORANGE, label="DIC")
    name_rows(axes, comparison["method"].map(names))
    axes.tick_params(axis="y", length=0)
    axes.set_xlabel("Difference from the best model (lower is better; a bar that crosses 0 is no clear difference)")
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def parameter_plot(parameters: pd.DataFrame, names: Mapping[str, str], title: str, note: str) -> Figure:
    """Return a panel for each parameter, coefficients first, with each model's median and 95% credible interval.

    `names` gives each method's heading, and `note` goes under the panels.
    """
    methods = list(parameters["method"].unique())
    panels = sorted(parameters["parameter"].unique(), key=lambda name: not name.startswith(("intercept", "beta[")))
    columns = math.ceil(len(panels) / math.ceil(len(panels) / 4))
    rows = math.ceil(len(panels) / columns)
    lines = max(len(wrapped(names[key], 1.7, 7).splitlines()) for key in methods)
    figure = new_figure(title, rows * (0.5 + max(0.3, 0.15 * lines) * len(methods)) + 0.3)
    for index, name in enumerate(panels):
        axes = figure.add_subplot(rows, columns, index + 1)
        estimates = parameters[parameters["parameter"] == name]
        y = estimates["method"].map(methods.index)
        if name.startswith(("beta[", "correlation[")):
            axes.axvline(0, color=GREY, linewidth=0.6)
        axes.hlines(y, estimates["lower"], estimates["upper"], color=BLUE, linewidth=1)
        axes.plot(estimates["median"], y, "o", ms=4, color=BLUE)
        axes.set_title(wrapped(name, (WIDTH - 1.7) / columns))
        axes.xaxis.set_major_locator(MaxNLocator(3))
        name_rows(axes, [names[key] if index % columns == 0 else "" for key in methods])
        axes.tick_params(axis="y", length=0)
    figure.supxlabel(wrapped(note, WIDTH))
    return figure


def groups_plot(rows: pd.DataFrame, series: pd.Series, label: str, title: str) -> Figure:
    """Return a forest plot of the groups' rates and rate ratios, for one grouping's rows of groups.csv.

    `series` names each row's method or range of ages, and `label` is the title of the axis of rates.
    """
    groups = rows["group"].unique().tolist()
    names = series.unique()
    figure = new_figure(title, 1.0 + len(groups) * max(0.16, 0.06 + 0.08 * len(names)))
    rates, ratios = figure.subplots(1, 2, sharey=True)
    for index, name in enumerate(names):
        series_rows = rows[series == name]
        colour = f"C{index}"
        y = series_rows["group"].map(groups.index) + 0.7 * ((index + 0.5) / len(names) - 0.5)
        for axes, column in ((rates, "rate"), (ratios, "ratio")):
            axes.hlines(y, series_rows[f"{column}_lower"], series_rows[f"{column}_upper"], color=colour, linewidth=1)
            axes.plot(series_rows[column], y, _MARKERS[index % len(_MARKERS)], ms=3.5, color=colour, label=name)
    ratios.axvline(1, color=GREY, linewidth=0.6, zorder=0)
    name_rows(rates, groups, 1.6)
    rates.set(xlabel=f"{label}, with 95% interval", ylabel=rows["by"].iloc[0])
    ratios.set_xlabel(wrapped(f"Ratio to the group {rows['reference'].iloc[0]}", 3))
    for axes in (rates, ratios):
        axes.tick_params(axis="y", length=0)
    legend_below(figure)
    return figure


def pit_plot(panels: Mapping[str, pd.Series], title: str) -> Figure:
    """Return a histogram, for each heading, of leave-one-out probability integral transforms (PIT).

    They are uniform under a model that predicts well.
    """
    figure, all_axes = facets(title, list(panels), 3, 1.9)
    for axes, values in zip(all_axes, panels.values(), strict=True):
        band = binom(values.count(), 1 / _BINS).ppf((0.025, 0.975))
        axes.axhspan(*band, color=GREY, alpha=0.3, linewidth=0, label="Where 95% of bars would end by chance")
        axes.hist(values.dropna(), _BINS, range=(0, 1), histtype="step", color=BLUE, linewidth=1.2)
        axes.set(xlim=(0, 1), ylabel="Counts")
        axes.yaxis.set_major_formatter(style.PLAIN_NUMBERS)
    figure.supxlabel("Share of predictions below the count, with the count left out")
    all_axes[0].legend(loc="lower center", fontsize=6)
    return figure
