"""A Bayesian model's joint posterior, which the single-field engine does not keep."""

from functools import cached_property

import numpy as np
import pandas as pd

from ratemap.arrays import Floats
from ratemap.families.dispatch import risks_at
from ratemap.inference.laplace.blocks.engine import Posterior
from ratemap.inference.laplace.blocks.model import BlockModel, Coefficients
from ratemap.inference.model.components import INTRINSIC_MODELS, LEVEL_SD, piece_levels
from ratemap.inference.model.effects import area_effects
from ratemap.inference.model.group_effects import group_design, with_groups
from ratemap.inference.model.regression import Regression
from ratemap.inference.model.single_field import Model
from ratemap.inference.options import Sampling
from ratemap.ingest.observed import Observed
from ratemap.smoothers.car.options import CarOptions
from ratemap.smoothers.interface import Design
from ratemap.streams import stream

DRAWS = 2000


class JointDraws:
    """With `groups`, the model also has an effect for each of them."""

    def __init__(
        self,
        method: CarOptions,
        design: Design,
        observed: Observed,
        threads: int = 1,
        groups: pd.DataFrame | None = None,
    ) -> None:
        self._method, self._design, self._observed, self._threads, self._groups = (
            method,
            design,
            observed,
            threads,
            groups,
        )
        self._covariates = {name: design.covariates[name] for name in method.covariates_among(design.covariates)}
        self._regression = Regression(self._covariates, len(design.size), method.priors)
        if method.method in INTRINSIC_MODELS:
            self._regression.add_levels(piece_levels(design.geography.adjacency), LEVEL_SD)
        self._counts = design.family.likelihood(observed, np.arange(len(design.size)))

    @cached_property
    def posterior(self) -> Posterior:
        method, own = self._method, self._regression
        names = [str(at) for at in range(len(own.matrix))]
        coefficients = Coefficients(names, own.matrix.T[:, None], own.priors, np.eye(len(names)))
        if self._groups is not None:
            members = group_design(self._groups, self._observed.informative)
            coefficients = with_groups(coefficients, members, np.ones((1, 1)))
        effects = area_effects(method.method, np.ones(1), method.priors)
        model = BlockModel(self._design.geography.adjacency, effects, coefficients, piece_levels=False)
        return Posterior(model, self._counts, method.key, self._threads)

    def _sampled(self) -> Floats:
        # Imported here so that only a job that samples loads PyMC.
        from ratemap.inference.sampling.nuts import Nuts

        method, design = self._method, self._design
        model = Model(method.method, method.priors, design.geography.adjacency, design.family, self._covariates)
        draws, _ = Nuts(model, method.sampling or Sampling(), design.seed).draws(
            model.counts(self._observed), self._threads
        )
        return model.field.restore(draws[np.linspace(0, len(draws) - 1, DRAWS).astype(int)])

    def risks(self) -> Floats:
        """Draws x areas; NaN for an area that lacks a covariate."""
        if self._method.samples and self._groups is None:
            risks = self._sampled()
        else:
            random = stream(self._design.seed, "draws")
            effects = np.concatenate([batch[:, 0].T for batch, _ in self.posterior.draws(DRAWS, random)])
            risks = risks_at(self._counts, random.permutation(effects))
        return np.where(self._regression.complete, risks, np.nan)
