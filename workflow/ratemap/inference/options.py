"""The sampler's options, which are apart from it so that reading a config does not load it."""

from typing import Annotated

from pydantic import Field

from ratemap.options import Options


class Sampling(Options):
    """How long `nuts` runs."""

    chains: Annotated[int, Field(ge=2, le=64)] = 4
    """The number of independent chains."""
    draws: Annotated[int, Field(ge=10, le=1_000_000)] = 2000
    """The number of draws kept from each chain."""
    tune: Annotated[int, Field(ge=10, le=1_000_000)] = 1000
    """The number of warm-up draws of each chain."""
    target_accept: Annotated[float, Field(gt=0, lt=1)] = 0.9
    """The acceptance rate that the step size is tuned for. Raise it if there are divergences."""
