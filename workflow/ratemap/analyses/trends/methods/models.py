"""Describe the spatio-temporal models as latent Gaussian models."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from ratemap.analyses.trends.options import TrendMethod
from ratemap.arrays import Floats
from ratemap.inference.model.effects import Bounded, Effects, Kind, Term, Values, area_effects, scaled_term
from ratemap.inference.model.latent import LatentGaussianModel
from ratemap.inference.model.priors import BoundedPrior
from ratemap.inference.model.random_walks import walk_loadings
from ratemap.inference.model.regression import Regression

_SLOPE_SD = 10.0


def _centred(years: Floats) -> Floats:
    """Return time centred and scaled so that a slope on it is the change from the first period to the last."""
    return (years - years.mean()) / np.ptp(years)


def _anova(method: TrendMethod, years: Floats) -> Effects:
    """Return the effects of area, period and their interaction, after Knorr-Held (2000).

    A second-order random walk leaves out straight lines, so an interaction with one also gives each area a slope.
    """
    priors = method.priors
    walk = walk_loadings(method.time, years)
    effects = area_effects(method.space, np.ones(len(years)), priors)
    effects = effects.plus(scaled_term("shared", walk, "sigma_time", priors))
    if method.interaction == "none":
        return effects
    kind: Kind = "scaled_icar" if method.interaction in ("space", "both") else "independent"
    walks = method.interaction in ("time", "both") and method.time != "iid"
    effects = effects.plus(scaled_term(kind, walk if walks else np.eye(len(years)), "sigma_interaction", priors, 0.1))
    if "sigma_slope" in method.hyperparameters:
        return effects.plus(scaled_term(kind, _centred(years)[:, None], "sigma_slope", priors))
    return effects


def _ar1(method: TrendMethod, years: Floats) -> Effects:
    """Return Leroux effects that follow a first-order autoregression (Rushworth, Lee and Mitchell 2014).

    `rho_time` is the correlation over the median gap between periods. A longer gap has the decay and the innovation
    variance of so many steps.
    """
    steps = (years - years[0]) / np.median(np.diff(years))
    lags = np.subtract.outer(steps, steps)
    gaps = np.append(1.0, np.diff(steps))

    def loadings(values: Values) -> Any:
        """Return the lower-triangular matrix that turns independent innovations into the AR(1) series over periods."""
        rho = values["rho_time"]
        return values["sigma"] * (lags >= 0) * rho ** abs(lags) * ((1 - rho ** (2 * gaps)) / (1 - rho**2)) ** 0.5

    in_space = area_effects("leroux", np.ones(1), method.priors).hyperparameters
    in_time = Bounded("rho_time", method.priors.rho_time or BoundedPrior(uniform=(0, 1)), 0.5)
    return Effects([*in_space, in_time], [Term("leroux", loadings, ["rho"] * len(years))])


def _linear(method: TrendMethod, years: Floats) -> Effects:
    """Return a random level and a random slope for each area (Bernardinelli et al. 1995)."""
    levels = area_effects(method.space, np.ones(len(years)), method.priors)
    return levels.plus(area_effects(method.space, _centred(years), method.priors, "_slope"))


def regression_of(method: TrendMethod, covariates: Mapping[str, Floats], cells: int) -> Regression:
    """Return the regression on the method's covariates, each of which has one period's areas after another's."""
    return Regression({name: covariates[name] for name in method.covariates_among(covariates)}, cells, method.priors)


def build_model(
    method: TrendMethod, adjacency: sparse.csr_array, years: Floats, regression: Regression
) -> LatentGaussianModel:
    """Return a method's model, whose cells are the periods with middles at `years`.

    `linear` and a second-order random walk also get a fixed effect of time, which is reported per year as `slope`.
    """
    coefficients = regression.coefficients(len(years))
    if method.method == "linear" or (method.method == "anova" and method.time == "rw2"):
        line = np.broadcast_to(_centred(years)[:, None], (adjacency.shape[0], len(years), 1))
        to_users_scale = block_diag(coefficients.to_users_scale, 1 / np.ptp(years))
        coefficients = coefficients.with_unreported(line, _SLOPE_SD)
        coefficients = coefficients._replace(names=[*coefficients.names, "slope"], to_users_scale=to_users_scale)
    effects = {"anova": _anova, "ar1": _ar1, "linear": _linear}[method.method](method, years)
    return LatentGaussianModel(adjacency, effects, coefficients)
