"""Plots that compare Bayesian models."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ratemap.figures.style import BLUE, GREY, ORANGE, WIDTH, new_figure, wrapped

PARAMETER_NOTE = "Posterior median and 95% interval. A beta is the change in the {} per unit of its covariate."
"""The note under a plot of parameters, to be formatted with the scale of the effects."""
_RISK_NOTE = PARAMETER_NOTE.format("log relative risk")


def _name_rows(axes: Axes, names: list[str]) -> None:
    axes.set_yticks(range(len(names)), [wrapped(name, 1.7, 7) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)


def comparison_plot(comparison: pd.DataFrame, names: Mapping[str, str], title: str) -> Figure:
    """Return a plot of each model's WAIC and DIC above the best model's. `names` gives each method's heading."""
    figure = new_figure(title, 1.0 + 0.32 * len(comparison))
    axes = figure.add_subplot()
    rows = np.arange(len(comparison))
    axes.axvline(0, color=GREY, linewidth=0.6)
    errors = 2 * comparison["delta_se"].fillna(0)
    label = "WAIC, with 2 standard errors of the difference"
    axes.errorbar(comparison["delta_waic"], rows - 0.12, xerr=errors, fmt="o", ms=4, lw=1, color=BLUE, label=label)
    axes.plot(comparison["delta_dic"], rows + 0.12, "D", ms=3.5, color=ORANGE, label="DIC")
    _name_rows(axes, [names[key] for key in comparison["method"]])
    axes.set_xlabel("Difference from the best model (lower is better; a bar that crosses 0 is no clear difference)")
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def parameter_plot(parameters: pd.DataFrame, names: Mapping[str, str], title: str, note: str = _RISK_NOTE) -> Figure:
    """Return a panel for each parameter, coefficients first, with each model's median and 95% credible interval.

    `names` gives each method's heading.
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
        _name_rows(axes, [names[key] if index % columns == 0 else "" for key in methods])
    figure.supxlabel(wrapped(note, WIDTH))
    return figure
