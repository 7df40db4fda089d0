"""Describe the joint models, in which an area's cells are its outcomes (Banerjee 2016).

Each outcome's linear predictor is intercept + x'beta + phi. The models differ in how they mix independent proper CAR
fields, one for each outcome, into the effects phi.
"""

from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ratemap.analyses.joint.options import JointMethod
from ratemap.arrays import Floats
from ratemap.families.likelihood import Likelihood
from ratemap.inference.model.effects import Bounded, Effects, Scale, Term, Unbounded, Values
from ratemap.inference.model.latent import Coefficients, LatentGaussianModel
from ratemap.inference.model.multivariate import mcar_effects
from ratemap.inference.model.regression import Regression
from ratemap.ingest.observed import Observed
from ratemap.smoothers.interface import Design

# How many of eta0 and eta1 each form of the GMCAR has.
_ETA_COUNTS = {"full": 2, "separable": 1, "nonspatial": 1, "unlinked": 0}


class JointModel(NamedTuple):
    """A joint model with its data."""

    latent: LatentGaussianModel
    likelihood: Likelihood
    regressions: Mapping[str, Regression]
    """Each outcome's covariates, in the order of the model's cells."""
    listed: list[str]
    """The outcomes, in the order in which their parameters are reported."""


def field_names(method: JointMethod, outcomes: list[str]) -> list[str]:
    """Return the names of a model's CAR fields, which are those of the outcomes except in the smoothed ANOVA."""
    return ["area", *(f"contrast {at}" for at in range(1, len(outcomes)))] if method.method == "sanova" else outcomes


def _as_row(values: Values, names: list[str]) -> Floats:
    """Return the named values as a matrix of one row, or as a stack of such matrices if the values are stacks."""
    stacked = np.array([values[name] for name in names])
    return stacked.T.reshape(*stacked.shape[1:2], 1, len(names))


def _gmcar_effects(method: JointMethod, outcomes: list[str], sigmas: list[str], rhos: list[str]) -> Effects:
    """Return the GMCAR term and its etas (Jin, Carlin and Banerjee 2005).

    An outcome's effects are its own field plus the sum of (eta0 I + eta1 W) phi over the outcomes before it.
    """
    count = len(outcomes)
    lags = count - 1 if method.form == "full" else 0
    etas = []
    links = []
    for power, (later, earlier) in product(range(_ETA_COUNTS[method.form]), np.argwhere(np.tri(count, k=-1))):
        pair = f"[{outcomes[later]}, {outcomes[earlier]}]" if count > 2 else ""
        etas.append(Unbounded(f"eta{power}{pair}", *method.priors.of_eta, per=sigmas[earlier]))
        link = np.outer(np.eye(count)[later], np.eye(count)[earlier])
        # Multiplying by W moves each block of the loadings' rows to the next lag.
        links.append(np.kron(np.eye(lags + 1, k=-power), link).ravel())
    names = [eta.name for eta in etas]
    link_basis = np.array(links)
    unlinked = np.eye((lags + 1) * count, count)

    def loadings(values: Values) -> Floats:
        """Return each outcome's GMCAR loadings on the CAR fields and their lags, given the sigmas and etas."""
        unlagged = total = unlinked * _as_row(values, sigmas)
        bridge = (_as_row(values, names) @ link_basis).reshape(*total.shape[:-1], -1)
        for _ in range(count - 1):
            total = unlagged + bridge @ total
        return total

    return Effects(etas, [Term("car", loadings, rhos, lags=lags)])


def _effects(method: JointMethod, listed: list[str], outcomes: list[str]) -> Effects:
    """Return a method's random effects, for cells in the order of `outcomes`."""
    fields = field_names(method, outcomes)
    sigmas = [f"sigma[{name}]" for name in fields]
    rhos = ["rho" if method.form == "separable" else f"rho[{name}]" for name in fields if method.form != "nonspatial"]
    hyperparameters: list[Scale | Bounded] = [Scale(name, *method.scale_prior) for name in sigmas]
    hyperparameters += [Bounded(name, method.priors.rho_prior, 0.5) for name in dict.fromkeys(rhos)]
    if method.method == "mcar":
        # Where the outcomes share a smooth pattern, any one of the fields might carry it.
        starts = [dict.fromkeys(rhos, -0.5) | {name: 2.5} for name in rhos if method.form == "full"]
        return Effects(hyperparameters, [], starts).plus(mcar_effects(sigmas, rhos, method.priors.lkj or 1.0))
    if method.method == "gmcar" and method.form != "unlinked":
        return Effects(hyperparameters, []).plus(_gmcar_effects(method, outcomes, sigmas, rhos))
    mixing = np.eye(len(outcomes))
    if method.method == "sanova":
        mixing = method.contrast_matrix(listed)[[listed.index(name) for name in outcomes]]
    return Effects(hyperparameters, [Term("car", lambda values: mixing * _as_row(values, sigmas), rhos)])


def joint_model(method: JointMethod, data: Mapping[str, tuple[Design, Observed]]) -> JointModel:
    """Return the model that a method makes of each outcome's design and counts."""
    listed = list(method.order or data)
    # The sampler is quickest with the commonest outcome first, and the order of the listing must not move any digit.
    outcomes = sorted(listed, key=lambda name: (-np.nansum(data[name][1].low), name))
    if method.method == "gmcar":
        outcomes = listed[::-1]
    regressions = {}
    likelihoods = []
    for name in outcomes:
        design, observed = data[name]
        covariates = {key: design.covariates[key] for key in method.covariates_of(name, design.covariates)}
        regressions[name] = Regression(covariates, len(design.size), method.priors)
        likelihoods.append(design.family.likelihood(observed))
    by_area = np.arange(len(outcomes) * len(design.size)).reshape(len(outcomes), -1).T
    coefficients = Coefficients(
        [f"{name} of {outcome}" for outcome, regression in regressions.items() for name in regression.names],
        block_diag(*(regression.matrix for regression in regressions.values())).T[by_area],
        np.concatenate([regression.priors for regression in regressions.values()]),
        block_diag(*(regression.to_users_scale for regression in regressions.values())),
    )
    latent = LatentGaussianModel(design.geography.adjacency, _effects(method, listed, outcomes), coefficients)
    return JointModel(latent, Likelihood.joined(likelihoods).take(by_area.ravel()), regressions, listed)
