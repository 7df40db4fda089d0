"""A fixed effect for the level of each connected component of the map.

An intrinsic field sums to zero on each component, which by itself would hold a detached component at the overall level
(Freni-Sterrantino, Ventrucci and Rue 2018). An island needs no level, since its effect is independent.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ratemap.arrays import Floats

INTRINSIC_MODELS = ("icar", "bym", "dean", "bym2")
"""The models of `area_effects` that have an intrinsic field."""
LEVEL_SD = 1.0
"""The standard deviation of the normal prior on a component's level, relative to that of the largest component."""
MAX_COMPONENTS = 100
"""A level costs as much as a covariate, so only this many of the largest components have one."""


def _components(adjacency: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Return each area's component, and the components of two or more areas in order of falling size."""
    labels = connected_components(adjacency, directed=False)[1]
    sizes = np.bincount(labels)
    return labels, np.argsort(-sizes, kind="stable")[: (sizes > 1).sum()]


def component_levels(adjacency: sparse.csr_array) -> Floats:
    """Return the design of the levels of all components but the largest, as levels x areas.

    Each row sums to 0, so the intercept stays that of the whole map.
    """
    labels, by_size = _components(adjacency)
    inside = labels == by_size[1:MAX_COMPONENTS, None]
    linked = np.isin(labels, by_size)
    return linked * (inside - inside.sum(axis=1, keepdims=True) / max(linked.sum(), 1))


def components_caution(adjacency: sparse.csr_array) -> str:
    """Return a warning if the map has too many connected components for each to have a level, or else nothing."""
    if len(_components(adjacency)[1]) <= MAX_COMPONENTS:
        return ""
    return (
        f"The map has over {MAX_COMPONENTS} pieces, and the smaller ones are pulled to the overall level. Join them "
        "with `snap_m` or `neighbours`, or use `leroux`."
    )
