"""The figures of `variogram`, after Ersbøll and Ersbøll's Figures 1 to 4."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from ratemap.analyses.variogram.methods.fit import CURVES, VERDICTS
from ratemap.analyses.variogram.options import Variogram
from ratemap.figures import style
from ratemap.figures.basemap import colour_bar
from ratemap.figures.style import BLUE, GREY, INK, RED, WIDTH, Drawing, Tables, facets, new_figure, new_plot
from ratemap.io.individual_sources import PointsSource

_RESIDUAL_TITLES = {"residual": "Before the polish", "polished": "After the polish", "pearson": "Pearson residuals"}
_POWER_COLOURS = (BLUE, style.ORANGE, style.GREEN, RED, INK)
_MAX_REGIONS = 24


def _map_panels(table: pd.DataFrame, title: str, count: int) -> tuple[Figure, list[Axes]]:
    """Return a figure with `count` equal-aspect panels, arranged to suit the extent of the table's `x` and `y`."""
    aspect = np.clip(np.ptp(table["y"]) / max(np.ptp(table["x"]), 1e-9), 0.1, 5)
    rows, columns = (count, 1) if aspect < 0.45 else (1, count)
    height = min((WIDTH - 0.8) / columns * aspect, 5.2 / rows)
    figure = new_figure(title, rows * (height + 0.3) + 1.1, min(WIDTH, max(4.2, columns * height / aspect + 1.2)))
    panels = list(figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel())
    for axes in panels:
        axes.set(aspect="equal", xlabel="x (km)", ylabel="y (km)")
        axes.label_outer()
    return figure, panels


def point_map(points: pd.DataFrame, source: PointsSource, title: str) -> Figure:
    """Draw every point, coloured by its status or value. This shows individuals, so it must not be published."""
    figure, (axes,) = _map_panels(points, title, 1)
    dots = {"s": float(np.clip(20_000 / len(points), 0.05, 12)), "linewidths": 0, "rasterized": True}
    if source.status:
        for value, word, colour in ((0, "Negative", "#b5b5b5"), (1, "Positive", RED)):
            group = points[points["response"] == value]
            axes.scatter(group["x"], group["y"], color=colour, label=f"{word} ({len(group):,})", **dots)  # type: ignore[arg-type]
        figure.legend(loc="outside lower center", ncols=2, markerscale=math.sqrt(20 / dots["s"]))
    else:
        colour_bar(figure, axes.scatter("x", "y", c="response", data=points, **dots), [axes], str(source.value))  # type: ignore[arg-type]
    centres = points[points["region"] != "all"].groupby("region")[["x", "y"]].median()
    for region, x, y in centres.itertuples() if len(centres) <= _MAX_REGIONS else ():
        axes.text(x, y, region, size=6.5, ha="center", bbox={"fc": "w", "alpha": 0.85, "lw": 0, "pad": 1})
    return figure


def trend_maps(maps: pd.DataFrame, title: str) -> Figure:
    """Draw the rasters of `smooth_maps` on one colour scale: the residuals, their trend, and their difference."""
    figure, panels = _map_panels(maps, title, 3)
    headings = {"residual": "Residuals", "trend": "Trend", "polished": "Polished residuals"}
    norm = CenteredNorm(0, float(np.nanquantile(maps[list(headings)].abs(), 0.99)) or 1)
    for axes, (column, heading) in zip(panels, headings.items(), strict=True):
        raster = maps.pivot(index="y", columns="x", values=column)
        mesh = axes.pcolormesh(raster.columns, raster.index, raster, cmap="RdBu_r", norm=norm, rasterized=True)
        axes.set(title=heading, facecolor="#dddddd")
    colour_bar(figure, mesh, panels, "Weighted local mean (grey: under 10 points nearby)", extend="both")
    return figure


def _draw_variogram(axes: Axes, bins: pd.DataFrame, fit: pd.Series, options: Variogram) -> None:
    """Plot an empirical variogram on the axes, with the fitted curve and range if a range was found."""
    axes.plot(bins["distance_km"], bins[fit["estimator"]], "o", color=BLUE, markersize=3)
    if fit["verdict"] == "found":
        distance = np.linspace(0, options.cutoff_km, 200)
        curve = fit["nugget"] + fit["partial_sill"] * CURVES[options.model.shape](distance / fit["range_km"])
        axes.plot(distance, curve, color=INK, linewidth=0.9)
        axes.axvline(fit["range_km"], color=GREY, linewidth=0.6, linestyle="--")
    axes.set(xlim=(0, options.cutoff_km), ylim=(0, 1.08 * axes.get_ylim()[1]))


