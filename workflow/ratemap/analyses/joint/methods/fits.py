"""Fit a joint model by whichever engine suits it, and name its parameters."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from ratemap.analyses.joint.methods.model import JointModel, field_names
from ratemap.analyses.joint.options import JointMethod
from ratemap.arrays import Floats
from ratemap.inference.fit import fit
from ratemap.inference.model.multivariate import correlation_matrices
from ratemap.inference.parameter import Parameter
from ratemap.inference.posterior import Posterior, Summary
from ratemap.streams import random_stream

_LAPLACE_DRAWS = 2000
# Importance sampling seldom copes with more hyperparameters than this.
_MAX_LAPLACE_HYPERPARAMETERS = 14
# On a larger map than this, the sampler is no quick way out of an approximation that fails.
_MAX_FALLBACK_AREAS = 1000

OutcomeParameter = tuple[str | None, Parameter]
"""A parameter's summary, after the outcome that it belongs to, if it belongs to one."""


def _posterior(method: JointMethod, model: JointModel, seed: int, threads: int) -> Posterior:
    """Fit a joint model by the Laplace approximation or by NUTS, and return its posterior.

    Unless the user chose the engine, NUTS is used if the hyperparameters are too many for the approximation, or if
    the approximation fails to converge on a map that is small enough to sample.
    """
    fit_model = partial(fit, model.latent, model.likelihood, method.key, threads=threads)
    has_few = len(model.latent.effects.hyperparameters) <= _MAX_LAPLACE_HYPERPARAMETERS
    if not method.samples and (method.engine or has_few):
        posterior = fit_model()
        if method.engine or posterior.converged or model.latent.shape[0] > _MAX_FALLBACK_AREAS:
            return posterior
    return fit_model(engine="nuts", sampling=method.sampling, random=random_stream(seed, "joint"))


def _model_parameters(method: JointMethod, model: JointModel, summary: Summary) -> Iterator[OutcomeParameter]:
    """Yield the coefficients and the hyperparameters in the order of parameters.csv."""
    rows = {row.parameter: row for row in summary.parameters}
    for outcome in model.listed:
        for name in model.regressions[outcome].names:
            yield outcome, rows[f"{name} of {outcome}"]._replace(parameter=name)
    if "rho" in rows:
        yield None, rows["rho"]
    for field in field_names(method, model.listed):
        owner = None if method.method == "sanova" else field
        yield from ((owner, rows[key]) for name in ("rho", "sigma", "tau") if (key := f"{name}[{field}]") in rows)
    yield from ((None, row) for name, row in rows.items() if name.startswith("eta"))


def _map_correlations(model: JointModel, posterior: Posterior, count: int, random: np.random.Generator) -> Floats:
    """Return the correlations of the outcomes' random effects across the areas, as draws x outcomes x outcomes."""
    batches = []
    for predictor, coefficients in posterior.draws(count, random):
        effects = (predictor - model.latent.coefficients.matrix @ coefficients).T
        effects = effects - effects.mean(axis=2, keepdims=True)
        effects /= np.linalg.norm(effects, axis=2, keepdims=True)
        batches.append(effects @ effects.mT)
    return np.concatenate(batches)


def fit_joint(
    method: JointMethod, model: JointModel, study_outcomes: list[str], threshold: float, seed: int, threads: int
) -> tuple[Summary, list[OutcomeParameter]]:
    """Return the summary of every area's outcomes, and the rows of parameters.csv.

    Each pair of outcomes is named in the order of `study_outcomes`.
    """
    posterior = _posterior(method, model, seed, threads)
    summary = posterior.summarise(threshold)
    sampled = summary.diagnostics["engine"] == "nuts"
    if sampled and summary.failure and method.method in ("mcar", "gmcar") and method.form == "full":
        is_large = method.method == "mcar" and model.latent.shape[0] > _MAX_FALLBACK_AREAS
        cure = "`engine: laplace`" if is_large else "`form: separable`"
        summary = replace(summary, failure=f"{summary.failure}; a rare outcome's own rho can mix badly (try {cure})")

    values, weights = posterior.hyperparameters
    matrices = {}
    if method.method != "separate" and method.form != "unlinked":
        count = len(weights) if sampled else _LAPLACE_DRAWS
        draws = _map_correlations(model, posterior, count, random_stream(seed, "joint"))
        matrices["correlation"] = draws, np.full(count, 1 / count)
    if method.method == "mcar":
        matrices["r"] = correlation_matrices(values, len(model.listed)), weights
    parameters = list(_model_parameters(method, model, summary))
    cell_of = {outcome: at for at, outcome in enumerate(model.regressions)}
    for name, (draws, weights) in matrices.items():
        for a, b in combinations(filter(cell_of.__contains__, study_outcomes), 2):
            row = posterior.parameter(f"{name}[{a}, {b}]", draws[:, cell_of[a], cell_of[b]], weights)
            parameters.append((None, row))
    return summary, parameters
