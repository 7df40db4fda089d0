"""How much memory a fit will take, and how much there is."""

from contextlib import suppress
from pathlib import Path

import psutil

from ratemap.inference.laplace.blocks.model import BlockModel
from ratemap.inference.model.latent import LatentGaussianModel
from ratemap.inference.options import Sampling

# The interpreter with its libraries and compiled code.
_BASE_GB = 0.4
# Arrays of areas x cells x cells that a fit holds at once, and numbers kept for each cell at each point of a design.
_BLOCKS, _PER_POINT = 16, 24
_LIMIT_FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def machine_gb() -> float:
    """The machine's memory, or its container's if that is less."""
    sizes = [psutil.virtual_memory().total]
    for file in _LIMIT_FILES:
        with suppress(OSError, ValueError):
            sizes.append(int(Path(file).read_text()))
    return min(sizes) / 1e9


def needed_gb(model: LatentGaussianModel | BlockModel, threads: int = 1) -> float:
    model = BlockModel.of(model)
    (areas, cells), fronts = model.shape, model.fronts
    widest = max(cells, model.coefficients.matrix.shape[2])
    fitting = fronts.offsets[-1] + fronts.tallest**2 + _BLOCKS * areas * cells * widest
    return _BASE_GB + 8 * float(threads * fitting + _PER_POINT * model.most_points * areas * cells) / 1e9


def sampling_gb(cells: int, options: Sampling) -> float:
    """The sampler holds about two copies of each draw of each cell."""
    return 1 + 16e-9 * cells * options.chains * options.draws


def threads_that_fit(model: BlockModel, memory_gb: float | None) -> int:
    """Each thread holds a factor of its own. All beyond the first keep to half of the memory."""
    first = needed_gb(model)
    return 1 + int(max((memory_gb or machine_gb()) / 2 - first, 0) / (needed_gb(model, 2) - first))