def _range_in_words(fit: pd.Series) -> str:
    """Return a caption with the fit's range and any standard error, or with the reason that it has no range."""
    if fit["verdict"] != "found":
        return f"No range: {VERDICTS[fit['verdict']]}"
    error = f" (s.e. {fit['range_se_resampled']:.2g})" if fit["range_se_resampled"] > 0 else ""
    return f"Range {fit['range_km']:.3g} km{error}"


def variogram_panels(
    empirical: pd.DataFrame, fits: pd.DataFrame, headings: list[str], columns: int, options: Variogram, title: str
) -> Figure:
    """Draw a panel for each row of `fits`, with its empirical variogram and any fitted model and range."""
    rows = [fit for _, fit in fits.iterrows()]
    headings = [f"{heading}\n{_range_in_words(fit)}" for heading, fit in zip(headings, rows, strict=True)]
    figure, panels = facets(title, headings, columns, 1.9)
    for axes, fit in zip(panels, rows, strict=True):
        bins = empirical[(empirical["values"] == fit["values"]) & (empirical["region"] == fit["region"])]
        _draw_variogram(axes, bins, fit, options)
    figure.supxlabel(f"Distance (km). Line: the {options.model.shape} model. Dashed: its range. S.e. by resampling.")
    figure.supylabel("Semivariance")
    return figure


def sweep_plot(sweep: pd.DataFrame, unpolished: float, title: str) -> Figure:
    """Plot the range against the polish's radius, for one estimator. `unpolished` is the range with no polish."""
    figure, axes = new_plot(title, 3.0, 5.4, xscale="log")
    regional = sweep[sweep["polish"] == "regional"]
    for number, (power, rows) in enumerate(regional.groupby("power")):
        look = {"color": _POWER_COLOURS[number], "marker": "os^Dv"[number], "ms": 3.5, "lw": 0.9}
        # Each power is shifted a little, so that the error bars do not overlap.
        radii = rows["radius_km"] * 1.02**number
        errors = rows["range_se_resampled"].fillna(0)
        axes.errorbar(radii, rows["range_km"], errors, label=f"Regional polish, power {power:g}", **look)  # type: ignore[arg-type]
    grid = sweep[sweep["polish"] == "grid"].iloc[0]
    median_polish = f"Median polish, {grid['grid_km']:g} km cells"
    for range_km, name, line in ((unpolished, "No polish", ":"), (grid["range_km"], median_polish, "--")):
        label = f"{name} (no range)" if math.isnan(range_km) else name
        axes.axhline(range_km, color=GREY, linewidth=0.9, linestyle=line, label=label)
    radii = regional["radius_km"].unique()
    axes.set_xticks(radii, [f"{radius:g}" for radius in radii])
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set(xlabel="Radius of the polish (km)", ylabel="Range (km), with its resampled s.e.")
    axes.set(xlim=(radii.min() / 1.2, radii.max() * 1.2), ylim=(0, 1.1 * axes.get_ylim()[1]))
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def variogram_figures(tables: Tables, options: Variogram, source: PointsSource, title: str) -> Iterator[Drawing]:
    """Yield the file name and drawing function of each figure.

    `tables` has `empirical`, `parameters` and `sweep`. Unless the figures are for publishing, it also has `points`
    and `maps`.
    """
    if "points" in tables:
        yield "points", partial(point_map, tables["points"], source, title)
        if tables["maps"]["residual"].notna().any():
            yield "maps", partial(trend_maps, tables["maps"], title)
    fits = tables["parameters"]
    draw = partial(variogram_panels, tables["empirical"], options=options)
    whole_map = fits[fits["region"] == "all"]
    whole_map = whole_map.sort_values("estimator", key=lambda name: name != options.estimator, kind="stable")
    headings = [f"{_RESIDUAL_TITLES[row.values]}, {row.estimator}" for row in whole_map.itertuples()]
    yield "polished", partial(draw, whole_map, headings, whole_map["values"].nunique(), title=title)
    values = "pearson" if (fits["values"] == "pearson").any() else "residual"
    regions = fits[(fits["region"] != "all") & (fits["values"] == values) & (fits["estimator"] == options.estimator)]
    if len(regions := regions.nlargest(_MAX_REGIONS, "points").sort_index()):
        heading = f"{title}\nBy region: {_RESIDUAL_TITLES[values]}, {options.estimator} estimator"
        yield "regions", partial(draw, regions, regions["region"].tolist(), 3, title=heading)
    sweep = tables["sweep"][tables["sweep"]["estimator"] == options.estimator]
    if sweep["range_km"][sweep["polish"] == "regional"].notna().any():
        yield "sweep", partial(sweep_plot, sweep, whole_map["range_km"].iloc[0], title)
