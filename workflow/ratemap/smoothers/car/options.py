"""The options of the CAR family."""

from collections.abc import Iterable
from typing import Literal, Self

from pydantic import Field, model_validator

from ratemap.errors import listing
from ratemap.inference.model.priors import HYPERPARAMETERS, Priors
from ratemap.inference.options import Sampling
from ratemap.options import Text
from ratemap.smoothers.interface import Method


class CarOptions(Method):
    engine: Literal["laplace", "nuts"] = "laplace"
    """`laplace` is a fast approximation; `nuts` samples the same model."""
    covariates: list[Text] | None = None
    """Which of `counts.covariates` to use; by default all."""
    priors: Priors = Field(default_factory=Priors)
    """Priors that differ from the defaults."""
    sampling: Sampling | None = None
    """Only for `nuts`."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        own = HYPERPARAMETERS[self.method]
        given = [name for name in ("sigma_iid", "tau_iid", "rho") if getattr(self.priors, name)]
        if foreign := [name for name in given if name.replace("tau", "sigma") not in own]:
            raise ValueError(f"{self.method} has no {listing(foreign)} to give a prior for; it has {listing(own)}")
        if self.sampling and self.engine != "nuts":
            raise ValueError("`sampling` needs `engine: nuts`")
        if self.covariates and len(set(self.covariates)) < len(self.covariates):
            raise ValueError("a column is named twice in `covariates`")
        return self

    def covariates_among(self, available: Iterable[str]) -> list[str]:
        return list(available if self.covariates is None else self.covariates)

    @property
    def samples(self) -> bool:
        return self.engine == "nuts"
