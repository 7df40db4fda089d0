"""What a job asks of a cluster."""

from collections.abc import Callable
from pathlib import Path
from typing import Any


def sized(least: float, per_input_mb: float) -> Callable[..., int]:
    """Megabytes or minutes that follow the size of the job's input files, and double on each retry."""

    def amount(wildcards: Any, input: Any, attempt: int) -> int:
        # Snakemake's own `size_mb` starts a second event loop, which fails under --report.
        size_mb = sum(Path(file).stat().st_size for file in input) / 2**20
        return round((least + per_input_mb * size_mb) * 2 ** (attempt - 1))

    return amount
