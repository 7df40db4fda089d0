"""One fit's rows of the tables of estimates, parameters and fits."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ratemap.families.base import Gaussian, Poisson
from ratemap.inference.parameter import Parameter
from ratemap.ingest.observed import observed_in
from ratemap.smoothers.interface import Design, Fit
from ratemap.smoothers.moran import moran_of_deviations, residual_moran
from ratemap.smoothers.reliability import reliable
from ratemap.smoothers.units import Units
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


def _estimates(counts: pd.DataFrame, design: Design, fit: Fit, units: Units, exceed: float) -> pd.DataFrame:
    observed, family, blank = observed_in(counts), design.family, np.full(len(counts), np.nan)
    lower, upper, p_exceed, sd = (blank if own is None else own for own in (fit.lower, fit.upper, fit.p_exceed, fit.sd))
    deviations, information = family.deviations(observed, fit.risk) if fit.criteria else (blank, blank)
    if isinstance(family, Gaussian):
        sd = abs(units.ratios(fit.risk + sd) - units.ratios(fit.risk - sd)) / 2
    p_high, p_low = np.where(observed.informative, family.tails(observed, family.bound(exceed)), np.nan)
    table = pd.DataFrame(
        {
            "id": design.geography.ids,
            "name": design.geography.names,
            **units.inputs(),
            "risk": units.ratios(fit.risk),
            "lower": units.ratios(lower),
            "upper": units.ratios(upper),
            "p_exceed": p_exceed,
            "rate": units.rates(fit.risk),
            "reliable": reliable(fit, observed, family),
            "status": counts["status"].to_numpy(),
            "population": counts["population"].to_numpy(),
            "rate_lower": units.rates(lower),
            "rate_upper": units.rates(upper),
            "per": units.per,
            "sd": sd,
            "residual": np.where(observed.suppressed, np.nan, deviations * np.sqrt(information)),
            "waic": fit.criteria.waic if fit.criteria else blank,
            "converged": fit.converged,
            "cases_low": counts["cases_low"].to_numpy(),
            "cases_high": counts["cases_high"].to_numpy(),
            "p_own_high": p_high,
            "p_own_low": p_low,
            "rate_time": units.rate_time,
            **units.described(),
        }
    )
    if isinstance(family, Gaussian):
        table["precision"] = counts["expected"].to_numpy() / family.scale.spread**2
        table["predicted"] = ~observed.informative & table["rate"].notna()
    return table


def _labelled(table: pd.DataFrame, position: int, outcome: str, label: str) -> pd.DataFrame:
    table.insert(position, "method", label)
    table.insert(position, "outcome", outcome)
    return table


def _fit_row(fit: Fit, counts: pd.DataFrame, design: Design) -> pd.DataFrame:
    row: dict[str, Any] = {"converged": fit.converged, "warning": fit.warning, **fit.diagnostics}
    if fit.criteria:
        observed, adjacency, random = observed_in(counts), design.geography.adjacency, stream(design.seed, "residuals")
        if isinstance(design.family, Poisson):
            found = residual_moran(observed, fit.risk * design.size, adjacency, random)
        else:
            found = moran_of_deviations(observed, design.family, fit.risk, adjacency, random)
        row |= fit.criteria._asdict() | {"waic": np.nansum(fit.criteria.waic)}
        row |= {"moran_i": found.moran_i, "moran_p": found.p_value}
    return pd.DataFrame([row]).reindex(columns=list(_FIT_COLUMNS)).astype(_FIT_COLUMNS)


def outcome_tables(
    outcome: str, label: str, counts: pd.DataFrame, design: Design, fit: Fit, per: float, exceed: float
) -> RateTables:
    units = Units(design.family, counts, per)
    estimates = _estimates(counts, design, fit, units, exceed)
    parameters = pd.DataFrame(list(map(units.parameter, fit.parameters)), columns=list(Parameter._fields))
    return RateTables(
        _labelled(estimates, 2, outcome, label),
        _labelled(parameters.astype(dict.fromkeys(Parameter._fields[1:], float)), 0, outcome, label),
        _labelled(_fit_row(fit, counts, design), 0, outcome, label),
    )
