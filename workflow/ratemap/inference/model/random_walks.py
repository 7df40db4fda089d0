"""Random walks over periods or ages, as independent unit effects along their eigenvectors."""

import numpy as np

from ratemap.arrays import Floats


def walk_loadings(kind: str, places: Floats) -> Floats:
    """Places x effects, for `rw1`, `rw2` or `iid`. They sum to 0, and those of `rw2` have no slope either.

    A step's variance follows its length. A walk is scaled to a geometric mean variance of 1.
    """
    identity, gaps = np.eye(len(places)), np.diff(places)[:, None] / np.ptp(places)
    slopes = np.diff(identity, axis=0) / gaps
    if kind == "iid":
        return np.linalg.svd(slopes, full_matrices=False)[2].T
    steps = slopes * np.sqrt(gaps) if kind == "rw1" else np.diff(slopes, axis=0) / np.sqrt((gaps[1:] + gaps[:-1]) / 2)
    _, values, vectors = np.linalg.svd(steps, full_matrices=False)
    loadings = vectors.T / values
    return loadings / np.exp(np.log((loadings**2).sum(axis=1)).mean() / 2)
