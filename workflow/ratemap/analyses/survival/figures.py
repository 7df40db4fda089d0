"""Draw the figures of `survival`."""

from collections.abc import Iterator, Mapping
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ratemap.analyses.survival.methods.choice import lead_model
from ratemap.analyses.survival.options import Survival
from ratemap.figures.basemap import Basemap
from ratemap.figures.comparisons import parameter_plot
from ratemap.figures.risk_maps import Scale, choropleth, count_scale, pooled, probability_scale, risk_maps
from ratemap.figures.style import BLUE, INK, Drawing, Tables, facets, legend_below, mark_unconverged
from ratemap.options import entry_headings


def subject_map(basemap: Basemap, areas: pd.DataFrame, title: str) -> Figure:
    """Map the number of subjects, with hatching for areas without any, after Figure 3 of Banerjee (2016)."""
    subjects = areas["subjects"].where(areas["subjects"] > 0)
    scale = count_scale("Subjects (log scale)", 0.7, np.nanmax([3, *subjects]))
    return choropleth(basemap, {"": areas.assign(subjects=subjects)}, "subjects", title, scale)


def cure_maps(basemap: Basemap, panels: Mapping[str, pd.DataFrame], title: str) -> Figure:
    """Map `cured`, an average subject's cure fraction in per cent, on one scale for all the panels."""
    low, high = np.nanquantile(pooled(panels, "cured"), [0, 1])
    # The scale is at least ten points wide, so that areas that hardly differ look alike.
    margin = max(0, 5 - (high - low) / 2)
    norm = Normalize(max(low - margin, 0), high + margin)
    scale = Scale("Cured (%), for a subject with average covariates", "YlGnBu", norm)
    return choropleth(basemap, panels, "cured", title, scale)


def curve_plot(curves: pd.DataFrame, names: Mapping[str, str], unit: str | None, title: str) -> Figure:
    """Plot each model's mean survival curve and its credible band against the nonparametric estimate."""
    figure, panels = facets(title, list(names.values()), 2, 2.3)
    for axes, key in zip(panels, names, strict=True):
        rows = curves[curves["method"] == key]
        times = rows["time"]
        axes.fill_between(times, rows["lower"], rows["upper"], color=BLUE, alpha=0.25, lw=0, label="95% interval")
        sns.lineplot(rows, x="time", y="survival", color=BLUE, lw=1, label="Model, averaged over the subjects", ax=axes)
        if rows["observed"].notna().any():
            axes.plot(times, rows["observed"], "o", color=INK, ms=2, label=f"{rows['estimator'].iloc[0]} estimate")
        axes.set(xlim=(0, None), ylim=(0, 1.02), ylabel="Without the event")
        axes.set_xlabel(f"Time ({unit})" if unit else "Time")
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend_below(figure)
    return figure


def survival_figures(
    tables: Tables, outlines: gpd.GeoDataFrame, options: Survival, unit: str | None, title: str
) -> Iterator[Drawing]:
    """Yield each figure's name and a function that draws it, from the tables of survival/ by name.

    `unit` is that of time. Areas without locations get no maps.
    """
    names = mark_unconverged(entry_headings(options.methods), tables["fit"])
    parameters = tables["parameters"]
    yield "curves", partial(curve_plot, tables["curves"], names, unit, title)
    if len(betas := parameters[parameters["parameter"].str.startswith(("beta[", "cure_beta["))]):
        has_cure = betas["parameter"].str.contains("cure_").any()
        note = "Log ratio for one unit: posterior median and 95% interval. Above 0, "
        note += "cure_beta means more cured, and beta earlier events" if has_cure else "earlier events"
        has_aft = any(method.method == "aft" for method in options.methods)
        note += ", but later under accelerated failure time." if has_aft else "."
        yield "coefficients", partial(parameter_plot, betas, names, title, note)
    if not outlines.crs:
        return
    basemap = Basemap(outlines)
    areas = tables["areas"]
    status = np.select([areas["subjects"].isna(), areas["subjects"] == 0], ["suppressed", "empty"], "observed")
    areas = areas.assign(status=status)
    yield "subjects", partial(subject_map, basemap, areas[: len(outlines)], title)
    lead = lead_model(options, tables)
    panels = {}
    cured = {}
    for method in sorted(options.methods, key=lambda method: method != lead):
        rows = areas[areas["method"] == method.key]
        if rows["cure_fraction"].notna().any():
            cured[names[method.key]] = rows.assign(cured=100 * rows["cure_fraction"])
        if rows["frailty"].notna().any():
            panels[names[method.key]] = rows.assign(risk=np.exp(method.earlier_sign * rows["frailty"]))
    if cured:
        yield "cure", partial(cure_maps, basemap, cured, title)
    if panels:
        label = "Frailty as a ratio (log scale; above 1, events come earlier)"
        yield "frailty", partial(risk_maps, basemap, panels, title, label=label)
        scale = probability_scale("Probability that events come earlier than in an average area")
        yield "exceedance", partial(choropleth, basemap, panels, "p_worse", title, scale)
