"""The tables of `hotspots`."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ratemap.analyses.hotspots.methods.blind_spots import cases_needed, detectable_risk, own_upper_limit
from ratemap.analyses.hotspots.methods.lists import Lister
from ratemap.analyses.hotspots.methods.threshold import THRESHOLDS, Errors, find_thresholds
from ratemap.analyses.hotspots.methods.truths import DIRECTIONS, Truth, Truths
from ratemap.analyses.hotspots.options import Hotspots
from ratemap.counts.expected import overall_level
from ratemap.counts.hiding import Hiding
from ratemap.counts.observed import observed_in
from ratemap.smoothers.interface import Probabilistic, Setting, design_for
from ratemap.smoothers.registry import prepare
from ratemap.smoothers.variation import estimate_range_km, estimate_tau


class HotspotTables(NamedTuple):
    areas: pd.DataFrame
    errors: pd.DataFrame


def lister_for(options: Hotspots, counts: pd.DataFrame, setting: Setting, own_rates: bool) -> Lister:
    """For one outcome's rows of expected counts."""
    observed = observed_in(counts)
    design = replace(design_for(counts, setting), shown=observed.informative, hiding=Hiding.of(observed))
    tau, level = estimate_tau(design, observed), 1.0 if own_rates else overall_level(observed, design.size)
    larger = observed.informative & (design.size >= np.median(design.size[observed.informative]))
    ratios = observed.given_means(level * design.size)[larger] / design.size[larger]
    range_km, extremes = estimate_range_km(design, observed, tau), (ratios.min(), ratios.max())
    truths = Truths(design, level, tau, range_km, options.exceed, own_rates, extremes)
    smoother = prepare(options.method, design)
    assert isinstance(smoother, Probabilistic)
    return Lister(smoother, truths, (setting.seed, "hotspots", str(counts["outcome"].iloc[0])))


def _error_rows(chosen: dict[str, int], errors: dict[tuple[Truth, str], Errors]) -> pd.DataFrame:
    """Of each kind of truth, the strength with the greatest false share."""
    rows: list[dict[str, Any]] = []
    for direction in DIRECTIONS:
        at = chosen[direction]
        for truth, own in ((truth, own) for (truth, way), own in errors.items() if way == direction):
            measured = dict(zip(("false_share", "se", "found"), own.measured(at), strict=True))
            row = {"direction": direction, "truth": truth.name, "threshold": THRESHOLDS[at], **measured}
            rows.append(row | {"strength": truth.strength, "maps": own.maps})
    table = pd.DataFrame(rows).replace({"threshold": {np.inf: np.nan}})
    return table.loc[table.groupby(["direction", "truth"], sort=False)["false_share"].idxmax()]


def _one_outcome(options: Hotspots, counts: pd.DataFrame, lister: Lister, threads: int) -> HotspotTables:
    outcome, smoother, observed = str(counts["outcome"].iloc[0]), lister.smoother, observed_in(counts)
    # A compiled sampler is not to be shared among threads.
    share, workers = options.false_share, 1 if options.method.samples else threads
    chosen, errors = find_thresholds(list(lister.truths), lister.trial, share, options.replicates, workers, outcome)
    failures, design = len(smoother.failures), smoother.design
    fit, chances = smoother.fit(observed, options.exceed, threads), lister.chances(observed, 1.0)
    lower, upper = (np.full(len(counts), np.nan) if end is None else end for end in (fit.lower, fit.upper))
    high, low = (chances[direction] >= THRESHOLDS[chosen[direction]] for direction in DIRECTIONS)
    own_upper = own_upper_limit(observed, design.size)
    ruled_out = (own_upper < options.notable) & ~(upper >= options.notable)
    classes = np.select([high, low, ruled_out], ["high", "low", "not_high"], "uncertain")
    needed = cases_needed(lister, observed, THRESHOLDS[chosen["high"]])
    areas = {
        **{"id": design.geography.ids, "name": design.geography.names, "outcome": outcome},
        **{"cases": counts["low"].where(counts["status"] == "observed").to_numpy()},
        **{"expected": counts["expected"].to_numpy(), "risk": fit.risk, "lower": lower, "upper": upper},
        **{"p_exceed": np.where(observed.informative, chances["high"], np.nan)},
        **{"class": classes if fit.converged else "uncertain", "cases_needed": needed},
        **{"detectable_risk": detectable_risk(needed, design.size)},
        **{"p_below": np.where(observed.informative, chances["low"], np.nan), "own_upper": own_upper},
        **{name: counts[name].to_numpy() for name in ("status", "cases_low", "cases_high")},
        "converged": fit.converged,
    }
    table = _error_rows(chosen, errors).assign(not_converged=failures, warning=fit.warning or None)
    table.insert(0, "outcome", outcome)
    return HotspotTables(pd.DataFrame(areas), table)


def find_hotspots(
    options: Hotspots, counts: pd.DataFrame, setting: Setting, own_rates: bool, threads: int = 1
) -> HotspotTables:
    """For the table that `expected_counts` gives. `own_rates` says that those were made from the study's own cases."""
    tables = [
        _one_outcome(options, rows, lister_for(options, rows, setting, own_rates), threads)
        for _, rows in counts.groupby("outcome", sort=False)
    ]
    return HotspotTables(*(pd.concat(parts, ignore_index=True) for parts in zip(*tables, strict=True)))
