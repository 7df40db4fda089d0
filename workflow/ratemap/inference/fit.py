"""The one call that fits a latent Gaussian model."""

from typing import Any, Literal, overload

import numpy as np

from ratemap.families.likelihood import Likelihood
from ratemap.inference.laplace.blocks.engine import BlockPosterior
from ratemap.inference.laplace.blocks.propagation import Measure
from ratemap.inference.model.latent import LatentGaussianModel
from ratemap.inference.options import Sampling
from ratemap.inference.posterior import Posterior


@overload
def fit(
    model: LatentGaussianModel,
    likelihood: Likelihood,
    task: str,
    *,
    threads: int = 1,
    measure: Measure | None = None,
    memory_gb: float | None = None,
) -> BlockPosterior: ...


@overload
def fit(model: LatentGaussianModel, likelihood: Likelihood, task: str, **options: Any) -> Posterior: ...


def fit(  # type: ignore[misc]
    model: LatentGaussianModel,
    likelihood: Likelihood,
    task: str,
    *,
    engine: Literal["laplace", "nuts"] = "laplace",
    sampling: Sampling | None = None,
    random: np.random.Generator | None = None,
    threads: int = 1,
    measure: Measure | None = None,
    memory_gb: float | None = None,
) -> Posterior:
    """Return the posterior of a model, given a likelihood that runs area by area, each with all of its cells."""
    if engine == "laplace":
        return BlockPosterior(model, likelihood, task, threads, measure, memory_gb)
    raise NotImplementedError("the sampler does not take a LatentGaussianModel yet")
