"""The single-field engine: what it prepares once for a model, and the compiled fit to one map."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from ratemap._jit import interpreted, jit_exact
from ratemap.arrays import Floats
from ratemap.families.dispatch import effects_at, quadratic_expansion
from ratemap.families.likelihood import Likelihood
from ratemap.inference.laplace.convergence import IRREGULAR, SITES_UNSETTLED, impossible_counts
from ratemap.inference.laplace.single.hyperparameters import compile_effects, is_single_field, starting_points
from ratemap.inference.laplace.single.lattice import DEPTH, Quadrature, Resolution, integrate
from ratemap.inference.laplace.single.propagation import Problem
from ratemap.inference.laplace.single.tails import add_tails, tails_if_replaced
from ratemap.inference.laplace.sites import RISK
from ratemap.inference.linalg.graph import NeighbourGraph
from ratemap.inference.model.latent import LatentGaussianModel
from ratemap.inference.posterior import Refit

MIN_WEIGHT = 2e-5
"""A point of the lattice with less weight is left out of the mixture."""
_USUAL = Resolution(DEPTH, 1.0)
# One changed count can move the hyperparameters far into their tails.
_DEEP = Resolution(16.0, 1.0)
# A large map's estimates hardly move with the hyperparameters, and its probabilities in a simulation may be rougher.
_LARGE_MAP = 1000
_COARSE = Resolution(4.5, 1.6)
_COARSEST = Resolution(3.0, 1.6)
_FAILURES = ("", SITES_UNSETTLED, IRREGULAR)


class LatticeFit(NamedTuple):
    """The fit to one map, with the areas in elimination order."""

    risks: Floats
    exceedance: Floats
    failure: str
    quadrature: Quadrature


@jit_exact
def _compiled_fit(problem: Problem, starts: Floats, resolution: Resolution, thresholds: Floats, keep: bool) -> Any:
    """Integrate over the hyperparameters, and return mean risks, exceedance, a failure code and the quadrature.

    The failure code is a position in `_FAILURES`.
    The quadrature has no nodes or points unless `keep`, since handing them to Python takes time.
    """
    lattice, nodes, points, weights, complete = integrate(problem, starts, resolution)
    risks = np.zeros(len(problem.likelihood.low))
    tails = np.zeros((len(thresholds), len(risks)))
    total = unsettled = 0.0
    for index, point in enumerate(points):
        if not point.converged:
            unsettled += weights[index] if math.isfinite(point.log_density) else 1.0
        if weights[index] > MIN_WEIGHT:
            total += weights[index]
            for i in range(len(risks)):
                risks[i] += weights[index] * point.moments[RISK, i]
            if len(thresholds):
                add_tails(problem.likelihood, point.moments, weights[index], thresholds, tails)
    for i in range(len(risks)):
        risks[i] /= total
        for row in range(len(tails)):
            tails[row, i] /= total
    kept = len(points) if keep else 0
    failure = int(unsettled > 1e-3) if complete else 2
    return risks, tails, failure, Quadrature(lattice, nodes[:kept], points[:kept], weights, complete)


_interpreted_fit = interpreted(_compiled_fit)


def _fit_without_compiling(*arguments: Any) -> Any:
    """Steer the fit from Python, which spares a single small map most of the time of compiling."""
    # On absurd data, Python's arithmetic can raise where compiled code goes on with an infinity.
    with suppress(ArithmeticError, ValueError):
        return _interpreted_fit(*arguments)
    return _compiled_fit(*arguments)


def _moment_estimate_of_sd(likelihood: Likelihood) -> float:
    """Estimate the area effects' standard deviation from the overdispersion of the scores at one common level."""
    level = likelihood.information @ likelihood.guess / max(likelihood.information.sum(), 1e-12)
    for _ in range(3):
        information, linear_terms = quadratic_expansion(likelihood, np.full(len(likelihood.low), level))
        scores = linear_terms - information * level
        level += np.clip(scores.sum() / max(information.sum(), 1e-12), -1, 1)
    # These weights suit a standard deviation of 0.2, and keep both the smallest and the largest areas from deciding.
    weights = (1 + 0.04 * information) ** -2
    variance = weights @ (scores**2 - information) / max(weights @ information**2, 1e-12)
    return float(np.clip(np.sqrt(max(variance, 0)), 0.02, 1.0))


