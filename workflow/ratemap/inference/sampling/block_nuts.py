"""The same models by sampling, with none of the block engine's algebra.

Each effect is sampled in units of what the counts would leave of it, given the terms before it, as in `pinning.py`.
That changes the speed and not the target.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import sparse

from ratemap.arrays import Floats
from ratemap.families.likelihood import Likelihood
from ratemap.inference.laplace.blocks.model import BlockModel
from ratemap.inference.model.effects import INTRINSIC, PROPER, Scale, Term, Values
from ratemap.inference.model.single_field import Summary
from ratemap.inference.options import Sampling
from ratemap.inference.sampling.chains import summarise
from ratemap.inference.sampling.draws import summarise_risks
from ratemap.inference.sampling.nuts import add_likelihood, determinant_remainder, shown_cases
from ratemap.inference.sampling.sampler import Sampler, pymc, scale_variable, share_variable


def _pinned(name: str, shape: tuple[int, ...], gain: Any) -> Any:
    pymc.Potential(f"{name}_units", -0.5 * pt.log(gain).sum())
    return pymc.Flat(name, shape=shape) / pt.sqrt(gain)


def _shared(name: str, loadings: Any, count: int, information: Floats, residuals: Any) -> Any:
    """The effects of unit normals that many areas take alike. They are known too well to be pinned one by one."""
    root = pt.linalg.cholesky(np.eye(count) + (loadings.T * information.sum(axis=0)) @ loadings)
    centre = pt.linalg.solve_triangular(root, (information * residuals).sum(axis=0) @ loadings, lower=True)
    units = pt.linalg.solve_triangular(root.T, pymc.Flat(name, shape=count) + centre, lower=False)
    pymc.Potential(f"{name}_prior", -0.5 * (units**2).sum() - pt.log(pt.diagonal(root)).sum())
    return loadings @ units


def _largest_piece(model: BlockModel) -> Floats:
    """1 for each of its areas. A map of islands has none."""
    return (model.level_variances == 0) @ model.members


def _masses(model: BlockModel, term: Term) -> Floats:
    """The areas' weights in a field's level."""
    return _largest_piece(model) * (model.degree if term.kind == "car" else 1.0)


def _shape(model: BlockModel, term: Term, values: Values, field: Any, name: str) -> Any:
    """Adds the prior of some unit fields, areas x fields, and returns them less their levels on the largest piece.

    What is taken off is a normal number of its own, so the constraint is exact.
    """
    ends, others = sparse.triu(model.adjacency).nonzero()
    if (masses := _masses(model, term)).any():
        level = masses / masses.sum() @ field
        pymc.Potential(f"{name}_level", -0.5 * masses.sum() * (level**2).sum())
        field = field - _largest_piece(model)[:, None] * level
    squares, products = model.degree @ field**2, 2 * (field[ends] * field[others]).sum(axis=0) if len(ends) else 0.0
    if term.kind in INTRINSIC:
        scales = model.icar_scale if term.kind == "scaled_icar" else np.ones(len(model.degree))
        field, members = field / np.sqrt(scales)[:, None], model.members[model.level_variances > 0].toarray()
        levels = ((members / members.sum(axis=1, keepdims=True) @ field) ** 2).sum() if len(members) else 0.0
        pymc.Potential(f"{name}_prior", -0.5 * ((squares - products).sum() + levels))
        return field
    leroux, rhos = term.kind == "leroux", pt.stack([values[rho] for rho in term.rhos])
    own = rhos * squares + (1 - rhos) * (field**2).sum(axis=0) if leroux else squares
    determinant = max(model.field.constraints - 1, 0) * pt.log1p(-rhos).sum() + sum(
        term.rhos.count(rho) * determinant_remainder(model.field, leroux, values[rho]) for rho in sorted({*term.rhos})
    )
    pymc.Potential(f"{name}_prior", 0.5 * (determinant - (own - rhos * products).sum()))
    return field


def _build(model: BlockModel, counts: Likelihood) -> Any:
    # PyTensor's rewrites can loop for ever on a constant 0 over a variable, so no information is quite 0.
    information = (counts.information * (counts.low == counts.high) + 1e-6).reshape(model.shape)
    target, start = counts.guess.reshape(model.shape), model.effects.values(model.start)
    terms = sorted(model.effects.terms, key=lambda term: (term.kind != "shared") + (term.kind == "independent"))
    widths = [term.loadings(start).shape[1] for term in terms]
    with pymc.Model() as built:
        values = {
            one.name: scale_variable(one.name, one.prior, one.power)
            if isinstance(one, Scale)
            else share_variable(one.name, one.prior)
            for one in model.effects.hyperparameters
        }
        beta = pymc.Normal("beta", *model.coefficients.priors.T)
        effects = (model.coefficients.matrix.reshape(len(counts.low), -1) @ beta).reshape(model.shape)
        for number, (term, width) in enumerate(zip(terms, widths, strict=True)):
            name, loadings = f"term{number}", term.loadings(values)
            if len(set(term.rhos)) == 1:
                # Fields with one prior may be rotated, and the counts tell them apart best along these axes.
                loadings = loadings @ np.linalg.svd(term.loadings(start), full_matrices=False)[2].T
            shape, heard = (model.shape[0], width), information @ loadings**2
            if term.kind == "shared":
                effects += _shared(name, loadings, width, information, target - effects)
            elif term.kind == "independent":
                units = _pinned(name, shape, 1 + heard) + (information * (target - effects)) @ loadings / (1 + heard)
                pymc.Potential(f"{name}_prior", -0.5 * (units**2).sum())
                effects += units @ loadings.T
            else:
                # An independent term of the same shape stands between the field and the counts.
                shielded = ("independent", width) in zip((one.kind for one in terms), widths, strict=True)
                heard = heard / model.degree[:, None]
                units = _pinned(name, shape, 1 + (heard / (1 + heard) if shielded else heard))
                effects += _shape(model, term, values, units, name) @ loadings.T
            if term.kind in PROPER and (inside := _largest_piece(model)[:, None]).any():
                # A proper field's level is independent of its shape, and grows without bound as rho nears 1.
                sds = ((1 - pt.stack([values[rho] for rho in term.rhos])) * _masses(model, term).sum()) ** -0.5
                effects += inside * _shared(
                    f"{name}_levels", loadings * sds, width, inside * information, target - effects
                )
        add_likelihood(counts, {"shown": shown_cases(counts)}, pymc.Deterministic("log_risk", effects.ravel()))
    return built


def sample_blocks(
    model: BlockModel,
    counts: Likelihood,
    threshold: float,
    options: Sampling,
    random: np.random.Generator,
    threads: int,
) -> tuple[Summary, Floats]:
    """And the draws of the effects, as draws x areas x cells."""
    names = [one.name for one in model.effects.hyperparameters]
    chains = Sampler(_build(model, counts), ["log_risk", "beta", *names], options).run({}, random, threads)
    beta = np.moveaxis(chains.draws["beta"] @ model.coefficients.to_users_scale.T, -1, 0)
    named = dict(zip(model.coefficients.names, beta, strict=True))
    named |= model.effects.with_precisions({name: chains.draws[name] for name in names})
    summary = replace(
        summarise_risks(counts, chains.draws["log_risk"], threshold),
        parameters=[summarise(name, draws) for name, draws in named.items()],
        failure=chains.failure,
        diagnostics={"engine": "nuts", **chains.diagnostics},
    )
    return summary, chains.draws["log_risk"].reshape(-1, *model.shape)
