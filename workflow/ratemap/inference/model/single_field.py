"""The disease-mapping models of one count in each area."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from ratemap.arrays import Floats
from ratemap.families.base import Family
from ratemap.families.likelihood import Likelihood
from ratemap.inference.model.components import INTRINSIC_MODELS, LEVEL_SD, piece_levels
from ratemap.inference.model.effects import area_effects
from ratemap.inference.model.latent import LatentGaussianModel
from ratemap.inference.model.priors import Priors
from ratemap.inference.model.regression import Regression
from ratemap.inference.posterior import PREDICTION_CAP, Pointwise, Summary
from ratemap.ingest.observed import Observed

__all__ = ["PREDICTION_CAP", "Model", "Pointwise", "Summary", "single_field_model"]


def single_field_model(
    name: str, priors: Priors, adjacency: sparse.csr_array, regression: Regression
) -> LatentGaussianModel:
    """Return one of the seven models of `area_effects` for one count in each area, with an intercept and covariates.

    An intrinsic model also gets a fixed effect for the level of each connected component.
    """
    effects = area_effects(name, np.ones(1), priors)
    coefficients = regression.coefficients()
    if effects.intrinsic:
        coefficients = coefficients.with_unreported(piece_levels(adjacency).T[:, None], LEVEL_SD)
    return LatentGaussianModel(adjacency, effects, coefficients, component_means=False)


class Model:
    def __init__(
        self, name: str, priors: Priors, adjacency: sparse.csr_array, family: Family, covariates: Mapping[str, Floats]
    ) -> None:
        from ratemap.inference.linalg.graph import Field

        self.name, self.priors, self._family = name, priors, family
        self.field = Field(sparse.csr_array(adjacency.shape) if name == "iid" else adjacency)
        ordered = {name: values[self.field.order] for name, values in covariates.items()}
        regression = Regression(ordered, len(self.field), priors)
        if name in INTRINSIC_MODELS:
            regression.add_levels(piece_levels(adjacency)[:, self.field.order], LEVEL_SD)
        self.coefficient_names, self.coefficient_priors = regression.names, regression.priors
        self.design_matrix, self.to_users_scale = regression.matrix, regression.to_users_scale
        self.predictable = regression.complete

    def counts(self, observed: Observed) -> Likelihood:
        """In the field's order."""
        counts = self._family.likelihood(observed, self.field.order)
        if (counts.low[~self.predictable] >= 0).any():
            raise ValueError("an area with a count lacks a covariate")
        return counts

    def with_precisions(self, hyperparameters: Mapping[str, Floats]) -> dict[str, Floats]:
        """Add tau where the prior is about it. Under a prior on sigma, tau's posterior has no mean."""
        precisions = {
            name.replace("sigma", "tau"): values**-2.0
            for name, values in hyperparameters.items()
            if name != "rho" and self.priors.scale(name)[1] < 0
        }
        return {**hyperparameters, **precisions}
