"""Draw the map of classes, the map of blind spots and the lists' simulated false discovery rates."""

from collections.abc import Iterator
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ratemap.analyses.hotspots.methods.blind_spots import POWER
from ratemap.analyses.hotspots.options import NOTABLE, Hotspots
from ratemap.figures.basemap import Basemap
from ratemap.figures.quantity import Quantity, round_step
from ratemap.figures.risk_maps import class_map
from ratemap.figures.style import BLUE, INK, RED, Drawing, Tables, convergence_flag, each_outcome, facets
from ratemap.report.layers import class_labels
from ratemap.report.risk_findings import format_estimate

SCENARIO_LABELS = {
    "constant": "No differences",
    "independent": "Unrelated differences",
    "correlated": "Smooth differences",
    "cluster": "One cluster",
    "spikes": "A few lone areas",
}
_BLIND_STEPS = (1.25, 1.5, 2.0, 3.0, 5.0)
_BLIND_COLOURS = ("#ffffd9", "#c7e9b4", "#7fcdbb", "#41b6c4", "#225ea8", "#081d58")
_BLANK = "No data or no people"


def notable_words(areas: pd.DataFrame, options: Hotspots) -> str:
    """Return the notable risk in words, such as '1.5 times the expected rate'."""
    quantity = Quantity.of(areas)
    if quantity.is_risk:
        return f"{options.notable or NOTABLE * options.exceed:.4g} times the expected rate"
    return format_estimate(quantity.factor * areas["notable_rate"].median(), quantity)


def class_legend(areas: pd.DataFrame, options: Hotspots) -> dict[str, tuple[str, str]]:
    """Return the label and colour of each value of the column `class`."""
    return {
        "high": ("High", "#b2182b"),
        "low": ("Low", "#2166ac"),
        "not_high": (f"Under {notable_words(areas, options)}", "#f7f7f7"),
        "uncertain": ("Cannot tell", "#bababa"),
    }


def detection_limits(areas: pd.DataFrame) -> pd.Series:
    """Return each area's detectable risk in display units: infinite if none would be listed, and NaN without data."""
    quantity = Quantity.of(areas)
    limits = areas["detectable_risk"] if quantity.is_risk else quantity.factor * areas["detectable_rate"]
    return limits.fillna(np.inf).where(areas["p_exceed"].notna())


def blind_spots(areas: pd.DataFrame, exceed: float) -> tuple[pd.Series, dict[int, tuple[str, str]]]:
    """Return the class of each area's detection limit, and the label and colour of each class."""
    quantity = Quantity.of(areas)
    limits = detection_limits(areas)
    breaks = [float(f"{step * exceed:.3g}") for step in _BLIND_STEPS]
    if not quantity.is_risk:
        bound = exceed * quantity.average
        low, high = limits[np.isfinite(limits)].quantile([0.1, 0.9]).fillna(bound)
        step = round_step((high - low or abs(bound) / 10 or 1) / (len(breaks) - 1))
        breaks = [float(f"{(low // step + 1 + index) * step:.10g}") for index in range(len(breaks))]
    legend = zip(class_labels([f"{value:,.10g}" for value in breaks]), _BLIND_COLOURS, strict=True)
    return pd.Series(np.digitize(limits, breaks), areas.index).where(limits.notna()), dict(enumerate(legend))


def blind_label(quantity: Quantity) -> str:
    """Return the heading of the map of detection limits."""
    label = quantity.label.replace("Estimate", "Value")
    return f"The {label[0].lower()}{label[1:]} at which an area would be listed {POWER:.0%} of the time"


def _error_plot(errors: pd.DataFrame, target_fdr: float, title: str) -> Figure:
    """Plot each list's FDR in each scenario, with 95% confidence limits, against the target."""
    headings = ["The list of high areas", "The list of low areas"]
    figure, panels = facets(title, headings, 2, 1.6, sharex=True, sharey=True)
    for axes, direction, colour in zip(panels, ("high", "low"), (RED, BLUE), strict=True):
        rows = errors[errors["direction"] == direction].set_index("truth").loc[list(SCENARIO_LABELS)]
        fdr = rows["false_share"]
        sns.barplot(x=fdr.to_numpy(), y=list(SCENARIO_LABELS.values()), color=colour, width=0.6, ax=axes)
        axes.hlines(range(len(rows)), fdr - 1.96 * rows["se"], fdr + 1.96 * rows["se"], color=INK, linewidth=0.8)
        axes.axvline(target_fdr, color=INK, linewidth=0.6, linestyle="--")
        axes.set(xlabel="Share of the list that is wrong", xlim=(0, 1.3 * target_fdr))
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0 if target_fdr >= 0.05 else 1))
    return figure


def hotspot_figures(tables: Tables, outlines: gpd.GeoDataFrame, options: Hotspots, title: str) -> Iterator[Drawing]:
    """Yield each figure's name and the function that draws it, given the tables of hotspots/ by name.

    Areas without coordinates get no maps.
    """
    basemap = Basemap(outlines) if outlines.crs else None
    for name, rows, outcome_title in each_outcome(tables, "areas", title):
        areas = rows["areas"]
        heading = outcome_title + convergence_flag(areas)
        yield f"errors_{name}", partial(_error_plot, rows["errors"], options.false_share, f"{heading}, simulated maps")
        if basemap:
            classes = areas["class"].where(areas["p_exceed"].notna())
            yield f"classes_{name}", partial(class_map, basemap, classes, class_legend(areas, options), heading, _BLANK)
            heading += f"\n{blind_label(Quantity.of(areas))}"
            yield f"blind_{name}", partial(class_map, basemap, *blind_spots(areas, options.exceed), heading, _BLANK)
