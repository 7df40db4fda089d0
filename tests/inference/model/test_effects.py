"""The description of the area effects."""

import numpy as np
import pytest

from ratemap.inference.model.components import INTRINSIC_MODELS
from ratemap.inference.model.effects import Scale, area_effects
from ratemap.inference.model.priors import HYPERPARAMETERS, Priors, ScalePrior


@pytest.mark.parametrize(
    ("prior", "power", "cdf"),
    [({"half_normal": 1}, 1, 0.38292), ({"exponential": 2}, 1, 0.63212), ({"gamma": [1, 0.1]}, -2, 0.67032)],
)
def test_a_scales_coordinate_has_its_prior(prior, power, cdf):
    """`cdf` is the probability of a standard deviation below 0.5."""
    scale, coordinates = Scale("sigma", ScalePrior(**prior), power), np.linspace(-7, 40, 400_001)
    density = np.exp(scale.log_prior(coordinates))
    assert density[scale.value(coordinates) < 0.5].sum() / density.sum() == pytest.approx(cdf, abs=2e-3)


@pytest.mark.parametrize("model", HYPERPARAMETERS)
def test_the_config_knows_each_models_hyperparameters(model):
    effects = area_effects(model, np.ones(1), Priors())
    assert tuple(parameter.name for parameter in effects.hyperparameters) == HYPERPARAMETERS[model]
    assert effects.intrinsic == (model in INTRINSIC_MODELS)
