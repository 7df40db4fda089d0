"""One method's rows of the tables of `trends`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ratemap import progress
from ratemap.analyses.trends.methods.fits import Band, TrendFit, approximate, sample
from ratemap.analyses.trends.methods.models import build_model, regression_of
from ratemap.analyses.trends.methods.own import Evidence, OwnTrend, own_evidence
from ratemap.analyses.trends.methods.panel import Panel
from ratemap.analyses.trends.options import TrendMethod, Trends
from ratemap.arrays import Floats
from ratemap.families.base import Z_95
from ratemap.inference.discoveries import listed
from ratemap.inference.options import Sampling
from ratemap.inference.parameter import Parameter
from ratemap.ingest.cells import YEARLY, Counts
from ratemap.ingest.expected import by_area, period_cells
from ratemap.ingest.observed import observed_in
from ratemap.smoothers.car.fits import fit_of
from ratemap.smoothers.interface import Fit, Method, Setting, design_for
from ratemap.smoothers.raw import Raw
from ratemap.smoothers.tables import outcome_tables
from ratemap.smoothers.units import Units

# A raw slope is given only if its standard error, over the whole time, is below this.
_VAGUEST_CHANGE = 1.0


class TrendTables(NamedTuple):
    estimates: pd.DataFrame
    areas: pd.DataFrame
    overall: pd.DataFrame
    parameters: pd.DataFrame
    fit: pd.DataFrame


def _per_cent(slopes: Floats) -> Floats:
    return 100 * np.expm1(np.minimum(slopes, 300))


def _raw_band(own: OwnTrend, years: Floats) -> Band:
    slope = np.where(own.se * np.ptp(years) < _VAGUEST_CHANGE, own.slope, np.nan)
    return Band(slope, slope - Z_95 * own.se, slope + Z_95 * own.se, np.full(len(slope), np.nan))


def _raw_overall(counts: Counts, outcome: str, setting: Setting) -> Floats:
    """Each period's cells, taken as one area's."""
    cells = period_cells(counts.outcomes[outcome])
    table = by_area(replace(cells, area=cells.area // len(counts.ids)), counts.has_people)
    return design_for(table, setting).family.raw(observed_in(table))


def _areas(panel: Panel, slopes: Band, excess: Band, own: Evidence, false_share: float) -> pd.DataFrame:
    """An area is listed if its own counts pass their test, and the method's interval agrees."""
    rising = listed(own.p_rising, false_share) & (slopes.lower > 0)
    falling = listed(own.p_falling, false_share) & (slopes.upper < 0)
    faster = listed(own.excess.p_up, false_share) & (excess.lower > 0)
    slower = listed(1 - own.excess.p_up, false_share) & (excess.upper < 0)
    return pd.DataFrame(
        {
            "id": panel.geography.ids,
            "name": panel.geography.names,
            "change_pct": _per_cent(slopes.median),
            "lower": _per_cent(slopes.lower),
            "upper": _per_cent(slopes.upper),
            "p_rising": slopes.p_positive,
            "direction": np.select([rising, falling], ["rising", "falling"], "uncertain"),
            "excess_pct": _per_cent(excess.median),
            "unusual": faster | slower,
            "excess_lower": _per_cent(excess.lower),
            "excess_upper": _per_cent(excess.upper),
            "p_own_change": 2 * np.minimum(np.minimum(own.p_rising, own.p_falling), 0.5),
            "p_own_excess": 2 * np.minimum(own.excess.p_up, 1 - own.excess.p_up),
            **dict(zip(("slope", "slope_lower", "slope_upper"), slopes, strict=False)),
            **dict(zip(("excess_slope", "excess_slope_lower", "excess_slope_upper"), excess, strict=False)),
        }
    )


