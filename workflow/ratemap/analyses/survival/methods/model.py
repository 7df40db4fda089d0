"""The posterior density of a survival model: its fixed effects' likelihood, with latent Gaussian effects of area."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ratemap.analyses.survival.methods.fixed import FixedEffects
from ratemap.analyses.survival.options import SurvivalMethod
from ratemap.arrays import Floats
from ratemap.inference.model.components import LEVEL_SD, component_levels
from ratemap.inference.model.effects import Effects, area_effects
from ratemap.inference.model.latent import Coefficients, LatentGaussianModel
from ratemap.inference.model.multivariate import correlation_matrices, mcar_effects
from ratemap.inference.sampling.chains import Density
from ratemap.inference.sampling.latent_density import LatentDensity, LatentState

_HESSIAN_STEP = 1e-4
# This step is wide because a piecewise hazard has kinks.
_EFFECT_STEP = 0.05
# What follows the names of the parameters of each row of the areas' effects.
_SUFFIXES = ("", "[shape]", "[cure]")


class _AreaEffects(NamedTuple):
    """One latent Gaussian model within a survival model."""

    density: LatentDensity
    rows: slice
    """Its rows of the areas' effects."""
    coordinates: slice
    """Its part of the sampled vector."""


def _effects_by_row(method: SurvivalMethod) -> list[tuple[slice, Effects]]:
    """Return the random effects of the frailty, the log shape and the cure fraction, with the rows that each fills."""
    kinds = [method.frailty, method.shape, method.cure_frailty]
    parts = [
        (slice(row, row + 1), area_effects("car" if kind == "bivariate" else kind, np.ones(1), method.priors))
        for row, kind in enumerate(kinds)
        if kind not in ("none", "common")
    ]
    if method.shape == "bivariate":
        frailty = parts[0][1].hyperparameters
        shape = [replace(parameter, name=f"{parameter.name}[shape]") for parameter in frailty]
        mixed = mcar_effects(["sigma", "sigma[shape]"], ["rho", "rho[shape]"], lkj=1.0)
        parts[:2] = [(slice(0, 2), Effects([*frailty, *shape], []).plus(mixed))]
    return parts


def _latent_model(adjacency: sparse.csr_array, effects: Effects, cells: int) -> LatentGaussianModel:
    """Return the latent Gaussian model of the areas' effects, without an intercept, which the baseline provides."""
    coefficients = Coefficients([], np.empty((adjacency.shape[0], cells, 0)), np.empty((0, 2)), np.empty((0, 0)))
    if effects.intrinsic:
        coefficients = coefficients.with_unreported(component_levels(adjacency).T[:, None], LEVEL_SD)
    return LatentGaussianModel(adjacency, effects, coefficients, component_means=False)


