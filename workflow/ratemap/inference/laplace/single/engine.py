"""The `laplace` engine: a nested approximation (Rue, Martino and Chopin 2009) on one sparse pattern.

conditional.py fits one value of the hyperparameters, and lattice.py integrates over them. An area's marginal is its
cavity times its exact likelihood, which keeps the skew of a small count, times a term for the other counts' skew.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from scipy.interpolate import RBFInterpolator

from ratemap._jit import interpreted, jit_exact, source_digest
from ratemap.arrays import Floats
from ratemap.errors import InputError
from ratemap.families.dispatch import effects_at
from ratemap.families.likelihood import Likelihood
from ratemap.inference.laplace.marginals import coefficient_rows, summarise_cells, weighted_row
from ratemap.inference.laplace.single.conditional import Point, Problem
from ratemap.inference.laplace.single.hyperparameters import form_of, starting_points, values_at
from ratemap.inference.laplace.single.lattice import DEPTH, Lattice, Node, integrate
from ratemap.inference.laplace.single.tails import add_tails, tails_if
from ratemap.inference.laplace.sites import RISK, VARIANCE, expand
from ratemap.inference.laplace.skew import borrowed_skew, coefficient_cumulants, find_patches
from ratemap.inference.model.single_field import Model, Summary
from ratemap.inference.parameter import Parameter

_LEAST_WEIGHT, _LEAST_ON_LARGE_MAP = 2e-5, 1e-3
# A lattice's depth and stride. One changed count can move the hyperparameters far into their tails. A large map's
# estimates hardly move with them, and its probabilities for a simulation may be rougher still.
_USUAL, _FAR_REACHING, _SPARSE, _ROUGH = (DEPTH, 1.0), (16.0, 1.0), (4.5, 1.6), (3.0, 1.6)
_LARGE_MAP, _ROUGH_SDS = 1000, (0.02, 1.0)
# Points whose mean log variances differ by less than this share one skew.
_ALIKE = 0.25
_SKEW_LEVELS = (0.15, 0.5, 0.85)
_FAILURES = (
    "",
    "the approximation did not settle (try `engine: nuts`)",
    "the hyperparameters' posterior is too irregular to integrate (try `engine: nuts`)",
)


def _entry_point(digest: int) -> Any:
    @jit_exact
    def fit(problem: Problem, start: Lattice, starts: Floats, thresholds: Floats, keep: bool) -> tuple[Any, ...]:
        """The mean risks, their tails, a position in _FAILURES, and the lattice, with no points unless `keep`."""
        lattice, nodes, points, weights, complete = integrate(problem, start, starts)
        risks, total, unsettled = np.zeros(len(problem.counts.low)), 0.0, 0.0
        tails = np.zeros((len(thresholds), len(risks)))
        for number, point in enumerate(points):
            if not point.converged:
                unsettled += weights[number] if math.isfinite(point.log_density) else 1.0
            if weights[number] > _LEAST_WEIGHT:
                total += weights[number]
                for i in range(len(risks)):
                    risks[i] += weights[number] * point.summary[RISK, i]
                if len(thresholds):
                    add_tails(problem.counts, point.summary, weights[number], thresholds, tails)
        for i in range(len(risks)):
            risks[i] /= total
            for row in range(len(tails)):
                tails[row, i] /= total
        kept = len(points) if keep else 0
        failure = int(unsettled > 1e-3) if complete else 2
        return risks, tails, failure, (lattice, nodes[:kept], points[:kept], weights), digest

    return fit


_fit = _entry_point(source_digest(integrate, add_tails))
_plain_fit = interpreted(_fit)


def _fit_once(*arguments: Any) -> tuple[Any, ...]:
    """Spares a first small map most of the compiling. Python raises where compiled code goes on with an infinity."""
    with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
        return _plain_fit(*arguments)
    return _fit(*arguments)


def _refine(lattice: Lattice, nodes: list[Node], weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Coordinates and weights on a much finer lattice, by interpolation, for the hyperparameters' quantiles."""
    axes, parts = (2, 12) if lattice.step_y else (1, 200)
    places = np.array(nodes, float)[:, :axes]
    # A cliff far out would make the interpolant ring.
    heights = np.log(np.maximum(weights / weights.max(), math.exp(-5 * DEPTH)))
    within = np.stack(np.meshgrid(*[(np.arange(parts) + 0.5) / parts - 0.5] * axes), -1).reshape(-1, axes)
    fine = (places[heights > -2 * DEPTH, None] + within).reshape(-1, axes)
    weights = np.exp(RBFInterpolator(places, heights, kernel="cubic", degree=2 if len(nodes) > 8 else 1)(fine))
    i, j = fine[:, 0], fine[:, -1]
    return lattice.x + i * lattice.step_x + j * lattice.shear, lattice.y + j * lattice.step_y, weights / weights.sum()


def _rough_sd(counts: Likelihood) -> float:
    """Of the effects, by how much more the areas' scores vary at one level than chance would make them."""
    level = counts.information @ counts.guess / max(counts.information.sum(), 1e-12)
    for _ in range(3):
        bends, pulls = expand(counts, np.full(len(counts.low), level))
        scores = pulls - bends * level
        level += np.clip(scores.sum() / max(bends.sum(), 1e-12), -1, 1)
    # These weights suit an sd of 0.2, and keep both the least and the largest areas from deciding.
    weights = (1 + 0.04 * bends) ** -2
    variance = weights @ (scores**2 - bends) / max(weights @ bends**2, 1e-12)
    return float(np.clip(np.sqrt(max(variance, 0)), *_ROUGH_SDS))


