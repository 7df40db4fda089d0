"""The map of classes, the map of blind spots, and the list's measured error."""

from collections.abc import Iterator, Mapping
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
from ratemap.figures.style import BLUE, INK, RED, Drawing, facets
from ratemap.io.geopackage import file_names
from ratemap.io.results import of_outcome
from ratemap.report.layers import class_labels
from ratemap.report.risk_findings import amount

TRUTHS = {
    "constant": "No differences",
    "independent": "Unrelated differences",
    "correlated": "Smooth differences",
    "cluster": "One cluster",
    "spikes": "A few lone areas",
}
_BLIND_STEPS = (1.25, 1.5, 2.0, 3.0, 5.0)
_BLIND_COLOURS = ("#ffffd9", "#c7e9b4", "#7fcdbb", "#41b6c4", "#225ea8", "#081d58")


def notable_words(areas: pd.DataFrame, options: Hotspots) -> str:
    quantity = Quantity.of(areas)
    if quantity.is_risk:
        return f"{options.notable or NOTABLE * options.exceed:.4g} times the expected rate"
    return amount(quantity.factor * areas["notable_rate"].median(), quantity)


def class_looks(areas: pd.DataFrame, options: Hotspots) -> dict[str, tuple[str, str]]:
    return {
        "high": ("High", "#b2182b"),
        "low": ("Low", "#2166ac"),
        "not_high": (f"Under {notable_words(areas, options)}", "#f7f7f7"),
        "uncertain": ("Cannot tell", "#bababa"),
    }


def detectable(areas: pd.DataFrame) -> pd.Series:
    """As it is shown; infinite where nothing would do."""
    quantity = Quantity.of(areas)
    found = areas["detectable_risk"] if quantity.is_risk else quantity.factor * areas["detectable_rate"]
    return found.fillna(np.inf).where(areas["p_exceed"].notna())


def blind_spots(areas: pd.DataFrame, exceed: float) -> tuple[pd.Series, dict[int, tuple[str, str]]]:
    """Each area's class of what is detectable, and the classes' words and colours."""
    quantity, found = Quantity.of(areas), detectable(areas)
    limits, bound = [float(f"{step * exceed:.3g}") for step in _BLIND_STEPS], exceed * quantity.average
    if not quantity.is_risk:
        low, high = found[np.isfinite(found)].quantile([0.1, 0.9]).fillna(bound)
        step = round_step((high - low or abs(bound) / 10 or 1) / (len(limits) - 1))
        limits = [float(f"{(low // step + 1 + at) * step:.10g}") for at in range(len(limits))]
    looks = zip(class_labels([f"{limit:,.10g}" for limit in limits]), _BLIND_COLOURS, strict=True)
    return pd.Series(np.digitize(found, limits), areas.index).where(found.notna()), dict(enumerate(looks))


def blind_label(quantity: Quantity) -> str:
    what = quantity.label.replace("Estimate", "Value")
    return f"The {what[0].lower()}{what[1:]} at which an area would be listed {POWER:.0%} of the time"


def _error_plot(errors: pd.DataFrame, promised: float, title: str) -> Figure:
    figure, panels = facets(
        title, ["The list of high areas", "The list of low areas"], 2, 1.6, sharex=True, sharey=True
    )
    for axes, direction, colour in zip(panels, ("high", "low"), (RED, BLUE), strict=True):
        rows = errors[errors["direction"] == direction].set_index("truth").loc[list(TRUTHS)]
        sns.barplot(x=rows["false_share"].to_numpy(), y=list(TRUTHS.values()), color=colour, width=0.6, ax=axes)
        ends = rows["false_share"] - 1.96 * rows["se"], rows["false_share"] + 1.96 * rows["se"]
        axes.hlines(range(len(rows)), *ends, color=INK, linewidth=0.8)
        axes.axvline(promised, color=INK, linewidth=0.6, linestyle="--")
        axes.set(xlabel="Share of the list that is wrong", xlim=(0, 1.3 * promised))
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0 if promised >= 0.05 else 1))
    return figure


def hotspot_figures(
    tables: Mapping[str, pd.DataFrame], outlines: gpd.GeoDataFrame, options: Hotspots, title: str
) -> Iterator[Drawing]:
    """`tables` are those of hotspots/, by name. Areas without locations get no maps."""
    basemap = Basemap(outlines) if outlines.crs else None
    for outcome, name in file_names(tables["areas"]["outcome"].unique()).items():
        own = of_outcome(tables, outcome)
        areas, heading = own["areas"], f"{title}: {outcome}"
        heading += "" if areas["converged"].all() else " (NOT CONVERGED)"
        yield f"errors_{name}", partial(_error_plot, own["errors"], options.false_share, f"{heading}, simulated maps")
        if basemap:
            classes, looks = areas["class"].where(areas["p_exceed"].notna()), class_looks(areas, options)
            yield f"classes_{name}", partial(class_map, basemap, classes, looks, heading, "No data or no people")
            heading += f"\n{blind_label(Quantity.of(areas))}"
            yield (
                f"blind_{name}",
                partial(class_map, basemap, *blind_spots(areas, options.exceed), heading, "No data or no people"),
            )