def fit_model(
    method: TrendMethod, options: Trends, panel: Panel, covariates: Mapping[str, Floats], threads: int = 1
) -> tuple[Fit, TrendFit]:
    """The slopes of an area that lacks a covariate in some period are NaN. The study's are among the parameters."""
    regression = regression_of(method, covariates, len(panel.table))
    model, known = build_model(method, panel.geography.adjacency, panel.years, regression), regression.complete * 1.0
    task = f"{panel.table['outcome'].iloc[0]}, {method.key}"
    if method.engine == "nuts":
        found = sample(model, panel, known, options.exceed, method.sampling or Sampling(), threads)
    else:
        found = approximate(model, panel, known, options.exceed, task, threads, options.memory_gb)
    if found.cells.failure:
        progress.logger.warning("warning: %s: NOT CONVERGED: %s.", task, found.cells.failure)
    common, overall = np.array(found.slopes[:3])[:, -2:].T
    changes = {"change_pct": _per_cent(overall), "overall_slope": overall, "area_slope": common}
    rows = [Parameter(name, own[0], (own[2] - own[1]) / (2 * Z_95), *own) for name, own in changes.items()]
    summary, blank = replace(found.cells, parameters=[*found.cells.parameters, *rows]), np.where(known, 1, np.nan)
    fit = fit_of(summary, panel.likelihood, lambda own: panel.by_period(own) * blank, not len(panel.geography.links))
    whole = panel.by_area(blank).prod(axis=1)
    slopes, excess = (Band._make(np.array(band)[:, : len(whole)] * whole) for band in (found.slopes, found.excess))
    return fit, found._replace(slopes=slopes, excess=excess)


def _outcome_tables(
    method: TrendMethod, options: Trends, counts: Counts, outcome: str, setting: Setting, per: float, threads: int
) -> TrendTables:
    span, areas_in = counts.counted_span(outcome), len(counts.ids)
    covariates = {name: own[span.start * areas_in : span.stop * areas_in] for name, own in setting.covariates.items()}
    counts = counts.within_span(outcome)
    panel = Panel.of(counts, outcome, setting.geography, setting.seed)
    own = own_evidence(panel.likelihood, panel.years)
    if method.method == "raw":
        fit = Raw(Method(method="raw"), panel.design).fit(observed_in(panel.table), options.exceed)
        slopes, excess = _raw_band(own.change, panel.years), _raw_band(own.excess, panel.years)
        risks = _raw_overall(counts, outcome, setting)
    else:
        fit, (_, slopes, excess, risks) = fit_model(method, options, panel, covariates, threads)
    estimates, parameters, fits = outcome_tables(
        outcome, method.key, panel.table, panel.design, fit, per, options.exceed
    )
    estimates.insert(4, "period", panel.table["period"].to_numpy())
    estimates["rate_time"] = YEARLY if counts.years and counts.has_people else None
    areas = _areas(panel, slopes, excess, own, options.false_share)
    if not fit.converged:
        areas = areas.assign(direction="uncertain", unusual=False)
    areas.insert(2, "method", method.key)
    areas.insert(2, "outcome", outcome)
    units = Units(panel.design.family, panel.table, per)
    overall: dict[str, Any] = {"outcome": outcome, "method": method.key, "period": counts.periods}
    overall |= dict(zip(("risk", "lower", "upper"), risks, strict=True))
    overall |= dict(zip(("rate", "rate_lower", "rate_upper"), risks * units.average, strict=True))
    overall |= {
        "per": units.per,
        "year": panel.years,
        "areas": panel.by_area(panel.table["low"].notna().to_numpy()).sum(axis=0),
    }
    overall |= {"standardised": len(counts.strata) > 1, "yearly": counts.years is not None, **units.described()}
    return TrendTables(estimates, areas, pd.DataFrame(overall), parameters, fits.assign(p_steady=own.p_steady))


def estimate_trends(
    method: TrendMethod, options: Trends, counts: Counts, setting: Setting, per: float, threads: int = 1
) -> TrendTables:
    """The setting's covariates are for one period's areas after another's."""
    tables = [_outcome_tables(method, options, counts, outcome, setting, per, threads) for outcome in counts.outcomes]
    return TrendTables(*(pd.concat(parts, ignore_index=True) for parts in zip(*tables, strict=True)))
