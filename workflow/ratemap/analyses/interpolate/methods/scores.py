"""Scores the methods against the true cases, in the study's zones and in random layouts of zones.

The statistics of agreement are those of Hallisey et al. (2017). The methods are ranked over random layouts, since a few
real zones cannot tell them apart.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
import shapely
from scipy.special import stdtr

from ratemap.analyses.interpolate.methods.estimates import Interpolator
from ratemap.analyses.interpolate.methods.outcome import Outcome, centroids
from ratemap.geometry.overlap import edges_of
from ratemap.geometry.overlay import Overlay
from ratemap.geometry.zones import Zones, padded_box, rings_around
from ratemap.progress import Progress
from ratemap.streams import random_stream

_AGREEMENT_COLUMNS = ["outcome", "method", "zones", "mae", "sd", "max_error", "r", "bias", "lower", "upper"]
_TEST_COLUMNS = ["outcome", "method", "other", "difference", "t", "p_value"]


def _scored_outcomes(estimates: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield each outcome's rows that have true cases, with their absolute `error`, and then those of all outcomes."""
    scored = estimates.dropna(subset=["cases", "true_cases"])
    scored = scored.assign(error=(scored["cases"] - scored["true_cases"]).abs())
    yield from ((str(outcome), rows) for outcome, rows in scored.groupby("outcome", sort=False))
    if scored["outcome"].nunique() > 1:
        yield "all outcomes", scored


def agreement(estimates: pd.DataFrame) -> pd.DataFrame:
    """Return agreement.csv, which compares each method's estimates for the zones with the true cases and rates.

    For each outcome and method it has the mean, sd and maximum of the absolute errors in cases. For the rates it has
    Pearson's r, and Bland and Altman's bias and limits of agreement: the mean of true - estimated, +/- 1.96 sd.
    """
    rows = []
    for outcome, scored in _scored_outcomes(estimates):
        for method, zones in scored.groupby("method", sort=False):
            errors = zones["error"]
            rates = zones[["true_rate", "rate"]].dropna()
            differences = rates["true_rate"] - rates["rate"]
            r = rates.corr().iloc[0, 1] if len(rates) > 2 else np.nan
            limits = differences.mean() + np.array([0, -1.96 * differences.std(), 1.96 * differences.std()])
            rows.append([outcome, method, len(zones), errors.mean(), errors.std(), errors.max(), r, *limits])
    return pd.DataFrame(rows, columns=_AGREEMENT_COLUMNS)


def paired_tests(estimates: pd.DataFrame) -> pd.DataFrame:
    """Return tests.csv: for each pair of methods, a two-sided paired t-test of their absolute errors by zone."""
    rows = []
    for outcome, scored in _scored_outcomes(estimates):
        errors = scored.pivot(index=["outcome", "zone"], columns="method", values="error")
        for method, other in combinations(scored["method"].unique(), 2):
            differences = (errors[method] - errors[other]).dropna()
            t = differences.mean() / differences.sem() if differences.sem() > 1e-9 else np.nan
            rows.append([outcome, method, other, differences.mean(), t, 2 * stdtr(len(differences) - 1, -abs(t))])
    return pd.DataFrame(rows, columns=_TEST_COLUMNS)


def random_layouts(
    overlay: Overlay, outcome: Outcome, rings_km: Sequence[float], points: int, seed: int, study: str, count: int
) -> Iterator[Overlay]:
    """Yield `count` overlays of the same units, with rings around random points or, without rings, their Voronoi cells.

    The points fall in proportion to the population, as facilities do, or to area if there is no population.
    """
    units = overlay.units
    xy = centroids(units)
    edges = edges_of(units.geometry.to_numpy())
    progress = Progress(f"{study}: random layouts", count)
    sizes = edges.areas * (units["kind"] == "source").to_numpy() if outcome.population is None else outcome.population
    bounds = units.total_bounds
    for number in range(count):
        random = random_stream(seed, study, "interpolate", number)
        chosen = random.choice(len(xy), points, p=sizes / sizes.sum())
        sites = xy[chosen] + random.uniform(-0.5, 0.5, (points, 2)) * np.sqrt(edges.areas[chosen, None])
        if rings_km:
            zones = rings_around(sites, rings_km, units.crs, bounds)
        else:
            diagram = shapely.voronoi_polygons(shapely.multipoints(sites), extend_to=padded_box(bounds))
            zones = shapely.get_parts(diagram)
        yield Overlay.of(units, Zones([""] * len(zones), zones, True), edges)
        progress.advance()


def _ranking(scores: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each method, best first, from one outcome's scores by layout and method."""
    errors = scores.pivot(index="layout", columns="method", values="mae").round(9)
    behind = errors.sub(errors[errors.mean().idxmin()], axis=0)
    is_best = errors.eq(errors.min(axis=1), axis=0)
    columns = {"mae": errors.mean(), "mae_se": errors.sem(), "behind": behind.mean(), "behind_se": behind.sem()}
    columns |= {"mean_rank": errors.rank(axis=1).mean(), "best": is_best.div(is_best.sum(axis=1), axis=0).mean()}
    columns |= {"covered": scores.groupby("method")["covered"].mean(), "layouts": len(errors)}
    return pd.DataFrame(columns).sort_values("mae", kind="stable").reset_index()


def rank_methods(interpolators: Sequence[Interpolator], layouts: Iterable[Overlay]) -> pd.DataFrame:
    """Return ranking.csv: each method's mean absolute error in the zones' true cases, over the layouts."""
    rows = []
    for number, overlay in enumerate(layouts):
        for interpolator in interpolators:
            true_cases = interpolator.outcome.true_cases_in(overlay)
            on_map = interpolator.outcome.has_count @ overlay.source_overlap > 0
            for method in interpolator.methods:
                estimate = interpolator.estimate(method, overlay)
                errors = np.abs(estimate.cases - true_cases)[on_map]
                covered = (errors <= 1.96 * estimate.se[on_map] + 1e-6).mean()
                rows.append([interpolator.outcome.name, number, method.key, errors.mean(), covered])
    scores = pd.DataFrame(rows, columns=["outcome", "layout", "method", "mae", "covered"])
    tables = [_ranking(group).assign(outcome=outcome) for outcome, group in scores.groupby("outcome", sort=False)]
    columns = ["outcome", "method", "layouts", "mae", "mae_se", "behind", "behind_se", "mean_rank", "best", "covered"]
    return pd.concat(tables)[columns] if tables else pd.DataFrame(columns=columns)
