"""Plots that set Bayesian models side by side."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ratemap.figures.style import BLUE, GREY, ORANGE, WIDTH, new_figure, wrapped

NOTE = "Posterior median and 95% interval. A beta is the change in the {} per unit of its covariate."
_OF_RISKS = NOTE.format("log relative risk")


def _name_rows(axes: Axes, names: list[str]) -> None:
    axes.set_yticks(range(len(names)), [wrapped(name, 1.7, 7) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)


def comparison_plot(comparison: pd.DataFrame, names: Mapping[str, str], title: str) -> Figure:
    figure = new_figure(title, 1.0 + 0.32 * len(comparison))
    axes, rows = figure.add_subplot(), np.arange(len(comparison))
    axes.axvline(0, color=GREY, linewidth=0.6)
    errors = 2 * comparison["delta_se"].fillna(0)
    label = "WAIC, with 2 standard errors of the difference"
    axes.errorbar(comparison["delta_waic"], rows - 0.12, xerr=errors, fmt="o", ms=4, lw=1, color=BLUE, label=label)
    axes.plot(comparison["delta_dic"], rows + 0.12, "D", ms=3.5, color=ORANGE, label="DIC")
    _name_rows(axes, [names[key] for key in comparison["method"]])
    axes.set_xlabel("Difference from the best model (lower is better; a bar that crosses 0 is no clear difference)")
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def parameter_plot(parameters: pd.DataFrame, names: Mapping[str, str], title: str, note: str = _OF_RISKS) -> Figure:
    """A panel for each parameter, coefficients first."""
    methods = list(parameters["method"].unique())
    shown = sorted(parameters["parameter"].unique(), key=lambda name: not name.startswith(("intercept", "beta[")))
    columns = math.ceil(len(shown) / math.ceil(len(shown) / 4))
    rows = math.ceil(len(shown) / columns)
    lines = max(len(wrapped(names[key], 1.7, 7).splitlines()) for key in methods)
    figure = new_figure(title, rows * (0.5 + max(0.3, 0.15 * lines) * len(methods)) + 0.3)
    for number, name in enumerate(shown):
        axes, own = figure.add_subplot(rows, columns, number + 1), parameters[parameters["parameter"] == name]
        places = own["method"].map(methods.index)
        if name.startswith(("beta[", "correlation[")):
            axes.axvline(0, color=GREY, linewidth=0.6)
        axes.hlines(places, own["lower"], own["upper"], color=BLUE, linewidth=1)
        axes.plot(own["median"], places, "o", ms=4, color=BLUE)
        axes.set_title(wrapped(name, (WIDTH - 1.7) / columns))
        axes.xaxis.set_major_locator(MaxNLocator(3))
        _name_rows(axes, [names[key] if number % columns == 0 else "" for key in methods])
    figure.supxlabel(wrapped(note, WIDTH))
    return figure