class SurvivalModel(Density):
    """A survival model's posterior density.

    The sampled vector starts with the fixed parameters, whitened by their posterior in the model without frailties.
    The coordinates of each latent Gaussian model follow.
    """

    def __init__(self, fixed: FixedEffects, adjacency: sparse.csr_array) -> None:
        """Find the mode without frailties, and set up the sampler's coordinates and the areas' latent models."""
        self.fixed = fixed
        self.mode, _ = fixed.maximise(with_prior=True)
        self._whitening = self._covariance_root()
        information, self._estimates, self._response = self._unsmoothed_effects()
        self._parts = []
        start = fixed.size
        for rows, effects in _effects_by_row(fixed.method):
            model = _latent_model(adjacency, effects, rows.stop - rows.start)
            density = LatentDensity(model, self._estimates[rows], information[rows], excess_levels=False)
            self._parts.append(_AreaEffects(density, rows, slice(start, start + density.size)))
            start += density.size

    def _covariance_root(self) -> Floats:
        """Return a square root of the fixed parameters' approximate posterior covariance without frailties.

        It is upper triangular, so that the first coordinate moves only the intercept, which the frailties make vaguer.
        """
        density = self.fixed.without_frailties
        steps = _HESSIAN_STEP * np.eye(self.fixed.size)
        differences = np.array([density(self.mode - step)[1] - density(self.mode + step)[1] for step in steps])
        neg_hessian = np.nan_to_num(differences + differences.T) / (4 * _HESSIAN_STEP)
        eigenvalues, vectors = np.linalg.eigh(neg_hessian)
        covariance = (vectors / np.maximum(eigenvalues, 0.25)) @ vectors.T
        return np.linalg.cholesky(covariance[::-1, ::-1])[::-1, ::-1].copy()

    def _unsmoothed_effects(self) -> tuple[Floats, Floats, Floats]:
        """Return the information on each area's effects and their one-step estimates, from its own subjects alone.

        The third array, of rows x fixed coordinates, is how much each coordinate lowers the estimates of each row.
        """
        shape = self.fixed.effects_shape
        at_mode = self.fixed.log_likelihood(self.mode, np.zeros(shape))
        information = np.zeros(shape)
        response = np.zeros((shape[0], self.fixed.size))
        for row in range(shape[0]):
            effects = np.zeros(shape)
            effects[row] = _EFFECT_STEP
            moved = self.fixed.log_likelihood(self.mode, effects)
            information[row] = np.maximum(at_mode.d_effects[row] - moved.d_effects[row], 0) / _EFFECT_STEP
            response[row] = (at_mode.d_theta - moved.d_theta) / _EFFECT_STEP / max(information[row].sum(), 1e-9)
        estimates = np.clip(at_mode.d_effects / np.maximum(information, 1e-9), -2, 2)
        return information, estimates, response @ self._whitening

    def start(self, random: np.random.Generator) -> Floats:
        """Return random coordinates from which a chain can start."""
        parts = [part.density.start(random) for part in self._parts]
        return np.concatenate([random.uniform(-1, 1, self.fixed.size), *parts])

    def _unknowns(self, x: Floats) -> tuple[Floats, Floats, list[LatentState]]:
        """Return the fixed parameters at `x`, the areas' effects, and the state of each latent Gaussian model."""
        x_fixed = x[: self.fixed.size]
        estimates = self._estimates - self._response.dot(x_fixed)[:, None]
        effects = np.zeros(estimates.shape)
        states = []
        for density, rows, coordinates in self._parts:
            states.append(density.at(x[coordinates], estimates[rows]))
            effects[rows] = states[-1].predictor
        return self.mode + self._whitening.dot(x_fixed), effects, states

    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        """Return the log posterior density at `x`, up to a constant, and its gradient."""
        theta, effects, states = self._unknowns(x)
        log_density, d_theta, d_effects, _ = self.fixed.log_likelihood(theta, effects)
        log_density += self.fixed.log_prior(theta, d_theta)
        gradient = np.empty(len(x))
        gradient[: len(theta)] = d_theta.dot(self._whitening)
        for (_, rows, coordinates), state in zip(self._parts, states, strict=True):
            log_density += state.log_density
            gradient[coordinates], d_estimates = state.gradients(d_effects[rows])
            gradient[: len(theta)] -= d_estimates.sum(axis=1).dot(self._response[rows])
        return log_density, gradient

    def expand(self, x: Floats) -> dict[str, Floats]:
        """Return the reported parameters, the fixed ones as `theta`, and the areas' effects. This also sets `names`."""
        theta, effects, states = self._unknowns(x)
        named = self.fixed.named(theta, effects)
        for (density, rows, _), state in zip(self._parts, states, strict=True):
            values = dict(zip(density.names, state.hyperparameters, strict=True))
            for suffix, suffix_in_model in zip(_SUFFIXES[rows], _SUFFIXES, strict=False):
                named[f"sigma{suffix}"] = values[f"sigma{suffix_in_model}"]
                named[f"variance{suffix}"] = named[f"sigma{suffix}"] ** 2
                if "rho" in values:
                    named[f"rho{suffix}"] = values[f"rho{suffix_in_model}"]
            if "sigma[shape]" in values:
                named["r[frailty, shape]"] = correlation_matrices(values, 2)[0, 1]
        self.names = list(named)
        parameters = np.array(list(named.values()))
        return {"parameters": parameters, "theta": theta, "effects": effects.ravel().astype(np.float32)}
