"""One method's rows of the result tables."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ratemap import progress
from ratemap.arrays import Floats
from ratemap.counts.observed import observed_in
from ratemap.geometry.geography import Geography
from ratemap.geometry.moments import Moments
from ratemap.geometry.triples import Triples
from ratemap.inference.parameter import Parameter
from ratemap.rates.moran import residual_moran
from ratemap.rates.reliability import reliable
from ratemap.smoothers.interface import Design, Fit, Method
from ratemap.smoothers.registry import prepare
from ratemap.streams import stream

_FIT_COLUMNS = {
    **dict.fromkeys(["waic", "dic", "p_waic", "p_dic", "moran_i", "moran_p"], "float64"),
    **{"engine": "str", "grid_points": "Int64", "rhat": "float64", "ess": "float64", "divergences": "Int64"},
    **{"converged": "bool", "warning": "str"},
}


class Setting(NamedTuple):
    """What a study's outcomes share."""

    geography: Geography
    triples: Triples | None = None
    covariates: Mapping[str, Floats] = {}
    seed: int = 0
    moments: Moments | None = None


class RateTables(NamedTuple):
    estimates: pd.DataFrame
    parameters: pd.DataFrame
    fit: pd.DataFrame


def design_for(counts: pd.DataFrame, setting: Setting) -> Design:
    size, shown = counts["expected"].fillna(0).to_numpy(), observed_in(counts).has_ratio
    return Design(size=size, shown=shown, **setting._asdict())


def _estimates(counts: pd.DataFrame, geography: Geography, fit: Fit, per: float) -> pd.DataFrame:
    observed = observed_in(counts)
    counted = counts[counts["low"].notna()]
    # A relative risk of 1 stands for this rate, so that without strata the raw rate is cases over population.
    overall = per * counted["expected"].sum() / counted["population"].sum(min_count=1)
    blank = np.full(len(counts), np.nan)
    lower, upper, p_exceed = (blank if values is None else values for values in (fit.lower, fit.upper, fit.p_exceed))
    fitted = fit.risk * counts["expected"].to_numpy() if fit.criteria else blank
    return pd.DataFrame(
        {
            "id": geography.ids,
            "name": geography.names,
            "cases": counts["low"].where(counts["status"] == "observed").to_numpy(),
            "expected": counts["expected"].to_numpy(),
            "risk": fit.risk,
            "lower": lower,
            "upper": upper,
            "p_exceed": p_exceed,
            "rate": fit.risk * overall,
            "reliable": reliable(fit, observed),
            "status": counts["status"].to_numpy(),
            "population": counts["population"].to_numpy(),
            "rate_lower": lower * overall,
            "rate_upper": upper * overall,
            "per": np.nan if np.isnan(overall) else per,
            "sd": blank if fit.sd is None else fit.sd,
            "residual": (observed.shown - fitted) / np.sqrt(fitted),
            "waic": fit.criteria.waic if fit.criteria else blank,
            "converged": fit.converged,
            "cases_low": counts["cases_low"].to_numpy(),
            "cases_high": counts["cases_high"].to_numpy(),
        }
    )


def _labelled(table: pd.DataFrame, position: int, outcome: str, label: str) -> pd.DataFrame:
    table.insert(position, "method", label)
    table.insert(position, "outcome", outcome)
    return table


def _fit_row(fit: Fit, counts: pd.DataFrame, design: Design) -> pd.DataFrame:
    row: dict[str, Any] = {"converged": fit.converged, "warning": fit.warning, **fit.diagnostics}
    if fit.criteria:
        fitted, random = fit.risk * design.size, stream(design.seed, "residuals")
        found = residual_moran(observed_in(counts), fitted, design.geography.adjacency, random)
        row |= fit.criteria._asdict() | {"waic": np.nansum(fit.criteria.waic)}
        row |= {"moran_i": found.moran_i, "moran_p": found.p_value}
    return pd.DataFrame([row]).reindex(columns=list(_FIT_COLUMNS)).astype(_FIT_COLUMNS)


def outcome_tables(outcome: str, label: str, counts: pd.DataFrame, design: Design, fit: Fit, per: float) -> RateTables:
    estimates = _estimates(counts, design.geography, fit, per)
    parameters = pd.DataFrame(fit.parameters, columns=list(Parameter._fields))
    return RateTables(
        _labelled(estimates, 2, outcome, label),
        _labelled(parameters.astype(dict.fromkeys(Parameter._fields[1:], float)), 0, outcome, label),
        _labelled(_fit_row(fit, counts, design), 0, outcome, label),
    )


def estimate_rates(
    method: Method, counts: pd.DataFrame, setting: Setting, threshold: float, per: float, threads: int = 1
) -> RateTables:
    """Apply one method to each outcome of the table that `expected_counts` gives."""
    tables = []
    for outcome, rows in counts.groupby("outcome", sort=False):
        design = design_for(rows, setting)
        fit = prepare(method, design).fit(observed_in(rows), threshold, threads)
        if not fit.converged:
            progress.logger.warning("warning: %s, %s: %s", outcome, method.key, fit.warning)
        tables.append(outcome_tables(str(outcome), method.key, rows, design, fit, per))
    return RateTables(*(pd.concat(parts, ignore_index=True) for parts in zip(*tables, strict=True)))
