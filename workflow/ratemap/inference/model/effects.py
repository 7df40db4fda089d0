"""The random effects of a latent Gaussian model, and their hyperparameters.

The effects are a sum of terms. Each term is a set of independent Gaussian fields over the areas, which an area's cells
(its periods, ages or outcomes) take through a matrix of loadings that depends on the hyperparameters.

Each hyperparameter has an unbounded coordinate. A standard deviation is -log Phi(-x) and a bounded parameter is Phi(x),
stretched over its bounds. Where the data cannot rule out 0 or 1, the coordinate's posterior then has a Gaussian tail,
and not the long tail of a log or a logit.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from ratemap.arrays import Floats
from ratemap.inference.model.priors import BoundedPrior, ModelPriors, ScalePrior

Values = Mapping[str, Any]
"""The hyperparameters' values, by name."""
Kind = Literal["shared", "independent", "icar", "scaled_icar", "car", "leroux"]
INTRINSIC = ("icar", "scaled_icar")
PROPER = ("car", "leroux")


@dataclass(frozen=True)
class Scale:
    """A hyperparameter that is a standard deviation."""

    name: str
    prior: ScalePrior
    power: int = 1
    """The prior is on this power of the standard deviation: 1, or -2 for the precision."""
    usual: float = 0.3
    """A typical value, at which the search for the posterior mode starts."""

    @staticmethod
    def coordinate(sd: Any) -> Any:
        """Return the unbounded coordinate of a standard deviation, or of an array of them."""
        return -ndtri(np.exp(-sd))

    @property
    def start(self) -> float:
        """The coordinate at which the search for the posterior mode starts."""
        return float(self.coordinate(self.usual))

    @property
    def spike(self) -> float | None:
        """The standard deviation at which a gamma prior on the precision can make a mode of its own, if it has one."""
        if self.power > 0 or self.prior.half_normal:
            return None
        shape, rate = self.prior.shape_and_rate
        return float(np.clip(np.sqrt(rate / shape), 1e-4, 5))

    def value(self, x: Floats) -> Floats:
        """Return the standard deviation at the coordinate `x`."""
        return np.maximum(-log_ndtr(-x), 1e-100)

    def log_prior(self, x: Floats) -> Floats:
        """Return the log prior density of the coordinate `x`, up to a constant."""
        sd = self.value(x)
        log_jacobian = sd - 0.5 * x**2 - np.log(sd)
        raised = sd**self.power
        shape, rate, quadratic = self.prior.log_density_terms
        return log_jacobian + shape * np.log(raised) - rate * raised - quadratic * raised * raised


@dataclass(frozen=True)
class Bounded:
    """A hyperparameter between 0 and 1, such as a mixing proportion or an autocorrelation."""

    name: str
    prior: BoundedPrior
    start: float = 0.0
    """The coordinate at which the search for the posterior mode starts."""

    def value(self, x: Floats) -> Floats:
        """Return the parameter at the coordinate `x`, strictly within its prior's bounds."""
        low, high = self.prior.bounds
        return low + (high - low) * np.clip(ndtr(x), 1e-12, 1 - 1e-12)

    def log_prior(self, x: Floats) -> Floats:
        """Return the log prior density of the coordinate `x`, up to a constant."""
        a, b = self.prior.shapes
        return (a - 1) * log_ndtr(x) + (b - 1) * log_ndtr(-x) - 0.5 * x**2


@dataclass(frozen=True)
class Unbounded:
    """A hyperparameter with a normal prior, such as a bridging parameter of the GMCAR. It is its own coordinate."""

    name: str
    mean: float
    sd: float
    per: str = ""
    """The name of the `Scale` of the effect that it multiplies, if any, which must be listed before it."""
    start: float = 0.0

    def value(self, x: Floats) -> Floats:
        """Return the parameter at the coordinate `x`."""
        return x

    def log_prior(self, x: Floats) -> Floats:
        """Return the log prior density of the coordinate `x`, up to a constant."""
        return -0.5 * ((x - self.mean) / self.sd) ** 2


Hyperparameter = Scale | Bounded | Unbounded


@dataclass(frozen=True, eq=False)
class ScaledLoadings:
    """Loadings that are a fixed matrix times a standard deviation, in a form that an engine can read as well as call.

    With `mixing`, the term has only that proportion of the variance or, with `complement`, the rest of it.
    """

    matrix: Floats
    sigma: str
    mixing: str = ""
    complement: bool = False

    def __call__(self, values: Values) -> Any:
        """Return the loadings, as cells x fields, at these values of the hyperparameters."""
        if not self.mixing:
            return values[self.sigma] * self.matrix
        proportion = 1 - values[self.mixing] if self.complement else values[self.mixing]
        return values[self.sigma] * proportion**0.5 * self.matrix


