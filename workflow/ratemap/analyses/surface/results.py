"""Fits one method's surface at every node, and builds its rows of the result tables."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ratemap.analyses.surface.methods.count_data import CountData
from ratemap.analyses.surface.methods.fits import lognormal, poisson, weekday
from ratemap.analyses.surface.methods.lognormal import MAX_SIGMA
from ratemap.analyses.surface.methods.normal import MeasuredData, normal
from ratemap.analyses.surface.methods.tuning import AreaData, Tuned, tune
from ratemap.analyses.surface.methods.weighting import Weighting, effective_areas
from ratemap.analyses.surface.options import SurfaceMethod
from ratemap.geometry.moments import Moments
from ratemap.geometry.weights import place_blocks
from ratemap.io.results import concat_tables
from ratemap.progress import map_in_threads

_MODELS: dict[str, Any] = {"poisson": poisson, "weekday": weekday, "lognormal": lognormal, "normal": normal}
_RISKS = ["risk", "risk_se", "lower", "upper", "mean_risk"]
_RATES = ["rate", "rate_se", "rate_lower", "rate_upper", "mean_rate"]
_RATE_OF_RISK = dict(zip(_RISKS, _RATES, strict=True))
_MIN_AREAS_FOR_SIGMA = 5
_MAX_DISPERSION = 2.0


class SurfaceTables(NamedTuple):
    """One method's rows for grid.csv (with the nodes just off the map), fit.csv and bandwidths.csv."""

    nodes: pd.DataFrame
    fit: pd.DataFrame
    bandwidths: pd.DataFrame


def value_columns(nodes: pd.DataFrame) -> list[str]:
    """Return the names of the estimated columns of a table of nodes, including any covariates' coefficients."""
    return [*_RATES, "weekday", "weekday_se", "sigma", "sigma_se", *_RISKS, *nodes.filter(regex=r"^beta\[")]


def fit_surface(
    model: str, data: AreaData, weighting: Weighting, nodes: pd.DataFrame, threads: int = 1
) -> pd.DataFrame:
    """Fit the named model at each row of `nodes`, which has `x` and `y` in km.

    Returns the `value_columns`, the effective number of `areas`, and whether the node `converged`. The values are NaN
    where it did not, and where the model has no such parameter.
    """

    def fit_block(block: slice) -> pd.DataFrame:
        """Fit the model at one slice of the nodes, and return a row of estimates for each node."""
        weights = weighting.at_nodes(nodes.iloc[block], data.has_data)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            columns = _MODELS[model](weights, data) | {"areas": effective_areas(weights)}
            rates = {rate: columns[risk] * data.overall_rate for risk, rate in _RATE_OF_RISK.items() if risk in columns}
        return pd.DataFrame(columns | rates)

    tasks = place_blocks(len(nodes), len(weighting.moments))
    table = pd.concat(map_in_threads(fit_block, tasks, threads, f"{model} surface, blocks of nodes"), ignore_index=True)
    table = table.reindex(columns=[*value_columns(table), "areas", "converged"])
    table.loc[~table["converged"], value_columns(table)] = np.nan
    return table


def _warnings(method: SurfaceMethod, inside: pd.DataFrame, dispersion: float, by_day: bool) -> Iterator[str]:
    """Yield the sentences of the column `warning`, from the fits at the nodes inside the map."""
    if failed := int((~inside["converged"]).sum()):
        possible = {
            "no area with a count has any weight": method.weights == "indicator",
            "the cases in reach fall on one kind of day": method.method in ("weekday", "lognormal") and by_day,
            "the areas in reach cannot show the covariates' effects": method.covariates,
            f"sigma runs past {MAX_SIGMA:g}": method.method == "lognormal",
        }
        causes = [cause for cause, applies in possible.items() if applies]
        yield f"NOT CONVERGED at {failed:,} of {len(inside):,} nodes, as when {' or '.join(causes)}. They are blank."
    if method.method == "lognormal" and not (areas := inside["areas"].median()) >= _MIN_AREAS_FOR_SIGMA:
        yield f"A typical node rests on only {areas:.2g} areas, so sigma and the standard errors come out too small."
    if method.method != "lognormal" and dispersion > _MAX_DISPERSION:
        yield (
            f"Counts scatter about the surface {dispersion:,.0f} times as much as Poisson counts would. Its standard "
            "errors leave that out; those of `lognormal` allow for it."
        )


