"""One method's rows of the result tables."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaincinv, ndtri

from ratemap.analyses.surface.methods.fits import MODELS, Data
from ratemap.analyses.surface.methods.lognormal import MOST_SIGMA
from ratemap.analyses.surface.methods.normal import Measured, normal
from ratemap.analyses.surface.methods.smoothing import settle, without_covariates
from ratemap.analyses.surface.options import SurfaceMethod
from ratemap.arrays import Floats
from ratemap.geometry.moments import Moments
from ratemap.geometry.weights import blocks, log_weights, rescaled
from ratemap.ingest.scale import Scale
from ratemap.progress import Progress
from ratemap.smoothers.bandwidth import weighted_sums

VALUES = [
    *("rate", "rate_se", "rate_lower", "rate_upper", "mean_rate", "weekday", "weekday_se", "sigma", "sigma_se"),
    *("risk", "risk_se", "lower", "upper", "mean_risk"),
]
_RATES = dict(zip(VALUES[:5], VALUES[9:], strict=True))
_FEWEST_AREAS_FOR_SIGMA = 5
_MOST_DISPERSION = 2.0
_MOST_CHECKED = 2000


class SurfaceTables(NamedTuple):
    nodes: pd.DataFrame
    fit: pd.DataFrame
    bandwidths: pd.DataFrame


def value_columns(nodes: pd.DataFrame) -> list[str]:
    return [*VALUES, *(name for name in nodes if name.startswith("beta["))]


def _weights(moments: Moments, kind: str, nodes: pd.DataFrame, bandwidth_km: float, kept: Floats) -> Floats:
    if kind == "indicator":
        return ((np.arange(len(moments)) == nodes["area"].to_numpy()[:, None]) & (kept > 0)).astype(float)
    return rescaled(log_weights(moments, kind, nodes[["x", "y"]].to_numpy(), bandwidth_km, kept == 0)) * kept


def fit_surface(
    model: str,
    data: Data | Measured,
    moments: Moments,
    nodes: pd.DataFrame,
    kind: str,
    bandwidth_km: float,
    threads: int = 1,
    kept: Floats | float = 1.0,
) -> pd.DataFrame:
    """A row for each node, as relative risks for counts. One that did not converge has no values."""

    def fit(block: slice) -> pd.DataFrame:
        weights = _weights(moments, kind, nodes.iloc[block], bandwidth_km, np.where(data.expected > 0, kept, 0.0))
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            areas = weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1)
            columns = normal(weights, data) if isinstance(data, Measured) else MODELS[model](weights, data)
            return pd.DataFrame(columns | {"areas": areas})

    parts, work = [], list(blocks(len(nodes), len(moments)))
    progress = Progress(f"{model} surface, blocks of nodes", len(work))
    with ThreadPoolExecutor(threads) as pool:
        for part in pool.map(fit, work):
            parts.append(part)
            progress.advance()
    table = pd.concat(parts, ignore_index=True)
    table = table.reindex(columns=[*value_columns(table), "areas", "converged"])
    table.loc[~table["converged"], value_columns(table)] = np.nan
    return table


def _dispersion(moments: Moments, kind: str, bandwidth_km: float, data: Data) -> float:
    """The areas' squared residuals from the Poisson surface, over what Poisson counts would give."""
    used = np.flatnonzero(data.expected > 0)
    used, squares, variances = used[:: -(-len(used) // _MOST_CHECKED)], 0.0, 0.0
    for block in blocks(len(used), len(moments)):
        own = used[block]
        weights = rescaled(log_weights(moments, kind, moments.mean[own], bandwidth_km, data.expected == 0))
        cases, expected = weighted_sums(weights, np.array([data.cases, data.expected]))
        share, spread = data.expected[own] / expected, weighted_sums(weights**2, data.expected[None])[0]
        left = 1 - 2 * share * weights[np.arange(len(own)), own] + share * spread / expected
        squares += ((data.cases[own] - share * cases) ** 2 / data.expected[own]).sum()
        variances += (left * cases / expected).sum()
    return squares / variances if variances > 1e-6 else np.nan


def _warnings(method: SurfaceMethod, inside: pd.DataFrame, dispersion: float, dated: bool) -> Iterator[str]:
    if failed := int((~inside["converged"]).sum()):
        possible = {
            "no area with a count has any weight": method.weights == "indicator",
            "the cases in reach fall on one kind of day": method.method in ("weekday", "lognormal") and dated,
            "the areas in reach cannot show the covariates' effects": method.covariates,
            f"sigma runs past {MOST_SIGMA:g}": method.method == "lognormal",
        }
        causes = [cause for cause, applies in possible.items() if applies]
        yield f"NOT CONVERGED at {failed:,} of {len(inside):,} nodes, as when {' or '.join(causes)}. They are blank."
    if method.method == "lognormal" and not (areas := inside["areas"].median()) >= _FEWEST_AREAS_FOR_SIGMA:
        yield f"A typical node rests on only {areas:.2g} areas, so sigma and the standard errors come out too small."
    if method.method != "lognormal" and dispersion > _MOST_DISPERSION:
        yield (
            f"Counts scatter about the surface {dispersion:,.0f} times as much as Poisson counts would. Its standard "
            "errors leave that out; those of `lognormal` allow for it."
        )


def _own_limits(areas: pd.DataFrame, id: str) -> tuple[float, float]:
    """For one area's own rate or value. They hold for all areas at once, so it may have been picked as the highest."""
    area, tail = areas[areas["id"] == id].iloc[0], 0.025 / areas["low"].count()
    if "link" in areas:
        lower, upper = Scale.of(areas).values(area["low"] + ndtri([tail, 1 - tail]) / np.sqrt(area["expected"]))
        return lower, upper
    per_case = np.nan_to_num(area["overall"], nan=1.0) / area["expected"]
    lower = 0.0 if area["low"] == 0 else gammaincinv(area["low"], tail)
    return per_case * lower, per_case * gammaincinv(area["high"] + 1, 1 - tail)


def _ends(areas: pd.DataFrame, inside: pd.DataFrame) -> dict[str, float]:
    """Smoothing flattens a peak, so the surface's own interval seldom holds it."""
    values = inside["rate"].fillna(inside["risk"]).dropna()
    limits = [_own_limits(areas, inside["id"][at]) for at in (values.idxmax(), values.idxmin())] if len(values) else []
    names = ("highest_lower", "highest_upper", "lowest_lower", "lowest_upper")
    return dict(zip(names, np.ravel(limits) if limits else [np.nan] * 4, strict=True))


def _one_outcome(
    method: SurfaceMethod,
    areas: pd.DataFrame,
    moments: Moments,
    nodes: pd.DataFrame,
    threads: int,
    covariates: pd.DataFrame | None,
) -> SurfaceTables:
    given = Measured.of(areas) if method.method == "normal" else Data.of(areas, covariates)
    (data, bandwidth, tried, kept), kind, dispersion = settle(method, given, moments), str(method.weights), np.nan
    found = fit_surface(method.method, data, moments, nodes, kind, bandwidth, threads, kept)
    if isinstance(data, Data):
        found = found.assign(**{rate: found[risk] * areas["overall"].iloc[0] for rate, risk in _RATES.items()})
    if isinstance(data, Data) and kind != "indicator":
        plain = without_covariates(data)
        dispersion = _dispersion(
            moments, kind, bandwidth, plain._replace(cases=kept * plain.cases, expected=kept * plain.expected)
        )
    found = found.assign(per=areas["per"].iloc[0], id=areas["id"].to_numpy()[nodes["area"]])
    inside = found[nodes["inside"]]
    fit = {"weights": kind, "bandwidth_km": bandwidth, "chosen": len(tried) > 0, "nodes": len(inside)}
    fit |= {"not_converged": (~inside["converged"]).sum(), "areas": inside["areas"].median(), "dispersion": dispersion}
    fit["yearly"] = areas["yearly"].iloc[0]
    fit["warning"] = " ".join(_warnings(method, inside, dispersion, isinstance(data, Data) and data.dated))
    fit |= _ends(areas, inside) | {"areas_used": areas["low"].count(), "resisted": (kept < 0.5).sum()}
    fit["resisted_id"] = areas["id"].iloc[kept.argmin()] if fit["resisted"] else None
    fit["unit"] = areas["unit"].iloc[0] if "unit" in areas else None
    return SurfaceTables(found, pd.DataFrame([fit]), tried)


def surface_tables(
    method: SurfaceMethod,
    areas: pd.DataFrame,
    moments: Moments,
    nodes: pd.DataFrame,
    threads: int = 1,
    covariates: pd.DataFrame | None = None,
) -> SurfaceTables:
    """`nodes` are those of `grid_nodes`, and come back in the same order for each outcome."""
    tables, used = [], covariates[method.covariates] if covariates is not None and method.covariates else None
    for outcome, rows in areas.groupby("outcome", sort=False):
        parts = _one_outcome(method, rows, moments, nodes, threads, used)
        for part in parts:
            part.insert(0, "method", method.key)
            part.insert(0, "outcome", outcome)
        tables.append(parts._replace(nodes=nodes.drop(columns="area").join(parts.nodes)))
    return SurfaceTables(*(pd.concat(parts, ignore_index=True) for parts in zip(*tables, strict=True)))
