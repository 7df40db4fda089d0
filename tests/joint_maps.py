"""Maps of several outcomes, and the joint models written out with dense matrices."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from ratemap.analyses.joint.options import JointMethod
from ratemap.analyses.joint.results import estimate_jointly
from ratemap.smoothers.interface import Setting
from sample_maps import lattice, points


def grid_map(columns, rows):
    number = np.arange(columns * rows).reshape(rows, columns)
    pairs = [(number[:, :-1], number[:, 1:]), (number[:-1], number[1:]), (number[:-1:2, :-1], number[1::2, 1:])]
    return points(lattice(columns, rows), np.hstack([[a.ravel(), b.ravel()] for a, b in pairs]).T)


def car_covariance(geography, rho):
    return np.linalg.inv(np.diag(np.maximum(geography.degree, 1)) - rho * geography.adjacency.toarray())


def mixed_covariance(geography, loadings, rhos, spill=0.0):
    """Return the covariance of the outcomes' effects. The second takes `spill` times its neighbours' first field."""
    mixing, size = np.kron(loadings, np.eye(len(geography))), len(geography)
    mixing[size : 2 * size, :size] += spill * geography.adjacency.toarray()
    return mixing @ block_diag(*(car_covariance(geography, rho) for rho in rhos)) @ mixing.T


def counts_table(cases, expected):
    """Return a table of expected counts, from the cases and the expected counts by outcome."""
    tables = [pd.DataFrame({"outcome": name, "low": cases[name] * 1.0, "expected": expected[name]}) for name in cases]
    table = pd.concat(tables, ignore_index=True)
    return table.assign(
        high=table["low"], cases_low=table["low"], cases_high=table["low"], population=np.nan, status="observed"
    )


def fit_jointly(method, table, geography, covariates=None, draws=500, threads=1):
    """Return a method's tables. It is sampled, unless it names its engine."""
    method = JointMethod(**method, sampling={"chains": 2, "draws": draws, "tune": 300})
    return estimate_jointly(method, table, Setting(geography, covariates=covariates or {}), 1, 1, threads)


def numerical_jacobian(function, x):
    return np.array([(function(x + step) - function(x - step)) / 2e-5 for step in 1e-5 * np.eye(len(x))]).T


class ConditionalPrior(NamedTuple):
    """The prior of the linear predictor, cell after cell, given the hyperparameters."""

    mean: np.ndarray
    covariance: np.ndarray
    log_mass: float
    """The log integral of the density over the other coordinates, which is the hyperparameters' log prior."""


def conditional_prior(density, x_hyper, estimates):
    """Return what a `LatentDensity` implies. Its other coordinates are normal, and the predictor is linear in them."""

    def at(x_rest):
        state = density.at(np.r_[x_hyper, x_rest], estimates)
        return state.log_density, state.predictor.ravel(), state.gradients(0 * estimates)[0][len(x_hyper) :]

    units = np.eye(density.size - len(x_hyper))
    log_density, predictor, score = at(0 * units[0])
    _, predictors, scores = map(np.array, zip(*map(at, units), strict=True))
    covariance, jacobian = np.linalg.inv(score - scores), (predictors - predictor).T
    log_mass = log_density + (score @ covariance @ score + np.linalg.slogdet(covariance)[1]) / 2
    return ConditionalPrior(predictor + jacobian @ covariance @ score, jacobian @ covariance @ jacobian.T, log_mass)
