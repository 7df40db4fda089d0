"""One-line analyses of a GeoDataFrame with a row for each area. They write no files."""

from collections.abc import Mapping, Sequence
from typing import Any

import geopandas as gpd
import pandas as pd

from ratemap.analyses.hotspots.results import find_hotspots
from ratemap.analyses.rates.results import estimate_rates
from ratemap.analyses.scan.results import scan as scan_counts
from ratemap.api.study import THREADS, as_study


def smooth(
    frame: gpd.GeoDataFrame,
    cases: str,
    population: str | None = None,
    method: str | Mapping[str, Any] = "bym2",
    *,
    expected: str | None = None,
    trials: str | None = None,
    covariates: Sequence[str] = (),
    exceed: float = 1.0,
    per: float | None = None,
    suppressed: tuple[int, int] | None = None,
    id: str | None = None,
    neighbours: str | Mapping[str, Any] = "queen",
    seed: int = 1,
    study: str = "study",
) -> gpd.GeoDataFrame:
    """Estimate each area's relative risk with one smoother.

    Args:
        frame: A row for each area, with its outline or point. It is not changed.
        cases: The column of cases. A missing value is predicted.
        population: The column of the population at risk. Give this, `expected` or `trials`.
        method: A smoother's name, or a mapping of its options as in a config.
        expected: The column of expected cases.
        trials: The column of denominators, if the cases are a proportion of them (binomial data).
        covariates: Columns for a Bayesian model.
        exceed: `p_exceed` is the probability of a risk above this.
        per: Rates are for this many people: by default 100,000, or 100 with `trials`.
        suppressed: The least and greatest count that a cell `Suppressed` or `*` stands for.
        id: A column that identifies the areas in messages; by default their positions do.
        neighbours: `queen`, `rook`, or a mapping such as `{"within_km": 30}`.
        seed: With `study` and `id`, it gives the random numbers of a config with that seed and study's name.
        study: See `seed`.

    Returns:
        A copy of the frame, with `risk`, `lower`, `upper` and the other columns of estimates.csv. A column whose name
        the frame has already gets `_ratemap` after it. `attrs["parameters"]` has the rows of parameters.csv.

    Raises:
        InputError: For bad input. Doubtful input, and a fit that did not converge, give a warning.
    """
    counts: dict[str, Any] = {"cases": cases, "population": population, "expected": expected, "trials": trials}
    counts |= {"per": per, "covariates": covariates, "suppressed": suppressed}
    blocks = {"counts": counts, "rates": {"methods": [method], "exceed": exceed}}
    with as_study(frame, id, neighbours, blocks, seed, study) as data:
        smoother = data.options.rates.methods[0]
        setting = data.setting(smoother)
        tables = estimate_rates(smoother, data.inputs.expected, setting, exceed, data.options.counts.per, THREADS)
        data.warn(tables.fit["warning"])
    smoothed = data.joined(tables.estimates)
    smoothed.attrs["parameters"] = tables.parameters.dropna(axis=1, how="all").to_dict("records")
    return smoothed


def hotspots(
    frame: gpd.GeoDataFrame,
    cases: str,
    population: str | None = None,
    method: str | Mapping[str, Any] = "bym2",
    *,
    expected: str | None = None,
    trials: str | None = None,
    covariates: Sequence[str] = (),
    exceed: float = 1.0,
    false_share: float = 0.05,
    notable: float | None = None,
    replicates: int = 400,
    suppressed: tuple[int, int] | None = None,
    id: str | None = None,
    neighbours: str | Mapping[str, Any] = "queen",
    seed: int = 1,
    study: str = "study",
) -> gpd.GeoDataFrame:
    """List the high and low areas, with an error that is measured by simulation on this map.

    Args:
        false_share: The false discovery rate: on average, at most this proportion of a list is wrong.
        notable: The relative risk that an area must be shown to lie below, to be `not_high`.
        replicates: The most maps to simulate in each scenario.

    The other arguments are those of `smooth`.

    Returns:
        A copy of the frame, with `class`, `detectable_risk` and the other columns of hotspots/areas.csv.
    """
    counts: dict[str, Any] = {"cases": cases, "population": population, "expected": expected, "trials": trials}
    counts |= {"covariates": covariates, "suppressed": suppressed}
    options = {"method": method, "exceed": exceed, "false_share": false_share, "notable": notable}
    blocks = {"counts": counts, "hotspots": options | {"replicates": replicates}}
    with as_study(frame, id, neighbours, blocks, seed, study) as data:
        internal = data.options.internally_standardised
        per = data.options.counts.per
        tables = find_hotspots(data.options.hotspots, data.inputs.expected, data.setting(), internal, per, THREADS)
        data.warn(tables.errors["warning"])
        if tables.errors["threshold"].isna().any():
            data.warn(["No threshold holds the error of one of the lists, so it is empty."])
    return data.joined(tables.areas)


def scan(
    frame: gpd.GeoDataFrame,
    cases: str,
    population: str | None = None,
    *,
    expected: str | None = None,
    trials: str | None = None,
    shape: str = "circle",
    direction: str = "high",
    max_share: float = 0.5,
    replicates: int = 999,
    suppressed: tuple[int, int] | None = None,
    id: str | None = None,
    neighbours: str | Mapping[str, Any] = "queen",
    seed: int = 1,
    study: str = "study",
) -> tuple[gpd.GeoDataFrame, pd.DataFrame]:
    """Find clusters of high or low risk with a spatial scan statistic.

    Args:
        shape: `circle` or `flexible`.
        direction: `high`, `low` or `both`.
        max_share: The greatest proportion of the expected cases in a cluster.
        replicates: The number of Monte Carlo replicates behind the p-values.

    The other arguments are those of `smooth`.

    Returns:
        A copy of the frame with `cluster`, `membership` and the other columns of scan/areas.csv; and the table of
        clusters, the most likely first. Not all of those are beyond chance: see their `p_value` and `p_overdispersed`.
    """
    counts = {"cases": cases, "population": population, "expected": expected, "trials": trials}
    options = {"shape": shape, "direction": direction, "max_share": max_share, "replicates": replicates}
    blocks = {"counts": counts | {"suppressed": suppressed}, "scan": options}
    with as_study(frame, id, neighbours, blocks, seed, study) as data:
        inputs = data.inputs
        assert inputs.counts
        setting = data.setting()
        tables = scan_counts(data.options.scan, inputs.expected, inputs.counts, False, setting, data.record, THREADS)
    return data.joined(tables.areas), tables.clusters
