"""How often a method highlights each area, with and without calibration, and how near it comes to the truth."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtr

from ratemap.analyses.audit.methods.calibration import Batches, Calibration, fit_calibration
from ratemap.analyses.audit.methods.highlight import highlight, places_for
from ratemap.analyses.audit.methods.moments import Moments
from ratemap.analyses.audit.methods.scenario import Scenario
from ratemap.arrays import Floats
from ratemap.smoothers.interface import Smoother

_AREA_COLUMNS = [
    *("id", "name", "outcome", "truth", "method", "p_highlight", "p_se", "p_calibrated", "mean", "sd", "size"),
    *("kind", "triples", "relative_weight"),
]


class Tally:
    """Running totals by area, with the same bits however the replicates were batched."""

    def __init__(self, areas: int, places: int) -> None:
        self.places, self.replicates = places, 0
        self.shares, self.squared_shares, self.hits = np.zeros((3, areas))

    def add(self, true_shares: Floats, scores: Floats) -> None:
        for true_share, share in zip(true_shares, highlight(scores, self.places), strict=True):
            self.replicates += 1
            self.shares += share
            self.squared_shares += share**2
            self.hits += share * true_share

    @property
    def probability(self) -> Floats:
        return self.shares / self.replicates

    @property
    def standard_error(self) -> Floats:
        variance = np.maximum(self.squared_shares / self.replicates - self.probability**2, 0)
        return np.sqrt(variance / (self.replicates - 1))

    @property
    def hit_rate(self) -> float:
        return float(self.hits.sum() / self.shares.sum()) if self.shares.any() else np.nan


class Scores(NamedTuple):
    areas: pd.DataFrame
    summary: pd.DataFrame
    calibration: Calibration


def fair_range(p_fair: float, replicates: int, outside: float = 0.05) -> Floats:
    """Where all but a share of areas would fall by chance if the method were fair: binomial quantiles."""
    cumulative = bdtr(np.arange(replicates + 1), replicates, p_fair)
    return np.searchsorted(cumulative, [outside / 2, 1 - outside / 2]) / replicates


def score(
    smoother: Smoother[Any],
    scenario: Scenario,
    truth: str,
    top: float,
    calibrating: Batches,
    scored: Iterable[tuple[Floats, Floats]],
) -> Scores:
    """One method's rows of audit/areas.csv and audit/summary.csv for one scenario and truth.

    `calibrating` gives estimates. `scored` gives pairs of truths and estimates, from other replicates.
    """
    design = scenario.design
    ranked, is_ratio = design.has_value, design.gaussian is None
    areas = int(ranked.sum())
    places = places_for(top, areas)

    def among_ranked(maps: Floats) -> Floats:
        return np.ascontiguousarray(maps[:, ranked])

    calibration = fit_calibration(lambda: map(among_ranked, calibrating()), design.size[ranked], is_ratio, places)
    plain, calibrated, spread, errors = Tally(areas, places), Tally(areas, places), Moments(areas), Moments(areas)
    for pair in scored:
        truths, estimates = map(among_ranked, pair)
        true_shares = highlight(truths, places)
        plain.add(true_shares, estimates)
        calibrated.add(true_shares, calibration.scores(estimates))
        spread.add(estimates)
        errors.add((estimates - truths) ** 2)

    keys = {"outcome": scenario.outcome or None, "truth": truth, "method": smoother.options.key}
    found = {"p_highlight": plain.probability, "p_se": plain.standard_error, "p_calibrated": calibrated.probability}
    unit = design.scale.spread
    found |= {"mean": np.where(spread.count > 0, unit * spread.mean, np.nan), "sd": unit * spread.sd}
    by_area = smoother.traits().assign(id=design.geography.ids, name=design.geography.names, size=design.size, **keys)
    by_area = by_area.join(pd.DataFrame(found, np.flatnonzero(ranked))).reindex(columns=_AREA_COLUMNS)
    fair_lower, fair_upper = fair_range(places / areas, plain.replicates)
    least, most = fair_range(places / areas, plain.replicates, 0.05 / areas)
    summary = keys | {
        "p_min": plain.probability.min(),
        "p_max": plain.probability.max(),
        # A constant truth has no top to hit.
        "hit_rate": np.nan if truth == "constant" else plain.hit_rate,
        "rmse": unit * np.sqrt(errors.mean @ errors.count / errors.count.sum()) if errors.count.any() else np.nan,
        "p_min_calibrated": calibrated.probability.min(),
        "p_max_calibrated": calibrated.probability.max(),
        "hit_rate_calibrated": np.nan if truth == "constant" else calibrated.hit_rate,
        "p_fair": places / areas,
        "fair_lower": fair_lower,
        "fair_upper": fair_upper,
        "unfair": bool(plain.probability.min() < least or plain.probability.max() > most),
        "places": places,
        "areas": areas,
        "replicates": plain.replicates,
        "data": "simulated",
        "noise": design.family.name,
        "tau": np.nan if truth == "constant" else unit * scenario.tau,
        "range_km": scenario.range_km if truth == "correlated" else np.nan,
        **dict(
            zip(
                ("suppressed_from", "suppressed_to"),
                design.hiding.usual if design.hiding else (np.nan, np.nan),
                strict=True,
            )
        ),
    }
    types = {"outcome": "str", "kind": "str", "triples": "Int64"}
    return Scores(by_area.astype(types), pd.DataFrame([summary]).astype({"outcome": "str"}), calibration)
