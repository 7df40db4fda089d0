"""How a few areas' weights fall away from them, for the paper's Figure 4."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ratemap.analyses.surface.options import Surface
from ratemap.arrays import Floats
from ratemap.errors import InputError, listing
from ratemap.geometry.moments import Moments
from ratemap.geometry.weights import log_weights, rescaled
from ratemap.io.ids import positions_of

_SIDE = 200


class Influence(NamedTuple):
    kind: str
    bandwidth_km: float
    areas: list[int]
    x: Floats
    y: Floats
    weights: Floats
    """Areas x rows x columns, each as a share of its area's greatest."""


def areas_to_show(moments: Moments, ids: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """By default, up to four areas that lie apart."""
    positions = positions_of(wanted, ids)
    if (positions < 0).any():
        raise InputError(f"`surface.show_weights`: no area has the id {listing(np.array(wanted)[positions < 0])}.")
    low, high = np.quantile(moments.mean, [0.15, 0.85], axis=0)
    corners = [(x, y) for x in (low[0], high[0]) for y in (low[1], high[1])]
    return sorted(set(positions.tolist()) or {int(np.hypot(*(moments.mean - at).T).argmin()) for at in corners})


def influence(moments: Moments, ids: Sequence[str], options: Surface, fit: pd.DataFrame | None) -> Influence | None:
    """With the first weights in fit.csv that have a bandwidth, or without counts those of the options."""
    used = [(options.weights, options.bandwidth_km)] if fit is None else fit[["weights", "bandwidth_km"]].to_numpy()
    kind, bandwidth = next(((kind, float(km)) for kind, km in used if kind != "indicator"), (None, np.nan))
    if kind is None:
        return None
    shown = areas_to_show(moments, ids, options.show_weights)
    low, high = moments.bounds[:, :2].min(axis=0), moments.bounds[:, 2:].max(axis=0)
    x, y = np.linspace(low - (high - low) / 8, high + (high - low) / 8, _SIDE).T
    places = np.column_stack([np.tile(x, _SIDE), np.repeat(y, _SIDE)])
    table = moments.to_table()
    logs = [log_weights(Moments.from_table(table.iloc[[at]]), kind, places, bandwidth)[:, 0] for at in shown]
    return Influence(kind, bandwidth, shown, x, y, rescaled(np.array(logs)).reshape(-1, _SIDE, _SIDE))
