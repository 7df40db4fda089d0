"""Joint draws of a Bayesian model's risks. They need a refit, since the single-field engine keeps only marginals."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ratemap import progress
from ratemap.arrays import Floats
from ratemap.inference.fit import fit
from ratemap.inference.model.group_effects import group_design, with_groups
from ratemap.inference.posterior import Posterior, failure_warning
from ratemap.ingest.observed import Observed
from ratemap.smoothers.car.models import CarSmoother
from ratemap.smoothers.car.options import CarOptions
from ratemap.smoothers.interface import Design
from ratemap.streams import random_stream

DRAWS = 2000


class JointDraws(NamedTuple):
    """The draws from one refit, which may have failed even if the model's main fit did not."""

    risks: Floats
    """The risks as draws x areas, with NaN for an area that lacks a covariate."""
    failure: str
    """Why the refit has not converged, if it has not."""


def log_failure(method: CarOptions, posterior: Posterior) -> None:
    """Log a warning if a refit of the method has not converged."""
    if posterior.failure:
        progress.logger.warning("warning: %s, refit: %s", method.key, failure_warning(posterior.failure))


def joint_draws(
    method: CarOptions, design: Design, observed: Observed, threads: int = 1, groups: pd.DataFrame | None = None
) -> JointDraws:
    """Refit the model to one map by the method's engine, and return joint draws of its risks.

    With `groups`, the model also has a fixed effect for each group of each column, and the engine is `laplace`.
    """
    smoother = CarSmoother(method, design)
    model = smoother.model
    options = smoother.engine_options(observed) if groups is None else {}
    if groups is not None:
        members = group_design(groups, observed.informative)
        model = replace(model, coefficients=with_groups(model.coefficients, members, np.ones((1, 1))))
    posterior = fit(model, smoother.likelihood(observed), method.key, threads=threads, **options)
    log_failure(method, posterior)
    random = random_stream(design.seed, "draws")
    effects = np.concatenate([batch[:, 0].T for batch, _ in posterior.draws(DRAWS, random)], dtype=np.float64)
    # A sampler's draws keep their order, so that their autocorrelation can be seen.
    risks = design.family.risks(effects if options else random.permutation(effects))
    return JointDraws(smoother.where_predictable(risks), posterior.failure)
