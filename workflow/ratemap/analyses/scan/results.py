"""The tables of `scan`."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ratemap._jit.vectors import WIDTH
from ratemap.analyses.scan.methods.kernel import log_likelihood_ratio
from ratemap.analyses.scan.methods.maps import Maps
from ratemap.analyses.scan.methods.search import Cluster, Scanner
from ratemap.analyses.scan.methods.significance import LEVEL, critical_value, monte_carlo_p, p_values
from ratemap.analyses.scan.methods.windows import windows_for
from ratemap.analyses.scan.options import Scan
from ratemap.arrays import Floats
from ratemap.ingest.cells import Counts
from ratemap.ingest.expected import by_period
from ratemap.ingest.observed import observed_in
from ratemap.io.record import Record
from ratemap.progress import Progress
from ratemap.smoothers.interface import Setting, design_for
from ratemap.smoothers.variation import estimate_tau
from ratemap.streams import stream

# A larger block shares the work on the windows among more maps, but takes more memory.
_MOST_SETS, _BLOCK_CELLS = 8, 4_000_000
_CLUSTER_COLUMNS = [
    "direction",
    "areas",
    "first",
    "last",
    "cases",
    "expected",
    "relative_risk",
    "llr",
    "periods",
    "hidden_areas",
]


class ScanTables(NamedTuple):
    clusters: pd.DataFrame
    areas: pd.DataFrame
    fit: pd.DataFrame


@dataclass(frozen=True)
class _Simulation:
    maps: Maps
    scanner: Scanner
    place: tuple[Any, ...]
    threads: int

    def run(
        self, name: str, count: int, shares: Callable[[np.random.Generator], Floats], use: Callable[[Floats], Floats]
    ) -> list[Floats]:
        """What `use` makes of each block of maps. Each map has its own stream, so the threads change nothing."""
        size = WIDTH * int(np.clip(_BLOCK_CELLS // (WIDTH * self.maps.cases.size), 1, _MOST_SETS))

        def block(first: int) -> Floats:
            streams = (stream(*self.place, name, number) for number in range(first, min(first + size, count)))
            found = use(np.array([self.maps.draw(shares(random), random) for random in streams]))
            progress.advance()
            return found

        progress = Progress(f"{self.place[-1]}: scanning {name} maps", -(-count // size))
        with ThreadPoolExecutor(self.threads) as pool:
            return list(pool.map(block, range(0, count, size)))

    def null(self, count: int) -> Floats:
        """Two rows: each map's greatest llr, and its dispersion."""

        def use(maps: Floats) -> Floats:
            return np.array([self.scanner.likeliest(maps).llr, list(map(self.maps.dispersion, maps))])

        return np.hstack(self.run("null", count, lambda _: self.maps.expected, use))

    def overdispersed(self, count: int, tau: float) -> Floats:
        """The greatest llr of maps whose areas, and their periods, differ independently."""
        expected, passing = self.maps.expected, self.maps.passing_sd

        def shares(random: np.random.Generator) -> Floats:
            effects = random.normal(0, tau, expected.shape[1]) + random.normal(0, passing, expected.shape)
            return self.maps.tilted(expected, np.exp(effects))

        return np.hstack(self.run("overdispersed", count, shares, lambda maps: self.scanner.likeliest(maps).llr))

    def membership(self, count: int, most: int, critical: float) -> Floats:
        """The share of resampled maps in which each area lies in a significant cluster (Oliveira et al. 2018).

        The rows are for low clusters and for high ones.
        """

        def use(maps: Floats) -> Floats:
            inside = np.zeros((2, maps.shape[2]))
            for _, cluster in self.scanner.clusters(maps, most, critical):
                inside[int(cluster.high), cluster.members] += 1
            return inside

        return np.sum(self.run("bootstrap", count, lambda _: self.maps.cases, use), axis=0) / count


def _cluster_row(cluster: Cluster, maps: Maps, periods: Sequence[str | None]) -> tuple[Any, ...]:
    inside, total = np.s_[cluster.first : cluster.last + 1, cluster.members], maps.cases.sum()
    cases, expected = maps.cases[inside].sum(), maps.expected[inside].sum()
    risk = cases / expected * (total - expected) / (total - cases) if cases < total * (1 - 1e-12) else np.inf
    hidden = maps.observed.suppressed.reshape(maps.cases.shape)[inside].any(axis=0).sum()
    # A cylinder may reach into periods in which its areas have no count.
    first, last = (counted := cluster.first + np.flatnonzero(maps.expected[inside].any(axis=1)))[[0, -1]]
    opening = "high" if cluster.high else "low", len(cluster.members), periods[first], periods[last]
    llr = log_likelihood_ratio(cases, expected, total, maps.trials[inside].sum(), maps.trials.sum())
    return *opening, cases, expected, risk, llr, len(counted), hidden


