"""Measure how often a method highlights each area, with and without calibration, and how accurate it is."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtr

from ratemap.analyses.audit.methods.calibration import Batches, Calibration, Moments, fit_calibration
from ratemap.analyses.audit.methods.highlight import highlight, places_for
from ratemap.analyses.audit.methods.scenario import Scenario
from ratemap.arrays import Floats
from ratemap.smoothers.interface import Smoother

_AREA_COLUMNS = [
    *("id", "name", "outcome", "truth", "method", "p_highlight", "p_se", "p_calibrated", "mean", "sd", "size"),
    *("kind", "triples", "relative_weight"),
]


class Tally:
    """This totals each area's highlights map by map, so that the result does not depend on the batching."""

    def __init__(self, areas: int, places: int) -> None:
        """Start an empty tally for maps that each highlight the `places` highest of so many `areas`."""
        self.places = places
        self.replicates = 0
        self.highlights, self.squared_highlights, self.hits = np.zeros((3, areas))

    def add(self, true_highlights: Floats, scores: Floats) -> None:
        """Highlight the highest `scores` of each map, and tally each area's highlights and how many are correct.

        Both arrays are maps x areas. `true_highlights` marks the areas whose true values are the highest.
        """
        for truly_highest, highlighted in zip(true_highlights, highlight(scores, self.places), strict=True):
            self.replicates += 1
            self.highlights += highlighted
            self.squared_highlights += highlighted**2
            self.hits += highlighted * truly_highest

    @property
    def probability(self) -> Floats:
        """Return each area's estimated probability of being highlighted."""
        return self.highlights / self.replicates

    @property
    def standard_error(self) -> Floats:
        """Return the Monte Carlo standard error of each area's probability."""
        variance = np.maximum(self.squared_highlights / self.replicates - self.probability**2, 0)
        return np.sqrt(variance / (self.replicates - 1))

    @property
    def hit_rate(self) -> float:
        """Return the proportion of highlighted areas that truly are among the highest."""
        return float(self.hits.sum() / self.highlights.sum()) if self.highlights.any() else np.nan


class Scores(NamedTuple):
    """These are one method's rows of areas.csv and summary.csv, and the calibration behind them."""

    areas: pd.DataFrame
    summary: pd.DataFrame
    calibration: Calibration


def fair_range(p_fair: float, replicates: int, alpha: float = 0.05) -> Floats:
    """Return the central 1 - alpha binomial interval for how often a fair method is seen to highlight an area."""
    cumulative = bdtr(np.arange(replicates + 1), replicates, p_fair)
    return np.searchsorted(cumulative, [alpha / 2, 1 - alpha / 2]) / replicates


def score(
    smoother: Smoother[Any],
    scenario: Scenario,
    pattern: str,
    top: float,
    calibrating: Batches,
    scored: Iterable[tuple[Floats, Floats]],
) -> Scores:
    """Calibrate and score one smoother, in one scenario and spatial pattern, when a map highlights its `top`.

    `calibrating` gives batches of estimates, as replicates x areas. `scored` gives pairs of true values and estimates
    from other replicates, so that the scores include the calibration's own error.
    """
    design = scenario.design
    family = design.family
    ranked = design.has_value
    areas = int(ranked.sum())
    places = places_for(top, areas)

    def among_ranked(maps: Floats) -> Floats:
        """Return the ranked areas' columns of a maps x areas array, as a contiguous array."""
        return np.ascontiguousarray(maps[:, ranked])

    weights = design.size[ranked]
    calibration = fit_calibration(lambda: map(among_ranked, calibrating()), weights, family.is_count, places)
    plain, calibrated = Tally(areas, places), Tally(areas, places)
    moments, squared_errors = Moments(areas), Moments(areas)
    for pair in scored:
        true_values, estimates = map(among_ranked, pair)
        true_highlights = highlight(true_values, places)
        plain.add(true_highlights, estimates)
        calibrated.add(true_highlights, calibration.scores(estimates))
        moments.add(estimates)
        squared_errors.add((estimates - true_values) ** 2)

    keys = {"outcome": scenario.outcome or None, "truth": pattern, "method": smoother.options.key}
    columns = {"p_highlight": plain.probability, "p_se": plain.standard_error, "p_calibrated": calibrated.probability}
    unit = family.effect_unit
    columns |= {"mean": np.where(moments.count > 0, unit * moments.mean, np.nan), "sd": unit * moments.sd}
    by_area = smoother.area_traits().assign(
        id=design.geography.ids, name=design.geography.names, size=design.size, **keys
    )
    by_area = by_area.join(pd.DataFrame(columns, np.flatnonzero(ranked))).reindex(columns=_AREA_COLUMNS)
    fair_lower, fair_upper = fair_range(places / areas, plain.replicates)
    simultaneous_lower, simultaneous_upper = fair_range(places / areas, plain.replicates, 0.05 / areas)
    suppressed_from, suppressed_to = design.suppression.common_range if design.suppression else (np.nan, np.nan)
    mse = squared_errors.mean @ squared_errors.count / (squared_errors.count.sum() or np.nan)
    summary = keys | {
        "p_min": plain.probability.min(),
        "p_max": plain.probability.max(),
        # Under the constant pattern, no area is truly among the highest.
        "hit_rate": np.nan if pattern == "constant" else plain.hit_rate,
        "rmse": unit * np.sqrt(mse),
        "p_min_calibrated": calibrated.probability.min(),
        "p_max_calibrated": calibrated.probability.max(),
        "hit_rate_calibrated": np.nan if pattern == "constant" else calibrated.hit_rate,
        "p_fair": places / areas,
        "fair_lower": fair_lower,
        "fair_upper": fair_upper,
        "unfair": bool(plain.probability.min() < simultaneous_lower or plain.probability.max() > simultaneous_upper),
        "places": places,
        "areas": areas,
        "replicates": plain.replicates,
        "data": "simulated",
        "noise": family.name,
        "tau": np.nan if pattern == "constant" else unit * scenario.tau,
        "range_km": scenario.range_km if pattern == "correlated" else np.nan,
        "suppressed_from": suppressed_from,
        "suppressed_to": suppressed_to,
        "tau_converged": scenario.converged,
    }
    types = {"outcome": "str", "kind": "str", "triples": "Int64"}
    return Scores(by_area.astype(types), pd.DataFrame([summary]).astype({"outcome": "str"}), calibration)
