"""Rasters of how a few areas' weights fall away from them, as in Figure 4 of Brillinger (1989)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ratemap.analyses.surface.options import Surface
from ratemap.arrays import Floats
from ratemap.errors import InputError, listing
from ratemap.geometry.moments import Moments
from ratemap.geometry.weights import log_weights, relative_weights
from ratemap.io.ids import positions_of

_RASTER_SIDE = 200


class Influence(NamedTuple):
    """The weights of a few `areas`, given by position, on a raster whose coordinates `x` and `y` are in km."""

    kind: str
    bandwidth_km: float
    areas: list[int]
    x: Floats
    y: Floats
    weights: Floats
    """The weights as areas x rows x columns, each as a proportion of that area's greatest."""


def areas_to_show(moments: Moments, ids: Sequence[str], requested: Sequence[str]) -> list[int]:
    """Return the positions of the `requested` ids or, if there are none, of up to four areas that lie far apart."""
    positions = positions_of(requested, ids)
    if (positions < 0).any():
        raise InputError(f"`surface.show_weights`: no area has the id {listing(np.array(requested)[positions < 0])}.")
    low, high = np.quantile(moments.mean, [0.15, 0.85], axis=0)
    corners = [(x, y) for x in (low[0], high[0]) for y in (low[1], high[1])]
    return sorted(set(positions.tolist()) or {int(np.hypot(*(moments.mean - corner).T).argmin()) for corner in corners})


def influence_rasters(
    moments: Moments, ids: Sequence[str], options: Surface, fit: pd.DataFrame | None
) -> Influence | None:
    """Return the weights of the first row of fit.csv that has a bandwidth, or None if no row has.

    A study without data has no `fit`, and takes the weights and bandwidth of its options.
    """
    used = [(options.weights, options.bandwidth_km)] if fit is None else fit[["weights", "bandwidth_km"]].to_numpy()
    kind, bandwidth = next(((kind, float(km)) for kind, km in used if kind != "indicator"), (None, np.nan))
    if kind is None:
        return None
    areas = areas_to_show(moments, ids, options.show_weights)
    low, high = moments.bounds[:, :2].min(axis=0), moments.bounds[:, 2:].max(axis=0)
    x, y = np.linspace(low - (high - low) / 8, high + (high - low) / 8, _RASTER_SIDE).T
    places = np.column_stack([np.tile(x, _RASTER_SIDE), np.repeat(y, _RASTER_SIDE)])
    table = moments.to_table()
    logs = [log_weights(Moments.from_table(table.iloc[[i]]), kind, places, bandwidth)[:, 0] for i in areas]
    return Influence(kind, bandwidth, areas, x, y, relative_weights(np.array(logs)).reshape(-1, len(y), len(x)))
