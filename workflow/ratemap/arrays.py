"""Names for the array types that the library passes around."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]


def sums_by(group: Ints, values: Floats | Bools, groups: int = 0) -> Floats:
    """Return the sum of the values in each group, where `group` numbers each value's group from 0.

    The result has at least `groups` entries, and a group without values sums to 0.
    """
    return np.bincount(group, values, groups).astype(np.float64, copy=False)
