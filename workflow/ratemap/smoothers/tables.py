"""One fit's rows of the tables of estimates, parameters and fits."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ratemap.counts.observed import observed_in
from ratemap.geometry.geography import Geography
from ratemap.inference.parameter import Parameter
from ratemap.smoothers.interface import Design, Fit
from ratemap.smoothers.moran import residual_moran
from ratemap.smoothers.reliability import reliable
from ratemap.streams import stream

_FIT_COLUMNS = {
    **dict.fromkeys(["waic", "dic", "p_waic", "p_dic", "moran_i", "moran_p"], "float64"),
    **{"engine": "str", "grid_points": "Int64", "rhat": "float64", "ess": "float64", "divergences": "Int64"},
    **{"converged": "bool", "warning": "str"},
}


class RateTables(NamedTuple):
    estimates: pd.DataFrame
    parameters: pd.DataFrame
    fit: pd.DataFrame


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
