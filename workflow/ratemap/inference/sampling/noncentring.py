"""Sample each area's value of each field in units of its approximate posterior: partial non-centring.

Sampling a field in units of its prior suits areas with few cases, and sampling the linear predictor suits those with
many. Suppose that an area's value u has the prior precision d, and that the residuals left by the earlier fields give
it the score g and the information h. Then u = (x + g / sqrt(d + h)) / sqrt(d + h) makes the sampled x nearly standard
normal in both cases. The score also has the prior's part from the neighbours that come earlier in the map's order, as
in a Gauss-Seidel sweep. That leaves the Jacobian triangular, and to first order makes x independent of rho, which
would otherwise mix slowly.

The later fields absorb some of the information: an independent one with the sd t damps h to h / (1 + h t²). The damping
must follow t as it is sampled, since rich data tie down the structured field of a convolution model only where t is
small. These quantities are rough, which affects the sampler's speed and not its posterior.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ratemap._jit import jit_fastmath
from ratemap.arrays import Bools, Floats
from ratemap.inference.sampling.field_priors import FieldPriors, add_neighbours, less_levels, neighbour_sum


class Noncentring(NamedTuple):
    """How much of the data's information sets the units of each field."""

    information: Floats
    """The precision of each cell's unsmoothed estimate, as cells x areas."""
    informative: Bools
    """Which cells count for each field, as cells x fields."""
    absorbed: Floats
    """The odds that the later fields absorb that information at the typical loadings, as fields x areas."""
    absorbers: Floats
    """The matrix of fields x fields that takes the sums of their squared loadings to a factor for those odds."""


def noncentring_for(priors: FieldPriors, loadings: Floats, informative: Bools, information: Floats) -> Noncentring:
    """Return the non-centring for typical loadings of cells x fields."""
    absorbed = np.empty(priors.precision.shape)
    absorbers = np.zeros((len(absorbed), len(absorbed)))
    for k in range(len(absorbed)):
        overlaps = (loadings[:, k:].T * loadings[:, k] * informative[:, k]) @ information
        odds = overlaps[1:] ** 2 / priors.precision[k + 1 :] / np.maximum(overlaps[0], 1e-300)
        absorbed[k] = odds.sum(axis=0)
        squares = (loadings[:, k + 1 :] ** 2).sum(axis=0)
        absorbers[k, k + 1 :] = odds.sum(axis=1) / np.maximum(odds.sum() * squares, 1e-300)
    return Noncentring(np.ascontiguousarray(information), informative, absorbed, absorbers)


@jit_fastmath
def _lagged(priors: FieldPriors, k: int, field: Floats, count: int) -> Floats:
    """Return `count` rows: field `k` under its constraints, W times that, W² times that, and so on."""
    lagged = np.zeros((count, len(field)))
    for area, value in enumerate(less_levels(field, priors.group[k], priors.level_weights[k], priors.level_removal[k])):
        lagged[0, area] = value
    for lag in range(1, count):
        add_neighbours(priors, lagged[lag - 1], lagged[lag])
    return lagged