class Laplace:
    def __init__(self, model: Model) -> None:
        self._model, self._form = model, form_of(model.name, model.priors, model.field)
        means, sds = model.coefficient_priors.T.copy()
        self._fixed = model.design_matrix, means, sds**-2.0
        # The search starts with steps about as long as a posterior sd.
        step = min(0.4, 3 / math.sqrt(len(model.field)))
        self._start = Lattice(0.0, 0.0, step, min(0.7, 4 * step) * self._form.two, 0.0)
        self._reach = _SPARSE if len(model.field) >= _LARGE_MAP else _USUAL
        self._starts = starting_points(self._form)

    def _fit(
        self,
        counts: Likelihood,
        keep: bool = False,
        thresholds: Sequence[float] = (),
        reach: tuple[float, float] | None = None,
    ) -> tuple[Floats, Floats, str, Any]:
        problem = Problem(self._model.field.pattern, self._form, self._fixed, counts, *(reach or self._reach))
        effects = effects_at(counts, np.outer(thresholds, np.ones(len(counts.low))))
        # A large map's posterior is narrow, and many steps would lead to it from the usual start.
        starts = starting_points(self._form, _rough_sd(counts)) if self._reach == _SPARSE else self._starts
        fit = _fit_once if keep and not reach and self._reach == _USUAL else _fit
        risks, tails, failure, grid, _ = fit(problem, self._start, starts, effects, keep)
        if np.isnan(risks).any():
            raise InputError(
                f"{self._model.name} cannot be fitted: the counts are impossible under its priors. "
                "Check the expected counts, the covariates and `priors`."
            )
        return risks, tails, _FAILURES[failure], grid

    def risks(self, counts: Likelihood) -> tuple[Floats, str]:
        """The posterior means, and why the fit has not converged, if it has not."""
        risks, _, failure, _ = self._fit(counts)
        return risks, failure

    def tails(self, counts: Likelihood, thresholds: Sequence[float]) -> tuple[Floats, str]:
        """The chances of a risk above each threshold, and any failure."""
        reach = _ROUGH if self._reach == _SPARSE else None
        return self._fit(counts, thresholds=thresholds, reach=reach)[1:3]

    def tails_if(self, counts: Likelihood) -> Callable[[Likelihood, Floats], Floats]:
        """A function of other counts and a threshold for each area: its chance if its count alone were the other."""
        points = [point for point in self._fit(counts, True, reach=_FAR_REACHING)[3][2] if point.converged]
        summaries, heights = np.array([one.summary for one in points]), np.array([one.log_density for one in points])
        return lambda others, thresholds: tails_if(others, summaries, heights, effects_at(others, thresholds[None])[0])

    def _coefficients(self, counts: Likelihood, points: list[Point], weights: Floats) -> tuple[list[Parameter], str]:
        """And a caution, if one is too skewed for the approximation."""
        model, heaviest = self._model, points[weights.argmax()]
        means = model.to_users_scale @ np.array([point.beta for point in points]).T
        sds = np.array([np.linalg.norm(point.beta_root @ model.to_users_scale.T, axis=0) for point in points]).T
        thirds = coefficient_cumulants(model, self._fixed, heaviest, counts)
        return coefficient_rows(model.coefficient_names, means, sds, thirds, weights)

    def _skews(self, counts: Likelihood, points: list[Point], weights: Floats) -> Floats:
        """Found at a few points, from narrow posteriors to wide ones. Every other point takes the nearest one's."""
        field, widths = self._model.field, np.array([np.log(point.summary[VARIANCE]).mean() for point in points])
        order, patches = np.argsort(widths), find_patches(field)
        chosen = order[np.searchsorted(np.cumsum(weights[order]), _SKEW_LEVELS)]
        chosen = np.unique(chosen) if np.ptp(widths[chosen]) > _ALIKE else chosen[1:2]
        skews = [
            borrowed_skew(field, patches, self._fixed, point, counts) for point in (points[number] for number in chosen)
        ]
        return np.array(skews)[np.abs(widths[:, None] - widths[chosen]).argmin(axis=1)]

    def summarise(self, counts: Likelihood, threshold: float, threads: int) -> Summary:
        model = self._model
        risks, _, failure, (lattice, nodes, points, weights) = self._fit(counts, True)
        x, y, fine_weights = _refine(lattice, nodes, weights)
        hyperparameters = model.with_precisions(values_at(model.name, model.priors, x, y))
        matters = weights > (_LEAST_ON_LARGE_MAP if self._reach == _SPARSE else _LEAST_WEIGHT)
        points, weights = list(compress(points, matters)), weights[matters] / weights[matters].sum()
        summaries, skews = np.array([point.summary for point in points]), self._skews(counts, points, weights)
        coefficients, caution = self._coefficients(counts, points, weights)
        return replace(
            summarise_cells(counts, risks, summaries, skews, weights, threshold, self._reach[1]),
            parameters=[
                *coefficients,
                *(weighted_row(name, own, fine_weights) for name, own in hyperparameters.items()),
            ],
            failure=failure,
            diagnostics={"grid_points": len(nodes)},
            caution=caution,
        )
