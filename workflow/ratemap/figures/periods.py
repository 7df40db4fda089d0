"""The axes of a plot over periods."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ratemap.figures.style import PLAIN_NUMBERS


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
