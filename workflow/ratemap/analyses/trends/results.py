"""Build one method's rows of the result tables of `trends`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ratemap.analyses.trends.methods import fits
from ratemap.analyses.trends.methods.fits import Marginals, TrendSummary
from ratemap.analyses.trends.methods.models import build_model, regression_of
from ratemap.analyses.trends.methods.panel import Panel, percent_change
from ratemap.analyses.trends.methods.unsmoothed import AreaSlopes, TrendTests, unsmoothed_tests
from ratemap.analyses.trends.options import TrendMethod, Trends
from ratemap.arrays import Floats
from ratemap.families.base import Z_95
from ratemap.families.registry import family_of
from ratemap.inference.discoveries import benjamini_hochberg
from ratemap.inference.fit import fit
from ratemap.inference.laplace.blocks.engine import BlockPosterior
from ratemap.inference.parameter import Parameter
from ratemap.ingest.cells import YEARLY, Counts
from ratemap.ingest.expected import expected_by_area, period_cells
from ratemap.ingest.observed import observed_in
from ratemap.io.results import concat_tables
from ratemap.smoothers.car.fits import fit_from_summary
from ratemap.smoothers.interface import Fit, Method, Setting
from ratemap.smoothers.raw import Raw
from ratemap.smoothers.tables import outcome_tables
from ratemap.streams import random_stream

# A raw slope is given only if the standard error of its change over the whole time is below this.
_MAX_CHANGE_SE = 1.0
_TESTS_FAILED = "NOT CONVERGED: the regressions on the areas' own counts did not settle."


class TrendTables(NamedTuple):
    """These are one method's rows of the tables in trends/ that have the same names."""

    estimates: pd.DataFrame
    areas: pd.DataFrame
    overall: pd.DataFrame
    parameters: pd.DataFrame
    fit: pd.DataFrame


