"""Choropleth maps of risks, rates and their uncertainty. Panels that are compared share one scale."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator, PercentFormatter

from ratemap.arrays import Floats
from ratemap.figures.basemap import Basemap, colour_bar
from ratemap.figures.quantity import RISK, Quantity, rate_unit_text
from ratemap.figures.style import GREY, INK, PLAIN_NUMBERS

Panels = Mapping[str, pd.DataFrame]
"""Each panel's table by its heading. A table has a row for each area of the base map, in order, with its `status`."""
_HATCHES = {"suppressed": "//////", "missing": "xxxxxx", "unpopulated": "......", "empty": "xxxxxx"}
_STATUS_LABELS = {"unpopulated": "No population", "empty": "No subjects"}
_COUNT_LABELS = {"suppressed": "Count suppressed", "missing": "Count missing"}
_VALUE_LABELS = {"suppressed": "Value withheld", "missing": "No value; any colour is a prediction"}
_RISK_LABEL = "Relative risk (log scale; 1 is as expected)"
_RISK_LIMITS = (1.1, 1.25, 1.5, 2, 3, 4, 5, 8, 10)


def _hatch(basemap: Basemap, axes: Axes, areas: pd.DataFrame, values: Floats, quantity: Quantity) -> set[str]:
    """Hatch the areas that have no value, or whose value is a prediction, and return the statuses that occur."""
    status = areas["status"].where(areas["status"] != "observed", np.where(np.isnan(values), "missing", ""))
    # A suppressed count is data, so a method that could use it gets no hatching.
    status = status.mask((status == "suppressed") & ~np.isnan(values) & quantity.is_count, "")
    for kind in sorted(_HATCHES.keys() & set(status)):
        basemap.draw(axes, (status == kind).to_numpy(), facecolor="none", hatch=_HATCHES[kind], hatchcolor="#555555")
    return set(status)


def hatched_key(hatch: str, label: str) -> Patch:
    """Return a legend's key for areas with this hatching."""
    return Patch(facecolor="w", edgecolor=GREY, hatchcolor=INK, linewidth=0.4, hatch=hatch, label=label)


def choropleth(
    basemap: Basemap,
    panels: Panels,
    values: Mapping[str, Floats],
    title: str,
    label: str,
    style: Any,
    columns: int | None = None,
    status_labels: Mapping[str, str] | None = None,
    quantity: Quantity = RISK,
    **bar: Any,
) -> Figure:
    """Return a figure with a map of `values[heading]` for each panel, and one colour bar titled `label`.

    `style` has the `cmap` and `norm`, and `bar` goes to the colour bar. Areas without data are hatched by their status,
    and `status_labels` replaces the legend's wording for any status.
    """
    figure, all_axes = basemap.panels(title, list(panels), 0.8, columns)
    hatched: set[str] = set()
    for axes, (heading, areas) in zip(all_axes, panels.items(), strict=True):
        drawn = basemap.draw(axes, array=np.ma.masked_invalid(values[heading]), **style)
        hatched |= _hatch(basemap, axes, areas, values[heading], quantity)
    colour_bar(figure, drawn, all_axes, label, **bar).minorticks_off()
    labels = _STATUS_LABELS | (_COUNT_LABELS if quantity.is_count else _VALUE_LABELS) | dict(status_labels or {})
    if handles := [hatched_key(hatch, labels[status]) for status, hatch in _HATCHES.items() if status in hatched]:
        figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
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
            handles.append(Patch(facecolor=colour, edgecolor=GREY, linewidth=0.4, label=f"{label} ({members.sum():,})"))
    if (unclassified := classes.isna().to_numpy()).any():
        style: Any = {"facecolor": "w", "hatch": _HATCHES["missing"], "hatchcolor": "#555555"}
        basemap.draw(axes, unclassified, **style)
        handles.append(
            Patch(edgecolor=GREY, linewidth=0.4, label=f"{unclassified_label} ({unclassified.sum():,})", **style)
        )
    figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 3 if len(handles) > 4 else 4))
    return figure


def colour_bar_extend(values: Floats, low: float, high: float) -> str:
    """Return a colour bar's `extend`, which says at which ends some values lie beyond `low` and `high`."""
    return ["neither", "min", "max", "both"][int((values < low).any()) + 2 * int((values > high).any())]


def risk_maps(
    basemap: Basemap, panels: Panels, title: str, columns: int | None = None, label: str = _RISK_LABEL
) -> Figure:
    """Return maps of the column `risk`, on a log scale that diverges at 1 and covers 97% of the positive values."""
    risks = np.concatenate([areas["risk"].to_numpy() for areas in panels.values()])
    positive = risks[risks > 0]
    extreme = np.quantile(np.maximum(positive, 1 / positive), 0.97) if len(positive) else 1
    limit = next((limit for limit in _RISK_LIMITS if limit >= extreme), float(np.ceil(extreme)))
    inner = max((step for step in _RISK_LIMITS if step <= 1.1 * np.sqrt(limit) and step < limit), default=None)
    ticks = sorted({1, limit, 1 / limit, *((inner, 1 / inner) if inner else ())})
    # A risk of 0 has no logarithm; it takes the colour of the low end.
    values = {heading: np.maximum(areas["risk"].to_numpy(), 0.5 / limit) for heading, areas in panels.items()}
    style = {"cmap": "RdBu_r", "norm": LogNorm(1 / limit, limit)}
    extend = colour_bar_extend(risks, 1 / limit, limit)
    return choropleth(
        basemap, panels, values, title, label, style, columns, ticks=ticks, format=PLAIN_NUMBERS, extend=extend
    )


