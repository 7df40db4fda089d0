"""The marginal posterior of a single-field model."""

import math
from itertools import compress
from typing import NoReturn

import numpy as np
from scipy.interpolate import RBFInterpolator

from ratemap.arrays import Floats
from ratemap.families.likelihood import Likelihood
from ratemap.inference.laplace.marginals import LaplacePosterior
from ratemap.inference.laplace.single.engine import MIN_WEIGHT, SingleFieldEngine
from ratemap.inference.laplace.single.hyperparameters import values_at
from ratemap.inference.laplace.single.lattice import DEPTH
from ratemap.inference.laplace.single.skew import borrowed_skew, coefficient_cumulants, find_patches
from ratemap.inference.laplace.sites import VARIANCE
from ratemap.inference.posterior import Summary

_MIN_WEIGHT_ON_LARGE_MAP = 1e-3
# The skew is computed at these quantiles of the points' mean log variance, or at the middle one if they span so little.
_SKEW_QUANTILES = (0.15, 0.5, 0.85)
_MIN_SKEW_SPAN = 0.25


class SingleFieldPosterior(LaplacePosterior):
    """A posterior from the single-field engine, which keeps the marginals but not the joint distribution."""

    def __init__(self, engine: SingleFieldEngine, likelihood: Likelihood, task: str) -> None:
        self._engine = engine
        self._problem = engine.problem(likelihood)
        self._risks, _, self.failure, self._quadrature = engine.fit(self._problem, task, engine.resolution)
        weights = self._quadrature.weights
        matters = weights > (_MIN_WEIGHT_ON_LARGE_MAP if engine.is_large else MIN_WEIGHT)
        self.weights = weights[matters] / weights[matters].sum()
        points = compress(self._quadrature.points, matters)
        self._points = [point._replace(beta_root=point.beta_root.T) for point in points]
        self._likelihood = self._problem.likelihood
        self._coefficients = engine.coefficients
        self._stride = engine.resolution.stride
        self._diagnostics = {"grid_points": len(weights)}

    def summarise(self, threshold: float) -> Summary:
        """Return the marginal summaries, in the areas' own order."""
        return super().summarise(threshold).part(np.argsort(self._engine.field.order))

    @property
    def hyperparameters(self) -> tuple[dict[str, Floats], Floats]:
        """The hyperparameters on a much finer lattice, with weights from interpolating the log density."""
        lattice, nodes, _, weights, _ = self._quadrature
        axes, parts = (2, 12) if lattice.step_y else (1, 200)
        coarse = np.array(nodes, float)[:, :axes]
        # A cliff far out would make the interpolant ring.
        log_density = np.log(np.maximum(weights / weights.max(), math.exp(-5 * DEPTH)))
        interpolant = RBFInterpolator(coarse, log_density, kernel="cubic", degree=2 if len(nodes) > 8 else 1)
        offsets = np.stack(np.meshgrid(*[(np.arange(parts) + 0.5) / parts - 0.5] * axes), -1).reshape(-1, axes)
        fine = (coarse[log_density > -2 * DEPTH, None] + offsets).reshape(-1, axes)
        density = np.exp(interpolant(fine))
        x = lattice.x + fine[:, 0] * lattice.step_x + fine[:, -1] * lattice.shear
        y = lattice.y + fine[:, -1] * lattice.step_y
        effects = self._engine.effects
        return effects.with_precisions(values_at(effects, x, y)), density / density.sum()

    def draws(self, count: int, random: np.random.Generator) -> NoReturn:
        """Refuse, because this engine keeps no joint distribution."""
        raise ValueError("joint draws need a fit without `marginals_only`")

    def _skews(self) -> tuple[Floats, Floats]:
        """Compute the skew at a few points, from narrow posteriors to wide ones, and give the others the nearest's."""
        widths = np.array([np.log(point.moments[VARIANCE]).mean() for point in self._points])
        order = np.argsort(widths)
        chosen = order[np.searchsorted(np.cumsum(self.weights[order]), _SKEW_QUANTILES)]
        chosen = np.unique(chosen) if np.ptp(widths[chosen]) > _MIN_SKEW_SPAN else chosen[1:2]
        patches = find_patches(self._engine.field)
        skews = np.array([borrowed_skew(self._problem, self._points[index], patches) for index in chosen])
        nearest = np.abs(widths[:, None] - widths[chosen]).argmin(axis=1)
        heaviest = self._points[int(self.weights.argmax())]
        return skews[nearest], coefficient_cumulants(self._problem, heaviest, self._coefficients.to_users_scale)