def _extreme_limits(data: AreaData, areas: pd.DataFrame, inside: pd.DataFrame) -> dict[str, float]:
    """Return confidence limits for the unsmoothed rates of the areas that hold the highest and the lowest node.

    Smoothing flattens a peak, so the surface's interval seldom holds it. These limits have 95% coverage for all areas
    at once (Bonferroni), so they remain valid for an area that was picked as an extreme.
    """
    values = inside["rate"].fillna(inside["risk"]).dropna()
    limits = dict.fromkeys(["highest_lower", "highest_upper", "lowest_lower", "lowest_upper"], np.nan)
    for end, node in (("highest", values.idxmax()), ("lowest", values.idxmin())) if len(values) else ():
        area = areas[areas["id"] == inside["id"][node]].iloc[0]
        limits[f"{end}_lower"], limits[f"{end}_upper"] = data.unsmoothed_limits(area, 0.025 / areas["low"].count())
    return limits


def _fit_row(method: SurfaceMethod, tuned: Tuned, areas: pd.DataFrame, inside: pd.DataFrame) -> dict[str, Any]:
    """Return one outcome's row of fit.csv, from the fits at the nodes inside the map."""
    data, weighting, cross_validation = tuned
    dispersion = np.nan if weighting.kind == "indicator" else data.pilot().dispersion(weighting)
    row = {"weights": weighting.kind, "bandwidth_km": weighting.bandwidth_km, "chosen": len(cross_validation) > 0}
    row |= {"nodes": len(inside), "not_converged": (~inside["converged"]).sum(), "areas": inside["areas"].median()}
    row |= {"dispersion": dispersion, "yearly": areas["yearly"].iloc[0]}
    row["warning"] = " ".join(_warnings(method, inside, dispersion, data.has_weekday_term))
    row |= _extreme_limits(data, areas, inside)
    row |= {"areas_used": areas["low"].count(), "resisted": (weighting.robustness < 0.5).sum()}
    row["resisted_id"] = areas["id"].iloc[weighting.robustness.argmin()] if row["resisted"] else None
    return row | {"unit": areas.iloc[0].get("unit")}


def surface_tables(
    method: SurfaceMethod,
    areas: pd.DataFrame,
    moments: Moments,
    nodes: pd.DataFrame,
    threads: int = 1,
    covariates: pd.DataFrame | None = None,
) -> SurfaceTables:
    """Tune and fit one method for each outcome of `areas`, which is from `surface_areas` or `measured_areas`.

    `nodes` are those of `grid_nodes`, and come back in the same order for each outcome. `covariates` is by area.
    """
    covariates = covariates[method.covariates] if covariates is not None and method.covariates else None
    tables = []
    for outcome, rows in areas.groupby("outcome", sort=False):
        data = MeasuredData.of(rows) if method.takes_measurements else CountData.of(rows, covariates)
        tuned = tune(method, data, moments)
        fits = fit_surface(method.method, tuned.data, tuned.weighting, nodes, threads)
        fits = fits.assign(per=rows["per"].iloc[0], id=rows["id"].to_numpy()[nodes["area"]])
        keys = {"outcome": outcome, "method": method.key}
        fit = pd.DataFrame([keys | _fit_row(method, tuned, rows, fits[nodes["inside"]])])
        fits = nodes.drop(columns="area").assign(**keys).join(fits)
        tables.append(SurfaceTables(fits, fit, pd.DataFrame({**keys, **tuned.cross_validation})))
    return concat_tables(tables)
