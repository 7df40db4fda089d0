"""Build the result tables of `hotspots`."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ratemap.analyses.hotspots.methods.blind_spots import POWER, data_needed, unsmoothed_risks, unsmoothed_upper_limit
from ratemap.analyses.hotspots.methods.scenarios import DIRECTIONS, Scenario, Scenarios
from ratemap.analyses.hotspots.methods.screening import Screen
from ratemap.analyses.hotspots.methods.threshold import THRESHOLDS, FdrTally, find_thresholds
from ratemap.analyses.hotspots.options import NOTABLE, Hotspots
from ratemap.arrays import Floats
from ratemap.families.base import Family
from ratemap.inference.posterior import failure_warning
from ratemap.ingest.observed import observed_in
from ratemap.io.results import concat_tables
from ratemap.privacy.suppression_rule import SuppressionRule
from ratemap.smoothers.interface import Probabilistic, Setting, design_for
from ratemap.smoothers.registry import prepare_smoother
from ratemap.smoothers.variation import estimate_variation

_SCENARIOS_FAILED = "the fit that sets the sd of the simulated maps did not settle"


class HotspotTables(NamedTuple):
    """These are the rows of hotspots/areas.csv and hotspots/errors.csv."""

    areas: pd.DataFrame
    errors: pd.DataFrame


def screen_for(options: Hotspots, counts: pd.DataFrame, setting: Setting, internal_reference: bool) -> Screen:
    """Return the screen for one outcome's rows of expected counts, with scenarios that resemble the observed map."""
    observed = observed_in(counts)
    design = design_for(counts, setting)
    design = replace(design, included=observed.informative, suppression=SuppressionRule.of(observed, design.size))
    family = design.family
    tau, range_km, converged = estimate_variation(design, observed)
    level = family.null_risk if internal_reference else family.overall_risk(observed)
    is_large = observed.informative & (design.size >= np.median(design.size[observed.informative]))
    effects = family.effects(unsmoothed_risks(family, observed, level))[is_large]
    extremes = effects.min(), effects.max()
    scenarios = Scenarios(design, level, tau, range_km, options.exceed, internal_reference, extremes)
    smoother = prepare_smoother(options.method, design)
    assert isinstance(smoother, Probabilistic)
    return Screen(smoother, scenarios, (setting.seed, "hotspots", str(counts["outcome"].iloc[0])), converged)


def _error_table(
    outcome: str, indices: dict[str, int], tallies: dict[tuple[Scenario, str], FdrTally], family: Family
) -> pd.DataFrame:
    """Return a row for each direction and kind of scenario, at the strength that has the greatest FDR."""
    rows = []
    for (scenario, direction), tally in sorted(tallies.items(), key=lambda entry: DIRECTIONS.index(entry[0][1])):
        is_ratio = family.is_count and scenario.name not in ("independent", "correlated")
        strength = np.exp(scenario.strength) if is_ratio else family.effect_unit * scenario.strength
        index = indices[direction]
        row = {"outcome": outcome, "direction": direction, "truth": scenario.name, "threshold": THRESHOLDS[index]}
        rows.append(row | tally.estimates(index) | {"strength": strength, "maps": tally.maps})
    table = pd.DataFrame(rows).replace({"threshold": {np.inf: np.nan}})
    return table.loc[table.groupby(["direction", "truth"], sort=False)["false_share"].idxmax()]


def _notable_risks(options: Hotspots, family: Family) -> Floats:
    """Return each area's notable risk: by default log 1.5 above the bound's effect, or one sd on a plain scale."""
    risks = np.full(len(family.size), family.threshold_risk(options.notable or options.exceed))
    if options.notable:
        return risks
    return family.risks(family.effects(risks) + (1.0 if family.effect_scale == "plain" else np.log(NOTABLE)))


