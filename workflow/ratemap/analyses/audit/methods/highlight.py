"""Which areas a map highlights."""

import math

import numpy as np

from ratemap.arrays import Floats


def places_for(top: float, areas: int) -> int:
    """floor(top x areas), as on paper: 0.29 x 100 is just under 29 in floating point."""
    return math.floor(round(top * areas, 9))


def highlight(maps: Floats, places: int) -> Floats:
    """Each area's share of its map's highest places. Areas tied at the cut share what is left equally.

    NaN is no estimate, as for a suppressed count, and gets no share even if places are left over.
    """
    if np.isinf(maps).any():
        raise ValueError("estimates must be finite to be ranked")
    known = ~np.isnan(maps)
    maps = np.where(known, maps, -np.inf)
    cut = np.partition(maps, -places, axis=-1)[..., -places, None]
    above, tied = maps > cut, maps == cut
    left = places - above.sum(axis=-1, keepdims=True)
    return above + (tied & known) * (left / tied.sum(axis=-1, keepdims=True))
