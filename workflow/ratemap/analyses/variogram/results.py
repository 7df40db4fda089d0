"""Builds the result tables of `variogram` from the table of points that `polish_points` returns."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from ratemap.analyses.variogram.methods.correction import CorrectedRange, correct_ranges
from ratemap.analyses.variogram.methods.empirical import ESTIMATORS, empirical_variogram, pair_sums
from ratemap.analyses.variogram.methods.fit import VERDICTS, RangeFit, fit_range
from ratemap.analyses.variogram.methods.independence import MAX_BLOCKS_FOR_TEST, rejects_independence
from ratemap.analyses.variogram.methods.polish import median_polish_trend, regional_trend, trend_has_one_sign
from ratemap.analyses.variogram.options import Polish, Variogram
from ratemap.arrays import Floats
from ratemap.streams import random_stream

# Past this proportion of the radius, polishing shortens the range by a fifth or more (docs/validation.md).
_MAX_RANGE_TO_RADIUS = 0.25
# How far the last quarter of the bins may lie above the fitted sill, as a proportion of the partial sill.
_MAX_LATE_RISE = 0.2
_FIT_COLUMNS = ["estimator", *RangeFit._fields[1:], "verdict"]
_Fits = dict[str, RangeFit]


class VariogramRun(NamedTuple):
    """The options of one study's variograms, with the seed and study name that key their random streams."""

    options: Variogram
    seed: int
    study: str
    threads: int = 1


class _FittedVariogram(NamedTuple):
    """The non-empty bins of an empirical variogram, and the model's fit by each estimator."""

    bins: pd.DataFrame
    fits: _Fits


def _fit_variogram(points: pd.DataFrame, column: str, run: VariogramRun, region: str = "all") -> _FittedVariogram:
    """Fit one column of residuals. On a small map, a range must also pass the Monte Carlo test of independence."""
    xy_km = points[["x", "y"]].to_numpy()
    sums = pair_sums(xy_km, points[column].to_numpy(), run.options.cutoff_km, run.options.bins, run.threads)
    fits = {}
    for estimator in ESTIMATORS:
        random = random_stream(run.seed, run.study, "variogram", region)
        fits[estimator] = fit_range(sums, estimator, run.options, random)
    rising = [estimator for estimator, fit in fits.items() if fit.verdict not in ("few", "flat")]
    if points["response"].nunique() == 1:
        fits = dict.fromkeys(fits, RangeFit("constant"))
    elif rising and len(sums) <= MAX_BLOCKS_FOR_TEST:
        rejected = rejects_independence(points, column, run.options, random)
        fits |= {estimator: RangeFit("flat") for estimator in rising if not rejected[estimator]}
    bins = pd.DataFrame(empirical_variogram(sums.sum(axis=0))._asdict()).astype({"pairs": int})
    return _FittedVariogram(bins[bins["pairs"] > 0], fits)


def _gatekeeper_column(points: pd.DataFrame) -> str | None:
    """Return the column of a binary response's residuals that must show correlation before any fit may have a range.

    Its local median flips between the two levels, and its deviance residuals vary more where it is commoner. Both make
    structure where there was none. Other responses need no gatekeeper, and get None.
    """
    if "pearson" in points:
        return "pearson"
    return "residual" if points["response"].nunique() == 2 else None


def _apply_gatekeeper(fits: _Fits, gatekeeper: _Fits | None, polished: bool) -> _Fits:
    """Return the variogram fits with their ranges withdrawn if the reference fit, `gatekeeper`, found no correlation.

    Such fits become `flat`. The verdict `no_sill` is kept unless the residuals were `polished` of their trend.
    """
    if not gatekeeper or gatekeeper["classical"].verdict != "flat":
        return fits
    spurious = ("found", "short", "no_sill") if polished else ("found", "short")
    return {estimator: RangeFit("flat") if fit.verdict in spurious else fit for estimator, fit in fits.items()}


