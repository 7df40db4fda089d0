"""The set of figures for one rates analysis."""

from collections.abc import Iterator, Sequence
from functools import partial

import geopandas as gpd
import pandas as pd

from ratemap.analyses.rates.refits import with_convergence
from ratemap.figures.basemap import Basemap
from ratemap.figures.comparisons import comparison_plot, groups_plot, parameter_plot, pit_plot
from ratemap.figures.funnel import funnel_plot
from ratemap.figures.quantity import Quantity, rate_unit_text
from ratemap.figures.risk_maps import estimate_maps, exceedance_maps, standardised_map, uncertainty_maps
from ratemap.figures.style import Drawing, Tables, each_outcome, mark_unconverged
from ratemap.io.geopackage import safe_file_names
from ratemap.smoothers.interface import Method
from ratemap.smoothers.registry import method_headings

_NOTE = "Posterior median and 95% interval. A beta is the change in the {} per unit of its covariate."


def _panels(estimates: pd.DataFrame, fits: pd.DataFrame, methods: Sequence[Method]) -> dict[str, pd.DataFrame]:
    """Return each method's estimates under its heading, which includes any warning about its fit."""
    warnings = fits.set_index("method")["warning"].dropna()
    return {
        heading + (f"\n{warnings[key]}" if key in warnings else ""): estimates[estimates["method"] == key]
        for key, heading in method_headings(methods).items()
    }


def _plots(tables: Tables, methods: Sequence[Method], name: str, heading: str) -> Iterator[Drawing]:
    """Yield one outcome's plots of models, groups and checks. A fit that has not converged is labelled so."""
    quantity = Quantity.of(tables["estimates"])
    if models := mark_unconverged(method_headings(methods), tables["comparison"]):
        parameters = tables["parameters"][tables["parameters"]["method"].isin(models)]
        yield f"parameters_{name}", partial(parameter_plot, parameters, models, heading, _NOTE.format(quantity.effect))
    if len(models) > 1:
        yield f"comparison_{name}", partial(comparison_plot, tables["comparison"], models, heading)
    headings = {"raw": "Raw data", "standardised": "Directly standardised"} | method_headings(methods)
    if "groups" in tables:
        groups = tables["groups"]
        for by, suffix in safe_file_names(groups["by"].unique()).items():
            if len(rows := groups[groups["by"] == by].dropna(subset="rate")):
                has_population = rows["per"].iloc[0] > 0
                label = f"{quantity.noun.capitalize()} {rate_unit_text(rows)}" if has_population else "Relative risk"
                names = rows["method"].map(mark_unconverged(headings, rows))
                yield f"groups_{name}_{suffix}", partial(groups_plot, rows, names, label, heading)
    if "left_out" in tables and tables["left_out"]["pit"].notna().any():
        titles = mark_unconverged(headings, tables["left_out"])
        pits = {titles[str(key)]: rows["pit"] for key, rows in tables["left_out"].groupby("method", sort=False)}
        yield f"checks_{name}", partial(pit_plot, pits, heading)


def rates_figures(
    tables: Tables, outlines: gpd.GeoDataFrame, methods: Sequence[Method], title: str, exceed: float
) -> Iterator[Drawing]:
    """Yield each figure's name and the function that draws it, from the tables of rates/ by name.

    Areas without locations get no maps.
    """
    basemap = Basemap(outlines) if outlines.crs else None
    for name, results, heading in each_outcome(with_convergence(tables), "estimates", title):
        quantity = Quantity.of(results["estimates"])
        panels = _panels(quantity.displayed(results["estimates"]), results["fit"], methods)
        areas = next(iter(panels.values()))
        yield f"funnel_{name}", partial(funnel_plot, areas, results["funnel"], heading, quantity)
        yield from _plots(results, methods, name, heading)
        if basemap is None:
            continue
        yield f"risk_{name}", partial(estimate_maps, basemap, panels, heading, quantity)
        if with_limits := {key: rows for key, rows in panels.items() if rows["upper"].notna().any()}:
            yield f"uncertainty_{name}", partial(uncertainty_maps, basemap, with_limits, heading, quantity)
        if with_exceedance := {key: rows for key, rows in panels.items() if rows["p_exceed"].notna().any()}:
            yield f"exceedance_{name}", partial(exceedance_maps, basemap, with_exceedance, heading, exceed, quantity)
        if "standardised" in results and results["standardised"]["rate"].notna().any():
            direct = results["standardised"].assign(status=areas["status"].to_numpy())
            caption = f"{heading}\nStandard population: {direct['standard'].iloc[0]}"
            label = f"Age-standardised rate {rate_unit_text(direct)}"
            yield f"standardised_{name}", partial(standardised_map, basemap, direct, label, caption)
