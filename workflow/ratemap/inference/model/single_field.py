"""The disease-mapping models of one count in each area."""

import numpy as np
from scipy import sparse

from ratemap.inference.model.components import LEVEL_SD, component_levels
from ratemap.inference.model.effects import area_effects
from ratemap.inference.model.latent import LatentGaussianModel
from ratemap.inference.model.priors import Priors
from ratemap.inference.model.regression import Regression


def single_field_model(
    name: str, priors: Priors, adjacency: sparse.csr_array, regression: Regression
) -> LatentGaussianModel:
    """Return one of the seven models of `area_effects` for one count in each area, with an intercept and covariates.

    An intrinsic model also gets a fixed effect for the level of each connected component.
    """
    effects = area_effects(name, np.ones(1), priors)
    coefficients = regression.coefficients()
    if effects.intrinsic:
        coefficients = coefficients.with_unreported(component_levels(adjacency).T[:, None], LEVEL_SD)
    return LatentGaussianModel(adjacency, effects, coefficients, component_means=False)
