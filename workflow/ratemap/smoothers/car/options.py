"""The options of the conditional autoregressive (CAR) models."""

from collections.abc import Iterable
from typing import Literal

from pydantic import Field

from ratemap.errors import listing
from ratemap.inference.model.priors import HYPERPARAMETERS, Priors
from ratemap.inference.options import Sampling
from ratemap.options import Text, refuse_repeats
from ratemap.smoothers.interface import Method


class CarOptions(Method):
    """The options of a Bayesian model of one count in each area."""

    engine: Literal["laplace", "nuts"] = "laplace"
    """`laplace` is a fast approximation; `nuts` samples the same model."""
    covariates: list[Text] | None = None
    """Which of `counts.covariates` to use; by default all."""
    priors: Priors = Field(default_factory=Priors)
    """Priors that differ from the defaults."""
    sampling: Sampling | None = None
    """How long `nuts` runs. It is only for that engine."""

    def _check_keys(self) -> None:
        """Raise a ValueError for a prior the model lacks, `sampling` without `nuts`, or a repeated covariate."""
        names = HYPERPARAMETERS[self.method]
        given = [name for name in ("sigma_iid", "tau_iid", "rho") if getattr(self.priors, name)]
        if foreign := [name for name in given if name.replace("tau", "sigma") not in names]:
            raise ValueError(f"{self.method} has no {listing(foreign)} to give a prior for; it has {listing(names)}")
        if self.sampling and self.engine != "nuts":
            raise ValueError("`sampling` needs `engine: nuts`")
        refuse_repeats(self.covariates or ())

    def covariates_among(self, available: Iterable[str]) -> list[str]:
        """Return the covariates that the model uses, which by default are all that are available."""
        return list(available if self.covariates is None else self.covariates)

    @property
    def samples(self) -> bool:
        """Whether the engine is the sampler."""
        return self.engine == "nuts"