@jit_fastmath
def subtract_fields(
    plan: Noncentring, priors: FieldPriors, loadings: Floats, rhos: Floats, x: Floats, residuals: Floats
) -> tuple[Floats, float, Any]:
    """Return the fields at the coordinates `x`, the log Jacobian, and what `subtract_fields_gradient` needs.

    The fields are fields x areas, like `x`. `residuals` is cells x areas: the unsmoothed estimates less the linear
    predictor so far. Each field's contribution is subtracted from it in turn.
    """
    cells, areas = residuals.shape
    fields = np.zeros(x.shape)
    sds = np.empty(x.shape)
    damping = np.empty(x.shape)
    squares = np.zeros(len(x))
    for cell, k in np.ndindex(cells, len(x)):
        squares[k] += loadings[cell, k] ** 2
    absorption = plan.absorbers @ squares
    for k, field in enumerate(fields):
        information = np.zeros(areas)
        score = np.zeros(areas)
        for cell in range(cells):
            loading = loadings[cell, k]
            for area in range(areas if plan.informative[cell, k] else 0):
                information[area] += plan.information[cell, area] * loading * loading
                score[area] += plan.information[cell, area] * loading * residuals[cell, area]
        for area in range(areas):
            damping[k, area] = 1 / (1 + absorption[k] * plan.absorbed[k, area])
            sds[k, area] = 1 / math.sqrt(priors.precision[k, area] + damping[k, area] * information[area])
        for area, sd in enumerate(sds[k]):
            # The later neighbours are still 0.
            prior_score = rhos[k] * priors.scale[k, area] * neighbour_sum(priors, field, area)
            field[area] = sd * (x[k, area] + sd * (prior_score + damping[k, area] * score[area]))
        lagged = _lagged(priors, k, field, len(loadings) // cells)
        for row, loading in enumerate(loadings[:, k]):
            lag, cell = divmod(row, cells)
            for area in range(areas if loading else 0):
                residuals[cell, area] -= loading * lagged[lag, area]
    # One logarithm of a product is quicker than many, and this one cannot underflow.
    log_jacobian, product = 0.0, 1.0
    for sd in sds.ravel():
        product *= sd
        if not 1e-200 < product < 1e200:
            log_jacobian, product = log_jacobian + np.log(product), 1.0
    return fields, log_jacobian + np.log(product), (loadings, rhos, x, residuals, fields, sds, damping)


@jit_fastmath
def subtract_fields_gradient(
    plan: Noncentring, priors: FieldPriors, saved: Any, d_residuals: Floats, d_fields: Floats, d_rhos: Floats
) -> Floats:
    """Run `subtract_fields` backwards, and return the log density's gradient in the loadings.

    It starts from the gradients in the final residuals and in the fields, and replaces them by those in the initial
    residuals and in `x`. They include the log Jacobian's. It adds to `d_rhos`, and uses up what was `saved`.
    """
    loadings, rhos, x, residuals, fields, sds, damping = saved
    cells, areas = residuals.shape
    d_loadings = np.zeros(loadings.shape)
    d_absorption = np.zeros(len(x))
    for k in range(len(x) - 1, -1, -1):
        lagged = _lagged(priors, k, fields[k], len(loadings) // cells)
        d_lagged = np.zeros(lagged.shape)
        for row, loading in enumerate(loadings[:, k]):
            lag, cell = divmod(row, cells)
            total = 0.0
            for area in range(areas if loading else 0):
                residuals[cell, area] += loading * lagged[lag, area]
                d_lagged[lag, area] -= loading * d_residuals[cell, area]
                total -= lagged[lag, area] * d_residuals[cell, area]
            d_loadings[row, k] = total
        for lag in range(len(lagged) - 1, 0, -1):
            add_neighbours(priors, d_lagged[lag], d_lagged[lag - 1])
        d_field = less_levels(d_lagged[0], priors.group[k], priors.level_removal[k], priors.level_weights[k])
        d_score = np.zeros(areas)
        d_information = np.empty(areas)
        for area in range(areas - 1, -1, -1):
            sd = sds[k, area]
            from_later = priors.scale[k, area] * neighbour_sum(priors, d_score, area)
            d_rhos[k] += from_later * fields[k, area]
            d_fields[k, area] = sd * (d_field[area] + d_fields[k, area] + rhos[k] * from_later)
            d_score[area] = sd * d_fields[k, area]
            d_information[area] = d_score[area] * (sd * x[k, area] / 2 - fields[k, area]) - sd * sd / 2
        for cell in range(cells):
            loading = loadings[cell, k]
            total = total_absorbed = 0.0
            for area in range(areas if plan.informative[cell, k] else 0):
                weight = plan.information[cell, area] * damping[k, area]
                d_weight = loading * d_information[area] + residuals[cell, area] * d_score[area]
                total += weight * (d_weight + loading * d_information[area])
                total_absorbed += weight * d_weight * damping[k, area] * plan.absorbed[k, area]
                d_residuals[cell, area] += weight * loading * d_score[area]
            d_loadings[cell, k] += total
            d_absorption[k] -= loading * total_absorbed
    for k, d_squares in enumerate(d_absorption @ plan.absorbers):
        for cell in range(cells):
            d_loadings[cell, k] += 2 * loadings[cell, k] * d_squares
    return d_loadings