class SingleFieldEngine:
    """A model that `is_single_field` accepts, prepared for any number of fits. `engine_for` returns one."""

    def __init__(self, model: LatentGaussianModel) -> None:
        """Order the graph, and prepare the model's effects and design matrix for compiled code."""
        self.effects = model.effects
        self.coefficients = model.coefficients
        is_spatial = model.effects.terms[0].kind != "independent"
        self.graph = NeighbourGraph(model.adjacency if is_spatial else sparse.csr_array(model.adjacency.shape))
        self.is_large = len(self.graph) >= _LARGE_MAP
        self.resolution = _COARSE if self.is_large else _USUAL
        self._compiled_effects = compile_effects(model.effects, self.graph)
        design = np.ascontiguousarray(model.coefficients.matrix[self.graph.order, 0].T)
        means, sds = model.coefficients.priors.T.copy()
        self._fixed = design, means, sds**-2.0
        self._starts = starting_points(model.effects)

    def problem(self, likelihood: Likelihood) -> Problem:
        """Return the model with its data in compiled form, for a likelihood in the areas' own order."""
        return Problem(self.graph.pattern, self._compiled_effects, self._fixed, likelihood.take(self.graph.order))

    def fit(
        self, problem: Problem, task: str, resolution: Resolution, thresholds: Sequence[float] = (), keep: bool = True
    ) -> LatticeFit:
        """Integrate over the hyperparameters, with exceedance probabilities for these thresholds on the risk.

        The points are kept only with `keep`. If no point has a finite density, an InputError names the `task`.
        """
        likelihood = problem.likelihood
        effects = effects_at(likelihood, np.outer(thresholds, np.ones(len(likelihood.low))))
        # A large map's posterior is narrow, and many steps would lead to it from the usual start.
        starts = starting_points(self.effects, _moment_estimate_of_sd(likelihood)) if self.is_large else self._starts
        fit_map = _fit_without_compiling if keep and resolution == _USUAL else _compiled_fit
        # Where the kernels run as plain Python, NumPy would warn of the infinities that they handle.
        with np.errstate(all="ignore"):
            risks, exceedance, failure, quadrature = fit_map(problem, starts, resolution, effects, keep)
        if np.isnan(risks).any():
            raise impossible_counts(task)
        return LatticeFit(risks, exceedance, _FAILURES[failure], quadrature)

    def refit(self, likelihood: Likelihood, task: str, thresholds: Sequence[float]) -> Refit:
        """Return only the mean risks and the exceedance probabilities, in the areas' own order."""
        resolution = _COARSEST if self.is_large and len(thresholds) else self.resolution
        fit = self.fit(self.problem(likelihood), task, resolution, thresholds, keep=False)
        return Refit(self.graph.to_area_order(fit.risks), self.graph.to_area_order(fit.exceedance), fit.failure)

    def exceedance_if(self, likelihood: Likelihood, task: str) -> tuple[Callable[[Likelihood, Floats], Floats], str]:
        """Fit the data, and return a function for exceedance probabilities under other data, and any failure.

        The function takes another likelihood and a threshold on each area's risk. It gives each area's exceedance
        probability if its data alone were replaced by the other data. All arrays are in the areas' own order.
        """
        order = self.graph.order
        fit = self.fit(self.problem(likelihood), task, _DEEP)
        points = [point for point in fit.quadrature.points if point.converged]
        moments = np.array([point.moments for point in points])
        log_densities = np.array([point.log_density for point in points])

        def exceedance(other: Likelihood, thresholds: Floats) -> Floats:
            """Return each area's exceedance probability if its data alone were replaced by `other`."""
            other = other.take(order)
            effects = effects_at(other, thresholds[order][None])[0]
            return self.graph.to_area_order(tails_if_replaced(other, moments, log_densities, effects))

        return exceedance, fit.failure


_engines: WeakKeyDictionary[LatentGaussianModel, SingleFieldEngine | None] = WeakKeyDictionary()


def engine_for(model: LatentGaussianModel) -> SingleFieldEngine | None:
    """Return the engine for a model, which is prepared only once, or None if the model needs the block engine."""
    if model not in _engines:
        _engines[model] = SingleFieldEngine(model) if is_single_field(model) else None
    return _engines[model]
