"""Transform the sampler's unconstrained coordinates to a model's hyperparameters, under their priors.

The coordinate of a standard deviation is its log, and that of a bounded parameter is its logit within the bounds.
That of an unbounded parameter is its product with the standard deviation that its `per` names: the data identify this
product, whereas the parameter itself would have a funnel where the standard deviation is small.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ratemap._jit import jit
from ratemap.arrays import Floats, Ints
from ratemap.inference.model.effects import Bounded, Hyperparameter, Scale

_SCALE, _BOUNDED, _UNBOUNDED = range(3)


class Hyperpriors(NamedTuple):
    """The priors of a model's hyperparameters, as compiled code takes them."""

    kinds: Ints
    constants: Floats
    """The four numbers that define each prior, as hyperparameters x 4."""
    divisors: Floats
    """A square matrix, with 1 where the row's hyperparameter is its coordinate divided by the column's."""


def hyperpriors_of(hyperparameters: Sequence[Hyperparameter]) -> Hyperpriors:
    """Return the priors of these hyperparameters, in their order."""
    rows = []
    for parameter in hyperparameters:
        if isinstance(parameter, Scale):
            rows.append([_SCALE, parameter.power, *parameter.prior.log_density_terms])
        elif isinstance(parameter, Bounded):
            rows.append([_BOUNDED, *parameter.prior.bounds, *parameter.prior.shapes])
        else:
            rows.append([_UNBOUNDED, parameter.mean, parameter.sd, 0, 0])
    table = np.array(rows, float)
    names = [parameter.name for parameter in hyperparameters]
    divisors = np.equal.outer([getattr(parameter, "per", "") for parameter in hyperparameters], names)
    return Hyperpriors(table[:, 0].astype(np.int64), table[:, 1:].copy(), divisors.astype(float))


@jit
def constrain(priors: Hyperpriors, x: Floats) -> tuple[float, Floats, Floats, Floats]:
    """Return the log prior of the first coordinates in `x`, its gradient, the hyperparameters and their derivatives.

    Each derivative is in the hyperparameter's own coordinate, and the gradient lacks what a divisor contributes by
    changing its quotient. This raises OverflowError for coordinates so far out that the density could overflow.
    """
    log_prior = 0.0
    gradient = np.zeros(len(priors.kinds))
    values = np.empty(len(priors.kinds))
    derivatives = np.ones(len(priors.kinds))
    for at, kind in enumerate(priors.kinds):
        if not abs(x[at]) < 30:
            raise OverflowError("a hyperparameter is out of range")
        if kind == _SCALE:
            power, shape, rate, quadratic = priors.constants[at]
            values[at] = derivatives[at] = math.exp(x[at])
            raised = math.exp(power * x[at])
            log_prior += shape * power * x[at] - raised * (rate + quadratic * raised)
            gradient[at] += power * (shape - raised * (rate + 2 * quadratic * raised))
        elif kind == _BOUNDED:
            low, high, a, b = priors.constants[at]
            proportion = 1 / (1 + math.exp(-x[at]))
            complement = 1 / (1 + math.exp(x[at]))
            values[at] = low + (high - low) * proportion
            derivatives[at] = (high - low) * proportion * complement
            log_prior += a * math.log(proportion) + b * math.log(complement)
            gradient[at] += a * complement - b * proportion
        else:
            mean, sd, _, _ = priors.constants[at]
            for divisor in range(at):
                if priors.divisors[at, divisor]:
                    derivatives[at] /= values[divisor]
                    gradient[divisor] -= 1
            values[at] = x[at] * derivatives[at]
            log_prior += math.log(derivatives[at]) - ((values[at] - mean) / sd) ** 2 / 2
            gradient[at] -= (values[at] - mean) / sd**2 * derivatives[at]
    return log_prior, gradient, values, derivatives
