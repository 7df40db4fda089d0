"""Ranking the methods over random layouts of zones, since a few real zones cannot tell them apart."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd
import shapely

from ratemap.analyses.interpolate.methods.estimates import Interpolator
from ratemap.analyses.interpolate.methods.outcome import Outcome, centroids
from ratemap.geometry.overlap import edges_of
from ratemap.geometry.overlay import Overlay
from ratemap.geometry.zones import Zones, rings_around, surround
from ratemap.progress import Progress
from ratemap.streams import stream

_COLUMNS = ["outcome", "method", "layouts", "mae", "mae_se", "behind", "behind_se", "mean_rank", "best", "covered"]


def random_layouts(
    overlay: Overlay, outcome: Outcome, rings_km: Sequence[float], points: int, seed: int, study: str, count: int
) -> Iterator[Overlay]:
    """The same rings around random points or, without rings, the points' Voronoi cells.

    Points fall where people live, as facilities do.
    """
    units = overlay.units
    shapes, xy, bounds = units.geometry.to_numpy(), centroids(units), units.total_bounds
    edges, progress = edges_of(shapes), Progress(f"{study}: random layouts", count)
    chances = edges.areas * (units["kind"] == "source").to_numpy() if outcome.people is None else outcome.people
    for number in range(count):
        random = stream(seed, study, "interpolate", number)
        chosen = random.choice(len(xy), points, p=chances / chances.sum())
        sites = xy[chosen] + random.uniform(-0.5, 0.5, (points, 2)) * np.sqrt(edges.areas[chosen, None])
        if rings_km:
            zones = rings_around(sites, rings_km, units.crs, bounds)
        else:
            zones = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(sites), extend_to=surround(bounds)))
        yield Overlay.of(units, Zones([""] * len(zones), zones, True), edges)
        progress.advance()


def rank_methods(interpolators: Sequence[Interpolator], layouts: Iterable[Overlay]) -> pd.DataFrame:
    """The table ranking.csv."""
    scores = []
    for number, overlay in enumerate(layouts):
        for interpolator in interpolators:
            truth, on_map = interpolator.truth(overlay), interpolator.outcome.known @ overlay.of_sources > 0
            for method, estimate in interpolator.apply(overlay).items():
                errors = np.abs(estimate.cases - truth)[on_map]
                covered = (errors <= 1.96 * estimate.se[on_map] + 1e-6).mean()
                scores.append([interpolator.outcome.name, number, method, errors.mean(), covered])
    tables = []
    for outcome, own in pd.DataFrame(scores, columns=["outcome", "layout", "method", "mae", "covered"]).groupby(
        "outcome", sort=False
    ):
        errors = own.pivot(index="layout", columns="method", values="mae").round(9)
        behind, least = errors.sub(errors[errors.mean().idxmin()], axis=0), errors.eq(errors.min(axis=1), axis=0)
        columns = {"mae": errors.mean(), "mae_se": errors.sem(), "behind": behind.mean(), "behind_se": behind.sem()}
        columns |= {"mean_rank": errors.rank(axis=1).mean(), "best": least.div(least.sum(axis=1), axis=0).mean()}
        table = pd.DataFrame(columns | {"covered": own.groupby("method")["covered"].mean()})
        tables.append(
            table.assign(outcome=outcome, layouts=len(errors)).sort_values("mae", kind="stable").reset_index()
        )
    return pd.concat(tables)[_COLUMNS] if tables else pd.DataFrame(columns=_COLUMNS)
