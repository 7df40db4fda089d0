"""A CAR model on one geography, and what either engine says of a map of counts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from dataclasses import field as default
from typing import Any, NamedTuple

from scipy import sparse

from ratemap.arrays import Floats
from ratemap.families.base import Family
from ratemap.families.likelihood import Likelihood
from ratemap.inference.linalg.graph import Field
from ratemap.inference.model.components import INTRINSIC_MODELS, LEVEL_SD, piece_levels
from ratemap.inference.model.priors import Priors
from ratemap.inference.model.regression import Regression
from ratemap.inference.parameter import Parameter
from ratemap.ingest.observed import Observed

# A predicted risk can have an infinite mean, through a far tail of no practical weight. It is capped at this quantile.
PREDICTION_CAP = 0.999


class Pointwise(NamedTuple):
    """Posterior summaries of each area's log likelihood."""

    log_of_mean: Floats
    mean: Floats
    variance: Floats


@dataclass(frozen=True)
class Summary:
    """Areas are in the field's order."""

    risk: Floats
    sd: Floats
    lower: Floats
    upper: Floats
    p_exceed: Floats
    mean_log_risk: Floats
    pointwise: Pointwise
    parameters: Sequence[Parameter]
    failure: str = ""
    """Why the fit has not converged, if it has not."""
    diagnostics: Mapping[str, float | str] = default(default_factory=dict)
    caution: str = ""

    def part(self, areas: slice) -> "Summary":
        """Without the parameters."""
        names = ("risk", "sd", "lower", "upper", "p_exceed", "mean_log_risk")
        own: Any = {name: getattr(self, name)[areas] for name in names}
        return replace(self, **own, pointwise=Pointwise._make(row[areas] for row in self.pointwise), parameters=[])


class Model:
    def __init__(
        self, name: str, priors: Priors, adjacency: sparse.csr_array, family: Family, covariates: Mapping[str, Floats]
    ) -> None:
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
