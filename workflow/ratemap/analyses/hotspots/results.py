"""The tables of `hotspots`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ratemap.analyses.hotspots.methods.blind_spots import POWER, data_needed, own_upper_limit
from ratemap.analyses.hotspots.methods.lists import Lister
from ratemap.analyses.hotspots.methods.threshold import THRESHOLDS, Errors, find_thresholds
from ratemap.analyses.hotspots.methods.truths import DIRECTIONS, Truth, Truths
from ratemap.analyses.hotspots.options import NOTABLE, Hotspots
from ratemap.arrays import Floats
from ratemap.ingest.observed import observed_in
from ratemap.privacy.suppression_rule import Hiding
from ratemap.smoothers.interface import Design, Probabilistic, Setting, design_for
from ratemap.smoothers.registry import prepare
from ratemap.smoothers.units import Units
from ratemap.smoothers.variation import estimate_range_km, estimate_tau


class HotspotTables(NamedTuple):
    areas: pd.DataFrame
    errors: pd.DataFrame


def lister_for(options: Hotspots, counts: pd.DataFrame, setting: Setting, own_rates: bool) -> Lister:
    """For one outcome's rows of expected counts."""
    observed = observed_in(counts)
    design = design_for(counts, setting)
    design = replace(design, shown=observed.informative, hiding=Hiding.of(observed, design.size))
    family, tau = design.family, estimate_tau(design, observed)
    level = family.usual if own_rates else family.level(observed)
    larger = observed.informative & (design.size >= np.median(design.size[observed.informative]))
    effects = family.effects(family.as_risks(observed.given_means(level * design.size)))[larger]
    range_km, extremes = estimate_range_km(design, observed, tau), (effects.min(), effects.max())
    truths = Truths(design, level, tau, range_km, options.exceed, own_rates, extremes)
    smoother = prepare(options.method, design)
    assert isinstance(smoother, Probabilistic)
    return Lister(smoother, truths, (setting.seed, "hotspots", str(counts["outcome"].iloc[0])))


def _error_rows(chosen: dict[str, int], errors: dict[tuple[Truth, str], Errors], design: Design) -> pd.DataFrame:
    """Of each kind of truth, the strength with the greatest false share."""
    rows: list[dict[str, Any]] = []
    for direction in DIRECTIONS:
        at = chosen[direction]
        for truth, own in ((truth, own) for (truth, way), own in errors.items() if way == direction):
            measured = dict(zip(("false_share", "se", "found"), own.measured(at), strict=True))
            row = {"direction": direction, "truth": truth.name, "threshold": THRESHOLDS[at], **measured}
            is_ratio = not design.gaussian and truth.name not in ("independent", "correlated")
            strength = np.exp(truth.strength) if is_ratio else design.scale.spread * truth.strength
            rows.append(row | {"strength": strength, "maps": own.maps})
    table = pd.DataFrame(rows).replace({"threshold": {np.inf: np.nan}})
    return table.loc[table.groupby(["direction", "truth"], sort=False)["false_share"].idxmax()]


def _notable(options: Hotspots, design: Design) -> Floats:
    """Each area's risk that would be notable."""
    areas = len(design.size)
    if options.notable:
        return np.full(areas, design.family.bound(options.notable))
    is_plain = design.gaussian and design.scale.link == "plain"
    bounds = design.family.effects(np.full(areas, design.family.bound(options.exceed)))
    return design.family.risks(bounds + (1.0 if is_plain else np.log(NOTABLE)))


def classify(
    options: Hotspots,
    counts: pd.DataFrame,
    lister: Lister,
    thresholds: Mapping[str, float],
    per: float,
    threads: int = 1,
) -> tuple[pd.DataFrame, str]:
    """One outcome's rows of areas.csv at each direction's threshold, and the fit's warning."""
    outcome, smoother, observed = str(counts["outcome"].iloc[0]), lister.smoother, observed_in(counts)
    design = smoother.design
    fit, chances = smoother.fit(observed, float(lister.truths.bound("high")), threads), lister.chances(observed)
    lower, upper = (np.full(len(counts), np.nan) if end is None else end for end in (fit.lower, fit.upper))
    high, low = (chances[direction] >= thresholds[direction] for direction in DIRECTIONS)
    own_upper, notable = own_upper_limit(observed, design.family), _notable(options, design)
    classes = np.select(
        [high, low, (own_upper < notable) & ~(upper >= notable)], ["high", "low", "not_high"], "uncertain"
    )
    needed, units = data_needed(lister, observed, thresholds["high"]), Units(design.family, counts, per)
    detectable = design.family.reached_by(needed, POWER)
    areas = {
        **{"id": design.geography.ids, "name": design.geography.names, "outcome": outcome, **units.inputs()},
        **{"risk": units.ratios(fit.risk), "lower": units.ratios(lower), "upper": units.ratios(upper)},
        "p_exceed": np.where(observed.informative, chances["high"], np.nan),
        "class": classes if fit.converged else "uncertain",
        **{"cases_needed": np.nan if design.gaussian else needed, "detectable_risk": units.ratios(detectable)},
        **{"p_below": np.where(observed.informative, chances["low"], np.nan), "own_upper": units.ratios(own_upper)},
        **{name: counts[name].to_numpy() for name in ("status", "cases_low", "cases_high")},
        "converged": fit.converged,
    }
    if described := units.described():
        rates = {"rate": fit.risk, "rate_lower": lower, "rate_upper": upper, "detectable_rate": detectable}
        rates |= {"notable_rate": notable} | ({"value_needed": needed} if design.gaussian else {})
        areas |= {name: units.rates(risks) for name, risks in rates.items()} | {"per": units.per} | described
    return pd.DataFrame(areas), fit.warning


def _one_outcome(options: Hotspots, counts: pd.DataFrame, lister: Lister, per: float, threads: int) -> HotspotTables:
    # A compiled sampler is not to be shared among threads.
    outcome, share, workers = (
        str(counts["outcome"].iloc[0]),
        options.false_share,
        1 if options.method.samples else threads,
    )
    chosen, errors = find_thresholds(list(lister.truths), lister.trial, share, options.replicates, workers, outcome)
    failures, thresholds = len(lister.smoother.failures), {way: THRESHOLDS[at] for way, at in chosen.items()}
    areas, warning = classify(options, counts, lister, thresholds, per, threads)
    table = _error_rows(chosen, errors, lister.smoother.design).assign(not_converged=failures, warning=warning or None)
    table.insert(0, "outcome", outcome)
    return HotspotTables(areas, table)


def find_hotspots(
    options: Hotspots, counts: pd.DataFrame, setting: Setting, own_rates: bool, per: float, threads: int = 1
) -> HotspotTables:
    """For the table that `expected_counts` gives. `own_rates` says that those were made from the study's own cases."""
    tables = [
        _one_outcome(options, rows, lister_for(options, rows, setting, own_rates), per, threads)
        for _, rows in counts.groupby("outcome", sort=False)
    ]
    return HotspotTables(*(pd.concat(parts, ignore_index=True) for parts in zip(*tables, strict=True)))
