"""Axes that several plots share: of periods, of named rows, and on a log scale."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from ratemap.figures.style import PLAIN_NUMBERS, wrapped


def time_axis(axes: Axes, overall: pd.DataFrame, characters: int) -> None:
    """Label the x axis with as many periods' names as fit in a width of so many characters, and format the y axis.

    `overall` has a row for each period in order, with its name as `period` and its position as `year`.
    """
    years = overall["year"].to_numpy()
    names = overall["period"].tolist()
    min_gap = np.ptp(years) * (max(map(len, names)) + 2) / characters
    ticks = [0]
    for index, year in enumerate(years):
        if year - years[ticks[-1]] >= min_gap:
            ticks.append(index)
    axes.set_xticks(years[ticks], [names[index] for index in ticks])
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PLAIN_NUMBERS)


def name_rows(axes: Axes, names: Collection[str], inches: float = 1.7) -> None:
    """Label the rows at y = 0, 1, ... from the top down, with names that are wrapped to a width in inches."""
    axes.set_yticks(range(len(names)), [wrapped(name, inches, 7) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)


def log_x_axis(axes: Axes, narrow: bool = False, max_ticks: int | None = None) -> None:
    """Put the x axis on a log scale, with plain numbers at powers of ten, and at 2 and 5 times those if `narrow`."""
    axes.set_xscale("log")
    locator = LogLocator(subs=(1, 2, 5) if narrow else (1,), numticks=max_ticks)
    axes.xaxis.set(major_locator=locator, major_formatter=PLAIN_NUMBERS, minor_formatter=NullFormatter())
