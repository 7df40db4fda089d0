"""Draw the figures of `adjusted`."""

from collections.abc import Iterator
from functools import partial

import geopandas as gpd
import pandas as pd
from matplotlib.figure import Figure

from ratemap.analyses.adjusted import display
from ratemap.analyses.adjusted.display import by_subject, in_last_period, latest, rate_label
from ratemap.figures.axes import time_axis
from ratemap.figures.basemap import Basemap, area_key
from ratemap.figures.comparisons import groups_plot, pit_plot
from ratemap.figures.quantity import Quantity
from ratemap.figures.risk_maps import choropleth, percent_scale, standardised_map
from ratemap.figures.style import BLUE, INK, PLAIN_NUMBERS, Drawing, Tables, convergence_flag, legend_below, new_plot
from ratemap.io.geopackage import safe_file_names


def _rate_map(basemap: Basemap, areas: pd.DataFrame, title: str) -> Figure:
    """Map the standardised rates or proportions, and hatch those that are not reliable."""
    figure = standardised_map(basemap, areas, rate_label(areas), title)
    unreliable = ~areas["reliable"].to_numpy(bool)
    if unreliable.any():
        basemap.draw(figure.axes[0], unreliable, facecolor="none", hatch="/////", hatchcolor="#555555")
        units = Quantity.of(areas).wording.denominator_label.lower() or "cases"
        words = f"Not reliable: mostly borrowed, or from few {units} ({unreliable.sum():,})"
        figure.legend(handles=[area_key(words, hatch="/////", hatchcolor=INK)], loc="outside lower center")
    return figure


def _data_fraction_map(basemap: Basemap, areas: pd.DataFrame, title: str) -> Figure:
    """Map the fraction of each estimate's precision that comes from the area's counts."""
    label = f"Share of the {'rate' if Quantity.of(areas).is_risk else 'estimate'}'s information that is the area's own"
    scale = percent_scale(label, display.FRACTION_COLOURS, display.FRACTION_BREAKS)
    return choropleth(basemap, {"": areas}, "own_share", title, scale)


def _ages_plot(by_age: pd.DataFrame, title: str) -> Figure:
    """Plot the median and the middle 90% of the areas' estimates at each age."""
    ages = by_age["age"].unique().tolist()
    low, middle, high = by_age.groupby("age")["rate"].quantile([0.05, 0.5, 0.95]).unstack().loc[ages].to_numpy().T
    figure, axes = new_plot(title, 3.0, xlabel="Age (years)", ylabel=rate_label(by_age, "Estimated"))
    axes.vlines(ages, low, high, color=BLUE, alpha=0.35, linewidth=5, label="The middle 90% of areas")
    axes.plot(ages, middle, "o-", ms=3.5, color=BLUE, linewidth=1, label="The median area")
    axes.tick_params("x", labelrotation=45 if len(ages) > 12 else 0)
    if Quantity.of(by_age).link == "log":
        axes.set(yscale="log", ylabel=f"{axes.get_ylabel()} (log scale)")
    axes.yaxis.set_major_formatter(PLAIN_NUMBERS)
    legend_below(figure)
    return figure


def _overall_plot(overall: pd.DataFrame, title: str) -> Figure:
    """Plot the whole study's standardised estimate by period, with a line for each range of ages."""
    figure, axes = new_plot(title, 3.0, xlabel="Period", ylabel=f"{rate_label(overall)}, with 95% interval")
    for span, rows in overall.groupby("age_span", sort=False):
        axes.fill_between(rows["year"], rows["lower"], rows["upper"], alpha=0.2, linewidth=0)
        axes.plot(rows["year"], rows["rate"], linewidth=1.2, label=f"Ages {span}")
    time_axis(axes, rows, 90)
    legend_below(figure)
    return figure


def adjusted_figures(tables: Tables, outlines: gpd.GeoDataFrame, title: str) -> Iterator[Drawing]:
    """Yield each figure's name and the function that draws it, given the tables of adjusted/ by name.

    The maps, the ages and the groups are those of the last period. Areas without coordinates get no maps.
    """
    basemap = Basemap(outlines) if outlines.crs else None
    subjects = dict(by_subject(tables))
    for subject, name in safe_file_names(subjects).items():
        rows = subjects[subject]
        heading = f"{title}: {subject}"
        period = in_last_period(rows["estimates"])
        fit_heading = heading + convergence_flag(rows["fit"])
        yield f"ages_{name}", partial(_ages_plot, latest(rows["by_age"]), fit_heading + period)
        if period:
            yield f"overall_{name}", partial(_overall_plot, rows["overall"], fit_heading)
        estimates = latest(rows["estimates"]).assign(status="observed")
        for ages, suffix in safe_file_names(estimates["ages"].unique()).items():
            areas = estimates[estimates["ages"] == ages]
            map_heading = f"{fit_heading}{period}, ages {areas['age_span'].iloc[0]}"
            if basemap:
                yield f"rates_{name}_{suffix}", partial(_rate_map, basemap, areas, map_heading)
            if basemap and areas["own_share"].notna().any():
                yield f"own_{name}_{suffix}", partial(_data_fraction_map, basemap, areas, map_heading)
        for by, suffix in safe_file_names(rows["groups"]["by"].unique()).items() if "groups" in rows else ():
            groups = latest(rows["groups"][rows["groups"]["by"] == by])
            labels = "Ages " + groups["age_span"], rate_label(groups), heading + convergence_flag(groups) + period
            yield f"groups_{name}_{suffix}", partial(groups_plot, groups, *labels)
        if (left_out := rows.get("left_out")) is not None and left_out["pit"].notna().any():
            yield f"checks_{name}", partial(pit_plot, {"": left_out["pit"]}, heading + convergence_flag(left_out))
