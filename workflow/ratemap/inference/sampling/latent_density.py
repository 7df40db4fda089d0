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
from ratemap.inference.sampling.field_priors import field_priors, log_field_prior
from ratemap.inference.sampling.hyperpriors import constrain, hyperpriors_of
from ratemap.inference.sampling.map_wide import add_factor_gradient, factorise, map_wide_effects
from ratemap.inference.sampling.noncentring import noncentring_for, subtract_fields, subtract_fields_gradient

# The step in a coordinate for the loadings' finite differences. An error in a gradient does not bias NUTS.
_STEP = 1e-7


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


def _lq(loadings: Floats) -> tuple[Floats, Floats]:
    """Return the lower triangular L and the orthogonal Q for which a square matrix is L Q."""
    lower = np.linalg.cholesky(loadings.dot(loadings.T))
    return lower, np.linalg.solve(lower, loadings)


def _lq_gradient(lower: Floats, rotation: Floats, d_lower: Floats, d_rotation: Floats) -> Floats:
    """Return the gradient in the matrix L Q, from those in its two factors."""
    inner = lower.T.dot(d_lower) - d_rotation.dot(rotation.T)
    symmetric = np.where(np.tri(len(inner), dtype=bool), inner, inner.T)
    return np.linalg.solve(lower.T, d_rotation + symmetric.dot(rotation))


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
        areas, cells = model.shape
        hyperparameters = model.effects.hyperparameters
        self.names = [parameter.name for parameter in hyperparameters]
        self._hyperpriors = hyperpriors_of(hyperparameters)
        self._typical = np.array([np.log(each.usual) if isinstance(each, Scale) else 0.0 for each in hyperparameters])
        self._steps = _STEP * np.eye(len(self.names), len(self.names) + 1, 1)
        # The offset keeps a correlation or a link from being 0, which would hide the loadings' structure.
        _, values, derivatives = constrain(self._hyperpriors, self._typical + 0.1, np.zeros(len(self.names)))

        # Independent fields come after the structured ones, since they can absorb whatever those leave.
        self._terms = sorted(model.effects.terms, key=lambda term: (term.kind == "shared", term.kind == "independent"))
        self._triangularise = False
        kinds, rhos, informative = [], [], []
        for at, term in enumerate(self._terms):
            loadings = term.loadings(dict(zip(self.names, values, strict=True)))[:cells]
            width = loadings.shape[1]
            kinds += [term.kind] * width
            rhos += term.rhos or [""] * width
            if term.kind == "shared":
                continue
            # With triangular loadings, each field follows one cell's data, given the fields of the cells before it.
            if width == cells and (len(self._terms) == 1 or not np.triu(loadings, 1).any()):
                self._triangularise |= np.triu(loadings, 1).any()
                informative.append(np.eye(cells, dtype=bool))
                continue
            informative.append(np.ones(loadings.shape, bool))
            if width > 1 and len(set(term.rhos)) <= 1:
                self._terms[at] = _on_principal_axes(term, loadings, information)
        self._loadings_gradient = self._terms[0].gradient

        fields = len(kinds) - kinds.count("shared")
        self._priors = priors = field_priors(model, kinds[:fields])
        self._fixed_rhos = np.isin(kinds[:fields], INTRINSIC).astype(float)
        self._rho_selection = np.equal.outer(rhos[:fields], self.names).astype(float)
        loadings = self._loadings(values, derivatives)[0, :cells, :fields]
        loadings = _lq(loadings)[0] if self._triangularise else loadings
        self._noncentring = noncentring_for(priors, loadings, np.hstack(informative), information)

        linked = model.adjacency.sum(axis=1) > 0
        volumes = dict.fromkeys(range(fields, len(kinds)), 0.0)
        volumes |= {k: priors.mass[k] @ linked for k in range(fields) if rhos[k] and excess_levels and linked.any()}
        covariances = (loadings / priors.precision.T[:, None]) @ loadings.T
        self._map_wide = map_wide_effects(model, volumes, estimates, information, covariances)
        self._constant_factor = None if volumes else factorise(self._map_wide, np.empty((0, 0)), np.empty(0))
        self._first_field = len(self.names) + len(model.coefficients.priors) + len(volumes)
        self.size = self._first_field + fields * areas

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
        stepped = (values + derivatives * self._steps.T).T[:, :, None, None]
        named = dict(zip(self.names, stepped, strict=True))
        stacks = [term.loadings(named) for term in self._terms]
        return np.concatenate([stack if stack.ndim == 3 else [stack] * len(stepped[0]) for stack in stacks], axis=2)

    def at(self, x: Floats, estimates: Floats) -> LatentState:
        """Return the state at the coordinates `x`. This raises an ArithmeticError or a LinAlgError far in the tails."""
        count = len(self.names)
        x_hyper = x[:count]
        d_hyper = np.zeros(count)
        log_hyperprior, values, derivatives = constrain(self._hyperpriors, x_hyper, d_hyper)
        if log_hyperprior == -np.inf:
            raise OverflowError("a hyperparameter is out of range")
        stack = self._loadings(values, derivatives)
        loadings = np.ascontiguousarray(stack[0])
        rhos = self._fixed_rhos + self._rho_selection.dot(values)

        x_wide = x[count : self._first_field]
        factor = self._constant_factor or factorise(self._map_wide, loadings, rhos)
        mixing, inverse_root, centre, log_jacobian = factor
        z = (x_wide + centre).dot(inverse_root)
        weights = self._map_wide.means + mixing.dot(z)
        residuals = estimates - weights.dot(self._map_wide.basis).reshape(estimates.shape)

        x_fields = x[self._first_field :].reshape(len(rhos), -1)
        lower, rotation = _lq(loadings) if self._triangularise else (loadings, None)
        arguments = self._noncentring, self._priors, lower, x_fields, residuals
        fields, sds = subtract_fields(*arguments)
        unrotated = fields if rotation is None else rotation.T.dot(fields)
        log_prior, d_unrotated, d_rhos = log_field_prior(self._priors, unrotated, rhos)

        def gradients(d_predictor: Floats) -> tuple[Floats, Floats]:
            d_residuals = np.negative(d_predictor, order="C")
            d_fields = d_unrotated if rotation is None else rotation.dot(d_unrotated)
            d_loadings = subtract_fields_gradient(*arguments, fields, sds, d_residuals, d_fields)
            if rotation is not None:
                d_loadings = _lq_gradient(lower, rotation, d_loadings, fields.dot(d_unrotated.T))
            d_weights = -self._map_wide.basis.dot(d_residuals.ravel())
            d_wide = inverse_root.dot(d_weights.dot(mixing) - z)
            if not self._constant_factor:
                add_factor_gradient(self._map_wide, factor, rhos, x_wide, d_wide, d_weights, d_loadings, d_rhos)
            d_x = d_hyper + derivatives * d_rhos.dot(self._rho_selection)
            if self._loadings_gradient:
                d_values = self._loadings_gradient(dict(zip(self.names, values.tolist(), strict=True)), d_loadings)
                d_x += derivatives * [d_values.get(name, 0.0) for name in self.names]
            else:
                d_x += (stack[1:] - loadings).reshape(count, -1).dot(d_loadings.ravel()) / _STEP
            d_x -= (x_hyper * d_x).dot(self._hyperpriors.divisors)
            return np.concatenate([d_x, d_wide, d_fields.ravel()]), d_predictor + d_residuals

        log_density = log_hyperprior + log_prior + log_jacobian + np.log(sds).sum() - z.dot(z) / 2
        coefficients = weights[: len(self._map_wide.coefficient_sds)]
        return LatentState(log_density, values, coefficients, estimates - residuals, gradients)
