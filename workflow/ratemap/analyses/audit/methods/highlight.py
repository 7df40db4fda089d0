"""Decide which areas a map highlights."""

import math

import numpy as np

from ratemap.arrays import Floats


def places_for(top: float, areas: int) -> int:
    """Return floor(top x areas) as exact arithmetic would: 0.29 x 100 is just under 29 in floating point."""
    return math.floor(round(top * areas, 9))


def highlight(maps: Floats, places: int) -> Floats:
    """Return 1 for the `places` highest areas of each map, which runs along the last axis, and 0 for the others.

    Areas tied at the cut divide the remaining places equally. NaN means no estimate, as for a suppressed count, and
    gets 0 even if places are left over.
    """
    if np.isinf(maps).any():
        raise ValueError("estimates must be finite to be ranked")
    known = ~np.isnan(maps)
    maps = np.where(known, maps, -np.inf)
    cut = np.partition(maps, -places, axis=-1)[..., -places, None]
    above = maps > cut
    tied = maps == cut
    remaining = places - above.sum(axis=-1, keepdims=True)
    return above + (tied & known) * (remaining / tied.sum(axis=-1, keepdims=True))
