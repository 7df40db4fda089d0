"""Let a kernel treat `WIDTH` single-precision numbers as one value, which stays in the processor's vector registers.

LLVM does not vectorise the scan statistic's loop by itself. The bodies here define the operations, and run only when
the intrinsics of the same names do not.
"""

from typing import Any

import numpy as np

from ratemap._jit.fallback import native

WIDTH = 32


def interleave_maps(maps: Any) -> Any:
    """Return maps x areas rearranged as batches x areas x `WIDTH`, padded with NaN and aligned to the cache's lines."""
    batches = -(-len(maps) // WIDTH)
    areas = maps.shape[1]
    memory = np.full((batches * areas + 1) * WIDTH, np.nan, np.float32)
    start = -memory.ctypes.data % (4 * WIDTH) // 4
    table = memory[start : start + batches * areas * WIDTH].reshape(batches, areas, WIDTH)
    for number, batch in enumerate(table):
        rows = maps[number * WIDTH : (number + 1) * WIDTH]
        batch[:, : len(rows)] = rows.T
    return table


@native
def load(table: Any, row: int) -> Any:
    """Return, as a vector, one row of a contiguous float32 table that has `WIDTH` columns."""
    return table[row].copy()


@native
def store(table: Any, row: int, values: Any) -> None:
    """Write a vector to one row of a contiguous float32 table that has `WIDTH` columns."""
    table[row] = values


@native
def add(left: Any, right: Any) -> Any:
    """Return the elementwise sum of two vectors."""
    return left + right


@native
def subtract(left: Any, right: Any) -> Any:
    """Return the elementwise difference of two vectors."""
    return left - right


@native
def subtract_multiple(values: Any, factor: float, others: Any) -> Any:
    """Return `values - factor * others`, for two vectors and a number."""
    return values - factor * others


@native
def any_above(values: Any, level: float) -> bool:
    """Return whether any element of a vector exceeds `level`. NaN exceeds nothing."""
    return bool((values > level).any())