def value_maps(basemap: Basemap, panels: Panels, title: str, quantity: Quantity) -> Figure:
    """Return maps of proportions or measurements, on a scale that diverges at the study's average.

    The column `risk` must hold the values in the units that are shown.
    """
    values = {heading: areas["risk"].to_numpy() for heading, areas in panels.items()}
    all_values = np.concatenate(list(values.values()))
    average = quantity.average
    label = f"{quantity.label}; white is the study's {quantity.threshold_text(1)}"
    if quantity.link == "log":
        ratio = max(float(np.exp(np.nanquantile(abs(np.log(all_values / average)), 0.97))), 1 + 1e-6)
        low, high = average / ratio, average * ratio
        ticks = LogLocator(subs=(1, 2, 5)) if ratio > 3 else MaxNLocator(6)
        style: Any = {"cmap": "RdBu_r", "norm": LogNorm(low, high)}
        bar: Any = {"ticks": ticks, "format": PLAIN_NUMBERS, "extend": colour_bar_extend(all_values, low, high)}
        return choropleth(basemap, panels, values, title, f"{label} (log scale)", style, quantity=quantity, **bar)
    half_range = max(float(np.nanquantile(abs(all_values - average), 0.97)), 1e-6 * abs(average), 1e-12)
    low, high = np.clip([average - half_range, average + half_range], *quantity.bounds)
    colours = ListedColormap(colormaps["RdBu_r"](0.5 + (np.linspace(low, high, 256) - average) / (2 * half_range)))
    style = {"cmap": colours, "norm": Normalize(low, high)}
    extend = colour_bar_extend(all_values, low, high)
    return choropleth(basemap, panels, values, title, label, style, quantity=quantity, extend=extend)


def exceedance_maps(basemap: Basemap, panels: Panels, title: str, threshold: float, label: str = "") -> Figure:
    """Return maps of `p_exceed`, the posterior probability of exceeding the `threshold`, in five classes."""
    breaks = [0, 0.05, 0.2, 0.8, 0.95, 1]
    colours = ListedColormap(["#2166ac", "#a6cee3", "#f2f2f2", "#f4a582", "#b2182b"])
    values = {heading: areas["p_exceed"].to_numpy() for heading, areas in panels.items()}
    style = {"cmap": colours, "norm": BoundaryNorm(breaks, colours.N)}
    label = label or f"Probability that the relative risk is above {threshold:g}"
    quantity = Quantity.of(next(iter(panels.values())))
    percent = PercentFormatter(1, decimals=0)
    return choropleth(basemap, panels, values, title, label, style, quantity=quantity, format=percent)


def uncertainty_maps(basemap: Basemap, panels: Panels, title: str, quantity: Quantity = RISK) -> Figure:
    """Return maps of the width of each area's 95% interval, `upper` - `lower`, on a log scale."""
    values = {heading: (areas["upper"] - areas["lower"]).to_numpy() for heading, areas in panels.items()}
    widths = np.concatenate(list(values.values()))
    low, high = np.nanquantile(widths, [0.01, 0.99]) * [0.99, 1.01]
    steps = (1, 2, 5) if high > 4 * low else (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
    ticks = [tick for power in range(-4, 5) for step in steps if low <= (tick := step * 10.0**power) <= high]
    style = {"cmap": "viridis_r", "norm": LogNorm(low, high)}
    label = "Width of the relative risk's 95% interval (log scale)"
    if not quantity.is_risk:
        unit = {"%": "percentage points"}.get(quantity.unit, quantity.unit)
        label = f"Width of the 95% interval ({f'{unit}; ' if unit else ''}log scale)"
    bar: Any = {"ticks": ticks or [low, high], "format": PLAIN_NUMBERS, "extend": colour_bar_extend(widths, low, high)}
    return choropleth(basemap, panels, values, title, label, style, quantity=quantity, **bar)


def standardised_map(basemap: Basemap, areas: pd.DataFrame, title: str) -> Figure:
    """Return a map of the directly age-standardised `rate`. With over 200 areas, the scale omits 1% at each end."""
    rates = areas["rate"].to_numpy()
    low, high = np.nanquantile(rates, [0.01, 0.99]) if len(rates) > 200 else (np.nanmin(rates), np.nanmax(rates))
    style = {"cmap": "YlOrBr", "norm": Normalize(low, high)}
    label = f"Age-standardised rate {rate_unit_text(areas)}"
    return choropleth(
        basemap, {"": areas}, {"": rates}, title, label, style, extend=colour_bar_extend(rates, low, high)
    )
