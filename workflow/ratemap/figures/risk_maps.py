"""Choropleth maps of risks, rates and their uncertainty. Panels that are compared share one scale."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, PercentFormatter

from ratemap.arrays import Floats
from ratemap.figures.basemap import Basemap, area_key, colour_bar
from ratemap.figures.quantity import RISK, Quantity
from ratemap.figures.style import INK, PLAIN_NUMBERS

Panels = Mapping[str, pd.DataFrame]
"""Each panel's table by its heading. A table has a row for each area of the base map, in order, with its `status`."""
_HATCHES = {"suppressed": "//////", "missing": "xxxxxx", "unpopulated": "......", "empty": "xxxxxx", "sparse": "xxxxxx"}
_STATUS_LABELS = {"unpopulated": "No population", "empty": "No subjects", "sparse": "Too little data"}
_COUNT_LABELS = {"suppressed": "Count suppressed", "missing": "Count missing"}
_VALUE_LABELS = {"suppressed": "Value withheld", "missing": "No value; any colour is a prediction"}
_RISK_LABEL = "Relative risk (log scale; 1 is as expected)"
_RISK_LIMITS = (1.1, 1.25, 1.5, 2, 3, 4, 5, 8, 10)


class Scale(NamedTuple):
    """The colours of a choropleth map, and how its colour bar is labelled."""

    label: str
    cmap: str | Colormap
    norm: Normalize
    ticks: Any = None
    format: Any = None
    extend: str = ""
    """The ends of the bar that get an arrow. By default, they are those that some value lies beyond."""
    quantity: Quantity = RISK
    """What the data behind the map are of, which decides how areas without any are hatched and described."""


def percent_scale(label: str, colours: Sequence[str], breaks: Sequence[float]) -> Scale:
    """Return a scale of classes from 0% to 100%. `breaks` are the proportions between one colour and the next."""
    norm = BoundaryNorm([0, *breaks, 1], len(colours))
    return Scale(label, ListedColormap(colours), norm, format=PercentFormatter(1, decimals=0), extend="neither")


def probability_scale(label: str) -> Scale:
    """Return the five classes of a posterior probability, from a sure no in blue to a sure yes in red."""
    return percent_scale(label, ["#2166ac", "#a6cee3", "#f2f2f2", "#f4a582", "#b2182b"], [0.05, 0.2, 0.8, 0.95])


def count_scale(label: str, low: float, high: float) -> Scale:
    """Return a log scale of blues for counts between `low` and `high`."""
    return Scale(label, "Blues", LogNorm(low, high), LogLocator(subs=(1, 3)), PLAIN_NUMBERS)


def pooled(panels: Panels, column: str) -> Floats:
    """Return one column's values in all the panels, one panel after another."""
    return np.concatenate([areas[column].to_numpy(float) for areas in panels.values()])


def _hatch(basemap: Basemap, axes: Axes, areas: pd.DataFrame, values: Floats, quantity: Quantity) -> set[str]:
    """Hatch the areas that have no value, or whose value is a prediction, and return the statuses that occur."""
    status = areas["status"].where(areas["status"] != "observed", np.where(np.isnan(values), "missing", ""))
    # A suppressed count is data, so a method that could use it gets no hatching.
    status = status.mask((status == "suppressed") & ~np.isnan(values) & quantity.is_count, "")
    for kind in sorted(_HATCHES.keys() & set(status)):
        basemap.draw(axes, (status == kind).to_numpy(), facecolor="none", hatch=_HATCHES[kind], hatchcolor="#555555")
    return set(status)


def _exceeded_ends(values: Floats, low: Any, high: Any) -> str:
    """Return a colour bar's `extend`, which says at which ends some values lie beyond `low` and `high`."""
    return ["neither", "min", "max", "both"][int((values < low).any()) + 2 * int((values > high).any())]


def choropleth(
    basemap: Basemap, panels: Panels, column: str, title: str, scale: Scale, columns: int | None = None
) -> Figure:
    """Return a figure with a map of `column` for each panel, in so many `columns`, over one colour bar.

    Areas without data are hatched by their status.
    """
    figure, all_axes = basemap.panels(title, list(panels), 0.8, columns)
    hatched: set[str] = set()
    for axes, areas in zip(all_axes, panels.values(), strict=True):
        values = areas[column].to_numpy(float)
        drawn = basemap.draw(axes, array=np.ma.masked_invalid(values), cmap=scale.cmap, norm=scale.norm)
        hatched |= _hatch(basemap, axes, areas, values, scale.quantity)
    extend = scale.extend or _exceeded_ends(pooled(panels, column), scale.norm.vmin, scale.norm.vmax)
    bar = colour_bar(figure, drawn, all_axes, scale.label, ticks=scale.ticks, format=scale.format, extend=extend)
    bar.minorticks_off()
    labels = _STATUS_LABELS | (_COUNT_LABELS if scale.quantity.is_count else _VALUE_LABELS)
    keys = [area_key(labels[kind], hatch=hatch, hatchcolor=INK) for kind, hatch in _HATCHES.items() if kind in hatched]
    if keys:
        figure.legend(handles=keys, loc="outside lower center", ncols=len(keys))
    return figure


