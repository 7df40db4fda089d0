"""The prior density of any `LatentGaussianModel` in the sampler's coordinates, with its gradient.

The coordinates are the hyperparameters' (`hyperpriors.py`), the map-wide effects' (`map_wide.py`), and then those of
the fields that have a value in each area (`noncentring.py` and `field_priors.py`). In this package, `d_name` is the
gradient of the log density in `name`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ratemap.arrays import Floats
from ratemap.inference.model.effects import INTRINSIC, Scale, Term
from ratemap.inference.model.latent import LatentGaussianModel
from ratemap.inference.sampling.field_priors import field_priors
from ratemap.inference.sampling.hyperpriors import constrain, hyperpriors_of
from ratemap.inference.sampling.map_wide import factorise, map_wide_effects
from ratemap.inference.sampling.noncentring import noncentring_for
from ratemap.inference.sampling.passes import STEP, Plan, backward, forward


class LatentState(NamedTuple):
    """A model's unknowns at one point of the sampler's coordinates."""

    log_density: float
    """The log prior density of the coordinates, up to a constant."""
    hyperparameters: Floats
    coefficients: Floats
    predictor: Floats
    """The linear predictor, as cells x areas."""
    gradients: Callable[[Floats], tuple[Floats, Floats]]
    """Takes a log likelihood's gradient in `predictor`, and returns the log posterior's gradients in the coordinates
    and in the unsmoothed estimates. It may be called once."""


def _on_principal_axes(term: Term, loadings: Floats, information: Floats) -> Term:
    """Return the term with its fields rotated so that the data estimate them about independently.

    Rotating fields that have the same prior leaves the model as it is.
    """
    axes = np.linalg.eigh((loadings.T * information.sum(axis=1)) @ loadings)[1][:, ::-1]
    return term._replace(loadings=lambda values: term.loadings(values) @ axes)


class LatentDensity:
    """A model's prior, in coordinates in which its posterior is roughly standard normal.

    The coordinates depend on a Gaussian approximation to the likelihood: unsmoothed `estimates` of the linear predictor
    and their `information`, both cells x areas. It affects the sampler's speed and not its posterior.

    Without `excess_levels`, a proper CAR lacks the part of its map-wide level that grows with rho. That is a different
    model, for a likelihood whose own intercept stands in for that part.
    """

    def __init__(
        self, model: LatentGaussianModel, estimates: Floats, information: Floats, excess_levels: bool = True
    ) -> None:
        """Choose the sampler's coordinates for the model, and prepare the plan of the compiled passes."""
        areas, cells = model.shape
        hyperparameters = model.effects.hyperparameters
        self.names = [parameter.name for parameter in hyperparameters]
        self._hyperpriors = hyperpriors_of(hyperparameters)
        self._typical = np.array([np.log(each.usual) if isinstance(each, Scale) else 0.0 for each in hyperparameters])
        self._steps = STEP * np.eye(len(self.names) + 1, len(self.names), -1)[None, None]
        # The offset keeps a correlation or a link from being 0, which would hide the loadings' structure.
        _, _, values, derivatives = constrain(self._hyperpriors, self._typical + 0.1)

        # Independent fields come after the structured ones, since they can absorb whatever those leave.
        self._terms = sorted(model.effects.terms, key=lambda term: (term.kind == "shared", term.kind == "independent"))
        triangularise = False
        kinds: list[str] = []
        rhos: list[str] = []
        informative = []
        for at, term in enumerate(self._terms):
            loadings = term.loadings(dict(zip(self.names, values, strict=True)))[:cells]
            width = loadings.shape[1]
            kinds += [term.kind] * width
            rhos += term.rhos or [""] * width
            if term.kind == "shared":
                continue
            # With triangular loadings, each field follows one cell's data, given the fields of the cells before it.
            if width == cells and (len(self._terms) == 1 or not np.triu(loadings, 1).any()):
                triangularise |= bool(np.triu(loadings, 1).any())
                informative.append(np.eye(cells, dtype=bool))
                continue
            informative.append(np.ones(loadings.shape, bool))
            if width > 1 and len(set(term.rhos)) <= 1:
                self._terms[at] = _on_principal_axes(term, loadings, information)
        self._loadings_gradient = self._terms[0].gradient

        fields = len(kinds) - kinds.count("shared")
        priors = field_priors(model, kinds[:fields])
        fixed_rhos = np.isin(kinds[:fields], INTRINSIC).astype(float)
        rho_selection = np.equal.outer(rhos[:fields], self.names).astype(float)
        loadings = self._loadings(values, derivatives)[0, :cells, :fields]
        loadings = np.linalg.cholesky(loadings @ loadings.T).astype(float) if triangularise else loadings
        noncentring = noncentring_for(priors, loadings, np.hstack(informative), information)

        linked = model.adjacency.sum(axis=1) > 0
        volumes = dict.fromkeys(range(fields, len(kinds)), 0.0)
        volumes |= {k: priors.mass[k] @ linked for k in range(fields) if rhos[k] and excess_levels and linked.any()}
        covariances = (loadings / priors.precision.T[:, None]) @ loadings.T
        map_wide = map_wide_effects(model, volumes, estimates, information, covariances)
        factor = factorise(map_wide, np.zeros((0, len(kinds))), fixed_rhos)
        self._plan = Plan(
            priors, noncentring, map_wide, factor, triangularise, fixed_rhos, rho_selection, self._hyperpriors.divisors
        )
        self.size = len(self.names) + len(model.coefficients.priors) + len(volumes) + fields * areas

    def start(self, random: np.random.Generator) -> Floats:
        """Return random coordinates from which a chain can start."""
        x = random.uniform(-0.5, 0.5, self.size)
        x[: len(self.names)] *= np.where(self._hyperpriors.divisors.any(axis=1), 0.1, 1)
        x[: len(self.names)] += self._typical
        return x

    def _loadings(self, values: Floats, derivatives: Floats) -> Floats:
        """Return all the terms' loadings side by side, as the first of a stack of matrices.

        Unless the model gives their gradient, the others are the loadings after a step in each coordinate in turn.
        """
        if self._loadings_gradient:
            return self._terms[0].loadings(dict(zip(self.names, values.tolist(), strict=True)))[None]
        named = dict(zip(self.names, (values + derivatives * self._steps).T, strict=True))
        stacks = [term.loadings(named) for term in self._terms]
        # Constant loadings are one matrix, and not a stack.
        stacks = [stack if stack.ndim == 3 else [stack] * (len(named) + 1) for stack in stacks]
        return np.ascontiguousarray(np.concatenate(stacks, axis=2) if len(stacks) > 1 else stacks[0])

    def at(self, x: Floats, estimates: Floats) -> LatentState:
        """Return the state at the coordinates `x`. This raises OverflowError for absurd hyperparameters."""
        log_hyperprior, d_hyperprior, values, derivatives = constrain(self._hyperpriors, x)
        stack = self._loadings(values, derivatives)
        log_density, coefficients, predictor, saved = forward(self._plan, x, estimates, stack, values)

        def gradients(d_predictor: Floats) -> tuple[Floats, Floats]:
            """Return the log posterior's gradients in `x` and `estimates`, given the likelihood's in the predictor."""
            d_x, d_estimates, d_loadings = backward(
                self._plan, x, stack, derivatives, saved, np.ascontiguousarray(d_predictor), d_hyperprior
            )
            if self._loadings_gradient:
                d_values = self._loadings_gradient(dict(zip(self.names, values.tolist(), strict=True)), d_loadings)
                d_x[: len(values)] += derivatives * [d_values.get(name, 0.0) for name in self.names]
            return d_x, d_estimates

        return LatentState(log_hyperprior + log_density, values, coefficients, predictor, gradients)
