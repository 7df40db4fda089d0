"""How a model with several cells in each area is written down, for either engine."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from ratemap.arrays import Floats
from ratemap.inference.model.priors import Priors, ScalePrior, SharePrior

Values = Mapping[str, Any]
"""The hyperparameters by name: numbers, or the sampler's symbols."""
Kind = Literal["shared", "independent", "icar", "scaled_icar", "car", "leroux"]
INTRINSIC, PROPER = ("icar", "scaled_icar"), ("car", "leroux")


@dataclass(frozen=True)
class Scale:
    """A standard deviation. Its coordinate is that of `laplace/hyperparameters.py`, and so is a share's."""

    name: str
    prior: ScalePrior
    power: int = 1
    usual: float = 0.3

    @property
    def start(self) -> float:
        return float(-ndtri(np.exp(-self.usual)))

    @property
    def spike(self) -> float | None:
        if self.power > 0 or self.prior.half_normal:
            return None
        shape, rate = self.prior.shape_and_rate
        return float(-ndtri(np.exp(-np.clip(np.sqrt(rate / shape), 1e-4, 5))))

    def value(self, x: Floats) -> Floats:
        return np.maximum(-log_ndtr(-x), 1e-100)

    def log_prior(self, x: Floats) -> Floats:
        sd = self.value(x)
        raised, in_log = sd**self.power, sd - 0.5 * x**2 - np.log(sd)
        if self.prior.half_normal:
            return in_log + np.log(raised) - 0.5 * (raised / self.prior.half_normal) ** 2
        shape, rate = self.prior.shape_and_rate
        return in_log + shape * np.log(raised) - rate * raised


@dataclass(frozen=True)
class Share:
    name: str
    prior: SharePrior
    start: float = 0.0

    def value(self, y: Floats) -> Floats:
        low, high = self.prior.bounds
        return low + (high - low) * np.clip(ndtr(y), 1e-12, 1 - 1e-12)

    def log_prior(self, y: Floats) -> Floats:
        a, b = self.prior.shapes
        return (a - 1) * log_ndtr(y) + (b - 1) * log_ndtr(-y) - 0.5 * y**2


class Term(NamedTuple):
    """Independent unit fields, which an area's cells take through a matrix of cells x fields.

    A `shared` field is one number for the whole map. An intrinsic one has a mean of 0 on the map's largest piece, and
    any other piece has a mean of variance 1, as an island has.
    """

    kind: Kind
    loadings: Callable[[Values], Any]
    rhos: Sequence[str] = ()
    """For a proper CAR, each field's hyperparameter."""


class Effects(NamedTuple):
    hyperparameters: list[Scale | Share]
    terms: list[Term]
    other_starts: Sequence[Mapping[str, float]] = ()
    """Where the posterior may have other modes: the coordinates that differ from the usual start."""

    def plus(self, other: "Effects") -> "Effects":
        starts = [*self.other_starts, *other.other_starts]
        return Effects(self.hyperparameters + other.hyperparameters, self.terms + other.terms, starts)

    @property
    def starts(self) -> Floats:
        """The usual one first. A gamma prior on a precision can make a mode of its own, near an sd of 0."""
        spikes = [{one.name: one.spike} for one in self.hyperparameters if isinstance(one, Scale) and one.spike]
        changes = [{}, *self.other_starts, *spikes]
        return np.array([[changed.get(one.name, one.start) for one in self.hyperparameters] for changed in changes])

    def values(self, coordinates: Floats) -> dict[str, Floats]:
        """The hyperparameters run along the last axis."""
        return {one.name: one.value(coordinates[..., at]) for at, one in enumerate(self.hyperparameters)}

    def log_prior(self, coordinates: Floats) -> float:
        return float(sum(one.log_prior(coordinates[at]) for at, one in enumerate(self.hyperparameters)))

    def with_precisions(self, values: Values) -> dict[str, Floats]:
        """Add tau where the prior is about it."""
        on_precision = [one.name for one in self.hyperparameters if isinstance(one, Scale) and one.power < 0]
        return {**values, **{name.replace("sigma", "tau"): values[name] ** -2.0 for name in on_precision}}


def area_effects(model: str, pattern: Floats, priors: Priors, suffix: str = "") -> Effects:
    """One of the single-field models, which each of an area's cells takes in proportion to `pattern`.

    With a pattern of cells x fields, the intrinsic and independent models have so many fields.
    """
    column, sigma, rho, noise = (
        pattern.reshape(len(pattern), -1),
        f"sigma{suffix}",
        f"rho{suffix}",
        f"sigma{suffix}_iid",
    )
    sd, share = Scale(sigma, *priors.scale(sigma)), Share(rho, priors.share)

    def whole(values: Values) -> Any:
        return values[sigma] * column

    if model in ("iid", "icar"):
        return Effects([sd], [Term("icar" if model == "icar" else "independent", whole)])
    if model in PROPER:
        return Effects([sd, share], [Term("car" if model == "car" else "leroux", whole, [rho])])
    if model == "bym":
        terms = [Term("icar", whole), Term("independent", lambda values: values[noise] * column)]
        return Effects([sd, Scale(noise, *priors.scale("sigma_iid"))], terms)
    structured = Term("scaled_icar" if model == "bym2" else "icar", lambda values: values[rho] ** 0.5 * whole(values))
    unstructured = Term("independent", lambda values: (1 - values[rho]) ** 0.5 * whole(values))
    return Effects([sd, share], [structured, unstructured])


def scaled(kind: Kind, loadings: Floats, sigma: str, priors: Priors, usual: float = 0.3) -> Effects:
    """A term whose only hyperparameter is its sd."""
    return Effects([Scale(sigma, *priors.scale(sigma), usual)], [Term(kind, lambda values: values[sigma] * loadings)])
