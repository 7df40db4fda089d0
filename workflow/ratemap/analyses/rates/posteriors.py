"""Refit the Bayesian models of `rates` for joint posterior draws and for predictive checks.

These need a refit because the single-field engine, which makes the main fit, keeps only marginals.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from ratemap.arrays import Floats
from ratemap.inference.fit import fit
from ratemap.inference.model.group_effects import group_design, with_groups
from ratemap.inference.posterior import convergence_columns
from ratemap.inference.predictive import check_model
from ratemap.ingest.observed import Observed, observed_in
from ratemap.io.draws import Draws
from ratemap.io.results import concat_tables
from ratemap.smoothers.car.models import CarSmoother
from ratemap.smoothers.car.options import CarOptions
from ratemap.smoothers.interface import Design, Setting, design_for
from ratemap.streams import random_stream

DRAWS = 2000


class JointDraws(NamedTuple):
    """The draws from one refit, which may have failed even if the model's main fit did not."""

    risks: Floats
    """The risks as draws x areas, with NaN for an area that lacks a covariate."""
    failure: str
    """Why the refit has not converged, if it has not."""


class CheckTables(NamedTuple):
    """The tables checks.csv and left_out.csv."""

    checks: pd.DataFrame
    left_out: pd.DataFrame


def joint_draws(
    method: CarOptions, design: Design, observed: Observed, threads: int = 1, groups: pd.DataFrame | None = None
) -> JointDraws:
    """Refit the model to one map by the method's engine, and return joint draws of its risks.

    With `groups`, the model also has a fixed effect for each group of each column, and the engine is `laplace`.
    """
    smoother = CarSmoother(method, design)
    model = smoother.model
    options = smoother.engine_options(observed) if groups is None else {}
    if groups is not None:
        members = group_design(groups, observed.informative)
        model = replace(model, coefficients=with_groups(model.coefficients, members, np.ones((1, 1))))
    posterior = fit(model, smoother.likelihood(observed), method.key, threads=threads, **options)
    posterior.log_failure(f"{method.key}, refit")
    random = random_stream(design.seed, "draws")
    effects = np.concatenate([batch[:, 0].T for batch, _ in posterior.draws(DRAWS, random)], dtype=np.float64)
    # A sampler's draws keep their order, so that their autocorrelation can be seen.
    risks = design.family.risks(effects if options else random.permutation(effects))
    return JointDraws(smoother.where_predictable(risks), posterior.failure)


def model_draws(
    models: Sequence[CarOptions], counts: pd.DataFrame, setting: Setting, threads: int = 1
) -> tuple[Draws, pd.DataFrame]:
    """Return joint draws of the risks (or measured values), and the table that says whether each refit converged.

    `counts` is the table of expected counts. The draws have the further axes model, outcome and area.
    """
    values, fits = [], []
    for model, (outcome, rows) in product(models, counts.groupby("outcome", sort=False)):
        design = design_for(rows, setting)
        draws = joint_draws(model, design, observed_in(rows), threads)
        values.append(design.family.reported(draws.risks))
        fits.append({"outcome": outcome, "method": model.key, **convergence_columns(draws.failure)})
    outcomes = counts["outcome"].unique().tolist()
    labels = {"model": [model.key for model in models], "outcome": outcomes, "id": setting.geography.ids}
    stacked = np.stack(values, 1).reshape(len(values[0]), len(models), -1, len(setting.geography))
    warning = " ".join("{outcome}, {method}: {warning}".format_map(row) for row in fits if not row["converged"])
    return Draws(design.family.reported_name, labels, stacked, warning), pd.DataFrame(fits)


def model_checks(models: Sequence[CarOptions], counts: pd.DataFrame, setting: Setting, threads: int = 1) -> CheckTables:
    """Refit each model to each outcome of the table of expected counts by `laplace`, and return its checks."""
    names = {"id": setting.geography.ids, "name": setting.geography.names}
    tables = []
    for model, (outcome, rows) in product(models, counts.groupby("outcome", sort=False)):
        smoother = CarSmoother(model, design_for(rows, setting))
        observed = observed_in(rows)
        posterior = fit(smoother.model, smoother.likelihood(observed), model.key, threads=threads)
        posterior.log_failure(f"{model.key}, refit")
        summary, cells = check_model(smoother.design.family, observed, posterior, random_stream(setting.seed, "checks"))
        keys = {"outcome": outcome, "method": model.key}
        tables.append(CheckTables(pd.DataFrame({**keys, **summary}), pd.DataFrame({**names, **keys, **cells})))
    return concat_tables(tables)