def class_map(
    basemap: Basemap, classes: pd.Series, styles: Mapping[Any, tuple[str, str]], title: str, unclassified_label: str
) -> Figure:
    """Return a map of each area's class, with the number of areas in each class in its legend.

    `styles` has the label and colour of each class. An area whose class is missing is hatched.
    """
    figure, (axes,) = basemap.panels(title, [""], 0.55)
    handles = []
    for value, (label, colour) in styles.items():
        if (members := classes.isin([value]).to_numpy()).any():
            basemap.draw(axes, members, facecolor=colour)
            handles.append(area_key(f"{label} ({members.sum():,})", colour))
    if (unclassified := classes.isna().to_numpy()).any():
        style: Any = {"facecolor": "w", "hatch": _HATCHES["missing"], "hatchcolor": "#555555"}
        basemap.draw(axes, unclassified, **style)
        handles.append(area_key(f"{unclassified_label} ({unclassified.sum():,})", **style))
    figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 3 if len(handles) > 4 else 4))
    return figure


def risk_maps(
    basemap: Basemap, panels: Panels, title: str, label: str = _RISK_LABEL, columns: int | None = None
) -> Figure:
    """Return maps of the column `risk`, on a log scale that diverges at 1 and covers 97% of the positive values."""
    risks = pooled(panels, "risk")
    positive = risks[risks > 0]
    extreme = np.quantile(np.maximum(positive, 1 / positive), 0.97) if len(positive) else 1
    limit = next((limit for limit in _RISK_LIMITS if limit >= extreme), float(np.ceil(extreme)))
    inner = max((step for step in _RISK_LIMITS if step <= 1.1 * np.sqrt(limit) and step < limit), default=None)
    ticks = sorted({1, limit, 1 / limit, *((inner, 1 / inner) if inner else ())})
    # A risk of 0 has no logarithm; it takes the colour of the low end.
    panels = {heading: areas.assign(risk=areas["risk"].clip(0.5 / limit)) for heading, areas in panels.items()}
    scale = Scale(label, "RdBu_r", LogNorm(1 / limit, limit), ticks, PLAIN_NUMBERS)
    return choropleth(basemap, panels, "risk", title, scale, columns)


def _value_scale(values: Floats, quantity: Quantity) -> Scale:
    """Return a scale for proportions or measurements, which diverges at the study's average and covers 97% of them."""
    average = quantity.average
    label = f"{quantity.label}; white is the study's {quantity.threshold_text(1)}"
    if quantity.link == "log":
        ratio = max(float(np.exp(np.nanquantile(abs(np.log(values / average)), 0.97))), 1 + 1e-6)
        ticks = LogLocator(subs=(1, 2, 5)) if ratio > 3 else MaxNLocator(6)
        return Scale(f"{label} (log scale)", "RdBu_r", LogNorm(average / ratio, average * ratio), ticks, PLAIN_NUMBERS)
    half_range = max(float(np.nanquantile(abs(values - average), 0.97)), 1e-6 * abs(average), 1e-12)
    low, high = np.clip([average - half_range, average + half_range], *quantity.bounds)
    colours = ListedColormap(colormaps["RdBu_r"](0.5 + (np.linspace(low, high, 256) - average) / (2 * half_range)))
    return Scale(label, colours, Normalize(low, high))


def estimate_maps(basemap: Basemap, panels: Panels, title: str, quantity: Quantity, **for_risks: Any) -> Figure:
    """Return maps of the column `risk`, which holds any quantity's estimates in the units that are shown.

    `for_risks` goes to `risk_maps` if they are relative risks.
    """
    if quantity.is_risk:
        return risk_maps(basemap, panels, title, **for_risks)
    scale = _value_scale(pooled(panels, "risk"), quantity)
    return choropleth(basemap, panels, "risk", title, scale._replace(quantity=quantity))


def exceedance_maps(basemap: Basemap, panels: Panels, title: str, exceed: float, quantity: Quantity) -> Figure:
    """Return maps of `p_exceed`, the posterior probability of exceeding `exceed` times the reference level."""
    label = f"Probability that the {quantity.estimand} is above {quantity.threshold_text(exceed)}"
    return choropleth(basemap, panels, "p_exceed", title, probability_scale(label)._replace(quantity=quantity))


def uncertainty_maps(basemap: Basemap, panels: Panels, title: str, quantity: Quantity) -> Figure:
    """Return maps of the width of each area's 95% interval, `upper` - `lower`, on a log scale."""
    panels = {heading: areas.assign(width=areas["upper"] - areas["lower"]) for heading, areas in panels.items()}
    low, high = np.nanquantile(pooled(panels, "width"), [0.01, 0.99]) * [0.99, 1.01]
    steps = (1, 2, 5) if high > 4 * low else (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
    ticks = [tick for power in range(-4, 5) for step in steps if low <= (tick := step * 10.0**power) <= high]
    label = "Width of the relative risk's 95% interval (log scale)"
    if not quantity.is_risk:
        unit = {"%": "percentage points"}.get(quantity.unit, quantity.unit)
        label = f"Width of the 95% interval ({f'{unit}; ' if unit else ''}log scale)"
    scale = Scale(label, "viridis_r", LogNorm(low, high), ticks or [low, high], PLAIN_NUMBERS, quantity=quantity)
    return choropleth(basemap, panels, "width", title, scale)


def standardised_map(basemap: Basemap, areas: pd.DataFrame, label: str, title: str) -> Figure:
    """Return a map of the directly age-standardised `rate`. With over 200 areas, the scale omits 1% at each end."""
    low, high = np.nanquantile(areas["rate"], [0.01, 0.99] if len(areas) > 200 else [0, 1])
    return choropleth(basemap, {"": areas}, "rate", title, Scale(label, "YlOrBr", Normalize(low, high)))