def _warnings(fit: RangeFit, estimator: str, bins: pd.DataFrame, radius: float | None, binary: bool) -> Iterator[str]:
    """Yield the sentences of a fit's `warning`. `radius` is that of the polish in km, if one removed a trend."""
    if fit.verdict != "found":
        yield f"No range: {VERDICTS[fit.verdict]}."
    if radius and fit.range_km > _MAX_RANGE_TO_RADIUS * radius:
        yield "The range is over a quarter of the polish's radius, which has shortened it much. Try a larger radius."
    late_rise = bins[estimator].tail(max(1, len(bins) // 4)).mean() - fit.nugget - fit.partial_sill
    if late_rise > _MAX_LATE_RISE * fit.partial_sill:
        yield "The variogram goes on rising past the fitted sill: a trend, or a second and longer range, is left."
    if binary and estimator == "robust":
        yield "On a 0/1 status the robust estimator mostly measures how many pairs agree, and is not a variance."


def discloses_small_count(points: pd.DataFrame, binary: bool, suppress_below: int) -> bool:
    """Return whether the points, or for a binary response those of either status, are fewer than `suppress_below`."""
    return len(points) < suppress_below or (binary and points["response"].value_counts().min() < suppress_below)


def _publishable_regions(points: pd.DataFrame, binary: bool, suppress_below: int | None) -> dict[str, pd.DataFrame]:
    """Return the points of each region that may be reported.

    The whole map less the reported regions must not disclose a small count either, so the next smallest may go too.
    """
    regions = {str(name): rows for name, rows in points.groupby("region") if name != "all"}
    if not suppress_below:
        return regions
    regions = {name: rows for name, rows in regions.items() if not discloses_small_count(rows, binary, suppress_below)}
    while regions:
        remainder = points[~points["region"].astype(str).isin(list(regions))]
        if remainder.empty or not discloses_small_count(remainder, binary, suppress_below):
            break
        del regions[min(regions, key=lambda name: len(regions[name]))]
    return regions


def variogram_tables(
    points: pd.DataFrame, run: VariogramRun, binary: bool, suppress_below: int | None = None
) -> dict[str, pd.DataFrame]:
    """Return the tables `empirical` and `parameters`, for each kind of residual on the whole map and in each region.

    `binary` says that the response is a 0/1 status. With `suppress_below`, regions that would disclose a smaller count
    are left out. The range is corrected for bias only in the rows that the report may quote.
    """
    columns = [column for column in ("residual", "polished", "pearson") if column in points]
    regions = {"all": points} | _publishable_regions(points, binary, suppress_below)
    fitted = {(c, region): _fit_variogram(rows, c, run, region) for c in columns for region, rows in regions.items()}
    gatekeeper = _gatekeeper_column(points)
    radius = None if binary and trend_has_one_sign(points) else run.options.polish.radius_km
    parameters = []
    for (column, region), (bins, fits) in fitted.items():
        polished = column == "polished"
        fits = _apply_gatekeeper(fits, fitted[gatekeeper, region].fits if gatekeeper else None, polished)
        is_quoted = region == "all" and column == columns[-1] and not (binary and polished)
        random = random_stream(run.seed, run.study, "variogram", "correction")
        corrections = correct_ranges(points, fits, run.options, random, run.threads) if is_quoted else {}
        for estimator, fit in fits.items():
            row = {"values": column, "region": region, "estimator": estimator, "points": len(regions[region])}
            row["warning"] = " ".join(_warnings(fit, estimator, bins, radius if polished else None, binary))
            parameters.append(row | fit._asdict() | corrections.get(estimator, CorrectedRange())._asdict())
    empirical = pd.concat(bins.assign(values=column, region=region) for (column, region), (bins, _) in fitted.items())
    order = ["values", "region", *_FIT_COLUMNS, "points", "warning", *CorrectedRange._fields]
    return {
        "empirical": empirical[["values", "region", "distance_km", "pairs", *ESTIMATORS]],
        "parameters": pd.DataFrame(parameters, columns=order),
    }


def sweep_polishes(points: pd.DataFrame, run: VariogramRun) -> pd.DataFrame:
    """Return sweep.csv: the whole map's fit after a regional polish at each radius and power, and a median polish."""
    xy_km = points[["x", "y"]].to_numpy()
    residuals = points["residual"].to_numpy()
    column = _gatekeeper_column(points)
    gatekeeper = _fit_variogram(points, column, run).fits if column else None
    rows = []

    def add_rows(trend: Floats, **settings: object) -> None:
        """Fit the variogram of the residuals less this trend, and add a row with the `settings` for each estimator."""
        fits = _fit_variogram(points.assign(polished=residuals - trend), "polished", run).fits
        for estimator, fit in _apply_gatekeeper(fits, gatekeeper, polished=True).items():
            rows.append({**settings, "estimator": estimator, **fit._asdict()})

    options = run.options
    default_radii = [options.polish.radius_km * factor for factor in (0.5, 1, 2, 4)]
    for power in sorted(set(options.sweep.powers)):
        for radius in default_radii if options.sweep.radii_km is None else sorted(set(options.sweep.radii_km)):
            polish = Polish(radius_km=radius, power=power, passes=options.polish.passes)
            trend = regional_trend(xy_km, residuals, polish, run.threads)
            add_rows(trend, polish="regional", radius_km=radius, power=power)
    cell_km = options.sweep.grid_km or 2 * options.polish.radius_km
    add_rows(median_polish_trend(xy_km, residuals, cell_km), polish="grid", grid_km=cell_km)
    return pd.DataFrame(rows, columns=["polish", "radius_km", "power", "grid_km", *_FIT_COLUMNS])
