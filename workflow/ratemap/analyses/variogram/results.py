"""The result tables, from the points with their residuals."""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import pandas as pd

from ratemap.analyses.variogram.methods.chance import beats_chance, needs_shuffling
from ratemap.analyses.variogram.methods.empirical import ESTIMATORS, estimate, pair_sums
from ratemap.analyses.variogram.methods.fit import VERDICTS, RangeFit, fit_range
from ratemap.analyses.variogram.methods.polish import grid_trend, polish_was_idle, regional_trend
from ratemap.analyses.variogram.options import Polish, Variogram
from ratemap.arrays import Floats
from ratemap.streams import stream

# Past this share of the radius, polishing shortens the range by a fifth or more (docs/validation.md).
_NEAR_RADIUS = 0.25
_MOST_LATE_RISE = 0.2


class Run(NamedTuple):
    options: Variogram
    seed: int
    study: str
    threads: int = 1


def _fits(
    points: pd.DataFrame, values: Floats, run: Run, region: str, ruled_out: Collection[str] = ()
) -> tuple[pd.DataFrame, list[dict[str, Any]]]:
    """The estimators that are `ruled_out` are taken as flat."""
    options, xy_km, fits = run.options, points[["x", "y"]].to_numpy(), {}
    sums = pair_sums(xy_km, values, options.cutoff_km, options.bins, run.threads)
    for estimator in ESTIMATORS:
        random = stream(run.seed, run.study, "variogram", region)
        fit = fit_range(sums, estimator, options.model, options.cutoff_km, options.resamples, random)
        fits[estimator] = RangeFit("flat") if estimator in ruled_out and fit.verdict != "few" else fit
    rising = [name for name, fit in fits.items() if fit.verdict not in ("few", "flat")]
    if points["response"].nunique() == 1:
        fits = dict.fromkeys(fits, RangeFit("constant"))
    elif rising and needs_shuffling(sums):
        beats = beats_chance(xy_km, values, options, random)
        fits |= {name: RangeFit("flat") for name in rising if not beats[name]}
    bins = pd.DataFrame(estimate(sums.sum(axis=0))._asdict()).astype({"pairs": int})
    return bins[bins["pairs"] > 0], [{"estimator": name, **fit._asdict()} for name, fit in fits.items()]


def _has_two_levels(points: pd.DataFrame) -> bool:
    """The local median then flips between them, so polishing makes structure where there was none."""
    return points["response"].nunique() == 2


def _flat(fits: list[dict[str, Any]]) -> list[str]:
    return [fit["estimator"] for fit in fits if fit["verdict"] == "flat"]


def _cautions(fit: dict[str, Any], bins: pd.DataFrame, radius_km: float | None, binary: bool) -> Iterator[str]:
    if fit["verdict"] != "found":
        yield f"No range: {VERDICTS[fit['verdict']]}."
    if radius_km and fit["range_km"] > _NEAR_RADIUS * radius_km:
        yield "The range is over a quarter of the polish's radius, so it is likely too short. Compare larger radii."
    late = bins[fit["estimator"]][-max(1, len(bins) // 4) :].mean() - fit["nugget"] - fit["partial_sill"]
    if late > _MOST_LATE_RISE * fit["partial_sill"]:
        yield "The variogram goes on rising past the fitted sill: a trend, or a second and longer range, is left."
    if binary and fit["estimator"] == "robust":
        yield "On a 0/1 status the robust estimator mostly measures how many pairs agree, and is not a variance."


def is_small(points: pd.DataFrame, binary: bool, below: int) -> bool:
    """Whether a variogram of the points would give a small count away."""
    return len(points) < below or (binary and points["response"].value_counts().min() < below)


def _publishable_regions(points: pd.DataFrame, binary: bool, below: int | None) -> list[tuple[Any, pd.DataFrame]]:
    """The whole map less the regions that are given must not be small either, so the next smallest may go too."""
    regions = [(name, own) for name, own in points.groupby("region") if name != "all"]
    if not below:
        return regions
    regions = [(name, own) for name, own in regions if not is_small(own, binary, below)]
    while regions:
        rest = points[~points["region"].isin([name for name, _ in regions])]
        if rest.empty or not is_small(rest, binary, below):
            break
        regions.pop(min(range(len(regions)), key=lambda at: len(regions[at][1])))
    return regions


def variograms(points: pd.DataFrame, run: Run, binary: bool, below: int | None = None) -> dict[str, pd.DataFrame]:
    """empirical.csv and parameters.csv. With `below`, a region with a smaller count of either status is left out."""
    bins, rows, idle = [], [], binary and polish_was_idle(points)
    regions = _publishable_regions(points, binary, below)
    flat = dict[Any, list[str]]()
    for values in ("residual", "polished"):
        for region, own in [("all", points), *regions]:
            found, fits = _fits(own, own[values].to_numpy(), run, str(region), flat.get(region, ()))
            flat[region] = _flat(fits) if _has_two_levels(own) else []
            bins.append(found.assign(values=values, region=region))
            radius = run.options.polish.radius_km if values == "polished" and not idle else None
            for fit in fits:
                cautions = " ".join(_cautions(fit, found, radius, binary))
                rows.append({"values": values, "region": region, **fit, "points": len(own), "warning": cautions})
    columns = ["values", "region", "estimator", *RangeFit._fields[1:], "verdict", "points", "warning"]
    empirical = pd.concat(bins)
    return {
        "empirical": empirical.reindex(columns=["values", "region", "distance_km", "pairs", *ESTIMATORS]),
        "parameters": pd.DataFrame(rows, columns=columns),
    }


def sweep(points: pd.DataFrame, run: Run) -> pd.DataFrame:
    """The range over the whole map after each other polish."""
    xy_km, values, options = points[["x", "y"]].to_numpy(), points["residual"].to_numpy(), run.options
    radii, rows = options.sweep.radii_km, list[dict[str, Any]]()
    radii = [options.polish.radius_km * factor for factor in (0.5, 1, 2, 4)] if radii is None else sorted(set(radii))
    flat = _flat(_fits(points, values, run, "all")[1]) if _has_two_levels(points) else []
    for power in sorted(set(options.sweep.powers)):
        for radius in radii:
            polish = Polish(radius_km=radius, power=power, passes=options.polish.passes)
            fits = _fits(points, values - regional_trend(xy_km, values, polish, run.threads), run, "all", flat)[1]
            rows += [{"polish": "regional", "radius_km": radius, "power": power, **fit} for fit in fits]
    cell = options.sweep.grid_km or 2 * options.polish.radius_km
    fits = _fits(points, values - grid_trend(xy_km, values, cell), run, "all", flat)[1]
    rows += [{"polish": "grid", "grid_km": cell, **fit} for fit in fits]
    return pd.DataFrame(
        rows, columns=["polish", "radius_km", "power", "grid_km", "estimator", *RangeFit._fields[1:], "verdict"]
    )