def classify(
    options: Hotspots, counts: pd.DataFrame, screen: Screen, thresholds: dict[str, float], per: float, threads: int = 1
) -> tuple[pd.DataFrame, str]:
    """Return one outcome's rows of areas.csv, given each direction's probability threshold, and the fit's warning."""
    observed = observed_in(counts)
    design = screen.smoother.design
    family = design.family
    fit = screen.smoother.fit(observed, float(screen.scenarios.bound("high")), threads)
    simulated_failures = len(screen.smoother.failures)
    probabilities = screen.probabilities(observed)
    needed = data_needed(screen, observed, thresholds["high"])
    # The classes also rest on the refits just made, and on the fit that shaped the scenarios.
    failures = screen.smoother.failures[simulated_failures:] + ([] if screen.converged else [_SCENARIOS_FAILED])
    if failures and fit.converged:
        fit = replace(fit, converged=False, warning=f"{failure_warning(failures[0])} {fit.warning}".strip())
    lower, upper = (np.full(len(counts), np.nan) if limit is None else limit for limit in (fit.lower, fit.upper))
    is_high, is_low = (probabilities[direction] >= thresholds[direction] for direction in DIRECTIONS)
    unsmoothed_upper = unsmoothed_upper_limit(observed, family)
    notable = _notable_risks(options, family)
    ruled_out = (unsmoothed_upper < notable) & ~(upper >= notable)
    classes = np.select([is_high, is_low, ruled_out], ["high", "low", "not_high"], "uncertain")
    detectable = family.detectable_risk(needed, POWER)
    units = family.units(counts, per)
    areas = {
        "id": design.geography.ids,
        "name": design.geography.names,
        "outcome": str(counts["outcome"].iloc[0]),
        **units.count_columns(),
        "risk": units.ratios(fit.risk),
        "lower": units.ratios(lower),
        "upper": units.ratios(upper),
        "p_exceed": np.where(observed.informative, probabilities["high"], np.nan),
        "class": classes if fit.converged else "uncertain",
        "cases_needed": needed if family.is_count else np.nan,
        "detectable_risk": units.ratios(detectable),
        "p_below": np.where(observed.informative, probabilities["low"], np.nan),
        "own_upper": units.ratios(unsmoothed_upper),
        **{name: counts[name].to_numpy() for name in ("status", "cases_low", "cases_high")},
        "converged": fit.converged,
    }
    if unit_columns := units.family_columns():
        rates = {"rate": fit.risk, "rate_lower": lower, "rate_upper": upper, "detectable_rate": detectable}
        rates |= {"notable_rate": notable} | ({} if family.is_count else {"value_needed": needed})
        areas |= {name: units.rates(risks) for name, risks in rates.items()} | {"per": units.per} | unit_columns
    return pd.DataFrame(areas), fit.warning


def find_hotspots(
    options: Hotspots, counts: pd.DataFrame, setting: Setting, internal_reference: bool, per: float, threads: int = 1
) -> HotspotTables:
    """Calibrate each outcome's thresholds by simulation, and classify its areas as high, low, not high or uncertain.

    `counts` is the table of `expected_counts`, and `internal_reference` says that its expected counts were computed
    from the study's cases and not from external rates. Rates are multiplied by `per`.
    """
    # A compiled sampler must not be shared among threads.
    workers = 1 if options.method.samples else threads
    tables = []
    for outcome, rows in counts.groupby("outcome", sort=False):
        screen = screen_for(options, rows, setting, internal_reference)
        indices, tallies = find_thresholds(
            list(screen.scenarios), screen.replicate, options.false_share, options.replicates, workers, str(outcome)
        )
        errors = _error_table(str(outcome), indices, tallies, screen.smoother.design.family)
        errors["not_converged"] = len(screen.smoother.failures)
        thresholds = {direction: THRESHOLDS[index] for direction, index in indices.items()}
        areas, warning = classify(options, rows, screen, thresholds, per, threads)
        tables.append(HotspotTables(areas, errors.assign(warning=warning or None)))
    return concat_tables(tables)
