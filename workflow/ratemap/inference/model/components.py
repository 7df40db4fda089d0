"""A level for each piece of the map.

An intrinsic field sums to zero on each piece, which by itself would hold a detached piece at the overall level
(Freni-Sterrantino, Ventrucci and Rue 2018). An island keeps its independent effect.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ratemap.arrays import Floats

INTRINSIC_MODELS = ("icar", "bym", "dean", "bym2")
LEVEL_SD = 1.0
"""Of the normal prior on a piece's level, against the largest piece's."""
MOST_PIECES = 100
"""Each costs as much as a covariate, so only the largest ones get a level."""


def _pieces(adjacency: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Each area's piece, and the pieces of two areas or more from the largest."""
    piece = connected_components(adjacency, directed=False)[1]
    sizes = np.bincount(piece)
    return piece, np.argsort(-sizes, kind="stable")[: (sizes > 1).sum()]


def piece_levels(adjacency: sparse.csr_array) -> Floats:
    """Levels x areas: what each adds to the effects. A row sums to 0, so the intercept stays the whole map's."""
    piece, joined = _pieces(adjacency)
    inside, linked = piece == joined[1:MOST_PIECES, None], np.isin(piece, joined)
    return linked * (inside - inside.sum(axis=1, keepdims=True) / max(linked.sum(), 1))


def pieces_caution(adjacency: sparse.csr_array) -> str:
    if len(_pieces(adjacency)[1]) <= MOST_PIECES:
        return ""
    return (
        f"The map has over {MOST_PIECES} pieces, and the smaller ones are pulled to the overall level. Join them with "
        "`snap_m` or `neighbours`, or use `leroux`."
    )