class Term(NamedTuple):
    """Independent Gaussian fields of one kind, which add `fields @ loadings.T` to the effects of areas x cells.

    With W the adjacency matrix and D the diagonal matrix of its row sums, a field's precision is I for `independent`,
    D - W for `icar`, D - rho W for `car`, and rho (D - W) + (1 - rho) I for `leroux`. A `scaled_icar` field is an
    `icar` one whose variances have a geometric mean of 1 in each connected component. A `shared` field is a single
    standard normal for the whole map. An area without neighbours has an independent standard normal in every other.
    """

    kind: Kind
    loadings: Callable[[Values], Any]
    """A function from the hyperparameters' values to a matrix of cells x fields. Unless the term has a `gradient`, it
    must also take values of shape (n, 1, 1) and broadcast over them, for the sampler's finite differences."""
    rhos: Sequence[str] = ()
    """For a proper CAR, the name of each field's rho. Without any, rho is 0, and only the sampler fits the term."""
    lags: int = 0
    """How many further blocks of rows the loadings have: for W @ fields, W @ W @ fields and so on, as in the GMCAR.
    Only the sampler fits a term with lags."""
    gradient: Callable[[Values, Floats], Mapping[str, float]] | None = None
    """An optional function that takes the values and a gradient in the loadings to that in the hyperparameters, by
    name. It spares the sampler its finite differences, and the term must then be the model's only one."""


class Effects(NamedTuple):
    """A sum of terms, with the hyperparameters that they depend on."""

    hyperparameters: Sequence[Hyperparameter]
    terms: Sequence[Term]
    other_starts: Sequence[Mapping[str, float]] = ()
    """Where the posterior may have other modes, each as the coordinates that differ from the usual start."""

    def plus(self, other: "Effects") -> "Effects":
        """Return the sum of these effects and others, whose hyperparameters must have different names."""
        return Effects._make([*first, *second] for first, second in zip(self, other, strict=True))

    @property
    def scales(self) -> list[Scale]:
        """The hyperparameters that are standard deviations."""
        return [parameter for parameter in self.hyperparameters if isinstance(parameter, Scale)]

    @property
    def intrinsic(self) -> bool:
        """Whether any term is an intrinsic CAR."""
        return any(term.kind in INTRINSIC for term in self.terms)

    @property
    def starts(self) -> Floats:
        """The coordinates from which to seek posterior modes, as starts x hyperparameters, with the usual one first."""
        usual = {parameter.name: parameter.start for parameter in self.hyperparameters}
        spikes = [{scale.name: scale.coordinate(scale.spike)} for scale in self.scales if scale.spike]
        return np.array([list({**usual, **changes}.values()) for changes in [{}, *self.other_starts, *spikes]])

    def values(self, coordinates: Floats) -> dict[str, Floats]:
        """Return the hyperparameters' values by name, for coordinates that run along the last axis."""
        numbered = enumerate(self.hyperparameters)
        return {parameter.name: parameter.value(coordinates[..., at]) for at, parameter in numbered}

    def log_prior(self, coordinates: Floats) -> float:
        """Return the joint log prior density of one vector of coordinates, up to a constant."""
        return float(sum(parameter.log_prior(coordinates[at]) for at, parameter in enumerate(self.hyperparameters)))

    def with_precisions(self, values: Values) -> dict[str, Floats]:
        """Return the values with tau = 1 / sigma² added wherever the prior is on tau.

        Under a prior on sigma, the posterior of tau has no mean, so it is not reported.
        """
        names = [scale.name for scale in self.scales if scale.power < 0]
        return {**values, **{name.replace("sigma", "tau"): values[name] ** -2.0 for name in names}}


def convolution_terms(loadings: Floats, sigma: str, rho: str, kind: Kind = "scaled_icar") -> list[Term]:
    """Return the two terms of BYM2, sigma (sqrt(rho) u + sqrt(1 - rho) v), for each column of `loadings`.

    The field u is a scaled intrinsic CAR (Riebler et al. 2016) and v is independent. An unscaled u gives Dean's model.
    """
    structured = Term(kind, ScaledLoadings(loadings, sigma, rho))
    return [structured, Term("independent", ScaledLoadings(loadings, sigma, rho, complement=True))]


def scaled_term(kind: Kind, loadings: Floats, sigma: str, priors: ModelPriors, usual: float = 0.3) -> Effects:
    """Return one term with fixed loadings, whose only hyperparameter is the standard deviation named `sigma`."""
    return Effects([Scale(sigma, *priors.scale(sigma), usual)], [Term(kind, ScaledLoadings(loadings, sigma))])


def area_effects(model: str, pattern: Floats, priors: ModelPriors, suffix: str = "") -> Effects:
    """Return the area effects of `iid`, `icar`, `bym`, `car`, `leroux`, `dean` or `bym2`.

    Each of an area's cells takes the effect in proportion to its entry in `pattern`. A pattern of cells x fields gives
    the intrinsic and independent models that many fields. The hyperparameters' names carry the `suffix`.
    """
    loadings = pattern.reshape(len(pattern), -1)
    sigma = f"sigma{suffix}"
    rho = f"rho{suffix}"
    if model in ("iid", "icar"):
        return scaled_term("icar" if model == "icar" else "independent", loadings, sigma, priors)
    if model == "bym":
        sigma_iid = Scale(f"{sigma}_iid", *priors.scale("sigma_iid"))
        unstructured = Effects([sigma_iid], [Term("independent", ScaledLoadings(loadings, sigma_iid.name))])
        return scaled_term("icar", loadings, sigma, priors).plus(unstructured)
    if model in PROPER:
        terms = [Term("car" if model == "car" else "leroux", ScaledLoadings(loadings, sigma), [rho])]
    else:
        terms = convolution_terms(loadings, sigma, rho, "scaled_icar" if model == "bym2" else "icar")
    return Effects([Scale(sigma, *priors.scale(sigma)), Bounded(rho, priors.rho_prior)], terms)
