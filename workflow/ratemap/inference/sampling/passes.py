"""The compiled passes from the sampler's coordinates to the linear predictor and back, for given hyperparameters.

Each is one call, because on a small map calling a kernel takes as long as running it.
"""

from typing import Any, NamedTuple

import numpy as np

from ratemap._jit import jit_calling
from ratemap.arrays import Floats
from ratemap.inference.sampling.field_priors import FieldPriors, log_field_prior
from ratemap.inference.sampling.map_wide import MapWide, add_factor_gradient, cholesky_and_inverse, factorise
from ratemap.inference.sampling.noncentring import Noncentring, subtract_fields, subtract_fields_gradient

_compiled = jit_calling(log_field_prior, factorise, subtract_fields)


class Plan(NamedTuple):
    """All that the passes need of a model."""

    priors: FieldPriors
    noncentring: Noncentring
    map_wide: MapWide
    constant_factor: Any
    """The result of `factorise`, for use if the only map-wide effects are the coefficients."""
    triangularise: bool
    """Whether to write square loadings as L Q, with L lower triangular and Q orthogonal, and sample Q @ fields."""


@_compiled
def forward(
    plan: Plan, x: Floats, estimates: Floats, loadings: Floats, rhos: Floats
) -> tuple[float, Floats, Floats, Any]:
    """Return the log prior density of `x`, m + T z, the linear predictor, and what `backward` needs.

    `x` has the coordinates of the map-wide effects and then those of the fields. The unsmoothed `estimates` and the
    predictor are cells x areas.
    """
    wide = plan.map_wide
    factor = factorise(wide, loadings, rhos) if len(wide.columns) else plan.constant_factor
    mixing, inverse_root, centre, log_density = factor
    z = (x[: len(centre)] + centre) @ inverse_root
    weights = wide.means + mixing @ z
    residuals = estimates - (weights @ wide.basis).reshape(estimates.shape)
    lower = inverse_lower = rotation = loadings
    if plan.triangularise:
        lower, inverse_lower = cholesky_and_inverse(loadings @ loadings.T)
        rotation = inverse_lower @ loadings
    x_fields = x[len(z) :].reshape((len(rhos), -1))
    fields, sds, log_jacobian = subtract_fields(plan.noncentring, plan.priors, lower, x_fields, residuals)
    log_prior, d_prior, d_rhos = log_field_prior(
        plan.priors, rotation.T @ fields if plan.triangularise else fields, rhos
    )
    saved = factor, z, lower, inverse_lower, rotation, residuals, fields, sds, d_prior, d_rhos
    return log_density + log_jacobian + log_prior - z @ z / 2, weights, estimates - residuals, saved


@_compiled
def backward(
    plan: Plan, x: Floats, rhos: Floats, saved: Any, d_residuals: Floats, d_x: Floats
) -> tuple[Floats, Floats]:
    """Fill in the log posterior's gradient `d_x`, and return its gradients in the loadings and the rhos.

    `d_residuals` starts as minus the log likelihood's gradient in the predictor. It ends as the log posterior's
    gradient in the residuals that the map-wide effects leave. What `forward` has `saved` is used up.
    """
    factor, z, lower, inverse_lower, rotation, residuals, fields, sds, d_prior, d_rhos = saved
    x_fields = x[len(z) :].reshape(fields.shape)
    d_fields = rotation @ d_prior if plan.triangularise else d_prior
    d_loadings = subtract_fields_gradient(
        plan.noncentring, plan.priors, lower, x_fields, residuals, fields, sds, d_residuals, d_fields
    )
    if plan.triangularise:
        d_rotation = fields @ d_prior.T
        symmetric = lower.T @ d_loadings - d_rotation @ rotation.T
        for row, column in np.ndindex(symmetric.shape):
            symmetric[row, column] = symmetric[max(row, column), min(row, column)]
        d_loadings = inverse_lower.T @ (d_rotation + symmetric @ rotation)
    d_weights = -(plan.map_wide.basis @ d_residuals.ravel())
    d_wide = factor[1] @ (d_weights @ factor[0] - z)
    if len(plan.map_wide.columns):
        add_factor_gradient(plan.map_wide, factor, rhos, x[: len(z)], z, d_wide, d_weights, d_loadings, d_rhos)
    for at, value in enumerate(np.concatenate((d_wide, d_fields.ravel()))):
        d_x[at] = value
    return d_loadings, d_rhos
