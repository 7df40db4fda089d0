"""Plots that compare groups of areas, and that check a model's predictions."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import binom

from ratemap.figures.style import BLUE, GREY, PLAIN_NUMBERS, facets, legend_below, new_figure, wrapped

_MARKERS = "osD^v"
_BINS = 20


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
    rates.set_yticks(range(len(groups)), [wrapped(group, 1.6, 7) for group in groups])
    rates.set(ylim=(len(groups) - 0.5, -0.5), xlabel=f"{label}, with 95% interval", ylabel=rows["by"].iloc[0])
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
        axes.yaxis.set_major_formatter(PLAIN_NUMBERS)
    figure.supxlabel("Share of predictions below the count, with the count left out")
    all_axes[0].legend(loc="lower center", fontsize=6)
    return figure
