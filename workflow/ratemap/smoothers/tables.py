"""Turn one fit into its rows of the tables of estimates, parameters and fits."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ratemap.families.base import Family
from ratemap.families.units import Units
from ratemap.inference.parameter import Parameter
from ratemap.ingest.observed import Observed, observed_in
from ratemap.smoothers.interface import Design, Fit
from ratemap.smoothers.moran import moran_of_data
from ratemap.streams import random_stream

_FIT_COLUMNS = {
    **dict.fromkeys(["waic", "dic", "p_waic", "p_dic", "moran_i", "moran_p"], "float64"),
    **{"engine": "str", "grid_points": "Int64", "rhat": "float64", "ess": "float64", "divergences": "Int64"},
    **{"converged": "bool", "warning": "str"},
}


class RateTables(NamedTuple):
    """The rows of estimates.csv, parameters.csv and fit.csv."""

    estimates: pd.DataFrame
    parameters: pd.DataFrame
    fit: pd.DataFrame


def reliable(fit: Fit, observed: Observed, family: Family) -> pd.Series:
    """Return which estimates are precise enough to quote; NA where there is no estimate, or the family has no rule.

    An area with no count, or with a suppressed one that may be 0, has only borrowed its precision and is not reliable.
    """
    posterior = None if fit.p_exceed is None or fit.lower is None else np.array([fit.risk, fit.lower, fit.upper])
    precise = family.precise(observed, posterior)
    if precise is None:
        return pd.Series(pd.NA, range(len(fit.risk)), "boolean")
    has_count = observed.informative & ~(observed.suppressed & (observed.low == 0))
    return pd.Series(precise & has_count & fit.converged, dtype="boolean").mask(np.isnan(fit.risk))


def _estimates(counts: pd.DataFrame, design: Design, fit: Fit, units: Units, exceed: float) -> pd.DataFrame:
    """Return one fit's rows of estimates.csv: each area's counts, risk, rate, intervals and tests."""
    observed = observed_in(counts)
    family = design.family
    blank = np.full(len(counts), np.nan)
    optional = (fit.lower, fit.upper, fit.p_exceed, fit.sd)
    lower, upper, p_exceed, sd = (blank if values is None else values for values in optional)
    deviations, information = family.working_residuals(observed, fit.risk) if fit.criteria else (blank, blank)
    tails = family.tail_probabilities(observed, family.threshold_risk(exceed))
    p_high, p_low = np.where(observed.informative, tails, np.nan)
    rates = units.rates(fit.risk)
    columns = {
        "id": design.geography.ids,
        "name": design.geography.names,
        **units.count_columns(),
        "risk": units.ratios(fit.risk),
        "lower": units.ratios(lower),
        "upper": units.ratios(upper),
        "p_exceed": p_exceed,
        "rate": rates,
        "reliable": reliable(fit, observed, family),
        "status": counts["status"].to_numpy(),
        "population": counts["population"].to_numpy(),
        "rate_lower": units.rates(lower),
        "rate_upper": units.rates(upper),
        "per": units.per,
        "sd": units.ratio_sds(fit.risk, sd),
        "residual": np.where(observed.suppressed, np.nan, deviations * np.sqrt(information)),
        "waic": fit.criteria.waic if fit.criteria else blank,
        "converged": fit.converged,
        "cases_low": counts["cases_low"].to_numpy(),
        "cases_high": counts["cases_high"].to_numpy(),
        "p_own_high": p_high,
        "p_own_low": p_low,
        "rate_time": units.rate_time,
        **units.estimate_columns(observed.informative, rates),
    }
    return pd.DataFrame(columns)


def _rescaled(row: Parameter, units: Units) -> Parameter:
    """Return a parameter's summary shifted and scaled to the units in which it is reported."""
    shift, factor = units.parameter_scale(row.parameter)
    locations: Any = {name: shift + factor * getattr(row, name) for name in ("mean", "median", "lower", "upper")}
    return row._replace(sd=factor * row.sd, **locations)


def _labelled(table: pd.DataFrame, position: int, outcome: str, label: str) -> pd.DataFrame:
    """Insert the columns `outcome` and `method` at `position`, in place, and return the table."""
    table.insert(position, "method", label)
    table.insert(position, "outcome", outcome)
    return table


def _fit_row(fit: Fit, counts: pd.DataFrame, design: Design) -> pd.DataFrame:
    """Return a fit's row of fit.csv: its convergence and any criteria and Moran's I of the residuals."""
    row: dict[str, Any] = {"converged": fit.converged, "warning": fit.warning, **fit.diagnostics}
    if fit.criteria:
        random = random_stream(design.seed, "residuals")
        moran = moran_of_data(observed_in(counts), design.family, design.geography.adjacency, random, fit.risk)
        row |= fit.criteria._asdict() | {"waic": np.nansum(fit.criteria.waic)}
        row |= {"moran_i": moran.moran_i, "moran_p": moran.p_value}
    return pd.DataFrame([row]).reindex(columns=list(_FIT_COLUMNS)).astype(_FIT_COLUMNS)


def outcome_tables(
    outcome: str, label: str, counts: pd.DataFrame, design: Design, fit: Fit, per: float, exceed: float
) -> RateTables:
    """Return the tables of one method's fit to one outcome, of any family, in the units that a user reads.

    `counts` has the outcome's rows of expected counts, and `label` is the method's key. Rates are per `per`. Each
    area's own data are tested against `exceed` times the study's level.
    """
    units = design.family.units(counts, per)
    parameters = pd.DataFrame([_rescaled(row, units) for row in fit.parameters], columns=list(Parameter._fields))
    return RateTables(
        _labelled(_estimates(counts, design, fit, units, exceed), 2, outcome, label),
        _labelled(parameters.astype(dict.fromkeys(Parameter._fields[1:], float)), 0, outcome, label),
        _labelled(_fit_row(fit, counts, design), 0, outcome, label),
    )
