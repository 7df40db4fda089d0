"""The memory and time that a job asks of a cluster."""

from collections.abc import Callable
from pathlib import Path
from typing import Any


def sized(base: float, per_input_mb: float) -> Callable[..., int]:
    """Return a Snakemake resource, in megabytes or minutes, that grows with a job's inputs and doubles on a retry."""

    def amount(wildcards: Any, input: Any, attempt: int) -> int:
        """Return the base amount plus an amount for each megabyte of the job's inputs, doubled for each retry."""
        # Snakemake's own `size_mb` starts a second event loop, which fails under --report.
        size_mb = sum(Path(file).stat().st_size for file in input) / 2**20
        return round((base + per_input_mb * size_mb) * 2 ** (attempt - 1))

    return amount
