"""The one call that fits a latent Gaussian model, by whichever engine suits it."""

from collections.abc import Sequence
from typing import Any, Literal, overload

import numpy as np

from ratemap.families.likelihood import Likelihood
from ratemap.inference.laplace.blocks.engine import BlockPosterior
from ratemap.inference.laplace.blocks.propagation import Measure
from ratemap.inference.laplace.single.engine import engine_for
from ratemap.inference.laplace.single.posterior import SingleFieldPosterior
from ratemap.inference.model.latent import LatentGaussianModel
from ratemap.inference.options import Sampling
from ratemap.inference.posterior import Posterior, Refit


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
    marginals_only: bool = False,
    threads: int = 1,
    measure: Measure | None = None,
    memory_gb: float | None = None,
) -> Posterior:
    """Return the posterior of a model, for a likelihood that runs area by area, each area with all of its cells.

    A fit that does not converge is returned too, with its `failure`. `task` names the fit in messages.

    The engine `nuts` samples as `sampling` says, and needs `random`. The engine `laplace` uses no random numbers. It
    is the block engine, which computes any `measure` and uses only the threads that fit in `memory_gb`. With
    `marginals_only` the caller forgoes joint draws, and a model that the single-field engine can fit goes to that one.
    """
    if engine == "nuts":
        # This is imported here so that only a job that samples loads the sampler.
        from ratemap.inference.sampling.posterior import SampledPosterior

        if random is None:
            raise ValueError("the engine `nuts` needs a random generator")
        return SampledPosterior(model, likelihood, sampling or Sampling(), random, threads)
    if marginals_only and (single_field := engine_for(model)):
        return SingleFieldPosterior(single_field, likelihood, task)
    return BlockPosterior(model, likelihood, task, threads, measure, memory_gb)


def refit(
    model: LatentGaussianModel, likelihood: Likelihood, task: str, thresholds: Sequence[float] = (), **options: Any
) -> Refit:
    """Return only the mean risks and their probabilities of exceeding each threshold. The options are those of `fit`.

    This is for the many maps of a simulation. The single-field engine does it at a fraction of the cost of `fit`.
    """
    if options.get("engine") != "nuts" and (single_field := engine_for(model)):
        return single_field.refit(likelihood, task, thresholds)
    posterior = fit(model, likelihood, task, **options)
    summaries = [posterior.summarise(threshold) for threshold in thresholds]
    risks = (summaries[0] if summaries else posterior.summarise(1.0)).risk
    return Refit(risks, np.array([summary.p_exceed for summary in summaries]), posterior.failure)
