"""Arrays with a replicate in each row, written and read in batches so that memory use stays constant."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from ratemap.arrays import Floats
from ratemap.io.results import atomic_file

_BATCH_ROWS = 100
_BATCH_VALUES = 1_000_000


def write_stack(batches: Iterable[Floats], shape: tuple[int, ...], path: str | Path) -> None:
    """Write the batches one under another as a .npy file of the given shape."""
    with atomic_file(path) as partial, partial.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": shape})
        written = sum(file.write(np.ascontiguousarray(batch, "<f8").data) for batch in batches)
        if written != 8 * math.prod(shape):
            raise RuntimeError(f"{path}: got {written // 8} values for an array of shape {shape}")


def read_stack(paths: Iterable[str | Path], index: tuple[int, ...]) -> Iterator[Floats]:
    """Yield `array[:, *index]` of each file in turn, in batches of rows.

    The length of a batch depends only on the number of values that `index` selects from a row.
    """
    for path in paths:
        rows, *shape = np.load(path, mmap_mode="r").shape
        step = max(1, min(_BATCH_ROWS, _BATCH_VALUES // math.prod(shape[len(index) :])))
        for first in range(0, rows, step):
            # The file is mapped anew for each batch, since pages that stay mapped count as the process's memory.
            yield np.array(np.load(path, mmap_mode="r")[first : first + step, *index])
