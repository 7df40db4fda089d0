"""Random walks over periods or ages, as independent standard normal effects along their eigenvectors."""

import numpy as np

from ratemap.arrays import Floats


def walk_loadings(kind: str, positions: Floats) -> Floats:
    """Return the loadings, as positions x effects, of `rw1`, `rw2` or `iid` effects at increasing times or ages.

    Each column sums to 0, and those of `rw2` have no linear trend either. A step's variance is in proportion to its
    length, and a walk is scaled so that the geometric mean of its variances is 1.
    """
    gaps = np.diff(positions)[:, None] / np.ptp(positions)
    slopes = np.diff(np.eye(len(positions)), axis=0) / gaps
    if kind == "iid":
        return np.linalg.svd(slopes, full_matrices=False)[2].T
    steps = slopes * np.sqrt(gaps) if kind == "rw1" else np.diff(slopes, axis=0) / np.sqrt((gaps[1:] + gaps[:-1]) / 2)
    _, values, vectors = np.linalg.svd(steps, full_matrices=False)
    loadings = vectors.T / values
    return loadings / np.exp(np.log((loadings**2).sum(axis=1)).mean() / 2)
