"""How much memory and work a fit will take, and how much memory there is."""

from contextlib import suppress
from pathlib import Path

import psutil

from ratemap.inference.laplace.blocks.prior import BlockPrior
from ratemap.inference.model.latent import LatentGaussianModel
from ratemap.inference.options import Sampling

# The interpreter takes this much, with its libraries and compiled code.
_BASE_GB = 0.4
# A fit holds this many arrays of areas x cells x cells at once.
_BLOCK_ARRAYS = 16
# A design keeps this many numbers for each cell at each of its points.
_NUMBERS_PER_POINT = 24
_LIMIT_FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def machine_gb() -> float:
    """Return the machine's memory in gigabytes, or its container's limit if that is less."""
    sizes = [psutil.virtual_memory().total]
    for file in _LIMIT_FILES:
        with suppress(OSError, ValueError):
            sizes.append(int(Path(file).read_text()))
    return min(sizes) / 1e9


def _gigabytes(model: BlockPrior, threads: int) -> float:
    """Estimate the gigabytes that the block engine needs to fit the model on this many threads."""
    areas, cells = model.shape
    width = max(cells, model.coefficients.matrix.shape[2])
    per_thread = model.fronts.offsets[-1] + model.fronts.tallest**2 + _BLOCK_ARRAYS * areas * cells * width
    return _BASE_GB + 8 * float(threads * per_thread + _NUMBERS_PER_POINT * model.max_points * areas * cells) / 1e9


def needed_gb(model: LatentGaussianModel) -> float:
    """Estimate the gigabytes that the block engine needs to fit the model on one thread."""
    return _gigabytes(BlockPrior(model), 1)


def fit_operations(model: LatentGaussianModel) -> float:
    """Estimate the floating-point operations of the block engine's fit at one value of the hyperparameters."""
    return BlockPrior(model).operations


def sampling_gb(cells: int, options: Sampling) -> float:
    """Estimate the gigabytes that the sampler needs, which holds about two copies of each draw of each cell."""
    return 1 + 16e-9 * cells * options.chains * options.draws


def threads_that_fit(model: BlockPrior, memory_gb: float | None) -> int:
    """Return the most threads that keep within half of the memory, and at least 1. Each holds a factor of its own."""
    first = _gigabytes(model, 1)
    return 1 + int(max((memory_gb or machine_gb()) / 2 - first, 0) / (_gigabytes(model, 2) - first))
