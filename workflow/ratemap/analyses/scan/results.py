"""Runs the scan on each outcome, and builds its result tables."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ratemap.analyses.scan.methods.kernel import log_likelihood_ratio
from ratemap.analyses.scan.methods.null_model import NullModel
from ratemap.analyses.scan.methods.search import Cluster, Scanner
from ratemap.analyses.scan.methods.significance import SIGNIFICANCE_LEVEL, critical_value, monte_carlo_p, p_values
from ratemap.analyses.scan.methods.simulation import Simulation
from ratemap.analyses.scan.methods.windows import build_windows
from ratemap.analyses.scan.options import Scan
from ratemap.ingest.cells import Counts
from ratemap.ingest.expected import expected_by_period
from ratemap.ingest.observed import observed_in
from ratemap.io.record import Record
from ratemap.io.results import concat_tables
from ratemap.smoothers.interface import Setting, design_for
from ratemap.smoothers.variation import estimate_variation

_CLUSTER_COLUMNS = ["outcome", "cluster", "direction", "areas", "first", "last", "cases", "expected", "relative_risk"]
_CLUSTER_COLUMNS += ["llr", "p_value", "p_monte_carlo", "p_overdispersed", "periods", "hidden_areas"]


class ScanTables(NamedTuple):
    """The tables clusters.csv, areas.csv and fit.csv."""

    clusters: pd.DataFrame
    areas: pd.DataFrame
    fit: pd.DataFrame


def _cluster_row(cluster: Cluster, model: NullModel, labels: Sequence[str | None]) -> dict[str, Any]:
    """Describe a cluster for clusters.csv. Its LLR is computed again, since the search is in single precision."""
    inside = np.s_[cluster.first : cluster.last + 1, cluster.members]
    cases, expected, total = model.cases[inside].sum(), model.expected[inside].sum(), model.cases.sum()
    risk = cases / expected * (total - expected) / (total - cases) if cases < total * (1 - 1e-12) else np.inf
    denominators = model.distribution.denominators
    # A cylinder may reach into periods in which its areas have no count.
    periods = cluster.first + np.flatnonzero(model.expected[inside].any(axis=1))
    row = {"direction": "high" if cluster.high else "low", "areas": len(cluster.members), "periods": len(periods)}
    row |= {"first": labels[periods[0]], "last": labels[periods[-1]], "cases": cases, "expected": expected}
    row["llr"] = log_likelihood_ratio(cases, expected, total, denominators[inside].sum(), denominators.sum())
    row["hidden_areas"] = model.observed.suppressed.reshape(model.cases.shape)[inside].any(axis=0).sum()
    return row | {"relative_risk": risk}


def _area_columns(
    clusters: list[Cluster], simulation: Simulation, pooled: pd.DataFrame, options: Scan, critical_llr: float
) -> pd.DataFrame:
    """Return each area's cluster number, bootstrap membership, and observed and expected cases, for areas.csv."""
    areas = pd.DataFrame(index=range(len(pooled)))
    numbers = {area: number for number, cluster in enumerate(clusters, 1) for area in cluster.members}
    areas["cluster"] = pd.Series(numbers, dtype="Int64")
    scanned = areas.index.isin(simulation.scanner.windows.scanned())
    areas["membership"] = np.nan
    if options.bootstraps:
        membership = simulation.membership(options.bootstraps, options.clusters, critical_llr)
        # For an area in a significant cluster, only clusters of the same direction count.
        for cluster in clusters:
            if cluster.llr > critical_llr:
                membership[int(not cluster.high), cluster.members] = 0
        areas["membership"] = np.where(scanned, membership.max(axis=0), np.nan)
    areas["cases"] = pooled["low"].where(pooled["status"] == "observed").to_numpy()
    expected = simulation.model.expected.sum(axis=0)
    areas["expected"] = np.where(expected > 0, expected, np.nan)
    return areas.join(pooled[["status", "cases_low", "cases_high"]].reset_index(drop=True)).assign(scanned=scanned)


