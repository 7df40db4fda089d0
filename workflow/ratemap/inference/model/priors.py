"""Prior distributions, as the config gives them."""

import math
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, model_validator

from ratemap.options import Options, Positive


def _unwrap(given: Any) -> Any:
    """Take a list of one number as that number."""
    return given[0] if isinstance(given, list) and len(given) == 1 else given


def _require_pair(given: Any) -> Any:
    """Return a config value unchanged, or raise ValueError unless it is None or a pair without booleans."""
    if given is not None and not (isinstance(given, list | tuple) and len(given) == 2):
        raise ValueError("give two numbers, such as [2, 1]")
    if given and any(isinstance(number, bool) for number in given):
        raise ValueError("give numbers, not yes or no")
    return given


_UnitInterval = Annotated[float, Field(ge=0, le=1)]

HYPERPARAMETERS = {
    "iid": ("sigma",),
    "icar": ("sigma",),
    "car": ("sigma", "rho"),
    "leroux": ("sigma", "rho"),
    "dean": ("sigma", "rho"),
    "bym2": ("sigma", "rho"),
    "bym": ("sigma", "sigma_iid"),
}
"""The names of each model's hyperparameters in `area_effects`, for checking a config without building a model."""


class _Prior(Options):
    @model_validator(mode="before")
    @classmethod
    def _one_distribution(cls, given: Any) -> Any:
        """Return the input unchanged, or raise ValueError unless it gives exactly one distribution."""
        # An unknown key is left to the check of keys, which has a better message for it.
        if isinstance(given, cls) or (isinstance(given, dict) and given.keys() - cls.model_fields.keys()):
            return given
        if not isinstance(given, dict) or sum(value is not None for value in given.values()) != 1:
            raise ValueError(f"give one distribution and its parameters; the choice is {', '.join(cls.model_fields)}")
        return given


class NormalPrior(_Prior):
    """A prior for a coefficient."""

    normal: Annotated[tuple[float, Positive], BeforeValidator(_require_pair)]
    """The mean and the standard deviation."""


class ScalePrior(_Prior):
    """A prior for a standard deviation or a precision. Give one key."""

    half_normal: Annotated[Positive | None, BeforeValidator(_unwrap)] = None
    """The standard deviation of the normal before folding."""
    exponential: Annotated[Positive | None, BeforeValidator(_unwrap)] = None
    """The rate. On a standard deviation, this is the penalised-complexity prior."""
    gamma: Annotated[tuple[Positive, Positive] | None, BeforeValidator(_require_pair)] = None
    """The shape and the rate."""

    @property
    def shape_and_rate(self) -> tuple[float, float]:
        """The parameters of a gamma prior, of which an exponential prior is the case with a shape of 1."""
        return self.gamma or (1.0, self.exponential or math.nan)

    @property
    def log_density_terms(self) -> tuple[float, float, float]:
        """The numbers a, b and c for which log(v) has the log density a log(v) - b v - c v², up to a constant."""
        if self.half_normal:
            return 1.0, 0.0, 0.5 / self.half_normal**2
        return *self.shape_and_rate, 0.0


class BoundedPrior(_Prior):
    """A prior for a number from 0 to 1. Give one key."""

    uniform: Annotated[tuple[_UnitInterval, _UnitInterval] | None, BeforeValidator(_require_pair)] = None
    """The least and greatest value."""
    beta: Annotated[tuple[Positive, Positive] | None, BeforeValidator(_require_pair)] = None
    """The two shapes."""

    def _check_keys(self) -> None:
        """Raise a ValueError if the bounds of a uniform prior are not in increasing order."""
        if self.uniform and self.uniform[0] >= self.uniform[1]:
            raise ValueError("`uniform` is the least value and then a greater one, such as [0, 1]")

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest value that the prior allows."""
        return self.uniform or (0.0, 1.0)

    @property
    def shapes(self) -> tuple[float, float]:
        """The two shapes of the beta distribution that is stretched over the bounds."""
        return self.beta or (1.0, 1.0)


class ModelPriors(Options):
    """What the Bayesian models' priors have in common."""

    intercept: NormalPrior | None = None
    """The prior for the intercept; by default `{normal: [0, 10]}`."""
    beta: NormalPrior | None = None
    """The prior for each covariate's coefficient; by default `{normal: [0, 10]}`."""
    standardised: bool = True
    """Whether those two priors are for covariates scaled to mean 0 and sd 1. Results are on your scale either way."""
    sigma: ScalePrior | None = None
    """The prior for the area effects' standard deviation; by default `{half_normal: 1}`."""
    tau: ScalePrior | None = None
    """A prior for the precision 1 / sigma², in place of `sigma`."""
    rho: BoundedPrior | None = None
    """The prior for the spatial parameter, elsewhere called alpha or phi; by default `{uniform: [0, 1]}`."""

    def _check_keys(self) -> None:
        """Raise a ValueError if both a standard deviation and its precision are given a prior."""
        precisions = [name for name in type(self).model_fields if name.startswith("tau")]
        if any(getattr(self, name) and getattr(self, name.replace("tau", "sigma")) for name in precisions):
            raise ValueError("tau is 1 / sigma², so give a prior for one of them, not both")

    def scale(self, name: str) -> tuple[ScalePrior, int]:
        """Return the prior for the named standard deviation, and the power of it that the prior is on: 1 or -2."""
        if precision := getattr(self, name.replace("sigma", "tau")):
            return precision, -2
        return getattr(self, name) or ScalePrior(half_normal=1), 1

    @property
    def rho_prior(self) -> BoundedPrior:
        """The prior for rho, which is uniform unless one is given."""
        return self.rho or BoundedPrior(uniform=(0, 1))

    def coefficients(self, covariates: int) -> list[tuple[float, float]]:
        """Return the prior mean and standard deviation of the intercept, and then of each covariate's coefficient."""
        return [prior.normal if prior else (0.0, 10.0) for prior in [self.intercept, *[self.beta] * covariates]]


class Priors(ModelPriors):
    """The priors of a Bayesian model."""

    sigma_iid: ScalePrior | None = None
    """The prior for the standard deviation of the independent effects of `bym`; by default `{half_normal: 1}`."""
    tau_iid: ScalePrior | None = None
    """A prior for 1 / sigma_iid², in place of `sigma_iid`."""
