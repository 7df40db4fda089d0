"""What a job asks of a cluster."""

from collections.abc import Callable
from typing import Any


def sized(least: float, per_input_mb: float) -> Callable[..., int]:
    """Megabytes or minutes that follow the size of the job's input files, and double on each retry."""

    def amount(wildcards: Any, input: Any, attempt: int) -> int:
        return round((least + per_input_mb * input.size_mb) * 2 ** (attempt - 1))

    return amount
