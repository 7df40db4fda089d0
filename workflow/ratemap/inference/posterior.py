"""What every engine returns: a posterior that carries its own convergence, and its marginal summaries."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ratemap.arrays import Floats
from ratemap.inference.parameter import Parameter
from ratemap.progress import logger

# A predicted risk can have an infinite mean, through a far tail of no practical weight. It is capped at this quantile.
PREDICTION_CAP = 0.999


class Pointwise(NamedTuple):
    """Posterior summaries of each cell's likelihood, from which WAIC and DIC follow."""

    log_of_mean: Floats
    """The log of the likelihood's posterior mean."""
    mean: Floats
    """The posterior mean of the log likelihood."""
    variance: Floats
    """The posterior variance of the log likelihood."""


@dataclass(frozen=True)
class Summary:
    """The marginal posterior of each cell's risk, in the likelihood's order, and of the model's parameters."""

    risk: Floats
    """The posterior mean."""
    sd: Floats
    lower: Floats
    """The lower limit of the 95% credible interval."""
    upper: Floats
    p_exceed: Floats
    """The posterior probability that the risk is above the threshold."""
    mean_log_risk: Floats
    """The posterior mean of the linear predictor."""
    pointwise: Pointwise
    parameters: Sequence[Parameter]
    failure: str = ""
    """Why the fit has not converged, if it has not."""
    diagnostics: Mapping[str, float | str] = field(default_factory=dict)
    caution: str = ""
    """A warning about a fit that has converged, if there is one."""

    def part(self, cells: Any) -> "Summary":
        """Return the summary of the cells that a slice or an array of positions selects, with all the parameters."""
        names = ("risk", "sd", "lower", "upper", "p_exceed", "mean_log_risk")
        columns: Any = {name: getattr(self, name)[cells] for name in names}
        return replace(self, **columns, pointwise=Pointwise._make(row[cells] for row in self.pointwise))


class Refit(NamedTuple):
    """The little that a simulation needs of each of its many fits."""

    risks: Floats
    """The posterior mean risks."""
    exceedance: Floats
    """The probabilities of a risk above each threshold, as thresholds x cells, for the cells that have data."""
    failure: str


def failure_warning(failure: str) -> str:
    """Return the warning that reports a posterior's `failure`, or nothing if it has converged."""
    return f"NOT CONVERGED: {failure}." if failure else ""


def convergence_columns(failure: str) -> dict[str, bool | str]:
    """Return the columns `converged` and `warning` for a table that rests on a fit with this `failure`."""
    return {"converged": not failure, "warning": failure_warning(failure)}


class Posterior(ABC):
    """The posterior of a `LatentGaussianModel`, from any engine."""

    failure: str
    """Why the fit has not converged, as a clause for a warning. It is empty if the fit has converged."""

    @property
    def converged(self) -> bool:
        """Whether the fit can be trusted. Whatever is reported from the posterior must pass this on."""
        return not self.failure

    def log_failure(self, task: str) -> None:
        """Log a warning that names the `task`, if the fit has not converged."""
        if self.failure:
            logger.warning("warning: %s: %s", task, failure_warning(self.failure))

    @abstractmethod
    def summarise(self, threshold: float) -> Summary:
        """Return the marginal summaries, with each cell's probability of a risk above `threshold`.

        The parameters are the named coefficients and then the hyperparameters. The diagnostics name the `engine`.
        """

    @property
    @abstractmethod
    def hyperparameters(self) -> tuple[dict[str, Floats], Floats]:
        """A weighted sample of the hyperparameters: the values of each by name, and weights that sum to 1."""

    @abstractmethod
    def parameter(self, name: str, values: Floats, weights: Floats) -> Parameter:
        """Summarise a derived quantity that has a value at each of the weighted `hyperparameters`, or `draws`."""

    @abstractmethod
    def draws(self, count: int, random: np.random.Generator) -> Iterator[tuple[Floats, Floats]]:
        """Yield `count` joint draws in batches, which are not in random order.

        A batch is the linear predictor, as areas x cells x draws, and the coefficients, as coefficients x draws.
        """