def scan_outcome(
    options: Scan,
    pooled: pd.DataFrame,
    periods: dict[str, pd.DataFrame],
    setting: Setting,
    file: str,
    record: Record,
    threads: int = 1,
) -> ScanTables:
    """Scan one outcome, whose expected counts are `pooled` over all periods and were read from `file`.

    `periods` has the same table for each period by its label, and is empty for a purely spatial scan. If the counts are
    significantly overdispersed, each cluster also gets a p-value against maps with independent area effects.
    """
    outcome = str(pooled["outcome"].iloc[0])
    labels: list[str | None] = [*periods] if periods else [None]
    model = NullModel([*periods.values()] or [pooled], options.scale_periods)
    windows = build_windows(options, setting.geography, model.expected.sum(axis=0), f"{file}, {outcome}")
    spans = options.spans(len(labels))
    scanner = Scanner(windows, model.expected, spans, options.direction, model.distribution.denominators)
    clusters = [cluster for _, cluster in scanner.clusters(model.cases[None], options.clusters)]
    llr = np.array([cluster.llr for cluster in clusters])

    simulation = Simulation(model, scanner, setting.seed, outcome, threads)
    null_maxima, null_dispersions = simulation.null(options.replicates)
    table = pd.DataFrame([_cluster_row(cluster, model, labels) for cluster in clusters], columns=_CLUSTER_COLUMNS)
    table = table.assign(outcome=outcome, cluster=np.arange(len(clusters)) + 1, p_overdispersed=np.nan)
    table["p_value"] = p_values(llr, null_maxima, model.mostly_reported)
    table["p_monte_carlo"] = monte_carlo_p(llr, null_maxima)
    dispersion = model.dispersion(model.cases)
    (p_dispersion,) = monte_carlo_p(np.array([dispersion]), null_dispersions)
    tau = np.nan
    if overdispersed := p_dispersion <= SIGNIFICANCE_LEVEL:
        observed = observed_in(pooled)
        design = replace(design_for(pooled, setting), included=observed.informative)
        # The area effects are independent, so any range will do, and giving one spares its estimation.
        tau, _, converged = estimate_variation(design, observed, range_km=1.0)
        if not converged:
            record.warn(file, f"The fit of tau for {outcome} did not converge, so `p_overdispersed` is doubtful.")
        maxima = simulation.overdispersed(options.replicates, tau)
        table["p_overdispersed"] = p_values(llr, maxima, model.mostly_reported)

    critical_llr = critical_value(null_maxima)
    areas = pd.DataFrame({"id": setting.geography.ids, "name": setting.geography.names, "outcome": outcome})
    areas = areas.join(_area_columns(clusters, simulation, pooled, options, critical_llr))
    fit = {"outcome": outcome, "windows": int(windows.is_window.sum()), "periods": len(labels)}
    fit |= {"replicates": options.replicates, "critical_llr": critical_llr}
    fit |= {"dispersion": dispersion / null_dispersions.mean(), "p_dispersion": p_dispersion}
    return ScanTables(table, areas, pd.DataFrame([fit | {"overdispersed": overdispersed, "tau": tau}]))


def scan(
    options: Scan, table: pd.DataFrame, counts: Counts, masked: bool, setting: Setting, record: Record, threads: int = 1
) -> ScanTables:
    """Scan each outcome in the table of expected counts, over the periods of `counts` if the options ask for that.

    `masked` says that the table is masked for publishing. The `counts` never are, so the periods are then pooled.
    """
    over_time = options.over_time and len(counts.periods) > 1
    if over_time and masked:
        record.warn(
            counts.file,
            "For publishing, the scan pools the periods: a cluster's cases in some of them could give away a small "
            "count. Its clusters may differ from those of the scan over time.",
        )
        over_time = False
    tables = []
    for outcome, pooled in table.groupby("outcome", sort=False):
        groups = expected_by_period(counts, str(outcome)).groupby("period", sort=False) if over_time else ()
        periods = {str(period): rows for period, rows in groups}
        tables.append(scan_outcome(options, pooled, periods, setting, counts.file, record, threads))
    return concat_tables(tables)
