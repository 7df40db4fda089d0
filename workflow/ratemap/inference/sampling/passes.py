"""The compiled passes from the sampler's coordinates to the linear predictor and back, for given hyperparameters.

Each pass is one call, because on a small map calling a kernel takes as long as running it.
"""

from typing import Any, NamedTuple

import numpy as np

from ratemap._jit import jit
from ratemap.arrays import Floats
from ratemap.inference.sampling.field_priors import FieldPriors, log_field_prior
from ratemap.inference.sampling.map_wide import MapWide, cholesky_and_inverse, factorise, map_wide_gradient
from ratemap.inference.sampling.noncentring import Noncentring, subtract_fields, subtract_fields_gradient

STEP = 1e-7
"""The step in a coordinate for the loadings' finite differences. An error in a gradient does not bias NUTS."""


class Plan(NamedTuple):
    """All that the passes need of a model."""

    priors: FieldPriors
    noncentring: Noncentring
    map_wide: MapWide
    constant_factor: Any
    """The result of `factorise`, for use if the only map-wide effects are the coefficients."""
    triangularise: bool
    """Whether to write square loadings as L Q, with L lower triangular and Q orthogonal, and sample Q @ fields."""
    fixed_rhos: Floats
    """Each field's rho where it is no hyperparameter, and otherwise 0."""
    rho_selection: Floats
    """The matrix of fields x hyperparameters that picks out the other rhos."""
    divisors: Floats
    """Those of the `Hyperpriors`."""


@jit
def forward(
    plan: Plan, x: Floats, estimates: Floats, stack: Floats, values: Floats
) -> tuple[float, Floats, Floats, Any]:
    """Map the sampler's coordinates to a log prior density, the coefficients and the linear predictor.

    The fourth result holds the intermediate values that `backward` needs.
    The density is the prior of the coordinates `x`, given the hyperparameters' `values`. The loadings are the first
    matrix in `stack`. The unsmoothed `estimates` and the predictor are cells x areas.
    """
    wide = plan.map_wide
    lower = inverse_lower = rotation = loadings = stack[0]
    rhos = plan.fixed_rhos + plan.rho_selection @ values
    factor = factorise(wide, loadings, rhos) if len(wide.columns) else plan.constant_factor
    mixing, inverse_root, centre, log_density = factor
    first_field = len(values) + len(centre)
    x_wide = x[len(values) : first_field]
    z = (x_wide + centre) @ inverse_root
    weights = wide.means + mixing @ z
    residuals = estimates - (weights @ wide.basis).reshape(estimates.shape)
    if plan.triangularise:
        lower, inverse_lower = cholesky_and_inverse(loadings @ loadings.T)
        rotation = inverse_lower @ loadings
    x_fields = x[first_field:].reshape((len(rhos), -1))
    fields, log_jacobian, of_fields = subtract_fields(plan.noncentring, plan.priors, lower, rhos, x_fields, residuals)
    unrotated = rotation.T @ fields if plan.triangularise else fields
    log_prior, d_prior, d_rhos = log_field_prior(plan.priors, unrotated, rhos)
    log_density += log_jacobian + log_prior - z @ z / 2
    saved = (factor, x_wide, z), of_fields, rhos, lower, inverse_lower, rotation, fields, d_prior, d_rhos
    return log_density, weights[: len(wide.coefficient_sds)], estimates - residuals, saved


@jit
def backward(
    plan: Plan, x: Floats, stack: Floats, derivatives: Floats, saved: Any, d_predictor: Floats, d_hyperprior: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the log posterior's gradients in `x`, in the unsmoothed estimates and in the loadings.

    `d_predictor` is the log likelihood's gradient. `derivatives` and `d_hyperprior` come from `constrain`. The gradient
    in `x` includes what passes through the loadings only if `stack` also has them after a `STEP` in each
    hyperparameter's coordinate. What `forward` has `saved` is used up.
    """
    of_map_wide, of_fields, rhos, lower, inverse_lower, rotation, fields, d_prior, d_rhos = saved
    d_residuals = -d_predictor
    d_fields = rotation @ d_prior if plan.triangularise else d_prior
    d_loadings = subtract_fields_gradient(plan.noncentring, plan.priors, of_fields, d_residuals, d_fields, d_rhos)
    if plan.triangularise:
        d_rotation = fields @ d_prior.T
        symmetric = lower.T @ d_loadings - d_rotation @ rotation.T
        for row, column in np.ndindex(symmetric.shape):
            symmetric[row, column] = symmetric[max(row, column), min(row, column)]
        d_loadings = inverse_lower.T @ (d_rotation + symmetric @ rotation)
    d_weights = -(plan.map_wide.basis @ d_residuals.ravel())
    d_wide = map_wide_gradient(plan.map_wide, of_map_wide, rhos, d_weights, d_loadings, d_rhos)
    d_hyper = d_hyperprior + derivatives * (d_rhos @ plan.rho_selection)
    for at in range(len(stack) - 1):
        d_hyper[at] += (stack[at + 1] - stack[0]).ravel() @ d_loadings.ravel() / STEP
    d_hyper -= (x[: len(d_hyper)] * d_hyper) @ plan.divisors
    return np.concatenate((d_hyper, d_wide, d_fields.ravel())), d_predictor + d_residuals, d_loadings