def _fit_raw(counts: Counts, outcome: str, panel: Panel, tests: TrendTests, exceed: float) -> tuple[Fit, TrendSummary]:
    """Return the unsmoothed risks and slopes, with confidence limits. The overall risks pool each period's cells."""

    def wald_limits(areas: AreaSlopes) -> Marginals:
        """Return the areas' slopes with 95% Wald confidence limits, or NaN where a slope is too imprecise."""
        slope = np.where(areas.se * np.ptp(panel.years) < _MAX_CHANGE_SE, areas.slope, np.nan)
        return Marginals(slope, slope - Z_95 * areas.se, slope + Z_95 * areas.se, np.full(len(slope), np.nan))

    cells = period_cells(counts.outcomes[outcome])
    periods = expected_by_area(replace(cells, area=cells.area // len(counts.ids)), counts.has_people)
    overall = family_of(periods).unsmoothed(observed_in(periods))
    cell_fit = Raw(Method(method="raw"), panel.design).fit(observed_in(panel.table), exceed)
    return cell_fit, TrendSummary(wald_limits(tests.change), wald_limits(tests.excess), overall)


def _fit_model(
    method: TrendMethod, options: Trends, panel: Panel, covariates: Mapping[str, Floats], threads: int
) -> tuple[Fit, TrendSummary]:
    """Return a model's risks, in the order of the panel's table, and its slopes by area.

    An area that lacks a covariate in some period has NaN slopes. The whole study's slopes are among the parameters.
    """
    regression = regression_of(method, covariates, len(panel.table))
    model = build_model(method, panel.geography.adjacency, panel.years, regression)
    weights = fits.period_weights(panel, regression.complete * 1.0)
    task = f"{panel.table['outcome'].iloc[0]}, {method.key}"
    random = random_stream(panel.design.seed, "trends")
    engine = {"engine": method.engine, "sampling": method.sampling, "random": random, "memory_gb": options.memory_gb}
    measure = fits.slope_measure(panel, weights)
    posterior = fit(model, panel.likelihood, task, threads=threads, measure=measure, **engine)
    posterior.log_failure(task)
    if isinstance(posterior, BlockPosterior):
        trends = fits.laplace_trends(posterior, panel, weights)
    else:
        trends = fits.sampled_trends(posterior, panel, weights)
    summary = posterior.summarise(options.exceed)
    common, overall = np.array([trends.slopes.median, trends.slopes.lower, trends.slopes.upper])[:, -2:].T
    slopes = {"change_pct": percent_change(overall), "overall_slope": overall, "area_slope": common}
    rows = [
        Parameter(name, median, (upper - lower) / (2 * Z_95), median, lower, upper)
        for name, (median, lower, upper) in slopes.items()
    ]
    summary = replace(summary, parameters=[*summary.parameters, *rows])
    mask = np.where(regression.complete, 1, np.nan)
    unlinked = not len(panel.geography.links)
    cell_fit = fit_from_summary(summary, panel.likelihood, lambda cells: panel.by_period(cells) * mask, unlinked)
    area_mask = panel.by_area(mask).prod(axis=1)
    area_slopes = Marginals._make(np.array(trends.slopes)[:, :-2] * area_mask)
    return cell_fit, TrendSummary(area_slopes, Marginals._make(np.array(trends.excess) * area_mask), trends.overall)


def _area_columns(trends: TrendSummary, tests: TrendTests, target_fdr: float) -> dict[str, Any]:
    """Return each area's percent change, its excess over the common trend and their tests, as columns of areas.csv.

    An area is listed as rising, falling or unusual if its unsmoothed test and the method's interval agree.
    """
    slopes, excess, _ = trends
    p_excess = tests.excess.p_positive
    rising = benjamini_hochberg(tests.p_rising, target_fdr) & (slopes.lower > 0)
    falling = benjamini_hochberg(tests.p_falling, target_fdr) & (slopes.upper < 0)
    faster = benjamini_hochberg(p_excess, target_fdr) & (excess.lower > 0)
    slower = benjamini_hochberg(1 - p_excess, target_fdr) & (excess.upper < 0)
    return {
        "change_pct": percent_change(slopes.median),
        "lower": percent_change(slopes.lower),
        "upper": percent_change(slopes.upper),
        "p_rising": slopes.p_positive,
        "direction": np.select([rising, falling], ["rising", "falling"], "uncertain"),
        "excess_pct": percent_change(excess.median),
        "unusual": faster | slower,
        "excess_lower": percent_change(excess.lower),
        "excess_upper": percent_change(excess.upper),
        "p_own_change": 2 * np.minimum(np.minimum(tests.p_rising, tests.p_falling), 0.5),
        "p_own_excess": 2 * np.minimum(p_excess, 1 - p_excess),
        **dict(zip(("slope", "slope_lower", "slope_upper"), slopes, strict=False)),
        **dict(zip(("excess_slope", "excess_slope_lower", "excess_slope_upper"), excess, strict=False)),
    }


def _outcome_tables(
    method: TrendMethod, options: Trends, counts: Counts, outcome: str, setting: Setting, per: float, threads: int
) -> TrendTables:
    """Fit one trend method to one outcome, and return its rows of each result table."""
    span = counts.informative_span(outcome)
    covariates = {
        name: values.reshape(-1, len(counts.ids))[span].ravel() for name, values in setting.covariates.items()
    }
    counts = counts.within_span(outcome)
    panel = Panel(counts, outcome, setting.geography, setting.seed)
    tests = unsmoothed_tests(panel.likelihood, panel.years)
    if method.method == "raw":
        cell_fit, trends = _fit_raw(counts, outcome, panel, tests, options.exceed)
    else:
        cell_fit, trends = _fit_model(method, options, panel, covariates, threads)
    if not tests.converged:
        cell_fit = replace(cell_fit, converged=False, warning=f"{_TESTS_FAILED} {cell_fit.warning}".strip())
    tables = outcome_tables(outcome, method.key, panel.table, panel.design, cell_fit, per, options.exceed)
    tables.estimates.insert(4, "period", panel.table["period"].to_numpy())
    tables.estimates["rate_time"] = YEARLY if counts.years and counts.has_people else None
    keys: dict[str, Any] = {"outcome": outcome, "method": method.key}
    areas = {"id": panel.geography.ids, "name": panel.geography.names, **keys}
    areas |= _area_columns(trends, tests, options.false_share)
    if not cell_fit.converged:
        areas |= {"direction": "uncertain", "unusual": False}
    units = panel.design.family.units(panel.table, per)
    overall = keys | {"period": counts.periods} | dict(zip(("risk", "lower", "upper"), trends.overall, strict=True))
    overall |= dict(zip(("rate", "rate_lower", "rate_upper"), trends.overall * units.average, strict=True))
    with_count = panel.by_area(panel.table["low"].notna().to_numpy()).sum(axis=0)
    overall |= {"per": units.per, "year": panel.years, "areas": with_count}
    overall |= {"standardised": len(counts.strata) > 1, "yearly": counts.years is not None, **units.family_columns()}
    fit_row = tables.fit.assign(p_steady=tests.p_steady)
    return TrendTables(tables.estimates, pd.DataFrame(areas), pd.DataFrame(overall), tables.parameters, fit_row)


def estimate_trends(
    method: TrendMethod, options: Trends, counts: Counts, setting: Setting, per: float, threads: int = 1
) -> TrendTables:
    """Estimate, for every outcome, each area's risk in each period and its annual percent change by one method.

    Each of the setting's covariates has one period's areas after another's. Rates are multiplied by `per`.
    """
    tables = [_outcome_tables(method, options, counts, outcome, setting, per, threads) for outcome in counts.outcomes]
    return concat_tables(tables)
