"""The models of space and time, as terms of the block engine."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from ratemap.analyses.trends.options import TrendMethod, TrendPriors
from ratemap.arrays import Floats
from ratemap.inference.laplace.blocks.model import BlockModel, Coefficients
from ratemap.inference.model.effects import Effects, Kind, Share, Term, Values, area_effects, scaled
from ratemap.inference.model.priors import SharePrior
from ratemap.inference.model.random_walks import walk_loadings
from ratemap.inference.model.regression import Regression


def _centred(years: Floats) -> Floats:
    """So that a slope is the change from the first period to the last."""
    return (years - years.mean()) / np.ptp(years)


def _anova(method: TrendMethod, years: Floats) -> Effects:
    """Knorr-Held (2000). A second-order walk has no straight line in it, so its areas get slopes of their own."""
    walk, priors = walk_loadings(method.time, years), method.priors
    effects = area_effects(method.space, np.ones(len(years)), priors).plus(scaled("shared", walk, "sigma_time", priors))
    if method.interaction == "none":
        return effects
    kind: Kind = "scaled_icar" if method.interaction in ("space", "both") else "independent"
    walks = method.interaction in ("time", "both") and method.time != "iid"
    effects = effects.plus(scaled(kind, walk if walks else np.eye(len(years)), "sigma_interaction", priors, 0.1))
    if "sigma_slope" in method.hyperparameters:
        return effects.plus(scaled(kind, _centred(years)[:, None], "sigma_slope", priors))
    return effects


def _ar1(priors: TrendPriors, years: Floats) -> Effects:
    """Rushworth, Lee and Mitchell (2014). `rho_time` is for the usual gap between periods, and a longer one has the
    decay and the variance of so many steps."""
    steps = (years - years[0]) / np.median(np.diff(years))
    lags, gaps = np.subtract.outer(steps, steps), np.append(1.0, np.diff(steps))

    def loadings(values: Values) -> Any:
        rho = values["rho_time"]
        return values["sigma"] * (lags >= 0) * rho ** abs(lags) * ((1 - rho ** (2 * gaps)) / (1 - rho**2)) ** 0.5

    in_space = area_effects("leroux", np.ones(1), priors).hyperparameters
    in_time = Share("rho_time", priors.rho_time or SharePrior(uniform=(0, 1)), 0.5)
    return Effects([*in_space, in_time], [Term("leroux", loadings, ["rho"] * len(years))])


def _linear(method: TrendMethod, years: Floats) -> Effects:
    """Bernardinelli et al. (1995)."""
    levels = area_effects(method.space, np.ones(len(years)), method.priors)
    return levels.plus(area_effects(method.space, _centred(years), method.priors, "_slope"))


def regression_of(method: TrendMethod, covariates: Mapping[str, Floats], cells: int) -> Regression:
    """For covariates of one period's areas after another's."""
    return Regression({name: covariates[name] for name in method.covariates_among(covariates)}, cells, method.priors)


def build_model(method: TrendMethod, adjacency: sparse.csr_array, years: Floats, regression: Regression) -> BlockModel:
    """`years` has the middle of each period."""
    matrix = regression.matrix.reshape(len(regression.names), len(years), -1).T
    coefficients = Coefficients(regression.names, matrix, regression.priors, regression.to_users_scale)
    if method.method == "linear" or (method.method == "anova" and method.time == "rw2"):
        coefficients = Coefficients(
            [*regression.names, "slope"],
            np.concatenate([matrix, np.broadcast_to(_centred(years)[:, None], (*matrix.shape[:2], 1))], 2),
            np.vstack([regression.priors, (0, 10)]),
            block_diag(regression.to_users_scale, 1 / np.ptp(years)),
        )
    if method.method == "ar1":
        return BlockModel(adjacency, _ar1(method.priors, years), coefficients)
    return BlockModel(adjacency, (_anova if method.method == "anova" else _linear)(method, years), coefficients)
