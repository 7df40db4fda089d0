"""Draw the figures of `survival`."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, PercentFormatter

from ratemap.analyses.survival.methods.choice import lead_model
from ratemap.analyses.survival.options import Survival
from ratemap.figures.basemap import Basemap
from ratemap.figures.models import parameter_plot
from ratemap.figures.risk_maps import choropleth, exceedance_maps, risk_maps
from ratemap.figures.style import BLUE, INK, PLAIN_NUMBERS, Drawing, facets, legend_below, mark_unconverged
from ratemap.options import entry_headings


def _with_status(areas: pd.DataFrame) -> pd.DataFrame:
    status = np.select([areas["subjects"].isna(), areas["subjects"] == 0], ["suppressed", "empty"], "observed")
    return areas.assign(status=status)


def subject_map(basemap: Basemap, areas: pd.DataFrame, title: str) -> Figure:
    """Map the number of subjects, with hatching for areas without any, after Figure 3 of Banerjee (2016)."""
    subjects = areas["subjects"].where(areas["subjects"] > 0).to_numpy(float)
    colour_scale = {"cmap": "Blues", "norm": LogNorm(0.7, np.nanmax([3, *subjects]))}
    bar: Any = {"format": PLAIN_NUMBERS, "ticks": LogLocator(subs=(1, 3))}
    return choropleth(basemap, {"": areas}, {"": subjects}, title, "Subjects (log scale)", colour_scale, **bar)


def cure_maps(basemap: Basemap, panels: Mapping[str, pd.DataFrame], title: str) -> Figure:
    """Map an average subject's cure fraction on one scale, from each panel's rows of areas.csv by heading."""
    values = {name: 100 * areas["cure_fraction"].to_numpy(float) for name, areas in panels.items()}
    percentages = np.concatenate(list(values.values()))
    # The scale is at least ten points wide, so that areas that hardly differ look alike.
    margin = max(0, 5 - (np.nanmax(percentages) - np.nanmin(percentages)) / 2)
    colour_scale = {
        "cmap": "YlGnBu",
        "norm": Normalize(max(np.nanmin(percentages) - margin, 0), np.nanmax(percentages) + margin),
    }
    return choropleth(basemap, panels, values, title, "Cured (%), for a subject with average covariates", colour_scale)


def curve_plot(curves: pd.DataFrame, names: Mapping[str, str], unit: str | None, title: str) -> Figure:
    """Plot each model's mean survival curve and its credible band against the nonparametric estimate."""
    figure, panels = facets(title, list(names.values()), 2, 2.3)
    for axes, key in zip(panels, names, strict=True):
        rows = curves[curves["method"] == key]
        axes.fill_between(
            rows["time"], rows["lower"], rows["upper"], color=BLUE, alpha=0.25, lw=0, label="95% interval"
        )
        sns.lineplot(rows, x="time", y="survival", color=BLUE, lw=1, label="Model, averaged over the subjects", ax=axes)
        if rows["observed"].notna().any():
            axes.plot(
                rows["time"], rows["observed"], "o", color=INK, ms=2, label=f"{rows['estimator'].iloc[0]} estimate"
            )
        axes.set(xlim=(0, None), ylim=(0, 1.02), ylabel="Without the event")
        axes.set_xlabel(f"Time ({unit})" if unit else "Time")
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend_below(figure)
    return figure


def survival_figures(
    tables: Mapping[str, pd.DataFrame], outlines: gpd.GeoDataFrame, options: Survival, unit: str | None, title: str
) -> Iterator[Drawing]:
    """Yield each figure's name and a function that draws it, from the tables of survival/ by name.

    `unit` is that of time. Areas without locations get no maps.
    """
    names = mark_unconverged(entry_headings(options.methods), tables["fit"])
    parameters = tables["parameters"]
    yield "curves", partial(curve_plot, tables["curves"], names, unit, title)
    if len(betas := parameters[parameters["parameter"].str.startswith(("beta[", "cure_beta["))]):
        note = "Log ratio for one unit: posterior median and 95% interval. "
        has_cure = betas["parameter"].str.contains("cure_").any()
        note += (
            "Above 0, cure_beta means more cured, and beta earlier events" if has_cure else "Above 0, earlier events"
        )
        has_aft = any(method.method == "aft" for method in options.methods)
        note += ", but later under accelerated failure time." if has_aft else "."
        yield "coefficients", partial(parameter_plot, betas, names, title, note)
    if not outlines.crs:
        return
    basemap = Basemap(outlines)
    areas = _with_status(tables["areas"])
    yield "subjects", partial(subject_map, basemap, areas[: len(outlines)], title)
    lead = lead_model(options, tables)
    panels, cured = {}, {}
    for method in sorted(options.methods, key=lambda method: method != lead):
        rows = areas[areas["method"] == method.key]
        if rows["cure_fraction"].notna().any():
            cured[names[method.key]] = rows
        if rows["frailty"].notna().any():
            ratios = np.exp(method.earlier_sign * rows["frailty"])
            panels[names[method.key]] = rows.assign(risk=ratios, p_exceed=rows["p_worse"])
    if cured:
        yield "cure", partial(cure_maps, basemap, cured, title)
    if panels:
        label = "Frailty as a ratio (log scale; above 1, events come earlier)"
        yield "frailty", partial(risk_maps, basemap, panels, title, label=label)
        label = "Probability that events come earlier than in an average area"
        yield "exceedance", partial(exceedance_maps, basemap, panels, title, 1, label)