def scan_outcome(
    options: Scan, pooled: pd.DataFrame, periods: dict[str, pd.DataFrame], setting: Setting, file: str, threads: int = 1
) -> ScanTables:
    """`pooled` has the outcome's expected counts, and `periods` the same for each period, or nothing."""
    outcome, geography = str(pooled["outcome"].iloc[0]), setting.geography
    labels: list[str | None] = [*periods] if periods else [None]
    maps = Maps.of([*periods.values()] or [pooled], options.scale_periods)
    windows = windows_for(options, geography, maps.expected.sum(axis=0), f"{file}, {outcome}")
    scanner = Scanner(windows, maps.expected, options.spans(len(labels)), options.direction, maps.trials)
    simulation = _Simulation(maps, scanner, (setting.seed, "scan", outcome), threads)
    found = [cluster for _, cluster in scanner.clusters(maps.cases[None], options.clusters)]
    clusters = pd.DataFrame([_cluster_row(one, maps, labels) for one in found], columns=_CLUSTER_COLUMNS)
    llr, (maxima, dispersions) = np.array([one.llr for one in found]), simulation.null(options.replicates)
    dispersion, tau, p_overdispersed = maps.dispersion(maps.cases), np.nan, np.full(len(found), np.nan)
    if (p_dispersion := monte_carlo_p(np.array([dispersion]), dispersions)[0]) <= LEVEL:
        observed = observed_in(pooled)
        tau = estimate_tau(replace(design_for(pooled, setting), shown=observed.informative), observed)
        p_overdispersed = p_values(llr, simulation.overdispersed(options.replicates, tau), maps.mostly_shown)
    tests = {"p_value": p_values(llr, maxima, maps.mostly_shown), "p_monte_carlo": monte_carlo_p(llr, maxima)}
    clusters = clusters.assign(
        **tests, p_overdispersed=p_overdispersed, **{name: clusters.pop(name) for name in _CLUSTER_COLUMNS[-2:]}
    )
    clusters.insert(0, "cluster", np.arange(len(found)) + 1)
    clusters.insert(0, "outcome", outcome)

    areas = pd.DataFrame({"id": geography.ids, "name": geography.names, "outcome": outcome})
    areas["cluster"] = pd.Series({area: at + 1 for at, one in enumerate(found) for area in one.members}, dtype="Int64")
    critical, used = critical_value(maxima), maps.expected.any(axis=0)
    scanned = np.isin(np.arange(len(geography)), windows.scanned())
    areas["membership"] = np.nan
    if options.bootstraps:
        shares = simulation.membership(options.bootstraps, options.clusters, critical)
        # An area of a significant cluster is asked about clusters of that direction.
        for one in (one for one in found if one.llr > critical):
            shares[int(not one.high), one.members] = 0
        areas["membership"] = np.where(scanned, shares.max(axis=0), np.nan)
    areas["cases"] = pooled["low"].where(pooled["status"] == "observed").to_numpy()
    areas["expected"] = np.where(used, maps.expected.sum(axis=0), np.nan)
    areas = areas.assign(**{name: pooled[name].to_numpy() for name in ("status", "cases_low", "cases_high")})
    areas["scanned"] = scanned
    fit = {"outcome": outcome, "windows": int(windows.counts.sum()), "periods": len(labels)}
    fit |= {"replicates": options.replicates, "critical_llr": critical, "dispersion": dispersion / dispersions.mean()}
    fit |= {"p_dispersion": p_dispersion, "overdispersed": p_dispersion <= LEVEL, "tau": tau}
    return ScanTables(clusters, areas, pd.DataFrame([fit]))


def scan(
    options: Scan, table: pd.DataFrame, counts: Counts, masked: bool, setting: Setting, record: Record, threads: int = 1
) -> ScanTables:
    """For the table that `expected_counts` gives, which is `masked` for publishing. The `counts` never are."""
    over_time, tables = options.over_time and len(counts.periods) > 1, []
    if over_time and masked:
        record.warn(
            counts.file,
            "For publishing, the scan pools the periods: a cluster's cases in some of them could give away a small "
            "count. Its clusters may differ from those of the scan over time.",
        )
    for outcome, rows in table.groupby("outcome", sort=False):
        groups = by_period(counts, str(outcome)).groupby("period", sort=False) if over_time and not masked else ()
        periods = {str(period): own for period, own in groups}
        tables.append(scan_outcome(options, rows, periods, setting, counts.file, threads))
    return ScanTables(*(pd.concat(parts, ignore_index=True) for parts in zip(*tables, strict=True)))
