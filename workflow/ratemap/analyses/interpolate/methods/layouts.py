"""Ranks the methods over random layouts of zones, since a few real zones cannot tell them apart."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd
import shapely

from ratemap.analyses.interpolate.methods.estimates import Interpolator
from ratemap.analyses.interpolate.methods.outcome import Outcome, centroids
from ratemap.geometry.overlap import edges_of
from ratemap.geometry.overlay import Overlay
from ratemap.geometry.zones import Zones, padded_box, rings_around
from ratemap.progress import Progress
from ratemap.streams import random_stream

_COLUMNS = ["outcome", "method", "layouts", "mae", "mae_se", "behind", "behind_se", "mean_rank", "best", "covered"]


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
            zones = shapely.get_parts(
                shapely.voronoi_polygons(shapely.multipoints(sites), extend_to=padded_box(bounds))
            )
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
            for method, estimate in interpolator.estimate(overlay).items():
                errors = np.abs(estimate.cases - true_cases)[on_map]
                covered = (errors <= 1.96 * estimate.se[on_map] + 1e-6).mean()
                rows.append([interpolator.outcome.name, number, method, errors.mean(), covered])
    scores = pd.DataFrame(rows, columns=["outcome", "layout", "method", "mae", "covered"])
    tables = [_ranking(group).assign(outcome=outcome) for outcome, group in scores.groupby("outcome", sort=False)]
    return pd.concat(tables)[_COLUMNS] if tables else pd.DataFrame(columns=_COLUMNS)
